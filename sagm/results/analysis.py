"""The Analysis: a fit as the report sees it, with each costly result computed once."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from sagm.arrays import Array, Draws
from sagm.model.labels import Labels
from sagm.model.spec import Model
from sagm.results.checks import model_checks
from sagm.results.estimates import differences, soil, tables
from sagm.results.forecasts import impacts
from sagm.results.record import Record


class Analysis:
    """Tables are returned as copies, so that a caller cannot change the next caller's."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._strips: dict[str, pd.DataFrame] = {}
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
    def has_strips(self) -> bool:
        """Whether the trial can say how strips of another width would do."""
        from sagm.results.forecasts.layouts import on_grid
        from sagm.results.forecasts.prediction import has_contact

        two = len(self.labels.categories) == 2
        return two and on_grid(self.labels) and bool(has_contact(self.record).any())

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

    def asymmetry(self, level: float) -> pd.DataFrame:
        return tables.asymmetry(self.record, self.identification, level)

    def contrasts(self, level: float) -> pd.DataFrame:
        return differences.contrasts(self.record, self.identification, level)

    def side_differences(self) -> pd.DataFrame:
        return differences.side_differences(self.record, self.identification)

    @property
    def is_pooled(self) -> bool:
        return "parts" in self.record.inner

    def rankings(self) -> pd.DataFrame:
        return differences.rankings(self.record)

    def strips(self, widths: Sequence[int], level: float) -> pd.DataFrame:
        from sagm.results.forecasts.strips import strips

        key = repr((widths, level))
        if key not in self._strips:
            self._strips[key] = strips(self.record, widths, level)
        return self._strips[key].copy()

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
    def soil_map(self) -> Array:
        """Each plot's mean soil, in the user's units."""
        return self._soil_fields.mean(axis=0) * self.labels.units.scale[self.labels.category]

    def predictions(self, layout: object, level: float) -> pd.DataFrame:
        """A layout under each view of its interior plots that the trial does not contradict."""
        from sagm.results.forecasts.prediction import contradicted, predict

        table = predict(self.record, layout, level, "average")
        no_zero = self.labels.units.logged.any() or self.labels.by_link
        if no_zero or "average" not in set(table["interior"]):
            return table
        absent = predict(self.record, layout, level, "absent")
        shown = (absent["interior"] == "absent") & ~contradicted(self.record, absent)
        return pd.concat([table, absent[shown]], ignore_index=True)

    @cached_property
    def _soil_fields(self) -> Array:
        return soil.soil_fields(self.record, model_checks.draw_count(self.record, 400))

    @cached_property
    def _moran(self) -> pd.DataFrame:
        return model_checks.moran(self.record)

    @cached_property
    def _replicates(self) -> model_checks.Replicates:
        return model_checks.replicates(self.record)
