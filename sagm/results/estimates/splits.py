"""A Split: one estimate at each level of a treatment, a season or a site."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sagm.arrays import Array
from sagm.model.factors import SEASON, SITE, Factor
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.tables import CLEAR

PRESENCE, MIXTURE, EFFECT, MEAN, OF_VARIETY = "presence", "mixture", "effect", "mean", "variety"
FEWEST_FOR_NEW = 3  # seasons or sites


class Gap(NamedTuple):
    """A later level, `first`, less an earlier one, on each scale that the estimate has."""

    first: str
    second: str
    scales: list[Quantity]


@dataclass(frozen=True, eq=False)
class Split:
    """Levels differ only if they do so in the trait's units and on its relative scale too. A gain
    of 20% at a rich site and at a poor one is the same effect, and so is one of 1 t/ha at both.

    Attributes:
        kind: One of this module's constants.
        name: What is estimated, as in "maize yield beside bean".
        pooled: The same estimate for the whole trial.
        entry: For an effect of a trait, its place in Psi.
        tests: How many splits like it were looked at, where they count as one claim.
    """

    factor: Factor
    kind: str
    name: str
    levels: dict[str, Quantity]
    pooled: Quantity | None = None
    entry: tuple[int, int, int] | None = None
    tests: int = 1

    @property
    def _has_relative(self) -> bool:
        return all(one.relative is not None for one in self.levels.values())

    @cached_property
    def _scores(self) -> Array:
        """(level, level): each difference over its sd, on the scale where that is least."""
        rows = list(self.levels.values())
        scales = [[one.draws for one in rows]]
        if self._has_relative:
            scales.append([np.asarray(one.relative) for one in rows])
        return np.asarray(np.min([_pair_scores(np.array(draws)) for draws in scales], axis=0))

    @property
    def score(self) -> float:
        return float(self._scores.max())

    @property
    def is_clear(self) -> bool:
        """Whether the levels differ beyond chance, among the splits like it. It may not be firm."""
        return bool(self.score > -special.ndtri((1 - CLEAR) / 2 / self.clearest.scales[0].tests))

    @cached_property
    def clearest(self) -> Gap:
        names, count = list(self.levels), len(self.levels)
        scores = np.where(np.eye(count), -np.inf, self._scores)
        second, first = (names[at] for at in sorted(divmod(int(scores.argmax()), count)))
        tests = self.tests * count * (count - 1) // 2
        gap = self.levels[first].less(self.levels[second], {}, tests)
        # What is wrong with a reference that both levels share cancels out.
        if gap.limit in ("outer_rows", *["one_sole_plot"] * self.factor.is_of_mixtures):
            gap = replace(gap, limit=None)
        if gap.relative is None or not self._has_relative:
            return Gap(first, second, [gap])
        return Gap(first, second, [gap, replace(gap, draws=gap.relative, without=None)])

    def largest_gap(self, level: float, may_be_relative: bool = True) -> tuple[float, bool]:
        """The most by which an interval lets two levels differ, and whether that is relative."""
        is_relative = may_be_relative and len(self.clearest.scales) > 1
        draws = [one.relative if is_relative else one.draws for one in self.levels.values()]
        stacked = np.array(draws)
        bounds = [np.quantile(row - stacked, (1 + level) / 2, axis=1).max() for row in stacked]
        return float(max(bounds)), is_relative

    @cached_property
    def new(self) -> Quantity | None:
        """For a season or a site like these: Student's prediction interval from their estimates.

        Their spread is taken to be at least that of their errors.
        """
        draws, count = np.array([one.draws for one in self.levels.values()]), len(self.levels)
        if self.factor.role not in (SEASON, SITE) or count < FEWEST_FOR_NEW or self.kind == MEAN:
            return None
        means = draws.mean(axis=1)
        errors = (draws - draws.mean(axis=0)).var(axis=1).sum() / (count - 1)
        sd = np.sqrt(max(means.var(ddof=1), errors) * (1 + 1 / count))
        steps = (np.arange(draws.shape[1]) + 0.5) / draws.shape[1]
        return Quantity({}, means.mean() + sd * special.stdtrit(count - 1, steps))


def _pair_scores(draws: Array) -> Array:
    means, covariance = draws.mean(axis=1), np.cov(draws, ddof=0)
    variances = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    return np.asarray((means[:, None] - means) / np.sqrt(np.maximum(variances, 1e-300)))
