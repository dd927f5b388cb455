"""The data in the soil's strata, net of the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sagm.graph.model.soil.layout import Soil
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import Span, in_rows

_FEWEST_DOF = 0.01


@dataclass(frozen=True)
class Strata:
    """Z is taken out by least squares, with each stratum weighted by about its precision.

    Unweighted, the soil would leak through the error of Gamma into the rough strata. `span` is that
    of the design's waves, each times its `weight`.
    """

    soil: Soil
    weight: Array
    span: Span

    @classmethod
    def of(cls, soil: Soil, Z: Sparse, precision: Array) -> "Strata":
        weight = np.sqrt(precision)[soil.basis.strata]
        return cls(soil, weight[:, None], Span(in_rows(weight, soil.basis.sparse_waves(Z))))

    @cached_property
    def dof(self) -> Array:
        """Each stratum's waves, less their leverage."""
        span = self.span
        dof = np.array([len(rows) - span.trace(span.columns[rows]) for rows in self.members])
        return np.where(dof > _FEWEST_DOF, dof, 0.0)

    def net(self, columns: Array) -> Array:
        """The waves of these columns, less what the design explains."""
        return self.span.net(self.weight * self.soil.basis.to_waves(columns)) / self.weight

    @cached_property
    def members(self) -> list[Array]:
        """Each stratum's waves."""
        strata = self.soil.basis.strata
        return np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1])

    def roots(self, waves: Array) -> list[Array]:
        """For each stratum, at most a square's worth of rows with the same Gram matrix."""
        return [np.asarray(np.linalg.qr(waves[rows], mode="r")) for rows in self.members]
