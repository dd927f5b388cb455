"""A row is left out if it is labelled as a summary and has no place of its own."""

import re
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sagm.reading.files.table import Table
from sagm.reading.options import ReadOptions
from sagm.reading.text import clean, no_label

_WORDS = (
    r"(sub|grand)?total[es]?|totaal|totaux|sums?|summe|somme|suma|gesamt\w*|means?|averages?|avg|"
    r"median|overall|mittelwert|durchschnitt|moyenne|gemiddelde?|promedio|итого|всего|среднее|"
    r"合计|总计|合計|平均值?|st\.?d(ev)?|st\.? ?dev|standard (deviation|error)|variance|l\.?s\.?d"
)
_SUMMARY = re.compile(rf"((grand|overall|plot|block|trial) )?({_WORDS})[\W\d]*(\(.*\))?", re.I)
_ALSO_A_NAME = re.compile(
    rf".*\b({_WORDS})\b.*|(s\.?d|s\.?e\.?[md]?|c\.?v|min(imum)?|max(imum)?|m[eé]dia|mittel|soma?|"
    r"ave)\W*(\(.*\))?",
    re.I,
)
_PLOT = re.compile(r"(plot|plant)[ _.]?(id|no|nr|number)?|id", re.I)
_BLANK, _CODE, _WORD, _PERHAPS, _SURE = range(5)


@lru_cache(maxsize=4096, typed=True)
def _kind(cell: Any) -> int:
    if no_label(text := clean(cell)) or not any(map(str.isalpha, text)):
        return _CODE if any(map(str.isdigit, text)) else _BLANK
    if _ALSO_A_NAME.fullmatch(text):
        return _SURE if _SUMMARY.fullmatch(text) else _PERHAPS
    return _CODE if re.search(r"\d|^([IVXivx]+|[A-Za-z]{1,2})$", text) else _WORD


def without_totals(table: Table, options: ReadOptions) -> Table:
    """A place is a position or an id. In a trial with neither, it is a group and a label."""
    measured = {*options.traits, *options.long}.union(*table.subsamples.values())
    described = {n: c for n, c in (table.others | table.columns).items() if n not in measured}
    if not described:
        return table
    cells = pd.DataFrame(described, dtype=object)
    kinds = cells.map(_kind)

    def given(*names: str | None) -> list[str]:
        return [name for name in dict.fromkeys(names) if name and name in kinds]

    groups, crop, used = given(*options.group), given(options.category), given(*table.columns)
    labels = given(*crop, *options.sown_columns, *options.variety_columns)
    keys = [key for key in (options.axes, given(options.id)) if key]
    coded = (kinds == _CODE).sum() > kinds.isin([_WORD, _PERHAPS]).sum()
    fits = (kinds == _CODE) | ((kinds != _BLANK) & ~coded)  # As a plot's cell would be.
    named = (kinds[labels] != _BLANK).any(axis=1) | (not labels)
    places = [fits[key].all(axis=1) for key in keys] or [fits[groups].all(axis=1) & named]
    placed, sure, worded = np.any(places, axis=0), kinds == _SURE, kinds >= _PERHAPS
    for remarks in (name for name in kinds if name not in used and not coded[name]):
        worded[remarks] &= ~named
        sure[remarks] &= not (kinds[remarks] == _WORD).any()  # "average" is then one more score.
    plain, plot = sure.any(axis=1), given(*groups, *(keys[0] if keys else options.sown_columns))
    at_another = (~plain).groupby([cells[n].map(cache(clean)) for n in plot] or 0 * cells.index)
    at_another = at_another.transform("any")

    # A name such as "Max" that plots bear elsewhere marks a plot whose place was not filled in.
    borne = cells.apply(lambda column: column.isin(column[placed & worded[column.name]]))
    summary = (sure | (worded & ~borne)).any(axis=1) & ~placed
    counters = [name for name in kinds if coded[name] and name not in labels]
    summary |= sure[given(*counters, *crop * bool(keys or options.system))].any(axis=1) & at_another
    # A word that may be a name marks a summary only below a plain one, or above it.
    unsure = summary & named & ~(summary & plain).groupby((~summary).cumsum()).transform("any")
    strange = (plain & at_another) | sure[groups if keys else used].any(axis=1)
    # In another language: a word among numbered groups, or a new label with no plot's number.
    odd = (kinds[groups] == _WORD) & coded[groups]
    strange |= odd.any(axis=1) & ~placed & (not (options.sown_columns or options.own_traits))
    for name, label in product(filter(_PLOT.fullmatch, counters), [] if keys else labels):
        strange |= ~cells[label].isin(cells[label][fits[name]])
    for row in np.flatnonzero(unsure | (strange & ~summary))[:1]:
        cure = "If it is a summary, remove the row. If it is a plot, label it like the others."
        raise table.error(row, None, f"this may be a total or a mean. {table.quoted(row)} {cure}")
    for name in used:
        hinted = (worded[name] | odd.get(name, False)) & ~(placed & bool(keys))
        if rows := np.flatnonzero((sure[name] | hinted) & ~summary).tolist():
            table.notes.append(
                f'"{clean(cells[name][rows[0]])}" in column "{name}" could mark a summary, but '
                f"{table.line(rows)} was read like any plot. Remove it if it is none."
            )
    return table.without(summary.to_numpy(), "totals or means")
