"""What was sown in each shared plot. An unsown crop, a lost harvest and a failed one differ."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.crops import of_each, own_traits
from sagm.reading.files.table import take
from sagm.reading.text import NO_CROP, firsts, key, names_in_label, numbered
from sagm.reading.values import Values
from sagm.runtime.errors import InputError, listing

_USUAL = 0.1  # The share of the plots from which a set of crops is a system, and no mishap.
_LARGEST_COUNT = 2  # Whole numbers that go down to this are counts, whose zeros are ordinary.


def crop_rows(values: Values, plot: Array) -> tuple[Values, Array]:
    """A row for each sown crop of each plot, and those rows' plots.

    `plot` numbers the file's rows. A crop that was sown and has no row gets a blank one.
    """
    table, options, first = values.table, values.options, np.flatnonzero(firsts(plot))
    for row, earlier in table.first_repeat(plot, values.category):
        text = (
            f"{table.place(row)} has the same plot and crop as {earlier}. Correct one. If they are "
            "subsamples, use their mean with --average (average=True)."
        )
        raise table.error(row, None, text, "average")
    if options.category:
        values, crops = _with_weeds(values, plot)
        which = pd.Index(crops).get_indexer(values.category)
        source = np.full((len(first), len(crops)), -1)
        source[plot[which >= 0], which[which >= 0]] = np.flatnonzero(which >= 0)
    else:
        crops = list(options.own_traits or ())
        source = np.tile(first[:, None], len(crops))
    sown, labels = _Sowing(values, crops, source, first).sown()
    plots, which = np.nonzero(sown)
    rows = np.where(source < 0, first[:, None], source)[sown]
    order = np.argsort(rows, kind="stable")
    plots, which = plots[order], which[order]
    taken, is_added = take(replace(values, labels=labels), rows[order]), source[plots, which] < 0
    traits = {
        name: column if name in values.of_plots else np.where(is_added, np.nan, column)
        for name, column in taken.traits.items()
    }
    own = {name: np.where(is_added, "", taken.labels[name]) for name in options.variety_columns}
    category = np.array(crops)[which]
    return replace(taken, traits=traits, labels=taken.labels | own, category=category), plots


def _with_weeds(values: Values, plot: Array) -> tuple[Values, list[str]]:
    """Rows of weeds become traits of their whole plots. With the crops that are left."""
    names, traits = list(dict.fromkeys(values.category.tolist())), dict(values.traits)
    weeds = [name for name in names if NO_CROP.fullmatch(key(name))] * (len(names) > 2)
    for name in weeds:
        here = values.category == name
        for trait, column in values.traits.items():
            if not np.isnan(column[here]).all():
                own = pd.Series(np.where(here, column, np.nan)).groupby(plot).transform("first")
                traits[name + f" {trait}" * (len(values.traits) > 1)] = own.to_numpy()
        values.table.notes.append(f'The rows of "{name}" were read as a trait of their plots.')
    added = tuple(name for name in traits if name not in values.traits)
    return replace(values, traits=traits, of_plots=added), [n for n in names if n not in weeds]


class _Sowing:
    """Arrays are (plot, crop). `source` has each one's row or -1, and `first` each plot's first."""

    def __init__(self, values: Values, crops: list[str], source: Array, first: Array) -> None:
        self.values, self.options, self.crops, self.listed = (
            values,
            values.options,
            crops,
            source >= 0,
        )
        self.plots = plots = take(values, first)
        own = own_traits(crops, self.options) or dict.fromkeys(crops, self.options.traits)
        cells = [  # Each crop's, as (trait, plot).
            np.where(rows >= 0, [values.traits[name][rows] for name in own[crop]], np.nan)
            for crop, rows in zip(crops, source.T, strict=True)
        ]
        self.cells = np.concatenate(cells).ravel()
        self.seen = np.transpose([~np.isnan(one).all(axis=0) for one in cells])
        self.yields = np.transpose([np.nan_to_num(one).any(axis=0) for one in cells])
        in_a_block = np.all([one != "" for one in plots.labels_in(self.options.group)], axis=0)
        self.block = np.where(in_a_block, numbered(plots.group), -1)

    def sown(self) -> tuple[Array, dict[str, Array]]:
        """By the plots' labels, their varieties, or else their values. With the labels."""
        table = self.plots.table
        for c in np.flatnonzero(~self.seen.any(axis=0))[:1]:
            text = f"{table.name} has no values for {self.crops[c]}. Check its columns or rows."
            raise table.error(None, None, text, "traits")
        shown, labels, is_named = self._by_variety(self._shown())
        found = (self._by_label(name, shown) for name in self.options.sown_columns)
        if (sown := next((one for one in found if one is not None), None)) is None:
            self._check_blocks(sown := shown, ~is_named)
        if (unsown := np.asarray((self.seen & ~sown).any(axis=1))).any():
            table.notes.append(
                f"A 0 was read as not sown on {table.line(unsown)}. If a crop failed "
                "there, name it in the plot's label, as in maize+bean (--system)."
            )
        # A plot with no values and no label is a gap, and no sole crop.
        return sown | ~sown.any(axis=1, keepdims=True), labels

    def _shown(self) -> Array:
        """The crops that each plot's own rows and cells show."""
        listed, cells = self.listed, self.cells
        if not listed.all():
            return listed
        zeros, blanks = self.seen & ~self.yields, ~self.seen[self.seen.any(axis=1)]
        are_counts = not np.nanmax(cells % 1) and (cells[cells > 0] <= _LARGEST_COUNT).any()
        if zeros.sum() >= blanks.sum() and not are_counts and self._is_by_design(self.yields):
            return self.yields
        return self.seen if not self.options.category or self._is_by_design(self.seen) else listed

    def _is_by_design(self, shown: Array) -> bool:
        """Whether plots lack crops too regularly for that to be mishaps."""
        lacking = shown.any(axis=1) & ~shown.all(axis=1)
        if not lacking.any():
            return False
        usual = np.bincount(numbered(*shown[lacking].T)).max() >= max(2, _USUAL * len(shown))
        return bool(
            usual
            or (self.block.max() > 0 and set(self.block[lacking]) == set(self.block))
            or any(
                pd.Series(lacking).groupby(label).all().any() for label in self.plots.sown_labels
            )
        )

    def _by_variety(self, shown: Array) -> tuple[Array, dict[str, Array], Array]:
        """A crop whose variety is named was sown. With the labels, and the crops that this settles.

        Breedbase writes a sole crop's variety in the first crop's column. It is moved to its own.
        """
        given, notes = self.values.labels, self.values.table.notes
        labels, sown, settled = dict(given), shown.copy(), np.zeros(len(self.crops), dtype=bool)
        if self.options.category or not isinstance(self.options.variety, dict):
            return sown, labels, settled
        spelt = of_each("variety", self.options.variety, self.crops)
        columns = {self.crops.index(spelt[name]): at for name, at in self.options.variety.items()}
        for c, column in columns.items():
            named = given[column] != ""
            foreign = named & ~np.isin(given[column], given[column][shown[:, c]])
            for other, own in columns.items():
                if (moved := foreign & shown[:, other] & (labels[own] == "")).any():
                    labels[own], named = np.where(moved, given[column], labels[own]), named & ~moved
                    notes.append(
                        f"In {moved.sum()} plots of {self.crops[other]} alone, its variety was "
                        f'read from "{column}".'
                    )
            # A trial in which this crop grew alone should have plots without it too.
            if named.all() and (shown[:, c] & (shown.sum(axis=1) == 1)).any():
                notes += [
                    f'"{column}" is filled in even in the {(~shown[:, c]).sum()} plots that have '
                    f"no values for {self.crops[c]}, so it does not show where that was sown."
                ] * (not shown[:, c].all())
            elif list(columns.values()).count(column) == 1:
                sown[:, c], settled[c] = shown[:, c] | named, True
        return sown, labels, settled

    def _by_label(self, column: str, shown: Array) -> Array | None:
        """What was sown, by a column's labels. None for a treatment that does not say."""
        labels, sown = self.plots.labels[column], shown.copy()
        is_system = column == self.options.system
        for label, plots in pd.Series(labels).groupby(labels).indices.items():
            if (crops := self._system(str(label), plots, shown, is_system)) is not None:
                sown[plots] = crops
            elif not is_system:
                return None
            elif label:
                self._check_level(column, str(label), plots, shown)
        return sown if is_system or numbered(*sown[sown.any(axis=1)].T).any() else None

    def _system(self, label: str, plots: Array, shown: Array, is_system: bool) -> Array | None:
        """The crops that all these plots were sown with. None if they differ, as under "sole"."""
        named, whole = np.isin(self.crops, names_in_label(label, self.crops)), shown[plots].any(0)
        if named.any() and not (self.yields[plots].any(axis=0) & ~named).any():
            return named if re.search("[+&]", label) else named & whole
        plots = plots[shown[plots].any(axis=1)]
        lacking, blocks = (shown[plots] != whole).any(axis=1), self.block[plots]
        in_every_block = len(set(blocks)) > 1 and set(blocks[lacking]) == set(blocks)
        are_few = 2 * lacking.sum() < len(plots) + is_system or not len(plots)
        return np.asarray(whole) if are_few and not in_every_block else None

    def _check_level(self, column: str, label: str, plots: Array, shown: Array) -> None:
        counts = shown[plots].sum(axis=1)
        if (counts == 1).any() and (counts > 1).any():
            sole, mixed = (self.plots.table.line(plots[some]) for some in (counts == 1, counts > 1))
            text = (
                f'"{label}" has one crop on {sole}, and several on {mixed}. Correct the label or '
                "the values. If a crop was lost or failed, name the sown crops in the label, as in "
                "maize+bean."
            )
            raise self.plots.table.error(None, column, text)

    def _check_blocks(self, shown: Array, open_crops: Array) -> None:
        """With no label, blocks of one size must hold the same systems.

        They may differ where each is a slightly larger block, less some whole plots.
        """
        table, kind = self.plots.table, numbered(self.block * 0, *shown[:, open_crops].T)
        is_whole = pd.Series(shown.any(axis=1)).groupby(self.block).transform("all").to_numpy()
        if not (used := is_whole & (self.block >= 0)).any():
            return
        counts = pd.crosstab(self.block[used], kind[used])
        sizes = pd.Series(shown.sum(axis=1)).groupby(kind).mean()[counts.columns]
        for size, alike in counts.groupby(plots := counts.sum(axis=1)):
            larger = counts[(plots - size).between(1, np.maximum(1, _USUAL * plots))]
            fullest, within_larger = alike.loc[(alike @ sizes).idxmax()], alike <= larger.max()
            extra = ((alike > fullest) & ~within_larger).stack()
            odd = pd.MultiIndex.from_arrays([self.block, kind]).isin(extra.index[extra])
            if odd.any():
                text = (
                    f"the blocks do not all hold the same crops: see {table.line(odd)}. So a crop "
                    "with no value there may be unsown, lost or failed. Add a column that says "
                    f"what was sown in each plot, as in {'+'.join(self.crops[:2])}, and name it "
                    "with --system (system=)."
                )
                place = f"{table.name}, {listing(self.options.group)}"
                raise InputError(text, place=place, option="system")
