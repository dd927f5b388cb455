"""Which plot is which, and where: ids, categories, positions and groups."""

import re

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.numerics.arrays import Array, Sparse
from sagm.reading.files.table import Table
from sagm.reading.options import ReadOptions
from sagm.reading.text import SEASON, SUBSAMPLE, clean, key, label_key, labels_meant, numbered
from sagm.runtime.errors import InputError, unknown_name


def merged_categories(labels: Array, merge: dict[str, str], strict: bool) -> Array:
    if not merge:
        return labels
    present = sorted(set(labels.tolist()))
    # A new layout need not have every old category, and may use the merged names themselves.
    kept = set() if strict else set(map(label_key, merge.values()))
    new = {label: merge["*"] for label in present if "*" in merge and label_key(label) not in kept}
    for old, name in merge.items():
        found = labels_meant(old, present)
        if strict and not found and old != "*":
            raise unknown_name("Cannot merge the unknown category", old, present, option="merge")
        if not name:
            raise InputError(f'merge gives "{old}" an empty name. Give it a name.', option="merge")
        new |= dict.fromkeys(found, name)
    return np.array([new.get(label, label) for label in labels.tolist()])


def _first_repeat(*columns: Array) -> tuple[int, int] | None:
    kind = numbered(*columns)
    for later in np.flatnonzero(pd.Index(kind).duplicated())[:1]:
        return int(np.argmax(kind == kind[later])), int(later)
    return None


def plot_ids(
    table: Table, column: str | None, ids: Array | None, group: Array, by_id: bool
) -> Array:
    """`ids` is the id column, if there is one. `by_id` is whether listed neighbours need them."""
    if ids is None and by_id and table.unit == "index":
        ids = np.array([clean(label) for label in table.lines])
    if ids is None:
        count = len(table.lines)
        return np.arange(1, count + 1).astype(f"U{len(str(count))}")
    if not by_id and group[0] and _first_repeat(ids):
        ids = np.char.add(np.char.add(group, " / "), ids)
    if repeat := _first_repeat(ids):
        raise InputError(
            f'the id "{ids[repeat[1]]}" is also on {table.unit} '
            f"{table.lines[repeat[0]]}. Give each plot its own. If these are plants of one plot, "
            "use their mean with --average (average=True).",
            place=table.place(repeat[1], column),
            option="average",
        )
    return ids


def check_positions(
    table: Table, rule: str, position: Array, group: Array, options: ReadOptions
) -> None:
    if rule == "group":
        if not group[0]:
            raise InputError(
                "Say where the plots are: with --row and --col (row=, col=), with --group for "
                "pots or pairs, or with --neighbours and a file.",
                option="row",
            )
        return
    if not position.size:
        raise InputError(
            f'Neighbours by "{rule}" need positions. Name the columns with --row and --col '
            "(row=, col=).",
            option="row",
        )
    for at, axis in np.argwhere(np.isnan(position))[:1]:
        raise InputError(
            f"{table.place(at, (options.row, options.col)[axis])} is empty. {table.quoted(at)} "
            "Give every plot a position, or leave out the rows that have none with --missing drop "
            "(missing=).",
            place=table.place(at, (options.row, options.col)[axis]),
            option="missing",
        )
    if repeat := _first_repeat(group, *position.T):
        cure, option = _cure_for_repeats(table, numbered(group, *position.T), options)
        place, (row, col) = table.place(repeat[1]), position[repeat[1]]
        raise InputError(
            f"{place} has the same position ({row:.10g}, {col:.10g}) as {table.unit} "
            f"{table.lines[repeat[0]]}. {cure}",
            place=place,
            option=option,
        )


def _cure_for_repeats(table: Table, place: Array, options: ReadOptions) -> tuple[str, str | None]:
    """The cures in words, and the option of the likeliest. A few repeats are slips in the file."""
    sizes = np.bincount(place)
    once = " A plot can be in each season only once." * bool(options.season)
    if (sizes > 1).mean() < 0.2:
        return f"Correct one, or if they are subsamples, use their mean with --average.{once}", None
    most, found = f"Many positions have {np.bincount(sizes)[2:].argmax() + 2} rows.", []
    for name, cells in table.others.items() if len(options.axes) == 2 else ():
        level = numbered(np.array(list(map(key, cells))))
        if level.max() < 2 * sizes.max() and numbered(place, level).max() + 1 == len(place):
            is_year = SEASON.search(key(name)) or all(re.match(r"20\d\d", key(c)) for c in cells)
            found.append((not is_year, not SUBSAMPLE.search(key(name)), name))
    for not_year, not_sample, name in sorted(found)[:1]:
        role = "season" if not not_year else "group" if not_sample else "average"
        flag = "--average" if role == "average" else f'--{role} "{name}"'
        return f'{most} The column "{name}" tells them apart. Add {flag} ({role}=).', role
    cures = (
        "If there are several plants per plot, use their mean with --average. If positions start "
        "again in each block or site, add that column, and name it with --group."
    )
    if len(options.axes) == 1:
        lacking = "col" if options.row else "row"
        return f"{most} If plots have a second position, name it with --{lacking}. {cures}", lacking
    return f"{most}{once} {cures}", "average" if (np.diff(place) == 0).any() else "group"


def within_groups(links: Sparse, group: Array, notes: list[str]) -> Sparse:
    entries = links.tocoo()
    kept = group[entries.row] == group[entries.col]
    if not kept.all():
        notes.append(
            f"{(~kept).sum()} listed links cross from one group to another, and were left out."
        )
    return sparse.csr_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), shape=links.shape
    )
