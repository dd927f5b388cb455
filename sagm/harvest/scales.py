"""What kind of number a trait is, and so its link and how its variance follows its mean."""

from typing import NamedTuple

import numpy as np

from sagm.numerics.arrays import Array

AMOUNT, SIGNED = "an amount", "a signed measurement"
COUNT, SCORE, BINARY = "a count", "a score", "0 or 1"
_HIGHEST_SCORE = 10
_SMALL_COUNT = 2  # Whole numbers that never come this low are measurements that were rounded.


class Scale(NamedTuple):
    """An amount has a log link and a constant CV. A count has a log link, and its variance is in
    proportion to its mean. The others have the identity link.
    """

    kind: str
    lowest: float
    highest: float

    @property
    def is_log(self) -> bool:
        return self.kind in (AMOUNT, COUNT)

    @property
    def is_discrete(self) -> bool:
        return self.kind in (COUNT, SCORE, BINARY)

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The working response and weights of the generalised linear model, at the predictor."""
        if not self.is_log:
            return y, np.ones(len(y))
        mean = np.exp(eta)
        return eta + y / mean - 1, mean / mean.mean() if self.kind == COUNT else np.ones(len(y))

    def shifted(self, means: Array, change: Array) -> Array:
        """The means after a change on the scale of the link."""
        if self.is_log:
            return np.asarray(means * np.exp(np.minimum(change, 30)))
        return np.clip(means + change, self.lowest, self.highest)


def scale_of(values: Array) -> Scale:
    """NaN is a missing value."""
    seen = values[~np.isnan(values)]
    whole = seen.round()
    amount = Scale(AMOUNT, 0, np.inf)
    if seen.min() < 0:
        return Scale(SIGNED, -np.inf, np.inf)
    if np.abs(seen - whole).max() > 1e-6:
        return amount
    if whole.max() == 1:
        return Scale(BINARY, 0, 1)
    # A score fills its range about as much at the top as at the bottom. A count tails off.
    tails_off = whole.min() == 0 and np.mean(whole > whole.max() / 2) < 0.1
    if whole.max() <= _HIGHEST_SCORE and not tails_off:
        return Scale(SCORE, whole.min(), whole.max())
    return Scale(COUNT, 0, np.inf) if whole[whole > 0].min() <= _SMALL_COUNT else amount
