"""Workbooks (xlsx, xls and ods) as sheets of cells.

No one library serves. python-calamine and pandas read a spreadsheet's error as an empty cell, and a
formula that was never calculated as 0. Nor do they report hidden rows, or percentages.
"""

import io
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, fromstring
from zipfile import ZipFile

from sagm.reading.limits import check_bytes
from sagm.reading.text import Percentage, Uncalculated
from sagm.runtime.errors import InputError
from sagm.runtime.warning import ignoring

WORKBOOK_STARTS = _ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "style", "table", "text")
)


@dataclass
class Sheet:
    """Only filled cells are held. Rows count from 1, as they are shown, and columns from 0."""

    title: str
    visible: bool
    cells: dict[int, dict[int, Any]] = field(default_factory=dict)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)  # Top left, bottom right.
    hidden: set[int] = field(default_factory=set)

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        """Each row's number and cells. A cell that is merged down a column is in each row."""
        numbers = sorted(self.cells)
        for top, left, bottom, _ in self.merged:
            if left in self.cells.get(top, ()):
                for number in numbers[bisect_right(numbers, top) : bisect_right(numbers, bottom)]:
                    self.cells[number][left] = self.cells[top][left]
        for number in numbers:
            yield number, list(map(self.cells[number].get, range(max(self.cells[number]) + 1)))


def sheets_of(name: str, data: bytes) -> list[Sheet]:
    """The kind of workbook is told by its content, and not by its name."""
    try:
        if data.startswith(_OLE):
            return list(_xls(data))
        archive = ZipFile(io.BytesIO(data))
        check_bytes(name, sum(part.file_size for part in archive.infolist()))
        with ignoring(module="openpyxl"):  # It warns of styles and extensions, never of values.
            is_ods = "content.xml" in archive.namelist()
            return list(_ods(name, archive) if is_ods else _xlsx(archive))
    except InputError:
        raise
    except Exception as error:  # The libraries have no one exception for a damaged file.
        raise InputError(
            f"{name} is not a readable xlsx, xls or ods workbook ({error}). Save it again as xlsx "
            "or CSV, with no password.",
            place=name,
        ) from None


def _number(value: float, number_format: str) -> float:
    """A percent sign in quotes, or after a backslash, is only a unit."""
    is_percent = "%" in re.sub(r'"[^"]*"|\\.|\[[^\]]*\]', "", number_format)
    return Percentage(value) if is_percent else value


def _xls(data: bytes) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _number(cell.value, style.format_str if style else "")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for page in book.sheets():
        rows = (
            {at: value(cell) for at, cell in enumerate(row) if cell.value != ""} for row in page
        )
        yield Sheet(
            page.name,
            not page.visibility,
            {number: cells for number, cells in enumerate(rows, start=1) if cells},
            [(top + 1, left, below, beyond - 1) for top, below, left, beyond in page.merged_cells],
            {at + 1 for at, shape in page.rowinfo_map.items() if shape.hidden},
        )


def _xlsx(archive: ZipFile) -> Iterator[Sheet]:
    """openpyxl's read-only mode gives the values, and the XML what that mode leaves out.

    Its other mode would make a cell for each place in a merged range, which can be billions.
    """
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    with ZipFile(plain := io.BytesIO(), "w") as copy:
        for part in archive.namelist():
            copy.writestr(part, _plain_xml(archive.read(part)))
    reader = ExcelReader(plain, read_only=True, data_only=True, keep_links=False)
    reader.read()
    parts = {about.name: link.target for about, link in reader.parser.find_sheets()}
    # Programs that write formulas without calculating them store 0, and ask for a calculation.
    settings = reader.archive.read(reader.parser.workbook_part_name)
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', settings)
    for page in reader.wb.worksheets:
        sheet = Sheet(page.title, page.sheet_state == "visible")
        xml = fromstring(reader.archive.read(parts[page.title]))
        page.reset_dimensions()  # Some programs state too few rows.
        cells = (cell for row in page.rows for cell in row if isinstance(cell, ReadOnlyCell))
        stored = ((row, one) for row in xml.iterfind("{*}sheetData/*") for one in row)
        for cell, (row, element) in zip(cells, stored, strict=True):
            value, formula = cell.value, element.findtext("{*}f")
            if cell.data_type == "n" and formula is not None and not value:
                value = Uncalculated(f"={formula}") if value is None or stale else value
            if type(value) in (int, float):
                value = _number(value, cell.number_format)
            if value is not None:
                sheet.cells.setdefault(cell.row, {})[cell.column - 1] = value
            if row.get("hidden") in ("1", "true"):
                sheet.hidden.add(cell.row)
        for merged in xml.iterfind("{*}mergeCells/*"):
            left, top, right, bottom = range_boundaries(merged.attrib["ref"])
            sheet.merged.append((top or 1, (left or 1) - 1, bottom or 2**20, (right or 2**14) - 1))
        yield sheet


