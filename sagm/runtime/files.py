"""Writing files: whole or not at all, and never over an earlier result unasked."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from sagm.runtime.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_unused(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Choose another name.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or allow it to be replaced "
            "(--overwrite, or overwrite=True)."
        )


def check_writable(folder: Path) -> None:
    """Whether or not it exists yet."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None


@contextmanager
def replacing(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """A temporary path, which becomes `path` in one step if the block succeeds."""
    final = Path(path).expanduser()
    check_unused(final, overwrite)
    partial = final.with_name(f".{final.name}.{secrets.token_hex(4)}.partial")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            check_unused(final, overwrite)
            partial.replace(final)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {final}: {error.strerror or error}. Choose a folder that you can "
            "write to and that has free space."
        ) from None


def write_text(path: PathLike, text: str, overwrite: bool) -> None:
    write_bytes(path, text.encode(), overwrite)


def write_bytes(path: PathLike, data: bytes | memoryview, overwrite: bool) -> None:
    with replacing(path, overwrite) as partial:
        partial.write_bytes(data)
