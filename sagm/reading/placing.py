"""The plots' ids, the positions that the model uses, and the links between the plots."""

import contextlib
import re
from typing import Any

import numpy as np
from scipy import sparse

from sagm.numerics.arrays import Array, Sparse
from sagm.reading.files.table import Table, take
from sagm.reading.layout.coordinates import in_one_unit
from sagm.reading.layout.grid import grid_places, unlinked
from sagm.reading.layout.links import listed_links
from sagm.reading.layout.neighbours import STEPS, by_rule
from sagm.reading.options import ReadOptions
from sagm.reading.text import SEASON, SUBSAMPLE, clean, firsts, joined, key, numbered
from sagm.reading.values import Values
from sagm.runtime.errors import InputError

Placed = tuple[Array, Array, Sparse]  # The ids, the positions and the links.
UNPLACED = (
    "Say where the plots are: with --row and --col (row=, col=), with --group for pots or pairs, "
    "or with --neighbours and a file."
)


def plot_ids(values: Values, are_listed: bool = False) -> Array:
    """Ids that start again in each group get its name, unless neighbours `are_listed` by them."""
    table, ids = values.table, values.ids
    if ids is None and are_listed and table.unit == "index":
        ids = np.array([clean(label) for label in table.lines])
    if ids is None:
        return np.array([str(row + 1) for row in range(len(table.lines))])
    if not are_listed and values.options.group and not firsts(ids).all():
        ids = joined([values.group, ids], len(ids))
    for row, earlier in table.first_repeat(ids):
        text = (
            f'the id "{ids[row]}" is also on {earlier}. Give each plot its own. If these are '
            "plants of one plot, use their mean with --average (average=True)."
        )
        raise table.error(row, values.options.id, text, "average")
    return ids


def laid_out(
    table: Table, recorded: Array, group: Array, crop: Array, options: ReadOptions
) -> tuple[Array, Sparse]:
    """The positions that the model uses, and the links under the options' rule."""
    if (rule := options.neighbours) == "none":
        return recorded, sparse.csr_array((len(group),) * 2)
    if rule == "group" and not options.group:
        raise InputError(UNPLACED, option="row")
    if rule != "group":
        _check_positions(table, recorded, group, options)
    position, tie = in_one_unit(recorded, group, options, table.notes)
    if rule in STEPS:
        position = grid_places(table, position, group, rule, options, crop)
    links = by_rule(rule, position, numbered(group), options.decay, tie)
    if rule in STEPS:
        table.notes.extend(unlinked(position, group, links, rule, options))
    return position, links


def in_shared_plots(values: Values, plot: Array) -> Placed:
    """The crops of one plot are each other's neighbours."""
    plots, plot, options = take(values, firsts(plot)), numbered(plot), values.options
    table, group, position = plots.table, plots.group, plots.position
    if options.axes:
        _check_positions(table, position, group, options)
        position = in_one_unit(position, group, options, table.notes)[0]
        with contextlib.suppress(InputError):  # The soil can do without a grid.
            position = grid_places(table, position, group, "rook", options, np.zeros(len(group)))
    ids, sizes = joined([plot_ids(plots)[plot], values.category], len(plot)), np.bincount(plot)
    table.notes.append(
        f"The crops share {(sizes > 1).sum()} plots, in which they are each other's neighbours. "
        f"{(sizes == 1).sum()} more plots have one crop alone."
    )
    return ids, position[plot], by_rule("group", position, plot)


def as_listed(values: Values, source: Any, whole: Table, doubts: list[str]) -> tuple[Placed, str]:
    """With the name of the list, which serves every season. `whole` has the dropped rows too."""
    options, notes, plots, place = values.options, values.table.notes, values, None
    if options.season and values.ids is not None:
        plots, place = take(values, firsts(values.ids)), numbered(values.ids)
    ids, named = plot_ids(plots, are_listed=True), bool(options.id) or whole.unit == "index"
    every = whole.columns[options.id] if options.id else whole.lines if named else []
    links, name, unsure = listed_links(source, ids, named, [*map(clean, every)], options, notes)
    doubts += unsure
    position = in_one_unit(values.position, values.group, options, notes)[0]
    if place is None or plots.category.size == place.size:
        return (ids, position, _within_groups(links, values.group, notes)), name
    links = _within_groups(links, plots.site, notes)[place][:, place]
    return (plot_ids(values), position, _within_groups(links, values.group, [])), name


def _within_groups(links: Sparse, group: Array, notes: list[str]) -> Sparse:
    entries = links.tocoo()
    if count := (crossing := group[entries.row] != group[entries.col]).sum():
        notes.append(f"{count} listed links cross from one group to another, and were left out.")
    entries.data = np.where(crossing, 0, entries.data)
    entries.eliminate_zeros()
    return sparse.csr_array(entries)


def _check_positions(table: Table, position: Array, group: Array, options: ReadOptions) -> None:
    if not position.size:
        cure = "Name the columns with --row and --col (row=, col=)."
        raise InputError(
            f'Neighbours by "{options.neighbours}" need positions. {cure}', option="row"
        )
    for row, axis in np.argwhere(np.isnan(position))[:1]:
        name = (options.row, options.col)[axis]
        text = (
            f"{table.place(row, name)} is empty. {table.quoted(row)} Give every plot a position, "
            "or leave out the rows that have none with --missing drop (missing=)."
        )
        raise table.error(row, name, text, "missing")
    for row, earlier in table.first_repeat(place := numbered(group, *position.T)):
        cure, option = _cure_for_repeats(table, place, options)
        where = "({:.10g}, {:.10g})".format(*position[row])
        text = f"{table.place(row)} has the same position {where} as {earlier}. {cure}"
        raise table.error(row, None, text, option)


def _cure_for_repeats(table: Table, place: Array, options: ReadOptions) -> tuple[str, str]:
    """The cures in words, and the option of the likeliest. A few repeats are slips in the file."""
    sizes = np.bincount(place)
    once = " A plot can be in each season only once." * bool(options.season)
    if (sizes > 1).mean() < 0.2:
        return f"Correct one, or if they are subsamples, use their mean with --average.{once}", ""
    most, found = (
        f"Many positions have {np.bincount(sizes)[2:].argmax() + 2} rows.",
        dict[str, str](),
    )
    for name, cells in table.others.items() if len(options.axes) == 2 else ():
        level = np.array(list(map(key, cells)))
        if len(set(level)) <= 2 * sizes.max() and firsts(place, level).all():
            is_year = SEASON.search(key(name)) or all(re.match(r"20\d\d", text) for text in level)
            role = "season" if is_year else "average" if SUBSAMPLE.search(key(name)) else "group"
            found[role] = min(name, found.get(role, name))
    for role in (role for role in ("season", "average", "group") if role in found):
        flag = "--average" if role == "average" else f'--{role} "{found[role]}"'
        return f'{most} The column "{found[role]}" tells them apart. Add {flag} ({role}=).', role
    cures = (
        "If there are several plants per plot, use their mean with --average. If positions start "
        "again in each block or site, add that column, and name it with --group."
    )
    if len(options.axes) == 1:
        lacking = "col" if options.row else "row"
        return f"{most} If plots have a second position, name it with --{lacking}. {cures}", lacking
    return f"{most}{once} {cures}", "average" if (np.diff(place) == 0).any() else "group"
