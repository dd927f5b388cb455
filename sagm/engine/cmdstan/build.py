"""The compiled Stan program: from a prebuilt wheel, or compiled once into the cache."""

import hashlib
import os
import shutil
from pathlib import Path

from sagm import progress
from sagm.engine.cmdstan.install import with_log
from sagm.engine.cmdstan.toolchain import CmdStan, environment, require_compiler
from sagm.engine.folders import cache_dir, cache_lock, scratch
from sagm.stopping import run_logged

# -O2 runs as fast as -O3 and builds sooner. The flags go to the program alone: CmdStan's own
# STAN_NO_RANGE_CHECKS setting would rebuild its main.o.
_FLAGS = ("O=2", "CXXFLAGS_PROGRAM=-DSTAN_NO_RANGE_CHECKS -DNDEBUG")
_SUFFIX = ".exe" if os.name == "nt" else ""
_RECIPE = 2  # Raise it when the way of building changes, so that older programs are not used.
PREBUILT = Path(__file__).resolve().parents[2] / "prebuilt"


def stan_include_path() -> Path:
    """The folder of the Stan files, for `--include-paths` in any Stan interface.

    Returns:
        The folder that holds sagm_functions.stan.

    Example:
        >>> options = {"include-paths": [str(sagm.stan_include_path())]}
        >>> cmdstanpy.CmdStanModel(stan_file="mine.stan", stanc_options=options)
    """
    package = Path(__file__).resolve().parents[2]
    return package / "stan" if (package / "stan").is_dir() else package.parent / "stan"


def _sources(program: Path) -> dict[str, bytes]:
    sources = {program.name: program.read_bytes()}
    for library in sorted(stan_include_path().glob("*.stan")):
        if f"#include {library.name}".encode() in sources[program.name]:
            sources[library.name] = library.read_bytes()
    return sources


def prebuilt_name(program: Path) -> str:
    """The name holds the text's hash, so that an edited program is compiled anew."""
    key = hashlib.sha256(repr(_sources(program)).encode()).hexdigest()[:16]
    return f"{program.stem}-{key}{_SUFFIX}"


def cached_program(cmdstan: CmdStan, program: Path) -> Path:
    """Where the executable is kept, keyed by its text, what it includes, and the CmdStan."""
    key = hashlib.sha256(repr((_sources(program), cmdstan, _FLAGS, _RECIPE)).encode()).hexdigest()
    return cache_dir() / "programs" / f"{program.stem}-{cmdstan.version}-{key[:16]}{_SUFFIX}"


def compiled(cmdstan: CmdStan, program: Path) -> Path:
    executable = cached_program(cmdstan, program)
    if not executable.exists():
        with cache_lock("compile"):
            if not executable.exists():
                _compile(cmdstan, program.stem, _sources(program), executable)
    return executable


def _compile(cmdstan: CmdStan, stem: str, sources: dict[str, bytes], executable: Path) -> None:
    env = environment(cmdstan)
    make = require_compiler(env)
    executable.parent.mkdir(exist_ok=True)
    with scratch() as folder:
        progress.announce(
            f"compiling {stem}.stan with CmdStan {cmdstan.version}. This happens once, "
            "and takes a minute or two."
        )
        progress.stage("compiling")
        for file, text in sources.items():
            (folder / file).write_bytes(text)
        target = folder / (stem + _SUFFIX)
        status, output = run_logged(
            [make, *_FLAGS, f"STANCFLAGS=--include-paths={folder.as_posix()}", target.as_posix()],
            cwd=cmdstan.path,
            env=env | {"TMPDIR": str(folder)},
        )
        if status or not target.exists():
            raise with_log(
                f"CmdStan {cmdstan.version} in {cmdstan.path} could not compile {stem}.stan. "
                "Compiling needs 3 GB of memory.",
                output,
            )
        # The final name appears in one step, so an interrupted build is never mistaken for one.
        partial = executable.with_name(executable.name + ".partial")
        shutil.copy(target, partial)
        partial.replace(executable)
