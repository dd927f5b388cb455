"""A file's rows of cells, under each way of reading it: each delimiter, or each sheet."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import charset_normalizer

from sagm.reading import limits
from sagm.reading.files.workbooks import WORKBOOK_STARTS, Sheet, sheets_of
from sagm.reading.text import key, matching
from sagm.runtime.errors import InputError, unknown_name

Row = tuple[int, list[Any]]  # Its line's number, and its cells.
_QUOTED_LINE = re.compile(r'^"((?:[^"]|"")*+)"[;,\s]*$')
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_OTHER_KINDS = {  # By their first bytes.
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|RIFF": "a picture",
    rb"RD[XA][23]\n|X\n\x00{3}": "one of R's data files",
    rb"\x1f\x8b|BZh91AY|\xfd7zXZ": "compressed, as R's data files are",
    rb"\x89HDF": "an HDF5 file, such as the saved fit that sagm report opens",
    rb"PAR1|ARROW1|\$FL2|<stata_dta>|SQLite format": "a statistics program's or a database's file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "a web page or an XML file",
}


@dataclass(frozen=True)
class Reading:
    """A text file has a `delimiter`, a workbook a `sheet`, and a DataFrame neither."""

    name: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    sheet: Sheet | None = None
    notes: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        return "row" if self.sheet else "line" if self.delimiter else "index"

    def place(self, line: int | None) -> str:
        return f"{self.name}, {self.unit} {line}" if line else self.name


def readings(source: Any, encoding: str | None = None) -> list[Reading]:
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"The data must be a file's path or a DataFrame, not a {kind}.")
    path = Path(source).expanduser()
    name, data, notes = path.name, file_bytes(path), list[str]()
    for kind in (kind for start, kind in _OTHER_KINDS.items() if re.match(start, data)):
        cure = "Save the table that it was made from as CSV or xlsx."
        raise InputError(f"{name} is {kind}, and no table of plots. {cure}", place=name)
    if data.startswith(WORKBOOK_STARTS):
        pages = sheets_of(name, data)
        return [Reading(f'{name}, sheet "{page.title}"', page.rows, sheet=page) for page in pages]
    delimiters, text = "\t;,| ", _without_line_quotes(decoded(name, data, encoding, notes), notes)
    # The csv module refuses a cell of over 128 KB, even in a column that nobody uses.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    if hint := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text):
        delimiters, text = hint[1], text[hint.end() :]
    rows = partial(_text_rows, name, text)
    return [Reading(name, partial(rows, d), d, notes=tuple(notes)) for d in delimiters]


def of_sheet(ways: list[Reading], title: str | None) -> list[Reading]:
    """The reading of the sheet with this title, or all of them if there is none."""
    if title is None:
        return ways
    if not (titles := [way.sheet.title for way in ways if way.sheet]):
        text = f"{ways[0].name} is a text file, so it has no sheets. Leave out the sheet."
        raise InputError(text, place=ways[0].name, option="sheet")
    if not (found := matching(title, titles, key)):
        raise unknown_name("The workbook has no sheet", title, titles, option="sheet")
    return [ways[found[0]]]


def _without_line_quotes(text: str, notes: list[str]) -> str:
    """A spreadsheet that opened a CSV file in one column saves each line as one quoted cell."""
    lines = re.split(r"\r\n?|\n", text) if text.startswith('"') else []
    quoted = [_QUOTED_LINE.fullmatch(line) for line in lines if line.strip()]
    if len(quoted) < 2 or not all(found and re.search("[\t;,|]", found[1]) for found in quoted):
        return text
    notes.append("Each whole line is in quote marks. It was read without them.")
    return "\n".join(_QUOTED_LINE.sub(r"\1", line).replace('""', '"') for line in lines)


def file_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    limits.check_bytes(path.name, len(data))
    return data


def decoded(name: str, data: bytes, encoding: str | None, notes: list[str]) -> str:
    cure = 'Save it as "CSV UTF-8" or xlsx, or set the encoding, such as cp1250.'
    if not encoding:
        # A table is no prose, so no reading is rejected for being full of digits and signs.
        matches = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=10)
        encoding = next((one.encoding for one in matches), "utf_8")
        # Windows-1252 can outscore valid UTF-8 that has signs in its names.
        if encoding == "cp1252" and any(one.encoding == "utf_8" for one in matches):
            encoding = "utf_8"
        if encoding == "cp1252" and not data.isascii():
            notes.append(f"{name} was read as Windows-1252. If names look wrong, set the encoding.")
    try:
        text = data.decode(encoding)
    except (LookupError, UnicodeError) as error:
        text = f"{name} is not a text file in {encoding} ({error}). {cure}"
        raise InputError(text, place=name, option="encoding") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if text.count("\x00") > len(text) / 200:
        raise InputError(f"{name} is not a text file or a workbook. {cure}", place=name)
    return text


def _text_rows(name: str, text: str, delimiter: str) -> Iterator[Row]:
    record: list[str] = []  # The lines of the row that is being read.
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        for line in io.StringIO(text, newline=None):
            if delimiter == " ":
                line = line.replace("\t", " ").strip() + "\n"
            if line[0] == "#" and not record and _opens_quote_in_comment(line, delimiter):
                line = line.replace('"', "")
            record.append(line)
            yield line
        ended = True

    number = 1
    for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
        if ended or (len(record) > 1 and not _is_valid(record, delimiter)):
            raise InputError(
                "a quote mark is not closed, and runs into the next rows. Close or remove it.",
                place=f"{name}, line {number}",
            )
        yield number, cells
        number += len(record)
        record.clear()


def _opens_quote_in_comment(line: str, delimiter: str) -> bool:
    return line.count('"') % 2 == 1 and (line[1] in ' "#' or line.count(delimiter) < 3)


def _is_valid(record: list[str], delimiter: str) -> bool:
    """Whether each quoted cell ends at its closing quote mark, or at spaces after it."""
    tight = (re.sub(r'" +', '" ' if delimiter == " " else '"', line) for line in record)
    try:
        list(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True
