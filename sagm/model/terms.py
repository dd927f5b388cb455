"""The terms of the model: X = sum of lag terms + sum of outside terms + Z Gamma + E."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sagm.arrays import Array, Sparse
from sagm.model.weights import row_normalised, split_by_category

INTERCEPT, CONTACT, LEVEL, NUMERIC, GROUP = "intercept", "contact", "level", "numeric", "group"
OUTSIDE_CONTACT = "outside contact"


@dataclass(frozen=True)
class LagTerm:
    """W X Psi: plots of the `target` category respond to their neighbours of the `source`."""

    source: int
    target: int
    W: Sparse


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
    factor's. `category` is the category to which the term is confined, or None.
    """

    name: str
    kind: str
    covariate: str | None = None
    level: str | None = None
    category: int | None = None


def lag_terms(W: Sequence[Sparse]) -> tuple[LagTerm, ...]:
    """The paper's terms: B -> A then A -> B, or with one matrix, a category on itself."""
    return tuple(LagTerm(len(W) - 1 - k, k, w) for k, w in enumerate(W))


def lag_terms_of(links: Sparse, category: Array, count: int) -> tuple[LagTerm, ...]:
    """The terms of a field with `count` categories, each plot averaging its neighbours."""
    return lag_terms(split_by_category(links, category) if count == 2 else [row_normalised(links)])


def opposed(lags: Sequence[LagTerm]) -> list[tuple[int, int]]:
    """The pairs of terms that run between the same two categories, in opposite directions."""
    return [
        (k, m)
        for k, first in enumerate(lags)
        for m, second in enumerate(lags)
        if k < m and (first.source, first.target) == (second.target, second.source)
    ]


def touching(lags: Sequence[LagTerm]) -> Array:
    """Which plots have a neighbour that acts on them."""
    return np.asarray(sum(term.W.sum(axis=1) for term in lags)) > 0
