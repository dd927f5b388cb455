"""Labels: the names and units that tie a Model to the user's trial."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sagm.arrays import Array, Sparse

INTERCEPT, CONTACT = "intercept", "contact"


class Term(NamedTuple):
    """A column of Z: an intercept, the contact term, a numeric covariate or a factor's level.

    `category` is the category to which it is confined, or None.
    """

    name: str
    kind: str
    covariate: str | None = None
    level: str | None = None
    category: int | None = None


@dataclass(frozen=True)
class Labels:
    """A user's value is centre[category] + scale * the model's.

    `category` is -1 for a plot that bare weight matrices do not place. `links` holds every
    pair of neighbours, within a category too. `position` is (row, col), or has no columns.
    `choices` holds the options behind the model, as JSON values.
    """

    traits: tuple[str, ...]
    categories: tuple[str, ...]
    plots: Array
    category: Array
    centre: Array
    scale: Array
    links: Sparse
    position: Array
    block: Array
    terms: tuple[Term, ...] = ()
    choices: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def directions(self) -> list[tuple[str, str]]:
        """The (from, to) categories of each Psi."""
        if len(self.categories) == 1:
            return [(self.categories[0], self.categories[0])]
        a, b = self.categories
        return [(b, a), (a, b)]

    @property
    def psi_unit(self) -> Array:
        return np.asarray(self.scale / self.scale[:, None])

    def trait(self, category: str, trait: str) -> str:
        return trait if len(self.categories) == 1 else f"{category} {trait}"

    def effect(self, k: int, i: int, j: int) -> str:
        source, target = self.directions[k]
        return f"{self.trait(source, self.traits[i])} -> {self.trait(target, self.traits[j])}"

    def user_values(self, X: Array) -> Array:
        return np.asarray(self.centre[self.category] + self.scale * X)


def bare_labels(traits: tuple[str, ...], W: tuple[Sparse, ...], choices: dict[str, Any]) -> Labels:
    """Labels for plain matrices, in which only the weights tell the categories apart."""
    n, p = W[0].shape[0], len(traits)
    category = np.zeros(n, dtype=int)
    if len(W) == 2:
        a, b = ((W[k].sum(axis=1) + W[1 - k].sum(axis=0)) > 0 for k in (0, 1))
        category = np.where(a == b, -1, b)
    return Labels(
        traits=traits,
        categories=("A", "B") if len(W) == 2 else ("all",),
        plots=np.arange(1, n + 1).astype(str),
        category=category,
        centre=np.zeros((len(W), p)),
        scale=np.ones(p),
        links=sum(W[1:], W[0]),
        position=np.empty((n, 0)),
        block=np.full(n, ""),
        choices=choices,
    )
