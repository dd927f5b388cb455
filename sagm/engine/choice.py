"""Opening an engine by name. Each is imported only when it is chosen."""

import contextlib
import hashlib
import os
import time

from sagm.engine.folders import cache_dir
from sagm.engine.interface import Engine
from sagm.engine.stanli.engine import StanliEngine
from sagm.errors import SetupError
from sagm.progress import announce

_SETTINGS = ("CMDSTAN", "CONDA_PREFIX", "CXX", "PATH", "SAGM_CACHE", "SAGM_NO_INSTALL", "TMPDIR")
_SLOW_FAILURE, _REMEMBERED_FOR = 5, 24 * 3600  # seconds
_without_cmdstan: set[str] = set()  # The settings under which this process has said so.


def open_engine(name: str) -> Engine:
    """Only "auto" falls back."""
    if name == "stanli":
        return StanliEngine()
    if name == "auto":
        return _either()
    try:
        return _cmdstan()
    except SetupError as error:
        problem, _, log = str(error).partition("\n\n")
        problem += ' To run with no compiler, use --engine stanli (engine="stanli").'
        raise SetupError(f"{problem}\n\n{log}".strip()) from None


def _cmdstan() -> Engine:
    from sagm.engine.cmdstan.engine import CmdStanEngine

    return CmdStanEngine()


def _either() -> Engine:
    """A set-up that was slow to fail is not tried again that day."""
    settings = hashlib.sha256(repr(list(map(os.environ.get, _SETTINGS))).encode()).hexdigest()[:16]
    if settings in _without_cmdstan:
        return StanliEngine()
    record, began = cache_dir() / f"failed-{settings}.txt", time.time()
    try:
        with contextlib.suppress(OSError):
            if began - record.stat().st_mtime < _REMEMBERED_FOR and not _is_compiled():
                raise SetupError(record.read_text(encoding="utf-8"))
        return _cmdstan()
    except SetupError as error:
        failure = str(error)
    if time.time() - began > _SLOW_FAILURE:
        with contextlib.suppress(OSError):
            record.write_text(failure, encoding="utf-8")
    try:
        engine = StanliEngine()
    except SetupError as error:
        raise SetupError(f"{error}\nNor can CmdStan run. {failure}") from None
    _without_cmdstan.add(settings)
    reason = failure.partition(". ")[0].partition("\n")[0].rstrip(".")
    announce(f"sampling with stanli. {reason}. --engine cmdstan says more.")
    return engine


def _is_compiled() -> bool:
    from sagm.engine.cmdstan.build import cached_program, stan_include_path
    from sagm.engine.cmdstan.install import find_cmdstan

    cmdstan = find_cmdstan()
    return (
        cmdstan is not None and cached_program(cmdstan, stan_include_path() / "sagm.stan").exists()
    )
