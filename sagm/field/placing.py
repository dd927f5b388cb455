"""Which plot is which, and where: ids, categories, positions and groups."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, unknown_name
from sagm.field.columns import Cells
from sagm.field.neighbours import STEPS
from sagm.field.options import ReadOptions
from sagm.field.table import Table
from sagm.field.text import clean, key


def lettered_positions(column: list[Any]) -> Array | None:
    """Rows A, B, C, ... of a tray as 1, 2, 3, ..."""
    if not all(re.fullmatch("[a-z]", key(cell)) for cell in column):
        return None
    return np.array([ord(key(cell)) - 96.0 for cell in column])


def merged_categories(labels: Array, merge: dict[str, str], strict: bool) -> Array:
    present = sorted(set(labels.tolist()))
    # A new layout need not have every old category, and may use the merged names themselves.
    kept = set() if strict else set(map(key, merge.values()))
    new = {label: merge["*"] for label in present if "*" in merge and key(label) not in kept}
    for old, name in merge.items():
        found = [old] if old in present else [label for label in present if key(label) == key(old)]
        if strict and not found and old != "*":
            raise unknown_name("Cannot merge the unknown category", old, present)
        if not name:
            raise InputError(f'merge gives "{old}" an empty name. Give it a name.')
        new |= dict.fromkeys(found, name)
    return np.array([new.get(label, label) for label in labels.tolist()])


def _first_repeat(*columns: Array) -> tuple[int, int] | None:
    codes = pd.MultiIndex.from_arrays(columns).factorize()[0]
    for later in np.flatnonzero(pd.Index(codes).duplicated())[:1]:
        return int(np.argmax(codes == codes[later])), int(later)
    return None


def plot_ids(cells: Cells, column: str | None, source: Any, group: Array, by_id: bool) -> Array:
    table = cells.table
    if column:
        ids = cells.labels(column)
    elif by_id and isinstance(source, pd.DataFrame):
        ids = np.array([clean(label) for label in table.lines])
    elif by_id:
        raise InputError(
            "Listed neighbours are matched by id, never by position. Name the id column with "
            "--id, or id=. The rules that need none are rook, queen, row, col, diagonal, group "
            "and knn:K."
        )
    else:
        return np.arange(1, len(table.lines) + 1).astype(str)
    if not by_id and group[0] and _first_repeat(ids):
        ids = np.char.add(np.char.add(group, " / "), ids)
    if repeat := _first_repeat(ids):
        raise InputError(
            f'{table.place(repeat[1], column)}: the id "{ids[repeat[1]]}" is also on {table.unit} '
            f"{table.lines[repeat[0]]}. Give each plot its own."
        )
    return ids


def check_positions(
    table: Table, rule: str, position: Array, group: Array, options: ReadOptions
) -> None:
    if rule == "group":
        if not group[0]:
            raise InputError(
                "Say where the plots are: with --row and --col (row=, col=), with --group for "
                "pots or pairs, or with --neighbours and a file."
            )
        return
    if not position.size:
        raise InputError(
            f'Neighbours by "{rule}" need positions. Name the columns with --row and --col '
            "(row=, col=)."
        )
    bad = np.isnan(position) | ((position != np.round(position)) & (rule in STEPS))
    for at, axis in np.argwhere(bad)[:1]:
        place, value = table.place(at, (options.row, options.col)[axis]), position[at, axis]
        if np.isnan(value):
            raise InputError(
                f"{place} is empty. Give every plot a position, or remove the row if it is not "
                "a plot."
            )
        raise InputError(
            f"{place}: {value:g} is not a whole number. Number the rows and columns 1, 2, 3, "
            "or use knn:K."
        )
    if repeat := _first_repeat(group, *position.T):
        raise InputError(
            f"{table.place(repeat[1])} has the same position ({position[repeat[1], 0]:g}, "
            f"{position[repeat[1], 1]:g}) as {table.unit} {table.lines[repeat[0]]}. Correct "
            "one, or "
            "if positions start again in each block or site, name that column with --group "
            "(group=)."
        )
    for axis, name in enumerate((options.row, options.col)):
        gaps = np.diff(np.unique(position[:, axis]))
        if any(step[axis] for step in STEPS.get(rule, ())) and len(gaps) and gaps.min() > 1:
            table.notes.append(
                f'No two values of "{name}" differ by 1, so no plots are neighbours in '
                "that direction. If they should be, number them 1, 2, 3, or use knn:K."
            )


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
