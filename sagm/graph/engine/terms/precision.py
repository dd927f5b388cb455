"""Theta, under the graphical horseshoe."""

import numpy as np

from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.model.soil.covariance import common_scale
from sagm.numerics.arrays import Array, Draws


def precision(peak: Peak) -> Term:
    (roots, error), p = _rough_root(peak), peak.model.p
    j, i = np.triu_indices(p, 1)
    pivot, place = np.diagonal(roots, 0, 1, 2), np.full((p, p), len(i))
    place[i, j], place[range(p), range(p)] = np.arange(len(i)), len(i) + 1 + np.arange(p)
    sizes = np.log(np.hypot((roots @ roots.mT)[:, i, j], roots[:, j, j] * error[:, i, j]))
    log_tau = np.median(sizes, axis=1) - 0.5 if len(i) else np.zeros(len(roots))

    def draws(values: Draws, rng: np.random.Generator) -> Draws:
        lambda_sq, tau_sq = np.ones_like(values["Theta"]), np.exp(2 * values["log_tau"])
        lambda_sq[..., i, j] = lambda_sq[..., j, i] = np.exp(2 * values["log_lambda"])
        return {"Theta": values["Theta"], "lambda_sq": lambda_sq, "tau_sq": tau_sq}

    return Term(
        data={
            "theta_rate": peak.model.prior.theta_rate or 0.0,
            "n_edge": len(i),
            "edge_at": 1 + j * p + i,
            "edge_column": 1 + j,
            "root_place": 1 + place.ravel("F"),
            "log_pivot_guess": np.log(pivot),
            "log_pivot_error": np.diagonal(error, 0, 1, 2),
            "edge_guess": roots[:, i, j] / pivot[:, j],
            "edge_error": error[:, i, j],
            "theta_unit": np.ones_like(roots),
        },
        start={
            "z_pivot": np.zeros(roots.shape[:2]),
            "z_edge": np.zeros_like(sizes),
            "log_lambda": sizes - log_tau[:, None],
            "log_tau": log_tau,
        },
        outputs=("Theta",),
        checked=lambda values: [values["Theta"][..., *np.triu_indices(p)]],
        draws=draws,
        log_volume=float(np.log(error[:, *np.tril_indices(p)]).sum()),
    )


def _rough_root(peak: Peak) -> tuple[Array, Array]:
    """For each group, a rough Cholesky factor of Theta, and the rough sd of each entry.

    On the diagonal it is the sd of the logarithm.
    """
    profile, mode = peak.search.profile, peak.mode
    thetas = profile.precisions(mode.effects)
    roots = np.linalg.cholesky(thetas)
    dof = profile.likelihood.dof
    if mode.soil:
        roots = common_scale(thetas)[1] @ np.linalg.cholesky(mode.soil.theta)
        dof = np.full(len(dof), mode.soil.theta_dof / len(dof))
    to_the_right = np.cumsum(roots[..., ::-1] ** 2, axis=2)[..., ::-1]
    variance = np.tril(np.roll(to_the_right, -1, axis=2), -1) + np.eye(peak.model.p) / 2
    return roots, np.sqrt(variance / dof[:, None, None])
