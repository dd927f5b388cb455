"""A first look at a table, before any column has a role."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from sagm.reading.files.header import Header, Wanted, best_header, headings
from sagm.reading.files.rows import split
from sagm.reading.files.sources import of_sheet, readings
from sagm.reading.files.table import frame_block
from sagm.reading.text import clean, matching
from sagm.runtime.errors import InputError

_MOST_ROWS, _MOST_CELLS = 20_000, 400_000


class Preview(NamedTuple):
    """`columns` holds the first cells under each heading, as text. Only a workbook has sheets.

    `line` is that of the header. If the sheet has no table, there is only an `error`.
    """

    sheets: list[str]
    sheet: str | None
    columns: dict[str, list[str]]
    line: int | None = None
    error: InputError | None = None


def preview(
    source: Any, sheet: str | None = None, encoding: str | None = None, line: int | None = None
) -> Preview:
    """Of the named sheet, or else of the largest one shown. A header's `line` picks one table."""
    if isinstance(source, pd.DataFrame):
        block = frame_block(source.head(_MOST_ROWS))
        names = enumerate(headings(block.header))
        return Preview([], None, {name: [*map(clean, block.column(at))] for at, name in names})
    ways = readings(source, encoding)
    sheets = [way.sheet for way in ways if way.sheet]
    sizes = {one.title: (one.visible and bool(one.cells), len(one.cells)) for one in sheets}
    sheet = sheet or max(sizes, key=sizes.__getitem__) if sheets else None
    try:
        best = best_header(of_sheet(ways, sheet), Wanted(), line)
        return Preview(list(sizes), sheet, _columns(best, line is not None), best.line)
    except InputError as error:
        return Preview(list(sizes), sheet if sheet in sizes else None, {}, error=error)


def _columns(best: Header, alone: bool) -> dict[str, list[str]]:
    """Stacked tables that have most of these headings are joined, as they are when read."""
    most, rows = max(min(_MOST_ROWS, _MOST_CELLS // len(best.cells)), 10), best.reading.rows
    start = replace(best.reading, rows=lambda: itertools.islice(rows(), best.line + most))
    columns: dict[str, list[str]] = {name: [] for name in headings(best.cells) if name}
    for block in split(best._replace(reading=start), Wanted(list(columns)), [])[0]:
        names = headings(block.header)
        places = {name: matching(name, names) for name in columns}
        alike = 2 * sum(map(bool, places.values())) > len(columns)
        for name, at in places.items() if block.line == best.line or (alike and not alone) else ():
            columns[name] += map(clean, block.column(at[0])) if at else [""] * len(block.rows)
    if not any(columns.values()):
        text = f"{start.name} has no rows below its header. It needs one for each plot."
        raise InputError(text, place=start.name)
    return {name: cells[:most] for name, cells in columns.items()}
