"""The Design: every inference about a trial's layout, made once. Both models read it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sagm.design import ground
from sagm.design.factors import (
    COVARIATE,
    SEASON,
    SITE,
    Factor,
    count_of,
    firsts,
    group_name,
    is_constant,
    numbered,
)
from sagm.design.shares import COUNTS, GIVEN, POSITIONS, Shares, per_stand, row_spacings
from sagm.design.stands import Stands, stands_of
from sagm.design.strata import BLOCK, MAIN_PLOT, PLOT, Stratum, strata_of
from sagm.design.surroundings import surroundings
from sagm.design.systems import MOST_RATES, System, sowing_of
from sagm.numerics.arrays import Array
from sagm.reading.outcome import crop_shares
from sagm.reading.text import clean
from sagm.reading.trial import Trial
from sagm.runtime.errors import listing

_FEWEST_ROWS = 3  # Drill rows at one depth, and behind it, from which that depth is told apart.
_STRAY = 0.02  # A smaller share of inner plots are only those whose neighbours were lost.
_FEWEST_IN_A_CELL = 5  # Plots at each value of a covariate, from which results may differ by it.
_SET_BY_MIXING = 3.0  # sds, by which a covariate then differs between sole and mixed plots


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """What was sown where, and what is compared with what. Printing it gives a short table.

    Each array has an entry for each row of the `trial`: one crop in one plot in one season.

    Attributes:
        systems, sown: What was sown, and each row's index into those.
        system: The systems' labels, as a factor. `system_columns` gave them, if any did.
        treatments: The factors that were applied across the systems.
        conditions: The seasons, sites and covariates by which results may differ.
        strata: The sites, blocks, main plots and other groups that share part of their errors.
        left_out: Main plots that the layout shows, and that random="none" turned off.
        slopes: The covariates that are numbers, centred. Those in `unequal` are set by mixing, and
            are centred within each system.
        partner: In strips the nearest other crop, or `SEVERAL`. Elsewhere it is -1.
        steps: The distance from that crop. It is 0 in a sole crop, and 1 in a shared plot or pot.
        depth: The same, where the deepest rows that can be told apart stand for all behind them.
        nearby: The steps from hedges, open edges and gaps.
    """

    trial: Trial
    stands: Stands
    systems: tuple[System, ...]
    sown: Array
    system: Factor
    system_columns: tuple[str, ...]
    treatments: tuple[Factor, ...]
    conditions: tuple[Factor, ...]
    strata: tuple[Stratum, ...]
    left_out: tuple[Stratum, ...]
    slopes: dict[str, Array]
    unequal: tuple[str, ...]
    partner: Array
    steps: Array
    depth: Array
    nearby: tuple[Factor, ...]

    @property
    def crops(self) -> tuple[str, ...]:
        return self.trial.categories

    @property
    def crop(self) -> Array:
        return self.trial.category

    @property
    def mixed(self) -> Array:
        return self.stands.mixed

    @property
    def in_strips(self) -> bool:
        """Whether each crop has its own part of the land. In pots and shared plots it has not."""
        return self.trial.options.in_strips

    @property
    def season(self) -> Factor | None:
        return next((one for one in self.conditions if one.role == SEASON), None)

    @property
    def factors(self) -> list[Factor]:
        """All by which a figure can be given: a named system, treatments, conditions and blocks."""
        blocks = (one.columns for one in self.strata if one.role == BLOCK and one.columns)
        return [
            *[self.system] * bool(self.system_columns),
            *self.treatments,
            *self.conditions,
            *(_group_factor(self.trial, columns, BLOCK) for columns in blocks),
        ]

    @property
    def groups(self) -> Factor:
        """The smallest sites or blocks that the group columns name, in each season."""
        nested = (one.columns for one in self.strata if one.role in (SITE, BLOCK))
        season = filter(None, [self.trial.options.season])
        return _group_factor(self.trial, [*max(nested, key=len, default=()), *season], BLOCK)

    @property
    def mixtures(self) -> list[tuple[int, ...]]:
        """The sets of crops that were grown together."""
        return sorted({one.crops for one in self.systems if one.mixed}, key=lambda c: (len(c), c))

    def mixture_of(self, crops: tuple[int, ...]) -> Array:
        """The rows of all the systems that mix just these crops."""
        return np.array([one.mixed and one.crops == crops for one in self.systems])[self.sown]

    @cached_property
    def cell(self) -> Array:
        """A number for each crop, system, row from the border and combination of treatments."""
        levels = (one.of_plot for one in self.treatments)
        return numbered(self.crop, self.sown, *levels, self.partner, self.depth)

    @cached_property
    def inner(self) -> Array:
        """The deepest rows behind a border."""
        behind = pd.Series(self.depth).groupby(numbered(self.crop, self.sown, self.partner))
        return np.asarray((self.depth > 1) & (self.depth == behind.transform("max").to_numpy()))

    @cached_property
    def drill_row(self) -> Array | None:
        """For strips on a grid: each line of one crop in its stand."""
        trial = self.trial
        if not self.in_strips or len(self.crops) == 1 or not ground.is_grid(trial.position):
            return None
        return ground.drill_rows(trial.links, trial.position, self.crop, self.stands.stand)

    @cached_property
    def _spacings(self) -> Array | None:
        return row_spacings(self.trial, self.stands.stand) if len(self.crops) > 1 else None

    def shares(self, crops: Sequence[int], mixed: Array) -> Shares:
        """Of the crops in these mixed rows."""
        given, stand = self.trial.options.share, self.stands.stand
        own = [mixed & (self.crop == c) for c in crops]
        amounts, source = np.sum(own, axis=1, dtype=float), COUNTS
        if given:
            by_name = crop_shares(given, self.crops, self.in_strips)
            amounts, source = np.array([by_name[self.crops[c]] for c in crops]), GIVEN
        elif self._spacings is not None:
            amounts, source = amounts * self._spacings[list(crops)], POSITIONS
        land = amounts / amounts.sum()
        if self.in_strips or len(self.crops) == 1:
            return Shares(land, land, land, np.ones(len(crops)), source)
        unit = np.array([per_stand(stand, ~self.mixed & (self.crop == c)) for c in crops])
        plots = np.array([per_stand(stand, rows) for rows in own]) / unit
        return Shares(land, plots, amounts if given else land, unit, source)

    def __repr__(self) -> str:
        plots, rows = self.stands.plot, [("term", "role", "levels")]
        for at, one in enumerate(self.systems if len(self.systems) > 1 else ()):
            crops = " + ".join(self.crops[c] for c in one.crops)
            rows.append(
                (one.label, "system", f"{crops}, in {count_of(plots[self.sown == at])} plots")
            )
        applied = (*self.treatments, *self.conditions)
        rows += [(one.name, one.role, listing(one.levels, 8)) for one in applied]
        rows += [(name, COVARIATE, "a slope for each crop") for name in self.slopes]
        rows += [
            (one.name, one.role, f"{count_of(one.of_plot):,}")
            for one in self.strata
            if one.role not in (SITE, PLOT)
        ]
        widths = [max(len(row[at]) for row in rows) for at in (0, 1)]
        table = [f"  {a:<{widths[0]}}  {b:<{widths[1]}}  {c}" for a, b, c in rows]
        return "\n".join(
            [f"Design of {count_of(self.stands.place):,} plots", *table * (len(rows) > 1)]
        )


def design_of(trial: Trial) -> Design:
    stands = stands_of(trial)
    sowing, options = sowing_of(trial, stands), trial.options
    strata = strata_of(trial, stands, sowing)
    left_out = [one for one in strata if not one.is_named and options.random == []]
    strata = [one for one in strata if one.is_named or options.random != []]
    treatments = [replace(one, limit=_limit(one, strata, left_out)) for one in sowing.treatments]
    partner, steps = np.full(len(trial.X), -1), 1 * stands.mixed
    if options.in_strips and len(trial.categories) > 1:
        count = len(trial.categories)
        partner, steps = ground.depths(trial.links, trial.category, count, stands.stand)
    numbers = {
        name: values
        for name, values in trial.covariates.items()
        if values.dtype.kind != "U" and name not in sowing.columns
    }
    unequal = tuple(
        name for name, values in numbers.items() if _is_set_by_mixing(values, stands.mixed)
    )
    slopes = {
        name: _centred(values, numbered(trial.category, sowing.of_plot * (name in unequal)))
        for name, values in numbers.items()
    }
    design = Design(
        trial=trial,
        stands=stands,
        systems=sowing.systems,
        sown=sowing.of_plot,
        system=sowing.factor,
        system_columns=sowing.columns,
        treatments=tuple(treatments),
        conditions=(),
        strata=tuple(strata),
        left_out=tuple(left_out),
        slopes=slopes,
        unequal=unequal,
        partner=partner,
        steps=steps,
        depth=_depth(trial, stands, numbered(trial.category, sowing.of_plot, partner), steps),
        nearby=tuple(surroundings(trial)),
    )
    return replace(design, conditions=_conditions(design))


def _group_factor(trial: Trial, columns: Sequence[str], role: str) -> Factor:
    return Factor.of(group_name(columns), role, trial.joined([*columns]))


def _limit(treatment: Factor, strata: list[Stratum], left_out: list[Stratum]) -> str | None:
    """A treatment's replicates are the largest units that have one level of it."""

    def units(among: list[Stratum]) -> list[int]:
        whole = (one for one in among if one.role == MAIN_PLOT)
        return [
            count_of(one.of_plot) for one in whole if is_constant(treatment.of_plot, one.of_plot)
        ]

    if len(treatment.levels) in units([*strata, *left_out]):
        return "one_main_plot"
    return "main_plots" if units(left_out) else None


