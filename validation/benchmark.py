"""Speed and memory, beside CRAN SAGM where R has it, and a plain Stan program.

Each figure comes from a fresh process, and covers the whole call with its imports.
Run nothing else meanwhile.
"""

import argparse
import importlib
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sagm

Figures = dict[str, Any]
_PATIENCE = 300  # seconds


def _fitted(
    make: Callable[[], tuple[Any, Any]], seed: int, constraint: str, **options: Any
) -> Figures:
    began = time.perf_counter()
    fit_matrices = sagm.SAGM  # The imports count; making the data does not.
    importlib.import_module("stanli" if options.get("engine") == "stanli" else "cmdstanpy")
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
    from sagm.engine.sampling.convergence import convergence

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


def first_compile() -> Figures:
    from sagm.engine.cmdstan.build import compiled
    from sagm.engine.cmdstan.install import ensure_cmdstan

    cmdstan = ensure_cmdstan()
    with tempfile.TemporaryDirectory() as empty:
        os.environ["SAGM_CACHE"] = empty
        began = time.perf_counter()
        compiled(cmdstan, sagm.stan_include_path() / "sagm.stan")
        return {"seconds": time.perf_counter() - began}


def plain_stan(data: str | None) -> Figures:
    """Two chains of 150 + 150, scaled up to four of 1,000 + 1,000."""
    import cmdstanpy
    import numpy as np

    from sagm.engine.cmdstan.build import compiled
    from sagm.engine.cmdstan.install import ensure_cmdstan
    from validation.examples import HELP_IDX_MAT, entry_priors

    X, W = _help_data(data)
    program = compiled(ensure_cmdstan(), Path(__file__).with_name("plain_dense.stan"))
    values = {"n": 40, "p": 4, "X": X, "W": np.array(list(W.values()))} | entry_priors(
        4, HELP_IDX_MAT
    )
    began = time.perf_counter()
    with cmdstanpy.disable_logging():
        fit = cmdstanpy.CmdStanModel(exe_file=program).sample(
            values,
            chains=2,
            iter_warmup=150,
            iter_sampling=150,
            inits=0.1,
            seed=1,
            show_progress=False,
        )
    seconds = time.perf_counter() - began
    scale = 4 * 1000 / (2 * 150)
    draws = fit.stan_variable("Psi").reshape(2, 150, -1)
    return {"seconds": scale * seconds, "ess": scale * _worst(draws), "measured": seconds}


def in_r(data: str | None, large: bool) -> Figures:
    """The help example in full, or three iterations at n = 100, p = 10 scaled up to 2,000."""
    from validation import r_bridge
    from validation.examples import HELP_IDX_MAT

    r_bridge.evaluate("library(SAGM); 0")
    X, W = (
        (sagm.simulate(100, 10, constraint="symmetric", seed=1).X, sagm.make_weights(100))
        if large
        else _help_data(data)
    )
    options: dict[str, Any] = (
        {"constraint": "symmetric", "nBurnin": 1, "nIter": 2}
        if large
        else {"constraint": "informative", "idx_mat": HELP_IDX_MAT}
    )
    began = time.perf_counter()
    est = r_bridge.run_sagm(X, W, prior="normal", seed=1, **options)
    seconds = time.perf_counter() - began
    if large:
        return {"seconds": seconds * 2000 / 3}
    return {
        "seconds": seconds,
        "ess": _worst(est["Psi"].transpose(3, 0, 1, 2)[None]),
        "versions": r_bridge.versions(),
    }


def measured(case: Callable[..., Figures], *arguments: Any) -> Figures:
    command = [
        sys.executable,
        "-m",
        "validation.benchmark",
        "--one",
        json.dumps([case.__name__, *arguments]),
    ]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    print(case.__name__, [str(a)[:12] for a in arguments], done.stdout.splitlines()[-1], flush=True)
    return dict(json.loads(done.stdout.splitlines()[-1]))


def _largest_symmetric() -> str:
    """This may never end, so it is stopped."""
    case = json.dumps(["strip", 20, "symmetric", 1])
    command = [sys.executable, "-m", "validation.benchmark", "--one", case]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            found = json.loads(process.communicate(timeout=_PATIENCE)[0].splitlines()[-1])
        except subprocess.TimeoutExpired:
            process.terminate()
            return f"At n = 100, p = 20, a symmetric fit had not ended after {_PATIENCE} s."
    verdict = "ok" if found["ok"] else "not ok"
    return f"At n = 100, p = 20, a symmetric fit ended {verdict} after {found['seconds']:.0f} s."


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
    parser.add_argument("--only", choices=("commands", "matrices"), help="run one part")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        name, *arguments = json.loads(options.one)
        print(json.dumps(globals()[name](*arguments)))
        return
    if options.only != "matrices":
        from validation import field_benchmark

        field_benchmark.study()
    if options.only != "commands":
        matrix_study(options)


def matrix_study(options: argparse.Namespace) -> None:
    from sagm.engine.choice import open_engine
    from validation import r_bridge
    from validation.common import hardware, markdown, publish

    engine, no_r = open_engine("cmdstan").version, r_bridge.unavailable("SAGM")
    data = (
        None
        if no_r and not options.intercrop
        else json.dumps(sagm.load_intercrop(options.intercrop).tolist())
    )
    example = "R's help example" if data else "A simulated stand-in for R's help example"
    ours = {
        example: [measured(help_example, data, seed) for seed in range(1, 6)],
        "The same with stanli": [measured(help_example, data, 1, "stanli")],
        "n = 100, p = 10, symmetric": [
            measured(strip, 10, "symmetric", seed) for seed in range(1, 6)
        ],
        "n = 100, p = 20, upper-upper": [measured(strip, 20, "triangular", 1)],
        **{
            f"n = {r * c:,} on one grid, p = 4": [measured(grid, r, c)]
            for r, c in ((25, 40), (100, 100), (250, 400))
        },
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
    others = {
        "Plain Stan with the dense determinant (extrapolated from 2 chains of 150 + 150)": measured(
            plain_stan, data
        )
    }
    notes = [
        _largest_symmetric(),
        f"The first compile takes {measured(first_compile)['seconds']:.0f} s. Imports are "
        f"{base['imports']:.1f} s of each figure.",
    ]
    if no_r:
        notes.append(f"CRAN SAGM was not run: {no_r}.")
    else:
        others["CRAN SAGM, one chain"] = r = measured(in_r, data, False)
        notes.append(
            "At n = 100, p = 10, CRAN SAGM would take "
            f"{measured(in_r, data, True)['seconds'] / 3600:.1f} "
            f"hours (extrapolated from 3 iterations). {r['versions']}."
        )
    rate = base["ess"] / base["seconds"]
    versus = [
        {
            example: name,
            "seconds": f"{f['seconds']:.0f}",
            "worst ESS of Ψ": f"{f['ess']:.0f}",
            "its time ÷ ours": f"{f['seconds'] / base['seconds']:,.0f}",
            "the same, leaving out our imports": f"{f['seconds'] / base['call']:,.0f}",
            "our effective draws a second ÷ its": f"{rate * f['seconds'] / f['ess']:,.0f}",
        }
        for name, f in others.items()
    ]
    publish(
        "benchmark.md",
        "figures",
        "\n\n".join(
            [
                markdown(rows),
                markdown(versus),
                " ".join(notes),
                f"Hardware: {hardware()}, {engine}.",
            ]
        ),
    )


if __name__ == "__main__":
    main()
