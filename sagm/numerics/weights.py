"""Weight matrices for two categories, and the checks on matrices that users bring."""

from typing import Any

import numpy as np
from scipy import sparse

from sagm.numerics.arrays import Array, Sparse
from sagm.runtime.errors import InputError


def row_normalised(links: Sparse) -> Sparse:
    """Each row as an average. A row with no links stays zero."""
    total = links.sum(axis=1)
    result = sparse.csr_array(sparse.diags_array(1 / np.where(total > 0, total, 1)) @ links)
    result.eliminate_zeros()
    result.sort_indices()
    return result


def split_by_category(links: Sparse, category: Array) -> tuple[Sparse, Sparse]:
    """W1, in which each A plot (category 0) averages its B neighbours, and the reverse, W2."""
    a, b = (sparse.diags_array((category == c).astype(float)) for c in (0, 1))
    return row_normalised(a @ links @ b), row_normalised(b @ links @ a)


def strip_weights(n: int) -> tuple[Sparse, Sparse]:
    """One row of n plots: A, B, A, B, ..."""
    path = sparse.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1], format="csr")
    return split_by_category(path, np.arange(n) % 2)


def checked_weights(matrix: Any, n: int, name: str) -> Sparse:
    """A private sparse copy of one n by n matrix. Rows and columns in messages count from 1."""
    try:
        if np.iscomplexobj(matrix):
            raise TypeError("its entries are complex")
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of real numbers: {error}.") from None
    if given.shape != (n, n):
        raise InputError(
            f"{name} has shape {given.shape}, but X has {n} plots, so it must be ({n}, {n})."
        )
    w = sparse.coo_array(given, dtype=float, copy=True)
    w.sum_duplicates()
    w.eliminate_zeros()
    for bad, cure in (
        (~np.isfinite(w.data), "Weights must be finite; use 0 for plots that are not neighbours"),
        (w.data < 0, "Weights cannot be negative; use 0 for plots that are not neighbours"),
        (w.row == w.col, "A plot cannot be its own neighbour; set the diagonal to 0"),
    ):
        if bad.any():
            at = np.argmax(bad)
            raise InputError(
                f"{name}, row {w.row[at] + 1}, column {w.col[at] + 1} (counting from 1) "
                f"is {w.data[at]:g}. {cure}."
            )
    if not w.nnz:
        raise InputError(f"{name} is all zeros. At least one plot needs a neighbour.")
    return w.tocsr()
