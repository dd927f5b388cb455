"""CRAN SAGM beside sagm and the second sampler, on the same simulated data.

R runs live where it has SAGM. Elsewhere its recorded outputs are replayed.
"""

import argparse
import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sagm
from sagm.numerics.arrays import Array
from sagm.numerics.convergence import convergence
from validation import r_bridge
from validation.common import RESULTS, ROOT, markdown, publish
from validation.gibbs import gibbs

RECORDING = RESULTS / "r-recording.json"
N, P, SEED = 30, 3, 1
CASES = [
    f"{prior} {constraint}"
    for prior in ("normal", "ng")
    for constraint in ("triangular", "symmetric", "informative")
] + ["normal pinned"]
WEIGHT_SIZES = (3, 4, 5, 8, 25)


def inputs(case: str) -> dict[str, Any]:
    """X and the arguments that both programs take."""
    prior, kind = case.split()
    truth = sagm.simulate(
        N,
        P,
        network="star",
        prior=prior,
        seed=SEED,
        constraint="symmetric" if kind == "symmetric" else "triangular",
    )
    arguments: dict[str, Any] = {
        "prior": prior,
        "constraint": kind,
        "triangular": ["upper", "upper"],
    }
    if kind in ("informative", "pinned"):
        arguments["constraint"] = "informative"
        arguments["idx_mat"] = [
            [
                i + 1,
                j + 1,
                k + 1,
                round(float(truth.Psi[i, j, k]), 2),
                0.001 if kind == "pinned" else 0.1,
            ]
            for i, j, k in np.ndindex(P, P, 2)
            if kind == "pinned" or i >= j
        ]
    return {"X": truth.X.round(6).tolist(), "arguments": arguments}


def summarised(est: Any) -> dict[str, Any]:
    """Shapes, and for each entry of Psi and Theta its mean, sd and Monte Carlo error."""
    result: dict[str, Any] = {
        "shapes": {name: list(np.shape(value)) for name, value in est.items()}
    }
    for name in ("Psi", "Theta"):
        draws = est[name].reshape(-1, est[name].shape[-1])
        ess = np.nan_to_num(convergence(draws.T[None])[1], nan=1.0)
        sd = draws.std(axis=1)
        result[name] = {
            "mean": draws.mean(axis=1).tolist(),
            "sd": sd.tolist(),
            "error": (sd / np.sqrt(ess)).tolist(),
        }
    return result


def run_r(case: str) -> dict[str, Any]:
    given = inputs(case)
    est = r_bridge.run_sagm(
        np.array(given["X"]), sagm.make_weights(N), seed=SEED, **given["arguments"]
    )
    return given | summarised(est)


def r_facts() -> dict[str, Any]:
    """R's interface and oddities, each from a short run."""
    X, W = np.array(inputs(CASES[0])["X"]), sagm.make_weights(N)

    def short(X: Array = X, **arguments: Any) -> Any:
        try:
            return r_bridge.run_sagm(X, W, seed=SEED, **({"nBurnin": 0, "nIter": 60} | arguments))
        except Exception as error:
            return str(error).strip()

    whole, late = short(prior="normal"), short(prior="normal", nBurnin=50, nIter=10)
    typo, two = short(prior="Normal", triangular=["upper", "upper"]), short(X[:, :2])
    return {
        "formals": {
            name: value.tolist()[0]
            for name, value in r_bridge.evaluate("lapply(formals(SAGM::SAGM), deparse)").items()
        },
        "weights": {
            str(n): {
                name: w.tolist()
                for name, w in r_bridge.evaluate("SAGM::make_weights(n)", n=n).items()
            }
            for n in WEIGHT_SIZES
        },
        "accpt_rate": {
            "0 + 60": float(whole["accpt_rate"][0]),
            "50 + 10": float(late["accpt_rate"][0]),
        },
        "largest effect with a misspelt prior": float(np.abs(typo["Psi"]).max()),
        "error with two traits": two if isinstance(two, str) else None,
    }


def record() -> dict[str, Any]:
    from functools import partial

    outcomes = sagm.fit_many({case: partial(run_r, case) for case in CASES})
    if failed := [f"{case}: {o.error}" for case, o in outcomes.items() if o.status == "failed"]:
        raise RuntimeError("\n".join(failed))
    cases = {case: outcome.result for case, outcome in outcomes.items()}
    return {"versions": r_bridge.versions(), "seed": SEED, **r_facts(), "cases": cases}


def recorded() -> dict[str, Any]:
    return dict(json.loads(RECORDING.read_text(encoding="utf-8")))


