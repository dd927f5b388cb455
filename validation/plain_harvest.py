"""Draws of one harvest's model from its Gibbs sampler, and from `plain_harvest.stan` by NUTS.

Each set of draws is (batch, draw, column), in batches that are as good as independent.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.harvest import sampler
from sagm.harvest.terms import FIXED
from sagm.numerics.arrays import Array, Draws

BATCHES = 40
PROBABILITIES = (0.025, 0.25, 0.5, 0.75, 0.975)
_PROGRAM = Path(__file__).with_suffix(".stan")
_PRIORS = ("sd_dof", "slope_sd", "fixed_sd", "group_dof", "crop_dof", "common_shape", "common_rate")


def stan_data(chains: sampler.Chains) -> dict[str, Any]:
    """Only the working response, its weights and the unit come from the chains."""
    model, kept = chains.model, chains.kept > 0
    design = np.hstack([sparse.csr_array(term.design).toarray() for term in model.terms])[kept]
    random = [term for term in model.terms if term.scale != FIXED]
    places = [random.index(term) if term in random else len(random) for term in model.terms]
    first = 1 + np.array([columns.start for columns in model.columns])
    crops = pd.Series(model.crop).groupby(model.group).first().factorize()[0]
    beside, own = np.array(model.correlated, dtype=int).reshape(-1, 2).T
    data = {
        "rows": kept.sum(),
        "columns": design.shape[1],
        "terms": len(random),
        "groups": len(crops),
        "crops": crops.max() + 1,
        "pairs": len(own),
        "z": chains.z[kept],
        "weight": chains.equations.weights[kept],
        "design": design,
        "term": 1 + np.repeat(places, [term.width for term in model.terms]),
        "group": 1 + model.group[kept],
        "crop": 1 + crops,
        "beside": first[beside],
        "own": first[own],
        "varieties": [model.terms[at].width for at in own],
        "unit": chains.unit,
        "scale": [term.scale for term in random],
    } | {name: getattr(sampler, name.upper()) for name in _PRIORS}
    return {name: np.asarray(value).tolist() for name, value in data.items()}


def _nuts(data: dict[str, Any], draws: int, seed: int) -> tuple[Draws, float]:
    import stanli

    fit = stanli.Model(stan_file=str(_PROGRAM), data=data).sample(
        chains=2,
        warmup=500,
        samples=draws // 2,
        delta=0.9,
        seed=seed,
        parallel_chains=1,
        refresh=0,
    )
    names = ["effects", "sds", "errors", *["slopes"] * bool(data["pairs"])]
    found = {name: fit.draws(name).reshape(BATCHES, draws // BATCHES, -1) for name in names}
    return found, float(fit.sampler_stats[..., stanli.SAMPLER_COLUMNS.index("divergent__")].mean())


def by_stan(chains: sampler.Chains, draws: int, seed: int) -> tuple[Draws, float]:
    """With the share of divergent draws. stanli needs a process's main thread to itself."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_nuts, stan_data(chains), draws, seed).result()


def by_gibbs(chains: sampler.Chains, length: int) -> Draws:
    """Each chain is a batch."""
    states = [chains.step() for _ in range(length)]
    effects = np.stack([one.effects for one in states], axis=1)
    sds, slopes, errors = (
        np.stack(part, axis=1) for part in zip(*(one.sizes for one in states), strict=True)
    )
    found = {"effects": effects, "sds": sds[..., chains.random], "errors": errors}
    return found | ({"slopes": slopes} if slopes.size else {})


def gaps(ours: Array, theirs: Array) -> Array:
    """(probability, column): how the shares of draws below each quantile differ, in Monte Carlo
    errors. Shares have such errors even where a half-t's tail leaves a variance without one.
    """
    both = np.concatenate([one.reshape(-1, one.shape[2]) for one in (ours, theirs)])
    cuts = np.quantile(both, PROBABILITIES, axis=0)[:, None, None]
    first, second = ((one < cuts).mean(axis=2) for one in (ours, theirs))
    variance = (first.var(axis=1, ddof=1) + second.var(axis=1, ddof=1)) / BATCHES
    return np.asarray((first.mean(axis=1) - second.mean(axis=1)) / np.sqrt(variance))
