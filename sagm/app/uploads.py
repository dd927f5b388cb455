"""Files from the page. They live in a temporary folder, under names of our own."""

import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from sagm.reading import limits
from sagm.runtime.errors import InputError

_STORED_AS = "the file"  # Messages start with a file's name.
_CHUNK = 1 << 20


class Upload(NamedTuple):
    """`name` is the user's, and is only ever shown."""

    id: str
    name: str
    path: Path
    example: str | None = None


class Uploads:
    most_bytes = limits.MAX_BYTES

    def __init__(self, scratch: Path) -> None:
        self._scratch, self._kept = scratch, dict[str, Upload]()

    def __getitem__(self, id: str) -> Upload:
        if id not in self._kept:
            raise InputError(
                f"{_STORED_AS} is no longer here, since sagm was restarted. Open it again."
            )
        return self._kept[id]

    def receive(self, name: str, stream: IO[bytes], declared: int | None) -> Upload:
        """The limit holds for the size that is declared, and for the bytes as they come."""
        limits.check_bytes(_STORED_AS, declared or 0)
        with self.new(name) as upload, upload.path.open("wb") as file:
            while chunk := stream.read(_CHUNK):
                limits.check_bytes(_STORED_AS, file.tell() + len(chunk))
                file.write(chunk)
        return upload

    @contextmanager
    def new(self, name: str, example: str | None = None) -> Iterator[Upload]:
        """A place to write to. It is kept only if the block succeeds."""
        id = secrets.token_hex(8)
        shown = "".join(filter(str.isprintable, re.split(r"[/\\]", name)[-1]))[:255] or "plots.csv"
        upload = Upload(id, shown, self._scratch / id / _STORED_AS, example)
        upload.path.parent.mkdir()
        try:
            yield upload
        except BaseException:
            shutil.rmtree(upload.path.parent)
            raise
        self._kept[id] = upload
