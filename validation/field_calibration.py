"""The coverage and false claims of `sagm.fit` with its defaults, on simulated field trials."""

import argparse
import zlib
from typing import Any

import numpy as np

import sagm
from validation.common import markdown, publish, run_study, save
from validation.trials import DESIGNS


def replicate(design: str, null: bool, seed: int) -> dict[str, Any]:
    trial = DESIGNS[design](np.random.default_rng([seed, null, zlib.crc32(design.encode())]), null)
    fit = sagm.fit(trial.plots, **trial.options, seed=seed, parallel_chains=1)
    effects = fit.effects(0.9).query("kind == 'between' and role == 'free'")
    truth = trial.truth(effects)
    return {
        "ok": fit.diagnostics.ok,
        "misfit": fit.diagnostics.model_ok is False,
        "covered": ((effects["lower"] <= truth) & (truth <= effects["upper"])).mean(),
        "firm": fit.findings()["firm"].any(),
    }


def study(trials: int, options: argparse.Namespace) -> None:
    cases = [
        {"design": design, "null": null, "seed": seed}
        for seed in range(trials)
        for design in DESIGNS
        for null in (False, True)
    ]
    fits = run_study("field-calibration", replicate, cases, options)
    save(fits, "field-calibration")
    rows = []
    for design, part in fits.groupby("design", sort=False):
        real, null = part[~part["null"]], part[part["null"]]
        covered = real["covered"]
        rows.append(
            {
                "design": design,
                "trials": f"{len(real)} + {len(null)} null",
                "not ok": (part["status"] != "ok").sum(),
                "model said not to fit": part["misfit"].sum(),
                "90% intervals cover": f"{covered.mean():.1%} ({covered.sem():.1%})",
                "trials with a firm claim": f"{real['firm'].mean():.0%}",
                "null trials with one": f"{null['firm'].mean():.0%}",
            }
        )
    publish("validation.md", "fields", markdown(rows))
