"""The search for the posterior's modes, which NUTS alone can miss with perfect diagnostics."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from sagm.arrays import Array
from sagm.model.likelihood import Profile
from sagm.model.restrictions import FREE

BLURS = (0.1, 0.02)
_FIRST_STARTS = 8
_MAX_STARTS = 40
_PATIENCE = 16


@dataclass(frozen=True)
class Mode:
    """A peak of the profile, with its normal approximation."""

    effects: Array
    value: float
    precision: Array

    @property
    def log_mass(self) -> float:
        return self.value - 0.5 * float(np.linalg.slogdet(self.precision)[1])

    def distance(self, effects: Array) -> Array:
        """The squared Mahalanobis distance of effects (..., d) from the peak."""
        away = effects - self.effects
        return np.asarray(((away @ self.precision) * away).sum(axis=-1))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        z = rng.normal(size=(len(self.effects), count))
        root = np.linalg.cholesky(self.precision)
        return np.asarray(self.effects + solve_triangular(root.T, z, lower=False).T)


class Climber:
    """L-BFGS on the profile, in coordinates in which least squares would be a sphere."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.least_squares = profile.least_squares()
        information = profile.regression_information(profile.precisions(self.least_squares))
        self._root = np.linalg.cholesky(information)
        self._basis = solve_triangular(self._root.T, np.eye(len(information)), lower=False)

    def climb(self, start: Array, blur: float, confined: bool = False) -> tuple[float, Array]:
        """The peak above `start`. A confined climb never leaves the support."""

        def downhill(z: Array) -> tuple[float, Array]:
            effects = start + self._basis @ z
            if confined and not self.profile.supported(effects):
                return 1e3 - self.profile(start, blur)[0], z
            value, slope = self.profile(effects, blur)
            return -value, -slope @ self._basis

        options = {"maxiter": 300, "gtol": 3e-3, "ftol": 1e-12, "maxcor": 20}
        found = minimize(
            downhill, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options
        )
        return -float(found.fun), start + self._basis @ found.x

    def from_start(self, start: Array) -> tuple[float, Array]:
        for blur in BLURS:
            value, start = self.climb(start, blur)
        return value, start

    def apart(self, a: Array, b: Array) -> bool:
        return bool(np.linalg.norm((a - b) @ self._root) > 0.5)

    def jolt(self, effects: Array, size: float, rng: np.random.Generator) -> Array:
        return np.asarray(effects + size * self._basis @ rng.normal(size=len(effects)))

    def mode(self, value: float, effects: Array) -> Mode:
        """Add the curvature, from differences of the gradient."""
        blur, step = BLURS[-1], 1e-4
        here = self.profile(effects, blur)[1]
        moved = np.array([self.profile(effects + step * v, blur)[1] for v in self._basis.T])
        curvature = (here - moved) @ self._basis / step
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # A flat or saddle direction is still no wider than its prior.
        prior = np.square(self._basis @ vectors / self.profile.prior_sd[:, None]).sum(axis=0)
        half = self._root @ vectors * np.sqrt(np.maximum(np.abs(values), prior))
        return Mode(effects, value, half @ half.T)


def find_modes(profile: Profile, rng: np.random.Generator, within: float = 12.0) -> list[Mode]:
    """The modes no more than `within` log units below the highest, heaviest first.

    Starts are zero, least squares, then in turn random effects and jolts of the best peak
    so far. One peak ends the search early; several keep it going until the best stands.
    """
    climber, table = Climber(profile), profile.table
    rough: list[Array] = []
    peaks: list[tuple[float, Array]] = []
    improved = 0
    for attempt in range(_MAX_STARTS):
        if attempt >= _FIRST_STARTS and (len(peaks) == 1 or attempt > improved + _PATIENCE):
            break
        if attempt < 2:
            start = (table.mean, climber.least_squares)[attempt]
        elif attempt % 2:
            start = climber.jolt(peaks[0][1], rng.uniform(2, 6), rng)
        else:
            spread = np.where(table.role == FREE, 0.6, 1.0) * profile.prior_sd
            start = rng.normal(table.mean, spread)
        start = climber.climb(start, BLURS[0])[1]
        if not all(climber.apart(start, seen) for seen in rough):
            continue
        rough.append(start)
        value, effects = climber.climb(start, BLURS[1])
        if all(climber.apart(effects, seen) for _, seen in peaks):
            if peaks and value > peaks[0][0] + 1:
                improved = attempt
            peaks = sorted([*peaks, (value, effects)], key=lambda peak: -peak[0])
    peaks = [peak for peak in peaks if _reachable(profile, peak[1])]
    peaks = peaks or [climber.climb(np.zeros(len(table)), BLURS[1], confined=True)]
    modes = [climber.mode(*peak) for peak in peaks[:6] if peak[0] > peaks[0][0] - within]
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _reachable(profile: Profile, effects: Array) -> bool:
    """Whether a peak is in the support, or only a smoothed wall away from it."""
    if profile.supported(effects):
        return True
    spectrum = profile.spectrum
    if spectrum is None:
        return False
    factors = spectrum.factors(profile.table.expand(effects))[spectrum.flips]
    return bool(spectrum.widths()[spectrum.flips][np.argmin(np.abs(factors))] > 0)
