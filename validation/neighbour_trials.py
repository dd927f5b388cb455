"""Trials in which each link has its own effect, by dense algebra, and their calibration."""

import argparse
import zlib
from typing import Any

import numpy as np
import pandas as pd

import sagm
from sagm.numerics.arrays import Array
from validation.common import SHORT_CHAIN, markdown, publish, run_study, save
from validation.trials import grid

SIDES = ("row-", "row+", "col-", "col+")
COLUMNS: dict[str, Any] = {
    "traits": ["height", "mass"],
    "category": "crop",
    "row": "row",
    "col": "col",
}


def grown(places: pd.DataFrame, near: Array, crop: Array, psi: Array, shocks: Array) -> Array:
    """`psi` is (source, target, side, p, p). A link weighs 1 / the plot's neighbours."""
    (i, j), (n, p) = np.nonzero(near), shocks.shape
    down, along = (
        places[axis].to_numpy()[j] - places[axis].to_numpy()[i] for axis in ("row", "col")
    )
    side = np.where(down != 0, down > 0, 2 + (along > 0))
    effects = np.zeros((n, p, n, p))
    effects[i, :, j] = (
        np.swapaxes(psi[crop[j], crop[i], side], 1, 2) / near.sum(axis=1)[i, None, None]
    )
    return np.linalg.solve(np.eye(n * p) - effects.reshape(n * p, -1), shocks.ravel()).reshape(n, p)


def trial(option: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any], Array]:
    """The plots, the options, and the true Psi."""
    places, near = grid(12, 14)
    count = 6 if option == "joint" else 2
    crop, psi = rng.permutation(len(places)) % count, np.zeros((count, count, 4, 2, 2))
    own = np.eye(count)[..., None]
    options = COLUMNS | {option: True}
    if option == "same":
        psi[..., 0, 1] = rng.uniform(-0.8, 0.8, (2, 2, 1))
        for j in range(2):
            psi[..., j, j] = np.where(own, *rng.uniform(-0.5, 0.5, 2))
        options |= {"diagonal": "shared"}
    elif option == "sides":
        psi[..., 0, 1] = rng.uniform(-1, 1, (2, 2, 4)) * (1 - own)
    else:
        source, target = rng.normal(0, 0.25, (count, 1, 1)), rng.normal(0, 0.2, (1, count, 1))
        pair = rng.normal(0, 0.1, (count, count, 1))
        psi[..., 0, 1] = (rng.uniform(-0.6, 0.6) + source + target + pair) * (1 - own)
    shocks = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], len(crop))
    X = grown(places, near, crop, psi, shocks)
    return places.assign(crop=crop, height=X[:, 0], mass=X[:, 1]), options, psi


def truth(psi: Array, table: pd.DataFrame, source: str = "from_category") -> Array:
    """The true value of each row of `Fit.effects`."""
    side = table["side"].map(SIDES.index) if "side" in table else 0
    i, j = (table[name].map(COLUMNS["traits"].index) for name in ("from_trait", "to_trait"))
    return np.asarray(psi[table[source].astype(int), table["to_category"].astype(int), side, i, j])


def replicate(option: str, seed: int) -> dict[str, Any]:
    plots, options, psi = trial(option, np.random.default_rng([seed, zlib.crc32(option.encode())]))
    fit = sagm.fit(plots, **options, soil="none", seed=seed, **SHORT_CHAIN)
    assert isinstance(fit, sagm.Fit)

    def covered(table: pd.DataFrame, values: Array) -> float:
        return float(((table["lower"] <= values) & (values <= table["upper"])).mean())

    effects = fit.effects(0.9).query("kind == 'between' and role == 'free'")
    result = {"effects": covered(effects, truth(psi, effects))}
    if option == "same":
        table = fit.contrasts(0.9)
        result["contrasts"] = covered(table, truth(psi, table) - truth(psi, table, "to_category"))
    return result


def study(trials: int, options: argparse.Namespace) -> None:
    cases = [
        {"option": name, "seed": seed}
        for name in ("same", "sides", "joint")
        for seed in range(trials)
    ]
    fits = run_study("neighbour-calibration", replicate, cases, options)
    save(fits, "neighbour-calibration")
    rows = [
        {
            "option": f"`{option}`",
            "intervals of": name,
            "trials": part[name].count(),
            "90% intervals cover": f"{part[name].mean():.1%} ({part[name].sem():.1%})",
        }
        for option, part in fits.groupby("option", sort=False)
        for name in ("effects", "contrasts")
        if part[name].count()
    ]
    publish("validation.md", "neighbour calibration", markdown(rows))
