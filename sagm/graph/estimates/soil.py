"""What one draw says of the soil, and the table of each plot's soil."""

import numpy as np
import pandas as pd

from sagm.graph.model.errors import ErrorLaw
from sagm.graph.record import Record, described, together
from sagm.numerics.arrays import Array
from sagm.runtime.errors import InputError


def soil_fields(record: Record, count: int) -> Array:
    """Draws (draw, plot, trait) of the soil, in the model's units."""
    if not record.model.has_soil:
        raise InputError('This fit has no soil. Fit a trial that has positions, with soil="field".')
    rng = np.random.default_rng([record.seed, 2])
    fields = []
    for batch in record.batches(count):
        draws, residuals = together(batch), np.array(list(map(record.residuals, batch)))
        field = ErrorLaw.of(record.model, draws).given(residuals, rng)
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
