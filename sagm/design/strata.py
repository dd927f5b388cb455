"""How the plots are grouped: sites, blocks and main plots. No role comes from a column's name."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sagm.design import patches
from sagm.design.factors import SITE, count_of, is_constant, numbered
from sagm.design.stands import Stands
from sagm.design.systems import Sowing
from sagm.numerics.arrays import Array
from sagm.reading.trial import Trial

BLOCK, MAIN_PLOT, PLOT, GROUPING = "block", "main plot", "plot", "grouping"
CROSS = " \N{MULTIPLICATION SIGN} "
_MOST_SITES = 60
_REPEATED = 1.5  # Plots of each entry in a group, from which its own results can be told.


class Stratum(NamedTuple):
    """A grouping of the rows, which is the same in every season.

    Attributes:
        role: SITE if each group repeats what is compared, and BLOCK if it has that once. MAIN_PLOT
            if a system or a treatment was allotted to whole groups. PLOT for pots and shared plots.
            GROUPING for any other column of random effects, such as families.
        is_named: Whether a column gave it, and not the layout.
        columns: For a group, the columns that name it.
    """

    name: str
    role: str
    of_plot: Array
    is_named: bool = True
    columns: tuple[str, ...] = ()


def strata_of(trial: Trial, stands: Stands, sowing: Sowing) -> list[Stratum]:
    """Groups first, from the largest down. No two are the same partition."""
    options = trial.options
    factors = {one.name: one.of_plot for one in (sowing.system, *sowing.treatments)}
    factors = {name: level for name, level in factors.items() if level.any()}
    columns = [name for name in options.group if name != options.season]
    named = {CROSS.join(columns[: at + 1]): columns[: at + 1] for at in range(len(columns))}
    groups = {name: numbered(*(trial.labels[one] for one in own)) for name, own in named.items()}
    for name, values in trial.covariates.items():
        if values.dtype.kind == "U" and name not in (*options.group, *sowing.system_columns):
            groups[name] = numbered(values)
    smaller = [*_random(trial, stands, factors), *_of_layout(trial, stands, sowing, factors)]
    land = None if options.in_strips else stands.land
    plots = [name for name, level in groups.items() if land is not None and is_same(level, land)]
    whole = [name for name, level in groups.items() if _is_allotted(level, factors)]
    roles = dict.fromkeys(whole, MAIN_PLOT) | dict.fromkeys(plots, PLOT)
    units = [groups[name] for name, role in roles.items() if role == MAIN_PLOT]
    units += [one.of_plot for one in smaller if one.role == MAIN_PLOT]
    larger, found = [], list[Stratum]()
    for name, level in groups.items():
        role = roles.get(name) or _site_or_block(
            trial, level, groups.values(), units, stands, factors
        )
        larger.append(Stratum(name, role, level, True, tuple(named.get(name, ()))))
    for one in [*larger, *smaller]:
        is_new = not any(is_same(one.of_plot, other.of_plot) for other in found)
        if is_new and 1 < count_of(one.of_plot) < len(trial.X):
            found.append(one)
    return found


def is_same(first: Array, second: Array) -> bool:
    """Whether two sets of levels group the rows alike."""
    return count_of(first) == count_of(second) == count_of(first, second)


def _is_allotted(level: Array, factors: Mapping[str, Array]) -> bool:
    """Whether a system or a treatment was allotted to these groups as wholes."""
    return any(is_constant(one, level) for one in factors.values())


def _site_or_block(
    trial: Trial,
    level: Array,
    groups: Iterable[Array],
    main_plots: list[Array],
    stands: Stands,
    factors: Mapping[str, Array],
) -> str:
    """A group that repeats the comparisons on separate land can have results of its own."""

    def repeats(unit: Array, entries: list[Array]) -> bool:
        columns = [one[labelled] for one in (unit, level, *entries)]
        return count_of(*columns) >= _REPEATED * count_of(*columns[1:])

    # Sole plots that lie outside the blocks have no label, and are no group of their own.
    labelled = np.all(
        [level >= 0, *(trial.labels[one] != "" for one in trial.options.group)], axis=0
    )
    entries, varieties = [trial.category, *factors.values()], list[Array]()
    if trial.variety is not None and (trial.options.shared or not stands.mixed.any()):
        varieties = [
            trial.variety,
            *(_of_plot(trial.variety, stands, at) for at in ("first", "last")),
        ]
    if main_plots:
        unit = min(main_plots, key=count_of)
        is_site = repeats(unit, [one for one in factors.values() if is_constant(one, unit)])
    else:
        inner = [one for one in groups if is_constant(level, one)]
        is_site = repeats(stands.place, entries + varieties) or any(
            repeats(one, entries + varieties[:1]) for one in inner
        )
    return SITE if is_site and count_of(level) <= _MOST_SITES else BLOCK


def _random(trial: Trial, stands: Stands, factors: Mapping[str, Array]) -> Iterator[Stratum]:
    """The labels of main plots may start again in each block. Those of families do not."""
    for name in trial.options.random or ():
        labels = trial.labels[name]
        nested = stands.land if name == stands.column else numbered(trial.site, labels)
        if count_of(nested) < count_of(stands.place) and _is_allotted(nested, factors):
            yield Stratum(name, MAIN_PLOT, nested)
        else:
            yield Stratum(name, GROUPING, numbered(labels))


def _of_layout(
    trial: Trial, stands: Stands, sowing: Sowing, factors: Mapping[str, Array]
) -> Iterator[Stratum]:
    """The main plots that no column names, and then the plots."""
    options = trial.options
    allotted = options.in_strips and _is_allotted(stands.stand, factors)
    smallest = stands.land if allotted else stands.place
    factors = dict(factors)
    if sowing.treatments and trial.variety is not None and len(sowing.systems) == 1:
        factors[options.variety_columns[0]] = _of_plot(trial.variety, stands, "first")
    if factors and options.neighbours not in ("none", "group") and trial.position.size:
        groups = [name for name in options.group if name != options.season] or [MAIN_PLOT]
        for names, level in patches.main_plots(trial, stands, factors, smallest).items():
            if count_of(level) < count_of(stands.place):
                yield Stratum(CROSS.join([*groups, *names]), MAIN_PLOT, level, False)
    if allotted:
        yield Stratum(MAIN_PLOT, MAIN_PLOT, stands.land, False)
    yield Stratum(PLOT, PLOT, stands.place)


def _of_plot(variety: Array, stands: Stands, crop: str) -> Array:
    """The variety of each plot's "first" or "last" crop."""
    return np.asarray(pd.Series(variety).groupby(stands.plot).transform(crop))
