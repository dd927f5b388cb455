"""The fixed terms of the graph's mean, and their matrix Z. The likelihood integrates them out.

They are all that the design set, so that none of it can pass for an effect of a neighbour's trait.
Terms are added one at a time, from the most important down, as long as they are estimable.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sagm.design.factors import Factor, combined, count_of, firsts, levels_of, numbered
from sagm.design.strata import CROSS, MAIN_PLOT, Stratum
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
_MAX_CELLS = 100_000_000  # plots times terms
_MOST_ABSORBED = 0.8  # The share of the neighbours' averages that means may take up unasked.
# The p values below which an open edge or a gap gets a term, and each drill row.
_EDGES_DIFFER, _ROWS_DIFFER = 0.001, 0.01
_FEW_ROWS = 8


class _Columns(NamedTuple):
    terms: list[MeanTerm]
    Z: Sparse


def _joined(parts: Sequence[_Columns]) -> _Columns:
    terms = [term for one in parts for term in one.terms]
    return _Columns(terms, side_by_side(*(one.Z for one in parts)))


class Means:
    """Z has full column rank, and `terms` describes its columns.

    `beside` has each plot's contact with each further category, by name.

    Attributes:
        levels: Those of each factor that a column named.
        closed: The factors whose level neighbours always share, such as the site.
        dropped: The covariates' and treatments' terms that the others determine.
        too_small: The main plots that have too few plots for a mean of their own.
    """

    def __init__(
        self,
        plots: Plots,
        lags: Sequence[LagTerm],
        beside: Mapping[str, Array],
        options: ModelOptions,
    ) -> None:
        self._plots, self._W, self._seen = plots, total_weights(lags), ~np.isnan(plots.X)
        self._categories = range(len(plots.categories))
        self._limit = min(MAX_TERMS, _MAX_CELLS // len(plots.rows))
        # Each category has its own terms, or failing that they share them, if they share Theta.
        may_share = options.theta != "separate" and len(plots.categories) > 1
        self._splits = (True, False) if may_share else (True,)
        self.levels: dict[str, list[str]] = {}
        self.closed: list[str] = []
        self.dropped: list[str] = []
        self.too_small: list[Stratum] = []
        self.cautions: list[Message] = []
        ones = np.ones(len(plots.rows))
        self.terms, self.Z = self._slopes(INTERCEPT, INTERCEPT, ones, self._categories)
        self._add_named()
        for columns in self._contacts(contact(lags), beside):
            self._try(columns)
        self._add_layout(options.soil != "none")

    def baseline(self, X: Array) -> Array:
        """Each category's mean at each level of the `closed` factors, as coefficients of Z.

        It is taken out before the lag. Otherwise a constant added to one category, or to one site,
        would set the plots with no neighbour apart from the rest.
        """
        at = np.flatnonzero([t.kind == INTERCEPT or t.setting in self.closed for t in self.terms])
        baseline, Z = np.zeros((len(self.terms), X.shape[1])), self.Z[:, at]
        for j, seen in enumerate(self._seen.T):
            baseline[at, j] = Span(Z[seen]).coefficients(X[seen, j])
        return baseline

    def _add_named(self) -> None:
        """The covariates and treatments, which are always fitted, and the groups if they can be.

        Factors go first, so that a number which they determine is the term that is dropped.
        """
        plots, design, shared = self._plots, self._plots.design, []
        given = {name: values[plots.rows] for name, values in plots.trial.covariates.items()}
        factors = {name: values for name, values in given.items() if values.dtype.kind == "U"}
        applied = [combined(design.treatments)] if design.treatments else []
        treatments = {one.name: one.labels[plots.rows] for one in applied}
        named = factors | treatments | given
        # The fewest columns that each may have. Room is kept for those that are still to come.
        least = {
            name: self._named(name, values, name in treatments or self._splits[-1])
            for name, values in named.items()
        }
        if (count := sum(len(one.terms) for one in least.values())) > self._limit:
            raise InputError(
                f"The covariates {listing(named)} make {count:,} terms. The limit is "
                f"{self._limit:,}. Leave out a factor with many levels.",
                option="covariates",
            )
        group = design.groups.among(plots.rows)
        if group.name not in named and (count := len(group.levels)) > 1:
            for split in self._splits:
                columns = self._named(group.name, group.labels, split, GROUP)
                if self._is_estimable(columns, *least.values()):
                    least[group.name], named = columns, factors | {group.name: group.labels} | named
                    break
            else:
                self.cautions.append(
                    Message("no_group_means", {"group": group.name, "count": count})
                )
        i, j = plots.links.nonzero()
        for name, values in named.items():
            kind = LEVEL if name in given | treatments else GROUP
            own, common = self._named(name, values, True, kind), least.pop(name)
            is_own = own.terms == common.terms or self._is_estimable(own, *least.values())
            self._add(own if is_own else common)
            shared += [name] * (not is_own)
            if values.dtype.kind == "U":
                self.levels[name] = list(levels_of(values)[0])
                self.closed += [name] * bool(is_own and (values[i] == values[j]).all())
        if shared:
            self.cautions.append(Message("shared_means", {"names": shared}))

    def _contacts(self, weight: Array, beside: Mapping[str, Array]) -> Iterator[_Columns]:
        """The mean effect of having a neighbour of another category at all.

        In a joint fit each category also has one on all the others alike, by which they are ranked.
        """
        crops, category, complete = self._categories, self._plots.category, self._seen.all(axis=1)
        varied = [c for c in crops if len(set(weight[complete & (category == c)] > 0)) == 2]
        if len(crops) > 1 and varied:
            yield self._slopes(CONTACT, CONTACT, weight, varied)
        owners: list[Sequence[int | None]] = [[None], varied] if len(crops) > 2 else [crops]
        if parts := [
            self._slopes(f"{CONTACT} with {name}", OUTSIDE_CONTACT, 1.0 * near, whose, name)
            for whose in filter(None, owners)
            for name, near in beside.items()
        ]:
            yield _joined(parts)

    def _add_layout(self, has_soil: bool) -> None:
        """The design's cells, those under each condition, its surroundings, main plots and rows."""
        design, rows = self._plots.design, self._plots.rows

        def columns(name: str, *levels: Array, split: bool = True) -> _Columns:
            return self._named(name, (numbered(*levels)[rows] + 1).astype(str), split, GROUP)

        # The contact terms already tell one neighbouring crop from another.
        cell = numbered(design.sown, design.depth, *(one.of_plot for one in design.treatments))
        self._try(columns("cell", cell))
        if design.conditions:
            name = CROSS.join(["cell", *(one.name for one in design.conditions)])
            self._try(columns(name, cell, *(one.of_plot for one in design.conditions)))
        for one in design.nearby:
            is_hedge = one.name in design.trial.unmeasured
            self._try(columns(one.name, one.of_plot), None if is_hedge else _EDGES_DIFFER)
        season = [design.season.of_plot] if design.season else []
        for stratum in (one for one in design.strata if one.role == MAIN_PLOT):
            if not any(
                self._try(columns(stratum.name, stratum.of_plot, *season, split=split))
                for split in self._splits
            ):
                self.too_small.append(stratum)
        # The soil has effects of whole rows too, but a few rows cannot show how large those are.
        row = design.drill_row
        if row is not None and (not has_soil or count_of(row[rows]) <= _FEW_ROWS):
            self._try(columns("drill row", row), _ROWS_DIFFER)

    def _named(self, name: str, values: Array, split: bool, kind: str = LEVEL) -> _Columns:
        """A number's slope, or a column for each level but the first: `split`, in each category."""
        category, split = self._plots.category, split and len(self._categories) > 1
        if values.dtype.kind != "U":
            return self._slopes(name, NUMERIC, values, self._categories if split else [None], name)
        factor = Factor.of(name, kind, values)
        cell = numbered(category * split, factor.of_plot)
        first, labels, terms = firsts(cell), factor.labels, []
        later = np.flatnonzero(np.diff(category[first] * split, prepend=-1) == 0)
        for row in first[later]:
            c, level = int(category[row]) if split else None, str(labels[row])
            terms.append(MeanTerm(self._title(f"{name} = {level}", c), kind, name, level, c))
        return _Columns(terms, marks(cell, len(first))[:, later])

    def _slopes(
        self,
        name: str,
        kind: str,
        values: Array,
        whose: Sequence[int | None],
        of: str | None = None,
    ) -> _Columns:
        """A column for each category of `whose`, where None stands for all of them together."""
        terms = [MeanTerm(self._title(name, c), kind, of, None, c) for c in whose]
        columns = [values if c is None else values * (self._plots.category == c) for c in whose]
        return _Columns(terms, side_by_side(np.column_stack(columns)))

    def _title(self, name: str, category: int | None) -> str:
        names = self._plots.categories
        return name if category is None or len(names) == 1 else f"{names[category]}: {name}"

    def _add(self, more: _Columns) -> None:
        terms, Z = _joined([_Columns(self.terms, self.Z), more])
        kept = np.flatnonzero(independent(Z))
        self.terms, self.Z = [terms[at] for at in kept], Z[:, kept]
        lost = (term for term in more.terms if term not in self.terms)
        self.dropped += [term.name for term in lost if term.kind in (LEVEL, NUMERIC)]

    def _try(self, more: _Columns, p_value: float | None = None) -> bool:
        """Add these columns if they are estimable and, given a `p_value`, are also significant."""
        if added := self._is_estimable(more) and not (p_value and self._f_test(more) > p_value):
            self._add(more)
        return added

    def _is_estimable(self, *more: _Columns) -> bool:
        """Whether each term has data for every trait, and enough is left to compare neighbours."""
        if len(self.terms) + sum(len(one.terms) for one in more) > self._limit:
            return False
        span = Span(Z := side_by_side(self.Z, *(one.Z for one in more)))
        if span.trace(self._W.T @ Z) > _MOST_ABSORBED * self._W.power(2).sum():
            return False
        for here in (self._plots.category == c for c in self._categories):
            left = here.sum() - span.trace(Z[here]) - (~self._seen[here]).sum(axis=0).max()
            if left + 1e-6 < max(here.sum() / 3, self._seen.shape[1] + 2):
                return False
        return all(seen.all() or Span(Z[seen]).rank == span.rank for seen in self._seen.T)

    def _f_test(self, more: _Columns) -> float:
        """The p value of further columns, for the trait that calls for them most.

        Each category's residuals are in its own sds, so that a crop's size cannot decide the test.
        """
        seen = self._seen.all(axis=1)
        X, category = self._plots.X[seen], self._plots.category[seen]
        small, large = Span(self.Z[seen]), Span(side_by_side(self.Z, more.Z)[seen])
        gained, left = large.rank - small.rank, len(X) - large.rank
        if gained < 1 or left < 1:
            return 1.0
        scores = small.net(X)
        for here in (category == c for c in np.unique(category)):
            sd = scores[here].std(axis=0)
            scores[here] /= np.where(sd > 1e-9 * np.abs(X[here]).max(axis=0), sd, np.inf)
        before, after = (np.square(span.net(scores)).sum(axis=0) for span in (small, large))
        ratio = np.maximum(before - after, 0) / gained * left / (after + 1e-300)
        return float(special.fdtrc(gained, left, ratio).min())
