"""Each plot's soil, and the shares of the variation that the soil explains and that last."""

import numpy as np
import pandas as pd

from sagm.graph.model.errors import ErrorLaw
from sagm.graph.record import Record, cached, described, pooled
from sagm.numerics.arrays import Array
from sagm.runtime.errors import InputError


@cached
def soil_fields(record: Record) -> Array:
    """Draws (draw, plot, trait) of the soil, in the model's units."""
    if not record.model.has_soil:
        raise InputError('This fit has no soil. Fit a trial that has positions, with soil="field".')
    rng, fields = np.random.default_rng([record.seed, 2]), []
    for draws, residuals in record.batches(record.draw_count(400), record.residuals):
        field = ErrorLaw.of(record.model, draws).given(residuals, rng)
        for at, term in enumerate(record.model.outside):
            if term.target is None:
                field += term.average @ draws["Psi_outside"][:, at]
        fields.append(field)
    return np.concatenate(fields)


def lasting_shares(record: Record) -> Array:
    """(draw, trait): what lasts between seasons, of all that the means and neighbours leave."""
    model = record.model
    assert model.soil is not None
    law = ErrorLaw.of(model, {name: pooled(value) for name, value in record.standard.items()})
    weights = np.bincount(law.basis.strata) / model.n @ law.loadings
    variances = weights[..., None] * np.diagonal(law.parts, 0, 2, 3)
    return np.asarray(variances[:, 1:][:, model.soil.lasts].sum(axis=1) / variances.sum(axis=1))


@cached
def shares(record: Record) -> dict[str, Array]:
    """Of each trait's variance net of the means: what is "lasting", and what is "soil"."""
    found = {"lasting": lasting_shares(record).mean(axis=0)} if record.labels.seasons else {}
    if record.model.has_soil:
        fields, X = soil_fields(record), record.model.span.net(record.completed(record.some(1)[0]))
        soil = fields.var(axis=1)
        found["soil"] = (soil / (soil + (X - fields).var(axis=1))).mean(axis=0)
    return found


def soil_table(record: Record, level: float) -> pd.DataFrame:
    labels, fields, (n, p) = record.labels, soil_fields(record), record.model.X.shape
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
            "share": np.tile(shares(record)["soil"], n),
        }
    )
