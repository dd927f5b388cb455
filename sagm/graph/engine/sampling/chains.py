"""Sampling one mode: warm up, then draw in rounds until what is reported has converged."""

from dataclasses import dataclass, replace

import numpy as np

from sagm.graph.engine.interface import Engine
from sagm.graph.engine.sampling.warmup import Walker
from sagm.graph.engine.tuning import Tuning, tune
from sagm.numerics.arrays import Array, Draws
from sagm.numerics.convergence import convergence
from sagm.runtime import progress
from sagm.runtime.settings import Settings

MAX_RHAT = 1.01
MIN_ESS = 400
WARMUP = 150
MAX_GROWTH = 16  # Retries may lengthen the chains to this many times max(draws, 1000).
MAX_STEPS = 2**20  # Nor may a retry be expected to take more leapfrog steps a chain.
_FIRST_ROUND = 1000  # draws, of all the chains together
_ROUNDS_UP_TO = 8000  # the same. Beyond that, a further round counts as a retry.
_KEPT = 2000
# A divergence is rare at this share of the draws. It is harmless if no mean would move by this
# many sds, were the places where steps diverged this many times as probable as the draws say.
_RARE, _HARMLESS, _UNDERSAMPLED = 0.005, 0.1, 10


@dataclass(frozen=True)
class Convergence:
    """The worst figures over all that the terms check. `diverged` is whether that may matter."""

    max_rhat: float
    min_ess: float
    divergences: int
    diverged: bool
    deepest_share: float
    weight_efficiency: float

    @property
    def mixed(self) -> bool:
        return self.max_rhat <= MAX_RHAT and self.min_ess >= MIN_ESS and self.weight_efficiency > 0

    @property
    def ok(self) -> bool:
        return self.mixed and not self.diverged

    @property
    def nearly_ok(self) -> bool:
        """Whether chains twice as long should pass."""
        close = self.max_rhat < 2 * MAX_RHAT - 1 and 2 * self.min_ess > MIN_ESS
        return close and not self.diverged

    @property
    def shortfall(self) -> float:
        """About how many times as long the chains would have to be."""
        ratios = MIN_ESS / self.min_ess, (self.max_rhat - 1) / (MAX_RHAT - 1)
        return float(np.nan_to_num(np.max(ratios), nan=4))


@dataclass(frozen=True)
class Chains:
    """The raw `run`, and `kept`: ordinary draws of the exact posterior, (chain, draw, ...)."""

    tuning: Tuning
    walker: Walker
    run: Draws
    kept: Draws
    convergence: Convergence
    retries: tuple[str, ...] = ()

    @property
    def length(self) -> int:
        return int(self.run["point"].shape[1])


