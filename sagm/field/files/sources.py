"""A file's rows of cells, under each way of reading it: each delimiter, or each sheet."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sagm.errors import InputError
from sagm.field import limits
from sagm.field.files.workbooks import is_workbook, sheets_of
from sagm.field.files.workbooks.sheet import Sheet

Rows = Iterator[tuple[int, list[Any]]]
_QUOTED_LINE = re.compile(r'^"((?:[^"]|"")*+)"[;,\s]*$')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FROM_THE_SHEET = "Open the spreadsheet that it was made from."
_FROM_R = "In R, save the data frame with write.csv."
# By their first bytes.
_OTHER_KINDS = {
    (b"%PDF-",): ("a PDF", _FROM_THE_SHEET),
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a", b"II*\0", b"MM\0*", b"RIFF"): (
        "a picture",
        _FROM_THE_SHEET,
    ),
    (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0"): ("one of R's data files", _FROM_R),
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ"): (
        "compressed, as R's data files are",
        f"Unpack it. {_FROM_R}",
    ),
    (b"\x89HDF",): ("a saved fit or another HDF5 file", "Open a fit with sagm report."),
    (b"PAR1", b"ARROW1", b"$FL2", b"<stata_dta>", b"SQLite format"): (
        "a statistics program's or a database's own file",
        "Save it as CSV or xlsx.",
    ),
}


@dataclass(frozen=True)
class Reading:
    """`rows()` yields each row's line number and cells. It has a `delimiter` or a `sheet`."""

    name: str
    delimiter: str | None
    rows: Callable[[], Rows]
    sheet: Sheet | None = None

    @property
    def unit(self) -> str:
        return "row" if self.sheet else "line"


def readings(
    path: Path, sheet: str | None, encoding: str | None, notes: list[str]
) -> list[Reading]:
    data = file_bytes(path)
    _check_kind(path.name, data)
    if is_workbook(data):
        return [
            Reading(f'{path.name}, sheet "{page.title}"', None, page.rows, page)
            for page in sheets_of(path.name, data, sheet)
        ]
    if sheet is not None:
        raise InputError(
            f"{path.name} is a text file, so it has no sheets. Leave out the sheet.",
            place=path.name,
            option="sheet",
        )
    text = decoded(path.name, data, encoding, notes)
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text[:200], re.IGNORECASE):
        raise InputError(
            f"{path.name} is a web page or an XML file. Open it in a spreadsheet, and save it as "
            "xlsx or CSV.",
            place=path.name,
        )
    # The csv module refuses a cell of over 128 KB, even in a column that nobody uses.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    delimiters, text = "\t;,| ", _without_line_quotes(text, notes)
    if hint := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text):
        delimiters, text = hint[1], text[hint.end() :]
    data = text.encode("utf-8", "surrogatepass")  # StringIO would copy it for each delimiter.
    return [Reading(path.name, d, partial(_text_rows, path.name, data, d)) for d in delimiters]


def _check_kind(name: str, data: bytes) -> None:
    for starts, (kind, cure) in _OTHER_KINDS.items():
        if data.startswith(starts):
            raise InputError(f"{name} is {kind}, and no table of plots. {cure}", place=name)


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
        raise InputError(
            f'Unknown encoding "{encoding}". Try utf-8, utf-16 or cp1252.', option="encoding"
        ) from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"this is not {chosen or 'UTF-8 or Windows-1252'} text. Save the "
            'file as "CSV UTF-8" or xlsx, or set the encoding.',
            place=f"{name}, line {line}",
            option="encoding",
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if text.count("\x00") > len(text) / 200:
        raise InputError(
            f"{name} is not a text file or a workbook. Save it as CSV or xlsx.", place=name
        )
    return text


def _text_rows(name: str, text: bytes, delimiter: str) -> Rows:
    record: list[str] = []  # The lines of the row that is being read.
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        for line in io.TextIOWrapper(io.BytesIO(text), "utf-8", "surrogatepass"):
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
