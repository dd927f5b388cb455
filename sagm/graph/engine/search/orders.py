"""Other explanations of the same data: another order of the traits, or self-effects.

With every effect free, all orders fit about alike. So under each order, effects are dropped by
backward elimination, and the models that are left are compared by their penalised log posterior.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sagm.graph.engine.search.modes import BLURS, Climber, Mode
from sagm.graph.engine.search.random_effects import fits_as_fixed, without_random
from sagm.graph.engine.search.soil import SoilProfile, soil_surface
from sagm.graph.model.doubtful import without_doubtful
from sagm.graph.model.feedback.determinant import by_spectrum
from sagm.graph.model.labels import Labels
from sagm.graph.model.likelihood import Profile
from sagm.graph.model.missing import imputed, mean_filled
from sagm.graph.model.restrictions import FREE, EffectTable, tied_table
from sagm.graph.model.spec import Model, Prior
from sagm.graph.model.terms import LagTerm, total_weights
from sagm.numerics.arrays import Array
from sagm.runtime import progress

PENALTY = 4.0  # log units, for each effect that a model keeps
MARGIN = 1.0  # log units, by which another order must lead

Order = tuple[int, ...]  # The traits, causes first.


class OtherOrder(NamedTuple):
    """The best other order, and the log units by which it leads. They are negative if it trails."""

    order: Order
    lead: float


@dataclass(frozen=True)
class _OrderFit:
    """The peak under one order, with self-effects. `optional` are the lag terms' parameters."""

    value: float
    optional: Array
    effects: Array
    covariance: Array

    def selected(self, needed: int = -1) -> tuple[float, set[int]]:
        """The score and the parameters that backward elimination leaves. It never drops `needed`.

        Each step is exact for the normal approximation.
        """
        value, effects, covariance = self.value, self.effects.copy(), self.covariance.copy()
        kept = np.ones(len(effects), dtype=bool)
        while len(open_ := np.flatnonzero(kept & (self.optional != needed))):
            losses = effects[open_] ** 2 / covariance[open_, open_] / 2
            if losses.min() > PENALTY:
                break
            at = open_[np.argmin(losses)]
            slopes = covariance[at] / covariance[at, at]
            effects -= slopes * effects[at]
            covariance -= np.outer(slopes, covariance[at])
            value, kept[at] = value - losses.min(), False
        return value - PENALTY * kept.sum(), set(self.optional[kept].tolist())

    @cached_property
    def best(self) -> tuple[float, set[int]]:
        return self.selected()


