"""Listed neighbours as links between a trial's plots."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, listing
from sagm.field.layout.link_files import Link, Listing, opened
from sagm.field.options import ReadOptions
from sagm.field.text import clean, header_key, key

_LEFT_OUT = -1


def listed_links(
    source: Any,
    ids: Array,
    named: bool,
    left_out: Sequence[str],
    options: ReadOptions,
    notes: list[str],
) -> tuple[Sparse, str]:
    """The links, and the source's name.

    `named` is whether `ids` are the user's own. `left_out` are the ids of rows that were dropped.
    """
    # An id is matched as written, or else in any letter case. libpysal writes a space as "_".
    by_id = dict.fromkeys(map(key, left_out), _LEFT_OUT)
    for form in (lambda name: key(name).replace(" ", "_"), key, str):
        by_id |= {form(name): row for row, name in enumerate(ids)}
    listed = opened(source, by_id)
    by_row = _row_numbers(listed, len(ids))
    how = options.neighbours_by
    if how == "row" and by_row is None:
        raise InputError(
            f"{listed.name} is not a GAL or GWT file that numbers {len(ids)} plots in order, so it "
            "cannot be matched by row. Name the id column with --id, and leave out --neighbours-by."
        )
    if not named and (by_row is None or how == "id"):
        raise InputError(
            f"{listed.name} lists ids, which are matched by id, never by position. Name the id "
            "column with --id, or id=."
        )
    if how is None and by_row is not None:
        how = _id_or_row(listed, ids, by_id if named else {}, by_row, options)
    if how == "row":
        notes.append(
            f"{listed.name} numbers the plots in the order of their rows. That holds only if the "
            "rows were not sorted after it was made."
        )
    links = _matrix(listed, ids, by_row if how == "row" and by_row else by_id)
    if listed.kind == "gwt" and listed.size not in (None, len(ids)):
        notes.append(f"{listed.name} was made for {listed.size} plots, and there are {len(ids)}.")
    return _weighted(listed, links, options, notes), listed.name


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


def _id_or_row(
    listed: Listing, ids: Array, by_id: dict[str, int], by_row: dict[str, int], options: ReadOptions
) -> str:
    if options.id and header_key(listed.id_name) == header_key(options.id):
        return "id"
    with_ids = None
    with contextlib.suppress(InputError):
        with_ids = _matrix(listed, ids, by_id)
    if with_ids is None:
        return "row"
    if (with_ids != _matrix(listed, ids, by_row)).nnz:
        raise InputError(
            f"The numbers in {listed.name} could be ids, as libpysal and GeoDa write them, or the "
            "plots' places in the file, as R's spdep does, and the two give different neighbours. "
            "Say which, with --neighbours-by id or --neighbours-by row (neighbours_by=)."
        )
    return "id"


def _matrix(listed: Listing, ids: Array, rows: dict[str, int]) -> Sparse:
    """Only an edge list is made mutual. It and a GWT file may omit plots."""
    values: dict[tuple[int, int], float] = {}
    mentioned = set()
    for link in listed.links:
        ends = [_row(link.place, end, rows) for end in link[1 : 2 if link.neighbour is None else 3]]
        mentioned.add(ends[0])
        if len(ends) == 1 or _LEFT_OUT in ends or not (value := _value(link)):
            continue
        if ends[0] == ends[1]:
            raise InputError(
                f'{link.place}: plot "{ids[ends[0]]}" is its own neighbour. Remove that link.'
            )
        if values.setdefault((ends[0], ends[1]), value) != value:
            raise InputError(
                f"{link.place} repeats a link with another weight. Remove one of them."
            )
    absent = [name for row, name in enumerate(ids) if row not in mentioned]
    if listed.kind == "edges":
        values = {(j, i): value for (i, j), value in values.items()} | values
    elif absent and listed.kind != "gwt":
        raise InputError(
            f"{listed.name} does not list plot {listing(absent)}. List every plot, even one with "
            "no neighbours."
        )
    pairs = np.array(list(values), dtype=int).reshape(-1, 2).T
    return sparse.csr_array((list(values.values()), tuple(pairs)), shape=(len(ids),) * 2)


def _row(place: str, name: object, rows: dict[str, int]) -> int:
    for form in (clean(name), key(name), _spelt_out(clean(name))):
        if form in rows:
            return rows[form]
    raise InputError(
        f'{place}: no plot has the id "{clean(name)}". Correct it, or check the id column, '
        f"which holds {listing(rows, 3)}."
    )


def _value(link: Link) -> float:
    try:
        value = float(clean(link.value).replace(",", "."))
    except ValueError:
        value = np.nan
    if not 0 <= value < np.inf:
        raise InputError(
            f'{link.place}: the weight "{clean(link.value)}" must be a number, 0 or more.'
        )
    return value


def _weighted(listed: Listing, links: Sparse, options: ReadOptions, notes: list[str]) -> Sparse:
    """GeoDa's third column is a distance. spdep and libpysal write weights there."""
    if options.decay and not listed.distances:
        raise InputError(
            "decay weights neighbours by distance, so it needs knn:K, radius:R, a GWT file, or an "
            'edge list whose third column is headed "distance".'
        )
    if not listed.distances or not links.nnz:
        return links
    totals, column = links.sum(axis=1), f"The third column of {listed.name}"
    standardised = listed.kind == "gwt" and np.allclose(totals[totals > 0], 1, atol=1e-3)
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
