"""What a table's cells say, by their roles."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading import doubts
from sagm.reading.files import shapes
from sagm.reading.files.columns import Cells
from sagm.reading.files.table import Table
from sagm.reading.layout.coordinates import spelt_positions
from sagm.reading.layout.placing import merged_categories
from sagm.reading.options import ReadOptions
from sagm.reading.text import AMOUNT, key, numbered
from sagm.runtime.errors import listing

_FACTOR_NAME = re.compile(
    r"(block|blk|rep|replicate|replication|site|location|year|variety|cultivar|gen|genotype|"
    r"treatment|tray|pot|batch)[ _.]?(id|no|nr|number)?"
)


@dataclass(frozen=True)
class Values:
    """What the table's cells say, with an entry for each of its rows."""

    table: Table
    traits: dict[str, Array]
    covariates: dict[str, Array]
    category: Array
    group: Array
    position: Array
    ids: Array | None
    site: Array  # The group, without the season.
    labels: dict[str, Array]  # The columns of groups, varieties, treatments and random effects.
    of_plots: tuple[str, ...] = ()  # The traits of whole plots.

    def sown_labels(self, options: ReadOptions) -> list[Array]:
        return [self.labels[name] for name in options.sown_columns]

    def plot_keys(self, options: ReadOptions) -> list[Array]:
        """What tells the plots of a group apart: positions, or else ids, or else their labels."""
        if options.axes:
            return list(self.position.T)
        return self.sown_labels(options) if self.ids is None else [self.ids]

    def take(self, rows: Array) -> "Values":
        """These rows, which may repeat."""

        def part(columns: dict[str, Array]) -> dict[str, Array]:
            return {name: column[rows] for name, column in columns.items()}

        lines = [self.table.lines[row] for row in rows]
        others = {name: [cells[row] for row in rows] for name, cells in self.table.others.items()}
        return replace(
            self,
            table=replace(self.table, columns={}, others=others, lines=lines),
            traits=part(self.traits),
            covariates=part(self.covariates),
            category=self.category[rows],
            group=self.group[rows],
            position=self.position[rows],
            ids=None if self.ids is None else self.ids[rows],
            site=self.site[rows],
            labels=part(self.labels),
        )


def is_factor(name: str, cells: Cells, options: ReadOptions, source: Any) -> bool:
    if name == options.season or not cells.mostly_numbers(name):
        return True
    if options.factors is not None:
        return name in options.factors
    typed = isinstance(source, pd.DataFrame) and name in source.select_dtypes("category")
    return typed or name in options.group or bool(_FACTOR_NAME.fullmatch(key(name)))


def values_of(cells: Cells, options: ReadOptions, factors: list[str], layout_only: bool) -> Values:
    n = len(cells.table.lines)
    spelt = {name: spelt_positions(cells, name) for name in options.axes}
    numbers = {name: found for name, found in spelt.items() if found is not None}
    slopes = [name for name in options.covariates if name not in factors]
    plain = [name for name in (*options.traits, *options.axes, *slopes) if name not in numbers]
    numbers |= cells.numbers(plain, [name for name in slopes if name not in options.axes])
    category = cells.labels(options.category) if options.category else np.full(n, "all")
    labels = {name: _group(cells, name, numbers, options) for name in options.group}
    labels |= {name: cells.labels(name, coded=False) for name in options.unit_columns}
    labels |= {name: cells.varieties(name) for name in options.variety_columns}
    if options.season and options.season in labels:
        labels[options.season] = cells.seasons(options.season)
    group = site = np.full(n, "")
    for at, name in enumerate(options.group):
        group = np.char.add(np.char.add(group, " / " * (at > 0)), labels[name])
        site = site if name == options.season else group
        doubts.check_years(cells.table, name, labels[name])
    for name in options.sown_columns:
        spelt_so = cells.labels(name, required=False, coded=False)
        labels[name] = spelt_so if options.match_case else _respelt(cells, name, spelt_so, group)
    position = np.empty((n, 0))
    one_row_each = not (options.has_repeats or options.season)
    if options.axes:
        position = np.column_stack(
            [numbers[axis] if axis else np.ones(n) for axis in (options.row, options.col)]
        )
    return Values(
        table=cells.table,
        traits={name: numbers[name] for name in options.traits},
        covariates={
            name: cells.labels(name, required=False) if name in factors else numbers[name]
            for name in options.covariates
        }
        | {name: labels[name] for name in labels if name == options.season},
        category=merged_categories(category, options.merge, strict=not layout_only),
        group=group,
        position=position,
        ids=cells.labels(options.id, unique=one_row_each) if options.id else None,
        site=site,
        labels=labels,
        of_plots=tuple(options.plot_traits or ()),
    )


