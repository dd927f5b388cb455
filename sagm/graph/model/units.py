"""The centres and scales that tie the model's values to the user's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sagm.graph.model.terms import LagTerm
from sagm.numerics.arrays import Array


@dataclass(frozen=True)
class Units:
    """A plot's value, or its logarithm where `logged`, is Z baseline + scale[category] X.

    `centre` holds each category's mean. `scale_error` is the standard error of the log ratio
    of two categories' scales, for each trait; it is zero where one scale serves both.
    """

    centre: Array
    baseline: Array
    scale: Array
    scale_error: Array
    logged: Array

    @classmethod
    def plain(cls, categories: int, p: int) -> "Units":
        """For data that are used as given."""
        zeros = np.zeros((categories, p))
        return cls(zeros, np.zeros((0, p)), zeros + 1, np.zeros(p), np.zeros(p, dtype=bool))

    @property
    def pooled(self) -> Array:
        """The scale of whatever the categories share."""
        return np.asarray(np.sqrt(np.mean(self.scale**2, axis=0)))

    def of(self, category: int | None) -> Array:
        return self.pooled if category is None else self.scale[category]

    def psi(self, lags: Sequence[LagTerm]) -> Array:
        """The unit of each entry of Psi."""
        return np.array([self.scale[t.target] / self.scale[t.source][:, None] for t in lags])

    def theta(self, count: int) -> Array:
        """The unit of each entry of `count` precision matrices."""
        scales = self.scale if count > 1 else self.pooled[None]
        return np.asarray(1 / (scales[:, :, None] * scales[:, None]))

    def measured(self, values: Array, traits: Array | slice = slice(None)) -> Array:
        """Values on the fitted scale, with the logarithms undone."""
        logged = self.logged[traits]
        return np.where(logged, np.exp(np.where(logged, values, 0.0)), values)
