"""Unknown cells of X: their normal conditional, given everything else."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sagm.graph.model.simulate import spatial_filter
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array


def mean_filled(model: Model) -> Array:
    return model.filled(np.nanmean(model.X, axis=0)[model.missing[1]])


def imputed(
    model: Model, X: Array, psi: Array, thetas: Array, offset: Array | float = 0.0
) -> tuple[Array, Array]:
    """X with its unknown cells at their conditional mean, and each one's conditional sd."""
    errors = model.span.net(model.residuals(X, psi) - offset)
    slopes = spatial_filter(model.W, psi[: len(model.lags)])[:, np.flatnonzero(np.isnan(model.X))]
    plots = np.arange(model.n + 1)
    weighted = sparse.bsr_array((thetas[model.group], plots[:-1], plots)).tocsr() @ slopes
    precision = sparse.csc_array(slopes.T @ weighted)
    step = spsolve(precision, weighted.T @ errors.ravel())
    return model.filled(X[model.missing] - step), precision.diagonal() ** -0.5


def gaps(model: Model) -> tuple[Array, ...]:
    """Each place in [W1 X, W2 X, X] that an unknown cell enters: plot, column, cell, weight."""
    plots, traits = model.missing
    parts = []
    itself = len(model.table.index), sparse.eye_array(model.n, format="csr")
    for k, w in (*enumerate(model.W), itself):
        entries = w[:, plots].tocoo()
        parts.append((entries.row, k * model.p + traits[entries.col], entries.col, entries.data))
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))
