"""Compiling a Stan program once, into the cache."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from sagm.engine.install import (
    CmdStan,
    announce,
    cache_dir,
    cache_lock,
    require_compiler,
    setup_error,
)

# -O2 runs as fast as -O3 and builds sooner. The flags go to the program alone: CmdStan's own
# STAN_NO_RANGE_CHECKS setting would rebuild its main.o.
_FLAGS = ("O=2", "CXXFLAGS_PROGRAM=-DSTAN_NO_RANGE_CHECKS -DNDEBUG")
_SUFFIX = ".exe" if os.name == "nt" else ""


def stan_include_path() -> Path:
    """The folder of the Stan files, for `--include-paths` in any Stan interface.

    Returns:
        The folder that holds sagm_functions.stan.

    Example:
        >>> options = {"include-paths": [str(sagm.stan_include_path())]}
        >>> cmdstanpy.CmdStanModel(stan_file="mine.stan", stanc_options=options)
    """
    package = Path(__file__).resolve().parents[1]
    return package / "stan" if (package / "stan").is_dir() else package.parent / "stan"


def compiled(cmdstan: CmdStan, program: Path) -> Path:
    """The executable of `program`, keyed by its text, what it includes, and the CmdStan."""
    sources = {program.name: program.read_bytes()}
    for library in sorted(stan_include_path().glob("*.stan")):
        if f"#include {library.name}".encode() in sources[program.name]:
            sources[library.name] = library.read_bytes()
    key = hashlib.sha256(repr((sources, cmdstan, _FLAGS)).encode()).hexdigest()[:16]
    executable = cache_dir() / "programs" / f"{program.stem}-{cmdstan.version}-{key}{_SUFFIX}"
    if not executable.exists():
        with cache_lock("compile"):
            if not executable.exists():
                _compile(cmdstan, program.stem, sources, executable)
    return executable


def _toolchain(cmdstan: CmdStan) -> dict[str, str]:
    """The environment in which to run make, with a conda CmdStan's activation done for it."""
    env = dict(os.environ)
    if prefix := cmdstan.conda_prefix:
        folders = [prefix / "bin", prefix / "Library" / "bin"]
        env["PATH"] = os.pathsep.join([*map(str, folders), env.get("PATH", "")])
        for compiler in [*prefix.glob("bin/*-conda-*-c++"), *prefix.glob("bin/*-clang++")][:1]:
            env["CXX"] = compiler.name
        env["LDFLAGS"] = f"-pthread -Wl,-rpath,{prefix / 'lib'} -L{prefix / 'lib'}"
    return env


def _compile(cmdstan: CmdStan, stem: str, sources: dict[str, bytes], executable: Path) -> None:
    env = _toolchain(cmdstan)
    require_compiler(env)
    executable.parent.mkdir(exist_ok=True)
    announce(
        f"compiling {stem}.stan with CmdStan {cmdstan.version}. This happens once, "
        "and takes about a minute."
    )
    with tempfile.TemporaryDirectory(prefix="sagm-") as name:
        folder = Path(name)
        for file, text in sources.items():
            (folder / file).write_bytes(text)
        target = folder / (stem + _SUFFIX)
        make = shutil.which("make", path=env.get("PATH")) or "mingw32-make"
        done = subprocess.run(
            [make, *_FLAGS, f"STANCFLAGS=--include-paths={folder.as_posix()}", target.as_posix()],
            cwd=cmdstan.path,
            env=env,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        if done.returncode or not target.exists():
            raise setup_error(
                f"CmdStan {cmdstan.version} in {cmdstan.path} could not compile {stem}.stan.",
                "Compiling needs 3 GB of memory, and no spaces in the paths of CmdStan or the "
                "temporary folder: SAGM_CACHE and TMPDIR move them.",
                done.stdout + done.stderr,
            )
        # The final name appears in one step, so an interrupted build is never mistaken for one.
        partial = executable.with_name(executable.name + ".partial")
        shutil.copy(target, partial)
        partial.replace(executable)
