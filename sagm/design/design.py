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
    group_name,
    is_constant,
    numbered,
)
from sagm.design.shares import COUNTS, GIVEN, POSITIONS, Shares, per_stand, row_spacings
from sagm.design.stands import Stands, stands_of
from sagm.design.strata import BLOCK, MAIN_PLOT, PLOT, Stratum, strata_of
from sagm.design.surroundings import surroundings
from sagm.design.systems import Sowing, rates_of, sowing_of
from sagm.numerics.arrays import Array
from sagm.reading.outcome import crop_shares
from sagm.reading.trial import Trial
from sagm.runtime.errors import listing

_FEWEST_ROWS = 3  # Drill rows at one depth, and behind it, from which that depth is told apart.
_STRAY = 0.02  # A smaller share of inner plots are only those whose neighbours were lost.
_FEWEST_IN_A_CELL = 5  # Plots at each value of a covariate, from which results may differ by it.
_SET_BY_MIXING = 3.0  # sds, by which a covariate then differs between sole and mixed plots


@dataclass(frozen=True, eq=False, repr=False)
class Design(Sowing):
    """What was sown where, and what is compared with what. Printing it gives a short table.

    Each array has an entry for each row of the `trial`: one crop in one plot in one season.

    Attributes:
        strata: The sites, blocks, main plots and other groups that share part of their errors.
        left_out: Main plots that the layout shows, and that random="none" turned off.
        partner: In strips the nearest other crop, or `SEVERAL`. Elsewhere it is -1.
        steps: The distance from that crop. It is 0 in a sole crop, and 1 in a shared plot or pot.
    """

    trial: Trial
    stands: Stands
    strata: tuple[Stratum, ...]
    left_out: tuple[Stratum, ...]
    partner: Array
    steps: Array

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

    @cached_property
    def conditions(self) -> tuple[Factor, ...]:
        """The seasons, sites and covariates by which results may differ."""
        trial, found = self.trial, []
        if name := trial.options.season:
            found.append(Factor.of(name, SEASON, trial.covariates[name]))
        for one in (one for one in self.strata if one.role == SITE):
            if one.columns:
                found.append(_group_factor(trial, one.columns, SITE))
            else:
                found.append(Factor.of(one.name, COVARIATE, trial.covariates[one.name]))
        rates = {name: one for name, one in rates_of(trial).items() if name not in self.unequal}
        for name, centred in self.slopes.items() if count_of(self.cell) > len(self.crops) else ():
            labels = rates.get(name, np.where(centred > 0, "high", "low"))
            if len(labels) >= _FEWEST_IN_A_CELL * count_of(self.cell, labels):
                found.append(Factor.of(name, COVARIATE, labels))
        return tuple(one for one in found if len(one.levels) > 1)

    @cached_property
    def _numbers(self) -> pd.DataFrame:
        given = self.trial.covariates.items()
        numbers = {k: v for k, v in given if v.dtype.kind != "U" and k not in self.system_columns}
        return pd.DataFrame(numbers, index=range(len(self.crop)))

    @cached_property
    def unequal(self) -> tuple[str, ...]:
        """The numeric covariates that mixing itself sets, as it may the density."""
        mixed, sole = self._numbers[self.mixed], self._numbers[~self.mixed]
        sd = np.sqrt((mixed.var(ddof=0) + sole.var(ddof=0)) / 2)
        return tuple(sd.index[(mixed.mean() - sole.mean()).abs() > _SET_BY_MIXING * sd])

    @cached_property
    def slopes(self) -> dict[str, Array]:
        """The numeric covariates, centred in each crop, and if `unequal`, in each system too."""
        found = {}
        for name, values in self._numbers.items():
            within = numbered(self.crop, self.sown * (name in self.unequal))
            found[name] = (values - values.groupby(within).transform("mean")).to_numpy()
        return found

    @cached_property
    def nearby(self) -> tuple[Factor, ...]:
        """The steps from hedges, open edges and gaps."""
        return tuple(surroundings(self.trial))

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
    def depth(self) -> Array:
        """`steps`, where the deepest rows that can be told apart stand for all behind them."""
        trial, side = self.trial, numbered(self.crop, self.sown, self.partner)
        depth, steps, places = np.minimum(self.steps, 2), self.steps, (trial.links, trial.position)
        depth[(np.bincount(side, steps > 1) < _STRAY * np.bincount(side))[side] & (steps > 1)] = 1
        if not ground.is_grid(trial.position) or steps.max() < 3:
            return depth
        row = ground.drill_rows(*places, self.crop, self.stands.land)
        # Without sole plots the deepest rows are the reference, which an open edge must not be.
        usable = ~self.mixed.all() | ~ground.outer_rows(*places, self.crop)
        for here in (side == one for one in np.unique(side[steps > 2])):
            for at in range(2, ground.DEEPEST):
                sets = here & (steps == at), here & (steps > at) & usable
                if min(count_of(row[rows]) for rows in sets) < _FEWEST_ROWS:
                    break
                depth[here & (steps > at)] = at + 1
        return depth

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
    sowing, options, count = sowing_of(trial, stands), trial.options, len(trial.categories)
    found = strata_of(trial, stands, sowing)
    strata = tuple(one for one in found if one.is_named or options.random != [])
    left_out = tuple(one for one in found if not one.is_named and options.random == [])
    partner, steps = np.full(len(trial.X), -1), 1 * stands.mixed
    if options.in_strips and count > 1:
        partner, steps = ground.depths(trial.links, trial.category, count, stands.stand)
    applied = tuple(replace(one, limit=_limit(one, found, left_out)) for one in sowing.treatments)
    sown = sowing.systems, sowing.sown, sowing.system, sowing.system_columns, applied
    return Design(*sown, trial, stands, strata, left_out, partner, steps)


def _group_factor(trial: Trial, columns: Sequence[str], role: str) -> Factor:
    return Factor.of(group_name(columns), role, trial.joined([*columns]))


def _limit(treatment: Factor, strata: Sequence[Stratum], left_out: Sequence[Stratum]) -> str | None:
    """A treatment's replicates are the largest units that have one level of it."""

    def units(among: Sequence[Stratum]) -> list[int]:
        whole = (one.of_plot for one in among if one.role == MAIN_PLOT)
        return [count_of(one) for one in whole if is_constant(treatment.of_plot, one)]

    if len(treatment.levels) in units(strata):
        return "one_main_plot"
    return "main_plots" if units(left_out) else None
