"""The whole route from a Model to draws of its posterior."""

import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from sagm import progress
from sagm.arrays import Array
from sagm.engine.interface import Engine, unpacked
from sagm.engine.sampling.chains import Convergence, resample, sample_mode
from sagm.engine.sampling.rivals import WeighedMode, shares, weigh_rivals
from sagm.engine.search.tuning import search, tune
from sagm.engine.settings import Settings
from sagm.model.conditionals import draw_coefficients, draw_shrinkage
from sagm.model.spec import Model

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

    draws: dict[str, Array]
    stats: dict[str, Array]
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
    # The matrices are small: threads only slow them, and make the last digits vary.
    with threadpool_limits(1):
        began = time.perf_counter()
        progress.stage("preparing the model")
        found = search(model, rng)
        main = sample_mode(
            engine, tune(found, found.modes[0], settings.smoothing, rng), settings, rng
        )
        weighing = weigh_rivals(engine, main, settings, rng)
        progress.stage("checking the fit")
        modes = weighing.modes
        draws, stats = _mixture(model, modes, rng)
        soil = found.modes[0].soil
        draws |= draw_coefficients(model, draws, rng, soil.strata if soil else None)
        determinant = found.profile.determinant
        draws["spectral_radius"] = determinant.radius(draws["Psi"])
        if model.held.any():  # The data would not move these from their prior.
            noise = rng.normal(size=(*stats["lp"].shape, len(model.table))) * model.table.sd
            draws["Psi"] = draws["Psi"] + model.table.expand(noise * model.held)
    figures = [rival.chains.convergence for rival in modes]
    parts = [
        ModeShare(rival.chains.kept["Psi"].mean(axis=(0, 1)), float(share), float(error))
        for rival, share, error in zip(modes, *shares(modes), strict=True)
    ]
    return Posterior(
        draws=draws,
        stats=stats,
        convergence=Convergence(
            max_rhat=float(np.max([h.max_rhat for h in figures])),
            min_ess=float(np.min([h.min_ess for h in figures])),
            divergences=sum(h.divergences for h in figures),
            deepest_share=max(h.deepest_share for h in figures),
            weight_efficiency=min(h.weight_efficiency for h in figures),
        ),
        modes=tuple(parts) if len(parts) > 1 else (),
        modes_left_out=weighing.left_out,
        modes_weighed=weighing.weighed,
        searches_agree=found.found.agreed,
        gain_beyond_support=found.found.beyond,
        retries=tuple(step for rival in modes for step in rival.chains.retries),
        engine=engine.version,
        smoothed=any(rival.chains.tuning.smoothed for rival in modes),
        determinant=determinant.name,
        determinant_ok=bool(np.mean(determinant.inaccurate(draws["Psi"])) < 0.01),
        seconds=time.perf_counter() - began,
    )


def _mixture(
    model: Model, modes: list[WeighedMode], rng: np.random.Generator
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each chain takes every mode's share of draws, interleaved, and in order within a mode."""
    parts = [_named(model, rival, rng) for rival in modes]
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


def _named(model: Model, rival: WeighedMode, rng: np.random.Generator) -> dict[str, Array]:
    at, kept = rival.chains.tuning, rival.chains.kept
    raw = unpacked(at.data, kept["point"])
    j, i = np.triu_indices(model.p, 1)
    lambda_sq = np.ones_like(kept["Theta"])
    lambda_sq[..., i, j] = lambda_sq[..., j, i] = np.exp(2 * raw["log_lambda"])
    values = {
        "Psi": kept["Psi"],
        "Theta": kept["Theta"],
        "lambda_sq": lambda_sq,
        "tau_sq": np.exp(2 * raw["log_tau"]),
    }
    if model.prior.kind == "ng":
        values |= draw_shrinkage(model, kept["log_variance"], at.order[: at.data["n_shrunk"]], rng)
    if model.soil:
        i, j = np.tril_indices(model.p)
        sigma = np.empty((*kept["soil_covariance"].shape[:3], model.p, model.p))
        sigma[..., i, j] = sigma[..., j, i] = kept["soil_covariance"]
        values |= {"Sigma": sigma, "soil_shape": kept["soil_shape"]}
    if len(model.table.added):
        values["parts"] = np.zeros((*kept["lp__"].shape, len(model.table)))
        values["parts"][..., at.order] = kept["effect_part"]
        values["pool_scale"] = kept["pool_scale"]
    if at.data["n_missing"]:
        values["X_missing"] = kept["X_missing"]
    values |= {ours: kept[theirs] for ours, theirs in _STATS.items()}
    return values | {"diverging": values["diverging"].astype(bool)}
