"""A table's cells as numbers and labels, by the roles of their columns."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.columns import Cells
from sagm.reading.files.table import Table
from sagm.reading.layout.coordinates import spelt_positions
from sagm.reading.options import ReadOptions
from sagm.reading.text import clean, count_within, header_key, joined, key, label_key, matching
from sagm.runtime.errors import InputError, listing, unknown_name

_FACTOR_NAME = re.compile(
    r"(block|blk|rep|replicate|replication|site|location|year|variety|cultivar|gen|genotype|"
    r"treatment|tray|pot|batch)[ _.]?(id|no|nr|number)?"
)
_TWO_YEARS = re.compile(r"^(?:19|20)?(\d\d) ?[-/_.\N{EN DASH}] ?(?:19|20)?(\d\d)$")


@dataclass(frozen=True)
class Values:
    """What the table's cells say, with an entry for each of its rows."""

    table: Table
    options: ReadOptions
    traits: dict[str, Array]
    covariates: dict[str, Array]
    category: Array
    position: Array
    ids: Array | None
    labels: dict[str, Array]  # The columns of groups, varieties, treatments and random effects.
    of_plots: tuple[str, ...] = ()  # The traits of whole plots.

    @cached_property
    def group(self) -> Array:
        return joined(self.labels_in(self.options.group), len(self.category))

    @property
    def site(self) -> Array:
        """The group, without the season."""
        return joined(self.labels_in(self.options.site_columns), len(self.category))

    @property
    def sown_labels(self) -> list[Array]:
        return self.labels_in(self.options.sown_columns)

    def labels_in(self, columns: list[str]) -> list[Array]:
        return [self.labels[name] for name in columns]

    def with_options(self, **changes: Any) -> "Values":
        return replace(self, options=replace(self.options, **changes))


def cells_of(table: Table, options: ReadOptions) -> Cells:
    return Cells(table, options.decimal, frozenset(options.na), options.match_case)


def widened(table: Table, options: ReadOptions) -> Table:
    """A long table with a column for each trait, in which each row fills only its own."""
    (naming, holding), absent = options.long, cells_of(table, options).absent
    names = Cells(table, match_case=True).labels(naming, required=False)
    present = [name for name in dict.fromkeys(names.tolist()) if name]
    values, unused = np.array(table.columns[holding], dtype=object), names != ""
    for row in (row for row in np.flatnonzero(~unused).tolist() if not absent(clean(values[row]))):
        raise table.error(row, naming, "this names no trait for its value. Fill it in.")
    columns = {name: column for name, column in table.columns.items() if name not in options.long}
    for trait in options.traits:
        # As with headings, "N" and "n" are one trait unless both are asked for.
        rivals = set(options.traits) - {trait}
        spellings = [n for n in present if header_key(n) == header_key(trait) and n not in rivals]
        if not spellings:
            lacks = f'the column "{naming}" has no trait'
            raise unknown_name(lacks, trait, present, place=table.name, option="traits")
        columns[trait] = np.where(np.isin(names, spellings), values, np.array(None)).tolist()
        unused &= ~np.isin(names, spellings)
    if unused.any():
        others = listing(np.unique(names[unused]))
        table.notes.append(f"{unused.sum()} rows hold traits that were not asked for: {others}.")
    return replace(table, columns=columns)


def values_of(table: Table, options: ReadOptions, source: Any) -> Values:
    """Its options say which covariates were found to be factors."""
    cells, count = cells_of(table, options), len(table.lines)
    factors = [name for name in options.covariates if _is_factor(name, cells, options, source)]
    slopes = [name for name in options.covariates if name not in factors]
    spelt = {name: spelt_positions(cells, name) for name in options.axes}
    numbers = {name: found for name, found in spelt.items() if found is not None}
    plain = [name for name in (*options.traits, *options.axes, *slopes) if name not in numbers]
    numbers |= cells.numbers(plain, [name for name in slopes if name not in options.axes])
    category = cells.labels(options.category) if options.category else np.full(count, "all")
    labels = {name: _group(cells, name, numbers, options) for name in options.group}
    group = joined(list(labels.values()), count)
    labels |= {name: cells.labels(name, coded=False) for name in options.unit_columns}
    labels |= {name: cells.varieties(name) for name in options.variety_columns}
    labels |= {name: _treatment(cells, name, group) for name in options.sown_columns}
    covariates = {
        name: cells.labels(name, required=False) if name in factors else numbers[name]
        for name in options.covariates
        if name != options.season
    }
    axes = [numbers[axis] if axis else np.ones(count) for axis in (options.row, options.col)]
    # Where each id should have one row, 1 and 01 are two plots.
    form = label_key if options.has_repeats or options.season else key
    return Values(
        table=table,
        options=replace(options, factors=factors),
        traits={name: numbers[name] for name in options.traits},
        covariates=covariates | {name: labels[name] for name in labels if name == options.season},
        category=_merged_categories(category, options.merge, strict=bool(options.traits)),
        position=np.column_stack(axes) if options.axes else np.empty((count, 0)),
        ids=cells.labels(options.id, form=form) if options.id else None,
        labels=labels,
        of_plots=tuple(options.plot_traits or ()),
    )