class OrderComparison:
    """For a model whose traits have the order `given`. Each order is climbed once, when needed.

    Doubtful plots are left out, and missing cells are guessed from their own plot alone.
    """

    def __init__(self, model: Model, category: Array, given: Order) -> None:
        self.given, self._category = given, category
        self._terms, lags = _merged(model)
        self._labels = _labels(model, len(lags))
        self._third_crops = len(lags) + np.flatnonzero(
            [len(term.sources) for term in model.outside]
        )
        model = replace(
            without_doubtful(model, category).model,
            lags=lags,
            table=self._table(given, False),
            prior=Prior(theta_rate=0.5, support="stable"),
            group=np.zeros(model.n, dtype=int),
        )
        determinant, nothing = by_spectrum(model), model.table.mean
        self._X = mean_filled(model)
        self._profile = Profile(model, determinant, self._X)
        if len(model.missing[0]):
            thetas = self._profile.precisions(nothing)
            self._X = imputed(model, self._X, model.table.expand(nothing), thetas)[0]
            self._profile = Profile(model, determinant, self._X)
        self._soil: tuple[SoilProfile, Array] | None = None
        if model.soil:
            surface, point = soil_surface(self._profile, self._X, nothing)
            self._soil = surface, surface.climb(point)
        self._climbed: dict[tuple[Order, bool], _OrderFit] = {}

    def other_order(self, k: int, cause: int, trait: int) -> OtherOrder | None:
        """The best order that does without this entry of Psi."""
        own, parameter = self._fit(self.given), self._parameter(k, cause, trait)
        pairs = {(cause, trait)}
        if cause == trait:  # An effect read the wrong way round leaves false self-effects.
            kept = np.isin(self._profile.model.lag_index, list(own.best[1])).any(axis=0)
            pairs = {(i, j) for i, j in np.argwhere(kept).tolist() if (i == trait) != (j == trait)}
        scores = {
            order: self._reversed_score(order, *pair)
            for pair in sorted(pairs)
            for order in _reversing(self.given, *pair)
            if parameter not in self._fit(order).best[1]
        }
        if not scores:
            return None
        order = max(scores, key=scores.__getitem__)
        with_it = own.best if parameter in own.best[1] else own.selected(parameter)
        # The best of several orders leads a little by chance alone.
        return OtherOrder(order, scores[order] - with_it[0] - float(np.log(len(scores))))

    @cached_property
    def competing(self) -> list[int]:
        """The traits whose self-effect is selected, and is not explained by another order."""
        kept = self._as_fitted.best[1]
        return [
            j
            for j in self.given
            if self._parameter(0, j, j) in kept
            and not ((other := self.other_order(0, j, j)) and other.lead > MARGIN)
        ]

    @property
    def call_for_self_effects(self) -> bool:
        """Soil that its term fits poorly can make a trait rise with itself, but never fall."""
        if not self._profile.model.has_soil:
            return bool(self.competing)
        return any(self.score_beside_self_effects(0, j, j) < 0 for j in self.competing)

    def score_beside_self_effects(self, k: int, cause: int, trait: int) -> float:
        """An entry's estimate over its sd, where each trait may also act on itself."""
        own = self._as_fitted
        at = int(np.searchsorted(own.optional, self._parameter(k, cause, trait)))
        return float(own.effects[at] / np.sqrt(own.covariance[at, at]))

    def _reversed_score(self, order: Order, cause: int, trait: int) -> float:
        """The best score under `order` with an effect of `trait` on `cause`."""
        fit, parameters = self._fit(order), self._profile.model.lag_index[:, trait, cause]
        if fit.best[1] & set(parameters.tolist()):
            return fit.best[0]
        at = np.flatnonzero(np.isin(fit.optional, parameters))
        scores = fit.effects[at] ** 2 / fit.covariance[at, at]
        return fit.selected(fit.optional[at[np.argmax(scores)]])[0]

    def _parameter(self, k: int, cause: int, trait: int) -> int:
        return int(self._profile.table.index[self._terms[k], cause, trait])

    def _table(self, order: Order, neutral: bool) -> EffectTable:
        place = np.argsort(order)
        free = np.broadcast_to(place[:, None] <= place, self._labels.shape).copy()
        free[self._third_crops] |= neutral
        return tied_table(self._labels, free, (), 1.0)

    @property
    def _as_fitted(self) -> _OrderFit:
        return self._fit(self.given, neutral=False)

    def _fit(self, order: Order, neutral: bool = True) -> _OrderFit:
        """In a `neutral` one, any trait of a third crop may explain any of the pair's.

        Otherwise an order could gain by explaining a cause with its own effect on that crop.
        """
        neutral = neutral and bool(len(self._third_crops))
        if (order, neutral) not in self._climbed:
            progress.check()
            profile = self._profile.under(self._table(order, neutral))
            mode, covariances = self._peak(profile, order == self.given and not neutral)
            optional = np.unique(profile.model.lag_index)
            optional = optional[profile.table.role[optional] == FREE]
            gain = self._gain_from_scales(profile.table.expand(mode.effects), covariances)
            covariance = np.linalg.inv(mode.precision)[np.ix_(optional, optional)]
            fit = _OrderFit(mode.value + gain, optional, mode.effects[optional], covariance)
            self._climbed[order, neutral] = fit
        return self._climbed[order, neutral]

    def _peak(self, profile: Profile, given: bool) -> tuple[Mode, Array]:
        """With the residuals' covariance in each stratum. Without soil there is one."""
        if self._soil is None:
            climber = Climber(profile)
            mode = climber.mode(*climber.climb(profile.table.mean, BLURS[-1]))
            return mode, np.linalg.inv(profile.precisions(mode.effects))
        surface, point = replace(self._soil[0], profile=profile), self._soil[1]
        if not given:
            count = len(profile.table)
            point = surface.climb(np.r_[np.zeros(count), point[count:]])
        mode = replace(surface.mode(point), value=surface.value(point))
        return mode, surface.covariances(point)[0]

    def _gain_from_scales(self, psi: Array, covariances: Array) -> float:
        """What a scale for each category adds. The model's own scales suit the given order."""
        model, count = self._profile.model, self._category.max() + 1
        strata = self._soil[0].likelihood.strata if self._soil else model.strata
        residuals = model.residuals(self._X, psi)
        split = np.hstack([residuals * (self._category == c)[:, None] for c in range(count)])
        squares = np.array([root.T @ root for root in strata.roots(strata.net(split))])
        misfit = (squares * np.tile(np.linalg.inv(covariances), (count, count)))[strata.dof > 0]
        misfit = misfit.sum(axis=0)
        plots = np.repeat(np.bincount(self._category), model.p) * (1 - model.Z.shape[1] / model.n)
        stretch = np.ones(len(plots))
        for _ in range(8):  # Newton's method
            curvature = misfit + np.diag(plots / stretch**2)
            step = np.linalg.solve(curvature, plots / stretch - misfit @ stretch)
            stretch = np.maximum(stretch + step, stretch / 2)
        return float(plots @ np.log(stretch) - (stretch @ misfit @ stretch - misfit.sum()) / 2)


