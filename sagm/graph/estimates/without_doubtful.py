"""Psi again, without the few doubtful plots."""

from dataclasses import dataclass

import numpy as np

from sagm.graph.engine.search.random_effects import without_random
from sagm.graph.engine.search.searching import search
from sagm.graph.model.doubtful import Cleaned, without_doubtful
from sagm.graph.record import Record, cached
from sagm.numerics.arrays import Array

_DRAWS = 2000


@dataclass(frozen=True)
class Without:
    """`psi` holds draws in the user's units, from the normal approximation at the peak.

    `has_dead` is whether any of those plots has a zero, as one that died is often recorded.
    """

    cleaned: Cleaned
    psi: Array
    has_dead: bool


@cached
def without(record: Record) -> Without | None:
    if not record.model.means:
        return None
    model, labels = without_random(record.model), record.labels
    cleaned = without_doubtful(model, labels.category, record.discrete)
    if not len(cleaned.doubtful):
        return None
    rng, lags, shrunk = np.random.default_rng([record.seed, 3]), model.lags, cleaned.shrunk
    effects = search(cleaned.model, rng).modes[0].draw(_DRAWS, rng)
    psi = model.table.expand(effects)[:, : len(lags)] * labels.units.psi(lags)
    psi *= np.array([shrunk[t.target] / shrunk[t.source][:, None] for t in lags])
    zeros = np.abs(record.observed[cleaned.doubtful]) < 1e-9 * labels.units.pooled
    return Without(cleaned, psi, bool(np.delete(zeros, record.discrete, 1).any()))
