"""A first look at a file, before any column has a role."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple

from sagm.errors import InputError, listing
from sagm.field.files.header import best_header
from sagm.field.files.rows import has_row_names
from sagm.field.files.sources import Reading, readings
from sagm.field.text import clean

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
    """Of the named sheet, or else of the largest one that is shown."""
    ways = readings(path, None, encoding, [])
    sheets = {way.sheet.title: way.sheet for way in ways if way.sheet}
    if sheets and sheet is not None and sheet not in sheets:
        lost = f'has no sheet "{sheet}". Choose one of {listing(sheets)}.'
        return Preview(
            list(sheets), None, {}, error=InputError(f"{path.name} {lost}", option="sheet")
        )
    if sheets:
        largest = max(
            sheets.values(), key=lambda one: (one.visible and bool(one.cells), len(one.cells))
        )
        sheet = sheet or largest.title
        ways = [way for way in ways if way.sheet is sheets[str(sheet)]]
    found = Preview(list(sheets), sheet if sheets else None, {})
    try:
        reading, at, header = _header(ways[0].name, ways)
        if line is not None:
            at, header = line, _row_at(reading, line)
        return found._replace(columns=_columns(reading, at, header), line=at)
    except InputError as error:
        return found._replace(error=error)


def _row_at(reading: Reading, line: int) -> list[Any]:
    for _, cells in (row for row in reading.rows() if row[0] == line and any(row[1])):
        return cells
    raise InputError(
        "this is empty, so it is no header. Choose the one with the columns' names.",
        place=f"{reading.name}, {reading.unit} {line}",
        option="header",
    )


def _columns(reading: Reading, line: int, header: list[Any]) -> dict[str, list[str]]:
    below = (cells for at, cells in reading.rows() if at > line and any(cells))
    rows = list(itertools.islice(below, max(min(MOST_ROWS, _MOST_CELLS // len(header)), 10)))
    if not rows:
        raise InputError(
            f"{reading.name} has no rows below its header. It needs one for each plot.",
            place=reading.name,
        )
    if has_row_names(reading, header, rows):
        rows = [cells[1:] for cells in rows]
    columns: dict[str, list[str]] = {}
    for at, name in enumerate(map(clean, header)):
        if name and name not in columns:
            columns[name] = [clean(cells[at]) if at < len(cells) else "" for cells in rows]
    return columns


def _header(name: str, ways: list[Reading]) -> tuple[Reading, int, list[Any]]:
    """Spaces are the delimiter only where nothing else cuts the header."""
    found = best_header(name, ways, [])
    spaced = [way for way in ways if way.delimiter == " "]
    return best_header(name, spaced, []) if spaced and len(found[2]) < 2 else found
