"""The coverage and false claims of `sagm.fit` with its defaults, on simulated field trials."""

import argparse
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

import sagm
from sagm.graph.verdicts.judge import Judge
from sagm.results.fit import with_harvest
from validation.common import SHORT_CHAIN, markdown, publish, run_study, save
from validation.trials import DESIGNS


def as_if_converged(fit: sagm.Fit | sagm.PairFits) -> sagm.Fit | sagm.PairFits:
    """A short chain of the graph is not ok, and would make no claim at all."""
    fits = [fit] if isinstance(fit, sagm.Fit) else fit.values()
    graphs = [
        Judge(one.graph_part.record, replace(one.graph_part.diagnostics, problem_messages=()))
        for one in fits
        if one.graph_part
    ]
    if not graphs or not fit.harvest_part:
        return fit
    if isinstance(fit, sagm.Fit):
        return with_harvest(graphs, fit.harvest_part)[0]
    return sagm.PairFits(graphs, fit.harvest_part)


def replicate(design: str, null: bool, seed: int) -> dict[str, Any]:
    trial = DESIGNS[design](np.random.default_rng([seed, null, zlib.crc32(design.encode())]), null)
    fit = sagm.fit(trial.plots, **trial.options, seed=seed, **SHORT_CHAIN)
    findings = as_if_converged(fit).findings(full=True)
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
