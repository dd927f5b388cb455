"""The estimates again, without the few doubtful plots."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sagm.arrays import Array
from sagm.engine.search.random_effects import without_random
from sagm.engine.search.searching import search
from sagm.model.doubtful import Cleaned, without_doubtful
from sagm.model.missing import mean_filled
from sagm.results.estimates.comparisons import Comparison
from sagm.results.estimates.quantities import Quantity
from sagm.results.record import Record

_DRAWS = 2000


@dataclass(frozen=True)
class Without:
    """`psi` holds draws in the user's units, from the normal approximation at the peak.

    `change` is what taking the doubtful values for ordinary ones does to each plot. `has_dead` is
    whether any of them is a zero, as a plot that died is often recorded.
    """

    cleaned: Cleaned
    psi: Array
    change: Array
    has_dead: bool

    def moved(self, means: Array, plots: Array, category: int) -> Array:
        """The draws (draw, ..., trait) of a mean that rests on these plots."""
        centre, shrunk = means.mean(axis=0), self.cleaned.shrunk[category]
        return np.asarray(centre + self.change[plots].mean(axis=0) + shrunk * (means - centre))

    def _again(self, one: Comparison) -> Comparison:
        rows = [self.moved(one.mixed[:, at], row, one.target) for at, row in enumerate(one.rows)]
        alone = self.moved(one.alone, one.controls, one.target)
        return replace(one, mixed=np.stack(rows, axis=1), alone=alone)

    def beside(
        self, make: Callable[[list[Comparison]], list[Quantity]], found: list[Comparison]
    ) -> list[Quantity]:
        """The quantities that `make` gives, each with its draws without the doubtful plots."""
        moved = [self._again(one) if one.reference else one for one in found]
        others = {_name(one): one for one in make(moved)}
        return [
            replace(one, without=other.draws - other.neutral + one.neutral)
            if (other := others.get(_name(one)))
            and other.neutral is not None
            and one.neutral is not None
            else one
            for one in make(found)
        ]


def _name(quantity: Quantity) -> tuple[object, ...]:
    return tuple(value for key, value in quantity.keys.items() if key != "percent")


def without(record: Record) -> Without | None:
    if not record.model.means:
        return None
    model, labels = without_random(record.model), record.labels
    cleaned = without_doubtful(model, labels.category, list(record.scales))
    if not len(cleaned.doubtful):
        return None
    rng, lags, shrunk = np.random.default_rng([record.seed, 3]), model.lags, cleaned.shrunk
    effects = search(cleaned.model, rng).modes[0].draw(_DRAWS, rng)
    psi = model.table.expand(effects)[:, : len(lags)] * labels.units.psi(lags)
    psi *= np.array([shrunk[t.target] / shrunk[t.source][:, None] for t in lags])
    change = (cleaned.filled - mean_filled(model)) * labels.plot_scale
    zeros = np.abs(record.observed[cleaned.doubtful]) < 1e-9 * labels.units.pooled
    return Without(cleaned, psi, change, bool(np.delete(zeros, list(record.scales), 1).any()))
