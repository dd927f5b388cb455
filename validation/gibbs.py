"""A second sampler: the paper's Metropolis-within-Gibbs, with a true Metropolis step.

It imports nothing from sagm, and takes the determinant of the dense R. Theta is updated
column by column, as in Li, Craig and Bhadra (2019). Entries that a restriction pins are
held at zero.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import geninvgauss

Array = NDArray[Any]


def parameters(p: int, constraint: str, triangular: Any, idx_mat: Any) -> list[tuple[Array, Any]]:
    """For each parameter, its entries in Psi (p, p, 2), and its (mean, sd) if it is known."""
    known = {
        (i - 1, j - 1, k - 1): (mean, sd)
        for i, j, k, mean, sd in ([] if idx_mat is None else idx_mat)
    }
    found = []
    for i, j, k in np.ndindex(p, p, 2):
        upper = constraint == "symmetric" or triangular[k] == "upper"
        if constraint == "informative" or (i < j if upper else i > j):
            entries = np.zeros((p, p, 2))
            entries[i, j, k] = 1
            if constraint == "symmetric":
                entries[j, i, k] = 1
            found.append((entries, known.get((i, j, k))))
    return found


class Horseshoe:
    """Theta and its scales. Each half-Cauchy is a pair of inverse gammas."""

    def __init__(self, p: int, rng: np.random.Generator) -> None:
        self.theta, self.lambda_sq, self.tau_sq, self.rng = np.eye(p), np.ones((p, p)), 1.0, rng

    def update(self, S: Array, n: int) -> None:
        p, rng, theta = len(S), self.rng, self.theta
        for j in range(p):
            rest = np.delete(np.arange(p), j)
            inverse = np.linalg.inv(theta[np.ix_(rest, rest)])
            precision = S[j, j] * inverse + np.diag(1 / (self.lambda_sq[rest, j] * self.tau_sq))
            noise = np.linalg.cholesky(precision) @ rng.normal(size=p - 1)
            column = np.linalg.solve(precision, noise - S[rest, j])
            theta[rest, j] = theta[j, rest] = column
            theta[j, j] = rng.gamma(n / 2 + 1, 2 / S[j, j]) + column @ inverse @ column
        i, k = np.triu_indices(p, 1)
        nu = (1 + 1 / self.lambda_sq[i, k]) / rng.exponential(size=len(i))
        local = (1 / nu + theta[i, k] ** 2 / (2 * self.tau_sq)) / rng.exponential(size=len(i))
        self.lambda_sq[i, k] = self.lambda_sq[k, i] = local
        xi = (1 + 1 / self.tau_sq) / rng.exponential()
        self.tau_sq = (1 / xi + np.sum(theta[i, k] ** 2 / (2 * local))) / rng.gamma(
            (len(i) + 1) / 2
        )


def gibbs(
    X: Array,
    W: Mapping[str, Array],
    prior: str,
    constraint: str,
    triangular: Any = ("upper", "lower"),
    idx_mat: Any = None,
    *,
    seed: int,
    burn: int = 1000,
    draws: int = 1000,
    step: float = 0.5,
    uphill_only: bool = False,
    kappa: float = 0.1,
    b0: float = 0.01,
    b1: float = 0.01,
) -> dict[str, Array]:
    """Psi (p, p, 2, draws) and Theta (p, p, draws). `uphill_only` is the paper's printed step."""
    (n, p), rng = X.shape, np.random.default_rng(seed)
    free = parameters(p, constraint, triangular, idx_mat)
    patterns = np.array([entries for entries, _ in free])
    # R and the residuals are both linear in each parameter.
    in_R = np.array(
        [np.kron(e[..., 0].T, W["W_BA"]) + np.kron(e[..., 1].T, W["W_AB"]) for e in patterns]
    )
    in_E = np.array([W["W_BA"] @ X @ e[..., 0] + W["W_AB"] @ X @ e[..., 1] for e in patterns])
    mean, sd = np.array([known or (0.0, 1.0) for _, known in free], dtype=float).T
    shrunk = np.array([prior == "ng" and known is None for _, known in free])
    value, alpha, omega_sq, shoe = np.zeros(len(free)), np.ones(len(free)), 2.0, Horseshoe(p, rng)

    def log_likelihood(R: Array, E: Array) -> float:
        sign, log_det = np.linalg.slogdet(R)
        return float(log_det - 0.5 * np.vdot(E @ shoe.theta, E)) if sign > 0 else -np.inf

    R, E, current = np.eye(n * p), X.copy(), 0.0

    def move(at: int, new: float, log_prior_ratio: float) -> bool:
        nonlocal R, E, current
        moved = R - (new - value[at]) * in_R[at], E - (new - value[at]) * in_E[at]
        proposed = log_likelihood(*moved)
        if proposed - current + log_prior_ratio <= (0 if uphill_only else -rng.exponential()):
            return False
        (R, E), current, value[at] = moved, proposed, new
        return True

    psis, thetas = [], []
    for _ in range(burn + draws):
        shoe.update(E.T @ E, n)
        current = log_likelihood(R, E)
        for at in range(len(free)):
            if shrunk[at]:
                # A random walk cannot leave the prior's spike, so also propose from the prior.
                fresh = max(rng.gamma(kappa, 1 / kappa), 1e-100)
                if move(at, rng.normal() * np.sqrt(2 * fresh / omega_sq), 0.0):
                    alpha[at] = fresh
                sd[at] = np.sqrt(2 * alpha[at] / omega_sq)
            new = value[at] + rng.normal() * (step if uphill_only else min(step, 2 * sd[at]))
            move(at, new, ((value[at] - mean[at]) ** 2 - (new - mean[at]) ** 2) / (2 * sd[at] ** 2))
        for at in np.flatnonzero(shrunk).tolist():
            a, b = 2 * kappa, value[at] ** 2 * omega_sq / 2
            if a * b > 1e-12:  # Else the move from the prior does this work.
                alpha[at] = geninvgauss.rvs(
                    kappa - 0.5, np.sqrt(a * b), scale=np.sqrt(b / a), random_state=rng
                )
        if shrunk.any():
            rate = b1 + np.sum(value[shrunk] ** 2 / (4 * alpha[shrunk]))
            omega_sq = rng.gamma(b0 + shrunk.sum() / 2, 1 / rate)
        psis.append(np.tensordot(value, patterns, 1))
        thetas.append(shoe.theta.copy())
    return {"Psi": np.stack(psis[burn:], axis=-1), "Theta": np.stack(thetas[burn:], axis=-1)}