def _is_factor(name: str, cells: Cells, options: ReadOptions, source: Any) -> bool:
    if name == options.season or not cells.mostly_numbers(name):
        return True
    if options.factors is not None:
        return name in options.factors
    typed = isinstance(source, pd.DataFrame) and name in source.select_dtypes("category")
    return typed or name in options.group or bool(_FACTOR_NAME.fullmatch(key(name)))


def _group(cells: Cells, name: str, numbers: dict[str, Array], options: ReadOptions) -> Array:
    """A column of blocks, sites or seasons. Only sole plots may lie outside the blocks."""
    own, is_sole = options.own_traits, np.zeros(len(cells.table.lines), dtype=bool)
    if own and not options.category:
        yields = (np.nan_to_num([numbers[n] for n in names]).any(axis=0) for names in own.values())
        is_sole = np.sum(list(yields), axis=0) == 1
    elif options.category and (plot := options.id or options.system):
        crops = count_within(cells.labels(plot, required=False), cells.labels(options.category))
        is_sole = (crops == 1) & (crops.max() > 1)
    if name == options.season:  # 2021/22, 2021-22 and 2021/2022 are one season.
        labels = cells.labels(name, form=lambda text: label_key(_TWO_YEARS.sub(r"\1/\2", text)))
    elif (((labels := cells.labels(name, required=False, coded=False)) == "") & ~is_sole).any():
        cells.labels(name, coded=False)  # It names a row that has none.
    # A year that one row holds, far from the others, is a slip.
    counts = pd.Series(labels).value_counts()
    years = [int(text) for text in counts.index[counts > 1] if re.fullmatch(r"(19|20)\d\d", text)]
    for text in counts.index[counts == 1] if len(years) == (counts > 1).sum() > 0 else ():
        if text.isdecimal() and not min(years) - 1 <= int(text) <= max(years) + 1:
            fault = f"only this row has {text}, and the others have {listing(sorted(years))}."
            cure = "Correct it, or remove the row if it is of another trial."
            raise cells.table.error(int(np.argmax(labels == text)), name, f"{fault} {cure}")
    return labels


def _treatment(cells: Cells, name: str, group: Array) -> Array:
    """A rare label that differs only by a dash, and is in other blocks, is the same level."""
    labels = cells.labels(name, required=False, coded=False)
    usual, counts = dict[str, str](), pd.Series(labels).value_counts()
    for text in () if cells.match_case else counts.index:
        other = usual.setdefault(re.sub(r"(?<=\w)[ _-]+(?=\w)", "", key(text)), text)
        if other == text:
            continue
        rows, others = labels == text, labels == other
        is_same = counts[text] < counts.max() and not set(group[rows]) & set(group[others])
        labels = np.where(rows & is_same, other, labels)
        cells.table.notes.append(
            f'In column "{name}", "{text}" and "{other}" were read as '
            + ("one level. --match-case keeps them apart." if is_same else "two levels.")
        )
    return labels


def _merged_categories(labels: Array, merge: dict[str, str], strict: bool) -> Array:
    """Unless `strict`, as in a new layout, old categories may be absent and new names be used."""
    present = sorted(set(labels.tolist()))
    kept = set() if strict else set(map(label_key, merge.values()))
    new = {label: merge["*"] for label in present if "*" in merge and label_key(label) not in kept}
    for old, name in merge.items():
        found = [present[at] for at in matching(old, present, label_key)]
        if strict and not found and old != "*":
            raise unknown_name("Cannot merge the unknown category", old, present, option="merge")
        if not name:
            raise InputError(f'merge gives "{old}" an empty name. Give it a name.', option="merge")
        new |= dict.fromkeys(found, name)
    return np.array([new.get(label, label) for label in labels.tolist()])
