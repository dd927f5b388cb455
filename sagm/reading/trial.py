"""The Trial: one row per plot, read and checked, with its neighbours."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array, Sparse
from sagm.reading.files.table import Table
from sagm.reading.options import ReadOptions
from sagm.reading.text import joined, natural_order, numbered, spans
from sagm.runtime.errors import listing


@dataclass(frozen=True, repr=False, eq=False)
class Trial:
    """What `read_trial` returns, in the order of the file's rows.

    Attributes:
        traits, categories: Their names. With no category column there is one, "all". Where each
            crop has its own traits, a name joins theirs, as in "pods / ears".
        X: Plots by traits, with NaN for a missing value.
        ids, category: Each plot's id, and its index into `categories`.
        links: A sparse matrix, with entry (i, j) above 0 where j is a neighbour of i.
        notes: Each choice that the reader made.
    """

    traits: tuple[str, ...]
    categories: tuple[str, ...]
    X: Array
    ids: Array
    category: Array
    links: Sparse
    notes: tuple[str, ...]
    position: Array  # Numbered rows and columns on a grid; otherwise distances.
    recorded: Array  # The positions in the file's own unit.
    group: Array
    covariates: dict[str, Array]
    labels: dict[str, Array]  # The columns of groups, varieties, treatments and random effects.
    table: Table
    options: ReadOptions
    rows: int  # How many of the file's rows the plots were made from.
    doubts: tuple[str, ...]  # The notes that a fit repeats as cautions.
    own_traits: dict[str, list[str]] | None = None  # Each category's names for the traits.
    plot_traits: dict[str, Array] = field(default_factory=dict)  # Each row has its plot's.
    variety: Array | None = None  # It is "" in a crop that has no varieties.
    place: Array | None = None  # A number for each piece of land, where rows share them.
    # For each category with no traits, each plot's steps from it.
    unmeasured: dict[str, Array] = field(default_factory=dict)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The pairs of categories that are neighbours somewhere, as in [("bean", "wheat")]."""
        count, (i, j) = len(self.categories), self.links.nonzero()
        a, b = self.category[i], self.category[j]
        codes = np.sort(pd.unique((np.minimum(a, b) * count + np.maximum(a, b))[a != b]))
        return [(self.categories[code // count], self.categories[code % count]) for code in codes]

    def trait_names(self, category: int) -> Sequence[str]:
        """What a category calls its traits. It may have fewer than another."""
        return self.own_traits[self.categories[category]] if self.own_traits else self.traits

    @property
    def gaps(self) -> Array:
        """(plot, trait): the values that are missing."""
        counts = np.array([len(self.trait_names(c)) for c in range(len(self.categories))])
        return np.asarray(
            np.isnan(self.X) & (np.arange(len(self.traits)) < counts[self.category, None])
        )

    @property
    def site(self) -> Array:
        """Each plot's group, whatever the season."""
        return self.joined(self.options.site_columns)

    def joined(self, columns: list[str]) -> Array:
        """One label for each plot, from those in several columns."""
        return joined([self.labels[name] for name in columns], len(self.X))

    @property
    def isolated(self) -> Array:
        """Which plots have no neighbour of another category, or with one category, none at all."""
        i, j = self.links.nonzero()
        reached = i[(self.category[i] != self.category[j]) | (len(self.categories) == 1)]
        return np.bincount(reached, minlength=len(self.X)) == 0

    @property
    def losses(self) -> list[str]:
        """A note on the traits and covariates that are missing, if any are."""
        blank = [v == "" if v.dtype.kind == "U" else np.isnan(v) for v in self.covariates.values()]
        rows, table = np.nonzero(np.column_stack([self.gaps, *blank]))[0].tolist(), self.table
        lines = spans(dict.fromkeys(table.lines[row] for row in rows))
        count = "1 value was" if len(rows) == 1 else f"{len(rows):,} values were"
        return [f"{count} lost, on {table.unit} {lines}."] * bool(rows)

    def __repr__(self) -> str:
        options, single = self.options, len(self.categories) == 1
        plots = len(self.X)
        if options.shared and self.place is not None:
            plots = int(numbered(self.place, self.group).max()) + 1
        lines = [f"{plots} plots"]
        if has_links := options.neighbours not in ("none", "plot"):
            lines[0] += f"; neighbours: {options.neighbours}, {self.links.nnz} links"
        for c, name in enumerate(self.categories[:20]):
            here, other = self.category == c, " of another category" * (not single)
            alone = f"with no neighbour{other}" if has_links else "alone"
            lines.append(f"  {name}: {here.sum()} plots, {self.isolated[here].sum()} {alone}")
        if len(self.categories) > 2:
            lines.append(f"  {len(self.categories)} categories, in {len(self.pairs)} pairs")
        names = itertools.zip_longest(
            *map(self.trait_names, range(len(self.categories))), fillvalue=""
        )
        own = np.array(list(names)).T[self.category]
        for name in filter(None, dict.fromkeys(own.T.flat)):
            seen = (values := self.X[own == name])[~np.isnan(values)]
            figures = f"{len(values) - len(seen)} missing"
            if len(seen):
                figures = (
                    f"mean {seen.mean():.6g}, from {seen.min():.6g} to {seen.max():.6g}, {figures}"
                )
            lines.append(f"  trait {name}: {figures}")
        lines += [f"  trait {name}: of the whole plot" for name in self.plot_traits]
        if (variety := self.variety) is not None:
            count = numbered(self.category[variety != ""], variety[variety != ""]).max() + 1
            lines.append(f"  {count} varieties")
        if options.season and self.place is not None:
            count = len(set(self.covariates[options.season]))
            lines.append(f"  {self.place.max() + 1} places, in {count} seasons")
        for name in options.sown_columns:
            levels = sorted(set(self.labels[name].tolist()) - {""}, key=natural_order)
            role = "system" if name == options.system else "treatment"
            lines.append(f'  {role} "{name}": {listing(levels)}')
        for name, values in self.covariates.items():
            kind = "a number, with one slope"
            if values.dtype.kind == "U":
                kind = f"a factor with {len(set(values) - {''})} levels"
            lines += [f"  covariate {name}: {kind}"] * (name != options.season)
        table, unit = self.table, "lines" if self.table.unit == "line" else "rows"
        lines += [f"  not used: {listing(table.others)}"] * bool(table.others)
        lines.append(
            f"  {self.rows + table.headers + table.left_out} non-empty {unit}: "
            f"{f'{self.rows} for the ' * (self.rows != plots)}{plots} plots, "
            f"{table.headers} header{'s' * (table.headers != 1)}, {table.left_out} left out"
        )
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])
