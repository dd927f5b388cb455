"""The components of the mean: the fixed terms, and each random effect.

Each has its `design` in the trial, gives its columns for any other layout, and counts its
parameters. The mean is all their columns, side by side, times the coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.model.layout import Layout
from sagm.model.span import in_rows, marks, side_by_side
from sagm.model.terms import EXPOSURES, NEAR, MeanTerm

OWN, ON_OTHERS, ON_OWN_KIND = "own", "on other crops", "on its own crop"
ALONG, ACROSS = "along the row", "across the rows"
# The scales of the sds' half-normal priors. Effects on neighbours, interactions, a treatment's main
# plots, and the effect of one crop beyond its main plot's tend to be the smaller.
OWN_SD, LESSER_SD = 1.0, 0.5
VARIETY, MAIN_PLOT, CROP_IN_MAIN_PLOT = "variety", "main plot", "crop in a main plot"
# Beside a factor, a variety may be crossed with whether it is mixed, or with its partner's variety.
MIXING, PARTNER = "mixing", "partner"


@dataclass(frozen=True)
class FixedTerms:
    """Intercepts, groups, covariates and contact. Their coefficients, Gamma, have a flat prior."""

    terms: tuple[MeanTerm, ...]
    design: Sparse

    def parameters(self, p: int) -> int:
        return len(self.terms) * p

    def columns(self, layout: Layout, grown: Layout) -> Sparse:
        """`grown` is the trial's own layout."""
        total, by_source = layout.columns(self.terms), dict[str, list[int]]()
        for at, term in enumerate(self.terms):
            if not layout.gives(term) and term.kind != NEAR:  # It has no hedges but those it gives.
                name = str(term.setting) if term.setting in layout.otherwise else ""
                by_source.setdefault(name, []).append(at)
        for name, taken in by_source.items():
            like = layout.otherwise.get(name, layout.like)
            plain = [at for at in taken if self.terms[at].kind not in EXPOSURES]
            total += like.of(self.design[:, plain]) @ marks(np.array(plain, int), len(self.terms))
            for at in set(taken) - set(plain):
                # Contact at one site counts for that site's share of the contact in the trial.
                everywhere = [self.terms[at]._replace(covariate=None, level=None)]
                here = like.of(self.design[:, [at]]).toarray().ravel()
                whole = like.of(grown.columns(everywhere)).toarray().ravel()
                column = in_rows(here / np.maximum(whole, 1e-300), layout.columns(everywhere))
                total += column @ marks(np.array([at]), len(self.terms))
        return sparse.csr_array(total)


class Crossing(NamedTuple):
    """What a crop's varieties are crossed with: a factor's `name`, `MIXING` or `PARTNER`.

    Each level of the random effect is one `variety` at one `level` of that, out of `levels`.
    """

    name: str
    levels: Sequence[str]
    variety: Sequence[int]
    level: Sequence[int]


@dataclass(frozen=True)
class RandomEffect:
    """A normal effect of each level of a label, on each trait. `of_plot` is -1 for no level.

    The varieties of a crop also act on their neighbours. They have an effect for each of `kinds`,
    and `reach` holds the links that carry it. All the effects of one level are correlated.

    Attributes:
        category: The crop whose plots have these levels, if they belong to one.
        is_sown: Whether the levels are part of what was sown, as varieties are. The others, such as
            main plots, belong to the land, and expected values leave them out.
        crossing: For an interaction of varieties, what its levels are made of.
    """

    name: str
    levels: tuple[str, ...]
    of_plot: Array
    category: int | None = None
    is_sown: bool = False
    kinds: tuple[str, ...] = (OWN,)
    reach: tuple[Sparse, ...] = ()  # For each kind after the first.
    crossing: Crossing | None = None

    @property
    def is_variety(self) -> bool:
        return self.name == VARIETY and self.category is not None

    @property
    def is_main_plot(self) -> bool:
        """Those of mixing, or "of" a treatment; and the crops within either."""
        return self.name.partition(" of ")[0] in (MAIN_PLOT, CROP_IN_MAIN_PLOT)

    @property
    def width(self) -> int:
        return len(self.kinds) * len(self.levels)

    @property
    def prior_sds(self) -> Array:
        own = (
            LESSER_SD if self.crossing or (self.is_main_plot and self.name != MAIN_PLOT) else OWN_SD
        )
        return np.array([own if kind == OWN else LESSER_SD for kind in self.kinds])

    @cached_property
    def design(self) -> Sparse:
        """(plot, kind by level)."""
        own = marks(self.of_plot, len(self.levels))
        return side_by_side(own, *(reach @ own for reach in self.reach))

    def parameters(self, p: int) -> int:
        """Those of its covariance."""
        return (size := len(self.kinds) * p) * (size + 1) // 2

    def columns(self, layout: Layout, grown: Layout) -> Sparse:
        if not self.is_sown:
            return sparse.csr_array((len(layout), self.width))
        if self.crossing:
            own = self._crossed(layout, self.crossing)
        else:
            own = self._levels_in(layout, np.arange(len(self.levels)), layout.sown.get(VARIETY))
        nowhere = sparse.csr_array((len(layout),) * 2)
        return side_by_side(own, *(layout.reach.get(k, nowhere) @ own for k in self.kinds[1:]))

    def _crossed(self, layout: Layout, crossing: Crossing) -> Sparse:
        mixed, given = layout.partner >= 0, None
        if crossing.name == MIXING:
            given = 1 * mixed
        elif crossing.name == PARTNER:
            given = layout.sown.get(PARTNER)
        elif crossing.name in layout.given:
            given = pd.Index(crossing.levels).get_indexer(layout.given[crossing.name])
        own = self._levels_in(layout, np.array(crossing.variety), layout.sown.get(VARIETY))
        both = own.multiply(self._levels_in(layout, np.array(crossing.level), given))
        return in_rows(mixed | (crossing.name != PARTNER), both)

    def _levels_in(self, layout: Layout, part: Array, given: Array | None) -> Sparse:
        """(plot, level): how far each plot has that `part` of each level, such as its variety.

        Unless each plot's own is `given`, it has those of the trial's plots that it is like.
        """
        count = part.max() + 1
        if given is None:
            return layout.like.of(marks(np.append(part, -1)[self.of_plot], count))[:, part]
        known = (layout.category == self.category) & (given < count)
        return marks(np.where(known, given, -1), count)[:, part]


Component = FixedTerms | RandomEffect


def reach_of(links: Sparse, category: Array, along: Array | None) -> dict[str, Sparse]:
    """The links by kind of neighbour, scaled so that a usual link counts for one neighbour.

    `along` says which links, in the order of `links.tocoo()`, lie along a row. One crop then gets a
    kind for each direction, since plots are often oblong.
    """
    entries = links.tocoo()
    alike = category[entries.row] == category[entries.col]
    kinds = {ON_OTHERS: ~alike, ON_OWN_KIND: alike}
    if along is not None and alike.all() and 0 < along.mean() < 1:
        kinds = {ALONG: along, ACROSS: ~along}
    return {
        kind: sparse.csr_array(
            (entries.data[kept] / entries.data.mean(), (entries.row[kept], entries.col[kept])),
            links.shape,
        )
        for kind, kept in kinds.items()
        if kept.any()
    }
