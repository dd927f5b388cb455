"""The rows that `missing="drop"` leaves out before a trial is laid out."""

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.field.book import GUARD, IS_GUARD
from sagm.field.files.columns import Cells
from sagm.field.files.table import Table
from sagm.field.options import ReadOptions
from sagm.field.text import clean, is_number, key

_FEWEST_IN_A_HEDGE = 3  # plots. Fewer of a category that has no traits are fillers.


def without_blanks(cells: Cells, options: ReadOptions, needs_positions: bool) -> Table:
    """Leave out plots with no position, and rows with no traits that are no plots either.

    A plot that lacks only its traits stays: it is still a neighbour under knn, and `fit` may be
    asked to model it.
    """
    table = cells.table
    empty = np.asarray(np.isnan(list(cells.numbers(options.traits).values())).all(axis=0))
    stray = empty & _no_plot(cells, options, empty) if empty.any() else empty
    unplaced = np.zeros_like(empty)
    for axis in options.axes if needs_positions else ():
        absent = {cell for cell in set(table.columns[axis]) if cells.absent(clean(cell))}
        unplaced |= [cell in absent for cell in table.columns[axis]]
    table = table.without(stray, "rows with no traits")
    return table.without(unplaced[~stray], "plots with no position")


def _no_plot(cells: Cells, options: ReadOptions, empty: Array) -> Array:
    """Rows that lack a label, are fillers or guards, or repeat the position or the id of a plot."""
    columns, found = cells.table.columns, np.zeros_like(empty)
    naming = [name for name in (options.category, options.id, *options.group) if name]
    naming += options.random or []
    labels = pd.DataFrame({name: cells.labels(name, required=False) for name in naming})
    for name in (name for name in cells.table.others if key(name) == GUARD):
        found |= [key(cell) == IS_GUARD for cell in cells.table.others[name]]
    for name in naming:
        found |= (labels[name] == "").to_numpy()
    if options.category:
        crops = labels[options.category]
        is_line = (crops.map(crops.value_counts()) >= _FEWEST_IN_A_HEDGE) & bool(options.axes)
        found |= ~(crops.isin(crops[~empty]) | (is_line & (not options.own_traits))).to_numpy()
    if isinstance(options.variety, str):
        nameless = pd.Series(cells.varieties(options.variety) == "")
        crops = labels[options.category] if options.category else 0 * nameless
        found |= (nameless & crops.isin(crops[~nameless])).to_numpy()
    for axis in options.axes:
        labels[axis] = list(map(key, columns[axis]))
        numbered = np.array(list(map(is_number, columns[axis])))
        found |= ~numbered & (2 * numbered[~empty].sum() > (~empty).sum())
    if not options.long and not options.average:
        filled_first = labels.iloc[np.argsort(empty, kind="stable")] if len(labels) else labels
        for keys in filter(None, (options.axes, [options.id] if options.id else [])):
            found |= filled_first.duplicated([*options.group, *keys]).sort_index().to_numpy()
    return found
