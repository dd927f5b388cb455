"""The speed of `sagm fit` and `sagm demo`, as whole commands."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from scipy import ndimage

from sagm.cli import example
from sagm.field.layout.neighbours import by_rule
from sagm.model.simulate import propagate
from sagm.model.weights import split_by_category
from validation.common import ROOT, markdown, publish

_PLACING = ["plot", "row", "col", "crop"]
_IN_PYTHON = """
import sys, sagm
names = dict(category="crop", row="row", col="col", seed=1)
fit = sagm.fit(sys.argv[1], traits=sys.argv[2].split(","), soil=sys.argv[3], **names)
sys.exit(0 if fit.diagnostics.ok else 3)
"""


def field(rows: int, cols: int, p: int, width: int, soil: bool) -> pd.DataFrame:
    """Strips in which each trait of either crop affects the next trait of the other."""
    rng, position = np.random.default_rng(1), np.indices((rows, cols)).reshape(2, -1).T
    crop = position[:, 1] // width % 2
    W = split_by_category(by_rule("rook", position, np.zeros_like(crop)), crop)
    shocks = rng.normal(size=(len(crop), p)) + 0.5 * rng.normal(size=(len(crop), 1))
    if soil:
        patches = ndimage.gaussian_filter(rng.normal(size=(rows, cols)), 3).reshape(-1, 1)
        shocks += patches / patches.std() * rng.uniform(0.4, 1, p)
    X = propagate(W, np.array([0.4, -0.3])[:, None, None] * np.eye(p, k=1), shocks)
    plots = pd.DataFrame((50 + 9 * X).round(2), columns=[f"t{j + 1}" for j in range(p)])
    return plots.assign(row=position[:, 0], col=position[:, 1], crop=np.array(["oat", "pea"])[crop])


def timed(command: list[Any], **options: Any) -> dict[str, float]:
    """Wall time, the exit status, and the peak memory of the process with its children."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, **options)
    while True:
        try:
            status = process.wait(0.25)
            break
        except psutil.TimeoutExpired:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
            except psutil.Error:  # A chain ended meanwhile.
                continue
    return {"seconds": time.perf_counter() - began, "ok": status == 0, "gb": peak / 1e9}


def first_demo(folder: Path, prebuilt: bool) -> dict[str, float]:
    """From a wheel in a new environment, with nothing on PATH, and an empty home and cache."""
    build = ["tools.prebuilt_wheel", "--out"] if prebuilt else ["build", "--wheel", "--outdir"]
    quiet: dict[str, Any] = {"check": True, "capture_output": True, "cwd": ROOT}
    subprocess.run([sys.executable, "-m", *build, folder], **quiet)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], **quiet)
    subprocess.run([folder / "venv/bin/pip", "install", *folder.glob("*.whl")], **quiet)
    found = timed(
        [folder / "venv/bin/sagm", "demo"], cwd=folder, env={"HOME": str(folder), "PATH": ""}
    )
    engine = json.loads((folder / "sagm-demo/diagnostics.json").read_text())["engine"]
    assert engine.startswith("CmdStan" if prebuilt else "stanli")
    return found


def _written(folder: Path, plots: pd.DataFrame) -> tuple[Path, str]:
    """The file, and its traits."""
    plots.to_csv(folder / "plots.csv", index=False)
    return folder / "plots.csv", ",".join(plots.columns.drop(_PLACING, errors="ignore"))


def by_command(folder: Path, plots: pd.DataFrame, *flags: str) -> dict[str, float]:
    path, traits = _written(folder, plots)
    command = [sys.executable, "-m", "sagm", "fit", path, "--traits", traits, "--seed=1", *flags]
    command += ["--category=crop", "--row=row", "--col=col", "--overwrite", "--out", folder / "out"]
    return timed(command)


def in_python(folder: Path, rows: int, cols: int, p: int, soil: bool) -> dict[str, float]:
    path, traits = _written(folder, field(rows, cols, p, 1, soil))
    return timed([sys.executable, "-c", _IN_PYTHON, path, traits, "field" if soil else "none"])


def study() -> None:
    with tempfile.TemporaryDirectory(prefix="sagm-") as name:
        folder, demo = Path(name), example.spreadsheet()
        cases = {
            "the first `sagm demo`, from the prebuilt wheel": [first_demo(folder / "a", True)],
            "the same with no compiler and no conda, on stanli": [first_demo(folder / "b", False)],
            "`sagm fit --soil none` on the demo": [
                by_command(folder, demo, "--soil=none") for _ in range(5)
            ],
            "`sagm fit --same --sides`: 500 plots, 3 traits": [
                by_command(folder, field(20, 25, 3, 3, True), "--same", "--sides")
            ],
            "`sagm.fit`: 500 plots, 3 traits": [in_python(folder, 20, 25, 3, True)],
            "`sagm.fit`: 200 plots, 8 traits": [in_python(folder, 10, 20, 8, True)],
            "`sagm.fit`: 100,000 plots, 4 traits": [in_python(folder, 250, 400, 4, True)],
            "`sagm.fit` with no soil: 1,000,000 plots, 4 traits": [
                in_python(folder, 1000, 1000, 4, False)
            ],
        }
    rows = [
        {
            "case": case,
            "seconds": f"{statistics.median(run['seconds'] for run in runs):.1f}",
            "ok": f"{sum(run['ok'] for run in runs):.0f} of {len(runs)}",
            "peak GB": f"{max(run['gb'] for run in runs):.1f}",
        }
        for case, runs in cases.items()
    ]
    publish("benchmark.md", "commands", markdown(rows))
