"""The speed of `sagm.fit` and of the commands, as whole processes."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy import ndimage

from sagm.api import examples
from sagm.graph.model.simulate import propagate
from sagm.numerics.weights import split_by_category
from sagm.options.flags import as_flags
from sagm.reading.layout.neighbours import by_rule
from validation import r_bridge, small_trials
from validation.common import ROOT, hardware, markdown, publish, remembered
from validation.grower import Switches, grow
from validation.page_benchmark import first_visits
from validation.real_trials import seasons, varieties

_PLACING = ["plot", "row", "col", "crop", "block"]
_LONGEST = 200  # seconds, after which a fit is stopped
_IN_PYTHON = """
import json, sys, sagm
fit = sagm.fit(sys.argv[1], **json.loads(sys.argv[2]), seed=1)
sys.exit(0 if fit.diagnostics.ok else 3)
"""
_IN_R = """
suppressMessages(library(lme4))
given <- commandArgs(trailingOnly = TRUE)
plots <- read.csv(given[1])
for (formula in given[-1]) print(summary(suppressMessages(lmer(as.formula(formula), plots))))
"""
_PLAN = """
import sagm
treatment, traits = {"nitrogen": ["low", "high"]}, ["height", "yield"]
sagm.plan("strips", blocks=7, widths=[1, 3], treatment=treatment, traits=traits).curve()
"""


def field(rows: int, cols: int, p: int, width: int) -> pd.DataFrame:
    """Strips in which each trait of either crop affects the next trait of the other.

    A width of 0 gives a checkerboard.
    """
    rng, position = np.random.default_rng(1), np.indices((rows, cols)).reshape(2, -1).T
    crop = position[:, 1] // width % 2 if width else position.sum(axis=1) % 2
    W = split_by_category(by_rule("rook", position, np.zeros_like(crop)), crop)
    shocks = rng.normal(size=(len(crop), p)) + 0.5 * rng.normal(size=(len(crop), 1))
    patches = ndimage.gaussian_filter(rng.normal(size=(rows, cols)), 3).reshape(-1, 1)
    shocks += patches / patches.std() * rng.uniform(0.4, 1, p)
    X = propagate(W, np.array([0.4, -0.3])[:, None, None] * np.eye(p, k=1), shocks)
    plots = pd.DataFrame((50 + 9 * X).round(2), columns=[f"t{j + 1}" for j in range(p)])
    return plots.assign(row=position[:, 0], col=position[:, 1], crop=np.array(["oat", "pea"])[crop])


@dataclass(frozen=True)
class Case:
    """With `flags` it is the command `sagm fit`, with its report. Without, it is `sagm.fit`.

    `lme4` has the nearest model that lme4 can fit: a row for each crop of a plot, and a formula for
    each trait. It has no soil, neighbours or graph, and gives no posterior.
    """

    name: str
    plots: pd.DataFrame
    flags: tuple[str, ...] | None = None
    engine: str = "stanli"
    columns: dict[str, Any] | None = None  # By default, two crops on a grid.
    lme4: tuple[pd.DataFrame, list[str]] | None = None

    def command(self, folder: Path) -> list[Any]:
        path = folder / "plots.csv"
        self.plots.to_csv(path, index=False)
        traits = list(self.plots.columns.drop(_PLACING, errors="ignore"))
        grid = {"traits": traits, "category": "crop", "row": "row", "col": "col"}
        if self.flags is None:
            return [sys.executable, "-c", _IN_PYTHON, path, json.dumps(self.columns or grid)]
        command = [sys.executable, "-m", "sagm", "fit", path, "--seed=1", *self.flags]
        return [*command, *as_flags(self.columns or grid), "--out", folder / "out"]


def twelve_plots() -> Case:
    kind = small_trials.Kind(4, (1.2,))
    plots, columns = (
        small_trials.sown(kind, np.random.default_rng(1)),
        small_trials.options_of(kind),
    )
    long = plots.reset_index(names="plot").melt(
        ["plot", "block", "system"], list(columns["traits"].values()), "crop"
    )
    formula = "log(value) ~ 0 + crop:system + (1 | block) + (1 | block:crop) + (1 | plot)"
    lme4 = long.dropna(), [formula]
    return Case("twelve plots with labels", plots, columns=columns, lme4=lme4)


def over_seasons() -> Case:
    traits = ("height", "yield")
    trial = grow(Switches(treatments=4, seasons=3, traits=traits), 1)
    plots, of_mixture = trial.plots, trial.truth["border"]
    cell = plots.assign(border=of_mixture).groupby(["crop", "nitrogen", "border"], dropna=False)
    land = ["block", "block:nitrogen", "main_plot", "row:col"]
    terms = ["year", "year:crop", "year:cell", *land, *(f"{one}:year" for one in land[:-1])]
    terms += [f"{one}:crop" for one in land[:-1]]
    right = " + ".join(["factor(cell)", *(f"(1 | {one})" for one in terms)])
    lme4 = plots.assign(cell=cell.ngroup()), [f"log({trait}) ~ {right}" for trait in traits]
    name = f"{len(plots) // 3:,} plots in 3 seasons, 4 levels of a treatment, 2 traits"
    return Case(name, plots, columns=trial.options, lme4=lme4)


def variety_trial(path: Path) -> Case:
    roles = {"traits": "yield", "variety": "gen", "row": "row", "col": "col", "missing": "drop"}
    plots = pd.read_csv(path, sep="\t")
    name = f"{path.name.partition('.')[0]}: {plots['gen'].nunique()} real varieties"
    lme4 = plots, ["yield ~ (1 | gen) + (1 | row) + (1 | col)"]
    return Case(name, plots, columns=roles, lme4=lme4)


def cases(options: argparse.Namespace) -> Iterator[Case]:
    yield (twelve := twelve_plots())
    yield replace(twelve, name="`sagm fit` on those, with its report", flags=(), lme4=None)
    demo, by_block = examples.strips(), ("--group=block",)
    yield Case("`sagm fit` on the demo", demo, by_block)
    yield Case("the same on CmdStan", demo, by_block, engine="cmdstan")
    yield Case("`sagm fit --soil none` on the demo", demo, (*by_block, "--soil=none"))
    yield Case("200 plots, 8 traits", field(10, 20, 8, 1))
    yield Case("`sagm fit` on a checkerboard of 1,000 plots, 4 traits", field(25, 40, 4, 0), ())
    yield Case("the same with 10,000 plots", field(100, 100, 4, 0), ())
    yield Case("100,000 plots, 4 traits", field(250, 400, 4, 1))
    many = field(990, 100, 2, 1)
    yield Case("99,000 plots, 2 traits", many)
    blocks = many.assign(block=many["row"] // 10 * 5 + many["col"] // 20)
    columns = {"traits": ["t1", "t2"], "category": "crop", "row": "row", "col": "col"}
    yield Case("the same in 495 blocks", blocks, columns=columns | {"group": "block"})
    yield from map(variety_trial, options.variety_trials)
    rng = np.random.default_rng(1)
    for name, grown in {
        "400 plots in 4 seasons, 2 traits": seasons(rng, True, shape=(20, 20), years=4),
        "4,000 plots in 4 seasons": seasons(rng, True, shape=(50, 80), years=4),
        "600 plots of 200 varieties": varieties(rng, True, count=200, shape=(20, 30)),
        "6,000 plots of 200 varieties": varieties(rng, True, count=200, shape=(60, 100)),
        "2,000 plots of 1,000 varieties": varieties(rng, True, count=1000, shape=(40, 50)),
        "240 plots of 20 varieties": varieties(rng, True, count=20, shape=(12, 20)),
        "2,400 plots of 20 varieties": varieties(rng, True, count=20, shape=(40, 60)),
    }.items():
        yield Case(name, grown.plots, columns=grown.options)
    yield over_seasons()
    if options.many_crops:
        yield Case("seven crops, as 21 pairs", pd.read_csv(options.many_crops))
    for path in sorted(options.fields.glob("*.csv")) if options.fields else ():
        plots = pd.read_csv(path)
        crop = np.where(plots["col"] % 2, "a", "b")
        yield Case(f"{path.stem}: {len(plots):,} real plots", plots.assign(crop=crop))


def timed(command: list[Any], patience: float = np.inf, **options: Any) -> dict[str, Any]:
    """Wall time, whether it ended ok, and the peak memory of the process with its children."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, **options)
    while time.perf_counter() - began < patience:
        try:
            ok = process.wait(0.25) == 0
            return {"seconds": time.perf_counter() - began, "ok": ok, "gb": peak / 1e9}
        except psutil.TimeoutExpired:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
            except psutil.Error:  # A chain ended meanwhile.
                continue
    process.terminate()
    process.wait()
    return {"seconds": patience, "stopped": True}


