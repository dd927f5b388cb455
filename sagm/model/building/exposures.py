"""The candidate terms for meeting another category: at the border, behind it, and in a mixture."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.field.text import natural_order
from sagm.model.arrangement import DEEPEST, drill_rows, is_grid, numbered, outer_rows
from sagm.model.building.plots import Plots
from sagm.model.factors import Factor
from sagm.model.layout import Layout
from sagm.model.options import ModelOptions
from sagm.model.terms import CONTACT, DEPTH, MIXED, OUTSIDE_CONTACT, MeanTerm

_CONTACT_CELL = 10  # A crop's plots in one group, from which they get their own contact term.
_FEWEST_ROWS = 3  # Drill rows at one depth, and behind it, from which that depth gets a term.


def _at(term: MeanTerm, name: str, level: str) -> MeanTerm:
    return term._replace(name=f"{term.name} in {name} = {level}", covariate=name, level=level)


class Exposures:
    def __init__(self, plots: Plots, layout: Layout, options: ModelOptions) -> None:
        self.plots, self.layout, self.options = plots, layout, options
        self.category, self.complete = plots.category, ~np.isnan(plots.X).any(axis=1)
        self.owners = list(enumerate(plots.owners))

    def borders(self) -> list[MeanTerm]:
        """One for each category that has both border and other plots."""
        return [
            MeanTerm(owner + CONTACT, CONTACT, category=c)
            for c, owner in self.owners
            if self.options.contact or self._has_both(self.category == c, 1)
        ]

    def inner_rows(self) -> list[MeanTerm]:
        """Terms that tell the rows behind the border from sole plots, and from each other."""
        if self.options.means != "auto":
            return []
        if len(self.owners) == 1:
            mixed = MeanTerm("mixed with other varieties", MIXED, category=0, partner=0)
            return [] if self.plots.arrangement.sole.all() else [mixed]
        names, layout, terms = (*self.plots.categories, "other categories"), self.layout, []
        for c, owner in self.owners:
            here = (self.category == c) & self.complete
            for partner in np.unique(layout.partner[here & (layout.depth > 1)]).tolist():
                if (here & (layout.partner < 0)).any():
                    title = f"{owner}mixed with {names[partner]}"
                    terms.append(MeanTerm(title, MIXED, category=c, partner=partner))
                terms += [
                    MeanTerm(
                        f"{owner}row {depth} from {names[partner]}",
                        DEPTH,
                        category=c,
                        partner=partner,
                        depth=depth,
                    )
                    for depth in self._depths_shown(here & (layout.partner == partner))
                ]
        return terms

    def _depths_shown(self, mixed: Array) -> Iterator[int]:
        plots, depth = self.plots, self.layout.depth
        if not is_grid(plots.position) or not (depth[mixed] > 2).any():
            return
        row = drill_rows(plots.links, plots.position, self.category, plots.arrangement.land)
        # Without sole plots the deepest rows are the reference, which an open edge must not be.
        usable = (self.layout.partner < 0).any() | ~outer_rows(
            plots.links, plots.position, self.category
        )
        for at in range(2, DEEPEST):
            sets = depth == at, (depth > at) & usable
            counts = (len(np.unique(row[mixed & rows])) for rows in sets)
            if min(counts) < _FEWEST_ROWS:
                return
            yield at

    def by_level(self, terms: Sequence[MeanTerm], name: str) -> list[MeanTerm]:
        """What another category does may differ from one site or season to the next."""
        values, found = self.layout.given[name], []
        plots_at = pd.Series(values).groupby(values).indices
        for c in dict.fromkeys(term.category for term in terms):
            for level in sorted(plots_at, key=natural_order):
                plots = plots_at[level][self.category[plots_at[level]] == c]
                if (
                    len(plots) >= _CONTACT_CELL
                    and self._has_both(plots, 3)
                    and self._repeats(plots)
                ):
                    found += [_at(term, name, level) for term in terms if term.category == c]
        return found

    def by_treatment(self, terms: Sequence[MeanTerm], treatment: Factor) -> list[MeanTerm]:
        """Those that a level's plots cannot show are dropped later, as adding nothing."""
        return [_at(term, treatment.name, level) for level in treatment.levels for term in terms]

    def _repeats(self, plots: Array) -> bool:
        """A block has each system, under each treatment, on one main plot. How blocks differ is
        then the trial's error.
        """
        arrangement = self.plots.arrangement
        if self.options.means != "auto" or not arrangement.has_sole_main_plots:
            return True
        land, sole = arrangement.land[plots], arrangement.sole[plots]
        treated = numbered(sole, *(one.of_plot[plots] for one in self.plots.treatments))
        return all(len(set(land[some])) > len(set(treated[some])) for some in (sole, ~sole))

    def of_other_categories(self) -> list[MeanTerm]:
        """The mean effect of having a neighbour of a category outside this fit.

        In a joint fit it is that of each category on all the others alike. A category with
        interior plots can show more, and gets a term for each neighbour too.
        """
        beside = self.layout.beside
        if len(self.owners) > 2:
            return [
                *(MeanTerm(f"{CONTACT} with {name}", OUTSIDE_CONTACT, name) for name in beside),
                *(
                    MeanTerm(f"{owner}{CONTACT} with {name}", OUTSIDE_CONTACT, name, None, c)
                    for c, owner in self.owners
                    if self._has_both(self.category == c, 3)
                    for name, near in beside.items()
                    if near[self.category == c].any()
                ),
            ]
        return [
            MeanTerm(f"{owner}{CONTACT} with {name}", OUTSIDE_CONTACT, name, None, c)
            for name, near in beside.items()
            for c, owner in self.owners
            if np.ptp(1 * near[self.category == c])
        ]

    def _has_both(self, plots: Array, fewest: int) -> bool:
        meets = self.layout.contact > 0 if len(self.owners) > 1 else self.layout.partner >= 0
        border = meets[plots][self.complete[plots]]
        return bool(min(border.sum(), (~border).sum()) >= fewest)
