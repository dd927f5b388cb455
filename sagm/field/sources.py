"""A file's rows of cells, under each way of reading it: each delimiter, or each sheet."""

import codecs
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sagm.errors import InputError, unknown_name
from sagm.field.text import key

MAX_BYTES = 200_000_000  # Of text, or of a workbook once unpacked.
Rows = Iterator[tuple[int, list[Any]]]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Reading:
    """`rows()` yields each row's line number and cells. `delimiter` is None for a sheet."""

    name: str
    delimiter: str | None
    rows: Callable[[], Rows]


def readings(
    path: Path, sheet: str | None, encoding: str | None, notes: list[str]
) -> list[Reading]:
    data = file_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(path.name, data, sheet)
    if sheet is not None:
        raise InputError(f"{path.name} is a text file, so it has no sheets. Leave out the sheet.")
    text = decoded(path.name, data, encoding, notes)
    delimiters = "\t;,| "
    if hint := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text):
        delimiters, text = hint[1], text[hint.end() :]
    return [Reading(path.name, d, partial(_text_rows, path.name, text, d)) for d in delimiters]


def file_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    _check_size(path.name, len(data))
    return data


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_BYTES // 10**6} MB, which is the limit. Remove the "
            "columns that the fit does not use, or pass a DataFrame."
        )


def decoded(name: str, data: bytes, encoding: str | None, notes: list[str]) -> str:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
    chosen = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    even, odd = (data[start:2000:2].count(0) for start in (0, 1))
    if chosen is None and max(even, odd) > len(data[:2000]) / 4:
        chosen = "utf-16-le" if odd > even else "utf-16-be"
    try:
        try:
            text = data.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen:
                raise
            text = data.decode("cp1252")
            notes.append(
                f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, set "
                "the encoding."
            )
    except LookupError:
        raise InputError(f'Unknown encoding "{encoding}". Try utf-8, utf-16 or cp1252.') from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, line {line}: this is not {chosen or 'UTF-8 or Windows-1252'} text. Save the "
            'file as "CSV UTF-8" or xlsx, or set the encoding.'
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file or a workbook. Save it as CSV or xlsx.")
    return text


def _text_rows(name: str, text: str, delimiter: str) -> Rows:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # A quote mark in a comment must not swallow the lines after it.
    lines = (
        line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line
        for line in lines
    )
    reader = csv.reader(itertools.chain(lines, ["\n"]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quoted cell may span lines, but not lines that look like whole rows.
            if reader.line_num > line and any(
                cell.endswith("\n\n")
                or (
                    "\n" in cell
                    and cell.count(delimiter) >= max(len(cells) - 1, 2)
                    and delimiter != " "
                )
                for cell in cells
            ):
                raise csv.Error("it runs into the next rows")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}: a quote mark is not closed ({error}). Close or remove it."
        ) from None


def _sheets(name: str, data: bytes, sheet: str | None) -> list[Reading]:
    import openpyxl

    try:
        _check_size(
            name, sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, never values.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), data_only=d) for d in (True, False)
            )
    except InputError:
        raise
    except Exception as error:  # openpyxl has no exception of its own for a damaged file.
        raise InputError(
            f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    titles = [page.title for page in values.worksheets]
    chosen = [title for title in titles if sheet is None or key(title) == key(sheet)]
    if not chosen:
        raise unknown_name(f"{name} has no sheet", sheet, titles)
    return [
        Reading(
            f'{name}, sheet "{title}"', None, partial(_sheet_rows, values[title], formulas[title])
        )
        for title in chosen
    ]


def _sheet_rows(values: Any, formulas: Any) -> Rows:
    # Only the stored cells are visited: one formatted cell can make a sheet a million rows long.
    cells = {
        # A formula that was never calculated is not an empty cell.
        at: formulas.cell(*at).value if cell.value is None and cell.data_type == "n" else cell.value
        for at, cell in values._cells.items()
    }
    rows: dict[int, dict[int, Any]] = {}
    for (row, column), value in sorted(cells.items()):
        if value is not None:
            rows.setdefault(row, {})[column] = value
    for merged in values.merged_cells.ranges:  # A label merged down a column applies to each row.
        for row in rows.keys() & range(merged.min_row + 1, merged.max_row + 1):
            rows[row][merged.min_col] = cells.get((merged.min_row, merged.min_col))
    for line, row_cells in rows.items():
        yield line, [row_cells.get(column + 1) for column in range(max(row_cells))]
