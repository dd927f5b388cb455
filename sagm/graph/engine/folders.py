"""The cache, its locks, and folders whose paths make and CmdStan accept."""

import contextlib
import errno
import hashlib
import itertools
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sagm.runtime import progress
from sagm.runtime.errors import SetupError
from sagm.runtime.stopping import POLL, temporary_folder

# make splits a path at a space, and CmdStan splits one at a comma.
_AWKWARD = re.compile(r"""[\s,#$%&;'"()]""")
_SHARED_TEMP = [Path(os.environ.get("PUBLIC", "C:/"))] if os.name == "nt" else [Path("/var/tmp")]
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def cache_dir() -> Path:
    import platformdirs

    chosen = os.environ.get("SAGM_CACHE") or platformdirs.user_cache_dir("sagm", appauthor=False)
    return Path(chosen).expanduser().absolute()


@contextlib.contextmanager
def cache_lock(name: str) -> Iterator[None]:
    """Hold one of the cache's locks. The system frees it if the process dies."""
    try:
        cache_dir().mkdir(parents=True, exist_ok=True)
        with _held(cache_dir() / f"{name}.lock"):
            yield
    except OSError as error:
        raise SetupError(
            f"Cannot write to the cache {cache_dir()} ({error}). Set SAGM_CACHE to a folder that "
            "you can write to, with 2 GB free."
        ) from None


def _held(path: Path) -> contextlib.AbstractContextManager[object]:
    from filelock import FileLock, Timeout

    lock = FileLock(path)
    for attempt in itertools.count():
        try:
            return lock.acquire(timeout=POLL)
        except Timeout:
            if not attempt:
                progress.announce(f"waiting for another process to finish the {path.stem} step.")
            progress.check()
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            break
    # Some network file systems have no locks. Two first uses at once then each do the work.
    return contextlib.nullcontext()


def plain(path: Path) -> Path | None:
    """The same place under a name with no space or the like, if it has one."""
    path = path.resolve()
    if sys.platform == "win32" and _AWKWARD.search(str(path)):
        import ctypes

        existing = next(part for part in (path, *path.parents) if part.exists())
        short = ctypes.create_unicode_buffer(1024)
        if ctypes.windll.kernel32.GetShortPathNameW(str(existing), short, len(short)):
            path = Path(short.value) / path.relative_to(existing)
    return None if _AWKWARD.search(str(path)) else path


def _private(folder: Path) -> bool:
    """Make the folder. Others can write beside it, so it counts only if it is ours alone."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return False
    return os.name == "nt" or (found.st_uid == os.getuid() and not found.st_mode & 0o077)


def install_dir(create: bool) -> Path | None:
    """Where CmdStan goes: the cache, or if its path is awkward, a folder that stands in for it."""
    if found := plain(cache_dir()):
        return found
    name = f"sagm-{hashlib.sha256(os.fsencode(cache_dir())).hexdigest()[:12]}"
    spares = [parent / name for parent in filter(None, map(plain, _SHARED_TEMP))]
    return next((s for s in spares if (create or s.exists()) and _private(s)), None)


def scratch_parent() -> Path:
    for folder in (Path(tempfile.gettempdir()), cache_dir(), *_SHARED_TEMP):
        if (found := plain(folder)) and os.access(found, os.W_OK):
            return found
    raise SetupError(
        f"CmdStan cannot work in the temporary folder {tempfile.gettempdir()}, whose path has a "
        "space or punctuation in it. Set TMPDIR to a folder with a plain path."
    )


def scratch() -> contextlib.AbstractContextManager[Path]:
    """A temporary folder with a plain path."""
    return temporary_folder("sagm-", scratch_parent())
