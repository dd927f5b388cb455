"""The mean of each level of a treatment, and the differences between them.

A combination of levels is averaged over all the blocks, varieties and covariates. One column's
level is then the plain mean of its combinations with the other columns, as in a balanced trial.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sagm.arrays import Array
from sagm.model.factors import Factor, combined, crossings
from sagm.model.layout import Layout, Like
from sagm.results.estimates.quantities import FIGURES, Quantity
from sagm.results.estimates.splits import MEAN, Split
from sagm.results.estimates.without_doubtful import Without
from sagm.results.forecasts.expected import expected
from sagm.results.forecasts.layouts import grown
from sagm.results.record import Record

COLUMNS = ("measure", "treatment", "level", "versus", "category", "trait", *FIGURES, "firm")
DIFFERENCE, RATIO = "difference", "ratio"


def level_means(
    record: Record, factor: Factor, layout: Layout, among: Array, without: Without | None = None
) -> list[Split]:
    """For each crop and trait: the means of the plots at each level, `among` some."""
    labels, splits = record.labels, []
    for c, crop in enumerate(labels.categories):
        here = among & (labels.category == c)
        sets = {name: here & (factor.of_plot == at) for at, name in enumerate(factor.levels)}
        sets = {name: plots for name, plots in sets.items() if plots.any()}
        fitted = record.on_own_scales(expected(record, layout, [*sets.values()]), [*sets.values()])
        for j, trait in enumerate(labels.traits):
            levels = {}
            for (name, plots), draws in zip(sets.items(), fitted.swapaxes(0, 1), strict=True):
                moved = without.moved(draws, plots, c) if without else None
                levels[name] = Quantity(
                    {"treatment": factor.name, "level": name, "category": crop, "trait": trait},
                    labels.units.measured(draws)[:, j],
                    weights={j: plots / plots.sum()},
                    limit=factor.limit,
                    without=None if moved is None else labels.units.measured(moved)[:, j],
                    level=name,
                )
            splits.append(Split(factor, MEAN, labels.trait(crop, trait), levels))
    return splits


class Treatments:
    def __init__(self, record: Record, without: Without | None) -> None:
        self.record, labels = record, record.labels
        self.columns, self.cells = labels.treatments, combined(labels.treatments)
        # Sole plots count only if every combination has them. Otherwise they would tilt its mean.
        sole, level = labels.arranged.sole, self.cells.of_plot
        among = ~sole | (set(level[sole]) == set(level[~sole]) or sole.all())
        if set(level[among]) < set(range(len(self.cells.levels))):
            among = level >= 0
        layout = replace(
            grown(record),
            like=Like.own_crop(labels.category, among, labels.category),
            given={one.name: one.labels for one in (*self.columns, *crossings(self.columns))},
        )
        self._of_cells = level_means(record, self.cells, layout, among, without)

    @cached_property
    def means(self) -> list[Split]:
        """For each crop and trait: each column, and with several, their combinations."""
        several = len(self.columns) > 1
        margins = (self._margin(one, [c]) for one in self._of_cells for c in self.columns * several)
        return [*filter(None, margins), *(one for one in self._of_cells if len(one.levels) > 1)]

    def _margin(self, cells: Split, kept: Sequence[Factor]) -> Split | None:
        """Over the combinations of the other columns that all its levels were grown with."""
        factor, others = combined(kept), [one for one in self.columns if one not in kept]
        rest = combined(others).of_plot if others else 0 * factor.of_plot
        table: dict[str, dict[int, Quantity]] = {name: {} for name in factor.levels}
        for name, cell in cells.levels.items():
            plot = np.argmax(self.cells.of_plot == self.cells.levels.index(name))
            table[factor.levels[factor.of_plot[plot]]][rest[plot]] = cell
        if not (common := sorted(set.intersection(*map(set, table.values())))):
            return None
        levels = {
            name: _averaged([row[at] for at in common], factor, name) for name, row in table.items()
        }
        return replace(cells, factor=factor, levels=levels)

    def interactions(self) -> Iterator[Split]:
        """For each two columns, the difference in the first that varies most with the second."""
        for cells, pair in itertools.product(
            self._of_cells, itertools.combinations(self.columns, 2)
        ):
            both = self._margin(cells, pair)
            splits = list(_simple_effects(both, *pair)) if both else []
            if splits:
                yield replace(max(splits, key=lambda one: one.score), tests=len(splits))


def _averaged(cells: list[Quantity], factor: Factor, level: str) -> Quantity:
    def mean(parts: list[Array]) -> Array:
        return np.asarray(np.mean(parts, axis=0))

    first = cells[0]
    return Quantity(
        first.keys | {"treatment": factor.name, "level": level},
        mean([one.draws for one in cells]),
        weights={j: mean([one.weights[j] for one in cells]) for j in first.weights},
        limit=factor.limit,
        without=None if first.without is None else mean([np.asarray(c.without) for c in cells]),
        level=level,
    )


def _simple_effects(both: Split, first: Factor, second: Factor) -> Iterator[Split]:
    for low, high in itertools.combinations(first.levels, 2):
        levels = {}
        for level in second.levels:
            a, b = (both.levels.get(f"{name} / {level}") for name in (high, low))
            if a and b:
                keys = a.keys | {"treatment": first.name, "level": high, "versus": low}
                positive = min(a.draws.min(), b.draws.min()) > 0
                relative = np.log(a.draws / b.draws) if positive else None
                levels[level] = replace(a.less(b, keys, 1), relative=relative)
        if len(levels) > 1:
            yield Split(second, MEAN, both.name, levels)


def rows_of(record: Record, means: Split) -> Iterator[Quantity]:
    """Each level's mean, and its difference from each earlier one. Counts have ratios too."""
    pairs = list(itertools.combinations(means.levels.items(), 2))
    for one in means.levels.values():
        yield replace(one, keys=one.keys | {"measure": MEAN, "versus": ""})
    for (versus, base), (_, one) in pairs:
        gap = one.less(base, one.keys | {"measure": DIFFERENCE, "versus": versus}, len(pairs))
        yield gap
        if set(one.weights) <= set(record.scales) and base.draws.min() > 0:
            keys, ratio = gap.keys | {"measure": RATIO}, one.draws / base.draws
            yield replace(gap, keys=keys, draws=ratio, neutral=1.0, without=None)
