"""Which rows are one plot: its subsamples, the crops that share it, or its seasons."""

import re
from dataclasses import replace

import numpy as np

from sagm.numerics.arrays import Array
from sagm.reading.files.table import take
from sagm.reading.text import clean, count_within, firsts, key, numbered
from sagm.reading.values import Values
from sagm.runtime.errors import InputError

_FEWEST_SHARED, _SMALLEST_SHARE = 3, 0.2  # Fewer positions with two crops are slips.
_SMALLEST_BLOCK = 5  # A smaller group of different varieties is taken for a pot.
_STARTS_AGAIN = re.compile(r"year|season|site|location|block|rep|trial|env|field|date|tray")


def _usual_count(*columns: Array) -> float:
    """The median number of rows that have one combination of their values."""
    return float(np.median(np.bincount(numbered(*columns))))


def with_repeated_ids(values: Values) -> Values:
    """Ids that regularly repeat mark a plot's subsamples, or at several positions, a main plot."""
    options = values.options
    if not options.id or values.ids is None or options.has_repeats:
        return values
    plot = numbered(values.group, values.ids)
    if _usual_count(plot[firsts(plot, *values.position.T)]) <= 1:
        return values.with_options(average=_usual_count(plot, values.category) > 1)
    if not plot.any():  # One id for the whole field is a slip, which is reported later.
        return values
    values.table.notes.append(f'Each "{options.id}" has several positions, so it is a main plot.')
    values = replace(values, ids=None, labels=values.labels | {options.id: values.ids})
    return values.with_options(id=None, random=[*(options.random or ()), options.id])


def are_blocks(values: Values) -> bool:
    """With no positions: whether the groups hold separate plots, and not the plants of a pot."""
    options, group = values.options, values.group
    if not options.group or count_within(group, *values.sown_labels).max() > 1:
        return True
    if options.category:
        return values.ids is not None and not firsts(group, values.ids).all()
    each = _usual_count(group, *values.labels_in(options.variety_columns))
    return each == 1 and _usual_count(group) >= _SMALLEST_BLOCK


def plot_numbers(values: Values) -> Array:
    """Where crops share plots: each row's, by its position, or else its id, or else its labels."""
    if not values.options.category:
        return np.arange(len(values.group))
    keys = values.sown_labels if values.ids is None else [values.ids]
    return numbered(values.group, *(values.position.T if values.options.axes else keys))


def share_plots(values: Values, neighbours_chosen: bool) -> bool:
    """Whether crops do: in one row, or in rows that have one position, id or label."""
    options = values.options
    if not options.category or not options.traits:
        shared = bool(options.own_traits)
    elif options.axes:
        shared = _share_positions(take(values, ~np.isnan(values.position).any(axis=1)))
    else:
        return not neighbours_chosen and are_blocks(values) and _share_labels(values)
    if shared and neighbours_chosen:
        raise InputError(
            "The crops share their plots, and are each other's neighbours there. Leave out "
            "--neighbours (neighbours=). If the rows at one position are different plots, tell "
            "them apart with --group or --season.",
            option="neighbours",
        )
    return shared


def _share_labels(values: Values) -> bool:
    plot, system, has_ids = plot_numbers(values), values.options.system, values.ids is not None
    if not (has_ids or values.sown_labels) or count_within(plot, values.category).max() == 1:
        return False
    if has_ids or values.options.has_repeats:
        return True
    for row, _ in values.table.first_repeat(plot, values.category) if system else ():
        text = (
            f"another row has the same crop, {system} and group, so it is not plain which rows are "
            "one plot. Name the column of plots with --id (id=), or that of blocks with --group."
        )
        raise values.table.error(row, None, text, "id")
    return bool(firsts(plot, values.category).all())


def _share_positions(values: Values) -> bool:
    """Whether positions hold several crops by design, and not by a slip or at several sites."""
    place, crop, options = plot_numbers(values), values.category, values.options
    mixed, first = count_within(place, crop) > 1, firsts(place)
    if not mixed.any() or not (firsts(place, crop).all() or options.has_repeats):
        return False
    groups = len(set(values.group))
    in_every_group = len(set(values.group[mixed])) == groups
    if mixed[first].sum() < min(_FEWEST_SHARED, max(groups, 2) if in_every_group else np.inf):
        return False
    is_regular = options.system or (groups > 1 and in_every_group)
    if mixed[first].mean() < _SMALLEST_SHARE and not is_regular:
        return False
    for name, cells in (values.table.others | values.covariates | values.labels).items():
        level = np.array(list(map(clean, cells)))
        # A column of sites or years tells a position's crops apart, but so does one of varieties.
        # Only a site has most of the positions, and several crops. In a rotation a year may have
        # one crop, and then only the heading tells.
        tells_apart = (count_within(numbered(place, level), crop) == 1).all()
        like_sites = count_within(level, place).min() > first.sum() / 3
        like_sites &= count_within(level, crop).min() > 1
        are_shares = any(re.fullmatch(r"0[.,]\d+|\d+ ?%", text) for text in set(level))
        if tells_apart and ((like_sites and not are_shares) or _STARTS_AGAIN.search(key(name))):
            return False
    return True


def places(values: Values, position: Array) -> Array:
    """A number for each piece of land, which is the same in every season.

    A place is known by its position, or else by its id, or else by what it was sown with.
    """
    table, options = values.table, values.options
    season = values.covariates[str(options.season)]
    keys = [*[values.category] * (not options.shared), *values.sown_labels]
    if position.size and not np.isnan(position).any():
        keys = list(position.T)
    elif values.ids is not None:
        keys = [values.ids]
    place = numbered(values.site, *keys)
    for row, earlier in table.first_repeat(place, season, *[values.category] * options.shared):
        text = (
            f"{table.place(row)} is the same plot as {earlier}, in the same season "
            f"({season[row]}). Correct one. If they are different plots, tell them apart with "
            "--row and --col, or with --id."
        )
        raise table.error(row, None, text, "row")
    if count_within(place, season).max() < 2:
        text = (
            "no plot is in more than one season. Give a plot the same position, or id, in each. If "
            "the seasons were on different land, name the column with --group instead."
        )
        raise table.error(None, options.season, text, "group")
    return place
