"""Workbooks of each kind, as sheets of cells.

python-calamine reads all these kinds faster, but gives an error as an empty cell and a formula that
was never calculated as 0. Nor does it say which rows are hidden, or which numbers are percentages.
"""

import io
import zipfile

from sagm.reading.files.workbooks.sheet import Sheet
from sagm.reading.limits import check_bytes
from sagm.reading.text import key
from sagm.runtime.errors import InputError, unknown_name

_OLE = b"\xd0\xcf\x11\xe0"
WORKBOOK_STARTS = b"PK\x03\x04", _OLE


def sheets_of(name: str, data: bytes, wanted: str | None) -> list[Sheet]:
    """Every sheet, or the one named `wanted`. The kind is told by the content, not the name."""
    from sagm.reading.files.workbooks import ods, xls, xlsx

    try:
        if data.startswith(_OLE):
            pages = xls.sheets(data)
        else:
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_bytes(name, sum(part.file_size for part in archive.infolist()))
            pages = (ods if "content.xml" in archive.namelist() else xlsx).sheets(name, archive)
        found = [read() for title, read in pages.items() if not wanted or key(title) == key(wanted)]
        if not found:
            raise unknown_name(f"{name} has no sheet", wanted, list(pages), option="sheet")
        return found
    except InputError:
        raise
    except Exception as error:  # The libraries have no one exception for a damaged file.
        raise InputError(
            f"{name} is not a readable xlsx, xls or ods workbook ({error}). Save it again as xlsx "
            "or CSV, with no password.",
            place=name,
        ) from None
