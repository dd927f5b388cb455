"""The modes of a posterior with soil, by Fisher scoring from the modes without it."""

import copy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, cho_solve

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
from sagm.graph.model.soil.strata import Strata
from sagm.numerics.arrays import Array
from sagm.runtime import progress

_MOST_STEPS = 150
_STEP = 1e-6
# Logits of SHAPES: the trend runs along either axis, and is longer or shorter than the patches.
_OTHER_SHAPES = [(a, 2 * s, 2 * s, -1, 2 * s) for a in (-3, 3) for s in (-1, 1)]
_MOST_TRAITS = 4  # for those starts. With more, each climb is a large part of a fit's time.


class SoilProfile:
    """The log posterior of the sampled effects, Theta and the soil, end to end in one vector.

    Like `Profile`, it is a guide and never the target. The categories share one Theta here, given
    as its log diagonal and its scaled entries below that, with a normal prior on those.
    """

    def __init__(self, profile: Profile, strata: Strata, X: Array, frame: SlopeFrame) -> None:
        model = self.model = profile.model
        assert model.soil is not None
        self.soil, self.rank, self.frame = model.soil, model.trait_rank, frame
        self.profile, self.strata, self.p = profile, strata, model.p
        self.likelihood = Likelihood.of(model, X, profile.offset, strata)
        self.sampled = np.flatnonzero(~model.held)
        self.edges = np.tril_indices(self.p, -1)
        self.ends = np.cumsum([len(self.sampled), self.p * (self.p + 1) // 2])
        self.curvature = np.r_[
            np.ones(self.p),
            np.full(len(self.edges[0]), 4.0),
            prior_curvature(self.soil, self.rank, self.frame),
        ]

    def under(self, profile: Profile) -> "SoilProfile":
        """The same strata, for a profile that frees other effects."""
        other = copy.copy(self)
        other.profile, other.model = profile, profile.model
        other.sampled = np.flatnonzero(~profile.model.held)
        other.ends = self.ends - len(self.sampled) + len(other.sampled)
        return other

    def effects(self, point: Array) -> Array:
        effects = np.zeros(len(self.model.table))
        effects[self.sampled] = point[: self.ends[0]]
        return effects

    def theta(self, values: Array) -> Array:
        scaled = np.zeros((*values.shape[:-1], self.p, self.p)) + np.eye(self.p)
        i, j = self.edges
        scaled[..., i, j] = scaled[..., j, i] = values[..., self.p : self.p + len(i)]
        size = np.exp(values[..., : self.p] / 2)
        return np.asarray(scaled * size[..., None] * size[..., None, :])

    def start(self, effects: Array, soil_sd: float, shape: ArrayLike = 0) -> Array:
        covariance = np.linalg.inv(self.profile.precisions(effects)).mean(axis=0)
        theta = np.linalg.inv(covariance * (1 - 2 * soil_sd**2))
        size = np.sqrt(np.diag(theta))
        count = len(self.soil.parts)
        part = free_values(covariance * soil_sd**2 * min(4 / count, 1), self.rank, self.frame)
        free = np.r_[np.broadcast_to(shape, len(SHAPES)), np.tile(part, count)]
        scaled = (theta / np.outer(size, size))[self.edges]
        return np.r_[effects[self.sampled], 2 * np.log(size), scaled, free]

    def covariances(self, values: Array) -> tuple[Array, Array]:
        """Each stratum's covariance, and the log prior, from the values that follow the effects."""
        theta, count = self.theta(values), self.ends[1] - self.ends[0]
        shape, sigma, log_prior = constrained(values[..., count:], self.rank, self.frame)
        log_prior += values[..., : self.p].sum(axis=-1) - 2 * (
            values[..., self.p : count] ** 2
        ).sum(axis=-1)
        log_prior -= (self.model.prior.theta_rate or 0.0) * np.trace(theta, axis1=-1, axis2=-2)
        errors = np.linalg.inv(theta)[..., None, :, :]
        return errors + soil_covariances(self.soil, shape, sigma), log_prior

    def _psi_terms(self, point: Array) -> tuple[float, Array]:
        """log det R and the effects' prior, with their gradient."""
        value, slope = self.profile.log_prior_and_det(self.effects(point), BLURS[-1])
        return value, slope[self.sampled]

    def _psi(self, point: Array) -> Array:
        return self.model.table.expand(self.effects(point))

    def value(self, point: Array) -> float:
        values = point[self.ends[0] :]
        if np.abs(values).max() > 25 or np.linalg.eigvalsh(self.theta(values))[0] <= 1e-9:
            return -np.inf
        C, log_prior = self.covariances(values)
        likelihood = self.likelihood.log_density(self._psi(point), C)
        return float(likelihood + log_prior + self._psi_terms(point)[0])

    def score(self, point: Array) -> tuple[Array, Array]:
        """The gradient, and a positive definite information."""
        table, dof, count = self.model.table, self.strata.dof, self.ends[0]
        values = point[count:]
        C, log_prior = self.covariances(values + _STEP * np.eye(len(values) + 1, len(values), -1))
        inverse, (crossed, S) = (
            np.linalg.inv(C[0]),
            self.likelihood.cross_products(self._psi(point)),
        )
        turned = inverse @ ((C[1:] - C[0]) / _STEP)
        flat = turned.reshape(len(values), -1)
        pull = np.swapaxes(inverse @ S - dof[:, None, None] * np.eye(self.p), 1, 2)
        slope = 0.5 * flat @ pull.ravel() + (log_prior[1:] - log_prior[0]) / _STEP
        weighted = (dof[:, None, None] * np.swapaxes(turned, 2, 3)).reshape(flat.shape)
        own = 0.5 * flat @ weighted.T + np.diag(self.curvature)

        psi_slope = self._psi_terms(point)[1]
        bend = self._bend(point, psi_slope)
        full = self.likelihood.information(inverse)
        regression = table.gather_matrix(full) + np.diag(self.profile.prior_sd**-2.0)
        regression = regression[np.ix_(self.sampled, self.sampled)]
        psi_slope = psi_slope + table.gather((crossed @ inverse).sum(axis=0))[self.sampled]
        cross = np.tensordot(turned @ inverse, crossed, ([1, 2], [0, 2])).transpose(0, 2, 1)
        cross = np.array([table.gather(part)[self.sampled] for part in cross])
        whole = np.block([[regression + bend, cross.T], [cross, own]])
        return np.r_[psi_slope, slope], _positive(whole, block_diag(regression, own))

    def _bend(self, point: Array, slope: Array) -> Array:
        """The curvature of -log det R. Where the traits have one order, only self-effects count."""
        count, model = self.ends[0], self.model
        bend, feeding = (
            np.zeros((count, count)),
            np.arange(0 if self.profile.is_regression else count),
        )
        if model.ordered:
            own = np.diagonal(model.lag_index, axis1=1, axis2=2)
            feeding = feeding[np.isin(self.sampled[feeding], own)]
        for at in feeding:
            moved = self._psi_terms(point + _STEP * (np.arange(len(point)) == at))[1]
            bend[at] = (slope - moved) / _STEP
            bend[at, at] -= self.profile.prior_sd[self.sampled[at]] ** -2.0
        return np.asarray((bend + bend.T) / 2)

    def climb(self, point: Array) -> Array:
        value, size = self.value(point), 1.0
        for _ in range(_MOST_STEPS):
            slope, information = self.score(point)
            step = cho_solve((np.linalg.cholesky(information), True), slope)
            size = min(2 * size, 1.0, 1.5 / np.abs(step).max())
            while not (higher := self.value(point + size * step)) > value and size > 1e-4:
                size /= 3
            if not higher > value:
                break
            point, value = point + size * step, higher
            if slope @ step < 0.05:
                break
        return point

    def best_peak(self) -> Array:
        """From much soil and no effects. The trend and the patches can share the soil in several
        ways, and in a large field each is a peak that the chains seldom leave.
        """
        nothing = self.model.table.mean
        best = self.climb(self.start(nothing, 0.4))
        if self.model.has_soil and self.p <= _MOST_TRAITS:
            for shape in _OTHER_SHAPES:
                end = self.climb(self.start(nothing, 0.4, shape))
                if self.value(end) > self.value(best) + 1:  # Less may be the same peak again.
                    best = end
        return best

    def mode(self, point: Array) -> Mode:
        information, (first, last) = self.score(point)[1], self.ends
        covariance = np.linalg.inv(information)
        precision = np.diag(self.profile.prior_sd**-2.0)
        own = np.linalg.inv(covariance[:first, :first])
        precision[np.ix_(self.sampled, self.sampled)] = (own + own.T) / 2
        # The symmetric root keeps each axis near its own parameter, which may have a long tail.
        given = information[last:, last:]
        sd = np.diag(given) ** -0.5
        sizes, turns = np.linalg.eigh(given * np.outer(sd, sd))
        regression = -np.linalg.solve(given, information[last:, :last])
        on_effects = np.zeros((len(sd), len(precision)))
        on_effects[:, self.sampled] = regression[:, :first]
        moved = point[first:last] + _STEP * np.eye(last - first + 1, last - first, -1)
        errors = np.linalg.inv(self.theta(moved))[:, *np.tril_indices(self.p)]
        on_errors = np.linalg.solve((errors[1:] - errors[0]) / _STEP, regression[:, first:].T).T
        soil = SoilMode(
            strata=self.strata,
            theta=self.theta(point[first:]),
            theta_dof=float(2 / np.diag(covariance)[first : first + self.p].mean()),
            intercept=point[last:] - regression[:, :first] @ point[:first] - on_errors @ errors[0],
            on_errors=on_errors,
            on_effects=on_effects,
            root=sd[:, None] * (turns / np.sqrt(sizes)) @ turns.T,
            frame=self.frame,
        )
        width = -0.5 * np.linalg.slogdet(information[first:, first:])[1]
        return Mode(self.effects(point), self.value(point) + width, precision, soil)


def _positive(matrix: Array, reference: Array) -> Array:
    """`matrix`, with no direction flatter than a small share of `reference`."""
    root = np.linalg.cholesky((reference + reference.T) / 2)
    relative = np.linalg.solve(root, np.linalg.solve(root, matrix).T)
    sizes, turns = np.linalg.eigh(relative)
    half = root @ turns * np.sqrt(np.maximum(np.abs(sizes), 0.03))
    return np.asarray(half @ half.T)


def soil_surface(profile: Profile, X: Array, effects: Array) -> tuple[SoilProfile, Array]:
    """The surface, and a point near its peak, from a first climb with much soil and no effects.

    That climb sets the weights with which the means are taken out.
    """
    model = profile.model
    plain = Strata.of(model.basis, model.Z)
    frame = SlopeFrame.of(np.linalg.inv(profile.precisions(effects)).mean(axis=0), model.trait_rank)
    first = SoilProfile(profile, plain, X, frame)
    point = first.best_peak()
    covariances = first.covariances(point[first.ends[0] :])[0]
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    precision = (variances.min(axis=0) / variances).mean(axis=1)
    return SoilProfile(profile, Strata.of(model.basis, model.Z, precision), X, frame), point


def with_soil(profile: Profile, X: Array, found: Modes) -> Modes:
    """Climb from no effects with much soil, and from each of `found` with little."""
    surface, point = soil_surface(profile, X, found.modes[0].effects)
    starts = [point]
    if not profile.is_regression:
        starts += [surface.start(mode.effects, 0.1) for mode in found.modes[:12]]
    modes: list[Mode] = []
    for end in sorted(
        map(surface.climb, progress.over("searching with soil", starts)),
        key=lambda end: -surface.value(end),
    ):
        if not any(mode.distance(surface.effects(end)) < 2 for mode in modes):
            modes.append(surface.mode(end))
    inside = [mode for mode in modes if profile.supported(mode.effects)] or modes
    return replace(found, modes=sorted(inside, key=lambda mode: -mode.log_mass), beyond=0.0)
