"""Calibration with soil: ranks under its own prior, and coverage under other processes."""

import argparse
import zlib
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import sagm
from sagm.graph.engine.choice import open_engine
from sagm.graph.engine.sampling.posterior import sample_posterior
from sagm.graph.engine.terms import kinds_of, program_of
from sagm.graph.model.restrictions import effect_table
from sagm.graph.model.simulate import propagate
from sagm.graph.model.soil.covariance import soil_covariances
from sagm.graph.model.soil.layout import soil_of
from sagm.graph.model.spec import Model, Prior
from sagm.graph.model.terms import lag_terms_of
from sagm.numerics.arrays import Array
from sagm.reading.layout.neighbours import by_rule
from sagm.runtime.settings import checked_settings
from validation.common import SHORT_CHAIN, markdown, publish, run_study, save
from validation.trials import SOILS, on_soil

RANKS, BINS, ALPHA = 49, 5, 0.01
NAMES = (
    "psi1",
    "psi2",
    "theta_11",
    "theta_12",
    "theta_22",
    "soil_11",
    "soil_12",
    "soil_22",
    "shape",
)


def _tracked(psi: Array, theta: Array, sigma: Array, shape: Array) -> Array:
    i, j = np.triu_indices(2)
    parts = psi[..., 0, 1], theta[..., 0, i, j], sigma.sum(axis=-3)[..., i, j], shape[..., 1:2]
    return np.concatenate(parts, axis=-1)


def from_prior(seed: int) -> dict[str, Any]:
    """The ranks of the truth, for two traits on an 8 by 10 grid."""
    rng, position = np.random.default_rng(seed), np.indices((8, 10)).reshape(2, -1).T
    crop, group = position[:, 1] % 2, np.zeros(len(position), dtype=int)
    lags, soil = lag_terms_of(by_rule("rook", position, group), crop, 2), soil_of(position, group)
    theta = np.zeros((2, 2))
    while np.linalg.eigvalsh(theta)[0] <= 0:
        edge = rng.normal() * rng.standard_cauchy() * rng.standard_cauchy()
        theta = np.diag(rng.exponential(2, 2)) + edge * (1 - np.eye(2))
    psi, shape = np.triu(rng.normal(size=(2, 2, 2)), 1), rng.uniform(size=5)
    sd, B = rng.exponential(0.25, (4, 1, 2)), np.eye(2) + np.tril(rng.normal(0, 2, (4, 2, 2)), -1)
    sigma = (B * sd**2) @ B.mT
    roots = np.linalg.cholesky(np.linalg.inv(theta) + soil_covariances(soil, shape, sigma))
    waves = np.einsum("nij,nj->ni", roots[soil.basis.strata], rng.normal(size=(len(crop), 2)))
    X = propagate([term.W for term in lags], psi, soil.basis.to_plots(waves))
    prior = Prior(theta_rate=0.5, support="stable")
    model = Model(X, lags, effect_table(2, "triangular"), prior, np.eye(2)[crop], soil=soil)
    settings = checked_settings(seed=seed, **SHORT_CHAIN)
    with closing(open_engine(settings.engine, program_of(kinds_of(model)))) as engine:
        draws = sample_posterior(engine, model, settings).draws
    values = _tracked(*(draws[name][0] for name in ("Psi", "Theta", "Sigma", "soil_shape")))
    truth = _tracked(psi, theta[None], sigma, shape)
    ranks = (values[np.linspace(0, len(values) - 1, RANKS).astype(int)] < truth).sum(axis=0)
    lower, upper = np.quantile(values[:, :2], [0.05, 0.95], axis=0)
    covered = ((lower <= truth[:2]) & (truth[:2] <= upper)).mean()
    return dict(zip(NAMES, ranks, strict=True)) | {"covered": covered}


def replicate(kind: str, seed: int) -> dict[str, Any]:
    if kind == "its prior":
        return from_prior(seed)
    trial = on_soil(kind, np.random.default_rng([seed, zlib.crc32(kind.encode())]))
    result = {}
    for soil, name in (("auto", "covered"), ("none", "covered without")):
        fit = sagm.fit(
            trial.plots, **trial.options, soil=soil, seed=seed, diagonal="zero", **SHORT_CHAIN
        )
        result[name] = trial.coverage(fit.effects(0.9))
    return result


def study(trials: int, options: argparse.Namespace) -> None:
    cases = [
        {"kind": kind, "seed": seed} for kind in ("its prior", *SOILS) for seed in range(trials)
    ]
    fits = run_study("soil-calibration", replicate, cases, options)
    save(fits, "soil-calibration")
    rows = [
        {
            "soil from": kind,
            "trials": len(part),
            "failed": (part["status"] == "failed").sum(),
            "90% intervals cover": f"{part['covered'].mean():.1%} ({part['covered'].sem():.1%})",
            'with `soil="none"`': ""
            if kind not in SOILS
            else f"{part['covered without'].mean():.0%}",
            "uniformity p": "" if kind in SOILS else _uniformity(part),
        }
        for kind, part in fits.groupby("kind", sort=False)
    ]
    publish("validation.md", "soil calibration", markdown(rows))


def _uniformity(fits: pd.DataFrame) -> str:
    bins = [fits[name].dropna().astype(int) * BINS // (RANKS + 1) for name in NAMES]
    smallest = min(stats.chisquare(np.bincount(ranks, minlength=BINS)).pvalue for ranks in bins)
    value = min(1.0, len(NAMES) * smallest)
    return f"{value:.2g}: {'pass' if value > ALPHA else 'fail'}"
