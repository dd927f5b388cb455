"""The mixed model of one response: link(E[y]) = cell + random terms + soil."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sagm.design.design import Design
from sagm.design.factors import count_of, firsts, numbered
from sagm.design.varieties import BOTH_WAYS
from sagm.harvest.responses import Response
from sagm.harvest.scales import AMOUNT, BINARY, COUNT
from sagm.harvest.soil import add_soil
from sagm.harvest.terms import CELL, FIXED, NEAR, NEIGHBOURS, OWN, SLOPE, Term, Terms
from sagm.harvest.variety_terms import variety_terms
from sagm.numerics.arrays import Array

_ROWS_FOR_OWN_SD = 12  # In a treatment's level or a site, from which it has an error sd of its own.


@dataclass(frozen=True, eq=False)
class MixedModel:
    """The reference grid has a point for each cell under each set of conditions that has a value.

    Attributes:
        point: Each trial row's point, or -1.
        cell: Each trial row's cell.
        rows: The trial's rows that are fitted. A point whose amounts are all zero is not.
        group: For each of those, which error sd it has.
        spread: For each crop, and last for whole plots, the unit of the link's scale.
    """

    design: Design
    response: Response
    point: Array
    cell: Array
    rows: Array
    terms: tuple[Term, ...]
    group: Array
    spread: Array

    @property
    def crop(self) -> Array:
        return np.asarray(self.response.crop[self.rows])

    @cached_property
    def y(self) -> Array:
        """A cell with no counts gets half a count, so that its mean has a logarithm."""
        values = pd.Series(self.response.values[self.rows] / self.spread[self.crop])
        cells = values.groupby(self.cell[self.rows])
        empty = (cells.transform("max") == 0) & (self.response.scale.kind == COUNT)
        return np.asarray((values + 0.5 * empty / cells.transform("size")).to_numpy())

    @cached_property
    def offset(self) -> Array:
        """Each row's cell's plain mean, on the scale of the link. The effects start from there."""
        means = pd.Series(self.y).groupby(self.cell[self.rows]).transform("mean").to_numpy()
        return np.asarray(np.log(means) if self.response.scale.is_log else means)

    @cached_property
    def columns(self) -> list[slice]:
        """Those of each term, among all the effects."""
        ends = np.cumsum([0, *(term.width for term in self.terms)]).tolist()
        return [slice(start, end) for start, end in itertools.pairwise(ends)]

    @cached_property
    def correlated(self) -> list[tuple[int, int]]:
        """Each term of varieties on their neighbours, and that of the same ones on themselves.

        What two directions share is left out: a third slope could not be told from their two.
        """
        own = {term.crop: at for at, term in enumerate(self.terms) if term.role == OWN}
        return [
            (at, own[term.crop])
            for at, term in enumerate(self.terms)
            if term.role == NEIGHBOURS and term.crop in own and term.kind != BOTH_WAYS
        ]

    @cached_property
    def both_ways(self) -> int | None:
        """The term that two directions share. They are then the only two that are `correlated`."""
        shared = (at for at, term in enumerate(self.terms) if term.kind == BOTH_WAYS)
        return next(shared, None) if len(self.correlated) == 2 else None

    @property
    def formula(self) -> str:
        """In the notation of lme4."""
        design, crop = self.design, self.design.trial.options.category or "crop"
        cells = [crop] * (count_of(self.crop) > 1)
        cells += [design.system.name] * (len(design.systems) > 1)
        cells += [one.name for one in design.treatments]
        cells += ["row from the border"] * bool(design.depth.max() > 1)
        parts = [":".join(cells) or "1"]
        for term in (term for term in self.terms if term.role != CELL):
            is_fixed = term.role in (SLOPE, NEAR) and term.scale == FIXED
            parts.append(term.name if is_fixed else f"(1 | {term.name})")
        text = f"{self.response.name} ~ {' + '.join(dict.fromkeys(parts))}"
        return text.replace(" \N{MULTIPLICATION SIGN} ", ":")


def mixed_model(design: Design, response: Response, with_soil: bool) -> MixedModel:
    values, seen = response.values, ~np.isnan(response.values)
    cell = design.cell
    if response.of_plots:
        cell = numbered(design.sown, *(one.of_plot for one in design.treatments))
    point = numbered(cell, *(one.of_plot for one in design.conditions))
    has_values = np.bincount(point, seen) > 0
    point = np.where(has_values, np.cumsum(has_values) - 1, -1)[point]
    if response.of_plots:
        point[~np.isin(np.arange(len(point)), firsts(design.stands.plot))] = -1
    failed = np.bincount(point[seen], values[seen] != 0) == 0
    rows = np.flatnonzero(seen & ~(failed[point] & (response.scale.kind == AMOUNT)))
    terms = Terms(design, rows, response.crop[rows], cell[rows])
    terms.of_covariates()
    terms.of_conditions()
    terms.of_land()
    terms.of_surroundings()
    if not response.of_plots:
        terms.found += variety_terms(design, rows)
    if with_soil:
        add_soil(terms)
    spread = np.ones(len(design.crops) + 1)
    for c in () if response.scale.is_log else np.unique(terms.crop):
        own = pd.Series(values[rows][terms.crop == c])
        left = own - own.groupby(terms.cell[terms.crop == c]).transform("mean")
        spread[c] = left.std(ddof=0) or own.std(ddof=0) or 1.0
    group = _error_groups(design, response, rows, terms.cell)
    return MixedModel(design, response, point, cell, rows, tuple(terms.found), group, spread)


def _error_groups(design: Design, response: Response, rows: Array, cell: Array) -> Array:
    """Each crop alone, at a border and behind it; and where plots are many, at each level too."""
    if response.scale.kind == BINARY:
        return numbered(cell)
    group = numbered(response.crop[rows], np.minimum(design.depth[rows], 2))
    for factor in (*design.conditions, design.system, *design.treatments):
        finer = numbered(group, factor.of_plot[rows])
        sizes = pd.Series(np.bincount(finer)[finer]).groupby(group).transform("min").to_numpy()
        group = numbered(group, np.where(sizes >= _ROWS_FOR_OWN_SD, finer, -1))
    return group
