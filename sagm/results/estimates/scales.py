"""Traits that are counts, scores or 0/1. They are fitted as they are, with no latent model.

Their variance follows their mean, which the model's does not. So the spread of an estimated mean is
corrected afterwards, as in quasi-likelihood.
"""

from typing import NamedTuple

import numpy as np

from sagm.arrays import Array

COUNT, SCORE, BINARY = "a count", "a score", "0 or 1"
_HIGHEST_SCORE = 10
_SMALL_COUNT = 2  # Whole numbers that never come this low are measurements that were rounded.


class Scale(NamedTuple):
    """`highest` is infinite for a count."""

    kind: str
    lowest: float
    highest: float

    def variance(self, mean: Array | float, plots: int) -> Array:
        """Up to a factor. Plots that all lie at one end are taken to be half a step from it."""
        mean = np.clip(mean, self.lowest + 0.5 / plots, self.highest - 0.5 / plots)
        return np.asarray((mean - self.lowest) * (self.highest - mean if self.kind != COUNT else 1))


def scale_of(values: Array) -> Scale | None:
    """None for a measurement. NaN is a missing value."""
    seen = values[~np.isnan(values)]
    whole = seen.round()
    if np.abs(seen - whole).max() > 1e-6 or whole.min() < 0:
        return None
    if whole.max() == 1:
        return Scale(BINARY, 0, 1)
    # A score fills its range about as much at the top as at the bottom. A count tails off.
    tails_off = whole.min() == 0 and np.mean(whole > whole.max() / 2) < 0.1
    if whole.max() <= _HIGHEST_SCORE and not tails_off:
        return Scale(SCORE, whole.min(), whole.max())
    return Scale(COUNT, 0, np.inf) if whole[whole > 0].min() <= _SMALL_COUNT else None
