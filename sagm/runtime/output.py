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
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

from sagm.runtime.errors import InputError, listing
from sagm.runtime.files import PathLike, check_writable

CHECKSUMS = ".sagm-checksums.json"
_LOCK = ".sagm-lock"
_EARLIER = "earlier"  # Inside the hidden folder: the files that are being replaced.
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
        """If a file cannot be moved, those that were moved go back."""
        try:
            with _one_run_at_a_time(self.folder), contextlib.ExitStack() as undo:
                for source, target in self._moves(new):
                    undo.callback(_move_back, source, target)
                    source.rename(target)
                undo.pop_all()
        except (OSError, InputError) as error:
            with contextlib.suppress(OSError):
                (new / _EARLIER).rmdir()
            spare = new.rename(self.folder / _unused(self.folder, _numbered("new-results")))
            cause = _in_use(error.filename, error) if isinstance(error, OSError) else error
            raise NotPlaced(
                f"{cause} The earlier results are as they were, and the new ones are in {spare}."
            ) from None

    def _moves(self, new: Path) -> list[tuple[Path, Path]]:
        """The earlier files go out, then the checksums change, then the new files come in.

        So even if the run is killed halfway, no two runs' results are mixed, and all are listed.
        """
        folder, earlier, listed = self.folder, self._replaceable(), _listed(self.folder)
        if earlier.items() - self._earlier.items():
            raise InputError(f"Another run has written its results to {folder} meanwhile.")
        sums = {name: listed[name] for name in listed.keys() - earlier if _exists(folder / name)}
        self._placed = {}
        for path in sorted(new.iterdir()):
            if not (name := _unused(folder, _spellings(path.name), leaving=earlier)):
                raise InputError(f"There are too many files named like {folder / path.name}.")
            self._placed[path.name], sums[name] = name, _checksum(path)
        (new / CHECKSUMS).write_text(json.dumps(sums, indent=1, sort_keys=True) + "\n", "utf-8")
        (new / _EARLIER).mkdir()
        going = [name for name in (*earlier, CHECKSUMS) if _exists(folder / name)]
        coming = {CHECKSUMS: CHECKSUMS} | self._placed
        return [
            *((folder / name, new / _EARLIER / name) for name in going),
            *((new / name, folder / placed) for name, placed in coming.items()),
        ]


def _move_back(source: Path, target: Path) -> None:
    if not _exists(source) and _exists(target):
        target.rename(source)


def _one_run_at_a_time(folder: Path) -> contextlib.AbstractContextManager[object]:
    """A soft lock is a file that exists only while it is held, so it works on any file system."""
    from filelock import SoftFileLock, Timeout

    lock = SoftFileLock(folder / _LOCK, timeout=_LONGEST_MOVE)
    try:
        return lock.acquire()
    except Timeout:
        (folder / _LOCK).unlink(missing_ok=True)
        return lock.acquire()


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
