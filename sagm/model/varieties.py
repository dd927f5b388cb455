"""Varieties: a random effect of each on its own plot, and on each of its neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.field.text import natural_order

OWN, ON_OTHERS, ON_OWN_KIND = "own", "on other crops", "on its own crop"
ALONG, ACROSS = "along the row", "across the rows"
OWN_SD, NEIGHBOUR_SD = 1.0, 0.5  # of each sd's half-normal prior


@dataclass(frozen=True)
class Varieties:
    """The varieties come in the order of their `category`. `of_plot` is -1 for a plot with none.

    The mean gains the sum over `kinds` of reach V U, where V marks each plot's variety and U has a
    row of effects for each variety.
    """

    names: tuple[str, ...]
    category: Array
    of_plot: Array
    kinds: tuple[str, ...]
    reach: tuple[Sparse, ...]

    @classmethod
    def of(
        cls, names: Array, category: Array, links: Sparse, row: Array | None
    ) -> "Varieties | None":
        """With each plot's `row`, one crop gets an effect for each direction: plots are oblong."""
        plots = list(zip(category.tolist(), names.tolist(), strict=True))
        found = sorted({v for v in plots if v[1]}, key=lambda v: (v[0], natural_order(v[1])))
        if not found:
            return None
        number, entries = {variety: at for at, variety in enumerate(found)}, links.tocoo()
        alike = category[entries.row] == category[entries.col]
        kinds = {ON_OTHERS: ~alike, ON_OWN_KIND: alike}
        if row is not None and alike.all():
            along = row[entries.row] == row[entries.col]
            kinds = {ALONG: along, ACROSS: ~along} if 0 < along.mean() < 1 else kinds
        reach = {OWN: sparse.eye_array(len(names), format="csr")}
        for kind, kept in kinds.items():
            if kept.any():  # A usual link counts for one neighbour.
                values = entries.data[kept] / entries.data.mean()
                places = entries.row[kept], entries.col[kept]
                reach[kind] = sparse.csr_array((values, places), shape=links.shape)
        return cls(
            tuple(name for _, name in found),
            np.array([c for c, _ in found]),
            np.array([number.get(variety, -1) for variety in plots]),
            tuple(reach),
            tuple(reach.values()),
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def crops(self) -> Array:
        """The categories that have varieties."""
        return np.unique(self.category)

    @cached_property
    def design(self) -> Sparse:
        """(plot, kind by variety)."""
        plots = np.flatnonzero(self.of_plot >= 0)
        marks = sparse.csr_array(
            (np.ones(len(plots)), (plots, self.of_plot[plots])), (len(self.of_plot), len(self))
        )
        return sparse.hstack([reach @ marks for reach in self.reach], format="csr")
