"""Speed and memory, beside CRAN SAGM where R has it.

Each figure comes from a fresh process, and covers the whole call with its imports.
Run nothing else meanwhile.
"""

import argparse
import compileall
import json
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sagm

Figures = dict[str, Any]


def _fitted(
    make: Callable[[], tuple[Any, Any]], seed: int, constraint: str, **options: Any
) -> Figures:
    began = time.perf_counter()
    fit_matrices = sagm.SAGM  # The imports count; making the data does not.
    imports = time.perf_counter() - began
    X, W = make()
    began = time.perf_counter()
    fit = fit_matrices(X, W, "normal", constraint, verbose=False, seed=seed, **options).fit
    call = time.perf_counter() - began
    return {
        "seconds": imports + call,
        "call": call,
        "imports": imports,
        "ok": fit.diagnostics.ok,
        "ess": _worst(fit.draws["Psi"].values),
        "gb": sum(
            resource.getrusage(who).ru_maxrss
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
    }


def _worst(draws: Any) -> float:
    """The smallest bulk ESS of any entry of Psi, from (chain, draw, ...)."""
    from sagm.numerics.convergence import convergence

    return float(convergence(draws.reshape(*draws.shape[:2], -1))[1].min())


def _help_data(data: str | None) -> tuple[Any, Any]:
    import numpy as np

    X = np.array(json.loads(data)) if data else sagm.simulate(40, 4, seed=1).X
    return X, sagm.make_weights(40)


def help_example(data: str | None, seed: int, engine: str = "cmdstan") -> Figures:
    began = time.perf_counter()
    from validation.examples import HELP_IDX_MAT

    early = time.perf_counter() - began
    found = _fitted(
        lambda: _help_data(data), seed, "informative", idx_mat=HELP_IDX_MAT, engine=engine
    )
    return found | {"seconds": found["seconds"] + early, "imports": found["imports"] + early}


def strip(p: int, constraint: str, seed: int) -> Figures:
    def make() -> tuple[Any, Any]:
        truth = sagm.simulate(100, p, constraint=constraint, seed=seed)
        return truth.X, truth.W

    return _fitted(make, seed, constraint, triangular=("upper", "upper"))


def grid(rows: int, cols: int) -> Figures:
    def make() -> tuple[Any, Any]:
        from validation.examples import checkerboard

        return checkerboard(rows, cols)

    return _fitted(make, 1, "symmetric")


def in_r(data: str | None, large: bool) -> Figures:
    """The help example, or n = 100 and p = 10. Some iterations are scaled up to R's 2,000."""
    from validation import r_bridge
    from validation.examples import HELP_IDX_MAT

    r_bridge.evaluate("library(SAGM); 0")
    options: dict[str, Any]
    if large:
        X, W = sagm.simulate(100, 10, constraint="symmetric", seed=1).X, sagm.make_weights(100)
        options = {"constraint": "symmetric", "nBurnin": 1, "nIter": 2}
    else:
        X, W = _help_data(data)
        options = {"constraint": "informative", "idx_mat": HELP_IDX_MAT}
        options |= {"nBurnin": 100, "nIter": 100}
    began = time.process_time()  # R uses one core, and other load must not count against it.
    r_bridge.run_sagm(X, W, prior="normal", seed=1, **options)
    seconds = (time.process_time() - began) * 2000 / (options["nBurnin"] + options["nIter"])
    return {"seconds": seconds, "versions": r_bridge.versions()}


def _in_a_process(case: str, *arguments: Any) -> Figures:
    command = [sys.executable, "-m", "validation.benchmark", "--one"]
    command.append(json.dumps([case, *arguments]))
    checkout = Path(__file__).resolve().parents[1]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, cwd=checkout)
    return dict(json.loads(done.stdout.splitlines()[-1]))


