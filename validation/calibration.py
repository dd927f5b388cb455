"""Simulation-based calibration (Talts et al. 2018), and coverage: SAGM's, R's and sagm.fit's."""

import argparse
import contextlib
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import sagm
from sagm.graph.model.feedback.spectrum import Spectrum
from sagm.numerics.arrays import Array
from validation import field_calibration, neighbour_trials, r_bridge, soil_calibration
from validation.common import RESULTS, markdown, publish, run_study, save, study_parser

N, P = 20, 3
SETTINGS = {"kappa": 0.1, "b0": 3.0, "b1": 0.5}
THETA_RATE = 0.5
RANKS, BINS, ALPHA = 99, 10, 0.01
_ABOVE, _ON_OR_ABOVE = np.triu_indices(P, 1), np.triu_indices(P)
PSI = [f"psi{k + 1}_{i + 1}{j + 1}" for i, j in zip(*_ABOVE, strict=True) for k in (0, 1)]
THETA = [f"theta_{i + 1}{j + 1}" for i, j in zip(*_ON_OR_ABOVE, strict=True)]


def from_prior(prior: str, seed: int) -> tuple[Array, Array, Array]:
    """X, Psi (p, p, 2) and Theta under the symmetric restriction, by rejection."""
    rng = np.random.default_rng([seed, prior == "ng"])
    W, edges = sagm.make_weights(N), len(_ABOVE[0])
    while True:
        theta = np.zeros((P, P))
        theta[_ABOVE] = rng.normal(size=edges) * rng.standard_cauchy(edges) * rng.standard_cauchy()
        theta = theta + theta.T + np.diag(rng.exponential(1 / THETA_RATE, P))
        if np.linalg.eigvalsh(theta)[0] > 0:
            break
    while True:
        alpha = rng.gamma(SETTINGS["kappa"], 1 / SETTINGS["kappa"], (edges, 2))
        variance = (
            2 * alpha / rng.gamma(SETTINGS["b0"], 1 / SETTINGS["b1"]) if prior == "ng" else 1.0
        )
        psi = np.zeros((P, P, 2))
        psi[_ABOVE] = rng.normal(size=(edges, 2)) * np.sqrt(variance)
        psi = psi + psi.transpose(1, 0, 2) + np.eye(P)[..., None] * rng.normal(0, 0.001, (P, 2))
        R = np.eye(N * P) - np.kron(psi[..., 0].T, W.W_BA) - np.kron(psi[..., 1].T, W.W_AB)
        if np.linalg.det(R) > 0:
            break
    errors = rng.multivariate_normal(np.zeros(P), np.linalg.inv(theta), N)
    return np.linalg.solve(R, errors.T.ravel()).reshape(P, N).T, psi, theta


def replicate(program: str, prior: str, seed: int) -> dict[str, Any]:
    """The rank of each true value among the draws, and whether each interval covers it."""
    X, psi, theta = from_prior(prior, seed)
    W, est, ok = sagm.make_weights(N), dict[str, Any](), True
    if program == "R":
        est = r_bridge.run_sagm(X, W, prior=prior, constraint="symmetric", seed=seed)
    else:
        planted = mock.patch(
            "sagm.graph.model.feedback.determinant.spectrum_of",
            return_value=Spectrum(np.zeros(0, dtype=complex), np.zeros(0)),
        )
        with planted if program == "no determinant" else contextlib.nullcontext():
            ours = sagm.SAGM(
                X,
                W,
                prior,
                "symmetric",
                nBurnin=500,
                verbose=False,
                seed=seed,
                chains=2,
                parallel_chains=1,
                retries=2,
                theta_rate=None if program == "flat" else THETA_RATE,
                kappa=SETTINGS["kappa"],
                b0=SETTINGS["b0"],
                b1=SETTINGS["b1"],
            )
        est, ok = dict(ours), ours.fit.diagnostics.ok
    draws = np.vstack([est["Psi"][_ABOVE].reshape(len(PSI), -1), est["Theta"][_ON_OR_ABOVE]])
    truth = np.r_[psi[_ABOVE].ravel(), theta[_ON_OR_ABOVE]]
    thinned = draws[:, np.linspace(0, draws.shape[1] - 1, RANKS).astype(int)]
    result = {"ok": ok} | dict(
        zip(PSI + THETA, (thinned < truth[:, None]).sum(axis=1), strict=True)
    )
    for level in (50, 90):
        lower, upper = np.percentile(draws, [50 - level / 2, 50 + level / 2], axis=1)
        inside = (lower <= truth) & (truth <= upper)
        result |= {
            f"Psi {level}%": inside[: len(PSI)].mean(),
            f"Theta {level}%": inside[len(PSI) :].mean(),
        }
    return result


