"""The steps from a table to a Trial: its rows, their values, their plots, and the links."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, listing
from sagm.field import doubts
from sagm.field.blanks import without_blanks
from sagm.field.files import shapes
from sagm.field.files.columns import Cells
from sagm.field.files.table import Table, read_table
from sagm.field.files.totals import without_totals
from sagm.field.layout.coordinates import in_metres, latitude_axis, spelt_positions
from sagm.field.layout.grid import grid_places, unlinked
from sagm.field.layout.links import listed_links
from sagm.field.layout.neighbours import STEPS, by_rule, is_rule
from sagm.field.layout.placing import (
    check_positions,
    codes_of,
    merged_categories,
    plot_ids,
    within_groups,
)
from sagm.field.options import ReadOptions
from sagm.field.text import clean, key, natural_order
from sagm.field.trial import Trial

_FACTOR_NAME = re.compile(
    r"(block|blk|rep|replicate|replication|site|location|year|variety|cultivar|gen|genotype|"
    r"treatment|tray|pot|batch)[ _.]?(id|no|nr|number)?"
)
_GPS_TIE = 0.002  # Metres. Rounding to 8 decimals of a degree moves a distance by less.


@dataclass(frozen=True)
class _Values:
    """What the table's cells say, with an entry for each of its rows."""

    table: Table
    traits: dict[str, Array]
    covariates: dict[str, Array]
    category: Array
    group: Array
    position: Array
    ids: Array | None


def assembled(
    source: Any, options: ReadOptions, neighbours: Any, *, layout_only: bool = False, **file: Any
) -> Trial:
    """The trial that checked `options` describe. A layout needs no traits, covariates or groups."""
    if layout_only:
        options = replace(options, traits=[], long=[], average=False, missing="error")
    if neighbours is None:
        neighbours = "rook" if options.axes else "group"
    rule = neighbours.lower() if is_rule(neighbours) else None
    whole = _table(source, options, layout_only, file)
    options = replace(
        options,
        group=[name for name in options.group if name in whole.columns],
        covariates=[name for name in options.covariates if name in whole.columns],
    )
    table = whole
    if options.missing == "drop":
        table = without_blanks(_cells(whole, options), options, rule not in (None, "group"))
    cells = _cells(table, options)
    factors = [name for name in options.covariates if _is_factor(name, cells, options, source)]
    values = _values(cells, options, factors, layout_only)
    doubtful, far = ([], {}) if layout_only else _far_values(values, options)
    if options.long or options.average:
        values, far = _one_row_per_plot(values, options), {}
    plots, group, n = values.table, values.group, len(values.group)
    X = np.array(list(values.traits.values())).reshape(len(options.traits), n).T
    ids = plot_ids(plots, options.id, values.ids, group, by_id=rule is None)
    if rule is None:
        named = bool(options.id) or table.unit == "index"
        every = whole.columns[options.id] if options.id else whole.lines if named else []
        links, rule = listed_links(
            neighbours, ids, named, list(map(clean, every)), options, table.notes
        )
        position = _distances(values.position, group, options, table.notes)[0]
        links = within_groups(links, group, table.notes)
    else:
        position, links = laid_out(plots, values.position, group, rule, options)
    categories = tuple(sorted(set(values.category.tolist()), key=natural_order))
    category = pd.Index(categories).get_indexer(values.category)
    if len(options.traits) > 1:
        sound = np.where(
            np.transpose([far.get(name, np.zeros(n)) for name in options.traits]), np.nan, X
        )
        doubtful += doubts.nearly_collinear(sound, options.traits, category, codes_of(group))
    return Trial(
        traits=tuple(options.traits),
        categories=categories,
        X=X,
        ids=ids,
        category=category,
        links=links,
        notes=tuple(dict.fromkeys([*table.notes, *doubtful])),
        _position=position,
        _recorded=values.position,
        _group=group,
        _covariates=values.covariates,
        _table=replace(plots, columns={}, others={}, notes=[]),
        _options=replace(options, neighbours=rule, factors=factors),
        _rows=len(table.lines),
        _doubts=tuple(doubtful),
    )


def _cells(table: Table, options: ReadOptions) -> Cells:
    return Cells(table, options.decimal, frozenset(options.na), options.match_case)


def _table(source: Any, options: ReadOptions, layout_only: bool, file: dict[str, Any]) -> Table:
    """The rows that are not totals, with a column for each trait."""
    placing = [*filter(None, [options.category, options.id]), *options.axes]
    further = options.group + options.covariates
    if both := [name for name in options.traits + options.long if name in placing + further]:
        raise InputError(
            f"{listing(both)} cannot be a trait and also describe the plots. Give it one role."
        )
    measured = options.long[::-1] or options.traits
    wanted = list(dict.fromkeys(measured + placing + ([] if layout_only else further)))
    table = read_table(source, wanted, [name for name in further if name not in wanted], **file)
    table = without_totals(table, options)
    if options.long:
        return shapes.spread(_cells(table, options), options)
    shapes.check_not_long(table, options)
    return table


