"""The Gibbs sampler of the harvest's model, for several chains at once.

All the effects are one Gaussian draw. Each sd is then drawn twice, given its effects and given
their standard scores (interweaving: Yu and Meng 2011), so it mixes whether it is large or small.

Priors, with `unit` as a first estimate of the error sd:
    each term's sd      half-t, with SD_DOF degrees of freedom and the term's scale times `unit`
    each slope          normal, with SLOPE_SD
    a group's precision gamma(GROUP_DOF / 2, GROUP_DOF / 2 * its crop's variance)
    a crop's variance   gamma(CROP_DOF / 2, CROP_DOF / 2 * the common precision)
    the common one      gamma(COMMON_SHAPE, COMMON_RATE * unit^2)
"""

from typing import NamedTuple

import numpy as np

from sagm.design.factors import firsts, numbered
from sagm.harvest.equations import Equations, Sizes
from sagm.harvest.model import MixedModel
from sagm.harvest.terms import FIXED
from sagm.numerics.arrays import Array
from sagm.runtime import progress

SD_DOF, SLOPE_SD, FIXED_SD = 3.0, 0.5, 100.0  # The last is in units.
GROUP_DOF, CROP_DOF, COMMON_SHAPE, COMMON_RATE = 5.0, 4.0, 0.5, 0.1
_WARMUP, _RELINEARISE_EVERY = 45, 15
_FIRST_STEPS, _LONGEST_STEP = 6, 2.0  # Of the first estimate. A step is on the scale of the link.
_SMALLEST_UNIT = 1e-4


class State(NamedTuple):
    """One draw of each chain: all the effects, each row's linear predictor, and the sizes."""

    effects: Array
    eta: Array
    sizes: Sizes


def first_estimate(equations: Equations, kept: Array) -> tuple[Array, Sizes]:
    """The linear predictor with each sd at its prior's scale, and sizes that go with it.

    `kept` is 0 for a row that is left out, and otherwise 1.
    """
    model = equations.model
    scales = np.array([[min(term.scale, FIXED_SD) for term in model.terms]])
    sizes = Sizes(
        0.1 * scales, np.zeros((1, len(model.correlated))), np.full((1, model.group.max() + 1), 0.1)
    )
    scale = model.response.scale
    eta = np.log((model.y + np.exp(model.offset)) / 2) if scale.is_log else model.y
    for _ in range(_FIRST_STEPS if scale.is_log else 1):
        z, weights = scale.working(model.y, eta)
        equations.prepare(weights * kept, sizes)
        parts = equations.solve(z - model.offset, sizes)
        fitted = model.offset + equations.times(parts)[0]
        eta = eta + np.clip(fitted - eta, -_LONGEST_STEP, _LONGEST_STEP)
    squares = (weights * kept) @ np.square(z - fitted)
    squares += np.square(parts / np.repeat(scales, equations.widths)).sum()
    dof = kept.sum() - sum(term.width for term in model.terms if term.scale == FIXED)
    # With no replicates at all, only the cells' differences can bound the errors.
    unit = max(np.sqrt(squares / dof) if dof > 0 else float(np.std(z)), _SMALLEST_UNIT)
    return eta, Sizes(unit * scales, sizes.slopes, unit * np.ones_like(sizes.errors))


