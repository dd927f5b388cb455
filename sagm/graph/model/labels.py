"""Labels: the names and units that tie a Model to the user's trial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sagm.design.factors import Factor
from sagm.graph.model.choices import Choices
from sagm.graph.model.terms import LagTerm
from sagm.graph.model.units import Units
from sagm.numerics.arrays import Array, Sparse
from sagm.reading.text import of_crop
from sagm.runtime.errors import listing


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
    lines: Array | None = None  # Where each plot is in the file, counted in `line_unit`.
    line_unit: str = "line"
    own_traits: list[list[str]] | None = None  # Each category's names for the traits.
    seasons: tuple[str, ...] = ()
    season: Array | None = None  # Each plot's index into `seasons`.
    stretch: Array | None = None  # (season, category, trait): its scale over the average season's.
    factors: tuple[Factor, ...] = ()

    @property
    def shared(self) -> bool:
        """Whether the categories grow together, in the same plots."""
        return bool(self.choices.data and self.choices.data.shared)

    @property
    def plot_scale(self) -> Array:
        """(plot, trait): the unit of the model's values."""
        scale = self.units.scale[self.category]
        return scale if self.stretch is None else scale * self.stretch[self.season, self.category]

    def other(self, category: int) -> int | None:
        """The category beside this one, unless there are many."""
        return None if len(self.categories) > 2 else len(self.categories) - 1 - category

    def names(self, category: str | int | None) -> Sequence[str]:
        """What this category calls the traits."""
        if self.own_traits is None or category is None or category == "":
            return self.traits
        at = self.categories.index(category) if isinstance(category, str) else category
        return self.own_traits[at]

    def own_name(self, category: str | None, trait: str) -> str:
        """For one of `traits`. Any other name, such as a covariate's, stays as it is."""
        known = trait in self.traits and category in self.categories
        return self.names(category)[self.traits.index(trait)] if known else trait

    @property
    def by_link(self) -> bool:
        """Whether each link weighs 1 / the plot's neighbours, of whatever category."""
        return self.choices.same or self.choices.sides or self.choices.joint

    @property
    def order(self) -> tuple[int, ...] | None:
        """The traits, causes first, if the restriction is one order of them."""
        choices, places = self.choices, tuple(range(len(self.traits)))
        one = choices.spatial == "one" or len(self.categories) == 1
        sides = set(choices.triangular[: 1 if one else 2])
        if choices.constraint != "triangular" or len(sides) > 1 or choices.spatial == "none":
            return None
        return places if sides == {"upper"} else places[::-1]

    def listed(self, order: Sequence[int]) -> dict[str, list[str]]:
        """The traits as they would have to be listed for that order: by crop, or under ""."""
        order = order[:: 1 if self.choices.triangular[0] == "upper" else -1]
        own = self.choices.reading.own_traits or {"": list(self.traits)}
        return {crop: [names[j] for j in order] for crop, names in own.items()}

    def places(self, plots: Array) -> str:
        """Where to find these plots, as in "line 12 and 40"."""
        if self.lines is None:
            return f"plot {listing(self.plots[plots])}"
        return f"{self.line_unit} {listing(self.lines[plots])}"

    def direction(self, term: LagTerm) -> tuple[str, str]:
        return self.categories[term.source], self.categories[term.target]

    def trait(self, category: str, trait: str) -> str:
        return of_crop(category * (len(self.categories) > 1), self.own_name(category, trait))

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
