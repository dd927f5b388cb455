"""The terms of the model: X = sum of lag terms + sum of outside terms + Z Gamma + E."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.weights import row_normalised, split_by_category

INTERCEPT, CONTACT, LEVEL, NUMERIC, GROUP = "intercept", "contact", "level", "numeric", "group"
OUTSIDE_CONTACT = "outside contact"
SIDES = ("row-", "row+", "col-", "col+")


@dataclass(frozen=True)
class LagTerm:
    """W X Psi: plots of the `target` category respond to their neighbours of the `source`.

    With a `side`, only to those on that side.
    """

    source: int
    target: int
    W: Sparse
    side: str | None = None

    @property
    def same(self) -> bool:
        return self.source == self.target


@dataclass(frozen=True)
class OutsideTerm:
    """`average` Psi: the `target` category responds to neighbours that are not in this fit.

    `average` holds their standardised traits, as seen from each plot. They are taken as given,
    so this term has no part in det R. With no sources and no target, it is the difference in
    the categories' response to the soil.
    """

    sources: tuple[str, ...]
    target: int | None
    average: Array


class MeanTerm(NamedTuple):
    """A column of Z: the product of the parts that it names.

    `kind` is one of this module's constants. `covariate` is a number's name, or with `level`, a
    factor's; for `OUTSIDE_CONTACT` it is a category's. `category` is the category to which the term
    is confined, or None.
    """

    name: str
    kind: str
    covariate: str | None = None
    level: str | None = None
    category: int | None = None

    @property
    def setting(self) -> str | None:
        """The covariate, group or treatment that it depends on."""
        return None if self.kind == OUTSIDE_CONTACT else self.covariate


def lag_terms(W: Sequence[Sparse]) -> tuple[LagTerm, ...]:
    """The paper's terms: B -> A then A -> B, or with one matrix, a category on itself."""
    return tuple(LagTerm(len(W) - 1 - k, k, w) for k, w in enumerate(W))


def lag_terms_of(links: Sparse, category: Array, count: int) -> tuple[LagTerm, ...]:
    """The terms of a field with `count` categories, each plot averaging its neighbours."""
    return lag_terms(split_by_category(links, category) if count == 2 else [row_normalised(links)])


class Links(NamedTuple):
    """Each link: the plot, its neighbour, its share of all the plot's links, and its offset."""

    plot: Array
    neighbour: Array
    share: Array
    offset: Array

    @classmethod
    def of(cls, links: Sparse, position: Array, total: Array | None = None) -> "Links":
        """`total` is each plot's sum of links, if it has more than `links` holds."""
        entries, total = links.tocoo(), links.sum(axis=1) if total is None else total
        offset = position[entries.col] - position[entries.row]
        return cls(entries.row, entries.col, entries.data / total[entries.row], offset)

    def on(self, side: str | None) -> Array:
        """How far each link lies on that side. One on a diagonal is half on each of two."""
        if side is None:
            return np.ones(len(self.plot))
        axis = SIDES.index(side) // 2
        along = self.offset[:, axis] * (1 if side.endswith("+") else -1)
        across = np.abs(self.offset[:, 1 - axis])
        return np.where(np.isclose(along, across, rtol=1e-9, atol=0), 0.5, 1.0 * (along > across))

    def term(self, category: Array, source: int, target: int, side: str | None) -> LagTerm:
        weight = self.share * self.on(side)
        kept = (category[self.neighbour] == source) & (category[self.plot] == target) & (weight > 0)
        places = self.plot[kept], self.neighbour[kept]
        return LagTerm(
            source, target, sparse.csr_array((weight[kept], places), (len(category),) * 2), side
        )


def terms_by_link(links: Links, category: Array, *, same: bool, sides: bool) -> tuple[LagTerm, ...]:
    """A term for each kind of link that occurs. Together they make the usual average."""
    ends = np.unique([category[links.plot], category[links.neighbour]], axis=1).T.tolist()
    wanted = [(s, t) for t, s in ends if s != t] + [(s, t) for t, s in ends if s == t and same]
    terms = [
        links.term(category, *pair, side)
        for pair in wanted
        for side in (SIDES if sides else [None])
    ]
    return tuple(term for term in terms if term.W.nnz)


def opposed(lags: Sequence[LagTerm]) -> list[tuple[int, int]]:
    """The pairs of terms that run between two categories, in opposite directions."""
    place = {(term.source, term.target, term.side): k for k, term in enumerate(lags)}
    pairs = [(k, place.get((t.target, t.source, t.side), -1)) for k, t in enumerate(lags)]
    return [(k, m) for k, m in pairs if k < m]


def contrasted(lags: Sequence[LagTerm]) -> list[tuple[int, int]]:
    """Each term for another category, with the target's term for its own kind on that side."""
    own = {(term.target, term.side): k for k, term in enumerate(lags) if term.same}
    return [
        (k, own[term.target, term.side])
        for k, term in enumerate(lags)
        if not term.same and (term.target, term.side) in own
    ]


def sided(lags: Sequence[LagTerm]) -> list[tuple[int, int]]:
    """The pairs of terms that differ only in their side."""
    return [
        (k, m)
        for k, first in enumerate(lags)
        for m in range(k + 1, min(k + len(SIDES), len(lags)))
        if (first.source, first.target) == (lags[m].source, lags[m].target)
    ]


def is_cycle(lags: Sequence[LagTerm]) -> bool:
    """Whether these are the paper's terms: one matrix, or two that lead there and back."""
    return len(lags) == 1 or (len(lags) == 2 and bool(opposed(lags)))


def total_weights(lags: Sequence[LagTerm]) -> Sparse:
    return sum((term.W for term in lags[1:]), lags[0].W)


def contact(lags: Sequence[LagTerm]) -> Array:
    """Each plot's weight on other categories, or with only one, on its own: from 0 to 1."""
    others = [term for term in lags if not term.same] or lags
    return np.asarray(total_weights(others).sum(axis=1).round(12))


def neighbour_shares(lags: Sequence[LagTerm], categories: Sequence[str]) -> dict[str, Array]:
    """By name, each category's share of every plot's neighbours of other categories."""
    shares = {name: np.zeros(lags[0].W.shape[0]) for name in categories}
    for term in lags:
        if not term.same:
            shares[categories[term.source]] += term.W.sum(axis=1)
    return shares


def touching(lags: Sequence[LagTerm]) -> Array:
    """Which plots have such a neighbour."""
    return contact(lags) > 0
