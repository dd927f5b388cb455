"""How much of the variation lasts from season to season."""

import numpy as np

from sagm.graph.model.soil.covariance import common_scale, loadings, shape_of
from sagm.graph.record import Record, pooled
from sagm.numerics.arrays import Array


def lasting_shares(record: Record) -> Array:
    """(draw, trait): what lasts, of all that the means, neighbours and varieties leave."""
    soil, draws = record.model.soil, {k: pooled(v) for k, v in record.standard.items()}
    assert soil is not None
    waves = np.bincount(soil.basis.strata) / record.model.n
    parts = (waves @ loadings(soil, shape_of(draws)))[..., None] * np.diagonal(
        draws["Sigma"], 0, 2, 3
    )
    errors = np.diagonal(common_scale(draws["Theta"])[0], 0, 1, 2)
    return np.asarray(parts[:, soil.lasts].sum(axis=1) / (parts.sum(axis=1) + errors))