def _median(runs: list[Figures]) -> Figures:
    middle = {
        name: statistics.median(run[name] for run in runs)
        for name in ("seconds", "call", "ess", "gb", "imports")
    }
    return middle | {
        "ok": f"{sum(run['ok'] for run in runs)} of {len(runs)}",
        "range": [f(run["seconds"] for run in runs) for f in (min, max)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--intercrop", help="R's intercrop data, if R does not have SAGM")
    parser.add_argument("--fields", type=Path, help="CSV files of row, col and two traits")
    parser.add_argument(
        "--variety-trials", type=Path, nargs="+", default=[], help="TSV of gen, row, col and yield"
    )
    parser.add_argument("--many-crops", type=Path, help="a CSV file of seven crops")
    parser.add_argument(
        "--work",
        type=Path,
        default=Path(__file__).with_name("work"),
        help="where finished figures are kept, for resuming; empty it to start afresh",
    )
    parser.add_argument("--only", choices=("commands", "matrices"), help="run one part")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        name, *arguments = json.loads(options.one)
        print(json.dumps(globals()[name](*arguments)))
        return
    compileall.compile_dir(Path(sagm.__file__).parent, quiet=1)  # As pip does when it installs.
    # These come first: a child's peak memory counts ours, which the large fields raise.
    if options.only != "commands":
        matrix_study(options)
    if options.only != "matrices":
        from validation import field_benchmark

        field_benchmark.study(options)


def matrix_study(options: argparse.Namespace) -> None:
    from sagm.graph.engine.cmdstan.engine import CmdStanEngine
    from sagm.graph.engine.terms import COMMON, program_of
    from validation import r_bridge
    from validation.common import hardware, markdown, publish, remembered

    def measured(case: Callable[..., Figures], *arguments: Any) -> Figures:
        name = " ".join([case.__name__, *(str(one)[:12] for one in arguments)])
        return remembered(options.work, name, _in_a_process, case.__name__, *arguments)

    engine = CmdStanEngine.set_up(program_of(COMMON["SAGM with the normal prior"])).version
    no_r = r_bridge.unavailable("SAGM")
    data = (
        None
        if no_r and not options.intercrop
        else json.dumps(sagm.load_intercrop(options.intercrop).tolist())
    )
    example = "R's help example" if data else "A simulated stand-in for R's help example"
    measured(help_example, data, 0)  # This run compiles the program.
    ours = {
        example: [measured(help_example, data, seed) for seed in range(1, 6)],
        "The same with stanli": [measured(help_example, data, s, "stanli") for s in range(1, 6)],
        "n = 100, p = 10, symmetric": [measured(strip, 10, "symmetric", 1)],
        "n = 100,000 on one grid, p = 4": [measured(grid, 250, 400)],
    }
    middles = {name: _median(runs) for name, runs in ours.items()}
    rows = [
        {
            "case": name,
            "seconds": f"{m['seconds']:.1f}"
            + " ({:.1f} to {:.1f})".format(*m["range"]) * (len(ours[name]) > 1),
            "worst ESS of Ψ": f"{m['ess']:.0f}",
            "ok": m["ok"],
            "peak GB": f"{m['gb']:.2f}",
        }
        for name, m in middles.items()
    ]
    base = middles[example]
    parts = [markdown(rows)]
    notes = [f"Imports are {base['imports']:.1f} s of each figure."]
    if no_r:
        notes.append(f"CRAN SAGM was not run: {no_r}.")
    else:
        r, hours = measured(in_r, data, False), measured(in_r, data, True)["seconds"] / 3600
        stanli = r["seconds"] / middles["The same with stanli"]["seconds"]
        parts.append(
            f"CRAN SAGM takes {r['seconds']:.0f} s for one chain of its help example "
            f"(extrapolated from 200 iterations). That is {r['seconds'] / base['seconds']:.0f} "
            f"times our time, or {stanli:.0f} times with stanli. "
            f"At n = 100, p = 10 it takes {hours:.0f} hours (extrapolated from 3 iterations)."
        )
        notes.append(f"{r['versions']}.")
    notes.append(f"Hardware: {hardware()}, {engine}.")
    publish("benchmark.md", "figures", "\n\n".join([*parts, " ".join(notes)]))


if __name__ == "__main__":
    main()
