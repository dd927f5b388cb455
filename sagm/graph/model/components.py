"""The random effects of the graph's mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sagm.design.varieties import VARIETY
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import marks, side_by_side

OWN = "own"
# The scales of the sds' half-normal priors. Effects on neighbours tend to be the smaller.
OWN_SD, LESSER_SD = 1.0, 0.5


@dataclass(frozen=True)
class RandomEffect:
    """A normal effect of each level of a label, on each trait. `of_plot` is -1 for no level.

    The varieties of a crop also act on their neighbours. They have an effect for each of `kinds`,
    and `reach` holds the links that carry it. All the effects of one level are correlated.

    Attributes:
        category: The crop whose plots have these levels, if they belong to one.
    """

    name: str
    levels: tuple[str, ...]
    of_plot: Array
    category: int | None = None
    kinds: tuple[str, ...] = (OWN,)
    reach: tuple[Sparse, ...] = ()  # For each kind after the first.

    @property
    def is_variety(self) -> bool:
        return self.name == VARIETY and self.category is not None

    @property
    def width(self) -> int:
        return len(self.kinds) * len(self.levels)

    @property
    def prior_sds(self) -> Array:
        return np.array([OWN_SD if kind == OWN else LESSER_SD for kind in self.kinds])

    @cached_property
    def design(self) -> Sparse:
        """(plot, kind by level)."""
        own = marks(self.of_plot, len(self.levels))
        return side_by_side(own, *(reach @ own for reach in self.reach))

    def parameters(self, p: int) -> int:
        """Those of its covariance."""
        return (size := len(self.kinds) * p) * (size + 1) // 2