def _group(cells: Cells, name: str, numbers: dict[str, Array], options: ReadOptions) -> Array:
    """Sole plots may lie outside the blocks."""
    labels, own = cells.labels(name, required=False, coded=False), options.own_traits
    is_sole = np.zeros(len(labels), dtype=bool)
    if own and not options.category:
        yields = (np.nan_to_num([numbers[n] for n in names]).any(axis=0) for names in own.values())
        is_sole = np.sum(list(yields), axis=0) == 1
    elif options.category and (plot := options.id or options.system):
        crops = pd.Series(cells.labels(options.category))
        is_sole = crops.groupby(cells.labels(plot, required=False)).transform("nunique") == 1
        is_sole = is_sole.to_numpy() & ~is_sole.all()
    outside = is_sole & (name != options.season)
    return labels if ((labels != "") | outside).all() else cells.labels(name, coded=False)


def _respelt(cells: Cells, name: str, labels: Array, group: Array) -> Array:
    """A rare label that differs only by a dash, and is in other blocks, is the same level."""
    usual, counts = dict[str, str](), pd.Series(labels).value_counts()
    for text in counts.index:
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


def far_values(values: Values, options: ReadOptions) -> tuple[list[str], dict[str, Array]]:
    """A note for each used column of numbers that has such values, and the masks of them."""
    columns = {
        name: column for name, column in values.covariates.items() if column.dtype.kind == "f"
    }
    for axis, name in enumerate((options.row, options.col)):
        if name:
            columns[name] = values.position[:, axis]
    category, group = pd.factorize(values.category)[0], numbered(values.group)
    classes: tuple[Array, ...] = category, group, group * (category.max(initial=0) + 2) + category
    traits, notes, masks = values.traits, [], {}
    if options.shared:  # A 0 may be an unsown crop, and a crop yields far more alone than mixed.
        traits = {name: np.where(one == 0, np.nan, one) for name, one in traits.items()}
        classes += (np.isnan(list(traits.values())).sum(axis=0),)
    for name, column in (traits | columns).items():
        far = masks[name] = doubts.far_values(column, *classes)
        # A dose or a second field can set many values of the design apart on purpose.
        if far.any() and (name in values.traits or far.sum() <= max(1, len(far) / 20)):
            notes.append(doubts.named_far(values.table, name, column, far))
    return notes, masks


def one_row_per_plot(values: Values, options: ReadOptions) -> Values:
    """A plot is known by its id, or else by its position, or else by its category in its group."""
    keys = values.plot_keys(options)
    if values.ids is not None:
        keys = [values.ids]
    elif options.axes:  # Rows that lack a position are not merged: each counts as a plot.
        keys.append(np.arange(len(values.group)) * np.isnan(values.position).any(axis=1))
    else:
        keys += [values.labels[name] for name in options.variety_columns]
    by_crop = options.shared or (values.ids is None and not options.axes)
    keys = [values.group, *keys, *[values.category] * by_crop]
    if options.cuts:
        return _added_up(values, keys, options)
    return _merged(values, keys, options)


def _added_up(values: Values, keys: list[Array], options: ReadOptions) -> Values:
    """Each plot's cuts. A total that lacks one of its season's cuts is lost."""
    assert options.cuts
    plot = numbered(*keys)
    values = replace(values, labels=values.labels | {"": plot.astype(str)})
    each = _merged(values, [plot, values.labels[options.cuts]], options)
    plot = each.labels.pop("")
    due = pd.Series(each.labels.pop(options.cuts)).groupby(each.group).transform("nunique")
    traits = {}
    for name, column in each.traits.items():
        cuts = pd.Series(column).groupby(plot)
        taken = due if name in _harvests(options) else 1
        total = cuts.transform("sum" if name in _harvests(options) else "mean")
        traits[name] = total.where(cuts.transform("count") >= taken).to_numpy()
    values.table.notes.append(
        f'The levels of "{options.cuts}" were added up for {listing(_harvests(options))}. Any '
        "other trait is their mean."
    )
    return replace(each, traits=traits).take(np.flatnonzero(~pd.Index(plot).duplicated()))


def _harvests(options: ReadOptions) -> list[str]:
    return [name for name in options.traits if AMOUNT.search(key(name))] or options.traits


def _merged(values: Values, keys: list[Array], options: ReadOptions) -> Values:
    table, rows = values.table, shapes.Rows(values.table, keys)
    counts = np.array([rows.counts(column) for column in values.traits.values()])
    if not options.average:
        for name, column in values.traits.items():
            rows.check_single(name, column)
    elif (most := counts.max()) > 1:
        each = f"{least} to {most}" if (least := counts[counts > 0].min()) < most else most
        table.notes.append(f"Each plot's traits are the means of {each} values.")

    def combined(name: str, column: Array) -> Array:
        averaged = options.average and column.dtype.kind == "f"
        return rows.mean(column) if averaged else rows.shared(name, column)

    position = values.position[rows.first]
    for axis, heading in enumerate((options.row, options.col) if options.axes else ()):
        position[:, axis] = rows.shared(heading, values.position[:, axis])
    return replace(
        values,
        table=table.only(rows.first),
        traits={name: rows.mean(column) for name, column in values.traits.items()},
        covariates={name: combined(name, column) for name, column in values.covariates.items()},
        category=rows.shared(options.category, values.category),
        group=values.group[rows.first],
        position=position,
        ids=None if values.ids is None else values.ids[rows.first],
        site=values.site[rows.first],
        labels={name: rows.shared(name, column) for name, column in values.labels.items()},
    )