class Chains:
    """Call `step` for each draw. The working response is fixed once the warm-up is over."""

    def __init__(
        self, model: MixedModel, kept: Array, count: int, rng: np.random.Generator
    ) -> None:
        self.model, self.kept, self.rng = model, kept, rng
        self.equations = Equations(model)
        self.eta, first = first_estimate(self.equations, kept)
        self.unit, self.scales = float(first.errors[0, 0]), first.sds[0]
        self.random = np.flatnonzero([term.scale != FIXED for term in model.terms])
        self.sizes = Sizes(*(np.repeat(part, count, axis=0) for part in first))
        self.sizes.sds[:, self.random] *= rng.uniform(0.2, 1.0, (count, len(self.random)))
        self._in_group = np.equal.outer(model.group, range(model.group.max() + 1)) * 1.0
        self._crop = numbered(model.crop)[firsts(model.group)]
        self._in_crop = np.equal.outer(self._crop, range(self._crop.max() + 1)) * 1.0
        self._variances = np.full((count, self._crop.max() + 1), self.unit**2)
        self._starts = [at.start for at in model.columns]
        for _ in range(_WARMUP // _RELINEARISE_EVERY):
            self._linearise()
            fitted = np.mean([self.step().eta for _ in range(_RELINEARISE_EVERY)], axis=(0, 1))
            self.eta = self.eta + np.clip(fitted - self.eta, -_LONGEST_STEP, _LONGEST_STEP)
        self._linearise()

    def _linearise(self) -> None:
        z, weights = self.model.response.scale.working(self.model.y, self.eta)
        self.z = z - self.model.offset
        self.equations.prepare(weights * self.kept, self.sizes)

    def step(self) -> State:
        progress.check()
        equations = self.equations
        parts = equations.draw(self.z, self.sizes, self.rng)
        effects = equations.effects(parts, self.sizes)
        fitted = equations.times(effects)
        state = State(effects, self.model.offset + fitted, Sizes(*map(np.copy, self.sizes)))
        self._centred(parts, effects)
        self._errors(self._non_centred(parts, self.z - fitted))
        return state

    def _normal(self, precision: Array, pull: Array) -> Array:
        noise = self.rng.standard_normal(len(pull))
        return np.asarray(pull / precision + noise / np.sqrt(precision))

    def _centred(self, parts: Array, effects: Array) -> None:
        """The half-t is a mixture of inverse gammas (Wand and others 2011)."""
        (sds, slopes, _), rng, at = self.sizes, self.rng, self.random
        for k, (term, own) in enumerate(self.model.correlated):
            cause, columns = parts[:, self.model.columns[own]], self.model.columns[term]
            precision = np.vecdot(cause, cause) / sds[:, term] ** 2 + SLOPE_SD**-2
            slopes[:, k] = self._normal(
                precision, np.vecdot(cause, effects[:, columns]) / sds[:, term] ** 2
            )
            parts[:, columns] = effects[:, columns] - slopes[:, [k]] * cause
        if (both := self.model.both_ways) is not None:
            # What the directions share trades with both their slopes, and no fitted value moves.
            cause = parts[:, self.model.columns[self.model.correlated[0][1]]]
            shared, variance = parts[:, self.model.columns[both]], sds[:, both] ** 2
            shift = self._normal(
                np.vecdot(cause, cause) / variance + 2 / SLOPE_SD**2,
                np.vecdot(cause, shared) / variance - slopes.sum(axis=1) / SLOPE_SD**2,
            )[:, None]
            slopes += shift
            shared -= shift * cause
        squares = np.add.reduceat(parts**2, self._starts, axis=1)[:, at]
        mixing = rng.gamma((SD_DOF + 1) / 2, 1 / (SD_DOF / sds[:, at] ** 2 + self.scales[at] ** -2))
        shape = (SD_DOF + self.equations.widths[at]) / 2
        sds[:, at] = rng.gamma(shape, 1 / (SD_DOF * mixing + squares / 2)) ** -0.5

    def _non_centred(self, parts: Array, left: Array) -> Array:
        """Each sd, with a sign, is a regression coefficient. The half-t is a mixture of normals."""
        (sds, slopes, errors), model = self.sizes, self.model
        weights = self.equations.weights / errors[:, model.group] ** 2

        def fitted(term: int, of: int) -> Array:
            return np.asarray((self.equations.parts[term] @ parts[:, model.columns[of]].T).T)

        def regressed(column: Array, old: Array, prior: Array | float) -> Array:
            nonlocal left
            weighted = weights * column
            own = np.vecdot(weighted, column)
            new = self._normal(own + prior, np.vecdot(weighted, left) + own * old)
            left = left - (new - old)[:, None] * column
            return new

        mixing = self.rng.gamma((SD_DOF + 1) / 2, 2 / (SD_DOF + (sds / self.scales) ** 2))
        priors, one = mixing * (sds / self.scales) ** 2, np.ones(len(sds))
        for term in self.random.tolist():
            column = fitted(term, term)
            for k, (beside, own) in enumerate(model.correlated):
                if own == term:
                    column = column + slopes[:, [k]] * fitted(beside, own)
            factor = regressed(column, one, priors[:, term])
            parts[:, model.columns[term]] *= factor[:, None]
            sds[:, term] = np.maximum(sds[:, term] * np.abs(factor), 1e-6 * self.unit)
        for k, (beside, own) in enumerate(model.correlated):
            slopes[:, k] = regressed(fitted(beside, own), slopes[:, k], SLOPE_SD**-2)
        return left

    def _errors(self, left: Array) -> None:
        rng, variances = self.rng, self._variances
        squares = (self.equations.weights * left**2) @ self._in_group
        shape = (GROUP_DOF + self.kept @ self._in_group) / 2
        precisions = rng.gamma(shape, 2 / (GROUP_DOF * variances[:, self._crop] + squares))
        rate = COMMON_RATE * self.unit**2 + CROP_DOF / 2 * variances.sum(axis=1)
        common = rng.gamma(COMMON_SHAPE + CROP_DOF / 2 * variances.shape[1], 1 / rate)
        shape = (CROP_DOF + GROUP_DOF * self._in_crop.sum(axis=0)) / 2
        rate = (CROP_DOF * common[:, None] + GROUP_DOF * precisions @ self._in_crop) / 2
        self._variances = rng.gamma(shape, 1 / rate)
        self.sizes.errors[:] = precisions**-0.5