def sample_mode(
    engine: Engine,
    at: Tuning,
    settings: Settings,
    rng: np.random.Generator,
    stage: str = "sampling",
) -> Chains:
    """Sample until the checks pass or `settings.retries` is spent."""

    def afresh(at: Tuning, starts: Array, warmup: int, draws: int, stage: str) -> Chains:
        progress.stage(stage, len(starts) * (warmup + draws))
        walker = Walker.at(engine, at.target, settings, starts).warmed_up(warmup, rng)
        return _checked(at, *walker.moved(0, draws, rng), rng)

    warmup = first_warmup = WARMUP if settings.warmup is None else settings.warmup
    draws = settings.draws or -(-_FIRST_ROUND // settings.chains)
    longest, log = MAX_GROWTH * max(draws, 1000), list[str]()
    chains = afresh(at, _starts(engine, at, settings.chains, rng), warmup, draws, stage)
    while not (figures := chains.convergence).ok:
        length, walker = chains.length, chains.walker
        smooth = figures.divergences and settings.smoothing is None and _met_walls(chains)
        in_rounds = not settings.draws and length * settings.chains < _ROUNDS_UP_TO
        if in_rounds and not smooth and not figures.diverged:
            more = int(length * np.clip(1.15 * figures.shortfall - 1, 0.3, 1.5))
            progress.stage(f"{stage} further", settings.chains * more)
            chains = _continued(chains, more, rng)
            continue
        if len(log) == settings.retries:
            break
        steps = chains.run["n_leapfrog__"].mean() * (2 if figures.diverged else 1)
        allowed = MAX_STEPS * (2 if figures.nearly_ok else 1)
        needed = max(500, int(length * np.clip(1.4 * figures.shortfall, 2, 4)))
        wanted = max(draws, min(longest, length if figures.mixed else needed, int(allowed / steps)))
        name = f"{stage}, retry {len(log) + 1} of {settings.retries}"
        if smooth and (smoothed := tune(at.peak.search, at.peak.mode, True, rng)).peak.smoothed:
            at, step = smoothed, "the determinant smoothed"
            chains = afresh(at, walker.points, max(warmup, 500), wanted, name)
        elif warmup < WARMUP or (figures.max_rhat > 1.2 and warmup == first_warmup):
            warmup = max(2 * warmup, 1000)
            step, starts = f"{warmup} warm-up iterations", _starts(engine, at, settings.chains, rng)
            chains = afresh(at, starts, warmup, wanted, name)
        elif figures.diverged:
            # The earlier draws go: they may have missed the region where the steps diverged.
            step, walker = "half the step size", walker.with_half_the_step()
            progress.stage(name, settings.chains * wanted)
            chains = _checked(at, *walker.moved(0, wanted, rng), rng)
        elif wanted > length:
            step = "longer chains"
            progress.stage(name, settings.chains * (wanted - length))
            chains = _continued(chains, wanted - length, rng)
        else:
            break
        log.append(
            f"R-hat {figures.max_rhat:.4g}, {figures.min_ess:.0f} effective draws, "
            f"{figures.divergences} divergences: tried {step}, {wanted} draws a chain."
        )
    return replace(chains, retries=tuple(log))


def _continued(chains: Chains, more: int, rng: np.random.Generator) -> Chains:
    walker = chains.walker
    if chains.convergence.shortfall > 1.5:
        walker = walker.fitted_to(chains.run["point"])
    walker, values = walker.moved(0, more, rng)
    run = {name: np.concatenate([old, values[name]], axis=1) for name, old in chains.run.items()}
    return _checked(chains.tuning, walker, run, rng)


def _met_walls(chains: Chains) -> bool:
    profile = chains.tuning.peak.search.profile
    if chains.tuning.peak.smoothed or profile.confined:
        return False
    psi = chains.run["Psi"]
    # Stretched a little, since a sharp wall turns the chain back just before it.
    return bool(profile.determinant.walls(1.05 * psi[:, :: 1 + psi.shape[1] // 1000]).any())


def _starts(engine: Engine, at: Tuning, count: int, rng: np.random.Generator) -> Array:
    """Dispersed starts, drawn in towards the mode where they fall outside the support."""
    starts = at.starts(count, rng)
    if any(term.has_sharp_wall for term in at.terms):
        for jitter in (1.0, 1.0, 0.5, 0.5, 0.2, 0.2, 0.05, 0.0):
            outside = ~np.isfinite(engine.log_density(at.target, starts)[0])
            if not outside.any():
                break
            starts[outside] = at.starts(int(outside.sum()), rng, jitter)
    return starts


def _checked(at: Tuning, walker: Walker, run: Draws, rng: np.random.Generator) -> Chains:
    weights, settings = np.exp(run["log_weight"]), walker.settings
    count = min(weights.shape[1], max(settings.draws or 0, _KEPT))
    picks = np.array([resample(row, count, rng) for row in weights])
    kept = {name: v[np.arange(len(picks))[:, None], picks] for name, v in run.items()}
    rhat, bulk, tail = convergence(at.checked(kept))
    usable, divergent = weights.any(axis=1).all(), run["divergent__"] > 0
    figures = Convergence(
        max_rhat=float(rhat.max()),
        min_ess=float(np.minimum(bulk, tail).min()),
        divergences=int(divergent.sum()),
        diverged=bool(divergent.any()) and divergences_matter(at.checked(run), divergent),
        deepest_share=float(np.mean(run["treedepth__"] >= settings.max_treedepth)),
        weight_efficiency=float(weights.mean() ** 2 / np.mean(weights**2)) if usable else 0.0,
    )
    return Chains(at, walker, run, kept, figures)


def divergences_matter(columns: Array, divergent: Array) -> bool:
    """For draws (chain, draw, quantity), of which `divergent` marks some."""
    if divergent.mean() > _RARE:
        return True
    flat, weights = np.concatenate(columns), np.where(divergent.ravel(), _UNDERSAMPLED, 1)
    moved = np.abs(np.average(flat, axis=0, weights=weights) - flat.mean(axis=0))
    return bool((moved > _HARMLESS * flat.std(axis=0)).any())


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling. It keeps the order, so R-hat and ESS still apply."""
    total = np.cumsum(weights if weights.any() else np.ones_like(weights))
    return np.searchsorted(
        total, (np.arange(count) + rng.uniform(1e-6, 1 - 1e-6)) * total[-1] / count
    )
