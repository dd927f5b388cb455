"""xlsx workbooks, Transitional or Strict."""

import io
import re
import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any
from xml.etree.ElementTree import fromstring

import openpyxl
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from sagm.reading.files.workbooks.sheet import Sheet
from sagm.reading.limits import check_rows
from sagm.reading.text import Percentage, Uncalculated, shows_percent
from sagm.runtime.warning import ignoring

_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
# Formatting alone can make a sheet a million rows long.
_EMPTY = re.compile(rb'<c r="[^>]*/>'), re.compile(rb'<row r="[^>]*(?:/>|></row>)')
# A cell or a row with no reference follows the one before it, even an empty one.
_UNNUMBERED = re.compile(rb"<(?:c|row)(?![^>]* r=)[ />]")
_ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")


def sheets(name: str, archive: zipfile.ZipFile) -> dict[str, Callable[[], Sheet]]:
    parts = {part: archive.read(part) for part in archive.namelist()}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as transitional:
        for part, content in parts.items():
            parts[part] = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", content)
            transitional.writestr(part, parts[part])
    # Programs that write formulas without calculating them store 0, and ask for a calculation.
    stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b"")))
    with ignoring(module="openpyxl"):  # It warns of styles and extensions, never of values.
        book = openpyxl.load_workbook(packed, read_only=True, keep_links=False)
    read = partial(_sheet, name, parts, _shared_strings(parts), stale)
    return {page.title: partial(read, page) for page in book.worksheets}


def _shared_strings(parts: dict[str, bytes]) -> list[str]:
    """As they are stored. openpyxl's own list has one kind of escape half undone."""
    kinds = fromstring(parts["[Content_Types].xml"])
    names = [
        kind.get("PartName", "") for kind in kinds if kind.get("ContentType") == SHARED_STRINGS
    ]
    text, run = (f"{{{SHEET_MAIN_NS}}}{tag}" for tag in "tr")
    return [
        "".join(part.text or "" for part in (*item.findall(text), *item.findall(f"{run}/{text}")))
        for name in names[:1]
        for item in fromstring(parts[name.lstrip("/")]).findall(f"{{{SHEET_MAIN_NS}}}si")
    ]


def _unescaped(text: str) -> str:
    """_x000D_ is a carriage return. A character beyond 16 bits is written as two such codes."""
    text = _ESCAPED.sub(lambda found: chr(int(found[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _sheet(name: str, parts: dict[str, bytes], shared: list[str], stale: bool, page: Any) -> Sheet:
    """openpyxl's own loader would make a cell for each place in a merged range."""
    book, xml = page.parent, parts[page._worksheet_path]
    formats = BUILTIN_FORMATS | dict(enumerate(book._number_formats, BUILTIN_FORMATS_MAX_SIZE))
    styles = enumerate(book._cell_styles)
    in_percent = {at for at, style in styles if shows_percent(formats.get(style.numFmtId, ""))}

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell: dict[str, Any] = super().parse_cell(element)
            value, formula = cell["value"], element.find(FORMULA_TAG)
            numeric = cell["data_type"] == "n"
            if formula is not None and numeric and (value is None or (stale and value == 0)):
                cell["value"] = Uncalculated(f"={formula.text or ''}")
            elif numeric and value is not None and cell["style_id"] in in_percent:
                cell["value"] = Percentage(value)
            elif isinstance(value, str) and "_x" in value:
                cell["value"] = _unescaped(value)
            return cell

    check_rows(f'{name}, sheet "{page.title}"', xml.count(b"</c></row>") - 1)
    for empty in () if _UNNUMBERED.search(xml) else _EMPTY:
        xml = empty.sub(b"", xml)
    sheet = Sheet(page.title, visible=page.sheet_state == "visible")
    dates = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    parser = Parser(io.BytesIO(xml), shared, data_only=True, epoch=book.epoch, **dates)
    with ignoring(module="openpyxl"):
        for number, cells in parser.parse():
            if filled := {c["column"] - 1: c["value"] for c in cells if c["value"] is not None}:
                sheet.cells[number] = filled
    shapes = parser.row_dimensions.items()
    sheet.hidden = {int(row) for row, shape in shapes if shape.get("hidden") in ("1", "true")}
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        left, top, right, bottom = openpyxl.utils.range_boundaries(merged.ref)
        sheet.merged.append((top or 1, (left or 1) - 1, bottom or 2**20, (right or 2**14) - 1))
    return sheet
