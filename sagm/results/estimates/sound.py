"""The estimates again, without the few doubtful plots."""

from dataclasses import dataclass

import numpy as np

from sagm.arrays import Array
from sagm.engine.search.searching import search
from sagm.engine.search.varieties import as_fixed
from sagm.model.doubtful import Sound, without_doubtful
from sagm.model.missing import mean_filled
from sagm.results.estimates.presence import Border
from sagm.results.record import Record

_DRAWS = 2000


@dataclass(frozen=True)
class Without:
    """`psi` holds draws in the user's units, from the normal approximation at the peak.

    `change` is what taking the doubtful values for ordinary ones does to each plot.
    """

    sound: Sound
    psi: Array
    change: Array

    def means(self, one: Border) -> tuple[Array, Array]:
        """Draws of the border's and the interior's mean: moved, and as narrow as the errors."""
        shrunk = self.sound.shrunk[one.target]
        border, interior = (
            draws.mean(axis=0) + self.change[plots].mean(axis=0) + shrunk * (draws - draws.mean(0))
            for draws, plots in ((one.border, one.beside), (one.interior, one.inside))
        )
        return border, interior


def without(record: Record) -> Without | None:
    model, labels = as_fixed(record.model), record.labels
    if (
        not model
        or not model.means
        or not len((sound := without_doubtful(model, labels.category)).doubtful)
    ):
        return None
    rng, lags = np.random.default_rng([record.seed, 3]), model.lags
    psi = model.table.expand(search(sound.model, rng).modes[0].draw(_DRAWS, rng))[:, : len(lags)]
    shrunk = np.array([sound.shrunk[t.target] / sound.shrunk[t.source][:, None] for t in lags])
    change = (sound.filled - mean_filled(model)) * labels.plot_scale
    return Without(sound, psi * shrunk * labels.units.psi(lags), change)
