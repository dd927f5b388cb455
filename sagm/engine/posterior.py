"""The whole route from a Model to draws of its posterior."""

import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from sagm.arrays import Array
from sagm.engine.chains import Convergence, resample, sample_mode
from sagm.engine.choice import open_engine
from sagm.engine.interface import unpacked
from sagm.engine.rivals import WeighedMode, basins, shares
from sagm.engine.settings import Settings
from sagm.engine.tuning import RULE_TOLERANCE, search, tune
from sagm.model.conditionals import draw_coefficients, draw_shrinkage
from sagm.model.spec import Model
from sagm.model.spectrum import spectral_radius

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
    """Draws and sampler statistics as (chain, draw, ...), and how they were made."""

    draws: dict[str, Array]
    stats: dict[str, Array]
    convergence: Convergence
    peaks: tuple[ModeShare, ...]
    retries: tuple[str, ...]
    engine: str
    smoothed: bool
    determinant: str
    determinant_ok: bool
    seconds: float


def sample_posterior(model: Model, settings: Settings) -> Posterior:
    rng = np.random.default_rng(settings.seed)
    # The matrices are small: threads only slow them, and make the last digits vary.
    with threadpool_limits(1):
        began = time.perf_counter()
        found = search(model, rng)
        searched = time.perf_counter() - began
        engine = open_engine(settings.engine)
        began = time.perf_counter() - searched
        main = sample_mode(
            engine, tune(found, found.modes[0], settings.smoothing, rng), settings, rng
        )
        modes = basins(engine, main, settings, rng)
        draws, stats = _mixture(model, modes, rng)
        draws |= draw_coefficients(model, draws, rng)
        spectrum = found.profile.spectrum
        draws["spectral_radius"] = spectral_radius(model.W, spectrum, draws["Psi"])
    rule = spectrum is not None and not spectrum.exact
    astray = spectrum.rule_error(draws["Psi"]) > RULE_TOLERANCE if spectrum and rule else 0.0
    healths = [basin.chains.convergence for basin in modes]
    peaks = [
        ModeShare(basin.chains.kept["Psi"].mean(axis=(0, 1)), float(share), float(error))
        for basin, share, error in zip(modes, *shares(modes), strict=True)
    ]
    return Posterior(
        draws=draws,
        stats=stats,
        convergence=Convergence(
            max_rhat=float(np.max([h.max_rhat for h in healths])),
            min_ess=float(np.min([h.min_ess for h in healths])),
            divergences=sum(h.divergences for h in healths),
            deepest_share=max(h.deepest_share for h in healths),
            weight_efficiency=min(h.weight_efficiency for h in healths),
        ),
        peaks=tuple(peaks) if len(peaks) > 1 else (),
        retries=tuple(step for basin in modes for step in basin.chains.retries),
        engine=engine.version,
        smoothed=any(basin.chains.tuning.smoothed for basin in modes),
        determinant="dense" if spectrum is None else "quadrature" if rule else "spectrum",
        determinant_ok=bool(np.mean(astray) < 0.01),
        seconds=time.perf_counter() - began,
    )


def _mixture(
    model: Model, modes: list[WeighedMode], rng: np.random.Generator
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each chain takes every mode's share of draws, interleaved, and in order within a mode."""
    parts = [_named(model, basin, rng) for basin in modes]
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


def _named(model: Model, basin: WeighedMode, rng: np.random.Generator) -> dict[str, Array]:
    at, kept = basin.chains.tuning, basin.chains.kept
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
    if at.data["n_missing"]:
        values["X_missing"] = kept["X_missing"]
    values |= {ours: kept[theirs] for ours, theirs in _STATS.items()}
    return values | {"diverging": values["diverging"].astype(bool)}
