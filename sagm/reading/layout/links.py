"""Listed neighbours as links between a trial's plots."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sagm.numerics.arrays import Array, Sparse
from sagm.reading.layout.link_files import Link, Listing, opened
from sagm.reading.options import ReadOptions
from sagm.reading.text import clean, header_key, key, label_key
from sagm.runtime.errors import InputError, listing

_LEFT_OUT = -1


def listed_links(
    source: Any,
    ids: Array,
    named: bool,
    left_out: Sequence[str],
    options: ReadOptions,
    notes: list[str],
) -> tuple[Sparse, str, list[str]]:
    """The links, their source's name, and doubts that a fit repeats as cautions.

    `named` is whether `ids` are the user's own. `left_out` are those of the dropped rows.
    """
    # An id is matched as written, or else as labels are. libpysal writes a space as "_".
    by_id = {form(name): _LEFT_OUT for name in left_out for form in (label_key, key)}
    for form in (label_key, lambda name: key(name).replace(" ", "_"), key, str):
        by_id |= {form(name): row for row, name in enumerate(ids)}
    listed = opened(source, by_id)
    by_row = _row_numbers(listed, len(ids))
    how = options.neighbours_by
    if (how == "row" and by_row is None) or (not named and (by_row is None or how == "id")):
        raise InputError(
            f"{listed.name} lists ids, which are matched by id, never by position. Name the id "
            "column with --id, or id=. Only a GAL or GWT file that numbers all "
            f"{len(ids)} plots in order can be matched by row, with --neighbours-by row.",
            place=listed.name,
            option="id",
        )
    unnamed = how is None and not options.id and not (named and _index_is_id(listed, ids, by_id))
    if by_row and (how == "row" or unnamed):
        notes.append(
            f"{listed.name} numbers the plots in the order of their rows. That holds only if the "
            "rows were not sorted after it was made."
        )
        links, doubts = _matrix(listed, ids, by_row), list[str]()
    else:
        links, doubts = _by_id(listed, ids, by_id, by_row, options)
    if listed.kind == "gwt" and listed.size not in (None, len(ids)):
        notes.append(f"{listed.name} was made for {listed.size} plots, and there are {len(ids)}.")
    return _weighted(listed, links, options, notes), listed.name, doubts


def _row_numbers(listed: Listing, count: int) -> dict[str, int] | None:
    """Each row's number, if the file can be one that numbers them: R from 1, libpysal from 0."""
    ends = {str(end) for link in listed.links for end in link[1:3] if end is not None}
    if listed.size != count or not all(_spelt_out(end).isdecimal() for end in ends):
        return None
    numbers = [int(_spelt_out(end)) for end in ends]
    order = [int(_spelt_out(str(link.plot))) for link in listed.links]
    first = min([*numbers, 1])
    if max(numbers, default=0) >= first + count or order != sorted(order):
        return None
    return {str(first + row): row for row in range(count)}


def _spelt_out(name: str) -> str:
    """R writes 100000 as 1e+05."""
    return str(int(float(name))) if re.fullmatch(r"\d(\.\d+)?e\+\d\d", name) else name


def _index_is_id(listed: Listing, ids: Array, by_id: dict[str, int]) -> bool:
    """A DataFrame's index that only counts upwards may be nothing but its rows' old numbers."""
    plots = {label_key(_spelt_out(clean(link.plot))) for link in listed.links}
    counts_up = np.char.isdecimal(ids).all() and (np.diff(ids.astype(float)) > 0).all()
    return len(plots & by_id.keys()) >= len(plots) * (1 if counts_up else 0.5)


def _by_id(
    listed: Listing,
    ids: Array,
    by_id: dict[str, int],
    by_row: dict[str, int] | None,
    options: ReadOptions,
) -> tuple[Sparse, list[str]]:
    """The links, and a doubt if row numbers would give others."""
    cure = "add --neighbours-by row (neighbours_by=)"
    if by_row is None or options.neighbours_by:
        return _matrix(listed, ids, by_id), []
    try:
        links = _matrix(listed, ids, by_id)
    except InputError as error:
        text = f"{error} If the file numbers the rows, as R's spdep does, {cure}."
        raise InputError(text, option="neighbours_by") from None
    in_header = options.id and header_key(listed.id_name) == header_key(options.id)
    if in_header or not (links != _matrix(listed, ids, by_row)).nnz:
        return links, []
    return links, [
        f"The numbers in {listed.name} were read as ids, as libpysal and GeoDa write them. They "
        "could also be the plots' row numbers, as R's spdep writes them, which would give other "
        f"neighbours. If they are, {cure}. If they are ids, --neighbours-by id says so."
    ]