def first_demo(folder: Path) -> dict[str, Any]:
    """From a wheel in a new environment, with nothing on PATH, and an empty home and cache."""
    quiet: dict[str, Any] = {"check": True, "capture_output": True, "cwd": ROOT}
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder], **quiet)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], **quiet)
    subprocess.run([folder / "venv/bin/pip", "install", *folder.glob("*.whl")], **quiet)
    empty = {"HOME": str(folder), "PATH": ""}
    found = timed([folder / "venv/bin/sagm", "demo"], cwd=folder, env=empty)
    engine = json.loads((folder / "sagm-demo/diagnostics.json").read_text())["engine"]
    assert engine.startswith("stanli")
    return found | {"page": first_visits(folder / "venv/bin/sagm", folder)}


def in_lme4(plots: pd.DataFrame, formulas: list[str], folder: Path) -> dict[str, Any]:
    """As a whole process too, from the start of R to the summary of each fit."""
    script, path = folder / "lme4.R", folder / "lme4.csv"
    script.write_text(_IN_R, encoding="utf-8")
    plots.to_csv(path, index=False)
    return timed(["Rscript", script, path, *formulas], _LONGEST, stderr=subprocess.DEVNULL)


def measured(case: Case, folder: Path) -> dict[str, Any]:
    command = case.command(folder)
    env = os.environ | {"PYTHONPATH": str(ROOT), "SAGM_ENGINE": case.engine}

    def once(patience: float) -> dict[str, Any]:
        shutil.rmtree(folder / "out", ignore_errors=True)
        return timed(command, patience, cwd=folder, env=env)

    if case.engine == "cmdstan":  # The first run may have to compile its program.
        once(np.inf)
    ours = once(_LONGEST)
    if case.lme4 and not r_bridge.unavailable("lme4"):
        ours["lme4"] = in_lme4(*case.lme4, folder)
    return ours


