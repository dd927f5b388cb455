"""A first look at a file, before any column has a role."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

from sagm.errors import InputError
from sagm.field.files.header import best_header
from sagm.field.files.rows import has_row_names
from sagm.field.files.sources import Reading, readings
from sagm.field.text import clean

_MOST_ROWS, _MOST_CELLS = 20_000, 400_000


class Preview(NamedTuple):
    """`columns` holds the first cells under each heading, as text. A text file has no sheets."""

    sheets: list[str]
    sheet: str | None
    columns: dict[str, list[str]]


def preview(path: Path, sheet: str | None = None, encoding: str | None = None) -> Preview:
    """Of the named sheet, or else of the largest one that is shown."""
    ways = readings(path, None, encoding, [])
    sheets = {way.sheet.title: way.sheet for way in ways if way.sheet and way.sheet.cells}
    if sheets:
        largest = max(sheets.values(), key=lambda page: (page.visible, len(page.cells)))
        sheet = sheet if sheet in sheets else largest.title
        ways = [way for way in ways if way.sheet is sheets[str(sheet)]]
    reading, line, header = _header(path.name, ways)
    below = (cells for at, cells in reading.rows() if at > line and any(cells))
    rows = list(itertools.islice(below, max(min(_MOST_ROWS, _MOST_CELLS // len(header)), 10)))
    if not rows:
        raise InputError(
            f"{reading.name} has no rows below its header. It needs one for each plot."
        )
    if has_row_names(reading, header, rows):
        rows = [cells[1:] for cells in rows]
    columns: dict[str, list[str]] = {}
    for at, name in enumerate(map(clean, header)):
        if name and name not in columns:
            columns[name] = [clean(cells[at]) if at < len(cells) else "" for cells in rows]
    return Preview(list(sheets), sheet if sheets else None, columns)


def _header(name: str, ways: list[Reading]) -> tuple[Reading, int, list[Any]]:
    """Spaces are the delimiter only where nothing else cuts the header."""
    found = best_header(name, ways, [])
    spaced = [way for way in ways if way.delimiter == " "]
    return best_header(name, spaced, []) if spaced and len(found[2]) < 2 else found