def _is_factor(name: str, cells: Cells, options: ReadOptions, source: Any) -> bool:
    if not cells.mostly_numbers(name):
        return True
    if options.factors is not None:
        return name in options.factors
    typed = isinstance(source, pd.DataFrame) and name in source.select_dtypes("category")
    return typed or name in options.group or bool(_FACTOR_NAME.fullmatch(key(name)))


def _values(cells: Cells, options: ReadOptions, factors: list[str], layout_only: bool) -> _Values:
    n = len(cells.table.lines)
    spelt = {name: spelt_positions(cells, name) for name in options.axes}
    numbers = {name: found for name, found in spelt.items() if found is not None}
    slopes = [name for name in options.covariates if name not in factors]
    plain = [name for name in (*options.traits, *options.axes, *slopes) if name not in numbers]
    numbers |= cells.numbers(plain, [name for name in slopes if name not in options.axes])
    category = cells.labels(options.category) if options.category else np.full(n, "all")
    group = np.full(n, "")
    for at, name in enumerate(options.group):
        group = np.char.add(np.char.add(group, " / " * (at > 0)), cells.labels(name))
    position = np.empty((n, 0))
    if options.axes:
        position = np.column_stack(
            [numbers[axis] if axis else np.ones(n) for axis in (options.row, options.col)]
        )
    return _Values(
        table=cells.table,
        traits={name: numbers[name] for name in options.traits},
        covariates={
            name: cells.labels(name, required=False) if name in factors else numbers[name]
            for name in options.covariates
        },
        category=merged_categories(category, options.merge, strict=not layout_only),
        group=group,
        position=position,
        ids=cells.labels(options.id) if options.id else None,
    )


def _far_values(values: _Values, options: ReadOptions) -> tuple[list[str], dict[str, Array]]:
    """A note for each used column of numbers that has such values, and the masks of them."""
    columns = {
        name: column for name, column in values.covariates.items() if column.dtype.kind == "f"
    }
    for axis, name in enumerate((options.row, options.col)):
        if name:
            columns[name] = values.position[:, axis]
    category, group = pd.factorize(values.category)[0], codes_of(values.group)
    classes = category, group, group * (category.max(initial=0) + 2) + category
    notes, masks = [], {}
    for name, column in (values.traits | columns).items():
        far = masks[name] = doubts.far_values(column, *classes)
        # A dose or a second field can set many values of the design apart on purpose.
        if far.any() and (name in values.traits or far.sum() <= max(1, len(far) / 20)):
            notes.append(doubts.named_far(values.table, name, column, far))
    return notes, masks


def _one_row_per_plot(values: _Values, options: ReadOptions) -> _Values:
    """A plot is known by its id, or else by its position, or else by its category in its group."""
    table, keys = values.table, [values.category]
    if values.ids is not None:
        keys = [values.ids]
    elif options.axes:
        keys = list(values.position.T)
        # Rows with no position are no one plot.
        keys.append(np.arange(len(values.group)) * np.isnan(values.position).any(axis=1))
    rows = shapes.Rows(table, [values.group, *keys])
    counts = np.array([rows.counts(column) for column in values.traits.values()])
    if options.average:
        least, most = counts[counts > 0].min(initial=counts.max()), counts.max()
        each = f"{least} to {most}" if least < most else most
        table.notes.append(f"Each plot's traits are the means of {each} values.")
    else:
        for name, column in values.traits.items():
            rows.check_single(name, column)

    def combined(name: str, column: Array) -> Array:
        averaged = options.average and column.dtype.kind == "f"
        return rows.mean(column) if averaged else rows.shared(name, column)

    position = values.position[rows.first]
    for axis, heading in enumerate((options.row, options.col) if options.axes else ()):
        position[:, axis] = rows.shared(heading, values.position[:, axis])
    return _Values(
        table=table.only(rows.first),
        traits={name: rows.mean(column) for name, column in values.traits.items()},
        covariates={name: combined(name, column) for name, column in values.covariates.items()},
        category=rows.shared(options.category, values.category),
        group=values.group[rows.first],
        position=position,
        ids=None if values.ids is None else values.ids[rows.first],
    )


def _distances(
    recorded: Array, group: Array, options: ReadOptions, notes: list[str]
) -> tuple[Array, float]:
    """The positions in one unit of length, and how near two distances must be to count as tied."""
    latitude = latitude_axis(recorded, options, notes)
    if latitude is None:
        return recorded, 0.0
    notes.append(
        f'"{options.axes[latitude]}" and "{options.axes[1 - latitude]}" were read as latitude and '
        "longitude, and turned into metres. If they are not, add --no-degrees (degrees=False)."
    )
    return in_metres(recorded, latitude, group), _GPS_TIE


def laid_out(
    table: Table, recorded: Array, group: Array, rule: str, options: ReadOptions
) -> tuple[Array, Sparse]:
    """The positions that the model uses, and the links under a rule."""
    check_positions(table, rule, recorded, group, options)
    position, tie = _distances(recorded, group, options, table.notes)
    if rule in STEPS:
        position = grid_places(table, position, group, rule, options)
    links = by_rule(rule, position, codes_of(group), options.decay, tie)
    if rule in STEPS:
        table.notes.extend(unlinked(position, group, links, rule, options))
    return position, links
