"""Neighbours as other programs list them: GAL, GWT, edge lists and libpysal's graphs."""

import os
import re
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.reading.files.sources import Row, decoded, file_bytes, readings
from sagm.reading.layout.neighbours import RULES
from sagm.reading.text import clean, label_key
from sagm.runtime.errors import InputError, unknown_name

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
        if not (path := Path(source).expanduser()).is_file():
            what = "The neighbours are neither a file nor a rule:"
            raise unknown_name(what, source, RULES, option="neighbours")
        return _spatial_weights(path) if _is_spatial(path) else _edge_file(path, ids)
    if hasattr(source, "neighbors") and hasattr(source, "weights"):  # libpysal's Graph, or its W
        name, lists, weights = "The libpysal graph", source.neighbors, source.weights
        links = [Link(name, plot) for plot in lists]
        links += [
            Link(name, p, *to) for p in lists for to in zip(lists[p], weights[p], strict=True)
        ]
        return Listing(name, "graph", links)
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


def _is_spatial(path: Path) -> bool:
    return path.suffix.lower() in (".gal", ".gwt") and path.is_file()


def id_column(source: Any) -> str | None:
    """The column that a GAL or GWT file's header names."""
    if isinstance(source, str | os.PathLike) and _is_spatial(path := Path(source).expanduser()):
        return _spatial_weights(path).id_name or None
    return None


def _edge_file(path: Path, ids: Container[str]) -> Listing:
    """Read under the delimiter that finds most ids."""

    def known(cells: list[Any]) -> int:
        return sum(label_key(cell) in ids for cell in cells[:2])

    def listed(cells: list[Any]) -> bool:
        return any(map(clean, cells)) and bool(known(cells) or not clean(cells[0]).startswith("#"))

    ways = [[row for row in reading.rows() if listed(row[1])] for reading in readings(path)]
    best = max(ways, key=lambda w: (sum(known(c) for _, c in w), sum(len(c) > 1 for _, c in w)))
    heading = best.pop(0)[1] if len(best) > 1 and not known(best[0][1]) else []
    return _edge_list(path.name, heading, best)


def _edge_list(name: str, heading: list[Any], lines: list[Row]) -> Listing:
    distances = len(heading) > 2 and label_key(heading[2]).startswith("dist")
    return Listing(name, "edges", list(_edges(name, lines)), distances=distances)


def _edges(name: str, lines: list[Row]) -> Iterator[Link]:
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
    lines = [(at, line.split()) for at, line in enumerate(text.splitlines(), 1) if line.strip()]
    kind, first = path.suffix.lower()[1:], lines[0][1] if lines else []
    header = _HEADER.fullmatch(" ".join(first))
    size, id_name = (int(header[1] or header[2]), clean(header[3])) if header else (None, "")
    starts_with_link = kind == "gwt" and not header and len(first) == 3
    links = (_gal if kind == "gal" else _edges)(path.name, lines[1 - starts_with_link :])
    return Listing(path.name, kind, list(links), size, id_name.strip('"'), kind == "gwt")


def _gal(name: str, lines: list[Row]) -> Iterator[Link]:
    """Each plot's id and count, then that many neighbours."""
    rest = ((f"{name}, line {at}", words) for at, words in lines)
    for place, (plot, *count) in rest:
        if len(count) != 1 or not count[0].isdecimal():
            text = f"{place} should hold an id and its number of neighbours. Correct it."
            raise InputError(text, place=place)
        yield Link(place, plot)
        place, others = next(rest, (place, [])) if int(count[0]) else (place, [])
        if len(others) != int(count[0]):
            text = (
                f'plot "{plot}" should have {count[0]} neighbours, not {len(others)}. Correct it.'
            )
            raise InputError(text, place=place)
        yield from (Link(place, plot, other) for other in others)
