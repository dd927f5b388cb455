"""The few plots whose values lie far from the rest, and the model without them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from sagm.graph.model.missing import mean_filled
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array

_ALARM = 0.01  # The chance that normal data have such a plot.
_FEWEST_SDS = 4.0
_FEW, _SMALL_SHARE = 3, 0.05  # More than this is a long tail, which the predictive checks report.


class Cleaned(NamedTuple):
    """`model` has ordinary values in the `doubtful` plots, and is standardised again.

    `shrunk` (category, trait) is its scale over the old one.
    """

    doubtful: Array
    model: Model
    shrunk: Array


def without_doubtful(model: Model, category: Array, counts: Sequence[int] = ()) -> Cleaned:
    """The traits that are `counts` or scores have long tails by nature, and are passed over."""
    X = filled = mean_filled(model)
    members = [category == c for c in range(category.max() + 1)]
    limit = max(_FEWEST_SDS, -special.ndtri(_ALARM / 2 / X.size))
    span, far = model.span, np.zeros(model.n, dtype=bool)
    for _ in range(4):  # A far value pulls the means towards it, so they are fitted again.
        usual = span.fitted(filled)
        for here in members:
            usual[here] += np.median((X - usual)[here], axis=0)
            scores = np.delete(_scores((model.X - usual)[here]), list(counts), axis=1)
            far[here] = (scores > limit).any(axis=1)
        filled = np.where(far[:, None], usual, X)
        if not far.any():
            break
    shrunk = np.ones((len(members), model.p))
    if not 0 < far.sum() <= max(_FEW, _SMALL_SHARE * model.n):
        return Cleaned(np.zeros(0, dtype=int), model, shrunk)
    before, after = span.net(X), span.net(filled)
    for c, here in enumerate(members):
        shrunk[c] = (after[here].std(axis=0) + 1e-9) / (before[here].std(axis=0) + 1e-9)
    centre = np.array([filled[here].mean(axis=0) for here in members])
    again = np.where(np.isnan(model.X), np.nan, (filled - centre[category]) / shrunk[category])
    return Cleaned(np.flatnonzero(far), replace(model, X=again), shrunk)


def _scores(residuals: Array) -> Array:
    """In sds that the far values do not inflate. A trait that is mostly one value has none."""
    size = np.abs(residuals)
    middle, high = np.nanquantile(size, [0.5, 0.8], axis=0)
    sd = np.maximum(middle / special.ndtri(0.75), high / special.ndtri(0.9))
    return np.asarray(size / np.where(middle > 1e-9, sd, np.inf))
