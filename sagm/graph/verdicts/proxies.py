"""Causes that go together, so that measuring error in one hands its effect to the other.

Say that only trait m acts, that a share `reliability` of its recorded variance is real, and that
trait i correlates with the record by r. In a regression on both, i then takes
r (1 - reliability) / (reliability - r^2) times the effect that is left with m.
"""

import numpy as np

from sagm.graph.analysis import Analysis
from sagm.graph.model.restrictions import FREE
from sagm.graph.record import pooled
from sagm.numerics.arrays import Array

_CORRELATED, _INSEPARABLE = 0.4, 0.7
_RELIABILITY = 0.45  # The least that is allowed for.
_OF_THE_OUTCOME = 0.7  # The same, for a trait that acts on itself.
_MOST_HANDED = 3.0


def _rival_causes(analysis: Analysis, k: int, cause: int, trait: int) -> dict[int, float]:
    """The other traits that may act on `trait` and go with `cause`, with their correlations."""
    model = analysis.model
    free = np.flatnonzero(model.table.role[model.lag_index[k, :, trait]] == FREE)
    others = [int(m) for m in free if m != cause]
    if not others or not model.means:
        return {}
    r = analysis.correlations[model.lags[k].source, cause]
    return {m: float(r[m]) for m in others if abs(r[m]) >= _CORRELATED}


def companions(analysis: Analysis, k: int, cause: int, trait: int) -> tuple[int, ...]:
    """The other traits that this cause is also tested together with."""
    rivals = _rival_causes(analysis, k, cause, trait) if cause != trait else {}
    return tuple(m for m in rivals if m != trait)


def set_count(analysis: Analysis) -> int:
    """How many sets of causes are tested together."""
    model = analysis.model
    entries = np.argwhere(model.table.role[model.lag_index] == FREE).tolist()
    sets = {(k, j, frozenset([i, *companions(analysis, k, i, j)])) for k, i, j in entries}
    return sum(len(causes) > 1 for *_, causes in sets)


def partners(
    analysis: Analysis, k: int, cause: int, trait: int, threshold: float
) -> tuple[int, ...]:
    """The causes whose measuring error could account for this effect's standing out."""
    draws = pooled(analysis.standard["Psi"][:, :, k, :, trait])
    plots = np.sum(analysis.labels.category == analysis.model.lags[k].source)
    means, found = draws.mean(axis=0), set()
    for m, r in _rival_causes(analysis, k, cause, trait).items():
        reliability = _OF_THE_OUTCOME if m == trait else _RELIABILITY
        most = abs(r) + 1.5 * (1 - r**2) / np.sqrt(plots)  # The correlation is an estimate too.
        share = min(most * (1 - reliability) / max(reliability - most**2, 1e-9), _MOST_HANDED)
        handed = share * np.sign(r * means[cause]) * means[m]
        left = (abs(means[cause]) - handed) / draws[:, cause].std()
        if (handed > 0 and left < threshold) or (abs(r) >= _INSEPARABLE and m != trait):
            found.add(m)
    return tuple(sorted(found))


def together(
    analysis: Analysis, psi: Array, k: int, causes: list[int], trait: int
) -> tuple[Array, Array]:
    """Each cause's sign, as it goes with the first, and the effect of one sd of all of them.

    `psi` holds draws in the user's units, and so does the result.
    """
    source = analysis.model.lags[k].source
    signs = np.where(analysis.correlations[source, causes[0], causes] < 0, -1, 1)
    return signs, psi[:, k, causes, trait] @ (signs * analysis.labels.units.scale[source, causes])
