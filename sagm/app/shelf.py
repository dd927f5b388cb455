"""Finished fits: a numbered folder for each, with what `sagm fit` writes and a record."""

import contextlib
import io
import itertools
import json
import zipfile
from pathlib import Path
from typing import Any

from sagm.files import write_text

_RECORD = "app.json"


class Shelf:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def add(self, results: Path, record: dict[str, Any]) -> int:
        """`results` is a folder inside ours. Another app may be numbering its fits here too."""
        write_text(results / _RECORD, json.dumps(record, indent=2) + "\n", overwrite=False)
        for number in itertools.count(max(self._numbers(), default=0) + 1):
            try:
                results.rename(self._place(number))
                break
            except OSError:
                if not self._place(number).exists():
                    raise
        return number

    def records(self) -> list[dict[str, Any]]:
        """The newest first. A folder that was emptied or damaged by hand is not listed."""
        found = []
        for number in sorted(self._numbers(), reverse=True):
            with contextlib.suppress(OSError, ValueError, TypeError):
                record = json.loads((self._place(number) / _RECORD).read_text(encoding="utf-8"))
                more = {"folder": str(self._place(number)), "files": self._names(number)}
                found.append(record | more | {"number": number})
        return found

    def file(self, number: int, name: str) -> Path | None:
        return self._place(number) / name if name in self._names(number) else None

    def tables(self, number: int) -> io.BytesIO:
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            for name in self._names(number):
                if name.endswith(".csv"):
                    archive.write(self._place(number) / name, name)
        packed.seek(0)
        return packed

    def _place(self, number: int) -> Path:
        return self.folder / f"fit-{number}"

    def _names(self, number: int) -> list[str]:
        return sorted(path.name for path in self._place(number).glob("*") if path.is_file())

    def _numbers(self) -> list[int]:
        ends = (path.name.removeprefix("fit-") for path in self.folder.glob("fit-*"))
        return [int(end) for end in ends if end.isdecimal()]
