"""OpenDocument workbooks, as LibreOffice saves them."""

import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, fromstring

from sagm.reading.files.workbooks.sheet import Sheet
from sagm.reading.limits import check_bytes, check_rows
from sagm.reading.text import Percentage, Uncalculated

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "style", "table", "text")
)


def sheets(name: str, archive: zipfile.ZipFile) -> dict[str, Callable[[], Sheet]]:
    content = fromstring(archive.read("content.xml"))
    pages = content.findall(f".//{_OFFICE}spreadsheet/{_TABLE}table")
    concealed = {
        style.get(f"{_STYLE}name")
        for style in content.findall(f"{_OFFICE}automatic-styles/{_STYLE}style")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
    }
    return {p.get(f"{_TABLE}name", ""): partial(_sheet, name, p, concealed) for p in pages}


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _sheet(name: str, page: Element, concealed: set[str | None]) -> Sheet:
    """Equal rows and cells are stored once with a count, which for empty ones can be a million."""
    visible = page.get(f"{_TABLE}style-name") not in concealed
    sheet, number, held = Sheet(page.get(f"{_TABLE}name", ""), visible=visible), 1, 0
    for row in page.iter(f"{_TABLE}table-row"):
        filled: dict[int, Any] = {}
        column, repeats = 0, _count(row, "rows-repeated")
        for cell in row:
            across = _count(cell, "columns-repeated")
            if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) is not None:
                check_bytes(name, held := held + 20 * across * repeats)
                filled |= dict.fromkeys(range(column, column + across), value)
                tall, wide = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if tall > 1 or wide > 1:
                    sheet.merged.append((number, column, number + tall - 1, column + wide - 1))
            column += across
        if filled:
            check_rows(name, len(sheet.cells) + repeats - 1)
            numbers = range(number, number + repeats)
            sheet.cells |= {at: dict(filled) for at in numbers}
            if row.get(f"{_TABLE}visibility", "visible") != "visible":
                sheet.hidden.update(numbers)
        number += repeats
    return sheet


def _value(cell: Element) -> Any:
    kind, paragraphs = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    text = "\n".join(map(_text, paragraphs))
    if formula := cell.get(f"{_TABLE}formula"):
        if not paragraphs and (kind is None or cell.get(f"{_OFFICE}value") == "0"):
            return Uncalculated(formula.removeprefix("of:"))
        if text.startswith(("#", "Err:")):  # Some versions store the number 0 with an error.
            return text
    if kind in ("float", "percentage", "currency"):
        return (Percentage if kind == "percentage" else float)(cell.attrib[f"{_OFFICE}value"])
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    if kind in ("date", "time"):
        return cell.get(f"{_OFFICE}{kind}-value")
    return text or cell.get(f"{_OFFICE}string-value") or None


def _text(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
