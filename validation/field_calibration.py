"""The coverage and false claims of `sagm.fit` with its defaults, on simulated field trials."""

import argparse
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

import sagm
from sagm.results.pairs import members
from validation.common import SHORT_CHAIN, markdown, publish, run_study, save
from validation.trials import DESIGNS


def replicate(design: str, null: bool, seed: int) -> dict[str, Any]:
    trial = DESIGNS[design](np.random.default_rng([seed, null, zlib.crc32(design.encode())]), null)
    fit = sagm.fit(trial.plots, **trial.options, seed=seed, **SHORT_CHAIN)
    # So short a chain is not ok, and would make no claim at all. Count those that it would make.
    passed = [
        replace(one, diagnostics=replace(one.diagnostics, _problems=())) for one in members(fit)
    ]
    findings = (passed[0] if isinstance(fit, sagm.Fit) else sagm.PairFits(passed)).findings()
    if design == "wide strips":  # Its border plots truly differ, even in a null trial.
        findings = findings.query("kind != 'presence'")
    return {
        "misfit": fit.diagnostics.model_ok is False,
        "covered": trial.coverage(fit.effects(0.9)),
        "firm": findings["firm"].any(),
    }


def study(trials: int, options: argparse.Namespace) -> None:
    cases = [
        {"design": design, "null": null, "seed": seed}
        for seed in range(trials)
        for design in DESIGNS
        for null in (False, True)
        if null or seed < trials // 2
    ]
    fits = run_study("field-calibration", replicate, cases, options)
    save(fits, "field-calibration")
    rows = []
    for design, part in fits.groupby("design", sort=False):
        real, null = part[~part["null"]], part[part["null"]]
        covered = part["covered"]
        rows.append(
            {
                "design": design,
                "trials": f"{len(real)} + {len(null)} null",
                "failed": (part["status"] == "failed").sum(),
                "model said not to fit": part["misfit"].sum(),
                "90% intervals cover": f"{covered.mean():.1%} ({covered.sem():.1%})",
                "in trials with effects": f"{real['covered'].mean():.1%}",
                "those with a firm claim": f"{real['firm'].mean():.0%}",
                "null trials with one": f"{null['firm'].mean():.0%}",
            }
        )
    publish("validation.md", "fields", markdown(rows))
