"""Default fits over the paper's unscaled design: do they end ok, and in the right mode?"""

import itertools
from typing import Any

import numpy as np
import pandas as pd

import sagm
from sagm.graph.engine.search.modes import Climber
from sagm.graph.model.feedback.determinant import determinant_of
from sagm.graph.model.likelihood import Profile
from validation.common import health, markdown, publish, run_study, save, study_parser

RESTRICTIONS = {
    "symmetric": ("symmetric", ("upper", "upper")),
    "upper-upper": ("triangular", ("upper", "upper")),
    "upper-lower": ("triangular", ("upper", "lower")),
}
CLEARLY_BETTER = 3.0  # log units


def one_fit(n: int, p: int, restriction: str, prior: str, seed: int) -> dict[str, Any]:
    constraint, triangular = RESTRICTIONS[restriction]
    truth = sagm.simulate(
        n, p, prior=prior, constraint=constraint, triangular=triangular, seed=seed
    )
    fit = sagm.SAGM(
        truth.X, truth.W, prior, constraint, triangular, verbose=False, seed=seed, parallel_chains=1
    ).fit
    # Climb from the truth and from the returned draws, on the same surface.
    model, psi = fit.record.model, np.concatenate(fit.draws["Psi"].values)
    climber = Climber(Profile(model, determinant_of(model), model.X))
    best = max(climber.from_start(model.table.collapse(d))[0] for d in psi[:: len(psi) // 8])
    true_psi = truth.Psi.transpose(2, 0, 1)
    return health(fit) | {
        "truth_gain": climber.from_start(model.table.collapse(true_psi))[0] - best,
        "rmse": np.sqrt(np.mean((psi.mean(axis=0) - true_psi) ** 2)),
        "problem": " ".join(fit.diagnostics.problems)[:60],
    }


def main() -> None:
    names = ("n", "p", "restriction", "prior", "seed")
    grid = itertools.product((50, 100), (4, 8), RESTRICTIONS, ("normal", "ng"), (1, 2, 3))
    cases = [dict(zip(names, values, strict=True)) for values in grid]
    fits = run_study("sweep", one_fit, cases, study_parser(__doc__).parse_args())
    save(fits, "sweep")
    groups = [(f"p = {p}, {name}", part) for (p, name), part in fits.groupby(["p", "restriction"])]
    publish(
        "validation.md",
        "sweep",
        markdown(
            pd.DataFrame(
                [
                    {
                        "design": name,
                        "fits": len(part),
                        "ok": (part.status == "ok").sum(),
                        "retried": (part.retries > 0).sum(),
                        "several modes": (part.modes > 1).sum(),
                        "ok, but the truth leads to a better mode": (
                            (part.status == "ok") & (part.truth_gain > CLEARLY_BETTER)
                        ).sum(),
                        "median seconds, chains in turn": f"{part.seconds.median():.0f}",
                        "the longest": f"{part.seconds.max():.0f}",
                    }
                    for name, part in [*groups, ("all", fits)]
                ]
            )
        ),
    )


if __name__ == "__main__":
    main()
