"""The random effects of a fit: varieties, main plots, and the columns that the user names."""

import numpy as np
import pandas as pd

from sagm.arrays import Array, Sparse
from sagm.errors import InputError
from sagm.field.limits import MAX_LEVELS
from sagm.field.text import natural_order
from sagm.model.arrangement import numbered
from sagm.model.building.plots import Plots
from sagm.model.components import (
    CROP_IN_MAIN_PLOT,
    MAIN_PLOT,
    OWN,
    VARIETY,
    RandomEffect,
    reach_of,
)
from sagm.model.span import Span, side_by_side

MAX_WORK = 20_000_000  # plots times levels


def random_effects(plots: Plots, unasked: bool) -> tuple[RandomEffect, ...]:
    """With `unasked`, main plots get theirs though no column names them."""
    trial, effects = plots.trial, _varieties(plots)
    if plots.main_plot_column or (unasked and trial._options.random != []):
        effects += _main_plots(plots)
    for name in trial._options.random or ():
        if name != plots.main_plot_column or not _main_plots(plots):
            effects.append(RandomEffect(name, *_levels(trial._labels[name][plots.rows])))
    count = sum(len(effect.levels) for effect in effects)
    if len(plots.rows) * count > MAX_WORK:
        what = "varieties" if all(one.is_variety for one in effects) else "random levels"
        raise InputError(
            f"There are {len(plots.rows):,} plots of {count:,} {what}, and their product may be at "
            f"most {MAX_WORK:,}. Fit each site or part of the field on its own."
        )
    return tuple(effects)


def without_absorbed(effects: tuple[RandomEffect, ...], Z: Sparse) -> tuple[RandomEffect, ...]:
    """Without those of main plots that have no replicate, which the data would say nothing of."""

    def is_left(effect: RandomEffect) -> bool:
        return bool(Span(side_by_side(Z, effect.design)).rank > Z.shape[1])

    unasked = (MAIN_PLOT, CROP_IN_MAIN_PLOT)
    return tuple(one for one in effects if one.name not in unasked or is_left(one))


def _levels(labels: Array) -> tuple[tuple[str, ...], Array]:
    """The levels in their natural order, and each plot's. An empty label is no level."""
    levels = sorted(set(labels.tolist()) - {""}, key=natural_order)
    return tuple(levels), pd.Index(levels).get_indexer(labels)


def _varieties(plots: Plots) -> list[RandomEffect]:
    if plots.trial._variety is None:
        return []
    names, along = plots.trial._variety[plots.rows], None
    if plots.trial._options.neighbours == "rook":
        links = plots.links.tocoo()
        along = plots.position[links.row, 0] == plots.position[links.col, 0]
    reach, effects = reach_of(plots.links, plots.category, along), []
    for crop in range(len(plots.categories)):
        levels, of_plot = _levels(np.where(plots.category == crop, names, ""))
        if levels:
            kinds, links = (OWN, *reach), tuple(reach.values())
            effects.append(RandomEffect(VARIETY, levels, of_plot, crop, True, kinds, links))
    return effects


def _main_plots(plots: Plots) -> list[RandomEffect]:
    """Sole crops are compared with the mixture between main plots, so those are the replicates."""
    arrangement = plots.arrangement
    if not arrangement.has_sole_main_plots:
        return []
    land, cell = numbered(arrangement.land), numbered(arrangement.main_plot, plots.category)
    count = land.max() + cell.max() + 2
    if land.max() >= MAX_LEVELS or len(land) * count > MAX_WORK:
        return []  # The findings then say that the main plots were not allowed for.
    found = {MAIN_PLOT: land}
    # With one plot of each crop in a main plot, the second effect is that plot's own error.
    if cell.max() > land.max() and np.median(np.bincount(cell)) > 1:
        found[CROP_IN_MAIN_PLOT] = cell
    return [RandomEffect(name, *_levels((level + 1).astype(str))) for name, level in found.items()]
