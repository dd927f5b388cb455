"""Causes that go together, so that measuring error in one hands its effect to the other.

Say that only trait m acts, that a share `reliability` of its recorded variance is real, and that
trait i correlates with the record by r. In a regression on both, i then takes
r (1 - reliability) / (reliability - r^2) times the effect that is left with m.
"""

import numpy as np

from sagm.graph.estimates.effects import Effect, free
from sagm.graph.estimates.soil import soil_fields
from sagm.graph.estimates.without_doubtful import without
from sagm.graph.model.restrictions import FREE
from sagm.graph.record import Record, cached, pooled
from sagm.numerics.arrays import Array

_CORRELATED, _INSEPARABLE = 0.4, 0.7
_RELIABILITY = 0.45  # The least that is allowed for.
_OF_THE_OUTCOME = 0.7  # The same, for a trait that acts on itself.
_MOST_HANDED = 3.0


@cached
def correlations(record: Record) -> Array:
    """(category, p, p): those of its traits, net of the means, the soil and any doubtful plots."""
    model, category = record.model, record.labels.category
    X = record.completed(record.some(1)[0])
    X = model.span.net(X - soil_fields(record).mean(axis=0) if model.has_soil else X)
    if refit := without(record):
        X[refit.cleaned.doubtful] = 0
    with np.errstate(invalid="ignore", divide="ignore"):
        found = [np.corrcoef(X[category == c].T) for c in range(category.max() + 1)]
    return np.nan_to_num(np.reshape(found, (-1, model.p, model.p)))


def _correlated_causes(record: Record, effect: Effect) -> dict[int, float]:
    """The other possible causes that go with this one, and their correlations with it."""
    model, (k, cause, trait) = record.model, effect.at
    possible = np.flatnonzero(model.table.role[model.lag_index[k, :, trait]] == FREE).tolist()
    if cause == trait or possible == [cause] or not model.means:
        return {}
    r = correlations(record)[model.lags[k].source, cause]
    return {m: float(r[m]) for m in possible if m != cause and abs(r[m]) >= _CORRELATED}


def companions(record: Record, effect: Effect) -> tuple[int, ...]:
    """The other traits that its cause is also tested together with."""
    return tuple(m for m in _correlated_causes(record, effect) if m != effect.at[2])


def set_count(record: Record) -> int:
    """How many sets of causes are tested together."""
    sets = {(one.at[::2], frozenset([one.at[1], *companions(record, one)])) for one in free(record)}
    return sum(len(causes) > 1 for _, causes in sets)


def partners(record: Record, effect: Effect, threshold: float) -> tuple[int, ...]:
    """The causes whose measuring error could account for this effect's standing out."""
    k, cause, trait = effect.at
    draws = pooled(record.standard["Psi"][:, :, k, :, trait])
    plots = np.sum(record.labels.category == record.model.lags[k].source)
    means, found = draws.mean(axis=0), []
    for m, r in _correlated_causes(record, effect).items():
        reliability = _OF_THE_OUTCOME if m == trait else _RELIABILITY
        most = abs(r) + 1.5 * (1 - r**2) / np.sqrt(plots)  # The correlation is an estimate too.
        share = min(most * (1 - reliability) / max(reliability - most**2, 1e-9), _MOST_HANDED)
        handed = share * np.sign(r * means[cause]) * means[m]
        left = (abs(means[cause]) - handed) / draws[:, cause].std()
        if (handed > 0 and left < threshold) or (abs(r) >= _INSEPARABLE and m != trait):
            found.append(m)
    return tuple(found)
