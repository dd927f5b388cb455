"""What the studies share: their folders, their command line, and their tables in the docs."""

import argparse
import json
import os
import platform
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import sagm
from sagm.runtime.files import write_text
from sagm.runtime.machine import cores

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "validation" / "results"
WORK = ROOT / "validation" / "work"
# Enough draws for a 90% interval, though not for a fit to be ok.
SHORT_CHAIN: dict[str, Any] = {"chains": 1, "warmup": 200, "draws": 400, "retries": 0}


def study_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--workers", type=int, help="local processes (default: one per core)")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument(
        "--work",
        type=Path,
        default=WORK,
        help="where finished fits are kept, for resuming; empty it to start afresh",
    )
    return parser


def run_study(
    name: str,
    job: Callable[..., dict[str, Any]],
    cases: list[dict[str, Any]],
    options: argparse.Namespace,
) -> pd.DataFrame:
    """One row per case, with its status and whatever `job(**case)` returned."""
    from functools import partial

    jobs = {" ".join(f"{k}={v}" for k, v in case.items()): partial(job, **case) for case in cases}
    outcomes = sagm.fit_many(
        jobs,
        out=options.work / name,
        workers=options.workers,
        scheduler=options.scheduler,
        progress=True,
    )
    return pd.DataFrame(
        [
            case | {"status": o.status, "error": o.error, "seconds": o.seconds} | (o.result or {})
            for case, o in zip(cases, outcomes.values(), strict=True)
        ]
    )


def remembered(
    work: Path, name: str, measure: Callable[..., dict[str, Any]], *arguments: Any
) -> dict[str, Any]:
    """A benchmark's figures, which are kept in `work` so that a stopped run can go on."""
    path = work / "benchmark" / (re.sub(r"\W+", "-", name) + ".json")
    if not path.exists():
        write_text(path, json.dumps(measure(*arguments)), overwrite=False)
    print(name, path.read_text(), flush=True)
    return dict(json.loads(path.read_text()))


def health(fit: sagm.Fit) -> dict[str, Any]:
    d = fit.diagnostics
    return {
        "ok": d.ok,
        "max_rhat": d.max_rhat,
        "min_ess": d.min_ess,
        "divergences": d.divergences,
        "retries": len(d.retries),
        "modes": len(d.mode_shares),
    }


def save(table: pd.DataFrame, name: str) -> None:
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")


def markdown(rows: pd.DataFrame | Sequence[Mapping[str, Any]]) -> str:
    table = pd.DataFrame(rows)
    lines = [
        list(table.columns),
        ["---"] * table.shape[1],
        *table.astype(object).to_numpy().tolist(),
    ]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, block: str, text: str) -> None:
    """Print `text`, and put it between the page's <!-- block --> and <!-- /block --> marks."""
    print(text, end="\n\n", flush=True)
    path = ROOT / "docs" / page
    pattern = re.compile(f"(?<=<!-- {block} -->\n).*?(?=<!-- /{block} -->)", re.DOTALL)
    changed, count = pattern.subn(lambda _: text + "\n", path.read_text(encoding="utf-8"))
    if count != 1:
        raise RuntimeError(f"{path} must have one block named {block}, but has {count}.")
    path.write_text(changed, encoding="utf-8")


def chromium() -> str | None:
    names = ("chromium", "chromium-browser", "google-chrome")
    return os.environ.get("SAGM_BROWSER") or next(filter(None, map(shutil.which, names)), None)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{cores()} cores of {found[1] if found else platform.processor()}, {platform.system()} "
        f"{platform.machine()}, Python {platform.python_version()}"
    )
