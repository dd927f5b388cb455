"""Exact draws of the parameters that the Stan program integrates out."""

import numpy as np
from scipy import sparse

from sagm.arrays import Array
from sagm.model.spec import Model


def draw_shrinkage(
    model: Model, log_variance: Array, parameters: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """omega^2 and alpha, given the log variances of `parameters`. Other alphas are NaN."""
    prior, variance = model.prior, np.exp(log_variance)
    rate = prior.b1 + prior.kappa * variance.sum(axis=-1) / 2
    omega_sq = rng.gamma(prior.b0 + len(parameters) * prior.kappa, 1 / rate)
    alpha = np.full((*omega_sq.shape, len(model.table)), np.nan)
    alpha[..., parameters] = variance * omega_sq[..., None] / 2
    return {"omega_sq": omega_sq, "alpha": model.table.expand(alpha)}


def draw_coefficients(
    model: Model, draws: dict[str, Array], rng: np.random.Generator
) -> dict[str, Array]:
    """Gamma: matrix normal around the least-squares fit of X - W X Psi on Z."""
    Z, p = model.Z, model.p
    if not Z.shape[1]:
        return {}
    size = draws["Psi"].shape[:2]
    basis, root = np.linalg.qr(Z)
    X = model.filled(0.0)
    # Z's basis applied to [W1 X, W2 X, X], with each draw's unknown cells put in.
    blocks = []
    for w in (*model.W, sparse.eye_array(model.n, format="csr")):
        reach = (w.T @ basis).T
        block = np.broadcast_to(reach @ X, (*size, Z.shape[1], p)).copy()
        plots, traits = model.missing
        for trait in np.unique(traits):
            cells = traits == trait
            block[..., trait] += draws["X_missing"][..., cells] @ reach[:, plots[cells]].T
        blocks.append(block)
    own = blocks.pop()
    blocks += [np.broadcast_to(basis.T @ term.average, own.shape) for term in model.outside]
    scores = own - np.concatenate(blocks, axis=-1) @ draws["Psi"].reshape(*size, -1, p)
    column_group = model.group[np.argmax(Z != 0, axis=0)]
    spreads = np.linalg.inv(np.linalg.cholesky(draws["Theta"]))
    for g in range(model.n_theta):
        here = column_group == g
        scores[:, :, here] += rng.normal(size=(*size, here.sum(), p)) @ spreads[:, :, g]
    return {"Gamma": np.linalg.inv(root) @ scores}