def _plain_xml(xml: bytes) -> bytes:
    """A part of an xlsx file, without what openpyxl cannot read, or reads slowly."""
    strict = rb"http://purl\.oclc\.org/ooxml/(\w+)/"  # The namespaces of Strict Open XML.
    xml = re.sub(strict, rb"http://schemas.openxmlformats.org/\1/2006/", xml)
    xml = re.sub(rb"(?<!_x005F)_x00([01][0-9A-F]|20)_", b" ", xml)  # Escaped white space.
    # Formatting alone can make a million empty rows. They count only if others have no number.
    if not re.search(rb"<(?:c|row)(?![^>]* r=)[ />]", xml):
        xml = re.sub(rb'<row r="[^>]*(?:/>|></row>)', b"", re.sub(rb'<c r="[^>]*/>', b"", xml))
    return xml


def _ods(name: str, archive: ZipFile) -> Iterator[Sheet]:
    """Equal rows and cells are stored once with a count, which for empty ones can be a million."""

    def count(element: Element, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    content, size = fromstring(archive.read("content.xml")), 0
    hiding = content.findall(f".//{_STYLE}style/*[@{_TABLE}display='false']/..")
    for page in content.findall(f".//{_OFFICE}spreadsheet/{_TABLE}table"):
        visible = all(one.get(f"{_STYLE}name") != page.get(f"{_TABLE}style-name") for one in hiding)
        sheet, number = Sheet(page.get(f"{_TABLE}name", ""), visible), 1
        for row in page.iter(f"{_TABLE}table-row"):
            filled, column, repeats = dict[int, Any](), 0, count(row, "rows-repeated")
            for cell in row:
                across = count(cell, "columns-repeated")
                if cell.tag == f"{_TABLE}table-cell" and (value := _ods_value(cell)) is not None:
                    check_bytes(name, size := size + 50 * across * repeats)
                    filled |= dict.fromkeys(range(column, column + across), value)
                    tall, wide = count(cell, "rows-spanned"), count(cell, "columns-spanned")
                    if tall > 1 or wide > 1:
                        sheet.merged.append((number, column, number + tall - 1, column + wide - 1))
                column += across
            for at in range(number, number + repeats) if filled else ():
                sheet.cells[at] = dict(filled)
                if row.get(f"{_TABLE}visibility", "visible") != "visible":
                    sheet.hidden.add(at)
            number += repeats
        yield sheet


def _ods_value(cell: Element) -> Any:
    kind, paragraphs = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    text = "\n".join(map(_ods_text, paragraphs))
    if formula := cell.get(f"{_TABLE}formula"):
        if not paragraphs and (kind is None or cell.get(f"{_OFFICE}value") == "0"):
            return Uncalculated(formula.removeprefix("of:"))
        if text.startswith(("#", "Err:")):  # Some versions store the number 0 with an error.
            return text
    if kind in ("float", "percentage", "currency"):
        return (Percentage if kind == "percentage" else float)(cell.attrib[f"{_OFFICE}value"])
    return cell.get(f"{_OFFICE}{kind}-value") or text or None  # A date, a time or true and false.


def _ods_text(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_ods_text(part) + (part.tail or "") for part in element)