def uniformity(ranks: pd.DataFrame) -> float:
    """The smallest chi-square p-value over the parameters, times their number (Bonferroni)."""
    counts = [
        np.bincount(ranks[name].dropna().astype(int) * BINS // (RANKS + 1), minlength=BINS)
        for name in PSI + THETA
    ]
    return float(min(1.0, len(counts) * min(stats.chisquare(c).pvalue for c in counts)))


def coverage(fits: pd.DataFrame) -> dict[str, str]:
    """Standard errors are across data sets, since one fit's intervals are not independent."""
    names = [f"{part} {level}%" for part in ("Psi", "Theta") for level in (50, 90)]
    return {name: f"{100 * fits[name].mean():.1f} ({100 * fits[name].sem():.1f})" for name in names}


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--with-r", type=int, default=40, help="data sets that R also fits")
    parser.add_argument("--trials", type=int, default=100, help="field trials of each kind")
    parser.add_argument(
        "--only", choices=("sampler", "fields", "soil", "neighbours"), help="run one part"
    )
    options = parser.parse_args()
    if options.only in (None, "sampler"):
        sampler_study(options)
    if options.only in (None, "fields"):
        field_calibration.study(options.trials, options)
    if options.only in (None, "soil"):
        soil_calibration.study(options.trials, options)
    if options.only in (None, "neighbours"):
        neighbour_trials.study(options.trials, options)


def sampler_study(options: argparse.Namespace) -> None:
    plan = [
        ("sagm", "normal", options.replicates),
        ("sagm", "ng", options.replicates),
        ("no determinant", "normal", options.replicates // 3),
        ("flat", "normal", options.with_r),
    ]
    if not (reason := r_bridge.unavailable("SAGM")):
        plan.append(("R", "normal", options.with_r))
    cases = [
        {"program": program, "prior": prior, "seed": seed}
        for program, prior, count in plan
        for seed in range(count)
    ]
    fits = run_study("calibration", replicate, cases, options)
    if reason:
        print(f"R's rows are the recorded ones: {reason}")
        fits = pd.concat([fits, pd.read_csv(RESULTS / "calibration.csv").query("program == 'R'")])
    save(fits, "calibration")
    ranked, beside = [], []
    for (program, prior), part in fits.groupby(["program", "prior"], sort=False):
        sizes = {"data sets": len(part), "failed": (part.status == "failed").sum()}
        if program in ("R", "flat"):
            beside.append(
                {"program": "CRAN SAGM" if program == "R" else "sagm"} | sizes | coverage(part)
            )
            continue
        value = uniformity(part)
        verdict = f"{value:.2g}: {'pass' if value > ALPHA else 'fail'}"
        ranked.append(
            {"program": program, "prior": prior}
            | sizes
            | {"not ok": (part.status == "untrustworthy").sum(), "uniformity p": verdict}
            | coverage(part)
        )
    publish("validation.md", "calibration", markdown(pd.DataFrame(ranked)))
    publish("validation.md", "coverage", markdown(pd.DataFrame(beside)))


if __name__ == "__main__":
    main()
