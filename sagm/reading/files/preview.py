"""A first look at a file, before any column has a role."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sagm.reading.files.header import Header, Wanted, best_header, headings
from sagm.reading.files.rows import split
from sagm.reading.files.sources import readings
from sagm.reading.text import clean, header_key
from sagm.runtime.errors import InputError, unknown_name

MOST_ROWS, _MOST_CELLS = 20_000, 400_000


class Preview(NamedTuple):
    """`columns` holds the first cells under each heading, as text. A text file has no sheets.

    `line` is that of the header. If the sheet has no table, there is only an `error`.
    """

    sheets: list[str]
    sheet: str | None
    columns: dict[str, list[str]]
    line: int | None = None
    error: InputError | None = None


def preview(
    path: Path, sheet: str | None = None, encoding: str | None = None, line: int | None = None
) -> Preview:
    """Of the named sheet, or else of the largest one shown. A header's `line` picks one table."""
    ways = readings(path, None, encoding)
    sheets = {way.sheet.title: way.sheet for way in ways if way.sheet}
    if sheets and sheet is not None and sheet not in sheets:
        error = unknown_name(f"{path.name} has no sheet", sheet, list(sheets), option="sheet")
        return Preview(list(sheets), None, {}, error=error)
    sizes = {title: (s.visible and bool(s.cells), len(s.cells)) for title, s in sheets.items()}
    sheet = sheet or max(sizes, key=sizes.__getitem__) if sheets else None
    try:
        best = best_header([w for w in ways if w.sheet is sheets.get(sheet or "")], Wanted(), line)
        return Preview(list(sheets), sheet, _columns(best, line is not None), best.line)
    except InputError as error:
        return Preview(list(sheets), sheet, {}, error=error)


def _columns(best: Header, alone: bool) -> dict[str, list[str]]:
    """Stacked tables that have most of these headings are joined, as they are when read."""
    most, rows = max(min(MOST_ROWS, _MOST_CELLS // len(best.cells)), 10), best.reading.rows
    start = replace(best.reading, rows=lambda: itertools.islice(rows(), best.line + most))
    columns: dict[str, list[str]] = {name: [] for name in headings(best.cells) if name}
    for block in split(best._replace(reading=start), Wanted(list(columns)), [])[0]:
        keys = {header_key(name): at for at, name in enumerate(headings(block.header))}
        own = {name: at for at, name in enumerate(headings(block.header))}
        places = {n: own.get(n, keys.get(header_key(n))) for n in columns}
        alike = 2 * sum(at is not None for at in places.values()) > len(columns)
        for name, at in places.items() if block.line == best.line or (alike and not alone) else ():
            columns[name] += [""] * len(block.rows) if at is None else map(clean, block.column(at))
    if not any(columns.values()):
        text = f"{start.name} has no rows below its header. It needs one for each plot."
        raise InputError(text, place=start.name)
    return {name: cells[:most] for name, cells in columns.items()}
