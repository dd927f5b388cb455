"""A folder of results, in which sagm replaces only files that it wrote, and all of them or none.

The new files are written to a hidden folder inside it, and then moved into place. A list of their
checksums tells a later run which files are sagm's.
"""

import contextlib
import hashlib
import itertools
import json
import secrets
import shutil
import time
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

from sagm.runtime.errors import InputError, listing
from sagm.runtime.files import PathLike, check_writable, write_text

CHECKSUMS = ".sagm-checksums.json"
# The new files have this folder while they are moved, so only one run moves files at a time.
_MOVING = ".sagm-moving"
_EARLIER = "earlier"  # Inside it: the files that are being replaced.
_LONGEST_MOVE = 5.0  # seconds. A run that seems to take longer has been killed.


class NotPlaced(InputError):
    """The results are whole, but are in another folder than was asked for."""


class Output:
    """Making one checks the folder, so that a mistake shows before the sampling.

    Args:
        folder: Where the files go.
        names: Those of all the files that this kind of result can have.
        overwrite: Whether earlier results may be replaced.
        inputs: The files that this run reads. They are never replaced.
    """

    def __init__(
        self,
        folder: Path,
        names: Iterable[str],
        overwrite: bool,
        inputs: Iterable[PathLike] = (),
    ) -> None:
        self.folder, self._names = folder, list(names)
        self._inputs = [Path(path).expanduser() for path in inputs]
        self._placed: dict[str, str] = {}
        check_writable(folder)
        self._wait_for_any_move()
        self._earlier = self._replaceable()
        if self._earlier and not overwrite:
            raise InputError(
                f"{folder} already holds results of sagm ({listing(self._earlier, 3)}). Choose "
                "another --out, or allow them to be replaced (--overwrite, or overwrite=True)."
            )
        for name in self._earlier:
            try:
                _check_closed(folder / name)
            except OSError as error:
                raise InputError(f"{_in_use(folder / name, error)} Nothing was changed.") from None

    def taken(self) -> list[Path]:
        """The files that have a result's name, and that sagm must leave alone."""
        paths = (self.folder / name for name in self._names if name not in self._earlier)
        return [path for path in paths if _exists(path)]

    def path(self, name: str) -> Path:
        """Where a file went."""
        return self.folder / self._placed.get(name, name)

    @property
    def notes(self) -> list[str]:
        return [
            f"{self.folder / name} is not a file that sagm may replace, so its own is {placed}."
            for name, placed in self._placed.items()
            if placed != name
        ]

    @contextlib.contextmanager
    def writing(self) -> Iterator[Path]:
        """A folder to write to. Its files take their places if the block succeeds."""
        new = self.folder / f".sagm-unfinished-{secrets.token_hex(4)}"
        existed = self.folder.exists()
        try:
            new.mkdir(parents=True)
            yield new
            self._place(new)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror or error}. Choose a folder that "
                "you can write to and that has free space."
            ) from None
        finally:
            shutil.rmtree(new, ignore_errors=True)
            if not existed:
                with contextlib.suppress(OSError):  # It is removed only if it is empty.
                    self.folder.rmdir()

    def _replaceable(self) -> dict[str, str]:
        """The checksum of each earlier result, by its name."""
        listed, found = _listed(self.folder), {}
        for name in itertools.chain.from_iterable(map(_spellings, self._names)):
            path = self.folder / name
            if name not in listed or path.is_symlink() or not path.is_file():
                continue
            if self._is_input(path):
                continue
            try:
                found[name] = _checksum(path)
            except OSError as error:
                raise InputError(_in_use(path, error)) from None
            if found[name] != listed[name]:
                raise InputError(
                    f"{path} has been changed since sagm wrote it, so it will not be replaced. "
                    "Rename it or remove it, or choose another --out."
                )
        return found

    def _is_input(self, path: Path) -> bool:
        return any(one.is_file() and path.samefile(one) for one in self._inputs)

    def _place(self, new: Path) -> None:
        moving = self._begin_move(new)
        try:
            self._move_in(moving)
        except BaseException as error:
            _move_back(self.folder)
            if not isinstance(error, OSError | InputError):
                shutil.rmtree(moving, ignore_errors=True)
                raise
            spare = self.folder / _unused(self.folder, _numbered("new-results"))
            moving.rename(spare)
            cause = _in_use(error.filename, error) if isinstance(error, OSError) else error
            raise NotPlaced(
                f"{cause} The earlier results are as they were, and the new ones are in {spare}."
            ) from None
        shutil.rmtree(moving, ignore_errors=True)

    def _begin_move(self, new: Path) -> Path:
        while True:
            self._wait_for_any_move()
            try:
                return new.rename(self.folder / _MOVING)
            except OSError:
                if not (self.folder / _MOVING).exists():
                    raise

    def _move_in(self, moving: Path) -> None:
        """The list of checksums goes last. Until then, `_move_back` can undo every step."""
        now = self._replaceable()
        if now.items() - self._earlier.items():
            raise InputError(f"Another run has written its results to {self.folder} meanwhile.")
        placed, sums = {}, _listed(self.folder)
        sums = {name: sums[name] for name in sums if name not in now and self.path(name).exists()}
        for path in sorted(moving.iterdir()):
            if not (name := _unused(self.folder, _spellings(path.name), leaving=now)):
                raise InputError(f"There are too many files named like {self.folder / path.name}.")
            placed[path.name], sums[name] = name, _checksum(path)
            path.rename(moving / name)
        write_text(moving / CHECKSUMS, json.dumps(sums, indent=1) + "\n", overwrite=False)
        write_text(moving / _EARLIER / CHECKSUMS, json.dumps([*placed.values()]), overwrite=False)
        for name in now:
            (self.folder / name).rename(moving / _EARLIER / name)
        for name in placed.values():
            (moving / name).rename(self.folder / name)
        (moving / CHECKSUMS).replace(self.folder / CHECKSUMS)
        self._placed = placed

    def _wait_for_any_move(self) -> None:
        """What a killed run had begun to move is put back, and its own results are kept."""
        moving, began = self.folder / _MOVING, time.monotonic()
        while moving.exists():
            if time.monotonic() - began < _LONGEST_MOVE:
                time.sleep(0.02)
                continue
            _move_back(self.folder)
            if any(moving.iterdir()):
                moving.rename(self.folder / _unused(self.folder, _numbered("new-results")))
            else:
                moving.rmdir()


