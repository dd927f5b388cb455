"""The rows that are no plots: guards, and fillers that have no traits."""

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.book import GUARD
from sagm.reading.files.columns import Cells
from sagm.reading.files.table import Table
from sagm.reading.options import ReadOptions
from sagm.reading.text import YES_NO, clean, is_number, key
from sagm.reading.values import cells_of

_FEWEST_IN_A_HEDGE = 3  # plots. Fewer of a category that has no traits are fillers.


def without_guards(table: Table) -> Table:
    """The rows that a column called guard marks with yes, whatever values they hold."""
    for name in (name for name in table.others if key(name) == GUARD):
        marks = np.array([YES_NO.get(key(cell), 0) for cell in table.others[name]])
        table = table.without(marks == 1, "guards")
    return table


def without_blanks(table: Table, options: ReadOptions, unplaced_too: bool) -> Table:
    """A plot that lacks only its traits stays: its harvest was lost."""
    cells = cells_of(table, options)
    empty = np.asarray(np.isnan(list(cells.numbers(options.traits).values())).all(axis=0))
    stray = empty & _no_plot(cells, options, empty) if empty.any() else empty
    unplaced = np.zeros_like(empty)
    for axis in options.axes if unplaced_too else ():
        unplaced |= [cells.absent(clean(cell)) for cell in table.columns[axis]]
    table = table.without(stray, "rows with no traits")
    return table.without(unplaced[~stray], "plots with no position")


def _no_plot(cells: Cells, options: ReadOptions, empty: Array) -> Array:
    """Rows that lack a label, are fillers, or repeat the position or the id of a plot."""
    columns, found = cells.table.columns, np.zeros_like(empty)
    naming = [name for name in (options.category, options.id, *options.group) if name]
    naming += options.random or []
    labels = pd.DataFrame(
        {name: cells.labels(name, required=False, coded=False) for name in naming}
    )
    for name in naming:  # Sole plots may lie outside the blocks.
        is_blank = (labels[name] == "").to_numpy()
        found |= is_blank & ~is_blank[~empty].any()
    if options.category:
        crops = labels[options.category]
        is_line = crops.map(crops.value_counts()) >= _FEWEST_IN_A_HEDGE
        found |= ~(crops.isin(crops[~empty]) | (is_line & (not options.own_traits))).to_numpy()
    if isinstance(options.variety, str):
        nameless = pd.Series(cells.varieties(options.variety) == "")
        crops = labels[options.category] if options.category else 0 * nameless
        found |= (nameless & crops.isin(crops[~nameless])).to_numpy()
    for axis in options.axes:
        labels[axis] = list(map(key, columns[axis]))
        numbered = np.array(list(map(is_number, columns[axis])))
        found |= ~numbered & (2 * numbered[~empty].sum() > (~empty).sum())
    if not options.has_repeats:
        crop = [options.category] if options.category else []
        filled_first = labels.iloc[np.argsort(empty, kind="stable")] if len(labels) else labels
        for keys in filter(None, (options.axes, [options.id] if options.id else [])):
            repeats = filled_first.duplicated([*options.group, *keys, *crop])
            found |= repeats.sort_index().to_numpy()
    return found
