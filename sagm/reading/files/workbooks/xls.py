"""Excel 97-2003 workbooks."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import xlrd

from sagm.reading.files.workbooks.sheet import Sheet
from sagm.reading.text import Percentage, shows_percent


def sheets(data: bytes) -> dict[str, Callable[[], Sheet]]:
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return {page.name: partial(_sheet, page) for page in book.sheets()}


def _sheet(page: Any) -> Sheet:
    sheet = Sheet(page.name, visible=not page.visibility)
    for at in range(page.nrows):
        cells = enumerate(page.row(at))
        if filled := {c: _value(cell, page.book) for c, cell in cells if cell.value != ""}:
            sheet.cells[at + 1] = filled
    sheet.hidden = {at + 1 for at, shape in page.rowinfo_map.items() if shape.hidden}
    for top, below, left, beyond in page.merged_cells:
        sheet.merged.append((top + 1, left, below, beyond - 1))
    return sheet


def _value(cell: Any, book: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return Percentage(cell.value) if style and shows_percent(style.format_str) else cell.value
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
