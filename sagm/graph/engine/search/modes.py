"""The search for the posterior's modes, which NUTS alone can miss with perfect diagnostics."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import softmax

from sagm.graph.model.feedback.determinant import SpectralDeterminant
from sagm.graph.model.likelihood import Profile
from sagm.graph.model.restrictions import FREE
from sagm.graph.model.soil.covariance import SlopeFrame
from sagm.graph.model.soil.strata import Strata
from sagm.numerics.arrays import Array
from sagm.runtime import progress

BLURS = (0.1, 0.02)  # How far the zeros of det R are smoothed, in a first climb and in a second.
_FIRST_STARTS = 8
_MAX_STARTS = 40
_PATIENCE = 16
_MAX_TWINS = 200
_MAX_MODES = 64
_MAX_SEARCHES = 4
_WITHIN = 12.0  # log units below the highest mode
WORTH_A_LOOK = 8.0  # log units of approximate mass below the main mode
NEGLIGIBLE = 0.01  # A share of the posterior.


@dataclass(frozen=True)
class SoilMode:
    """The normal approximation to Theta and the soil at a mode.

    The soil's free values are near intercept + on_errors e + on_effects effects + root z, with e
    the lower triangle of Theta's inverse. Theta is known about as well as `theta_dof` plots with no
    soil would tell it.
    """

    strata: Strata
    theta: Array
    theta_dof: float
    intercept: Array
    on_errors: Array
    on_effects: Array
    root: Array
    frame: SlopeFrame


@dataclass(frozen=True)
class Mode:
    """A peak of the profile, with its normal approximation."""

    effects: Array
    value: float
    precision: Array
    soil: SoilMode | None = None

    @cached_property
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

    def around(self, count: int, rng: np.random.Generator) -> Array:
        """Draws that reach a little further than the posterior's should."""
        return replace(self, precision=self.precision / 1.5).draw(count, rng)


@dataclass(frozen=True)
class Modes:
    """The modes in the support, heaviest first.

    `agreed` is False if each new search still found one that matters. `beyond` is how many log
    units higher the best peak is that the support rules out.
    """

    modes: list[Mode]
    agreed: bool = True
    beyond: float = 0.0


def rough_shares(modes: list[Mode]) -> Array:
    """Each mode's share of the posterior, by the normal approximation."""
    return np.asarray(softmax([mode.log_mass for mode in modes]))


