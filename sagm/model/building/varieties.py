"""The random effects of varieties, and those of their interactions that the design replicates."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.model.building.plots import Plots
from sagm.model.components import MIXING, OWN, PARTNER, VARIETY, Crossing, RandomEffect, reach_of
from sagm.model.factors import SEASON, SITE, TREATMENT, Factor, levels_of

# An interaction is told from the plots' errors if this many plots, and this share of them, repeat
# a combination that another plot has.
_FEWEST_REPEATS, _SMALLEST_SHARE = 5, 0.2


def varieties(plots: Plots) -> list[RandomEffect]:
    if plots.trial._variety is None:
        return []
    names, along = plots.trial._variety[plots.rows], None
    if plots.trial._options.neighbours == "rook":
        links = plots.links.tocoo()
        along = plots.position[links.row, 0] == plots.position[links.col, 0]
    reach, effects = reach_of(plots.links, plots.category, along), []
    for crop in range(len(plots.categories)):
        levels, of_plot = levels_of(np.where(plots.category == crop, names, ""))
        if levels:
            kinds, links = (OWN, *reach), tuple(reach.values())
            effects.append(RandomEffect(VARIETY, levels, of_plot, crop, True, kinds, links))
    return effects


def interactions(
    plots: Plots, crops: Sequence[RandomEffect], factors: Sequence[Factor]
) -> Iterator[RandomEffect]:
    """Of each crop's varieties: with being mixed, with the partner's variety, and with factors."""
    mixed = ~plots.arrangement.sole
    for own in crops:
        others = [Factor(MIXING, MIXING, ("alone", "mixed"), 1 * mixed)]
        partners = [one for one in crops if one is not own or len(plots.categories) == 1]
        if len(partners) == 1 and len(plots.categories) <= 2:
            found = np.where(mixed, partner_variety(plots.arrangement.stand, own, partners[0]), -1)
            others.append(Factor(PARTNER, PARTNER, partners[0].levels, found))
        others += [one for one in factors if one.role in (TREATMENT, SEASON, SITE)]
        for other in others:
            if effect := _crossed(own, other, plots.owners[int(own.category or 0)]):
                yield effect


def partner_variety(stand: Array, own: RandomEffect, other: RandomEffect) -> Array:
    """The one other variety in each plot's stand, or -1 if there are more, or none."""
    grown = pd.Series(other.of_plot).where(other.of_plot >= 0).groupby(stand)
    first, last, count = (grown.transform(how).to_numpy() for how in ("min", "max", "nunique"))
    if other is own:
        return np.where(count == 2, first + last - own.of_plot, -1).astype(int)
    return np.where(count == 1, first, -1).astype(int)


def _crossed(own: RandomEffect, other: Factor, owner: str) -> RandomEffect | None:
    both = (own.of_plot >= 0) & (other.of_plot >= 0)
    cells, found = np.unique([own.of_plot[both], other.of_plot[both]], axis=1, return_inverse=True)
    count, main_effects = cells.shape[1], len(set(cells[0])) + len(set(cells[1])) - 1
    repeats = both.sum() - count
    if count <= main_effects or repeats < max(_FEWEST_REPEATS, _SMALLEST_SHARE * both.sum()):
        return None
    of_plot = np.full(len(both), -1)
    of_plot[both] = found.ravel()
    # A treatment or a season may also change what a variety does to its neighbours.
    kinds = 1 if other.role in (MIXING, PARTNER) else len(own.kinds)
    return RandomEffect(
        f"{owner}{VARIETY} by {other.name}",
        tuple(f"{own.levels[v]} / {other.levels[at]}" for v, at in cells.T),
        of_plot,
        own.category,
        True,
        own.kinds[:kinds],
        own.reach[: kinds - 1],
        Crossing(other.name, other.levels, *cells.tolist()),
    )
