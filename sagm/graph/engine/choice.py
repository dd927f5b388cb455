"""Opening an engine for a program, by name."""

import contextlib
import hashlib
import importlib.util
import os
import time

from sagm.graph.engine.cmdstan.build import compiled
from sagm.graph.engine.cmdstan.engine import CmdStanEngine
from sagm.graph.engine.cmdstan.install import ensure_cmdstan
from sagm.graph.engine.folders import cache_dir
from sagm.graph.engine.interface import Engine
from sagm.graph.engine.stanli.engine import StanliEngine
from sagm.graph.engine.terms import COMMON, program_of
from sagm.runtime.errors import SetupError
from sagm.runtime.progress import announce

_SETTINGS = ("CMDSTAN", "CONDA_PREFIX", "CXX", "PATH", "SAGM_CACHE", "SAGM_NO_INSTALL", "TMPDIR")
_SLOW_FAILURE, _REMEMBERED_FOR = 5, 24 * 3600  # seconds
_said: set[tuple[str, str]] = set()


def open_engine(name: str, code: str, *, set_up: bool = False) -> Engine:
    """Only "auto" falls back. It waits for a download or a compiler only if it may `set_up`.

    Or if it must: some systems have no stanli.
    """
    if name == "stanli":
        return StanliEngine(code)
    if name == "auto":
        return _either(code, set_up or not importlib.util.find_spec("stanli"))
    try:
        return CmdStanEngine.set_up(code)
    except SetupError as error:
        problem, _, log = str(error).partition("\n\n")
        problem += ' To run with no compiler, use --engine stanli (engine="stanli").'
        raise SetupError(f"{problem}\n\n{log}".strip()) from None


def set_up_common() -> str:
    """Make the common programs ready for CmdStan, and return its version."""
    codes = [program_of(kinds) for kinds in COMMON.values()]
    if wanted := [code for code in codes if not CmdStanEngine.ready(code)]:
        compiled(ensure_cmdstan(), *wanted)
    return CmdStanEngine.set_up(codes[0]).version


def _either(code: str, set_up: bool) -> Engine:
    environment = hashlib.sha256(repr(list(map(os.environ.get, _SETTINGS))).encode()).hexdigest()
    failure = ""
    try:
        if ready := CmdStanEngine.ready(code):
            return ready
        if set_up:
            return _set_up_once(code, environment[:16])
    except SetupError as error:
        failure = str(error)
    try:
        engine = StanliEngine(code)
    except SetupError as error:
        raise SetupError(f"{error}\nNor can CmdStan run. {failure}") from None
    reason = failure.partition(". ")[0].partition("\n")[0].rstrip(".")
    line = f"sampling with stanli. {reason}. `sagm setup` says more."
    if reason and (environment, line) not in _said:
        _said.add((environment, line))
        announce(line)
    return engine


def _set_up_once(code: str, environment: str) -> Engine:
    """A set-up that was slow to fail is not tried again that day, in the same environment."""
    record, began = cache_dir() / f"failed-{environment}.txt", time.time()
    with contextlib.suppress(OSError):
        if began - record.stat().st_mtime < _REMEMBERED_FOR:
            raise SetupError(record.read_text(encoding="utf-8"))
    try:
        return CmdStanEngine.set_up(code)
    except SetupError as error:
        if time.time() - began > _SLOW_FAILURE:
            with contextlib.suppress(OSError):
                record.write_text(str(error), encoding="utf-8")
        raise
