"""All that a fit can say level by level: of a treatment, a season, a site or a covariate."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from sagm.errors import InputError, unknown_name
from sagm.model.factors import BESIDE, BLOCK, COVARIATE, SEASON, Factor, combined
from sagm.model.terms import contact
from sagm.results.estimates import effects_by_level, varieties
from sagm.results.estimates.comparisons import Comparison, comparisons
from sagm.results.estimates.deviations import Deviations
from sagm.results.estimates.mixture import RATIO, mixture
from sagm.results.estimates.presence import presence
from sagm.results.estimates.quantities import FIGURES, Quantity
from sagm.results.estimates.splits import EFFECT, MIXTURE, PRESENCE, Split
from sagm.results.estimates.tables import CLEAR
from sagm.results.estimates.treatments import level_means
from sagm.results.estimates.without_doubtful import Without, without
from sagm.results.forecasts.layouts import grown
from sagm.results.record import Record

POOLED, NEW = "all", "a new one"
_MOST_BLOCKS, _MOST_LEVELS = 12, 30  # Factors with more are worked out only when asked for.
_MOST_EFFECTS = 6  # in the table
Make = Callable[[Record, list[Comparison]], list[Quantity]]


class Levels:
    def __init__(self, record: Record) -> None:
        self.record = record
        self._comparisons: dict[str, dict[str, list[Comparison]]] = {}
        self._rows: dict[tuple[Make, str | None], list[Quantity]] = {}
        self._effects: dict[str, list[Split]] = {}
        self._varieties: dict[str, dict[str, list[varieties.Crop]]] = {}

    @cached_property
    def whole(self) -> list[Comparison]:
        """The comparisons of the whole trial."""
        return comparisons(self.record)

    @cached_property
    def without(self) -> Without | None:
        return without(self.record)

    @cached_property
    def factors(self) -> list[Factor]:
        """With the combinations of the treatments, if there are several."""
        found = [one for one in self.record.labels.factors if one.role != BESIDE]
        if len(treatments := self.record.labels.treatments) > 1:
            found.insert(len(treatments), combined(treatments))
        return found

    @cached_property
    def tested(self) -> list[Factor]:
        """Those whose levels are compared unasked."""
        return [
            one
            for one in self.factors
            if len(one.levels) <= (_MOST_BLOCKS if one.role in (BLOCK, COVARIATE) else _MOST_LEVELS)
        ]

    @cached_property
    def tested_columns(self) -> list[Factor]:
        """With the covariates that are numbers."""
        numbers = effects_by_level.numbers_as_factors(self.record)
        return [*self.tested, *numbers]

    def named(self, by: str, also: tuple[str, ...] = ()) -> Factor:
        for factor in (one for one in self.factors if one.name == by):
            return factor
        if valid := [*(one.name for one in self.factors), *also]:
            raise unknown_name("This fit cannot give that by", by, valid)
        raise InputError(
            f"This fit has no treatment, season or group to give that by, so by={by!r} means "
            "nothing. Name the column with treatment= when fitting, or leave out by=."
        )

    def comparisons(self, factor: Factor) -> dict[str, list[Comparison]]:
        """By level. A crop whose gain at a level has no term of its own is left out there."""
        if factor.name not in self._comparisons:
            found = self._comparisons[factor.name] = {}
            for at, name in enumerate(factor.levels):
                shown = {one.target for one in self.whole if self._has_term(one, factor, at)}
                own = comparisons(self.record, factor.with_controls(at)) if shown else []
                found[name] = [one for one in own if one.target in shown]
        return self._comparisons[factor.name]

    def _has_term(self, one: Comparison, factor: Factor, level: int) -> bool:
        model, labels = self.record.model, self.record.labels
        meets = contact(model.lags) if one.source != one.target else ~labels.arranged.sole
        column = (labels.category == one.target) * (factor.of_plot == level) * 1.0
        column *= meets if one.reference else 1
        return bool(column.any() and np.abs(model.span.net(column)).max() < 1e-6)

    def rows(self, make: Make, factor: Factor | None = None) -> list[Quantity]:
        """What `make` gives for the whole trial, or for each level in turn."""
        if (key := (make, factor.name if factor else None)) not in self._rows:
            self._rows[key] = (
                self._made(make, self.whole)
                if not factor
                else [
                    replace(one, level=name, tests=len(factor.levels))
                    for name, found in self.comparisons(factor).items()
                    for one in self._made(make, found)
                ]
            )
        return self._rows[key]

    def _made(self, make: Make, found: list[Comparison]) -> list[Quantity]:
        if any(one.reference for one in found) and self.without:
            return self.without.beside(partial(make, self.record), found)
        return make(self.record, found)

    @cached_property
    def _deviations(self) -> Deviations:
        return Deviations(self.record)

    def has_effects(self, factor: Factor) -> bool:
        count = len(effects_by_level.free_effects(self.record)) * len(factor.levels)
        return 0 < count <= effects_by_level.MOST_DEVIATIONS and "parts" not in self.record.inner

    def effects(self, factor: Factor) -> list[Split]:
        if factor.name not in self._effects and self.has_effects(factor):
            found = effects_by_level.effect_splits(self.record, self._deviations, factor)
            self._effects[factor.name] = found
        return self._effects.get(factor.name, [])

    def varieties(self, factor: Factor) -> dict[str, list[varieties.Crop]]:
        if factor.name not in self._varieties:
            self._varieties[factor.name] = varieties.by_level(self.record, factor)
        return self._varieties[factor.name]

    @cached_property
    def of_varieties(self) -> list[Split]:
        return [
            split
            for factor in self.tested
            for split in varieties.splits(self.record, factor, self.varieties(factor))
        ]

    @cached_property
    def of_mixing(self) -> list[Split]:
        """The ratio, and each gain at the border, by each factor that has terms for it."""
        return _as_one_claim([one for factor in self.tested for one in self._of_mixing(factor)])

    def _of_mixing(self, factor: Factor) -> Iterator[Split]:
        labels = self.record.labels
        for kind, make in ((MIXTURE, mixture), (PRESENCE, presence)):
            for pooled in self.rows(make):
                if pooled.keys.get("measure", RATIO) != RATIO or pooled.keys.get("depth", 1) > 1:
                    continue
                keys = {k: v for k, v in pooled.keys.items() if k not in ("percent", "reference")}
                alike = [one for one in self.rows(make, factor) if keys.items() <= one.keys.items()]
                name = RATIO + f" of {keys.get('pair')}" * (len(labels.categories) > 2)
                if kind == PRESENCE:
                    ends = keys["from_category"], keys["to_category"]
                    name = effects_by_level.gain_name(labels, *ends, keys["trait"])
                if len(alike) > 1:
                    yield Split(factor, kind, name, {str(one.level): one for one in alike}, pooled)

    @cached_property
    def of_covariates(self) -> list[Split]:
        """The gains at the border by each covariate that has no terms for them."""
        done = {one.factor.name for one in self.of_mixing}
        return _as_one_claim(
            [
                split
                for factor in self.tested_columns
                if factor.role == COVARIATE and factor.name not in done
                for one in self.whole
                if one.reference
                for split in effects_by_level.gain_splits(
                    self.record, self._deviations, factor, one
                )
            ]
        )

    @cached_property
    def of_effects(self) -> list[Split]:
        """Each free effect once, by each factor but the blocks."""
        index, found = self.record.model.lag_index, {}
        for factor in (one for one in self.tested_columns if one.role != BLOCK):
            for split in self.effects(factor)[::-1]:
                found[factor.name, index[split.entry]] = split
        return _as_one_claim(list(found.values()))

    def table(self) -> pd.DataFrame:
        """The main estimates: pooled, at each level, and for a new season or site."""
        rows = [
            {"by": factor.name, "estimate": split.name, "level": name} | one.figures(CLEAR)
            for factor in self.tested
            for split in self._main_estimates(factor)
            for name, one in [(POOLED, split.pooled), *split.levels.items(), (NEW, split.new)]
            if one
        ]
        return pd.DataFrame(rows, columns=["by", "estimate", "level", *FIGURES])

    def _main_estimates(self, factor: Factor) -> Iterator[Split]:
        record, labels = self.record, self.record.labels
        yield from (one for one in self.of_mixing if one.factor is factor)
        effects = [one for one in self.of_effects if one.factor is factor]
        yield from sorted(effects, key=_prominence, reverse=True)[:_MOST_EFFECTS]
        if record.model.varieties and factor.role == SEASON:
            means = level_means(record, factor, grown(record), factor.of_plot >= 0)
            yield from (
                means[c * record.model.p + labels.outcome(c)] for c in record.model.varieties
            )
        yield from varieties.spreads(record, factor, self.varieties(factor))


def _prominence(split: Split) -> float:
    assert split.kind == EFFECT and split.pooled
    return max(abs(split.pooled.draws.mean()) / (split.pooled.draws.std() + 1e-300), split.score)


def _as_one_claim(splits: list[Split]) -> list[Split]:
    return [replace(one, tests=len(splits)) for one in splits]
