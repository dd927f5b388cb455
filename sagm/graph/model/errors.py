"""The distribution of the errors E at a draw, with or without soil and seasons.

In an orthonormal basis of the plots, the rows of E are independent, and those of one stratum share
a covariance. In the paper's model that basis is the plots themselves, and the covariance is
inverse(Theta). With soil or seasons it is the soil's waves, and each shared part adds to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sagm.graph.model.soil.basis import Basis
from sagm.graph.model.soil.covariance import common_scale, loadings
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws


@dataclass(frozen=True)
class ErrorLaw:
    """The distribution of E. If the draws have leading axes, so do its arrays and E (plot, trait).

    Attributes:
        group: Each plot's precision matrix.
        maps: (group, p, p), which take each group's residuals to the scale of `parts`.
        parts: (part, p, p), the covariance components.
        loadings: (stratum, part), the multiple of each component in each stratum.
        is_soil: Which components are soil.
    """

    basis: Basis
    group: Array
    maps: Array
    parts: Array
    loadings: Array
    is_soil: Array

    @classmethod
    def of(cls, model: Model, draws: Draws) -> "ErrorLaw":
        theta, soil, group = draws["Theta"], model.soil, model.group
        if soil is None:  # Each group of plots is a stratum.
            same, own = np.broadcast_to(np.eye(model.p), theta.shape), np.eye(model.n_theta)
            is_soil = np.zeros(model.n_theta, dtype=bool)
            return cls(model.strata.basis, group, same, np.linalg.inv(theta), own, is_soil)
        errors, maps = common_scale(theta)
        parts = np.concatenate([errors[..., None, :, :], draws["Sigma"]], axis=-3)
        shape = draws.get("soil_shape", np.zeros((*theta.shape[:-3], 0)))  # Seasons have no shape.
        shares = np.insert(loadings(soil, shape), 0, 1.0, axis=-1)
        is_soil = np.array([False, *(name != "lasting plots" for name in soil.parts)])
        return cls(soil.basis, group, maps, parts, shares, is_soil)

    @cached_property
    def total(self) -> Array:
        """Each stratum's covariance, as (stratum, p, p)."""
        return np.asarray(np.einsum("...sk,...kij->...sij", self.loadings, self.parts))

    def covariance(self, stratum: int) -> Array:
        """One of `total`, which for all of a fit's draws at once would take much memory."""
        return np.asarray(
            np.einsum("...k,...kij->...ij", self.loadings[..., stratum, :], self.parts)
        )

    def whitened(self, residuals: Array) -> Array:
        """Under the model, each trait's are then independent standard normals."""
        sd = np.sqrt(np.diagonal(self.total, axis1=-2, axis2=-1))
        return self.basis.to_plots(self._to_waves(residuals) / sd[..., self.basis.strata, :])

    def pulled(self, residuals: Array) -> Array:
        """The precision matrix of all of E, applied to the residuals."""
        waves = _by_row(self._to_waves(residuals), np.linalg.inv(self.total), self.basis.strata)
        return _by_row(self.basis.to_plots(waves), self.maps.mT, self.group)

    def simulated(self, rng: np.random.Generator) -> Array:
        """E for a new field, with soil of its own."""
        return self._to_plots(self._noise(np.linalg.cholesky(self.total), rng))

    def given(self, residuals: Array, rng: np.random.Generator) -> Array:
        """This field's soil, drawn from its conditional distribution."""
        soil = np.einsum("...sk,...kij->...sij", self.loadings * self.is_soil, self.parts)
        gain = np.linalg.solve(self.total, soil)
        mean = _by_row(self._to_waves(residuals), gain, self.basis.strata)
        values, vectors = np.linalg.eigh(soil - soil @ gain)  # It may be singular.
        roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
        return self._to_plots(mean + self._noise(roots, rng))

    def _to_waves(self, residuals: Array) -> Array:
        return self.basis.to_waves(_by_row(residuals, self.maps, self.group))

    def _to_plots(self, waves: Array) -> Array:
        return _by_row(self.basis.to_plots(waves), np.linalg.inv(self.maps), self.group)

    def _noise(self, roots: Array, rng: np.random.Generator) -> Array:
        """Normal waves, with the covariance root root' in each stratum."""
        scores = rng.normal(size=(*roots.shape[:-3], len(self.group), roots.shape[-1]))
        return _by_row(scores, roots.mT, self.basis.strata)


def _by_row(rows: Array, matrices: Array, which: Array) -> Array:
    """Each row times its own one of the matrices."""
    if matrices.shape[-3] == 1:
        return np.asarray(rows @ matrices[..., 0, :, :])
    if matrices.shape[-3] == 2:  # This needs no copy of a matrix for each row.
        return np.where(which[:, None], *(rows @ matrices[..., at, :, :] for at in (1, 0)))
    return np.asarray(np.einsum("...ni,...nij->...nj", rows, np.take(matrices, which, axis=-3)))
