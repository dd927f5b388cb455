"""Neighbours as other programs list them: GAL, GWT, edge lists and libpysal's graphs."""

import os
import re
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.errors import InputError, unknown_name
from sagm.field.files.sources import decoded, file_bytes, readings
from sagm.field.layout.neighbours import RULES
from sagm.field.text import clean, label_key

# The number of plots; or 0, that number, the layer and the id column.
_HEADER = re.compile(r'(\d+)|0\s+(\d+)(?:\s+(?:"[^"]*"|\S+)\s+(.+))?')


class Link(NamedTuple):
    """`neighbour` is None where the source only says that the plot exists."""

    place: str
    plot: object
    neighbour: object = None
    value: object = 1.0


class Listing(NamedTuple):
    """`kind` is "gal", "gwt", "graph" or "edges". A header gives `size` and `id_name`."""

    name: str
    kind: str
    links: list[Link]
    size: int | None = None
    id_name: str = ""
    distances: bool = False  # Whether the values are taken as distances, and not as weights.


def opened(source: Any, ids: Container[str]) -> Listing:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.is_file():
            raise unknown_name(
                "The neighbours are neither a file nor a rule:", source, RULES, option="neighbours"
            )
        if path.suffix.lower() in (".gal", ".gwt"):
            return _spatial_weights(path)
        return _edge_file(path, ids)
    if hasattr(source, "neighbors") and hasattr(source, "weights"):  # libpysal's Graph, or its W
        return Listing(
            "The libpysal graph", "graph", list(_graph(source.neighbors, source.weights))
        )
    heading = []
    if isinstance(source, pd.DataFrame):
        heading, source = list(source.columns), source.astype(object).to_numpy()
    if not isinstance(source, list | tuple | np.ndarray) or any(
        np.ndim(pair) != 1 for pair in source
    ):
        raise InputError(
            f"neighbours must be a rule ({', '.join(RULES)}), a file, a list of pairs of ids or "
            f"a libpysal graph, not this {type(source).__name__}.",
            option="neighbours",
        )
    return _edge_list("The edge list", heading, list(enumerate(map(list, source), start=1)))


def id_column(source: Any) -> str | None:
    """The column that a GAL or GWT file's header names."""
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if path is None or path.suffix.lower() not in (".gal", ".gwt") or not path.is_file():
        return None
    first = decoded(path.name, file_bytes(path), None, []).lstrip().partition("\n")[0].strip()
    header = _HEADER.fullmatch(first)
    return clean(header[3]).strip('"') or None if header else None


def _graph(neighbours: Any, weights: Any) -> Iterator[Link]:
    for plot, others in neighbours.items():
        yield Link("The libpysal graph", plot)
        for other, weight in zip(others, weights[plot], strict=True):
            yield Link("The libpysal graph", plot, other, weight)


def _edge_file(path: Path, ids: Container[str]) -> Listing:
    """Read under the delimiter that finds most ids."""

    def known(cells: list[Any]) -> int:
        return sum(label_key(cell) in ids for cell in cells[:2])

    ways = [
        [
            (line, cells)
            for line, cells in reading.rows()
            if any(map(clean, cells)) and (known(cells) or not clean(cells[0]).startswith("#"))
        ]
        for reading in readings(path, None, None, [])
    ]
    best = max(
        ways,
        key=lambda way: (sum(known(cells) for _, cells in way), sum(len(c) > 1 for _, c in way)),
    )
    if len(best) > 1 and not known(best[0][1]):
        return _edge_list(path.name, best[0][1], best[1:])
    return _edge_list(path.name, [], best)


def _edge_list(name: str, heading: list[Any], lines: list[tuple[int, list[Any]]]) -> Listing:
    distances = len(heading) > 2 and label_key(heading[2]).startswith("dist")
    return Listing(name, "edges", list(_edges(name, lines)), distances=distances)


def _edges(name: str, lines: list[tuple[int, list[Any]]]) -> Iterator[Link]:
    for line, cells in lines:
        while cells and not clean(cells[-1]):
            cells.pop()
        if len(cells) not in (2, 3):
            raise InputError(
                f"{name}, line {line} has {len(cells)} cells. An edge list has two ids on each "
                "line, and perhaps a weight. A GAL or GWT file's name must end in .gal or .gwt.",
                place=f"{name}, line {line}",
            )
        yield Link(f"{name}, line {line}", *map(clean, cells))


def _spatial_weights(path: Path) -> Listing:
    text = decoded(path.name, file_bytes(path), None, [])
    lines = [(at, line.strip()) for at, line in enumerate(text.splitlines(), 1) if line.strip()]
    kind, first = path.suffix.lower()[1:], lines[0][1] if lines else ""
    header = _HEADER.fullmatch(first)
    size, id_name = (int(header[1] or header[2]), header[3] or "") if header else (None, "")
    if kind == "gal":
        links = _gal(path.name, lines[1:])
    else:
        starts_with_link = not header and len(first.split()) == 3
        links = _edges(
            path.name, [(at, line.split()) for at, line in lines[1 - starts_with_link :]]
        )
    return Listing(path.name, kind, list(links), size, id_name.strip('"'), kind == "gwt")


def _gal(name: str, lines: list[tuple[int, str]]) -> Iterator[Link]:
    """Each plot's id and count, then that many neighbours."""
    rest = ((f"{name}, line {at}", line.split()) for at, line in lines)
    for place, words in rest:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(
                f"{place} should hold an id and its number of neighbours. Correct it.", place=place
            )
        yield Link(place, words[0])
        place, others = next(rest, (place, [])) if int(words[1]) else (place, [])
        if len(others) != int(words[1]):
            raise InputError(
                f'plot "{words[0]}" should have {words[1]} neighbours, not '
                f"{len(others)}. Correct it.",
                place=place,
            )
        yield from (Link(place, words[0], other) for other in others)
