"""Neighbours that the user lists: a GAL file, an edge list or a libpysal graph, matched by id."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, listing, unknown_name
from sagm.field.neighbours import RULES
from sagm.field.sources import decoded, file_bytes, readings
from sagm.field.text import clean, key


class Link(NamedTuple):
    """`neighbour` is None where the source only says that the plot exists."""

    place: str
    plot: object
    neighbour: object = None
    weight: object = 1.0


def listed_links(source: Any, ids: Array) -> tuple[Sparse, str]:
    """The links, and the source's name. Only an edge list is made mutual, and may omit plots."""
    # An id is matched as written, or else in any letter case.
    rows = {key(name): row for row, name in enumerate(ids)} | {
        name: row for row, name in enumerate(ids)
    }
    name, links, mutual = _opened(source, rows)
    weights: dict[tuple[int, int], float] = {}
    mentioned = set()
    for link in links:
        ends = [_row(link.place, end, rows) for end in link[1 : 2 if link.neighbour is None else 3]]
        mentioned.add(ends[0])
        if len(ends) == 1 or not (weight := _weight(link)):
            continue
        if ends[0] == ends[1]:
            raise InputError(
                f'{link.place}: plot "{ids[ends[0]]}" is its own neighbour. Remove that link.'
            )
        if weights.setdefault((ends[0], ends[1]), weight) != weight:
            raise InputError(
                f"{link.place} repeats a link with another weight. Remove one of them."
            )
    if mutual:
        weights = {(j, i): weight for (i, j), weight in weights.items()} | weights
    elif absent := [name for row, name in enumerate(ids) if row not in mentioned]:
        raise InputError(
            f"{name} does not list plot {listing(absent)}. List every plot, even one with no "
            "neighbours."
        )
    pairs = np.array(list(weights), dtype=int).reshape(-1, 2).T
    return sparse.csr_array((list(weights.values()), tuple(pairs)), shape=(len(ids),) * 2), name


def _row(place: str, name: object, rows: dict[str, int]) -> int:
    row = rows.get(clean(name), rows.get(key(name)))
    if row is None:
        raise InputError(
            f'{place}: no plot has the id "{clean(name)}". Correct it, or check the id column, '
            f"which holds {listing(rows, 3)}."
        )
    return row


def _weight(link: Link) -> float:
    try:
        weight = float(clean(link.weight).replace(",", "."))
    except ValueError:
        weight = np.nan
    if not 0 <= weight < np.inf:
        raise InputError(
            f'{link.place}: the weight "{clean(link.weight)}" must be a number, 0 or more.'
        )
    return weight


def _opened(source: Any, rows: dict[str, int]) -> tuple[str, Iterator[Link], bool]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.is_file():
            raise unknown_name("The neighbours are neither a file nor a rule:", source, RULES)
        if path.suffix.lower() == ".gal":
            return path.name, _gal(path), False
        return path.name, _edges(path.name, _file_rows(path, rows)), True
    if hasattr(source, "neighbors") and hasattr(source, "weights"):  # libpysal's Graph, or its W
        return "The libpysal graph", _graph(source.neighbors, source.weights), False
    if isinstance(source, pd.DataFrame):
        source = source.astype(object).to_numpy()
    if not isinstance(source, list | tuple | np.ndarray) or any(
        np.ndim(pair) != 1 for pair in source
    ):
        raise InputError(
            f"neighbours must be a rule ({', '.join(RULES)}), a file, a list of pairs of ids or "
            f"a libpysal graph, not this {type(source).__name__}."
        )
    return (
        "The edge list",
        _edges("The edge list", list(enumerate(map(list, source), start=1))),
        True,
    )


def _graph(neighbours: Any, weights: Any) -> Iterator[Link]:
    for plot, others in neighbours.items():
        yield Link("The libpysal graph", plot)
        for other, weight in zip(others, weights[plot], strict=True):
            yield Link("The libpysal graph", plot, other, weight)


def _file_rows(path: Path, rows: dict[str, int]) -> list[tuple[int, list[Any]]]:
    """An edge file's rows, under the delimiter that finds most ids, without a header."""

    def known(cells: list[Any]) -> int:
        return sum(key(cell) in rows for cell in cells[:2])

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
    return best[1:] if len(best) > 1 and not known(best[0][1]) else best


def _edges(name: str, lines: list[tuple[int, list[Any]]]) -> Iterator[Link]:
    for line, cells in lines:
        while cells and not clean(cells[-1]):
            cells.pop()
        if len(cells) not in (2, 3):
            raise InputError(
                f"{name}, line {line} has {len(cells)} cells. An edge list has two ids on each "
                "line, and perhaps a weight. A GAL file's name must end in .gal."
            )
        yield Link(f"{name}, line {line}", *map(clean, cells))


def _gal(path: Path) -> Iterator[Link]:
    """After a header line: each plot's id and count, then that many neighbours."""
    lines = decoded(path.name, file_bytes(path), None, []).strip().splitlines()
    rest = (
        (f"{path.name}, line {at}", line.split())
        for at, line in enumerate(lines[1:], start=2)
        if line.strip()
    )
    for place, words in rest:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(f"{place} should hold an id and its number of neighbours. Correct it.")
        yield Link(place, words[0])
        place, others = next(rest, (place, [])) if int(words[1]) else (place, [])
        if len(others) != int(words[1]):
            raise InputError(
                f'{place}: plot "{words[0]}" should have {words[1]} neighbours, not '
                f"{len(others)}. Correct it."
            )
        yield from (Link(place, words[0], other) for other in others)
