"""A compiled Stan program: from a prebuilt wheel, or compiled once into the cache."""

import hashlib
import os
import shutil
import sys
from pathlib import Path

from sagm.graph.engine.cmdstan.install import find_cmdstan, with_log
from sagm.graph.engine.cmdstan.toolchain import CmdStan, environment, require_compiler
from sagm.graph.engine.folders import cache_dir, cache_lock, scratch
from sagm.runtime import progress
from sagm.runtime.machine import cores
from sagm.runtime.stopping import run_logged

_SUFFIX = ".exe" if os.name == "nt" else ""
_RECIPE = 3  # Raise it when the way of building changes, so that older programs are not used.
_MEMORY = 3_000_000_000  # bytes, for each compiler
PREBUILT = Path(__file__).resolve().parents[3] / "prebuilt"


def _flags(cmdstan: CmdStan) -> list[str]:
    """-O2 runs as fast as -O3 and builds sooner. STAN_NO_RANGE_CHECKS gains nothing.

    Stan checks sizes and indices itself, so Eigen's assertions only cost time. But a macro voids
    the precompiled header, so they are turned off only in conda's CmdStan, which has none. On Linux
    its compiler is GCC, whose usual limit on inlining costs a tenth of the speed.
    """
    flags = ["O=2"]
    if cmdstan.conda_prefix:
        flags.append("CPPFLAGS_OPTIM=-DEIGEN_NO_DEBUG")
        if sys.platform == "linux":
            flags.append("CXXFLAGS_OPTIM=--param=inline-unit-growth=200")
    return flags


def _key(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def prebuilt_name(code: str) -> str:
    """The name holds the text's hash, so that an edited program is compiled anew."""
    return f"sagm-{_key(code)}{_SUFFIX}"


def cached_program(cmdstan: CmdStan, code: str) -> Path:
    """Where the executable is kept, keyed by its text and the CmdStan."""
    key = _key(code, cmdstan, _flags(cmdstan), _RECIPE)
    return cache_dir() / "programs" / f"sagm-{cmdstan.version}-{key}{_SUFFIX}"


def already_compiled(code: str) -> tuple[CmdStan, Path] | None:
    cmdstan = find_cmdstan()
    if cmdstan and (executable := cached_program(cmdstan, code)).exists():
        return cmdstan, executable
    return None


def compiled(cmdstan: CmdStan, *codes: str) -> list[Path]:
    """The executable of each program. Those not yet in the cache are compiled side by side."""
    executables = {code: cached_program(cmdstan, code) for code in codes}
    if not all(path.exists() for path in executables.values()):
        with cache_lock("compile"):
            if wanted := {code: path for code, path in executables.items() if not path.exists()}:
                _compile(cmdstan, wanted)
    return list(executables.values())


def _compile(cmdstan: CmdStan, executables: dict[str, Path]) -> None:
    import psutil

    env = environment(cmdstan)
    make = require_compiler(env)
    jobs = max(min(cores(), psutil.virtual_memory().available // _MEMORY), 1)
    with scratch() as folder:
        what = "a Stan program" if len(executables) == 1 else f"{len(executables)} Stan programs"
        progress.announce(
            f"compiling {what} with CmdStan {cmdstan.version}. This happens once, and takes a "
            "few minutes."
        )
        progress.stage("compiling")
        targets = {}
        for at, (code, executable) in enumerate(executables.items()):
            (folder / f"sagm{at}.stan").write_text(code, encoding="utf-8")
            targets[folder / f"sagm{at}{_SUFFIX}"] = executable
        status, output = run_logged(
            [make, f"-j{jobs}", *_flags(cmdstan), *(target.as_posix() for target in targets)],
            cwd=cmdstan.path,
            env=env | {"TMPDIR": str(folder)},
        )
        if status or not all(target.exists() for target in targets):
            raise with_log(
                f"CmdStan {cmdstan.version} in {cmdstan.path} could not compile {what}. "
                "Compiling needs 3 GB of memory.",
                output,
            )
        for target, executable in targets.items():
            # The final name appears in one step, so an interrupted build is never taken for one.
            executable.parent.mkdir(exist_ok=True)
            partial = executable.with_name(f"{executable.name}.{os.getpid()}.partial")
            shutil.copy(target, partial)
            partial.replace(executable)
