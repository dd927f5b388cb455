"""The modes of a posterior with soil, by Fisher scoring from the modes without it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, cho_solve, eigh

from sagm.graph.engine.search.modes import BLURS, Mode, Modes, SoilMode
from sagm.graph.model.likelihood import Likelihood, Profile
from sagm.graph.model.soil.covariance import (
    SHAPES,
    SlopeFrame,
    constrained,
    free_values,
    prior_curvature,
    soil_covariances,
)
from sagm.graph.model.soil.layout import Soil
from sagm.graph.model.soil.strata import Strata
from sagm.numerics.arrays import Array
from sagm.runtime import progress

_MOST_STEPS = 150
_STEP = 1e-6
# Logits of SHAPES: the trend runs along either axis, and is longer or shorter than the patches.
_OTHER_SHAPES = [(a, 2 * s, 2 * s, -1, 2 * s) for a in (-3, 3) for s in (-1, 1)]
_MOST_TRAITS = 4  # for those starts. With more, each climb is a large part of a fit's time.


@dataclass(frozen=True)
class SoilProfile:
    """The log posterior of the effects, Theta and the soil, which a point holds in that order.

    Like `Profile`, it is a guide and never the target. The categories share one Theta here, given
    as its log diagonal and its scaled entries below that, with a normal prior on those. Effects
    that are held at zero stay there, and are not in the gradient or the information.
    """

    profile: Profile
    likelihood: Likelihood
    soil: Soil
    rank: Array  # The traits' order in the soil's prior. It stays when other orders are tried.
    frame: SlopeFrame

    def effects(self, point: Array) -> Array:
        return point[: len(self.profile.table)]

    def _theta(self, values: Array) -> Array:
        p = self.likelihood.p
        (i, j), scaled = np.tril_indices(p, -1), np.zeros((*values.shape[:-1], p, p)) + np.eye(p)
        scaled[..., i, j] = scaled[..., j, i] = values[..., p : p + len(i)]
        size = np.exp(values[..., :p] / 2)
        return np.asarray(scaled * size[..., None] * size[..., None, :])

    def start(self, effects: Array, soil_sd: float, shape: ArrayLike = 0) -> Array:
        """With `soil_sd` of the residuals' sd in each part of the soil."""
        model, count = self.profile.model, len(self.soil.parts)
        covariance = np.linalg.inv(self.profile.precisions(effects)).mean(axis=0)
        theta = np.linalg.inv(covariance * (1 - 2 * soil_sd**2))
        size, sigma = np.sqrt(np.diag(theta)), covariance * soil_sd**2 * min(4 / count, 1)
        scaled = (theta / np.outer(size, size))[np.tril_indices(model.p, -1)]
        parts = np.tile(free_values(sigma, self.rank, self.frame), count)
        shapes = np.broadcast_to(shape, len(SHAPES))
        return np.r_[effects * ~model.held, 2 * np.log(size), scaled, shapes, parts]

    def covariances(self, point: Array) -> tuple[Array, Array]:
        """Each stratum's covariance, and the log prior of Theta and the soil. It takes batches."""
        model, p = self.profile.model, self.likelihood.p
        values, count = point[..., len(model.table) :], p * (p + 1) // 2
        theta = self._theta(values)
        shape, sigma, log_prior = constrained(values[..., count:], self.rank, self.frame)
        log_prior += values[..., :p].sum(axis=-1) - 2 * np.square(values[..., p:count]).sum(axis=-1)
        log_prior -= (model.prior.theta_rate or 0.0) * np.trace(theta, axis1=-1, axis2=-2)
        errors = np.linalg.inv(theta)[..., None, :, :]
        return errors + soil_covariances(self.soil, shape, sigma), log_prior

    def value(self, point: Array) -> float:
        effects, values = np.split(point, [len(self.profile.table)])
        if np.abs(values).max() > 25 or np.linalg.eigvalsh(self._theta(values))[0] <= 1e-9:
            return -np.inf
        C, log_prior = self.covariances(point)
        likelihood = self.likelihood.log_density(self.profile.table.expand(effects), C)
        return float(likelihood + log_prior + self.profile.log_prior_and_det(effects, BLURS[-1])[0])

    def score(self, point: Array) -> tuple[Array, Array]:
        """The gradient, and a positive definite information.

        For Theta and the soil that is the expected information, tr(inv(C) dC inv(C) dC) dof / 2,
        with dC by finite differences.
        """
        profile, table, p = self.profile, self.profile.table, self.likelihood.p
        effects, free, dof = self.effects(point), ~profile.model.held, self.likelihood.dof
        count = len(point) - len(effects)
        steps = np.pad(_STEP * np.eye(count), [(1, 0), (len(effects), 0)])
        C, log_prior = self.covariances(point + steps)
        inverse = np.linalg.inv(C[0])
        crossed, squares = self.likelihood.cross_products(table.expand(effects))
        relative = inverse @ ((C[1:] - C[0]) / _STEP)
        flat = relative.reshape(count, -1)
        excess = inverse @ squares - dof[:, None, None] * np.eye(p)
        slope = 0.5 * flat @ excess.mT.ravel() + (log_prior[1:] - log_prior[0]) / _STEP
        of_soil = prior_curvature(self.soil, self.rank, self.frame)
        own = np.diag(np.r_[np.ones(p), np.full(p * (p - 1) // 2, 4.0), of_soil])
        own += 0.5 * flat @ (dof[:, None, None] * relative.mT).reshape(flat.shape).T

        psi_slope, curvature = self._prior_and_det(effects)
        psi_slope = psi_slope + table.gather((crossed @ inverse).sum(axis=0))
        regression = table.gather_matrix(self.likelihood.information(inverse))
        regression = (regression + np.diag(profile.prior_sd**-2.0))[np.ix_(free, free)]
        cross = np.tensordot(relative @ inverse, crossed, ([1, 2], [0, 2])).mT
        cross = np.array([table.gather(part)[free] for part in cross])
        whole = np.block([[regression + curvature[np.ix_(free, free)], cross.T], [cross, own]])
        # No direction may be flatter than a small share of what the two blocks alone would give.
        reference = block_diag(regression, own)
        sizes, eigenvectors = eigh(whole, reference)
        half = reference @ eigenvectors * np.sqrt(np.maximum(np.abs(sizes), 0.03))
        return np.r_[psi_slope[free], slope], half @ half.T

    def _prior_and_det(self, effects: Array) -> tuple[Array, Array]:
        """The gradient of the effects' log prior + log det R, and the curvature of -log det R."""
        profile, model = self.profile, self.profile.model
        slope = profile.log_prior_and_det(effects, BLURS[-1])[1]
        curvature, in_det = np.zeros((len(effects),) * 2), np.flatnonzero(~model.held)
        if model.ordered:  # Only self-effects are in det R.
            in_det = np.intersect1d(in_det, np.diagonal(model.lag_index, axis1=1, axis2=2))
        for at in () if profile.is_regression else in_det:
            moved = effects + _STEP * (np.arange(len(effects)) == at)
            curvature[at] = (slope - profile.log_prior_and_det(moved, BLURS[-1])[1]) / _STEP
            curvature[at, at] -= profile.prior_sd[at] ** -2.0
        return slope, (curvature + curvature.T) / 2

    def climb(self, point: Array) -> Array:
        """Fisher scoring, with a backtracking line search."""
        held, value, size = self.profile.model.held, self.value(point), 1.0
        free, step = np.r_[~held, [True] * (len(point) - len(held))], np.zeros(len(point))
        for _ in range(_MOST_STEPS):
            slope, information = self.score(point)
            step[free] = cho_solve((np.linalg.cholesky(information), True), slope)
            size = min(2 * size, 1.0, 1.5 / np.abs(step).max())
            while not (higher := self.value(point + size * step)) > value and size > 1e-4:
                size /= 3
            if not higher > value:
                break
            point, value = point + size * step, higher
            if slope @ step[free] < 0.05:
                break
        return point

    def mode(self, point: Array) -> Mode:
        """The effects' normal approximation, with that of the soil given the effects and Theta."""
        free, p = ~self.profile.model.held, self.likelihood.p
        information, first, count = self.score(point)[1], free.sum(), p * (p + 1) // 2
        effects, theta, parts = np.split(point, [len(free), len(free) + count])
        covariance, last = np.linalg.inv(information), first + count
        precision, own = np.diag(self.profile.prior_sd**-2.0), covariance[:first, :first]
        precision[np.ix_(free, free)] = np.linalg.inv((own + own.T) / 2)
        # The symmetric root keeps each axis near its own parameter, which may have a long tail.
        given = information[last:, last:]
        sd = np.diag(given) ** -0.5
        sizes, eigenvectors = np.linalg.eigh(given * np.outer(sd, sd))
        regression = -np.linalg.solve(given, information[last:, :last])
        on_effects = np.zeros((len(sd), len(effects)))
        on_effects[:, free] = regression[:, :first]
        moved = self._theta(theta + _STEP * np.eye(count + 1, count, -1))
        errors = np.linalg.inv(moved)[:, *np.tril_indices(p)]
        on_errors = np.linalg.solve((errors[1:] - errors[0]) / _STEP, regression[:, first:].T).T
        soil = SoilMode(
            strata=self.likelihood.strata,
            theta=moved[0],
            theta_dof=float(2 / np.diag(covariance)[first : first + p].mean()),
            intercept=parts - on_effects @ effects - on_errors @ errors[0],
            on_errors=on_errors,
            on_effects=on_effects,
            root=sd[:, None] * (eigenvectors / np.sqrt(sizes)) @ eigenvectors.T,
            frame=self.frame,
        )
        width = -0.5 * np.linalg.slogdet(information[first:, first:])[1]
        return Mode(effects, self.value(point) + width, precision, soil)


def soil_surface(profile: Profile, X: Array, effects: Array) -> tuple[SoilProfile, Array]:
    """The surface, and a point near its peak, from a first climb with much soil and no effects.

    That climb sets the weights with which the means are taken out.
    """
    model = profile.model
    assert model.soil is not None

    def likelihood(precision: Array | None = None) -> Likelihood:
        return Likelihood.of(model, X, profile.offset, Strata.of(model.basis, model.Z, precision))

    frame = SlopeFrame.of(np.linalg.inv(profile.precisions(effects)).mean(axis=0), model.trait_rank)
    surface = SoilProfile(profile, likelihood(), model.soil, model.trait_rank, frame)
    best = surface.climb(surface.start(model.table.mean, 0.4))
    # The trend and the patches can share the soil in several ways, and in a large field each is a
    # peak that the chains seldom leave.
    for shape in _OTHER_SHAPES if model.has_soil and model.p <= _MOST_TRAITS else ():
        end = surface.climb(surface.start(model.table.mean, 0.4, shape))
        if surface.value(end) > surface.value(best) + 1:  # Less may be the same peak again.
            best = end
    variances = np.diagonal(surface.covariances(best)[0], axis1=1, axis2=2)
    precision = (variances.min(axis=0) / variances).mean(axis=1)
    return replace(surface, likelihood=likelihood(precision)), best


def with_soil(profile: Profile, X: Array, found: Modes) -> Modes:
    """Climb from no effects with much soil, and from each of `found` with little."""
    surface, point = soil_surface(profile, X, found.modes[0].effects)
    starts = [point]
    if not profile.is_regression:
        starts += [surface.start(mode.effects, 0.1) for mode in found.modes[:12]]
    ends = map(surface.climb, progress.over("searching with soil", starts))
    modes: list[Mode] = []
    for end in sorted(ends, key=surface.value, reverse=True):
        if not any(mode.distance(surface.effects(end)) < 2 for mode in modes):
            modes.append(surface.mode(end))
    inside = [mode for mode in modes if profile.supported(mode.effects)] or modes
    return replace(found, modes=sorted(inside, key=lambda mode: -mode.log_mass), beyond=0.0)
