"""The data in the soil's strata, net of the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sagm.arrays import Array
from sagm.model.soil.layout import Soil

_FEWEST_DOF = 0.01


@dataclass(frozen=True)
class Strata:
    """Z is taken out by least squares, with each stratum weighted by about its precision.

    Unweighted, the soil would leak through the error of Gamma into the rough strata. `fitted` is
    an orthonormal basis of the weighted design, and each stratum loses its leverage from `dof`.
    """

    soil: Soil
    weight: Array
    fitted: Array
    root: Array
    dof: Array

    @classmethod
    def of(cls, soil: Soil, Z: Array, precision: Array) -> "Strata":
        strata = soil.basis.strata
        weight = np.sqrt(precision)[strata, None]
        fitted, root = np.linalg.qr(weight * soil.basis.to_waves(Z))
        dof = np.bincount(strata, 1 - np.square(fitted).sum(axis=1))
        return cls(soil, weight, fitted, root, np.where(dof > _FEWEST_DOF, dof, 0.0))

    def net(self, columns: Array) -> Array:
        """The waves of these columns, less what the design explains."""
        waves = self.weight * self.soil.basis.to_waves(columns)
        return np.asarray((waves - self.fitted @ (self.fitted.T @ waves)) / self.weight)

    @cached_property
    def members(self) -> list[Array]:
        """Each stratum's waves."""
        strata = self.soil.basis.strata
        return np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1])

    def roots(self, waves: Array) -> list[Array]:
        """For each stratum, at most a square's worth of rows with the same Gram matrix."""
        return [np.linalg.qr(waves[rows], mode="r") for rows in self.members]

    def estimator(self) -> Array:
        """(wave, term): Gamma is estimated as this, transposed, times the residuals' waves."""
        return np.asarray(self.weight * self.fitted @ np.linalg.inv(self.root).T)