class Climber:
    """L-BFGS on the profile, in coordinates in which least squares would be a sphere."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.least_squares = profile.least_squares()
        information = profile.regression_information(profile.precisions(self.least_squares))
        self._root = np.linalg.cholesky(information)
        self._basis = solve_triangular(self._root.T, np.eye(len(information)), lower=False)
        self._modes: dict[bytes, Mode] = {}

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

    def perturbed(self, effects: Array, size: float, rng: np.random.Generator) -> Array:
        return np.asarray(effects + size * self._basis @ rng.normal(size=len(effects)))

    def mode(self, value: float, effects: Array) -> Mode:
        """A peak with its curvature, which is worked out once however many searches follow."""
        if (key := effects.tobytes()) not in self._modes:
            self._modes[key] = Mode(effects, value, self._curvature(effects))
        return self._modes[key]

    def _curvature(self, effects: Array) -> Array:
        """From differences of the gradient."""
        blur, step = BLURS[-1], 1e-4
        here = self.profile(effects, blur)[1]
        moved = np.array([self.profile(effects + step * v, blur)[1] for v in self._basis.T])
        curvature = (here - moved) @ self._basis / step
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # A flat or saddle direction is still no wider than its prior.
        prior = np.square(self._basis @ vectors / self.profile.prior_sd[:, None]).sum(axis=0)
        half = self._root @ vectors * np.sqrt(np.maximum(np.abs(values), prior))
        return np.asarray(half @ half.T)


Peaks = list[tuple[float, Array]]  # Heights and places, highest first.


def find_modes(profile: Profile, rng: np.random.Generator, confirm: bool = True) -> Modes:
    """Search, and where modes compete, search afresh until no new one of weight turns up."""
    climber = Climber(profile)
    peaks = _search(climber, rng)
    modes, agreed = _modes(climber, peaks), True
    if confirm and len(modes) > 1 and modes[1].log_mass > modes[0].log_mass - WORTH_A_LOOK:
        for fresh in rng.spawn(_MAX_SEARCHES - 1):
            new = [
                p for p in _search(climber, fresh) if all(climber.apart(p[1], q[1]) for q in peaks)
            ]
            if new:
                peaks = sorted(peaks + new, key=lambda peak: -peak[0])
                modes = _modes(climber, peaks)
            late = [any(mode.effects is peak[1] for peak in new) for mode in modes]
            if agreed := bool(rough_shares(modes)[late].sum() < NEGLIGIBLE):
                break
    return Modes(modes, agreed, _beyond(climber, modes[0]))


def _modes(climber: Climber, peaks: Peaks) -> list[Mode]:
    peaks = [peak for peak in peaks if _reachable(climber.profile, peak[1])]
    origin = np.zeros(len(climber.profile.table))
    peaks = peaks or [climber.climb(origin, BLURS[1], confined=True)]
    modes = [climber.mode(*peak) for peak in peaks[:_MAX_MODES] if peak[0] > peaks[0][0] - _WITHIN]
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _beyond(climber: Climber, best: Mode) -> float:
    """What the profile would gain if spillovers need not fade.

    In pots, each Psi has twins with reciprocal eigenvalues that fit as well. They are no such gain.
    """
    profile = climber.profile
    psi = profile.table.expand(best.effects)
    if not profile.confined or profile.determinant.radius(psi) < 0.5:
        return 0.0
    if profile.determinant.twins(psi):
        return 0.0
    free = Climber(profile.unconfined())
    value, effects = free.from_start(free.least_squares)
    return 0.0 if profile.supported(effects) else max(value - best.value, 0.0)


def _search(climber: Climber, rng: np.random.Generator) -> Peaks:
    """Starts are zero, least squares, then in turn a random point and one near the best peak.

    Several peaks keep the search going until the best stands. One ends it early, unless its
    spillovers grow: out there a far higher peak may draw only a quarter of the starts.
    """
    profile, table = climber.profile, climber.profile.table
    if profile.is_regression:
        return [climber.climb(climber.least_squares, BLURS[1])]
    rough: list[Array] = []
    peaks: Peaks = []
    improved = 0
    progress.stage("searching for modes")
    for attempt in range(_MAX_STARTS):
        if len(peaks) > 1:
            planned = improved + _PATIENCE + 1
        elif peaks and profile.determinant.radius(table.expand(peaks[0][1])) >= 1:
            planned = _MAX_STARTS
        else:
            planned = _FIRST_STARTS
        progress.reach(attempt, min(planned, _MAX_STARTS))
        if attempt >= planned:
            break
        if attempt < 2:
            start = (table.mean, climber.least_squares)[attempt]
        elif attempt % 2:
            start = climber.perturbed(peaks[0][1], rng.uniform(2, 6), rng)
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
    return peaks if profile.confined else _with_twins(climber, peaks)


def _with_twins(climber: Climber, peaks: Peaks) -> Peaks:
    """Climb from the twins of each high peak, and from theirs. Random starts miss many."""
    table, determinant = climber.profile.table, climber.profile.determinant
    waiting, climbs = list(peaks), 0
    while waiting and climbs < _MAX_TWINS:
        value, effects = waiting.pop(0)
        if value < max(peak[0] for peak in peaks) - _WITHIN:
            continue
        for twin in determinant.twins(table.expand(effects)):
            peak, climbs = climber.climb(table.collapse(twin), BLURS[1]), climbs + 1
            if all(climber.apart(peak[1], seen) for _, seen in peaks):
                peaks = [*peaks, peak]
                waiting.append(peak)
    return sorted(peaks, key=lambda peak: -peak[0])


def _reachable(profile: Profile, effects: Array) -> bool:
    """Whether a peak is in the support, or only a smoothed wall away from it."""
    if profile.supported(effects):
        return True
    determinant = profile.determinant
    if profile.confined or not isinstance(determinant, SpectralDeterminant):
        return False
    spectrum = determinant.spectrum
    factors = determinant.factors(profile.table.expand(effects))[spectrum.flips]
    return bool(spectrum.widths()[spectrum.flips][np.argmin(np.abs(factors))] > 0)