def compare_orders(model: Model, labels: Labels) -> OrderComparison | None:
    """For a trial whose traits have one order, and that leaves another explanation open.

    With one trait, the only choice is whether a self-effect is fitted beside random effects that
    act on neighbours. Many levels leave too little within them to tell.
    """
    if labels.choices.data is None or labels.order is None:
        return None
    on_neighbours = any(effect.reach for effect in model.random)
    has_choice = model.p > 1 or (on_neighbours and fits_as_fixed(model, model.random_design))
    if not has_choice or not model.table.is_ordered(model.lags):
        return None
    return OrderComparison(without_random(model), labels.category, labels.order)


def _merged(model: Model) -> tuple[list[int], tuple[LagTerm, ...]]:
    """The terms to weigh, and which one stands for each of the model's.

    A joint fit is weighed by its average over the pairs.
    """
    if not len(model.table.added):
        return list(range(len(model.lags))), model.lags
    kinds = sorted({term.same for term in model.lags})
    lags = tuple(
        LagTerm(0, 1 - same, total_weights([term for term in model.lags if term.same == same]))
        for same in kinds
    )
    return [kinds.index(term.same) for term in model.lags], lags


def _labels(model: Model, lags: int) -> Array:
    """The ties among the entries of Psi: the model's own, and one self-effect for each trait."""
    p = model.p
    labels = np.arange((lags + len(model.outside)) * p * p).reshape(-1, p, p)
    if lags == len(model.lags):
        first = np.unique(model.lag_index, return_index=True, return_inverse=True)[1:]
        labels[:lags] = first[0][first[1]].reshape(lags, p, p)
    labels[:lags, range(p), range(p)] = np.diag(labels[0])
    return labels


def _reversing(order: Order, cause: int, trait: int) -> list[Order]:
    """The nearest orders that have `trait` before `cause`: one of the two is moved."""
    start, end = order.index(cause), order.index(trait)
    before, between, after = order[:start], order[start + 1 : end], order[end + 1 :]
    return list(
        dict.fromkeys(
            [(*before, trait, cause, *between, *after), (*before, *between, trait, cause, *after)]
        )
    )
