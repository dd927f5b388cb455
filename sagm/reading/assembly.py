"""The steps from a table to a Trial: its rows, their values, their plots, and the links."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.numerics.arrays import Array, Sparse
from sagm.reading import crops, doubts, seasons
from sagm.reading.blanks import without_blanks, without_guards
from sagm.reading.files import shapes
from sagm.reading.files.columns import Cells
from sagm.reading.files.table import Table, read_table
from sagm.reading.files.totals import without_totals
from sagm.reading.layout.coordinates import in_metres, latitude_axis
from sagm.reading.layout.grid import grid_places, unlinked
from sagm.reading.layout.link_files import id_column
from sagm.reading.layout.links import listed_links
from sagm.reading.layout.neighbours import STEPS, by_rule, is_rule
from sagm.reading.layout.placing import check_positions, plot_ids, within_groups
from sagm.reading.limits import MAX_TRAITS
from sagm.reading.options import ReadOptions
from sagm.reading.plots import (
    are_blocks,
    check_one_row_a_crop,
    plot_numbers,
    share_plots,
    with_repeated_ids,
)
from sagm.reading.sown import crop_rows
from sagm.reading.text import clean, header_key, natural_order, numbered
from sagm.reading.trial import Trial
from sagm.reading.values import Values, far_values, is_factor, one_row_per_plot, values_of
from sagm.reading.varieties import varieties_of
from sagm.runtime.errors import InputError, listing

_GPS_TIE = 0.002  # Metres. Rounding to 8 decimals of a degree moves a distance by less.


def assembled(
    source: Any,
    options: ReadOptions,
    neighbours: Any,
    *,
    layout_only: bool = False,
    drop_unplaced: bool = False,
    **file: Any,
) -> Trial:
    """The trial that checked `options` describe. A layout needs no traits, covariates or groups."""
    if layout_only:
        options = replace(
            options,
            traits=[],
            long=[],
            average=False,
            missing="error",
            variety=None,
            own_traits=None,
            random=None,
            system=None,
            plot_traits=None,
            cuts=None,
        )
    chosen = neighbours is not None
    if not chosen:
        neighbours = "rook" if options.axes else "group"
    rule = neighbours.lower() if is_rule(neighbours) else None
    heading = None if options.id or options.neighbours_by == "row" else id_column(neighbours)
    whole = _table(source, options, heading, layout_only, file)
    if heading in whole.columns:
        whole.notes.append(f'The ids are in column "{heading}", as the file of neighbours says.')
    options = replace(
        options,
        id=heading if heading in whole.columns else options.id,
        group=[name for name in options.group if name in whole.columns],
        covariates=[name for name in options.covariates if name in whole.columns],
        treatment=[name for name in options.treatment or () if name in whole.columns] or None,
    )
    table = without_guards(whole)
    if options.missing == "drop":
        drop_unplaced &= rule not in (None, "group")
        table = without_blanks(_cells(table, options), options, drop_unplaced)
    cells = _cells(table, options)
    factors = [name for name in options.covariates if is_factor(name, cells, options, source)]
    values = values_of(cells, options, factors, layout_only)
    if rule:
        values, options = with_repeated_ids(values, options)
    options = replace(options, factors=factors, shared=share_plots(values, options, chosen))
    doubtful, far = ([], {}) if layout_only else far_values(values, options)
    if options.has_repeats:
        values, far = one_row_per_plot(values, options), {}
    if not chosen and not options.axes and are_blocks(values, options):
        rule = "none"
    place = None
    if options.shared:
        check_one_row_a_crop(values, place := plot_numbers(values, options))
        (values, place), far = crop_rows(values, place, options), {}
        plots, rule = _shared(values, place, options), "plot"
    elif rule is None:
        plots, rule = _listed(values, neighbours, whole, options, doubtful)
    else:
        ids = plot_ids(values.table, options.id, values.ids, values.group, by_id=False)
        plots = (
            ids,
            *laid_out(values.table, values.position, values.group, values.category, rule, options),
        )
    ids, position, links = plots
    columns = crops.paired(values, options)
    traits, group, n = list(columns), values.group, len(values.group)
    X = np.array(list(columns.values())).reshape(len(traits), n).T
    categories = tuple(sorted(set(values.category.tolist()), key=natural_order))
    category = pd.Index(categories).get_indexer(values.category)
    if 1 < len(traits) <= MAX_TRAITS:
        sound = np.where(np.transpose([far.get(name, np.zeros(n)) for name in traits]), np.nan, X)
        doubtful += doubts.nearly_collinear(sound, traits, category, numbered(group))
    if options.season and not layout_only:
        place = seasons.places(values, position if rule in STEPS else values.position, options)
    return Trial(
        traits=tuple(traits),
        categories=categories,
        X=X,
        ids=ids,
        category=category,
        links=links,
        notes=tuple(dict.fromkeys([*table.notes, *doubtful])),
        position=position,
        recorded=values.position,
        group=group,
        covariates=values.covariates,
        labels=values.labels,
        table=replace(
            values.table, columns={}, others={name: [] for name in table.others}, notes=[]
        ),
        options=replace(options, neighbours=rule),
        rows=len(table.lines),
        doubts=tuple(doubtful),
        own_traits=crops.own_traits(categories, options),
        plot_traits={name: values.traits[name] for name in values.of_plots},
        variety=varieties_of(values, options),
        place=place,
    )


_Plots = tuple[Array, Array, Sparse]  # Their ids, the positions that the model uses, and the links.


def _listed(
    values: Values, neighbours: Any, whole: Table, options: ReadOptions, doubtful: list[str]
) -> tuple[_Plots, str]:
    """With the name of the list. It serves every season."""
    table, first = values.table, np.ones(len(values.group), dtype=bool)
    if options.season and values.ids is not None:
        first = ~pd.Index(values.ids).duplicated()
    given = None if values.ids is None else values.ids[first]
    ids = plot_ids(table.only(first), options.id, given, values.group[first], by_id=True)
    named = bool(options.id) or table.unit == "index"
    every = whole.columns[options.id] if options.id else whole.lines if named else []
    links, name, unsure = listed_links(
        neighbours, ids, named, list(map(clean, every)), options, table.notes
    )
    doubtful += unsure
    position = _distances(values.position, values.group, options, table.notes)[0]
    if first.all():
        return (ids, position, within_groups(links, values.group, table.notes)), name
    place = pd.Index(ids).get_indexer(values.ids)
    links = within_groups(links, values.site[first], table.notes)[place][:, place]
    ids = plot_ids(table, options.id, values.ids, values.group, by_id=False)
    return (ids, position, within_groups(links, values.group, [])), name


def _shared(values: Values, plot: Array, options: ReadOptions) -> _Plots:
    """The crops of one plot are each other's neighbours."""
    plot, first = numbered(plot), ~pd.Index(plot).duplicated()
    table, group, position = values.table.only(first), values.group[first], values.position[first]
    if options.axes:
        check_positions(table, "rook", position, group, options)
        position = _distances(position, group, options, table.notes)[0]
        with contextlib.suppress(InputError):  # The soil can do without a grid.
            position = grid_places(table, position, group, "rook", options, np.zeros(len(group)))
    given = None if values.ids is None else values.ids[first]
    ids = plot_ids(table, options.id, given, group, by_id=False)[plot]
    sizes = np.bincount(plot)
    table.notes.append(
        f"The crops share {(sizes > 1).sum()} plots, in which they are each other's neighbours. "
        f"{(sizes == 1).sum()} more plots have one crop alone."
    )
    ids = np.char.add(np.char.add(ids, " / "), values.category)
    return ids, position[plot], sparse.csr_array(by_rule("group", position, plot))


