"""How much of the variation lasts from season to season."""

import numpy as np

from sagm.graph.model.errors import ErrorLaw
from sagm.graph.record import Record, pooled
from sagm.numerics.arrays import Array


def lasting_shares(record: Record) -> Array:
    """(draw, trait): what lasts, of all that the means, neighbours and varieties leave."""
    model = record.model
    assert model.soil is not None
    law = ErrorLaw.of(model, {name: pooled(value) for name, value in record.standard.items()})
    shares = np.bincount(law.basis.strata) / model.n @ law.loadings
    variances = shares[..., None] * np.diagonal(law.parts, 0, 2, 3)
    return np.asarray(variances[:, 1:][:, model.soil.lasts].sum(axis=1) / variances.sum(axis=1))