def _matrix(listed: Listing, ids: Array, rows: dict[str, int]) -> Sparse:
    """Only an edge list is made mutual. It and a GWT file may omit plots."""
    values: dict[tuple[int, int], float] = {}
    mentioned = set()
    for link in listed.links:
        named = link[1 : 2 if link.neighbour is None else 3]
        ends = [_row(link.place, end, rows, ids) for end in named]
        mentioned.add(ends[0])
        if len(ends) == 1 or _LEFT_OUT in ends or not (value := _value(link)):
            continue
        if ends[0] == ends[1]:
            raise InputError(
                f'plot "{ids[ends[0]]}" is its own neighbour. Remove that link.', place=link.place
            )
        if values.setdefault((ends[0], ends[1]), value) != value:
            text = f"{link.place} repeats a link with another weight. Remove one of them."
            raise InputError(text, place=link.place)
    absent = [name for row, name in enumerate(ids) if row not in mentioned]
    if listed.kind == "edges":
        values = {(j, i): value for (i, j), value in values.items()} | values
    elif absent and listed.kind != "gwt":
        cure = "List every plot, even one with no neighbours."
        raise InputError(
            f"{listed.name} does not list plot {listing(absent)}. {cure}", place=listed.name
        )
    pairs = np.array(list(values), dtype=int).reshape(-1, 2).T
    return sparse.csr_array((list(values.values()), tuple(pairs)), shape=(len(ids),) * 2)


def _row(place: str, name: object, rows: dict[str, int], ids: Array) -> int:
    for form in (clean, key, lambda name: _spelt_out(clean(name)), label_key):
        if (spelt := form(name)) in rows:
            return rows[spelt]
    raise InputError(
        f'no plot has the id "{clean(name)}". Correct it, or check the id column, '
        f"which holds {listing(ids, 3)}.",
        place=place,
    )


def _value(link: Link) -> float:
    try:
        value = float(clean(link.value).replace(",", "."))
    except ValueError:
        value = np.nan
    if not 0 <= value < np.inf:
        raise InputError(
            f'the weight "{clean(link.value)}" must be a number, 0 or more.', place=link.place
        )
    return value


def _weighted(listed: Listing, links: Sparse, options: ReadOptions, notes: list[str]) -> Sparse:
    """GeoDa's third column is a distance. spdep and libpysal write weights there."""
    if options.decay and not listed.distances:
        raise InputError(
            "decay weights neighbours by distance, so it needs knn:K, radius:R, a GWT file, or an "
            'edge list whose third column is headed "distance".',
            option="decay",
        )
    if not listed.distances or not links.nnz:
        return links
    totals, column = links.sum(axis=1), f"The third column of {listed.name}"
    standardised = listed.kind == "gwt" and np.allclose(totals[totals > 0], 1, atol=1e-3)
    if options.decay and standardised and links.nnz > np.count_nonzero(totals):
        raise InputError(
            f"{column} holds weights, since each plot's add up to 1, and decay needs distances. "
            "Leave out --decay (decay=) to use those weights.",
            option="decay",
        )
    if options.decay:
        links.data = (links.data / links.data.min()) ** -options.decay
        notes.append(
            f"{column} was read as distances, and weighted as 1/distance^{options.decay:g}."
        )
    elif options.link_weights or standardised:
        reason = "" if options.link_weights else ", since each plot's add up to 1"
        notes.append(f"{column} was used as weights{reason}.")
    else:
        links.data = np.ones(links.nnz)
        notes.append(
            f"{column} was taken for distances and not used, so all neighbours count the same. "
            "--decay (decay=) weights them by distance; --link-weights uses the column as weights."
        )
    return links
