"""Exact draws of Gamma, the coefficients of the means, which the Stan program integrates out."""

import numpy as np
from scipy import sparse

from sagm.graph.model.errors import ErrorLaw
from sagm.graph.model.soil.strata import Strata
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws, Sparse
from sagm.numerics.span import in_rows, used

_RIDGE = 1e-13  # One stratum may see fewer directions than it has columns.


def draw_coefficients(
    model: Model, draws: Draws, rng: np.random.Generator, strata: Strata | None = None
) -> Draws:
    """Gamma: the weighted least-squares fit of X - W X Psi on Z, plus that fit's error.

    `strata` are those with which the sampler took Z out of the data.
    """
    if not model.Z.shape[1]:
        return {}
    strata, law = strata or model.strata, ErrorLaw.of(model, draws)
    waves = in_rows(strata.weight[:, 0], strata.span.columns)
    weights = strata.basis.sparse_waves(waves, inverse=True)
    scores = np.zeros((*draws["Psi"].shape[:2], model.Z.shape[1], model.p))
    for g in range(model.n_theta):
        own = in_rows(model.group == g, weights)
        scores += _residuals_along(model, draws, own) @ law.maps[:, :, g]
    for s, members in enumerate(strata.members):
        _add_noise(scores, waves[members], np.linalg.cholesky(law.covariance(s)).mT, rng)
    gamma = _times(strata.span.inverse, scores)
    for g in range(model.n_theta):
        gamma[:, :, used(model.Z[model.group == g])] @= np.linalg.inv(law.maps[:, :, g])
    return {"Gamma": gamma}


def _add_noise(scores: Array, rows: Sparse, spread: Array, rng: np.random.Generator) -> None:
    """Add rows' E to each draw's scores, where each row of E is standard normal times `spread`."""
    filled = np.flatnonzero(used(rows))
    if not len(filled):
        return
    gram = sparse.csr_array((rows.T @ rows)[filled][:, filled])
    # With the columns that meet few others first, the factor is as sparse as the Gram matrix.
    order = np.argsort(np.diff(gram.indptr), kind="stable")
    gram = gram[order][:, order].toarray()
    root = sparse.csr_array(np.linalg.cholesky(gram + _RIDGE * np.diag(np.diag(gram))))
    noise = rng.normal(size=(*scores.shape[:2], len(filled), scores.shape[-1])) @ spread
    scores[:, :, filled[order]] += _times(root, noise)


def _times(matrix: Array | Sparse, draws: Array) -> Array:
    """The matrix times each draw of (chain, draw, row, trait), as one large product."""
    by_row = np.moveaxis(draws, 2, 0)
    product = matrix @ by_row.reshape(len(by_row), -1)
    return np.moveaxis(product.reshape(-1, *by_row.shape[1:]), 0, 2)


def _residuals_along(model: Model, draws: Draws, columns: Sparse) -> Array:
    """columns' (X - W X Psi - D U) for each draw, with its unknown cells put in."""
    size, X, (plots, traits) = draws["Psi"].shape[:2], model.filled(0.0), model.missing

    def along(w: Sparse) -> Array:
        reach = sparse.csr_array(w.T @ columns)
        block = np.broadcast_to(reach.T @ X, (*size, columns.shape[1], model.p)).copy()
        for trait in np.unique(traits):
            cells = traits == trait
            block[..., trait] += draws["X_missing"][..., cells] @ reach[plots[cells]].toarray()
        return block

    scores, psi = along(sparse.eye_array(model.n, format="csr")), draws["Psi"]
    for k, w in enumerate(model.W):
        scores -= along(w) @ psi[:, :, k]
    for k, term in enumerate(model.outside, start=len(model.lags)):
        scores -= columns.T @ term.average @ psi[:, :, k]
    if model.random:
        scores -= _times(columns.T @ model.random_design, draws["random"])
    return scores