def run_ours(case: dict[str, Any], **changes: Any) -> dict[str, Any]:
    arguments = case["arguments"] | changes
    est = sagm.SAGM(case["X"], sagm.make_weights(N), **arguments, verbose=False, seed=SEED)
    return summarised(est) | {"ok": est.fit.diagnostics.ok}


def run_gibbs(case: dict[str, Any], **options: Any) -> dict[str, Any]:
    X, W = np.array(case["X"]), sagm.make_weights(N)
    return summarised(gibbs(X, W, **case["arguments"], seed=SEED, **options))


def gaps(theirs: dict[str, Any], ours: dict[str, Any], name: str) -> pd.DataFrame:
    """For the entries that are not pinned: how far apart two runs are."""
    a, b = pd.DataFrame(theirs[name]), pd.DataFrame(ours[name])
    return pd.DataFrame(
        {
            "in_sds": (a["mean"] - b["mean"]) / b["sd"],
            "in_errors": (a["mean"] - b["mean"]) / np.hypot(a["error"], b["error"]),
            "sd_ratio": a["sd"] / b["sd"],
            "mean_ratio": a["mean"] / b["mean"],
        }
    )[b["sd"] > 0.002]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help="keep R's outputs for replay")
    options = parser.parse_args()
    if reason := r_bridge.unavailable("SAGM"):
        if options.record:
            parser.error(f"cannot record: {reason}")
        print(f"Replaying the recording: {reason}.")
    r = recorded() if reason else record()
    if options.record:
        RECORDING.write_text(json.dumps(r) + "\n", encoding="utf-8")
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    axes = figure.subplots(1, 3)
    versus_r, versus_gibbs = [], []
    for name, case in r["cases"].items():
        ours = run_ours(case)
        psi, theta = gaps(case, ours, "Psi"), gaps(case, ours, "Theta")
        row = {"case": name} | dict.fromkeys(
            (
                "Ψ means: largest gap, in sds",
                "our sd ÷ R's: median (range)",
                "our sd ÷ uphill-only's",
            ),
            "",
        )
        if len(psi):
            wider, (_, gap, spread, uphill_spread) = 1 / psi.sd_ratio, row
            row[gap] = f"{psi.in_sds.abs().max():.2f}"
            row[spread] = f"{wider.median():.1f} ({wider.min():.1f} to {wider.max():.3g})"
            exact = run_gibbs(case, draws=20_000)
            both = pd.concat([gaps(exact, ours, "Psi"), gaps(exact, ours, "Theta")])
            versus_gibbs.append(
                {
                    "case": name,
                    "largest gap in means, in sds": f"{both.in_sds.abs().max():.2f}",
                    "in Monte Carlo errors": f"{both.in_errors.abs().max():.1f}",
                    "ratio of sds": f"{both.sd_ratio.min():.2f} to {both.sd_ratio.max():.2f}",
                }
            )
            if name.startswith("normal"):
                uphill = gaps(run_gibbs(case, uphill_only=True, step=0.1), ours, "Psi")
                row[uphill_spread] = f"{(1 / uphill.sd_ratio).median():.1f}"
            for ax, statistic in zip(axes, ("mean", "sd"), strict=False):
                for run, style in ((case, "C1o"), (exact, "C0+")):
                    ax.plot(
                        *(np.array(x["Psi"][statistic])[psi.index] for x in (ours, run)),
                        style,
                        ms=4,
                    )
        else:
            axes[2].errorbar(
                ours["Theta"]["mean"],
                case["Theta"]["mean"],
                case["Theta"]["sd"],
                ours["Theta"]["sd"],
                "C1o",
                ms=4,
            )
        row["diagonal of Θ, R ÷ ours"] = f"{theta.mean_ratio[:: P + 1].mean():.2f}"
        row["Θ means: largest gap, in Monte Carlo errors"] = f"{theta.in_errors.abs().max():.1f}"
        versus_r.append(row)
    for ax, title in zip(
        axes, ("Means of Ψ", "Standard deviations of Ψ", "Θ with Ψ pinned: mean ± sd"), strict=True
    ):
        ax.axline((0, 0), slope=1, color="0.6", lw=1, zorder=0)
        ax.set(title=title, xlabel="sagm")
    axes[0].set_ylabel("the other program")
    axes[0].legend(axes[0].lines[:2], ["CRAN SAGM", "second sampler"])
    figure.savefig(ROOT / "docs" / "images" / "versus-r.png", dpi=90)
    publish(
        "validation.md", "comparison", markdown(pd.DataFrame(versus_r)) + f"\n\n{r['versions']}."
    )
    publish("validation.md", "gibbs", markdown(pd.DataFrame(versus_gibbs)))


if __name__ == "__main__":
    main()
