"""The paper's Table 1: recovery of Psi and Theta on simulated strips."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sagm
from sagm.graph.model.building.checks import improper_traits
from sagm.graph.model.restrictions import effect_table
from sagm.graph.model.simulate import NETWORKS
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import lag_terms
from validation.common import RESULTS, health, markdown, publish, run_study, save, study_parser

CELL = ["network", "n", "p", "prior", "constraint"]
UPPER = ("upper", "upper")
LEGEND = "Means, with standard errors. **Bold** marks a figure that is worse than the paper's."
# The default sampler, but for twenty traits, where it would take hours.
SAMPLER: dict[int, dict[str, Any]] = {
    4: {},
    8: {},
    20: {"chains": 1, "retries": 0, "nBurnin": 150, "nIter": 150, "max_treedepth": 6},
}


def replicate(
    network: str, n: int, p: int, prior: str, constraint: str, number: int
) -> dict[str, Any]:
    seed = int(np.random.SeedSequence([NETWORKS.index(network), n, p, number]).generate_state(1)[0])
    truth = sagm.simulate(n, p, network=network, prior=prior, constraint=constraint, seed=seed)
    improper = bool(
        improper_traits(Model(truth.X, lag_terms(truth.W), effect_table(p, constraint)))
    )
    est = sagm.SAGM(
        truth.X,
        truth.W,
        prior,
        constraint,
        UPPER,
        verbose=False,
        seed=seed,
        parallel_chains=1,
        **SAMPLER[p],
        theta_rate=0.5 if improper else None,
    )
    return (
        health(est.fit)
        | {"proper_prior": improper}
        | scores(est.Psi, est.Theta, truth.Psi, truth.Theta, constraint)
    )


def scores(
    psi: Any, theta: Any, true_psi: Any, true_theta: Any, constraint: str
) -> dict[str, float]:
    """From draws in R's layout. Selection is judged over the entries that the restriction frees."""
    i, j, _ = np.indices(true_psi.shape)
    free = i != j if constraint == "symmetric" else i < j
    lower, upper = np.quantile(psi, [0.25, 0.75], axis=-1)
    found, real = (lower * upper > 0)[free], (true_psi != 0)[free]
    hits = (found & real).sum()
    return {
        "fn": float(np.linalg.norm(theta.mean(axis=-1) - true_theta)),
        "rmse": float(np.sqrt(np.mean((psi.mean(axis=-1) - true_psi) ** 2))),
        "f1": 2 * hits / (found.sum() + real.sum()),
        "precision": hits / found.sum() if found.any() else np.nan,
        "recall": hits / real.sum(),
        "f1_all": 2 * real.sum() / (real.size + real.sum()),
    }


def report(fits: pd.DataFrame, paper: pd.DataFrame) -> tuple[str, str]:
    """The headline, and the table of cells."""
    rows, clearly_worse = [], []
    theirs = paper.set_index(CELL)
    for cell, group in fits.groupby(CELL, sort=False):
        known = theirs.loc[cell]
        row = dict(zip(CELL, cell, strict=True))
        row["fits (ok, failed)"] = (
            f"{len(group)} ({(group.status == 'ok').sum()}, {(group.status == 'failed').sum()})"
        )
        for name in ("rmse", "fn", "f1"):
            shown = name != "f1" or row["prior"] == "ng"
            ours = f"{group[name].mean():.{3 if name == 'rmse' else 2}f}"
            ours += f" ({group[name].sem():.2f})" * (len(group) > 1)
            lost = (
                group[name].mean() < known[name]
                if name == "f1"
                else group[name].mean() > known[name]
            )
            row[name.upper()] = (f"**{ours}**" if lost else ours) * shown
            row[f"{name.upper()}, paper"] = f"{known[name]:.2f} ({known[name + '_se']:.2f})" * shown
        gap = group["rmse"].mean() - known["rmse"]
        # One replicate has no error of its own, so it takes the spread of the paper's twenty.
        error = group["rmse"].sem() if len(group) > 1 else known["rmse_se"] * np.sqrt(20)
        clearly_worse.append(gap > 2 * np.hypot(error, known["rmse_se"]))
        means = group[["precision", "recall", "f1_all"]].mean()
        row["precision, recall, F1 of all"] = ", ".join(f"{v:.2f}" for v in means) * (
            row["prior"] == "ng"
        )
        rows.append(row)
    table = pd.DataFrame(rows)
    summary = []
    for p, part in [*table.groupby("p"), ("all", table)]:
        made = fits if p == "all" else fits[fits.p == p]
        won = {
            name: ~part[name][part[name] != ""].str.startswith("**")
            for name in ("RMSE", "FN", "F1")
        }
        summary.append(
            {
                "p": p,
                **{
                    f"{name} as good or better": f"{cells.sum()} of {len(cells)} cells"
                    for name, cells in won.items()
                },
                "RMSE worse by over 2 standard errors": np.array(clearly_worse)[part.index].sum(),
                "fits": len(made),
                "ok": (made.status == "ok").sum(),
                "R-hat ≤ 1.05": (made.max_rhat <= 1.05).sum(),
                "failed": (made.status == "failed").sum(),
            }
        )
    return markdown(pd.DataFrame(summary)), markdown(table)


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--paper", type=Path, help="the paper's Table 1 as CSV, to set beside ours")
    parser.add_argument(
        "--replicates", type=int, nargs=3, default=[20, 5, 2], metavar=("P4", "P8", "P20")
    )
    parser.add_argument(
        "--only", type=int, choices=SAMPLER, help="run the cells of this p, and keep the others"
    )
    options = parser.parse_args()
    cases = [
        dict(zip([*CELL, "number"], (network, n, p, prior, constraint, number), strict=True))
        for p, count in zip((4, 8, 20), options.replicates, strict=True)
        for network, n, prior, constraint, number in itertools.product(
            NETWORKS,
            (25, 50, 100),
            ("normal", "ng"),
            ("symmetric", "triangular"),
            range(count),
        )
        if options.only in (None, p)
    ]
    fits = run_study("table1", replicate, cases, options)
    if options.only:
        others = pd.read_csv(RESULTS / "table1.csv").query(f"p != {options.only}")
        fits = pd.concat([others, fits], ignore_index=True).sort_values("p", kind="stable")
    save(fits, "table1")
    if options.paper is None:
        print(fits.groupby(CELL)[["rmse", "fn", "f1"]].agg(["mean", "sem"]).to_string())
        return
    summary, cells = report(fits, pd.read_csv(options.paper))
    publish("validation.md", "paper's study", summary)
    (RESULTS / "table1-cells.md").write_text(f"{LEGEND}\n\n{cells}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