def _is_set_by_mixing(values: Array, mixed: Array) -> bool:
    if mixed.all() or not mixed.any():
        return False
    sides = values[mixed], values[~mixed]
    gap = abs(np.nanmean(sides[0]) - np.nanmean(sides[1]))
    return bool(gap > _SET_BY_MIXING * np.sqrt(np.mean([np.nanvar(side) for side in sides])))


def _centred(values: Array, within: Array) -> Array:
    return np.asarray(values - pd.Series(values).groupby(within).transform("mean").to_numpy())


def _depth(trial: Trial, stands: Stands, side: Array, steps: Array) -> Array:
    """`side` numbers each crop's rows beside one partner in one system."""
    depth, places = np.minimum(steps, 2), (trial.links, trial.position, trial.category)
    depth[(np.bincount(side, steps > 1) < _STRAY * np.bincount(side))[side] & (steps > 1)] = 1
    if not ground.is_grid(trial.position) or steps.max() < 3:
        return depth
    row = ground.drill_rows(*places, stands.land)
    # Without sole plots the deepest rows are the reference, which an open edge must not be.
    usable = ~stands.mixed.all() | ~ground.outer_rows(*places)
    for here in (side == one for one in np.unique(side[steps > 2])):
        for at in range(2, ground.DEEPEST):
            sets = here & (steps == at), here & (steps > at) & usable
            if min(count_of(row[rows]) for rows in sets) < _FEWEST_ROWS:
                break
            depth[here & (steps > at)] = at + 1
    return depth


def _conditions(design: Design) -> tuple[Factor, ...]:
    trial, found = design.trial, []
    if name := trial.options.season:
        found.append(Factor.of(name, SEASON, trial.covariates[name]))
    for one in (one for one in design.strata if one.role == SITE):
        if one.columns:
            found.append(_group_factor(trial, one.columns, SITE))
        else:
            found.append(Factor.of(one.name, COVARIATE, trial.covariates[one.name]))
    compares = count_of(design.cell) > len(design.crops)
    for name, centred in design.slopes.items() if compares else ():
        values, labels = trial.covariates[name], np.where(centred > 0, "high", "low")
        if name not in design.unequal and len(np.unique(values)) <= MOST_RATES:
            level = numbered(values)
            labels = np.array([clean(value) for value in values[firsts(level)].tolist()])[level]
        if len(values) >= _FEWEST_IN_A_CELL * count_of(design.cell, labels):
            found.append(Factor.of(name, COVARIATE, labels))
    return tuple(one for one in found if len(one.levels) > 1)
