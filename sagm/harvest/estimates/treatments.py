"""The mean of each level of a treatment in each system, and the differences between the levels.

A level's mean is the plain mean of its combinations with the other treatments and the conditions,
as in a balanced trial. Two levels are compared in the combinations that both were grown in.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sagm.design.factors import SYSTEM, TREATMENT, Factor, combined, is_constant
from sagm.harvest.estimates.quantities import FIGURES, Quantity, Split, p_value
from sagm.harvest.fitted import Fitted
from sagm.numerics.arrays import Array
from sagm.reading.text import of_crop

COLUMNS = (
    "measure",
    "treatment",
    "level",
    "versus",
    "category",
    "trait",
    *FIGURES,
    "firm",
)
MEAN, DIFFERENCE, RATIO = "mean", "difference", "ratio"
_MOST_CONTRASTS = 300


@dataclass(frozen=True, eq=False)
class Levels:
    """A factor's levels `among` some points: those of one crop in one `system`, or in several.

    With `by`, the points are those at one `level` of that.
    """

    fitted: Fitted
    factor: Factor
    crop: int
    system: str
    among: Array
    by: Factor | None = None
    level: str | None = None

    @cached_property
    def _strata(self) -> Array:
        design = self.fitted.design
        others = (*design.treatments, *design.conditions)
        return self.fitted.strata(
            [one for one in others if not is_constant(one.of_plot, self.factor.of_plot)]
        )

    @cached_property
    def points(self) -> dict[str, Array]:
        """By level."""
        at = self.fitted.at(self.factor)
        return {
            self.factor.levels[one]: self.among & (at == one) for one in np.unique(at[self.among])
        }

    @property
    def control(self) -> str | None:
        name = None if self.factor.control is None else self.factor.levels[self.factor.control]
        return name if name in self.points else None

    def _mean(self, points: Array) -> Array:
        sizes = self.fitted.size * points
        return self.fitted.mean(
            sizes / np.maximum(np.bincount(self._strata, sizes), 1)[self._strata], self.by
        )

    def _keys(self, measure: str, level: str, versus: str = "") -> dict[str, Any]:
        return {
            "measure": measure,
            "treatment": self.factor.name,
            "level": level,
            "versus": versus,
            "category": self.fitted.category(self.crop),
            "trait": self.fitted.response.names[self.crop],
            SYSTEM: self.system,
        }

    @cached_property
    def means(self) -> dict[str, Quantity]:
        return {
            name: Quantity(
                self.fitted, self._keys(MEAN, name), self._mean(points), level=self.level
            )
            for name, points in self.points.items()
        }

    def difference(self, level: str, versus: str) -> Quantity:
        sets, limit = [self.points[level], self.points[versus]], self.factor.limit
        common = np.isin(self._strata, np.intersect1d(self._strata[sets[0]], self._strata[sets[1]]))
        first, second = (
            self._mean(one & common)
            if common.any() and (one & ~common).any()
            else self.means[name].draws
            for name, one in zip((level, versus), sets, strict=True)
        )
        count = len(self.points)
        tests = count - 1 if versus == self.control else count * (count - 1) // 2
        tests *= len(self.by.levels) if self.by else 1
        keys, gap = self._keys(DIFFERENCE, level, versus), first - second
        limit = limit or (None if common.any() else "apart")
        ratio = self.fitted.ratio(first, second)
        keys["percent"] = np.nan if ratio is None else 100 * float(np.median(ratio[0]) - 1)
        return Quantity(self.fitted, keys, gap, gap, limit, ratio, self.level, tests)

    @cached_property
    def differences(self) -> list[Quantity]:
        """Each level less the control, and less each other earlier level."""
        names = sorted(self.points, key=lambda name: name != self.control)
        return [
            self.difference(level, versus) for versus, level in itertools.combinations(names, 2)
        ]

    def rows(self) -> Iterator[Quantity]:
        """A count or a score has ratios too, and so has a level against the control."""
        yield from self.means.values()
        for one in self.differences:
            yield one
            if one.relative is not None and (
                self.fitted.scale.is_discrete or one.keys["versus"] == self.control
            ):
                yield replace(one, keys=one.keys | {"measure": RATIO}, draws=one.relative)

    def at_each(self, other: Factor) -> dict[str, "Levels"]:
        at = self.fitted.at(other)
        return {
            other.levels[one]: replace(
                self, among=self.among & (at == one), by=other, level=other.levels[one]
            )
            for one in np.unique(at[self.among])
        }


def levels_of(fitted: Fitted) -> Iterator[Levels]:
    """For each crop: its mixtures, if there are several. Then each treatment in each system."""
    design, label = fitted.design, fitted.at(fitted.design.system)
    applied = [
        *design.treatments,
        *([combined(design.treatments)] if design.treatments[1:] else []),
    ]
    for crop in np.unique(fitted.crop).tolist():
        own, found = fitted.crop == crop, []
        if design.system_columns or fitted.response.of_plots:
            # A crop's one sole system is the reference of the mixtures, and no level beside them.
            shown = fitted.mixed | (label == design.system.control) | fitted.response.of_plots
            shown |= len(np.unique(label[own & ~fitted.mixed])) > 1
            found.append(Levels(fitted, design.system, crop, "", own & shown))
        for at, factor in itertools.product(np.unique(label[own]), applied):
            system = design.system.levels[at] * (len(design.systems) > 1)
            found.append(Levels(fitted, factor, crop, system, own & (label == at)))
        yield from (one for one in found if len(one.points) > 1)


@dataclass(frozen=True, eq=False)
class Interaction(Split):
    """The difference between two levels that varies most with the `factor`.

    Its test is of all the levels. With another treatment it is in the trait's units alone, as in an
    analysis of variance.
    """

    table: Array | None = None  # The means, as (fit, draw, level of the factor, level).
    GAP_SCALE = 0

    @cached_property
    def p_values(self) -> list[float]:
        assert self.table is not None
        has_log = (
            self.factor.role != TREATMENT
            and self.first.relative is not None
            and self.table.min() > 0
        )
        scales = [self.table, *([np.log(self.table)] if has_log else [])]
        contrasts = [np.diff(np.diff(one), axis=2).reshape(*one.shape[:2], -1) for one in scales]
        return [max(p_value(one[at]) for one in contrasts) for at in range(len(self.table))]


def interactions(levels: Levels) -> Iterator[Interaction]:
    """With each later treatment, and each condition. Only levels grown throughout count."""
    design = levels.fitted.design
    if levels.factor not in (design.system, *design.treatments):
        return
    later = (
        design.treatments[design.treatments.index(levels.factor) + 1 :]
        if levels.factor in design.treatments
        else design.treatments
    )
    for other in (*later, *design.conditions):
        parts = {name: one for name, one in levels.at_each(other).items() if len(one.points) > 1}
        common = [
            name for name in levels.points if all(name in one.points for one in parts.values())
        ]
        if min(len(parts), len(common)) < 2 or len(parts) * len(common) > _MOST_CONTRASTS:
            continue
        table = np.array([[one.means[name].draws for name in common] for one in parts.values()])
        centre = np.median(table[:, :, 0], axis=-1)
        low, high = max(
            itertools.combinations(range(len(common)), 2),
            key=lambda pair: np.ptp(centre[:, pair[1]] - centre[:, pair[0]]),
        )
        versus, level = sorted((common[low], common[high]), key=lambda name: name != levels.control)
        gaps = {name: one.difference(level, versus) for name, one in parts.items()}
        pooled = levels.difference(level, versus)
        name = of_crop(pooled.keys["category"] * (len(design.crops) > 1), pooled.keys["trait"])
        name += f" in {levels.system}" * bool(levels.system) + f", {level} less {versus}"
        yield Interaction(other, name, gaps, pooled, table=table.transpose(2, 3, 0, 1))
