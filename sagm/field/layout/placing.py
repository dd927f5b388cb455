"""Which plot is which, and where: ids, categories, positions and groups."""

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, unknown_name
from sagm.field.files.table import Table
from sagm.field.options import ReadOptions
from sagm.field.text import clean, label_key, labels_meant


def merged_categories(labels: Array, merge: dict[str, str], strict: bool) -> Array:
    if not merge:
        return labels
    present = sorted(set(labels.tolist()))
    # A new layout need not have every old category, and may use the merged names themselves.
    kept = set() if strict else set(map(label_key, merge.values()))
    new = {label: merge["*"] for label in present if "*" in merge and label_key(label) not in kept}
    for old, name in merge.items():
        found = labels_meant(old, present)
        if strict and not found and old != "*":
            raise unknown_name("Cannot merge the unknown category", old, present, option="merge")
        if not name:
            raise InputError(f'merge gives "{old}" an empty name. Give it a name.', option="merge")
        new |= dict.fromkeys(found, name)
    return np.array([new.get(label, label) for label in labels.tolist()])


def codes_of(values: Array) -> Array:
    """A number for each distinct value. Neighbouring rows mostly share theirs, which saves time."""
    starts = np.r_[True, values[1:] != values[:-1]]
    return np.asarray(pd.factorize(values[starts], use_na_sentinel=False)[0][np.cumsum(starts) - 1])


def _first_repeat(*columns: Array) -> tuple[int, int] | None:
    frame = pd.DataFrame({at: codes_of(column) for at, column in enumerate(columns)})
    for later in np.flatnonzero(frame.duplicated())[:1]:
        return int(np.argmax((frame == frame.iloc[later]).all(axis=1))), int(later)
    return None


def plot_ids(
    table: Table, column: str | None, ids: Array | None, group: Array, by_id: bool
) -> Array:
    """`ids` is the id column, if there is one. `by_id` is whether listed neighbours need them."""
    if ids is None and by_id and table.unit == "index":
        ids = np.array([clean(label) for label in table.lines])
    if ids is None:
        count = len(table.lines)
        return np.arange(1, count + 1).astype(f"U{len(str(count))}")
    if not by_id and group[0] and _first_repeat(ids):
        ids = np.char.add(np.char.add(group, " / "), ids)
    if repeat := _first_repeat(ids):
        raise InputError(
            f'the id "{ids[repeat[1]]}" is also on {table.unit} '
            f"{table.lines[repeat[0]]}. Give each plot its own. If these are plants of one plot, "
            "use their mean with --average (average=True).",
            place=table.place(repeat[1], column),
            option="average",
        )
    return ids


def check_positions(
    table: Table, rule: str, position: Array, group: Array, options: ReadOptions
) -> None:
    if rule == "group":
        if not group[0]:
            raise InputError(
                "Say where the plots are: with --row and --col (row=, col=), with --group for "
                "pots or pairs, or with --neighbours and a file.",
                option="row",
            )
        return
    if not position.size:
        raise InputError(
            f'Neighbours by "{rule}" need positions. Name the columns with --row and --col '
            "(row=, col=).",
            option="row",
        )
    for at, axis in np.argwhere(np.isnan(position))[:1]:
        raise InputError(
            f"{table.place(at, (options.row, options.col)[axis])} is empty. {table.quoted(at)} "
            "Give every plot a position, or leave out the rows that have none with --missing drop "
            "(missing=).",
            place=table.place(at, (options.row, options.col)[axis]),
            option="missing",
        )
    if repeat := _first_repeat(group, *position.T):
        cure, option = _cure_for_repeats(position, group, repeat[1] - repeat[0], options)
        place, (row, col) = table.place(repeat[1]), position[repeat[1]]
        raise InputError(
            f"{place} has the same position ({row:.10g}, {col:.10g}) as {table.unit} "
            f"{table.lines[repeat[0]]}. {cure}",
            place=place,
            option=option,
        )


def _cure_for_repeats(
    position: Array, group: Array, rows_apart: int, options: ReadOptions
) -> tuple[str, str | None]:
    """The cures in words, and the option of the likeliest. A few repeats are slips in the file."""
    sizes = pd.DataFrame(position).assign(group=group).value_counts()
    by_group = "positions start again in each block or site, name that column with --group"
    by_season = (
        "A plot can be in each season only once."
        if options.season
        else "If the same plots were grown in several years, name that column with --season."
    )
    by_plant = "there are several plants per plot, use their mean with --average"
    if (sizes > 1).mean() < 0.5:
        return (
            f"Correct one. If {by_group} (group=). If {by_plant}. {by_season} "
            "--missing drop leaves out such rows where they have no traits."
        ), None
    first, second = (by_plant, by_group) if rows_apart == 1 else (by_group, by_plant)
    most, cures = (
        f"Most positions have {sizes.mode()[0]} rows.",
        f"If {first}. If {second}. {by_season}",
    )
    if len(options.axes) == 1:
        lacking = "col" if options.row else "row"
        return f"{most} If plots have a second position, name it with --{lacking}. {cures}", lacking
    return f"{most} {cures}", "average" if rows_apart == 1 else "group"


def within_groups(links: Sparse, group: Array, notes: list[str]) -> Sparse:
    entries = links.tocoo()
    kept = group[entries.row] == group[entries.col]
    if not kept.all():
        notes.append(
            f"{(~kept).sum()} listed links cross from one group to another, and were left out."
        )
    return sparse.csr_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), shape=links.shape
    )
