"""Competing modes: dismiss them, or weigh them against the main one by bridge sampling."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, logsumexp

from sagm.graph.engine.interface import Engine
from sagm.graph.engine.sampling.chains import WARMUP, Chains, sample_mode
from sagm.graph.engine.search.modes import NEGLIGIBLE, WORTH_A_LOOK, Mode, rough_shares
from sagm.graph.engine.tuning import tune
from sagm.numerics.arrays import Array
from sagm.numerics.convergence import convergence
from sagm.runtime.settings import Settings

MOST_PILOTS = 11
_FEWEST_DRAWS = 20
MAX_SHARE_ERROR = 0.05


@dataclass(frozen=True)
class WeighedMode:
    """The chains in one mode, with its log mass and that figure's standard error."""

    chains: Chains
    log_mass: float = 0.0
    error: float = 0.0


@dataclass(frozen=True)
class Weighing:
    """The modes that hold a share of the posterior and that NUTS does not move between.

    `left_out` counts the modes past the limit, if together they may matter. `weighed` is
    False where the search's rough masses had to stand in.
    """

    modes: list[WeighedMode]
    left_out: int = 0
    weighed: bool = True


def weigh_modes(
    engine: Engine, main: Chains, settings: Settings, rng: np.random.Generator
) -> Weighing:
    search, found = main.tuning.peak.search, [WeighedMode(main)]
    if len(search.profile.table.added):
        return Weighing(found)  # A joint fit is ordered and stable, and its Psi hides its parts.
    chains, length, parameters = main.run["point"].shape
    if length < _FEWEST_DRAWS or (chains * length < parameters and not main.convergence.ok):
        return Weighing(found)  # Such a fit is not ok, and has nothing to weigh a mode against.
    pilot_settings = replace(
        settings, chains=min(2, settings.chains), warmup=WARMUP, draws=500, retries=0
    )
    pilots, unseen = 0, []
    for mode, share in zip(search.modes[1:], rough_shares(search.modes)[1:], strict=True):
        if mode.log_mass < main.tuning.peak.mode.log_mass - WORTH_A_LOOK:
            break
        if any(_visits(one.chains, mode) for one in found):
            continue
        if pilots == MOST_PILOTS:
            unseen.append(share)
            continue
        pilots += 1
        at = tune(search, mode, settings.smoothing, rng)
        pilot = sample_mode(engine, at, pilot_settings, rng, f"trying competing mode {pilots}")
        if any(_overlap(one.chains, pilot) for one in found):
            continue
        if len(found) == 1 and not found[0].error:
            found = [weighed(engine, main, rng)]
        rough = weighed(engine, pilot, rng)
        margin = 2 * np.hypot(rough.error, found[0].error)
        if rough.log_mass + margin > max(b.log_mass for b in found) + np.log(NEGLIGIBLE):
            full = sample_mode(engine, at, settings, rng, f"sampling competing mode {pilots}")
            if not any(_overlap(one.chains, full) for one in found):
                found.append(weighed(engine, full, rng))
    settled = bool(np.isfinite([(b.log_mass, b.error) for b in found]).all())
    if not settled:
        # Chains that never settled cannot be weighed. The search's rough masses stand in.
        found = [
            WeighedMode(b.chains, b.chains.tuning.peak.mode.log_mass, WORTH_A_LOOK) for b in found
        ]
    found.sort(key=lambda one: -one.log_mass)
    floor = found[0].log_mass + np.log(NEGLIGIBLE)
    kept = [b for b in found if b.log_mass + 2 * np.hypot(b.error, found[0].error) >= floor]
    return Weighing(kept, len(unseen) if sum(unseen) >= NEGLIGIBLE else 0, settled)


def shares(found: list[WeighedMode]) -> tuple[Array, Array]:
    """Each mode's share of the posterior, and its standard error."""
    log_mass, error = np.array([(b.log_mass, b.error) for b in found]).T
    share = np.exp(log_mass - logsumexp(log_mass))
    slopes = share[:, None] * (np.eye(len(found)) - share)
    return share, np.sqrt(slopes**2 @ error**2)


def _effects(chains: Chains) -> Array:
    return chains.tuning.peak.search.profile.table.collapse(chains.kept["Psi"])


def _visits(chains: Chains, mode: Mode) -> bool:
    """Whether the draws already reach this mode, along the axis that best tells it from them."""
    effects = np.concatenate(_effects(chains))
    step = mode.effects - effects.mean(axis=0)
    axis = np.linalg.solve(np.atleast_2d(np.cov(effects.T)) + np.linalg.inv(mode.precision), step)
    return bool(np.mean((effects - effects.mean(axis=0)) @ axis > 0.75 * step @ axis) > 0.01)


def _overlap(first: Chains, second: Chains) -> bool:
    """Whether either run enters the other's bulk, so that NUTS moves between the two modes.

    The axis comes from the runs' first halves and the verdict from their second, since in
    many dimensions some axis separates any two samples.
    """
    (a_early, a_late), (b_early, b_late) = (
        [np.concatenate(half) for half in np.array_split(_effects(run), 2, axis=1)]
        for run in (first, second)
    )
    covariance = np.atleast_2d(np.cov(a_early.T) + np.cov(b_early.T))
    axis = np.linalg.lstsq(covariance, b_early.mean(axis=0) - a_early.mean(axis=0))[0]
    a, b = a_late @ axis, b_late @ axis
    return bool(
        np.mean(a > np.quantile(b, 0.25)) > 0.002 or np.mean(b < np.quantile(a, 0.75)) > 0.05
    )


def weighed(engine: Engine, chains: Chains, rng: np.random.Generator) -> WeighedMode:
    """Bridge sampling (Meng and Wong 1996), from a normal fitted to half of the draws."""
    values = chains.run
    points = values["point"][:, :: 1 + values["point"].shape[1] // 2001]
    half, size = points.shape[1] // 2, points.shape[2]
    first, second = points[:, :half].reshape(-1, size), points[:, half:].reshape(-1, size)
    covariance = np.atleast_2d(np.cov(first.T))
    pull = min(1.0, 4 * size / len(first))
    root = np.linalg.cholesky(
        (1 - pull) * covariance + (pull + 1e-9) * np.diag(np.diag(covariance))
    )
    proposals = first.mean(axis=0) + rng.normal(size=second.shape) @ root.T
    both = np.vstack([second, proposals])
    z = solve_triangular(root, (both - first.mean(axis=0)).T, lower=True)
    ratio = engine.log_density(chains.tuning.target, both)[0] + 0.5 * (z**2).sum(axis=0)
    ratio = np.nan_to_num(ratio, nan=-np.inf, neginf=-np.inf) + np.log(np.diag(root)).sum()
    ours, theirs = np.split(ratio, 2)
    log_mass = float(np.median(ours))
    for _ in range(200):
        up, down = expit(theirs - log_mass) + 1e-300, expit(log_mass - ours) + 1e-300
        log_mass += 0.5 * np.log(up.mean() / down.mean())
    weights = np.exp(values["log_weight"]) + 1e-300
    variance = up.var() / up.mean() ** 2 / len(up)
    variance += _relative_variance(down.reshape(len(points), -1)) + _relative_variance(weights)
    log_mass += np.log(weights.mean()) + chains.tuning.log_volume
    return WeighedMode(chains, float(log_mass), float(np.sqrt(variance)))


def _relative_variance(series: Array) -> float:
    """Of the mean of correlated draws (chain, draw)."""
    if not series.var():
        return 0.0
    return float(
        series.var()
        / series.mean() ** 2
        / np.nan_to_num(convergence(series[..., None])[1][0], nan=1)
    )
