"""Labels: the names and units that tie a Model to the user's trial."""

from dataclasses import dataclass

import numpy as np

from sagm.arrays import Array, Sparse
from sagm.model.choices import Choices
from sagm.model.terms import LagTerm
from sagm.model.units import Units


def on_side(term: LagTerm) -> str:
    return f" ({term.side})" if term.side else ""


@dataclass(frozen=True)
class Labels:
    """`category` is -1 for a plot that bare weight matrices do not place.

    `links` holds every pair of neighbours, within a category too. `position` is (row, col), or
    has no columns.
    """

    traits: tuple[str, ...]
    categories: tuple[str, ...]
    plots: Array
    category: Array
    units: Units
    links: Sparse
    position: Array
    block: Array
    choices: Choices
    notes: tuple[str, ...] = ()
    recorded: Array | None = None  # The positions in the file's own unit, such as metres.

    @property
    def by_link(self) -> bool:
        """Whether each link weighs 1 / the plot's neighbours, of whatever category."""
        return self.choices.same or self.choices.sides or self.choices.joint

    def direction(self, term: LagTerm) -> tuple[str, str]:
        return self.categories[term.source], self.categories[term.target]

    def trait(self, category: str, trait: str) -> str:
        return trait if len(self.categories) == 1 else f"{category} {trait}"

    def effect(self, term: LagTerm, i: int, j: int) -> str:
        source, target = self.direction(term)
        cause, trait = self.trait(source, self.traits[i]), self.trait(target, self.traits[j])
        return f"{cause} -> {trait}{on_side(term)}"


def bare_labels(traits: tuple[str, ...], W: tuple[Sparse, ...], choices: Choices) -> Labels:
    """Labels for plain matrices, in which only the weights tell the categories apart."""
    n = W[0].shape[0]
    category = np.zeros(n, dtype=int)
    if len(W) == 2:
        a, b = ((W[k].sum(axis=1) + W[1 - k].sum(axis=0)) > 0 for k in (0, 1))
        category = np.where(a == b, -1, b)
    return Labels(
        traits=traits,
        categories=("A", "B") if len(W) == 2 else ("all",),
        plots=np.arange(1, n + 1).astype(str),
        category=category,
        units=Units.plain(len(W), len(traits)),
        links=sum(W[1:], W[0]),
        position=np.empty((n, 0)),
        block=np.full(n, ""),
        choices=choices,
    )
