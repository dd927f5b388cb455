"""The Analysis: the graph as the report sees it, with each costly result computed once."""

from functools import cached_property

import numpy as np
import pandas as pd

from sagm.design.factors import COVARIATE, SEASON, SITE, TREATMENT, Factor
from sagm.graph.checks import model_checks, repeats
from sagm.graph.engine.search.orders import OrderComparison, compare_orders
from sagm.graph.estimates import differences, effects_by_level, impacts, soil, tables
from sagm.graph.estimates.deviations import Deviations
from sagm.graph.estimates.effects_by_level import EffectSplit
from sagm.graph.estimates.seasons import lasting_shares
from sagm.graph.estimates.without_doubtful import Without, without
from sagm.graph.model.labels import Labels
from sagm.graph.model.spec import Model
from sagm.graph.record import Record
from sagm.numerics.arrays import Array, Draws

_MOST_LEVELS = 30  # Factors with more are worked out only when asked for.


class Analysis:
    """Tables are returned as copies, so that a caller cannot change the next caller's."""

    def __init__(self, record: Record, readings: OrderComparison | None = None) -> None:
        """`readings` are those of this model, if they were weighed before it was sampled."""
        self.record, self._readings = record, readings
        self._by_level: dict[str, list[EffectSplit]] = {}
        self._impacts: dict[tuple[float, int | None], pd.DataFrame] = {}

    @property
    def model(self) -> Model:
        return self.record.model

    @property
    def labels(self) -> Labels:
        return self.record.labels

    @property
    def draws(self) -> Draws:
        """In the user's units."""
        return self.record.draws

    @property
    def standard(self) -> Draws:
        """The draws in the model's units."""
        return self.record.standard

    @property
    def stats(self) -> Draws:
        return self.record.stats

    @property
    def observed(self) -> Array:
        return self.record.observed

    @property
    def directions(self) -> list[tuple[str, str]]:
        return self.record.directions

    @property
    def has_impacts(self) -> bool:
        return impacts.has_impacts(self.record)

    @property
    def must_fade(self) -> bool:
        """Whether the support or the restriction leaves spillovers no choice but to fade."""
        model = self.model
        acyclic = not model.has_self_effects and model.table.is_ordered(model.lags)
        return bool(acyclic or model.prior.support == "stable")

    def effect_name(self, k: int, i: int, j: int) -> str:
        return self.record.effect_name(k, i, j)

    @cached_property
    def identification(self) -> tables.Identification:
        return tables.identification(self.record)

    def effects(self, level: float) -> pd.DataFrame:
        return tables.effects(self.record, self.identification, level)

    @cached_property
    def readings(self) -> OrderComparison | None:
        return self._readings or compare_orders(self.model, self.labels)

    @cached_property
    def without(self) -> Without | None:
        return without(self.record)

    @cached_property
    def _deviations(self) -> Deviations:
        return Deviations(self.record)

    def effects_by(self, factor: Factor) -> list[EffectSplit]:
        """Empty if there are no free effects, or too many."""
        count = len(effects_by_level.free_effects(self.record)) * len(factor.levels)
        is_possible = 0 < count <= effects_by_level.MOST_DEVIATIONS and not self.is_pooled
        if factor.name not in self._by_level and is_possible:
            found = effects_by_level.effect_splits(self.record, self._deviations, factor)
            self._by_level[factor.name] = found
        return self._by_level.get(factor.name, [])

    @property
    def tested(self) -> list[Factor]:
        """The factors whose levels are compared unasked."""
        roles = TREATMENT, SEASON, SITE, COVARIATE
        return [
            one
            for one in self.labels.factors
            if one.role in roles and len(one.levels) <= _MOST_LEVELS
        ]

    @cached_property
    def splits(self) -> list[EffectSplit]:
        """Each free effect once, by each of those."""
        index = self.model.lag_index
        found = {
            (one.name, index[split.entry]): split
            for one in self.tested
            for split in self.effects_by(one)[::-1]
        }
        return list(found.values())

    @cached_property
    def correlations(self) -> Array:
        """(category, p, p): how its traits go together, net of the means and the soil."""
        model, category = self.model, self.labels.category
        X = self.record.completed(self.record.some(1)[0])
        if model.has_soil:
            X = X - self._soil_fields.mean(axis=0)
        X = model.span.net(X)
        if self.without:
            X[self.without.cleaned.doubtful] = 0
        with np.errstate(invalid="ignore", divide="ignore"):
            found = [np.corrcoef(X[category == c].T) for c in range(category.max() + 1)]
        return np.nan_to_num(np.reshape(found, (-1, model.p, model.p)))

    def asymmetry(self, level: float) -> pd.DataFrame:
        return tables.asymmetry(self.record, self.identification, level)

    def contrasts(self, level: float) -> pd.DataFrame:
        return differences.contrasts(self.record, self.identification, level)

    def side_differences(self) -> pd.DataFrame:
        return differences.side_differences(self.record, self.identification)

    @property
    def is_pooled(self) -> bool:
        return "parts" in self.record.inner

    @property
    def is_ranked(self) -> bool:
        return self.is_pooled or len(self.labels.categories) > 2

    @cached_property
    def repeats(self) -> repeats.Repeats | None:
        return repeats.repeats(self.record)

    def rankings(self) -> pd.DataFrame:
        return differences.rankings(self.record)

    def impacts(self, level: float = 0.9, orders: int | None = None) -> pd.DataFrame:
        if (level, orders) not in self._impacts:
            self._impacts[level, orders] = impacts.impacts(self.record, level, orders)
        return self._impacts[level, orders].copy()

    def moran(self) -> pd.DataFrame:
        return self._moran.copy()

    def predictive_checks(self, level: float = 0.9) -> pd.DataFrame:
        return model_checks.predictive_checks(self.record, self._replicates, level)

    def soil(self, level: float = 0.9) -> pd.DataFrame:
        return soil.soil_table(self.record, self._soil_fields, level)

    @cached_property
    def soil_shares(self) -> Array:
        return soil.soil_shares(self.record, self._soil_fields)

    @property
    def shares(self) -> dict[str, Array]:
        """Of each trait's variation: what lasts between seasons, and what the soil explains."""
        found = {"lasting": lasting_shares(self.record).mean(axis=0)} if self.labels.seasons else {}
        return found | ({"soil": self.soil_shares} if self.model.has_soil else {})

    @property
    def soil_map(self) -> Array:
        """Each plot's mean soil, in the user's units."""
        return self._soil_fields.mean(axis=0) * self.labels.plot_scale

    @cached_property
    def _soil_fields(self) -> Array:
        return soil.soil_fields(self.record, model_checks.draw_count(self.record, 400))

    @cached_property
    def _moran(self) -> pd.DataFrame:
        return model_checks.moran(self.record)

    @cached_property
    def _replicates(self) -> model_checks.Replicates:
        return model_checks.replicates(self.record)
