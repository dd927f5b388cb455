"""The steps from a table to a Trial: its rows, their values, their plots, and the links."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sagm.reading import crops, doubts, placing, plots
from sagm.reading.blanks import without_blanks, without_guards
from sagm.reading.files.table import Table, read_table
from sagm.reading.files.totals import without_totals
from sagm.reading.layout.link_files import id_column
from sagm.reading.layout.neighbours import STEPS, is_rule
from sagm.reading.options import ReadOptions
from sagm.reading.repeats import one_row_per_plot
from sagm.reading.sown import crop_rows
from sagm.reading.text import header_key, natural_order
from sagm.reading.trial import Trial
from sagm.reading.values import values_of, widened
from sagm.reading.varieties import varieties_of

# The options that say nothing of where the crops stand.
_NOT_OF_LAYOUT: dict[str, Any] = {"traits": [], "long": [], "average": False, "missing": "error"}
_NOT_OF_LAYOUT |= dict.fromkeys(
    ("variety", "own_traits", "random", "system", "plot_traits", "cuts")
)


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
    options = replace(options, **_NOT_OF_LAYOUT) if layout_only else options
    chosen, rule = neighbours is not None, "rook" if options.axes else "group"
    if chosen:
        rule = neighbours.lower() if is_rule(neighbours) else ""
    whole, options = _table(source, options, neighbours, file)
    table = without_guards(whole)
    if options.missing == "drop":
        table = without_blanks(table, options, drop_unplaced and rule not in ("", "group"))
    values = values_of(table, options, source)
    values = plots.with_repeated_ids(values) if rule else values
    values = values.with_options(shared=plots.share_plots(values, chosen), neighbours=rule)
    doubtful, place = [] if layout_only else doubts.far_notes(values), None
    if values.options.has_repeats:
        values = one_row_per_plot(values)
    if values.options.shared:
        values, place = crop_rows(values, plots.plot_numbers(values))
        (ids, position, links), rule = placing.in_shared_plots(values, place), "plot"
    elif not rule:
        (ids, position, links), rule = placing.as_listed(values, neighbours, whole, doubtful)
    else:
        if not chosen and not options.axes and plots.are_blocks(values):
            rule = "none"
        ids, options = placing.plot_ids(values), replace(values.options, neighbours=rule)
        where = values.position, values.group, values.category
        position, links = placing.laid_out(values.table, *where, options)
    columns = crops.paired(values)
    categories = tuple(sorted(set(values.category.tolist()), key=natural_order))
    doubtful += doubts.nearly_collinear(columns, values)
    if options.season and not layout_only:
        place = plots.places(values, position if rule in STEPS else values.position)
    return Trial(
        traits=tuple(columns),
        categories=categories,
        X=np.array(list(columns.values())).reshape(len(columns), len(ids)).T,
        ids=ids,
        category=pd.Index(categories).get_indexer(values.category),
        links=links,
        notes=tuple(dict.fromkeys([*table.notes, *doubtful])),
        position=position,
        recorded=values.position,
        group=values.group,
        covariates=values.covariates,
        labels=values.labels,
        table=replace(values.table, columns={}, others={n: [] for n in table.others}, notes=[]),
        options=replace(values.options, neighbours=rule),
        rows=len(table.lines),
        doubts=tuple(doubtful),
        own_traits=crops.own_traits(categories, options),
        plot_traits={name: values.traits[name] for name in values.of_plots},
        variety=varieties_of(values),
        place=place,
    )


def _table(
    source: Any, options: ReadOptions, neighbours: Any, file: dict[str, Any]
) -> tuple[Table, ReadOptions]:
    """The rows that are not totals, with a column for each trait. And the roles that it has."""
    measured = options.long[::-1] or options.traits
    wanted = [*measured, *filter(None, [options.category, options.id, options.system])]
    wanted += options.axes + options.variety_columns + options.unit_columns
    further = options.group + options.covariates + (options.treatment or [])
    wanted = list(dict.fromkeys(wanted + further * bool(measured)))
    optional = [name for name in dict.fromkeys(further) if name not in wanted]
    ids = None if options.id or options.neighbours_by == "row" else id_column(neighbours)
    if ids and header_key(ids) not in map(header_key, wanted + optional):
        optional.append(ids)
    file |= {"averaged": options.traits if options.average and not options.long else ()}
    table = read_table(source, wanted, optional, measured=options.long[1:] or measured, **file)
    table = without_totals(table, options)
    if ids in table.columns:
        table.notes.append(f'The ids are in column "{ids}", as the file of neighbours says.')
    return widened(table, options) if options.long else table, replace(
        options,
        id=ids if ids in table.columns else options.id,
        group=[name for name in options.group if name in table.columns],
        covariates=[name for name in options.covariates if name in table.columns],
        treatment=[name for name in options.treatment or () if name in table.columns] or None,
    )
