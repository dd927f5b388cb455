"""The Analysis: a fit as the report sees it, with each costly result computed once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from sagm.arrays import Array, Draws
from sagm.engine.search.readings import Readings, readings_of
from sagm.model.arrangement import is_grid
from sagm.model.factors import BESIDE
from sagm.model.labels import Labels
from sagm.model.spec import Model
from sagm.results.checks import model_checks, repeats
from sagm.results.checks.relatives import helped_by_relatives
from sagm.results.checks.unevenness import Unevenness
from sagm.results.estimates import differences, soil, tables, varieties
from sagm.results.estimates.comparisons import Comparison
from sagm.results.estimates.levels import Levels
from sagm.results.estimates.mixture import mixture
from sagm.results.estimates.pairs import of_pairs
from sagm.results.estimates.presence import presence
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.surroundings import nearness
from sagm.results.estimates.treatments import Treatments
from sagm.results.estimates.without_doubtful import Without
from sagm.results.forecasts import impacts
from sagm.results.forecasts.gain import has_contact
from sagm.results.forecasts.prediction import contradicted, predict
from sagm.results.forecasts.strips import strips
from sagm.results.record import Record


class Analysis:
    """Tables are returned as copies, so that a caller cannot change the next caller's."""

    def __init__(self, record: Record, readings: Readings | None = None) -> None:
        """`readings` are those of this model, if they were weighed before it was sampled."""
        self.record, self._readings = record, readings
        self.levels = Levels(record)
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
        two = len(self.labels.categories) == 2 and not self.labels.shared
        return two and is_grid(self.labels.position) and bool(has_contact(self.record).any())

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
    def readings(self) -> Readings | None:
        return self._readings or readings_of(self.model, self.labels)

    @property
    def without(self) -> Without | None:
        return self.levels.without

    @cached_property
    def unevenness(self) -> Unevenness:
        return Unevenness(self.record)

    @property
    def comparisons(self) -> list[Comparison]:
        return self.levels.whole

    @property
    def presence(self) -> list[Quantity]:
        return self.levels.rows(presence)

    @property
    def mixture(self) -> list[Quantity]:
        return self.levels.rows(mixture)

    @cached_property
    def nearness(self) -> list[Quantity]:
        has_any = any(one.role == BESIDE for one in self.labels.factors)
        return nearness(self.record, self.without) if has_any else []

    @cached_property
    def treatments(self) -> Treatments | None:
        return Treatments(self.record, self.without) if self.labels.treatments else None

    @cached_property
    def variety_pairs(self) -> list[Quantity]:
        return of_pairs(self.record, self.comparisons)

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
    def variety_crops(self) -> list[varieties.Crop]:
        return varieties.crops(self.record)

    @cached_property
    def helped_by_relatives(self) -> list[int]:
        is_one_crop = len(self.labels.categories) == 1 and self.model.varieties
        return helped_by_relatives(self.record, self.variety_crops[0]) if is_one_crop else []

    def varieties(self, level: float) -> pd.DataFrame:
        return varieties.table(self.record, self.variety_crops, level)

    def by_season(self) -> pd.DataFrame:
        table = self._by_level
        rows = table[table["by"] == self.labels.choices.reading.season].reset_index(drop=True)
        return rows.drop(columns="by").rename(columns={"level": "season"})

    def by_level(self) -> pd.DataFrame:
        """The same for the treatments and the groups."""
        table = self._by_level
        return table[table["by"] != self.labels.choices.reading.season].reset_index(drop=True)

    @cached_property
    def _by_level(self) -> pd.DataFrame:
        return self.levels.table()

    @cached_property
    def repeats(self) -> repeats.Repeats | None:
        return repeats.repeats(self.record)

    def rankings(self) -> pd.DataFrame:
        return differences.rankings(self.record)

    def strips(self, widths: Sequence[int], level: float, gain: str | None = None) -> pd.DataFrame:
        key = repr((widths, level, gain))
        if key not in self._strips:
            self._strips[key] = strips(self.record, self.comparisons, widths, level, gain)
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
        return self._soil_fields.mean(axis=0) * self.labels.plot_scale

    def predictions(self, layout: object, level: float) -> pd.DataFrame:
        """A layout under each view of its interior plots that the trial does not contradict."""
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
