"""Least squares on sparse columns, through their Gram matrix.

A trial in many blocks has many columns, and each is zero outside one block. A dense QR
factorisation would need the memory of all those zeros.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sagm.numerics.arrays import Array, Sparse

# A column depends on the others if they leave less than this share of its sum of squares.
_DEPENDENT = 1e-12


def _correlations(columns: Sparse) -> tuple[Array, Array]:
    """The Gram matrix of the columns once each has length 1, and their lengths."""
    gram = (columns.T @ columns).toarray()
    length = np.sqrt(np.diag(gram))
    length = np.where(length > 0, length, 1.0)
    return gram / np.outer(length, length), length


class Span:
    """All combinations of some columns. One that depends on the others gets a coefficient of 0.

    `root @ root.T` is the inverse of the Gram matrix, so `columns @ root` is orthonormal.
    """

    def __init__(self, columns: Sparse | Array) -> None:
        self.columns = sparse.csr_array(columns)
        gram, length = _correlations(self.columns)
        self.root = np.zeros((len(gram), 0))
        if gram.any():
            factor, order, rank, _ = lapack.dpstrf(gram, tol=_DEPENDENT)
            self.root = np.zeros((len(gram), rank))
            self.root[order[:rank] - 1] = np.triu(lapack.dtrtri(factor[:rank, :rank])[0])
            self.root /= length[:, None]

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the Gram matrix."""
        return np.asarray(self.root @ self.root.T)

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns with the same span. They are dense, so large fields avoid them."""
        return np.asarray(self.columns @ self.root)

    def coefficients(self, values: Array) -> Array:
        """The second pass recovers the digits that the Gram matrix loses (Bjorck 1987)."""
        first = self._solved(values)
        return np.asarray(first + self._solved(values - self.columns @ first))

    def _solved(self, values: Array) -> Array:
        return np.asarray(self.root @ (self.root.T @ (self.columns.T @ values)))

    def fitted(self, values: Array) -> Array:
        return np.asarray(self.columns @ self.coefficients(values))

    def net(self, values: Array) -> Array:
        """What the columns leave of `values`."""
        return np.asarray(values - self.fitted(values))

    def trace(self, left: Sparse, right: Sparse | None = None) -> float:
        """tr(inverse left' right). For some rows of the columns, it is those rows' leverage."""
        crossed = sparse.coo_array(left.T @ (left if right is None else right))
        return float(crossed.data @ self.inverse[crossed.row, crossed.col])


def independent(columns: Sparse) -> Array:
    """Which columns add to the ones before them."""
    gram = _correlations(columns)[0]
    factor, failed = lapack.dpotrf(gram)
    if not failed and np.diag(factor).min(initial=1) ** 2 > _DEPENDENT:
        return np.ones(len(gram), dtype=bool)
    # Cholesky's factorisation, which passes over each column that has nothing left.
    factor, kept = np.zeros_like(gram), np.zeros(len(gram), dtype=bool)
    for at in range(len(gram)):
        left = gram[at:, at] - factor[at:, :at] @ factor[at, :at]
        if left[0] > _DEPENDENT:
            factor[at:, at], kept[at] = left / np.sqrt(left[0]), True
    return kept


def side_by_side(*parts: Sparse | Array) -> Sparse:
    return sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")


def in_rows(weights: Array, columns: Sparse) -> Sparse:
    """The columns, with each row multiplied by its weight."""
    return sparse.csr_array(sparse.diags_array(1.0 * weights) @ columns)


def used(columns: Sparse) -> Array:
    """Which columns are not all zero."""
    return np.asarray(abs(columns).sum(axis=0) > 0)


def marks(level: Array, count: int) -> Sparse:
    """(plot, level): a 1 at each plot's level. A plot whose level is -1 has none."""
    plots = np.flatnonzero(level >= 0)
    return sparse.csr_array((np.ones(len(plots)), (plots, level[plots])), (len(level), count))
