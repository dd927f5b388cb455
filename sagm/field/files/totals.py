"""Rows that summarise others. They are known by their values, under a label that stands apart.

A word such as "Total" is only a hint: it may name a variety, and no list has every language.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.field.files.figures import Figures, combined
from sagm.field.files.table import Table
from sagm.field.options import ReadOptions
from sagm.field.text import clean, is_number, no_label, spans

_WORDS = re.compile(
    r"(?<![^\W_])((sub|grand)?total[es]?|totaal|totaux|sums?|summe|somme|som|suma|soma|gesamt\w*|"
    r"means?|averages?|avg|median|overall|mittel(wert)?|durchschnitt|moyenne|gemiddelde?|"
    r"promedio|m[eé]dia|итого|всего|среднее|合计|总计|合計|平均值?)(?![^\W_])|"
    r"^(ave|s\.?d|s\.?e\.?[md]?|st\.?d\w*|st\.? ?dev|standard \w+|variance|min(imum)?|max(imum)?|"
    r"c\.?v|l\.?s\.?d)(?!\w)",
    re.IGNORECASE,
)
# The chance that plots would match as well must be below these: for a label that stands apart
# at an end of the table, for one that does among the plots, and for one that looks like any other.
_APART, _APART_AMONG_PLOTS, _ORDINARY = np.log([0.02, 5e-4, 1e-7])
_NEARLY_ALL = 0.9  # of an ordinary label's rows must match.
_PICKED = ("minimum", "median", "maximum")  # These may be one plot's own values.
_MOST_LABELS, _MOST_KEYS, _FIRST_ROWS = 30, 8, 2000


class _Label(NamedTuple):
    """The rows that have one label in one column, less those that have a place of their own."""

    column: str
    text: str
    rows: Array
    apart: bool
    worded: bool


def without_totals(table: Table, options: ReadOptions) -> Table:
    measured = [name for name in options.long[1:] or options.traits if name in table.columns]
    described = {
        name: cells
        for name, cells in (table.columns | table.others).items()
        if name not in (*measured, *options.long)
    }
    if not (free := ~_placed(table, options.axes)).any():
        return table
    labels: list[_Label] = []
    for name, cells in described.items():
        # A group may be the others' means, place by place. Within one, a place is proof enough.
        groups = () if name in options.group else options.group
        own = cells if options.long or options.average else None
        labels += _labels(name, cells, ~_placed(table, options.axes, groups, own))
    found = _by_values(table, measured, described, labels, options)
    worded = _marked([one for one in labels if one.worded], len(free))
    # A row that cannot be a plot is a footer, if it has such a word or adjoins a summary.
    footers = _no_plot(table, options) & free & ~found
    run = np.cumsum(~(found | footers))
    footers &= np.isin(run, run[found | (footers & worded)])
    for one in labels:
        if one.worded and len(kept := one.rows[~(found | footers)[one.rows]]):
            table.notes.append(
                f'"{one.text}" in column "{one.column}" suggests a summary, but the values are no '
                f"mean, sum or the like of other rows. So {table.unit} "
                f"{spans(table.lines[row] for row in kept)} was read like any plot. Remove it "
                "if it is none."
            )
    return table.without(found, "totals or means").without(footers[~found], "a footer")


def _marked(labels: list[_Label], count: int) -> Array:
    marked = np.zeros(count, dtype=bool)
    for one in labels:
        marked[one.rows] = True
    return marked


def _codes(cells: list[Any]) -> tuple[Array, list[str]]:
    codes, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
    return codes, ["" if no_label(text) else text for text in map(clean, distinct)]


def _shape(text: str) -> str:
    return (
        "number" if is_number(text) else "code" if re.search(r"\d", text) else "word" * bool(text)
    )


def _placed(
    table: Table, axes: list[str], groups: Sequence[str] = (), labels: list[Any] | None = None
) -> Array:
    """Which rows have a position of their own in their group, in a row and a column of plots.

    Where a plot has several rows, it is enough that all of them have the same of these `labels`.
    """
    placed = np.full(len(table.lines), bool(axes))
    keys = [_codes(table.columns[name])[0] for name in groups if name in table.columns]
    for axis in axes:
        codes, texts = _codes(table.columns[axis])
        sizes, shapes = np.bincount(codes), np.array(list(map(_shape, texts)))
        usual = max(set(shapes) - {""} or {""}, key=lambda shape: sizes[shapes == shape].sum())
        # On a grid, a line of one plot is no line.
        lone = (sizes == 1) & (np.median(sizes) > 1)
        worded = np.array(
            [
                shape == "word" and bool(_WORDS.search(t))
                for t, shape in zip(texts, shapes, strict=True)
            ]
        )
        placed &= ((shapes == usual) & ~lone & ~worded)[codes]
        keys.append(codes)
    if not axes:
        return placed
    place = combined(keys)
    if labels is None:
        return np.asarray(placed & (np.bincount(place)[place] == 1))
    alike = combined([place, _codes(labels)[0]])
    return np.asarray(placed & (np.bincount(place)[place] == np.bincount(alike)[alike]))


def _no_plot(table: Table, options: ReadOptions) -> Array:
    """Which rows lack a label that every plot needs, or have a word for a position."""
    lacking = np.zeros(len(table.lines), dtype=bool)
    for name in (options.category, options.id, *options.group, *options.axes):
        if name and name in table.columns:
            codes, texts = _codes(table.columns[name])
            shapes: Array = np.array(list(map(_shape, texts)))[codes]
            numbered = name in options.axes and 2 * (shapes == "number").sum() > len(shapes)
            lacking |= (shapes == "") | (numbered & (shapes == "word"))
    return lacking


def _labels(column: str, cells: list[Any], free: Array) -> Iterator[_Label]:
    """Each label that could mark summaries. One stands apart if it is rare, or of another shape."""
    codes, texts = _codes(cells)
    sizes, shapes, counts = np.bincount(codes), list(map(_shape, texts)), Counter[str]()
    for shape, size in zip(shapes, sizes, strict=True):
        counts[shape] += int(size)
    other_shapes = len(counts.keys() - {"word"}) > 0 or not counts["word"]
    for code in np.unique(codes[free]):
        text, shape = texts[code], shapes[code]
        worded = bool(shape in ("word", "code") and _WORDS.search(text)) and len(text.split()) < 5
        odd = shape == "word" and other_shapes and 4 * counts["word"] < 3 * len(codes)
        odd |= shape != "number" and 3 * counts[shape] <= len(codes)
        rare = shape == "word" and 4 * sizes[code] <= sizes.max()
        ordinary = (
            shape == "word" and len(texts) <= _MOST_LABELS and 2 < sizes[code] <= len(codes) / 2
        )
        if worded or odd or rare or ordinary:
            rows = np.flatnonzero(free & (codes == code))
            yield _Label(column, text, rows, bool(worded or odd or rare), worded)


def _by_values(
    table: Table,
    measured: list[str],
    described: dict[str, list[Any]],
    labels: list[_Label],
    options: ReadOptions,
) -> Array:
    count = len(table.lines)
    found = np.zeros(count, dtype=bool)
    if not labels or not measured:
        return found
    codes = {name: _codes(cells)[0] for name, cells in described.items()}
    used = [name for name in codes if name in table.columns]
    sets = [[name] for name in list(codes)[:_MOST_KEYS]] + list(combinations(used[:4], 2))
    sets += [used, [name for name in used if name not in (options.category, options.id)]]
    keys = [np.zeros(count, dtype=int), *(combined([codes[n] for n in one]) for one in sets if one)]
    trait = _codes(table.columns[options.long[0]])[0] if options.long else keys[0]
    columns = [table.columns[name] for name in measured]
    figures, first = Figures(columns, keys, trait), slice(_FIRST_ROWS)
    start = Figures([cells[first] for cells in columns], [key[first] for key in keys], trait[first])
    apart = [one for one in labels if one.apart]
    for _ in range(3):  # One summary among the plots hides the next.
        before = found.sum()
        # A real plot may stand apart too, so the labels are tried together, and then one by one.
        trials = [apart] * bool(apart) + [
            [one] for one in labels[:_MOST_LABELS] if len(apart) > 1 or not one.apart
        ]
        for together in trials:
            if found[_marked(together, count)].all():
                continue
            tried = _marked(together, count) | found
            if not together[0].apart and not _begins_to_match(start, tried[first], found[first]):
                continue
            if not tried.all():
                _confirm(figures, together, tried, found)
        if found.sum() == before:
            break
    return found


def _begins_to_match(start: Figures, tried: Array, found: Array) -> bool:
    """A quick look at the first rows, which most labels of a large trial fail."""
    if tried.all() or not (tried & ~found).any():
        return False
    chances = start.matched(tried, ~tried).values()
    return any(np.mean(chance[~found[tried]] < 0) >= _NEARLY_ALL for chance in chances)


def _confirm(figures: Figures, labels: list[_Label], tried: Array, found: Array) -> None:
    """Mark in `found` the rows that match, under each label whose rows are mostly one figure."""
    chances, place = figures.matched(tried, ~tried), np.cumsum(tried) - 1
    for one in labels:
        each = {name: chance[place[one.rows]] for name, chance in chances.items()}
        figure = min(each, key=lambda name: each[name].sum())
        rows = one.rows[each[figure] < 0]
        if len(rows) < len(one.rows) * (0.5 if one.apart else _NEARLY_ALL):
            continue
        beside = found[np.clip([rows - 1, rows + 1], 0, len(found) - 1)].any(axis=0).all()
        varied = len(rows) == len(one.rows) and len(np.unique(figures.values[rows], axis=0)) > 2
        may_be_plots = figure in _PICKED or not one.apart
        if (
            may_be_plots
            and not (one.worded or beside or varied)
            and figures.are_copies(rows, ~tried)
        ):
            continue
        # Among the plots, a row could stand for many more sets of rows than at an end.
        at_an_end = tried[rows[0] :].all() or tried[: rows[-1]].all()
        needed = _ORDINARY if not one.apart else _APART if at_an_end else _APART_AMONG_PLOTS
        needed = 0.0 if one.apart and (one.worded or beside) else needed
        if each[figure].sum() + (len(one.rows) - 1) * np.log(2) * (needed < 0) < needed:
            found[rows] = True
