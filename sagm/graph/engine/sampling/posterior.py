"""The whole route from a Model to draws of its posterior."""

import time
from dataclasses import dataclass

import numpy as np

from sagm.graph.engine.interface import Engine
from sagm.graph.engine.sampling.chains import Chains, Convergence, resample, sample_mode
from sagm.graph.engine.sampling.competing import WeighedMode, shares, weigh_modes
from sagm.graph.engine.search.searching import search
from sagm.graph.engine.tuning import tune
from sagm.graph.model.conditionals import draw_coefficients
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws
from sagm.runtime import progress
from sagm.runtime.settings import Settings

_STATS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
}


@dataclass(frozen=True)
class ModeShare:
    """One of several separate modes: its mean Psi and its estimated share of the posterior."""

    psi: Array
    share: float
    share_error: float


@dataclass(frozen=True)
class Posterior:
    """Draws and sampler statistics as (chain, draw, ...), and how they were made.

    Psi has a matrix for every term of the model. `modes` is empty if there is only one.
    """

    draws: Draws
    stats: Draws
    convergence: Convergence
    modes: tuple[ModeShare, ...]
    modes_left_out: int
    modes_weighed: bool
    searches_agree: bool
    gain_beyond_support: float
    retries: tuple[str, ...]
    engine: str
    smoothed: bool
    determinant: str
    determinant_ok: bool
    seconds: float


def sample_posterior(engine: Engine, model: Model, settings: Settings) -> Posterior:
    rng = np.random.default_rng(settings.seed)
    began = time.perf_counter()
    progress.stage("preparing the model")
    found = search(model, rng)
    main = sample_mode(engine, tune(found, found.modes[0], settings.smoothing, rng), settings, rng)
    weighing = weigh_modes(engine, main, settings, rng)
    progress.stage("checking the fit")
    modes = weighing.modes
    draws, stats = _mixture(modes, rng)
    soil = found.modes[0].soil
    draws |= draw_coefficients(model, draws, rng, soil.strata if soil else None)
    determinant = found.profile.determinant
    draws["spectral_radius"] = determinant.radius(draws["Psi"])
    if model.held.any():  # The data would not move these from their prior.
        noise = rng.normal(size=(*stats["lp"].shape, len(model.table))) * model.table.sd
        draws["Psi"] = draws["Psi"] + model.table.expand(noise * model.held)
    figures = [one.chains.convergence for one in modes]
    parts = [
        ModeShare(one.chains.kept["Psi"].mean(axis=(0, 1)), float(share), float(error))
        for one, share, error in zip(modes, *shares(modes), strict=True)
    ]
    return Posterior(
        draws=draws,
        stats=stats,
        convergence=Convergence(
            max_rhat=float(np.max([h.max_rhat for h in figures])),
            min_ess=float(np.min([h.min_ess for h in figures])),
            divergences=sum(h.divergences for h in figures),
            diverged=any(h.diverged for h in figures),
            deepest_share=max(h.deepest_share for h in figures),
            weight_efficiency=min(h.weight_efficiency for h in figures),
        ),
        modes=tuple(parts) if len(parts) > 1 else (),
        modes_left_out=weighing.left_out,
        modes_weighed=weighing.weighed,
        searches_agree=found.found.agreed,
        gain_beyond_support=found.found.beyond,
        retries=tuple(step for one in modes for step in one.chains.retries),
        engine=engine.version,
        smoothed=any(one.chains.tuning.peak.smoothed for one in modes),
        determinant=determinant.name,
        determinant_ok=bool(np.mean(determinant.inaccurate(draws["Psi"])) < 0.01),
        seconds=time.perf_counter() - began,
    )


def _mixture(modes: list[WeighedMode], rng: np.random.Generator) -> tuple[Draws, Draws]:
    """Each chain takes every mode's share of draws, interleaved, and in order within a mode."""
    parts = [_named(one.chains, rng) for one in modes]
    values = parts[0]
    if len(parts) > 1:
        length = min(part["lp"].shape[1] for part in parts)
        source = rng.permutation(resample(shares(modes)[0], length, rng))
        values = {name: value[:, :length].copy() for name, value in values.items()}
        for at, part in enumerate(parts):
            picks = resample(np.ones(part["lp"].shape[1]), int((source == at).sum()), rng)
            for name, value in part.items():
                values[name][:, source == at] = value[:, picks]
    return {k: v for k, v in values.items() if k not in _STATS}, {k: values[k] for k in _STATS}


def _named(chains: Chains, rng: np.random.Generator) -> Draws:
    stats = {ours: chains.kept[theirs] for ours, theirs in _STATS.items()}
    return chains.tuning.draws(chains.kept, rng) | stats | {"diverging": stats["diverging"] > 0}
