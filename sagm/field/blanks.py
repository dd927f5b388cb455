"""The rows that `missing="drop"` leaves out before a trial is laid out."""

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.field.files.columns import Cells
from sagm.field.files.table import Table
from sagm.field.options import ReadOptions
from sagm.field.text import clean, is_number, key


def without_blanks(cells: Cells, options: ReadOptions, needs_positions: bool) -> Table:
    """Leave out plots with no position, and rows with no traits that are no plots either.

    A plot that lacks only its traits stays: it is still a neighbour under knn, and `fit` may be
    asked to model it.
    """
    table = cells.table
    empty = np.isnan(list(cells.numbers(options.traits).values())).all(axis=0)
    stray = empty & _no_plot(cells, options, empty) if empty.any() else empty
    unplaced = np.zeros_like(empty)
    for axis in options.axes if needs_positions else ():
        absent = {cell for cell in set(table.columns[axis]) if cells.absent(clean(cell))}
        unplaced |= [cell in absent for cell in table.columns[axis]]
    table = table.without(stray, "rows with no traits")
    return table.without(unplaced[~stray], "plots with no position")


def _no_plot(cells: Cells, options: ReadOptions, empty: Array) -> Array:
    """Rows that lack a label, are fillers, or repeat the position or the id of a plot."""
    columns, found = cells.table.columns, np.zeros_like(empty)
    naming = [name for name in (options.category, options.id, *options.group) if name]
    naming += options.random or []
    labels = pd.DataFrame({name: cells.labels(name, required=False) for name in naming})
    for name in naming:
        found |= (labels[name] == "").to_numpy()
    if options.category:
        found |= ~labels[options.category].isin(labels[options.category][~empty]).to_numpy()
    for axis in options.axes:
        labels[axis] = list(map(key, columns[axis]))
        numbered = np.array(list(map(is_number, columns[axis])))
        found |= ~numbered & (2 * numbered[~empty].sum() > (~empty).sum())
    if not options.long and not options.average:
        filled_first = labels.iloc[np.argsort(empty, kind="stable")] if len(labels) else labels
        for keys in filter(None, (options.axes, [options.id] if options.id else [])):
            found |= filled_first.duplicated([*options.group, *keys]).sort_index().to_numpy()
    return found
