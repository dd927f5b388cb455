"""A Quantity: one row of a table of estimates. Sentences, pictures and files all read these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from sagm.design.factors import SEASON, SITE, Factor
from sagm.harvest.fitted import Fitted
from sagm.numerics.arrays import Array
from sagm.runtime.errors import check_positive

FIGURES = ("mean", "sd", "lower", "upper")
CLEAR = 0.95  # An effect is called clear when this interval excludes zero.
FEWEST_FOR_NEW = 3  # seasons or sites
_WITHOUT = "_without_doubtful"
_DOFS = 1 / np.linspace(0.0001, 0.5, 200)


def summarised(draws: Array, level: float) -> dict[str, Array]:
    """Of draws (draw, ...), each flattened. The estimate is the median."""
    tail = (1 - check_positive("level", level, below=1)) / 2
    flat = draws.reshape(len(draws), -1).astype(float)
    lower, median, upper = np.quantile(flat, [tail, 0.5, 1 - tail], axis=0)
    return {"mean": median, "sd": flat.std(axis=0), "lower": lower, "upper": upper}


def figures_of(draws: Array, level: float) -> dict[str, float]:
    """Of the draws of one figure."""
    return {name: float(one[0]) for name, one in summarised(draws, level).items()}


def interval(draws: Array) -> list[float]:
    """The estimate and its 95% interval, for a sentence."""
    return [float(one) for one in np.quantile(draws, [0.5, (1 - CLEAR) / 2, (1 + CLEAR) / 2])]


def p_value(contrasts: Array) -> float:
    """Wald's test that all of draws (draw, contrast) are zero.

    The posterior of a mixed model is close to a multivariate t. So the distances of the draws from
    their centre are matched with a scaled F, whose tail reaches past the last draw.
    """
    centre = np.median(contrasts, axis=0)
    _, sizes, axes = np.linalg.svd(contrasts - centre, full_matrices=False)
    kept = sizes > 1e-6 * sizes.max(initial=0)
    if not (k := int(kept.sum())):
        return 1.0
    whiten = axes[kept].T / sizes[kept]
    middle, far = np.quantile(np.square((contrasts - centre) @ whiten).sum(axis=1), [0.5, 0.95])
    medians, tails = special.fdtri(k, _DOFS, np.array([[0.5], [0.95]]))
    at = np.argmin(np.abs(np.log(tails / medians * middle / far)))
    # The covariance is itself estimated from the draws, which inflates a distance.
    distance = np.square(centre @ whiten).sum() * max(1 - (k + 1) / len(contrasts), 0)
    return float(special.fdtrc(k, _DOFS[at], distance / middle * medians[at]))


@dataclass(frozen=True, eq=False)
class Quantity:
    """`keys` say what it is, as its table's other columns. Draws are (fit, draw).

    Attributes:
        draws: In the user's units.
        gap: Its distance from no effect. None if it is no claim, as a mean is not.
        limit: A doubt that the design leaves, however clear the estimate is.
        relative: Its draws on a scale that a level's size does not change, such as a ratio.
        level: The level of a treatment, season or site that it is of. None if it is pooled.
        tests: How many like it were looked at, where they count as one claim.
        extremes: Its `gap` if one crop or another had nearly all the land, where that is unknown.
    """

    fitted: Fitted
    keys: dict[str, Any]
    draws: Array
    gap: Array | None = None
    limit: str | None = None
    relative: Array | None = None
    level: str | None = None
    tests: int = 1
    extremes: tuple[Array, ...] = ()

    @cached_property
    def estimate(self) -> float:
        return float(np.median(self.draws[0]))

    @property
    def score(self) -> float:
        """How many sds it lies from no effect. It only ranks claims."""
        return 0.0 if self.gap is None else abs(self.gap[0].mean()) / (self.gap[0].std() + 1e-300)

    def figures(self, level: float) -> dict[str, float]:
        """And if some values are doubtful, the figures without them."""
        return {
            name + ending: one
            for draws, ending in zip(self.draws, ("", _WITHOUT), strict=False)
            for name, one in figures_of(draws, level).items()
        }


def table_of(quantities: Iterable[Quantity], level: float, columns: Sequence[str]) -> pd.DataFrame:
    """It has these columns in this order, even if it has no rows."""
    check_positive("level", level, below=1)
    rows = [one.keys | one.figures(level) for one in quantities]
    without = [name + _WITHOUT for name in FIGURES if name != "sd"]
    columns = [*columns, *without * any(without[0] in row for row in rows)]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(FIGURES, np.float64))


@dataclass(frozen=True, eq=False)
class Split:
    """One estimate at each level of a factor. `pooled` is the same for the whole trial.

    Levels differ only if they do so in the trait's units and on its relative scale too. A gain of
    20% at a rich site and at a poor one is the same effect, and so is one of 1 t/ha at both.
    """

    factor: Factor
    name: str
    levels: dict[str, Quantity]
    pooled: Quantity | None = None
    tests: int = 1
    GAP_SCALE: ClassVar[int] = -1

    @property
    def first(self) -> Quantity:
        return next(iter(self.levels.values()))

    @cached_property
    def scales(self) -> list[Array]:
        """Each is (fit, draw, level). The relative one is last."""
        rows = list(self.levels.values())
        relative = [one.relative for one in rows if one.relative is not None]
        both = [[one.draws for one in rows], *[relative] * (len(relative) == len(rows))]
        return [np.stack(draws, axis=-1) for draws in both]

    @cached_property
    def p_values(self) -> list[float]:
        """That the levels are alike: for each fit."""
        fits = range(len(self.scales[0]))
        return [max(p_value(np.diff(draws[at])) for draws in self.scales) for at in fits]

    @property
    def largest_gap(self) -> float:
        """The most by which an interval lets two levels differ, on the scale of the gaps."""
        draws = self.scales[self.GAP_SCALE][0]
        return max(
            float(np.quantile(one[:, None] - draws, (1 + CLEAR) / 2, axis=0).max())
            for one in draws.T
        )

    @cached_property
    def new(self) -> Array | None:
        """Draws for a season or a site like these: Student's prediction, draw by draw."""
        draws, count = self.scales[0][0], len(self.levels)
        if self.factor.role not in (SEASON, SITE) or count < FEWEST_FOR_NEW or not self.pooled:
            return None
        scores = np.random.default_rng(0).standard_t(count - 1, len(draws))
        return np.asarray(
            draws.mean(axis=1) + draws.std(axis=1, ddof=1) * np.sqrt(1 + 1 / count) * scores
        )
