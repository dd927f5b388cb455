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
    design, rows, effects = plots.design, plots.rows, []
    varieties = {design.crops[c]: one.among(rows) for c, one in varieties_of(design).items()}
    reach = reach_in(design, rows) if varieties else {}
    for c, name in enumerate(plots.categories):
        if one := varieties.get(name):
            kinds, links = (OWN, *reach), tuple(reach.values())
            effects.append(RandomEffect(VARIETY, one.levels, one.of_plot, c, kinds, links))
    for name in (one.name for one in design.strata if one.role == GROUPING):
        effects.append(RandomEffect(name, *levels_of(design.trial.labels[name][rows])))
    if _work(effects) > MAX_WORK:
        what = "varieties" if all(one.is_variety for one in effects) else "random levels"
        raise InputError(
            f"There are {len(plots.rows):,} plots of {_work(effects) // len(plots.rows):,} {what}, "
            f"and their product may be at most {MAX_WORK:,}. Fit each site or part of the field on "
            "its own.",
            option="random",
        )
    for unit in main_plots:
        effect = RandomEffect(unit.name, *levels_of((numbered(unit.of_plot[rows]) + 1).astype(str)))
        if len(effect.levels) <= MAX_LEVELS and _work([*effects, effect]) <= MAX_WORK:
            effects.append(effect)
    return tuple(effects)


def _work(effects: Sequence[RandomEffect]) -> int:
    return sum(len(one.of_plot) * len(one.levels) for one in effects)
