"""One row from the several that a crop has in a plot: its traits, its subsamples or its cuts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.table import Table, take
from sagm.reading.text import AMOUNT, clean, count_within, firsts, key, numbered
from sagm.reading.values import Values
from sagm.runtime.errors import listing


def one_row_per_plot(values: Values) -> Values:
    """A plot is known by its id, or else by its position, or else by its labels in its group."""
    options = values.options
    if values.ids is not None:
        keys = [values.ids]
    elif options.axes:  # Rows that lack a position are not merged: each counts as a plot.
        unplaced = np.isnan(values.position).any(axis=1)
        keys = [*values.position.T, np.arange(len(unplaced)) * unplaced]
    else:
        keys = values.labels_in(options.sown_columns + options.variety_columns)
    by_crop = options.shared or (values.ids is None and not options.axes)
    plot = numbered(values.group, *keys, *[values.category] * by_crop)
    if not options.cuts:
        return _merged(values, plot)
    cut = numbered(plot, values.labels[options.cuts])
    return _added_up(_merged(values, cut), plot[firsts(cut)], options.cuts)


def _added_up(values: Values, plot: Array, cuts: str) -> Values:
    """From a row for each cut of each plot. A total that lacks one of its group's cuts is lost."""
    due, traits = count_within(values.group, values.labels.pop(cuts)), {}
    added = [name for name in values.traits if AMOUNT.search(key(name))] or list(values.traits)
    for name, column in values.traits.items():
        own = pd.Series(column).groupby(plot)
        total = own.transform("sum").where(own.transform("count") >= due)
        traits[name] = (total if name in added else own.transform("mean")).to_numpy()
    values.table.notes.append(
        f'The levels of "{cuts}" were added up for {listing(added)}. Any other trait is their mean.'
    )
    return take(replace(values, traits=traits), firsts(plot))


def _merged(values: Values, plot: Array) -> Values:
    """One row for each number in `plot`, which come in order."""
    table, options = values.table, values.options
    for name, column in () if options.average else values.traits.items():
        given = table.only(seen := ~np.isnan(column))
        for row, earlier in given.first_repeat(plot[seen]):
            text = (
                f'{given.place(row)} gives "{name}" for the same plot as {earlier}. To use their '
                "mean, add --average (average=True). If they are different plots, tell them apart "
                "with --group or --id."
            )
            raise given.error(row, None, text, "average")
    counts = pd.DataFrame(values.traits, index=plot).groupby(level=0).count().to_numpy()
    if (most := counts.max(initial=0)) > 1:
        each = f"{least} to {most}" if (least := counts[counts > 0].min()) < most else most
        table.notes.append(f"Each plot's traits are the means of {each} values.")

    def combined(name: str | None, column: Array, may_average: bool = False) -> Array:
        if may_average and column.dtype.kind == "f":
            return np.asarray(pd.Series(column).groupby(plot).mean().to_numpy())
        return _agreed(table, plot, name, column)

    axes = [*map(combined, (options.row, options.col), values.position.T)]
    return replace(
        first := take(values, firsts(plot)),
        traits={name: combined(name, one, True) for name, one in values.traits.items()},
        covariates={n: combined(n, one, options.average) for n, one in values.covariates.items()},
        category=combined(options.category, values.category),
        position=np.column_stack(axes) if axes else first.position,
        labels={name: combined(name, one) for name, one in values.labels.items()},
    )


def _agreed(table: Table, plot: Array, name: str | None, column: Array) -> Array:
    """What describes a plot must be the same on each of its rows that gives it."""
    given = column != "" if column.dtype.kind == "U" else ~np.isnan(column)
    source = pd.Series(given).groupby(plot).idxmax().to_numpy()  # The first such row of each.
    for row in np.flatnonzero(given & (column != column[source[plot]]))[:1]:
        other = source[plot[row]]
        text = (
            f'"{clean(column[row])}" differs from "{clean(column[other])}" on {table.line(other)}, '
            "which is the same plot. Correct one, or if they are different plots, name the column "
            "that tells them apart with --group (group=)."
        )
        raise table.error(row, name, text, "group")
    return np.asarray(column[source])
