"""The graph's random effects: varieties, and groups that are too small for means of their own."""

from collections.abc import Sequence

from sagm.design.factors import levels_of, numbered
from sagm.design.strata import GROUPING, Stratum
from sagm.design.varieties import VARIETY, reach_in, varieties_of
from sagm.graph.model.building.plots import Plots
from sagm.graph.model.components import OWN, RandomEffect
from sagm.reading.limits import MAX_LEVELS
from sagm.runtime.errors import InputError

MAX_WORK = 20_000_000  # plots times levels


def random_effects(plots: Plots, main_plots: Sequence[Stratum]) -> tuple[RandomEffect, ...]:
    design, effects = plots.design, []
    crops = {design.crops[c]: one for c, one in varieties_of(design).items()}
    reach = reach_in(design, plots.rows) if crops else {}
    for c, name in enumerate(plots.categories):
        if name in crops:
            levels, of_plot = levels_of(crops[name].labels[plots.rows])
            effects.append(
                RandomEffect(VARIETY, levels, of_plot, c, (OWN, *reach), (*reach.values(),))
            )
    for one in (one for one in design.strata if one.role == GROUPING):
        effects.append(
            RandomEffect(one.name, *levels_of(design.trial.labels[one.name][plots.rows]))
        )
    if _work(effects) > MAX_WORK:
        what = "varieties" if all(one.is_variety for one in effects) else "random levels"
        raise InputError(
            f"There are {len(plots.rows):,} plots of {_work(effects) // len(plots.rows):,} {what}, "
            f"and their product may be at most {MAX_WORK:,}. Fit each site or part of the field on "
            "its own.",
            option="random",
        )
    for one in main_plots:
        effect = RandomEffect(
            one.name, *levels_of((numbered(one.of_plot[plots.rows]) + 1).astype(str))
        )
        effects += [effect] * (
            len(effect.levels) <= MAX_LEVELS and _work([*effects, effect]) <= MAX_WORK
        )
    return tuple(effects)


def _work(effects: Sequence[RandomEffect]) -> int:
    return sum(len(one.of_plot) * len(one.levels) for one in effects)
