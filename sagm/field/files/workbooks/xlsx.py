"""xlsx workbooks, Transitional or Strict."""

import io
import re
import warnings
import zipfile
from typing import Any

from sagm.field.files.workbooks.sheet import Merged, Sheet, chosen
from sagm.field.limits import check_rows
from sagm.field.text import Uncalculated

_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
# Formatting alone can make a sheet a million rows long.
_EMPTY = re.compile(rb'<c r="[^>]*/>'), re.compile(rb'<row r="[^>]*(?:/>|></row>)')


def sheets(name: str, archive: zipfile.ZipFile, wanted: str | None) -> list[Sheet]:
    import openpyxl

    parts = {part: archive.read(part) for part in archive.namelist()}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as transitional:
        for part, content in parts.items():
            parts[part] = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", content)
            transitional.writestr(part, parts[part])
    # Programs that write formulas without calculating them store 0, and ask for a calculation.
    stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b"")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, never values.
        book = openpyxl.load_workbook(packed, read_only=True, keep_links=False)
        pages = [book.worksheets[at] for at in chosen(name, _titles(book), wanted)]
        return [_sheet(name, page, parts[page._worksheet_path], stale) for page in pages]


def _titles(book: Any) -> list[str]:
    return [page.title for page in book.worksheets]


def _sheet(name: str, page: Any, xml: bytes, stale: bool) -> Sheet:
    """openpyxl's own loader would make a cell for each place in a merged range."""
    from openpyxl.utils import range_boundaries
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell: dict[str, Any] = super().parse_cell(element)
            formula = element.find(FORMULA_TAG)
            if formula is not None and cell["data_type"] == "n":
                never = cell["value"] is None or (stale and cell["value"] == 0)
                cell["value"] = Uncalculated(f"={formula.text or ''}") if never else cell["value"]
            return cell

    check_rows(f'{name}, sheet "{page.title}"', xml.count(b"</c></row>") - 1)
    for empty in _EMPTY:
        xml = empty.sub(b"", xml)
    book, sheet = page.parent, Sheet(page.title)
    parser = Parser(
        io.BytesIO(xml),
        page._shared_strings,
        data_only=True,
        epoch=book.epoch,
        date_formats=book._date_formats,
        timedelta_formats=book._timedelta_formats,
    )
    for number, cells in parser.parse():
        if filled := {c["column"] - 1: c["value"] for c in cells if c["value"] is not None}:
            sheet.cells[number] = filled
    for number, shape in parser.row_dimensions.items():
        if shape.get("hidden") in ("1", "true"):
            sheet.hidden.add(int(number))
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        left, top, right, bottom = range_boundaries(merged.ref)
        sheet.merged.append(
            Merged(top or 1, (left or 1) - 1, bottom or 2**20, (right or 2**14) - 1)
        )
    return sheet
