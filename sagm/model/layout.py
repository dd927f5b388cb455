"""A Layout: plots for which the model's mean can be worked out, whether grown or not."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.model.span import marks
from sagm.model.terms import CONTACT, DEPTH, MIXED, OUTSIDE_CONTACT, LagTerm, MeanTerm
from sagm.model.weights import row_normalised


class Like(NamedTuple):
    """Which of the trial's plots each plot of a layout is like: an average of them.

    `weights` is (average, trial's plot), and `average` gives each of the layout's plots its row.
    """

    weights: Sparse
    average: Array

    @classmethod
    def themselves(cls, count: int) -> "Like":
        return cls(sparse.eye_array(count, format="csr"), np.arange(count))

    @classmethod
    def own_crop(cls, grown: Array, among: Array, category: Array) -> "Like":
        """Each category's average `among` some of the trial's plots, whose categories are `grown`.

        A category that has none of those takes the average of all its plots.
        """
        among = among | ~np.isin(grown, grown[among])
        members = marks(np.where(among, grown, -1), grown.max() + 1)
        return cls(row_normalised(sparse.csr_array(members.T)), category)

    def of(self, columns: Sparse) -> Sparse:
        """The values that the layout's plots take, from the trial's columns."""
        return sparse.csr_array(self.weights @ columns)[self.average]


@dataclass(frozen=True)
class Layout:
    """What a layout does not give, such as the block or a covariate, it takes from `like`.

    Attributes:
        category, lags: Each plot's category, and the model's lag terms on these plots.
        contact: Each plot's weight in the contact term.
        beside: By name, the same for each other category that has a term of its own.
        partner, depth: As in an `Arrangement`.
        reach: For each kind of neighbour that a variety acts on, the links of that kind.
        given: Covariates by name. A factor's values are text.
        otherwise: For some covariates, other plots than `like` to take them from.
        sown: Each plot's "variety", and that of its "partner", as their places in their crops.
        season: Each plot's season, or None for an average one.
    """

    category: Array
    lags: tuple[LagTerm, ...]
    contact: Array
    beside: Mapping[str, Array]
    partner: Array
    depth: Array
    like: Like
    reach: Mapping[str, Sparse] = field(default_factory=dict)
    given: Mapping[str, Array] = field(default_factory=dict)
    otherwise: Mapping[str, Like] = field(default_factory=dict)
    sown: Mapping[str, Array] = field(default_factory=dict)
    season: Array | None = None

    def __len__(self) -> int:
        return len(self.category)

    @cached_property
    def _plots_at(self) -> dict[str, dict[str, Array]]:
        factors = {name: v for name, v in self.given.items() if v.dtype.kind == "U"}
        return {name: pd.Series(v).groupby(v).indices for name, v in factors.items()}

    def exposure(self, term: MeanTerm) -> Array | None:
        """How far each plot meets another category as this term does. None for other terms."""
        if term.kind == CONTACT:
            return self.contact
        if term.kind == OUTSIDE_CONTACT:
            return 1.0 * self.beside.get(str(term.covariate), np.zeros(len(self)))
        if term.kind not in (MIXED, DEPTH):
            return None
        mixed = self.partner == term.partner
        return 1.0 * (mixed if term.kind == MIXED else mixed & (self.depth == term.depth))

    def gives(self, term: MeanTerm) -> bool:
        return term.setting is None or term.setting in self.given

    def column(self, term: MeanTerm) -> tuple[Array, Array]:
        """The plots where a term that this layout `gives` is not zero, and its values there."""
        plots = np.arange(len(self))
        if term.setting and term.level is not None:
            plots = self._plots_at[term.setting].get(term.level, plots[:0])
        if term.category is not None:
            plots = plots[self.category[plots] == term.category]
        values = np.ones(len(plots))
        if term.setting and term.level is None:
            values = self.given[term.setting][plots]
        if (exposure := self.exposure(term)) is not None:
            values = values * exposure[plots]
        return plots[values != 0], values[values != 0]

    def columns(self, terms: Sequence[MeanTerm]) -> Sparse:
        """(plot, term). A term that this layout does not give is all zeros."""
        nothing = np.zeros(0, dtype=int), np.zeros(0)
        parts = [self.column(term) if self.gives(term) else nothing for term in terms]
        plots, values = (np.concatenate(side) for side in zip(nothing, *parts, strict=True))
        ends = np.cumsum([0, *(len(part[0]) for part in parts)])
        return sparse.csc_array((values, plots, ends), (len(self), len(terms))).tocsr()
