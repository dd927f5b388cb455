"""Finished fits: a numbered folder for each, with what `sagm fit` writes and a record."""

import contextlib
import io
import itertools
import json
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sagm.app.choices import differences
from sagm.runtime.errors import InputError
from sagm.runtime.files import write_text

_RECORD, _REMOVED = "app.json", "removed"


class Shelf:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def add(self, results: Path, record: dict[str, Any]) -> int:
        """`results` is a folder inside ours. Another app may be numbering its fits here too."""
        write_text(results / _RECORD, json.dumps(record, indent=2) + "\n", overwrite=False)
        used = [*_numbers(self.folder), *_numbers(self.folder / _REMOVED)]
        for number in itertools.count(max(used, default=0) + 1):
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
        for number in sorted(_numbers(self.folder), reverse=True):
            with contextlib.suppress(OSError, ValueError, TypeError):
                more = {"folder": str(self._place(number)), "files": self._names(number)}
                found.append(self._record(number) | more | {"number": number})
        for record, before in itertools.pairwise(found):
            record["changes"] = _changes(before, record)
        return found

    def _record(self, number: int) -> dict[str, Any]:
        return dict(json.loads((self._place(number) / _RECORD).read_text(encoding="utf-8")))

    def about(self, number: int) -> dict[str, Any]:
        """Its record, or nothing if that cannot be read."""
        try:
            return self._record(number)
        except (OSError, ValueError, TypeError):
            return {}

    def download_name(self, number: int, name: str) -> str:
        """It starts with the fit's name, or else its file's, and the number that no other has."""
        record = self.about(number)
        if record.get("example") and name == record.get("file"):
            return name  # The command that repeats the fit reads it under this name.
        title = record.get("name") or Path(record.get("file", "")).stem
        title = re.sub(r"[^\w.]+", "-", title).strip("-.")[:80]
        return f"{title}-fit-{number}-{name}".removeprefix("-")

    def rename(self, number: int, name: str) -> None:
        with self._reaching(number):
            record = self._record(number) | {"name": " ".join(name.split())[:200]}
            write_text(self._place(number) / _RECORD, json.dumps(record, indent=2) + "\n", True)

    def remove(self, number: int) -> None:
        """Its folder is only moved, since the user may have put files of their own in it."""
        with self._reaching(number):
            (self.folder / _REMOVED).mkdir(exist_ok=True)
            self._place(number).rename(self.folder / _REMOVED / self._place(number).name)

    @contextlib.contextmanager
    def _reaching(self, number: int) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise InputError(
                f"Fit {number} cannot be changed ({getattr(error, 'strerror', error)}). Check that "
                f"it is still in {self.folder}, and close any of its files."
            ) from None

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


def _numbers(folder: Path) -> list[int]:
    ends = (path.name.removeprefix("fit-") for path in folder.glob("fit-*"))
    return [int(end) for end in ends if end.isdecimal()]


def _changes(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """How a fit differs from the one before it."""
    if before.get("file") != after.get("file") or "choices" not in before.keys() & after.keys():
        return ["another file"]
    found = differences(before["choices"], after["choices"])
    found += ["the file was opened again"] * (before.get("upload") != after.get("upload"))
    return found or ["nothing"]
