"""The terms of the mixed model: cells, and a random effect wherever the design replicates one."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sagm.design.design import Design
from sagm.design.factors import SITE, Factor, combined, count_of, group_name, is_constant, numbered
from sagm.design.strata import BLOCK, CROSS, GROUPING, MAIN_PLOT, PLOT, is_same
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import marks

# What a term is for. Expected values include the cells and the interactions, are averaged over the
# varieties, and are for the trial's own land and covariates.
CELL, INTERACTION, LAND, SLOPE, NEAR = "cell", "interaction", "land", "slope", "near"
OWN, NEIGHBOURS, CROSSED, PAIR = OF_VARIETIES = "own", "neighbours", "crossed", "pair"
FIXED = np.inf
# The scales of the sds' half-t priors, in error sds.
_OF_STRATA = {SITE: 8.0, BLOCK: 2.0, GROUPING: 2.0, MAIN_PLOT: 1.0, PLOT: 1.0}
_OF_CONDITION, _OF_INTERACTION, _OF_BORDER, LESSER = 8.0, 0.7, 1.0, 0.4
_FEWEST_REPEATS = 3  # Rows beyond the first of each level, from which a term is told from errors.


@dataclass(frozen=True, eq=False)
class Term:
    """`design` has a row for each of the model's rows, and a column for each effect. The soil's
    is dense.

    Attributes:
        name: By the user's columns. It is only for show.
        role: One of this module's constants.
        scale: That of its sd's prior, in error sds, or FIXED.
        is_error: For an interaction with many sites or seasons: figures of the whole trial count
            it as error.
        crop, kind: For varieties, whose they are, and which neighbours they act on, or the factor
            that they are crossed with.
        keys: What each column is of: a variety and a level; or a crop and a distance.
        over: For varieties, each trial row's level of what they are crossed with.
    """

    name: str
    role: str
    design: Sparse
    scale: float
    is_error: bool = False
    crop: int | None = None
    kind: str = ""
    keys: Array | None = None
    over: Array | None = None

    @property
    def width(self) -> int:
        return int(self.design.shape[1])


def indicator(level: Array) -> Sparse:
    level = numbered(level)
    return marks(level, level.max() + 1)


class Terms:
    """Collects the terms of one response. `rows` are those of the trial that it has values for.

    `crop` and `cell` are its own, for each of those rows.
    """

    def __init__(self, design: Design, rows: Array, crop: Array, cell: Array) -> None:
        self.design, self.rows, self.crop, self.cell = design, rows, crop, cell
        self.crop_name = design.trial.options.category or "crop"
        self.found = [Term(CELL, CELL, indicator(cell), FIXED)]
        self._partitions: dict[int, list[Array]] = {}

    def add(
        self, names: list[str], role: str, level: Array, scale: float, is_error: bool = False
    ) -> None:
        """A random term, unless the cells, the errors or an earlier term already stand for it."""
        count = count_of(level)
        alike = self._partitions.setdefault(count, [])
        if len(level) - count < _FEWEST_REPEATS or is_constant(level, self.cell):
            return
        if not any(is_same(level, other) for other in alike):
            alike.append(level)
            self.found.append(Term(CROSS.join(names), role, indicator(level), scale, is_error))

    def _with_crops(
        self, names: list[str], role: str, level: Array, scales: tuple[float, float], is_error: bool
    ) -> None:
        """What the crops share, and what each has of its own."""
        self.add(names, role, level, scales[0], is_error)
        if count_of(self.crop) > 1:
            self.add(
                [*names, self.crop_name], role, numbered(level, self.crop), scales[1], is_error
            )

    def of_conditions(self) -> None:
        """Each season, site and covariate may change every comparison."""
        design, rows = self.design, self.rows
        compared = [(one.name, one.of_plot[rows]) for one in (design.system, *design.treatments)]
        compared = [(name, level) for name, level in compared if not is_constant(level, self.crop)]
        for factor in environments(design):
            level, names = factor.of_plot[rows], columns_of(design, factor)
            is_sample = factor.is_sample
            self._with_crops(names, LAND, level, (_OF_CONDITION, _OF_CONDITION / 2), False)
            scales = _OF_INTERACTION, _OF_INTERACTION
            for name, other in compared:
                self._with_crops(
                    [*names, name], INTERACTION, numbered(level, other), scales, is_sample
                )
            finest = numbered(level, self.cell)
            self.add([*names, CELL], INTERACTION, finest, _OF_INTERACTION, is_sample)
            # A crop's gain at the border may vary far more than its other cells do.
            for c in np.unique(self.crop[(self.crop >= 0) & (design.depth.max() > 1)]).tolist():
                if (border := (self.crop == c) & (design.depth[rows] == 1)).any():
                    name = CROSS.join([*names, "border of " + design.crops[c]])
                    columns = marks(np.where(border, level, -1), level.max() + 1)
                    self.found.append(Term(name, INTERACTION, columns, _OF_BORDER, is_sample))

    def of_land(self) -> None:
        design, rows = self.design, self.rows
        seasons = [(list[str](), 0 * rows)]
        if design.season:
            seasons.append(([design.season.name], design.season.of_plot[rows]))
        for one, (when, season) in itertools.product(design.strata, seasons):
            names, level = [one.name, *when], numbered(one.of_plot[rows], season)
            scale = min(_OF_STRATA[one.role], 1.0 if when else np.inf)
            self._with_crops(names, LAND, level, (scale, LESSER), False)
            if one.role == BLOCK and not any(other.role == MAIN_PLOT for other in design.strata):
                self.add([*names, CELL], LAND, numbered(level, self.cell), LESSER)
        if design.trial.position.size and not design.season:
            # Groups that repeat one layout at the same positions may be years on the same land.
            spot = numbered(*np.nan_to_num(design.trial.position).T)
            if is_constant(design.cell, spot) and count_of(spot) < count_of(design.stands.place):
                self.add(["position"], LAND, spot[rows], _OF_STRATA[PLOT])
        if design.drill_row is not None:
            self.add(["drill row"], LAND, design.drill_row[rows], LESSER)

    def of_covariates(self) -> None:
        for name, values in self.design.slopes.items():
            for c in np.unique(self.crop).tolist():
                column = values[self.rows] * (self.crop == c)
                if spread := np.nanstd(values):
                    keys = np.array([spread])
                    column = sparse.csr_array(column[:, None] / spread)
                    self.found.append(Term(name, SLOPE, column, FIXED, crop=c, keys=keys))

    def of_surroundings(self) -> None:
        """A hedge was planted, and its effects are fixed. Edges and gaps often have none."""
        for factor in self.design.nearby:
            step = factor.of_plot[self.rows]
            if (step >= 0).any() and (step < 0).any():
                near = step >= 0
                keys, column = np.unique([self.crop[near], step[near]], axis=1, return_inverse=True)
                level = np.full(len(step), -1)
                level[near] = column.ravel()
                scale = FIXED if factor.name in self.design.trial.unmeasured else LESSER
                self.found.append(
                    Term(factor.name, NEAR, marks(level, keys.shape[1]), scale, keys=keys)
                )


def columns_of(design: Design, factor: Factor) -> list[str]:
    """The user's columns that a site, or a site in a season, is a combination of."""
    options = design.trial.options
    names = [name for name in options.group if name != options.season] + [options.season or ""]
    runs = (run for size in range(2, len(names) + 1) for run in itertools.combinations(names, size))
    return list(next((run for run in runs if group_name(run) == factor.name), [factor.name]))


def environments(design: Design) -> Iterator[Factor]:
    """The conditions, and each site in each season."""
    yield from design.conditions
    for site in (one for one in design.conditions if one.role == SITE and design.season):
        assert design.season
        yield combined([site, design.season])
