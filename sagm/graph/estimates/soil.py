"""What one draw says of the soil, and the table of each plot's soil."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagm.graph.model.soil.basis import Basis
from sagm.graph.model.soil.covariance import common_scale, shape_of, soil_covariances
from sagm.graph.model.spec import Model
from sagm.graph.record import Record, described, together
from sagm.numerics.arrays import Array, Draws
from sagm.runtime.errors import InputError


@dataclass(frozen=True)
class SoilDraw:
    """The law of soil plus error at one draw. `soil` and `total` are (stratum, p, p).

    For several draws `together`, these and each field have the draw as their first axis.
    """

    basis: Basis
    group: Array
    maps: Array
    soil: Array
    total: Array

    @classmethod
    def of(cls, model: Model, draw: Draws) -> "SoilDraw":
        assert model.soil is not None
        errors, maps = common_scale(draw["Theta"])
        soil = total = soil_covariances(model.soil, shape_of(draw), draw["Sigma"])
        if model.soil.seasons:  # What lasts in single plots is no soil.
            smooth = np.arange(len(model.soil.parts)) < len(model.soil.parts) - 1
            soil = soil_covariances(
                model.soil, shape_of(draw), draw["Sigma"] * smooth[:, None, None]
            )
        return cls(model.soil.basis, model.group, maps, soil, total + errors[..., None, :, :])

    def to_waves(self, residuals: Array) -> Array:
        return self.basis.to_waves(self._mapped(residuals, self.maps))

    def to_plots(self, waves: Array) -> Array:
        return self._mapped(self.basis.to_plots(waves), np.linalg.inv(self.maps))

    def by_stratum(self, waves: Array, matrices: Array) -> Array:
        """Each wave, as a row, times its stratum's matrix."""
        return _by_row(waves, matrices, self.basis.strata)

    def whitened(self, residuals: Array) -> Array:
        """Under the model, each trait's are then independent standard normals."""
        sd = np.sqrt(np.diagonal(self.total, axis1=-2, axis2=-1))
        return self.basis.to_plots(self.to_waves(residuals) / sd[..., self.basis.strata, :])

    def pulled(self, residuals: Array) -> Array:
        """The precision of soil plus error, applied to the residuals."""
        waves = self.by_stratum(self.to_waves(residuals), np.linalg.inv(self.total))
        return self._mapped(self.basis.to_plots(waves), self.maps.mT)

    def simulated(self, rng: np.random.Generator) -> Array:
        """Soil plus error for a new field."""
        return self.to_plots(self._noise(self.total, rng))

    def given(self, residuals: Array, rng: np.random.Generator) -> Array:
        """This field's soil, drawn from its conditional."""
        gain = np.linalg.solve(self.total, self.soil)
        mean = self.by_stratum(self.to_waves(residuals), gain)
        return self.to_plots(mean + self._noise(self.soil - self.soil @ gain, rng))

    def _noise(self, covariances: Array, rng: np.random.Generator) -> Array:
        sizes, turns = np.linalg.eigh(covariances)
        roots = (turns * np.sqrt(np.maximum(sizes, 0))[..., None, :]).mT
        size = (*roots.shape[:-3], len(self.group), roots.shape[-1])
        return self.by_stratum(rng.normal(size=size), roots)

    def _mapped(self, values: Array, maps: Array) -> Array:
        return values if maps.shape[-3] == 1 else _by_row(values, maps, self.group)


def _by_row(rows: Array, matrices: Array, which: Array) -> Array:
    """Each row times its own one of the matrices."""
    return np.asarray(np.einsum("...ni,...nij->...nj", rows, np.take(matrices, which, axis=-3)))


def soil_fields(record: Record, count: int) -> Array:
    """Draws (draw, plot, trait) of the soil, in the model's units."""
    if not record.model.has_soil:
        raise InputError('This fit has no soil. Fit a trial that has positions, with soil="field".')
    rng = np.random.default_rng([record.seed, 2])
    fields = []
    for batch in record.batches(count):
        draws, residuals = together(batch), np.array(list(map(record.residuals, batch)))
        field = SoilDraw.of(record.model, draws).given(residuals, rng)
        for at, term in enumerate(record.model.outside):
            if term.target is None:
                field += term.average @ draws["Psi_outside"][:, at]
        fields.append(field)
    return np.concatenate(fields)


def soil_shares(record: Record, fields: Array) -> Array:
    """The soil's share of each trait's variance, once the means and covariates are taken out."""
    model, draw = record.model, record.some(1)[0]
    X = model.span.net(record.completed(draw))
    soil = fields.var(axis=1)
    return np.asarray((soil / (soil + (X - fields).var(axis=1))).mean(axis=0))


def soil_table(record: Record, fields: Array, level: float) -> pd.DataFrame:
    labels, (n, p) = record.labels, record.model.X.shape
    plots = np.repeat(np.arange(n), p)
    position = labels.position if labels.recorded is None else labels.recorded
    return pd.DataFrame(
        {
            "plot": labels.plots[plots],
            "category": np.array(labels.categories)[labels.category[plots]],
            "group": labels.block[plots],
            "row": position[plots, 0],
            "col": position[plots, 1],
            "trait": np.tile(labels.traits, n),
            **described(fields * labels.plot_scale, level),
            "share": np.tile(soil_shares(record, fields), n),
        }
    )
