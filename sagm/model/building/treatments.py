"""A trial's treatments: whether they can be compared, and the main plots that they were put on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from sagm.arrays import Array
from sagm.errors import InputError, listing
from sagm.field.limits import MAX_TREATMENTS
from sagm.model.arrangement import is_grid, numbered
from sagm.model.factors import TREATMENT, Factor, combined

if TYPE_CHECKING:
    from sagm.model.building.plots import Plots

# A treatment lies in patches if adjacent plots share its level by this many sds more often than at
# random, and if that is this part of the most that they could.
_PATCHY_SDS, _PATCHY_SHARE = 2.0, 0.2


def treatments_of(plots: "Plots") -> list[Factor]:
    """One for each column. Levels that no mixture has mark the sole plots as everyone's control."""
    trial, sole, found = plots.trial, plots.arrangement.sole, []
    for name in trial._options.treatment or ():
        labels = trial._labels[name][plots.rows]
        mixed = set(labels[~sole].tolist()) - {""}
        of_mixtures = len(mixed) > 1 and not mixed & set(labels[sole].tolist())
        for at in np.flatnonzero((labels == "") & ~(sole & of_mixtures))[:1]:
            raise InputError(
                f"{trial._table.place(plots.rows[at], name)} names no level of this treatment. "
                "Fill it in, with a word such as none if the plot was not treated.",
                place=trial._table.place(plots.rows[at], name),
            )
        found.append(Factor.of(name, TREATMENT, np.where(sole & of_mixtures, "", labels)))
    for factor in [*found, combined(found)] if found else ():
        _check_levels(plots, factor)
    return found


def _check_levels(plots: "Plots", factor: Factor) -> None:
    where = f'{plots.trial._table.name}, column "{factor.name}"'
    if not 1 < len(factor.levels) <= MAX_TREATMENTS:
        raise InputError(
            f"the usable plots of {listing(plots.categories)} have {len(factor.levels)} "
            f"of its levels, and a fit takes 2 to {MAX_TREATMENTS}. Leave a column out of "
            "--treatment (treatment=).",
            place=where,
            option="treatment",
        )
    if len(plots.categories) > 1 and is_constant(factor.of_plot, plots.category):
        raise InputError(
            "each crop has only one level, so this treatment cannot be told from the "
            "crop. Leave it out of --treatment (treatment=): its effect is part of the crop's.",
            place=where,
            option="treatment",
        )
    measured, has_yield = ~np.isnan(plots.X).all(axis=1), np.nan_to_num(plots.X).any(axis=1)
    for c, crop in enumerate(plots.categories):
        here = (plots.category == c) & measured
        for at in sorted(set(range(len(factor.levels))) - set(factor.of_plot[here].tolist())):
            raise InputError(
                f'{crop} was never grown, or never measured, at "{factor.levels[at]}". '
                "Remove that level's rows, or merge it with another level.",
                place=where,
            )
        sown = set(factor.of_plot[here & has_yield].tolist()) | {-1}
        for at in sorted(set(factor.of_plot[here].tolist()) - sown) if plots.shared else ():
            raise InputError(
                f'{crop} has only zeros at "{factor.levels[at]}". If it was not sown '
                'there, leave those cells empty, or add --na 0 (na="0").',
                place=where,
                option="na",
            )


def is_constant(values: Array, within: Array) -> bool:
    """Whether each level of `within` has a single one of these values."""
    return bool(numbered(within, values).max() == numbered(within).max())


def treated_plots(plots: "Plots", factors: Sequence[Factor]) -> dict[str, Array]:
    """For each factor that was not allotted plot by plot, each plot's main plot in its season.

    The combinations are looked at first. One column may then lie in patches of those, as in a
    split plot.
    """
    cells = numbered(*(one.of_plot for one in factors))
    smallest = _main_plots(plots, cells, _single_plots(plots))
    found = {one.name: _main_plots(plots, one.of_plot, smallest) for one in factors}
    found[combined(factors).name] = smallest
    return {
        name: main_plot
        for name, main_plot in found.items()
        if np.median(np.bincount(numbered(main_plot, plots.category))) > 1
    }


def _single_plots(plots: "Plots") -> Array:
    return numbered(plots.arrangement.stand) if plots.shared else np.arange(len(plots.rows))


def _main_plots(plots: "Plots", level: Array, unit: Array) -> Array:
    """The largest pieces that seem to have been given one level. They are made of `unit`s."""
    for pieces in (plots.group, plots.arrangement.main_plot):
        if is_constant(level, pieces):
            unit = numbered(pieces)
            break
    first = np.unique(unit, return_index=True)[1]
    level, group = level[first], numbered(plots.group)[first]
    directions = [np.unique(unit[pairs], axis=1) for pairs in _adjacent(plots)]
    directions = [pairs[:, pairs[0] != pairs[1]] for pairs in directions]
    if not any(_is_patchy(pairs, level, group) for pairs in directions):
        return unit
    i, j = np.hstack(directions)
    alike = level[i] == level[j]
    joins = sparse.csr_array((np.ones(alike.sum()), (i[alike], j[alike])), (len(first),) * 2)
    return np.asarray(csgraph.connected_components(joins, directed=False)[1][unit])


def _adjacent(plots: "Plots") -> list[Array]:
    """Pairs of plots, by direction. On a grid, each has the next in its line, across any path."""
    position, group, found = plots.position, numbered(plots.group), []
    if not is_grid(position):
        return [np.array(plots.links.nonzero())]
    for axis in (0, 1):
        line = numbered(group, position[:, axis])
        order = np.lexsort((position[:, 1 - axis], line))
        pairs = np.array([order[:-1], order[1:]])
        found.append(pairs[:, line[pairs[0]] == line[pairs[1]]])
    return found


def _is_patchy(pairs: Array, level: Array, group: Array) -> bool:
    counts = pd.crosstab(group, level).to_numpy()
    sizes = counts.sum(axis=1)
    at_random = (counts * (counts - 1)).sum(axis=1) / np.maximum(sizes * (sizes - 1), 1)
    chance = at_random[group[pairs[0]]]
    excess = (level[pairs[0]] == level[pairs[1]]).sum() - chance.sum()
    sd = np.sqrt(chance @ (1 - chance))
    return bool(excess > max(_PATCHY_SDS * sd, _PATCHY_SHARE * (1 - chance).sum()))


def same_land(plots: "Plots", main_plot: Array) -> Array:
    """One number for the main plots that cover the same places in different seasons."""
    if plots.place is None or not plots.seasons:
        return main_plot
    places = pd.Series(plots.place).groupby(main_plot)
    return numbered(places.transform("min").to_numpy())
