"""Which rows are one plot: its crops, or its subsamples."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.options import ReadOptions
from sagm.reading.text import key, numbered
from sagm.reading.values import Values
from sagm.runtime.errors import InputError

_FEWEST_SHARED, _SMALLEST_SHARE = 3, 0.2  # Fewer positions with two crops are slips.
_SMALLEST_BLOCK = 5  # A smaller group of different varieties is taken for a pot.
_STARTS_AGAIN = re.compile(r"year|season|site|location|block|rep|trial|env|field|date|tray")


def _usual_count(level: Array) -> float:
    return float(np.median(np.bincount(level)))


def with_repeated_ids(values: Values, options: ReadOptions) -> tuple[Values, ReadOptions]:
    """Ids that regularly repeat mark a plot's subsamples, or at several positions, a main plot."""
    if not options.id or values.ids is None or options.has_repeats:
        return values, options
    plot = numbered(values.group, values.ids)
    if (
        options.axes
        and _usual_count(plot[~pd.Index(numbered(plot, *values.position.T)).duplicated()]) > 1
    ):
        if not plot.any():  # One id for the whole field is a slip, which is reported later.
            return values, options
        values.table.notes.append(
            f'Each "{options.id}" has several positions, so it is a main plot.'
        )
        return (
            replace(values, ids=None, labels=values.labels | {options.id: values.ids}),
            replace(options, id=None, random=[*(options.random or ()), options.id]),
        )
    return values, replace(options, average=_usual_count(numbered(plot, values.category)) > 1)


def are_blocks(values: Values, options: ReadOptions) -> bool:
    """With no positions: whether the groups hold separate plots, and not the plants of a pot."""
    if not options.group:
        return True
    group = numbered(values.group)
    if numbered(group, *values.sown_labels(options)).max() > group.max():
        return True
    if options.category:
        return values.ids is not None and numbered(group, values.ids).max() + 1 < len(group)
    varieties = [values.labels[name] for name in options.variety_columns]
    each = _usual_count(numbered(group, *varieties))
    return each == 1 and _usual_count(group) >= _SMALLEST_BLOCK


def share_plots(values: Values, options: ReadOptions, neighbours_chosen: bool) -> bool:
    """Whether crops do: in one row, or in rows that have one position, id or label."""
    if options.category and options.traits and not options.axes:
        return (
            not neighbours_chosen and are_blocks(values, options) and _share_labels(values, options)
        )
    in_one_row = bool(options.own_traits and not options.category)
    if not in_one_row and not _share_positions(values, options):
        return False
    if neighbours_chosen:
        raise InputError(
            "The crops share their plots, and are each other's neighbours there. Leave out "
            "--neighbours (neighbours=). If the rows at one position are different plots, tell "
            "them apart with --group or --season.",
            option="neighbours",
        )
    return True


def _share_labels(values: Values, options: ReadOptions) -> bool:
    if values.ids is None and not values.sown_labels(options):
        return False
    plot = plot_numbers(values, options)
    crop_in_plot = numbered(plot, values.category)
    if crop_in_plot.max() == plot.max():
        return False
    repeats = np.flatnonzero(pd.Index(crop_in_plot).duplicated())
    if not len(repeats) or options.has_repeats or values.ids is not None:
        return True
    if not options.system:
        return False
    raise InputError(
        f"another row has the same crop, {options.system} and group, so it is not plain which rows "
        "are one plot. Name the column of plots with --id (id=), or that of blocks with --group.",
        place=values.table.place(int(repeats[0])),
        option="id",
    )


def _share_positions(values: Values, options: ReadOptions) -> bool:
    if not options.category or not options.axes or not options.traits:
        return False
    rows = pd.DataFrame(values.position).assign(group=values.group).dropna()
    if not rows.duplicated().any():
        return False
    place = rows.groupby(list(rows), sort=False).ngroup()
    rows = rows.assign(crop=values.category[rows.index])
    if rows.duplicated().any() and not options.has_repeats:
        return False
    mixed = rows["crop"].groupby(place).nunique() > 1
    groups = mixed.groupby(rows["group"].groupby(place).first()).any()
    if mixed.sum() < min(_FEWEST_SHARED, max(len(groups), 2) if groups.all() else np.inf):
        return False
    if mixed.mean() < _SMALLEST_SHARE and not (
        options.system or (len(groups) > 1 and groups.all())
    ):
        return False
    described = values.table.others | values.covariates | values.labels
    columns = {name: pd.Series(cells)[rows.index] for name, cells in described.items()}
    return not any(
        (cells.groupby(place).nunique()[mixed] > 1).all()
        and (rows["crop"].groupby([place, cells]).nunique() == 1).all()
        and _starts_again(name, cells, rows, place)
        for name, cells in columns.items()
    )


def _starts_again(name: str, cells: pd.Series, rows: pd.DataFrame, place: pd.Series) -> bool:
    """Whether a column that tells apart the rows of a position is of sites or of years.

    Each of those has most of the positions, and several crops. A crop's varieties have neither. In
    a rotation a year may have one crop, and only the heading tells.
    """
    covered, crops = (part.groupby(cells).nunique() for part in (place, rows["crop"]))
    like_sites = covered.min() > place.nunique() / 3 and crops.min() > 1
    like_sites &= not cells.astype(str).str.fullmatch(r"0[.,]\d+|\d+ ?%").any()  # Shares are none.
    return bool(like_sites or _STARTS_AGAIN.search(key(name)))


def plot_numbers(values: Values, options: ReadOptions) -> Array:
    """For shared plots, in the order in which they first come."""
    if not options.category:
        return np.arange(len(values.group))
    return numbered(values.group, *values.plot_keys(options))


def check_one_row_a_crop(values: Values, plot: Array) -> None:
    cell, table = numbered(plot, values.category), values.table
    for later in np.flatnonzero(pd.Index(cell).duplicated())[:1].tolist():
        raise InputError(
            f"{table.place(later)} has the same plot and crop as {table.unit} "
            f"{table.lines[int(np.argmax(cell == cell[later]))]}. Correct one. If they are "
            "subsamples, use their mean with --average (average=True).",
            place=table.place(later),
            option="average",
        )
