"""The data in strata, net of the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sagm.graph.model.soil.basis import Basis
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import Span, in_rows

_FEWEST_DOF = 0.01
_ROWS_AT_ONCE = 4000


@dataclass(frozen=True)
class Strata:
    """Z is taken out by least squares, with each stratum weighted by about its precision.

    Unweighted, soil would leak through the error of Gamma into the rough strata. `span` is that
    of the design's waves, each times its `weight`.
    """

    basis: Basis
    weight: Array
    span: Span

    @classmethod
    def of(cls, basis: Basis, Z: Sparse, precision: Array | None = None) -> "Strata":
        weight = np.ones(Z.shape[0]) if precision is None else np.sqrt(precision)[basis.strata]
        return cls(basis, weight[:, None], Span(in_rows(weight, basis.sparse_waves(Z))))

    @cached_property
    def dof(self) -> Array:
        """Each stratum's degrees of freedom: its waves, less their leverage."""
        span = self.span
        dof = np.array([len(rows) - span.trace(span.columns[rows]) for rows in self.members])
        return np.where(dof > _FEWEST_DOF, dof, 0.0)

    def net(self, columns: Array) -> Array:
        """The waves of these columns, less what the design explains."""
        return self.span.net(self.weight * self.basis.to_waves(columns)) / self.weight

    @cached_property
    def members(self) -> list[Array]:
        """Each stratum's waves."""
        strata = self.basis.strata
        return np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1])

    def roots(self, waves: Array) -> list[Array]:
        """For each stratum, at most a square's worth of rows with the same Gram matrix."""
        return [gram_root(waves[rows])[: len(rows)] for rows in self.members]


def gram_root(columns: Array) -> Array:
    """The square, upper triangular matrix that has the same Gram matrix as these columns."""
    if len(columns) > 2 * _ROWS_AT_ONCE:  # Parts that fit in the processor's cache are quicker.
        parts = np.array_split(columns, len(columns) // _ROWS_AT_ONCE)
        columns = np.vstack([np.linalg.qr(part, mode="r") for part in parts])
    root = np.linalg.qr(columns, mode="r")
    return np.pad(root, [(0, columns.shape[1] - len(root)), (0, 0)])
