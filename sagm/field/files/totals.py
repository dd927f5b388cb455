"""Rows of totals and means. A word such as "Total" marks them, but can also name a variety."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.field.files.table import Table
from sagm.field.options import ReadOptions
from sagm.field.text import clean, is_number, key, no_label

_SUMS = re.compile(
    r"(?<![^\W_])((sub|grand)?total[es]?|totaal|totaux|sums?|summe|somme|som|suma|soma|gesamt\w*|"
    r"means?|averages?|avg|median|overall|mittel(wert)?|durchschnitt|moyenne|gemiddelde?|"
    r"promedio|m[eé]dia|итого|всего|среднее|合计|总计|合計|平均值?)(?![^\W_])",
    re.IGNORECASE,
)
_OTHER_FIGURES = re.compile(
    r"(s\.?d|s\.?e\.?[md]?|st\.?d\w*|st\.? ?dev|standard \w+|var(iance)?|min(imum)?|max(imum)?|"
    r"range|count|n|c\.?v|l\.?s\.?d)(?!\w)[\W\d]*",
    re.IGNORECASE,
)
_MOST_CHECKED = 20


def without_totals(table: Table, options: ReadOptions) -> Table:
    measured = options.long[1:] or options.traits
    described = {n: cells for n, cells in table.columns.items() if n not in measured}
    totals = np.zeros(len(table.lines), dtype=bool)
    for name, cells in (table.others | described).items():
        texts = (cell for cell in set(cells) if isinstance(cell, str))
        words = {text for text in texts if " " in text or not text[-1:].isdigit()}
        sums = set(filter(_SUMS.search, words))
        figures = {word for word in words if _OTHER_FIGURES.fullmatch(word.strip())}
        if (sums or figures) and name not in options.long[:1]:
            totals |= _totals_by(table, options, name, cells, sums, figures)
    return table.without(totals, "totals or means")


def _totals_by(
    table: Table,
    options: ReadOptions,
    name: str,
    cells: list[Any],
    sums: set[str],
    figures: set[str],
) -> Array:
    """The rows that this column's words mark, and that cannot be plots or that add up."""
    summed = np.array([cell in sums for cell in cells])
    marked = summed | [cell in figures for cell in cells]
    if marked.all():
        return ~marked
    axes = options.axes
    naming = [n for n in (*options.group, options.id) if n in table.columns]
    placed = _placed(table, axes, marked)
    rest = {cell for cell, mark in zip(cells, marked, strict=True) if not mark and clean(cell)}
    among_numbers = all(map(is_number, rest))
    if name in axes:
        certain = marked if among_numbers else summed
    elif name in naming:
        certain = marked if among_numbers else summed & (not axes)
    elif name in table.columns or not rest or among_numbers:
        needed = [n for n in (*axes, *naming, options.category) if n in table.columns]
        blank = [[no_label(clean(cell)) for cell in table.columns[n]] for n in needed]
        certain = summed & np.any(blank, axis=0)
    else:
        certain = np.zeros_like(marked)
    found = certain & ~placed
    doubtful = np.flatnonzero(summed & ~placed & ~found)
    if len(doubtful) and _add_up(table, options, doubtful[:_MOST_CHECKED], ~marked):
        found[doubtful] = True
    # The sd, the least and the most stand beside the mean.
    run = np.cumsum(~(marked & ~placed))
    return np.asarray(found | (marked & ~placed & np.isin(run, run[found])))


def _placed(table: Table, axes: list[str], marked: Array) -> Array:
    """Which marked rows have a position that no unmarked row has, in rows and columns of plots."""
    if not axes:
        return np.zeros_like(marked)
    places = pd.DataFrame({axis: list(map(key, table.columns[axis])) for axis in axes})
    usual = places.isin({axis: set(places[axis][~marked]) - {""} for axis in axes})
    return np.asarray(marked & usual.all(axis=1) & ~places.duplicated(keep=False))


def _add_up(table: Table, options: ReadOptions, rows: Array, plain: Array) -> bool:
    """Whether most of these rows hold the sums, means or medians of some set of plots."""
    measured = [name for name in options.long[1:] or options.traits if name in table.columns]
    if not measured:
        return False
    texts = pd.DataFrame(
        {n: [clean(c).replace(",", ".") for c in table.columns[n]] for n in measured}
    )
    values = texts.apply(pd.to_numeric, errors="coerce").astype(float)
    labels = [
        pd.factorize(np.array(c, dtype=object))[0]
        for n, c in table.columns.items()
        if n not in measured
    ]
    run = np.cumsum(plain & ~np.r_[True, plain[:-1]])  # Plots, and the marked rows below them.
    agree = 0
    for row in rows:
        own = values.iloc[row].dropna()
        decimals = texts.iloc[row][own.index].str.partition(".")[2].str.len() if len(own) else 0
        slack = 0.51 * 10.0**-decimals + 0.002 * own.abs()
        alike = [codes == codes[row] for codes in labels if (codes[plain] == codes[row]).any()]
        choices = [plain, *alike, np.all([plain, *alike], axis=0)]
        sets = [plain & a & b for a in choices for b in (plain, run == run[row])]
        agree += len(own) > 0 and any(
            ((values[chosen].agg(figure)[own.index] - own).abs() <= slack).all()
            for chosen in sets
            if chosen.sum() > 1
            for figure in ("sum", "mean", "median")
        )
    return agree >= 0.8 * len(rows)