def _cells(table: Table, options: ReadOptions) -> Cells:
    return Cells(table, options.decimal, frozenset(options.na), options.match_case)


def _table(
    source: Any, options: ReadOptions, ids: str | None, layout_only: bool, file: dict[str, Any]
) -> Table:
    """The rows that are not totals, with a column for each trait, and `ids` if there is one."""
    placing = [
        *filter(None, [options.category, options.id, options.system]),
        *options.axes,
        *options.variety_columns,
        *options.unit_columns,
    ]
    further = options.group + options.covariates + (options.treatment or [])
    if both := [name for name in options.traits + options.long if name in placing + further]:
        raise InputError(
            f"{listing(both)} cannot be a trait and also describe the plots. Give it one role.",
            option="traits",
        )
    measured = options.long[::-1] or options.traits
    wanted = list(dict.fromkeys(measured + placing + ([] if layout_only else further)))
    optional = [name for name in further if name not in wanted]
    if ids and header_key(ids) not in map(header_key, wanted + optional):
        optional.append(ids)
    file |= {"averaged": options.traits if options.average and not options.long else ()}
    table = read_table(source, wanted, optional, measured=options.long[1:] or measured, **file)
    table = without_totals(table, options)
    if options.long:
        return shapes.spread(_cells(table, options), options)
    return table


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
    table: Table, recorded: Array, group: Array, crop: Array, rule: str, options: ReadOptions
) -> tuple[Array, Sparse]:
    """The positions that the model uses, and the links under a rule."""
    if rule == "none":
        return recorded, sparse.csr_array((len(group),) * 2)
    check_positions(table, rule, recorded, group, options)
    position, tie = _distances(recorded, group, options, table.notes)
    if rule in STEPS:
        position = grid_places(table, position, group, rule, options, crop)
    links = by_rule(rule, position, numbered(group), options.decay, tie)
    if rule in STEPS:
        table.notes.extend(unlinked(position, group, links, rule, options))
    return position, links
