"""Sampling one mode: run NUTS, undo the smoothing, check, and try again if needed."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from sagm import progress
from sagm.arrays import Array
from sagm.engine.interface import Adapted, Engine, Run
from sagm.engine.sampling.convergence import convergence
from sagm.engine.search.tuning import Tuning, tune
from sagm.engine.settings import Settings

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_GROWTH = 16  # Retries may lengthen the chains to this many times max(draws, 1000).
MAX_STEPS = 2**20  # Nor may a retry be expected to take more leapfrog steps a chain.
_KEPT = 2000


@dataclass(frozen=True)
class Convergence:
    """The worst figures over Psi, Theta, the soil and the unknown cells."""

    max_rhat: float
    min_ess: float
    divergences: int
    deepest_share: float
    weight_efficiency: float

    @property
    def mixed(self) -> bool:
        return self.max_rhat <= MAX_RHAT and self.min_ess >= MIN_ESS and self.weight_efficiency > 0

    @property
    def ok(self) -> bool:
        return self.mixed and not self.divergences

    @property
    def nearly_ok(self) -> bool:
        """Whether chains twice as long should pass."""
        close = self.max_rhat < 2 * MAX_RHAT - 1 and 2 * self.min_ess > MIN_ESS
        return close and not self.divergences


@dataclass(frozen=True)
class Chains:
    """The raw run, and `kept`: ordinary draws of the exact posterior, (chain, draw, ...)."""

    tuning: Tuning
    run: Run
    kept: dict[str, Array]
    convergence: Convergence
    retries: tuple[str, ...] = ()


def sample_mode(
    engine: Engine,
    at: Tuning,
    settings: Settings,
    rng: np.random.Generator,
    stage: str = "sampling",
) -> Chains:
    """Sample until the checks pass or `settings.retries` is spent."""
    log: list[str] = []
    tries = itertools.count()

    def run(at: Tuning, starts: Array, adapted: Adapted | None, **changes: int) -> Run:
        seeded = replace(settings, seed=int(rng.integers(2**31)), **changes)  # type: ignore[arg-type]
        retry = next(tries)
        progress.stage(f"{stage}, retry {retry} of {settings.retries}" if retry else stage)
        return engine.sample(at.data, starts, seeded, adapted)

    starts = _starts(engine, at, settings.chains, rng)
    unadapted = Adapted(np.full(len(starts), 0.1), np.ones_like(starts))
    chains = _checked(at, run(at, starts, None if settings.warmup else unadapted), settings, rng)
    warmup, longest = settings.warmup, MAX_GROWTH * max(settings.draws, 1000)
    while not chains.convergence.ok and len(log) < settings.retries:
        figures, last, adapted = (
            chains.convergence,
            chains.run.values["point"][:, -1],
            chains.run.adapted,
        )
        length = chains.run.values["point"].shape[1]
        steps = chains.run.values["n_leapfrog__"].mean() * (2 if figures.divergences else 1)
        allowed = MAX_STEPS * (2 if figures.nearly_ok else 1)
        wanted = min(longest, _length_needed(figures, length), int(allowed / steps))
        wanted = max(wanted, settings.draws)
        smooth = figures.divergences and settings.smoothing is None and _met_walls(chains)
        if smooth and (smoothed := tune(at.search, at.mode, True, rng)).smoothed:
            at, step = smoothed, "the determinant smoothed"
            again = run(at, last, None, warmup=max(warmup, 500), draws=wanted)
        elif warmup < 200 or (figures.max_rhat > 1.2 and warmup == settings.warmup):
            warmup = max(2 * warmup, 1000)
            step = f"{warmup} warm-up iterations"
            again = run(at, _starts(engine, at, len(last), rng), None, warmup=warmup, draws=wanted)
        elif figures.divergences:
            # The earlier draws go: they may have missed the region where the steps diverged.
            size = 0.5 * np.minimum(adapted.step_size, np.median(adapted.step_size))
            step = "half the step size"
            again = run(at, last, replace(adapted, step_size=size), draws=wanted)
        elif wanted > length:
            step = "longer chains"
            again = chains.run.followed_by(run(at, last, adapted, draws=wanted - length))
        else:
            break
        log.append(
            f"R-hat {figures.max_rhat:.3f}, {figures.min_ess:.0f} effective draws, "
            f"{figures.divergences} divergences: tried {step}, {wanted} draws a chain."
        )
        chains = _checked(at, again, settings, rng)
    return replace(chains, retries=tuple(log))


def _length_needed(figures: Convergence, length: int) -> int:
    if figures.mixed:
        return length
    short = np.nan_to_num(
        max(MIN_ESS / figures.min_ess, (figures.max_rhat - 1) / (MAX_RHAT - 1)), nan=4
    )
    return max(500, int(length * np.clip(1.4 * short, 2, 4)))


def _met_walls(chains: Chains) -> bool:
    profile = chains.tuning.search.profile
    if chains.tuning.smoothed or profile.confined:
        return False
    psi = chains.run.values["Psi"]
    # Stretched a little, since a sharp wall turns the chain back just before it.
    return bool(profile.determinant.walls(1.05 * psi[:, :: 1 + psi.shape[1] // 1000]).any())


def _starts(engine: Engine, at: Tuning, count: int, rng: np.random.Generator) -> Array:
    """Dispersed starts, drawn in towards the mode where they fall outside the support."""
    starts = at.starts(count, rng)
    if at.data["n_flip"] and at.data["positive_det"] and not at.smoothed:
        for jitter in (1.0, 1.0, 0.5, 0.5, 0.2, 0.2, 0.05, 0.0):
            outside = ~np.isfinite(engine.log_density(at.data, starts))
            if not outside.any():
                break
            starts[outside] = at.starts(int(outside.sum()), rng, jitter)
    return starts


def _checked(at: Tuning, run: Run, settings: Settings, rng: np.random.Generator) -> Chains:
    weights = np.exp(run.values["log_weight"])
    count = min(weights.shape[1], max(settings.draws, _KEPT))
    picks = np.array([resample(row, count, rng) for row in weights])
    kept = {name: v[np.arange(len(picks))[:, None], picks] for name, v in run.values.items()}
    model = at.search.profile.model
    i, j = np.triu_indices(model.p)
    thetas = kept["Theta"][..., i, j].reshape(*picks.shape, -1)
    effects = model.table.collapse(kept["Psi"])[..., model.table.visible & ~model.held]
    soil = np.empty((*picks.shape, 0))
    if model.soil:  # Its parts can trade places, so what must converge is each trait's total.
        soil = kept["soil_covariance"].sum(axis=2)[..., np.cumsum(1 + np.arange(model.p)) - 1]
    columns = np.concatenate([effects, thetas, kept["X_missing"], kept["pool_scale"], soil], axis=2)
    rhat, bulk, tail = convergence(columns)
    usable = weights.any(axis=1).all()
    figures = Convergence(
        max_rhat=float(rhat.max()),
        min_ess=float(np.minimum(bulk, tail).min()),
        divergences=int(run.values["divergent__"].sum()),
        deepest_share=float(np.mean(run.values["treedepth__"] >= settings.max_treedepth)),
        weight_efficiency=float(weights.mean() ** 2 / np.mean(weights**2)) if usable else 0.0,
    )
    return Chains(at, run, kept, figures)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling. It keeps the order, so R-hat and ESS still apply."""
    total = np.cumsum(weights if weights.any() else np.ones_like(weights))
    return np.searchsorted(
        total, (np.arange(count) + rng.uniform(1e-6, 1 - 1e-6)) * total[-1] / count
    )