def study(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory(prefix="sagm-") as name:
        folder, first = Path(name), "the first `sagm demo`, on a new machine"
        found = {first: remembered(options.work, first, first_demo, folder / "new")}
        name, command = "a plan of 1,008 plots, with its curve", [sys.executable, "-c", _PLAN]
        found[name] = remembered(options.work, name, timed, command)
        for case in cases(options):
            found[case.name] = remembered(options.work, case.name, measured, case, folder)
    publish("benchmark.md", "page", markdown(found[first]["page"]))
    table = pd.DataFrame([_row(name, figures) for name, figures in found.items()]).fillna("")
    notes = [f"Hardware: {hardware()}."]
    if not any("lme4" in figures for figures in found.values()):
        notes.insert(0, "lme4 was not run: it needs R and rpy2.")
    publish("benchmark.md", "commands", f"{markdown(table)}\n\n{' '.join(notes)}")


def _row(name: str, figures: dict[str, Any]) -> dict[str, str]:
    if figures.get("stopped"):
        return {"case": name, "seconds": f"over {figures['seconds']:.0f}", "ok": "stopped"}
    row = {
        "case": name,
        "seconds": f"{figures['seconds']:.1f}",
        "ok": "yes" if figures["ok"] else "no",
        "peak GB": f"{figures['gb']:.1f}",
    }
    if lme4 := figures.get("lme4"):
        row["lme4"] = f"{lme4['seconds']:.1f}" if lme4.get("ok") else "did not finish"
    return row
