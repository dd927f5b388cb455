"""Exact draws of Gamma, which the Stan program integrates out."""

import numpy as np
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.model.soil.covariance import common_scale, loadings, shape_of
from sagm.model.soil.strata import Strata
from sagm.model.spec import Model


def draw_coefficients(
    model: Model, draws: dict[str, Array], rng: np.random.Generator, strata: Strata | None = None
) -> dict[str, Array]:
    """Gamma: matrix normal around the least-squares fit of X - W X Psi on Z."""
    Z, p = model.Z, model.p
    if not Z.shape[1]:
        return {}
    column_group = model.group[np.argmax(Z != 0, axis=0)]
    if strata:
        return {"Gamma": _with_soil(model, draws, rng, strata, column_group)}
    basis, root = np.linalg.qr(Z)
    scores = _residuals_along(model, draws, basis)
    spreads = np.linalg.inv(np.linalg.cholesky(draws["Theta"]))
    for g in range(model.n_theta):
        here = column_group == g
        scores[:, :, here] += rng.normal(size=(*scores.shape[:2], here.sum(), p)) @ spreads[:, :, g]
    return {"Gamma": np.linalg.inv(root) @ scores}


def _with_soil(
    model: Model,
    draws: dict[str, Array],
    rng: np.random.Generator,
    strata: Strata,
    column_group: Array,
) -> Array:
    """The weighted fit, plus the error that it has under each draw's soil."""
    estimator = strata.estimator()
    weights = strata.soil.basis.to_plots(estimator)
    errors, maps = common_scale(draws["Theta"])
    gamma = np.zeros((*draws["Psi"].shape[:2], model.Z.shape[1], model.p))
    for g in range(model.n_theta):
        gamma += (
            _residuals_along(model, draws, weights * (model.group == g)[:, None]) @ maps[:, :, g]
        )
    shares = loadings(strata.soil, shape_of(draws))
    for s, root in enumerate(strata.roots(estimator)):
        covariance = errors + np.einsum("cdk,cdkij->cdij", shares[:, :, s], draws["Sigma"])
        noise = rng.normal(size=(*gamma.shape[:2], len(root), model.p))
        gamma += root.T @ noise @ np.swapaxes(np.linalg.cholesky(covariance), -1, -2)
    for g in range(model.n_theta):
        gamma[:, :, column_group == g] @= np.linalg.inv(maps[:, :, g])
    return gamma


def _residuals_along(model: Model, draws: dict[str, Array], basis: Array) -> Array:
    """basis' (X - W X Psi) for each draw, with its unknown cells put in."""
    size, X, (plots, traits) = draws["Psi"].shape[:2], model.filled(0.0), model.missing

    def along(w: Sparse) -> Array:
        reach = (w.T @ basis).T
        block = np.broadcast_to(reach @ X, (*size, basis.shape[1], model.p)).copy()
        for trait in np.unique(traits):
            cells = traits == trait
            block[..., trait] += draws["X_missing"][..., cells] @ reach[:, plots[cells]].T
        return block

    scores, psi = along(sparse.eye_array(model.n, format="csr")), draws["Psi"]
    for k, w in enumerate(model.W):
        scores -= along(w) @ psi[:, :, k]
    for k, term in enumerate(model.outside, start=len(model.lags)):
        scores -= basis.T @ term.average @ psi[:, :, k]
    if model.varieties:
        effects = draws["varieties"].reshape(*size, -1, model.p)
        scores -= (model.varieties.design.T @ basis).T @ effects
    return scores
