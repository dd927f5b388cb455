"""The fixed terms of the graph's mean, and their matrix Z. The likelihood integrates them out.

They are all that the design set, so that none of it can pass for an effect of a neighbour's trait.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sagm.design.factors import SITE, combined, count_of, firsts, group_name, levels_of, numbered
from sagm.design.strata import BLOCK, CROSS, MAIN_PLOT, Stratum
from sagm.graph.model.building.plots import Plots
from sagm.graph.model.options import ModelOptions
from sagm.graph.model.terms import (
    CONTACT,
    GROUP,
    INTERCEPT,
    LEVEL,
    NUMERIC,
    OUTSIDE_CONTACT,
    LagTerm,
    MeanTerm,
    contact,
    total_weights,
)
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import Span, independent, marks, side_by_side
from sagm.runtime.errors import InputError, listing
from sagm.runtime.messages import Message

MAX_TERMS = 1000
_MAX_CELLS = 100_000_000
_MOST_ABSORBED = 0.8  # The share of the neighbours' averages that means may take up unasked.
# The p values below which an open edge or a gap gets a term, and each drill row.
_EDGES_DIFFER, _ROWS_DIFFER = 0.001, 0.01
_FEW_ROWS = 8


@dataclass(frozen=True)
class Means:
    """Z has full column rank. `centred` marks the columns that no link crosses.

    `too_small` are the main plots that have too few plots for a mean of their own.
    """

    Z: Sparse
    terms: tuple[MeanTerm, ...]
    centred: Array
    levels: dict[str, list[str]]
    notes: list[str]
    cautions: list[Message]
    too_small: list[Stratum]


class _Columns(NamedTuple):
    terms: list[MeanTerm]
    Z: Sparse

    def plus(self, *others: "_Columns") -> "_Columns":
        parts = (self, *others)
        return _Columns(
            [t for one in parts for t in one.terms], side_by_side(*(one.Z for one in parts))
        )

    def independent(self) -> "_Columns":
        kept = np.flatnonzero(independent(self.Z))
        return _Columns([self.terms[at] for at in kept], self.Z[:, kept])


def means_of(
    plots: Plots, lags: Sequence[LagTerm], beside: Mapping[str, Array], options: ModelOptions
) -> Means:
    """The richest that the plots can bear. `beside` has the contact with each further category."""
    builder, design = _Builder(plots, lags), plots.design
    split, cautions = builder.groups_and_covariates(options.theta == "separate")
    whole = builder.asked(split)
    found = whole.independent()
    dropped = [t.name for t in whole.terms if t.kind in (LEVEL, NUMERIC) and t not in found.terms]
    closed = [name for name in split if split[name] and builder.is_closed(name)]

    def add(more: _Columns, p_value: float | None = None) -> bool:
        nonlocal found
        if not builder.allows(wider := found.plus(more)) or (
            p_value and _p_value(plots.X, plots.category, found, wider) > p_value
        ):
            return False
        found = wider.independent()
        return True

    def numbers(*levels: Array) -> Array:
        return np.asarray(numbered(*levels)[plots.rows] + 1).astype(str)

    for more in builder.contacts(contact(lags), beside):
        add(more)
    # The contact terms already tell one neighbouring crop from another.
    cell = numbered(design.sown, design.depth, *(one.of_plot for one in design.treatments))
    add(builder.factor("cell", numbers(cell)))
    if design.conditions:
        name = CROSS.join(["cell", *(one.name for one in design.conditions)])
        add(builder.factor(name, numbers(cell, *(one.of_plot for one in design.conditions))))
    for one in design.nearby:
        is_hedge = one.name in design.trial.unmeasured
        add(builder.factor(one.name, numbers(one.of_plot)), None if is_hedge else _EDGES_DIFFER)
    too_small, season = [], design.season.of_plot if design.season else 0 * design.crop
    for stratum in (one for one in design.strata if one.role == MAIN_PLOT):
        labels = numbers(stratum.of_plot, season)
        ways = (True, False)[: 2 - (options.theta == "separate")]
        if not any(add(builder.factor(stratum.name, labels, by_category)) for by_category in ways):
            too_small.append(stratum)
    # The soil has effects of whole rows too, but a few rows cannot show how large those are.
    rows = design.drill_row
    if rows is not None and (options.soil == "none" or count_of(rows[plots.rows]) <= _FEW_ROWS):
        add(builder.factor("drill row", numbers(rows)), _ROWS_DIFFER)
    note = f"These terms add nothing to the others, and were left out: {listing(dropped)}."
    return Means(
        found.Z,
        tuple(found.terms),
        np.array([term.kind == INTERCEPT or term.setting in closed for term in found.terms]),
        {
            name: list(levels_of(builder.given[name])[0])
            for name in split
            if builder.is_factor(name)
        },
        [note] if dropped else [],
        cautions,
        too_small,
    )


def _p_value(X: Array, category: Array, fewer: _Columns, more: _Columns) -> float:
    """The F test of the further terms, on the trait that calls for them most.

    Each category's residuals are in its own sds, so that a crop's size cannot decide the test.
    """
    seen = ~np.isnan(X).any(axis=1)
    small, large = Span(fewer.Z[seen]), Span(more.Z[seen])
    scores = small.net(X[seen])
    for here in (category[seen] == c for c in np.unique(category[seen])):
        sd = scores[here].std(axis=0)
        scores[here] /= np.where(sd > 1e-9 * np.abs(X[seen][here]).max(axis=0), sd, np.inf)
    before, after = (np.square(span.net(scores)).sum(axis=0) for span in (small, large))
    gained, left = large.rank - small.rank, seen.sum() - large.rank
    if gained < 1 or left < 1:
        return 1.0
    return float(
        special.fdtrc(
            gained, left, np.maximum(before - after, 0) / gained * left / (after + 1e-300)
        ).min()
    )


class _Builder:
    """Makes columns, and judges whether the plots can bear them."""

    def __init__(self, plots: Plots, lags: Sequence[LagTerm]) -> None:
        self.plots, self.W, design = plots, total_weights(lags), plots.design
        self.category, self.seen = plots.category, ~np.isnan(plots.X)
        self.owners = [f"{name}: " * (len(plots.categories) > 1) for name in plots.categories]
        self.limit = min(MAX_TERMS, _MAX_CELLS // len(self.category))
        applied = [combined(design.treatments)] if design.treatments else []
        self.applied = {one.name: one.labels[plots.rows] for one in applied}
        blocks = [one.columns for one in design.strata if one.role in (SITE, BLOCK)]
        columns = [*max(blocks, key=len, default=()), *filter(None, [plots.trial.options.season])]
        self.group = group_name(columns)
        self.given = (
            {self.group: plots.trial.joined(columns)[plots.rows]} | self.applied | plots.covariates
        )

    def is_factor(self, name: str) -> bool:
        return self.given[name].dtype.kind == "U"

    def is_closed(self, name: str) -> bool:
        """Whether neighbours always share this factor's level."""
        i, j = self.plots.links.nonzero()
        return self.is_factor(name) and bool(
            ((codes := numbered(self.given[name]))[i] == codes[j]).all()
        )

    def groups_and_covariates(self, separate: bool) -> tuple[dict[str, bool], list[Message]]:
        """By name, whether each has its own effects in each category."""
        covariates, cautions = self.plots.covariates, []
        # Factors go first, so that a number which they determine is the term reported.
        factors = [name for name in covariates if self.is_factor(name)]
        names = list(dict.fromkeys([*factors, *self.applied, *covariates]))
        split = {name: separate or name in self.applied for name in names}
        if (
            count := sum(len(set(self.given[n])) if self.is_factor(n) else 1 for n in names)
        ) > self.limit:
            raise InputError(
                f"The covariates {listing(names)} make {count:,} terms. The limit is "
                f"{self.limit:,}. Leave out a factor with many levels.",
                option="covariates",
            )
        if self.group not in split and (count := len(set(self.given[self.group]))) > 1:
            for by_category in (True, False)[: 2 - separate]:
                wider = dict([*split.items()][: len(factors)]) | {self.group: by_category} | split
                if count <= self.limit and self.allows(self.asked(wider)):
                    split = wider
                    break
            else:
                cautions.append(Message("no_group_means", {"group": self.group, "count": count}))
        for name in split:
            split[name] = split[name] or self.allows(self.asked(split | {name: True}))
        if len(self.owners) > 1 and (shared := [name for name in split if not split[name]]):
            cautions.append(Message("shared_means", {"names": shared}))
        return split, cautions

    def asked(self, split: Mapping[str, bool]) -> _Columns:
        """The intercepts, and each named column."""
        parts = [
            self._number(INTERCEPT, INTERCEPT, np.ones(len(self.category)), range(len(self.owners)))
        ]
        for name, by_category in split.items():
            if self.is_factor(name):
                kind = LEVEL if name in (*self.plots.covariates, *self.applied) else GROUP
                parts.append(self.factor(name, self.given[name], by_category, kind))
            else:
                whose = range(len(self.owners)) if by_category and len(self.owners) > 1 else [None]
                parts.append(self._number(name, NUMERIC, self.given[name], whose, name))
        return parts[0].plus(*parts[1:])

    def _number(
        self,
        name: str,
        kind: str,
        values: Array,
        whose: Sequence[int | None],
        covariate: str | None = None,
    ) -> _Columns:
        terms = [
            MeanTerm(("" if c is None else self.owners[c]) + name, kind, covariate, None, c)
            for c in whose
        ]
        columns = [(values if c is None else values * (self.category == c))[:, None] for c in whose]
        return _Columns(terms, side_by_side(np.empty((len(values), 0)), *columns))

    def factor(
        self, name: str, labels: Array, by_category: bool = True, kind: str = GROUP
    ) -> _Columns:
        """A column for each level but the first, of all the plots or of each category's."""
        names, level = levels_of(labels)
        by_category = by_category and len(self.owners) > 1
        cell = numbered(self.category * by_category, level)
        first = firsts(cell)
        later = np.flatnonzero(np.diff(self.category[first] * by_category, prepend=-1) == 0)
        terms = []
        for row in first[later]:
            c = int(self.category[row]) if by_category else None
            title = f"{'' if c is None else self.owners[c]}{name} = {names[level[row]]}"
            terms.append(MeanTerm(title, kind, name, names[level[row]], c))
        return _Columns(terms, marks(cell, len(first))[:, later])

    def contacts(self, weight: Array, beside: Mapping[str, Array]) -> Iterator[_Columns]:
        """The mean effect of having a neighbour of another category at all.

        In a joint fit each category also has one on all the others alike, by which they are ranked.
        """
        crops, complete = range(len(self.owners)), self.seen.all(axis=1)
        both = [c for c in crops if len(set(weight[complete & (self.category == c)] > 0)) == 2]
        if len(crops) > 1:
            yield self._number(CONTACT, CONTACT, weight, both)
        owners: list[Sequence[int | None]] = [[None], both] if len(crops) > 2 else [crops]
        parts = [
            self._number(f"{CONTACT} with {name}", OUTSIDE_CONTACT, 1.0 * near, whose, name)
            for whose in owners
            for name, near in beside.items()
        ]
        if parts:
            yield parts[0].plus(*parts[1:])

    def allows(self, columns: _Columns) -> bool:
        """Whether each term has data for every trait, and enough is left to compare neighbours."""
        if len(columns.terms) > self.limit:
            return False
        span = Span(Z := columns.Z)
        if span.trace(self.W.T @ Z) > _MOST_ABSORBED * self.W.power(2).sum():
            return False
        for c in range(len(self.owners)):
            here = self.category == c
            left = here.sum() - span.trace(Z[here]) - (~self.seen[here]).sum(axis=0).max()
            if left + 1e-6 < max(here.sum() / 3, self.seen.shape[1] + 2):
                return False
        return all(seen.all() or Span(Z[seen]).rank == span.rank for seen in self.seen.T)
