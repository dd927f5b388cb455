"""A Quantity: one row of a table of estimates. Sentences, pictures and files all read these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.results.record import described

FIGURES = ("mean", "sd", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Quantity:
    """`keys` say what it is, as its table's other columns.

    Attributes:
        draws: In the user's units.
        neutral: What it would be if there were no effect. None if it is no claim, as a mean is not.
        weights: By trait, how much each plot's value counts in it, up to a common factor.
        limit: A doubt that the design leaves, however clear the estimate is.
        without: Its draws without the doubtful plots, if the trial has any.
        relative: Its draws on a scale that a level's size does not change, such as percent.
        level: The level of a treatment, season or site that it is of. None if it is pooled.
        tests: How many like it were looked at, where they count as one claim.
        is_ratio: Whether it is one estimate divided by another, or a sum of such.
    """

    keys: dict[str, Any]
    draws: Array
    neutral: Array | float | None = None
    weights: dict[int, Array] = field(default_factory=dict)
    limit: str | None = None
    without: Array | None = None
    relative: Array | None = None
    level: str | None = None
    tests: int = 1
    is_ratio: bool = False

    def score(self, draws: Array) -> float:
        """How many sds these draws of it lie from no effect.

        A ratio's own sd grows with the ratio, which would hide gains and flatter losses. So it is
        put on a scale where a half lies as far from no effect as a double. Near no effect that
        scale is like the logarithm, but it also takes the ratio 0 of a crop that failed.
        """
        neutral = 0.0 if self.neutral is None else self.neutral
        distance = (draws - neutral) / (np.abs(draws) + neutral if self.is_ratio else 1)
        return float(abs(distance.mean()) / sd) if (sd := distance.std()) else 0.0

    def less(self, other: "Quantity", keys: dict[str, Any], tests: int) -> "Quantity":
        """The difference between two levels. Its `relative` is that of theirs."""

        def gap(first: Array | None, second: Array | None) -> Array | None:
            return None if first is None or second is None else first - second

        return Quantity(
            keys,
            self.draws - other.draws,
            0.0,
            {j: weights - other.weights[j] for j, weights in self.weights.items()},
            self.limit or other.limit,
            gap(self.without, other.without),
            gap(self.relative, other.relative),
            self.level,
            tests,
        )

    def figures(self, level: float) -> dict[str, float]:
        return {name: float(v[0]) for name, v in described(self.draws[:, None], level).items()}


def table_of(quantities: Iterable[Quantity], level: float, columns: Sequence[str]) -> pd.DataFrame:
    """It has these columns in this order, even if it has no rows."""
    rows = [one.keys | one.figures(level) for one in quantities]
    table = pd.DataFrame(rows, columns=list(columns))
    return table.astype(dict.fromkeys(FIGURES, np.float64))
