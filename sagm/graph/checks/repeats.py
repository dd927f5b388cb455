"""Groups that are really the same plots again, as in several years."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sagm.graph.checks.model_checks import whitened
from sagm.graph.record import Record, cached

_ALARM = 0.01


class Repeats(NamedTuple):
    """The traits whose residuals correlate, the largest correlation, and the rows of a place."""

    traits: list[str]
    correlation: float
    rows: float


@cached
def repeats(record: Record) -> Repeats | None:
    labels = record.labels
    if labels.seasons or not labels.position.size or len(set(labels.block)) < 2:
        return None
    keys = pd.DataFrame(labels.position).assign(crop=labels.category * labels.shared).dropna()
    place = keys.groupby(list(keys)).ngroup().to_numpy()
    sizes = np.bincount(place)
    if not (pairs := (sizes * (sizes - 1)).sum() / 2):
        return None
    scores = np.mean([*whitened(record, min(record.draw_count(20, 2), 20))], axis=0)[keys.index]
    scores = scores / scores.std(axis=0)
    sums = np.column_stack([np.bincount(place, column) for column in scores.T])
    correlations = ((sums**2).sum(axis=0) - (scores**2).sum(axis=0)) / (2 * pairs)
    found = correlations * np.sqrt(pairs) > -special.ndtri(_ALARM / record.model.p)
    if not found.any():
        return None
    rows = float(np.average(sizes, weights=sizes))
    return Repeats(np.array(labels.traits)[found].tolist(), float(correlations.max()), rows)