def _move_back(folder: Path) -> None:
    """Undo a move that did not reach its last step."""
    moving, earlier = folder / _MOVING, folder / _MOVING / _EARLIER
    if (moving / CHECKSUMS).exists() and (earlier / CHECKSUMS).exists():
        for name in json.loads((earlier / CHECKSUMS).read_text(encoding="utf-8")):
            if not (moving / name).exists():
                (folder / name).rename(moving / name)
        (earlier / CHECKSUMS).unlink()
    if (moving / CHECKSUMS).exists():
        for path in list(earlier.glob("*")):
            path.rename(folder / path.name)
    shutil.rmtree(earlier, ignore_errors=True)


def _spellings(name: str) -> list[str]:
    """A result's name, then those that it takes where a file of the user's has that name."""
    stem, dot, suffix = name.partition(".")
    return [name, *(f"{one}{dot}{suffix}" for one in _numbered(f"{stem}-sagm", 3))]


def _numbered(name: str, most: int | None = None) -> Iterator[str]:
    yield name
    yield from (f"{name}-{at}" for at in itertools.islice(itertools.count(2), most))


def _unused(folder: Path, names: Iterable[str], leaving: Container[str] = ()) -> str:
    return next((name for name in names if name in leaving or not _exists(folder / name)), "")


def _exists(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def _listed(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / CHECKSUMS).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _check_closed(path: Path) -> None:
    """Windows refuses to rename a file that a program has open, even to its own name."""
    with contextlib.suppress(FileExistsError):
        path.rename(path)


def _in_use(path: object, error: OSError) -> str:
    return (
        f"Cannot replace {path} ({error.strerror}). If it is open in Excel or another program, "
        "close it there."
    )


def is_as_written(path: Path) -> bool:
    """Whether sagm wrote this file with the others in its folder, and it has not changed since."""
    return path.is_file() and _listed(path.parent).get(path.name) == _checksum(path)
