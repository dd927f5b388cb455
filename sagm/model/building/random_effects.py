"""The random effects of a fit: varieties, main plots, and the columns that the user names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sagm.arrays import Array, Sparse
from sagm.errors import InputError
from sagm.field.limits import MAX_LEVELS
from sagm.model.arrangement import numbered
from sagm.model.building.plots import Plots
from sagm.model.building.treatments import is_constant, same_land, treated_plots
from sagm.model.building.varieties import interactions, varieties
from sagm.model.components import CROP_IN_MAIN_PLOT, MAIN_PLOT, VARIETY, RandomEffect
from sagm.model.factors import TREATMENT, Factor, levels_of
from sagm.model.span import Span, side_by_side

MAX_WORK = 20_000_000  # plots times levels


def random_effects(
    plots: Plots, factors: Sequence[Factor], unasked: bool
) -> tuple[tuple[RandomEffect, ...], list[Factor]]:
    """With `unasked`, main plots and interactions get theirs though no column names them.

    The factors come back with any doubt that their main plots leave.
    """
    trial, found, crops = plots.trial, plots.arrangement, varieties(plots)
    unasked, effects = unasked and trial._options.random != [], list(crops)
    of_mixing = []
    if found.has_sole_main_plots and (plots.main_plot_column or unasked):
        of_mixing = _main_plots(plots, "", found.land, found.main_plot)
    effects += of_mixing
    for name in trial._options.random or ():
        if name != plots.main_plot_column or not of_mixing:
            effects.append(RandomEffect(name, *levels_of(trial._labels[name][plots.rows])))
    if _work(effects) > MAX_WORK:
        what = "varieties" if all(one.is_variety for one in effects) else "random levels"
        raise InputError(
            f"There are {len(plots.rows):,} plots of {_work(effects) // len(plots.rows):,} {what}, "
            f"and their product may be at most {MAX_WORK:,}. Fit each site or part of the field on "
            "its own.",
            option="random",
        )
    treated = _treated(plots, crops)
    for name, main_plot in treated.items() if unasked else ():
        if not _covers(effects, land := same_land(plots, main_plot)):
            more = _main_plots(plots, f" of {name}", land, main_plot)
            effects += more if _work(effects + more) <= MAX_WORK else []
    for effect in interactions(plots, crops, factors) if unasked else ():
        if len(effect.levels) <= MAX_LEVELS and _work([*effects, effect]) <= MAX_WORK:
            effects.append(effect)
    return tuple(effects), [
        replace(one, limit=_limit(plots, one, treated[one.name], effects))
        if one.role == TREATMENT and one.name in treated
        else one
        for one in factors
    ]


def _work(effects: Sequence[RandomEffect]) -> int:
    return sum(len(one.of_plot) * len(one.levels) for one in effects)


def _treated(plots: Plots, crops: Sequence[RandomEffect]) -> dict[str, Array]:
    """The main plots of each treatment. In a split plot, one crop's varieties may have them too."""
    factors = list(plots.treatments)
    if factors and crops and len(plots.categories) == 1 and plots.arrangement.sole.all():
        factors.append(Factor(VARIETY, VARIETY, crops[0].levels, crops[0].of_plot))
    return treated_plots(plots, factors) if factors else {}


def _covers(effects: Sequence[RandomEffect], land: Array) -> bool:
    """Whether an effect of the land has just these levels."""
    return any(
        is_constant(land, one.of_plot) and is_constant(one.of_plot, land)
        for one in effects
        if not one.is_sown
    )


def _limit(
    plots: Plots, treatment: Factor, main_plot: Array, effects: Sequence[RandomEffect]
) -> str | None:
    land = same_land(plots, main_plot)
    if numbered(land, treatment.of_plot).max() == numbered(treatment.of_plot).max():
        return "one_main_plot"
    levels = (numbered(one.of_plot, plots.group) for one in effects if not one.is_sown)
    return None if any(is_constant(main_plot, level) for level in levels) else "main_plots"


def _main_plots(plots: Plots, title: str, land: Array, in_season: Array) -> list[RandomEffect]:
    """What is compared between main plots has those for its replicates."""
    land, cell = numbered(land), numbered(in_season, plots.category)
    if land.max() >= MAX_LEVELS or len(land) * (land.max() + cell.max() + 2) > MAX_WORK:
        return []  # The findings then say that the main plots were not allowed for.
    found = {MAIN_PLOT + title: land}
    # With one plot of each crop in a main plot, the second effect is that plot's own error.
    if cell.max() > land.max() and np.median(np.bincount(cell)) > 1:
        found[CROP_IN_MAIN_PLOT + title] = cell
    return [RandomEffect(name, *levels_of((at + 1).astype(str))) for name, at in found.items()]


def without_absorbed(effects: tuple[RandomEffect, ...], Z: Sparse) -> tuple[RandomEffect, ...]:
    """Without those of main plots that have no replicate, which the data would say nothing of."""

    def is_left(effect: RandomEffect) -> bool:
        return bool(Span(side_by_side(Z, effect.design)).rank > Z.shape[1])

    return tuple(one for one in effects if not one.is_main_plot or is_left(one))
