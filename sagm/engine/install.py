"""Finding CmdStan, or installing it into the user's cache."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sagm.errors import SetupError

OLDEST = (2, 37)
INSTALLED = "2.39.0"
NO_COMPILER_ROUTE = (
    'To run with no compiler, install sagm with its "stanli" extra (pip install stanli) and '
    'pass engine="stanli", or set SAGM_ENGINE=stanli.'
)


@dataclass(frozen=True)
class CmdStan:
    path: Path
    version: str

    @property
    def conda_prefix(self) -> Path | None:
        return next(
            (
                p
                for p in self.path.parents[:3]
                if (p / "conda-meta").is_dir() and self.path.parent.name == "bin"
            ),
            None,
        )


def setup_error(problem: str, cure: str, output: str = "") -> SetupError:
    tail = "\n".join(output.strip().splitlines()[-15:])
    return SetupError(f"{problem} {cure} {NO_COMPILER_ROUTE}" + (f"\n\n{tail}" if tail else ""))


def announce(message: str) -> None:
    print(f"sagm: {message}", file=sys.stderr, flush=True)


def cache_dir() -> Path:
    import platformdirs

    return Path(os.environ.get("SAGM_CACHE") or platformdirs.user_cache_dir("sagm")).absolute()


@contextmanager
def cache_lock(name: str) -> Iterator[None]:
    """Hold one of the cache's locks. The system frees it if the process dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(cache_dir() / f"{name}.lock")
    try:
        cache_dir().mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            announce(f"waiting for another process to finish the {name} step.")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()
    except OSError as error:
        raise setup_error(
            f"Cannot write to the cache {cache_dir()} ({error}).",
            "Set SAGM_CACHE to a folder that you can write to, with 2 GB free.",
        ) from None


def find_cmdstan() -> CmdStan | None:
    """The first CmdStan that is new enough: $CMDSTAN, ours, the conda environment's, ~/.cmdstan."""
    chosen = os.environ.get("CMDSTAN")
    if chosen and (found := _usable(Path(chosen))):
        return found
    if chosen:
        announce(f"CMDSTAN={chosen} is not a built CmdStan 2.37 or later, so it is not used.")
    home = _home()
    places = _inside(home) if (home / "complete").exists() else []
    if prefix := os.environ.get("CONDA_PREFIX"):
        places += _inside(Path(prefix))
    places += _inside(Path.home() / ".cmdstan")
    return next(filter(None, map(_usable, places)), None)


def ensure_cmdstan() -> CmdStan:
    if found := find_cmdstan():
        return found
    if os.environ.get("SAGM_NO_INSTALL", "0") not in ("", "0"):
        raise setup_error(
            "No CmdStan 2.37 or later was found, and SAGM_NO_INSTALL forbids installing one.",
            "Set CMDSTAN to its folder, or unset SAGM_NO_INSTALL.",
        )
    with cache_lock("install"):
        return find_cmdstan() or _install(_home())


def _home() -> Path:
    return cache_dir() / f"cmdstan-{INSTALLED}"


def _inside(folder: Path) -> list[Path]:
    versions = sorted(folder.glob("cmdstan-*"), reverse=True)
    return [folder / "bin" / "cmdstan", folder / "Library" / "bin" / "cmdstan", *versions]


def _usable(path: Path) -> CmdStan | None:
    try:
        match = re.search(r"CMDSTAN_VERSION := (\d+)\.(\d+)\S*", (path / "makefile").read_text())
    except OSError:
        return None
    if match and (int(match[1]), int(match[2])) >= OLDEST and any(path.glob("bin/stanc*")):
        return CmdStan(path.resolve(), match[0].split()[-1])
    return None


def _install(home: Path) -> CmdStan:
    # A conda environment cannot be moved, so it is built in place and marked when whole.
    shutil.rmtree(home, ignore_errors=True)
    if conda := next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None):
        source = f"conda-forge with {Path(conda).stem}"
        command = [
            conda,
            "create",
            "--yes",
            "--quiet",
            "--prefix",
            str(home),
            "--override-channels",
            "--channel",
            "conda-forge",
            f"cmdstan={INSTALLED}",
        ]
    else:
        require_compiler(os.environ)
        source = "its source release with CmdStanPy"
        command = [
            sys.executable,
            "-m",
            "cmdstanpy.install_cmdstan",
            "--version",
            INSTALLED,
            "--dir",
            str(home),
            "--cores",
            str(min(os.cpu_count() or 1, 4)),
        ]
    announce(
        f"installing CmdStan {INSTALLED} from {source} into {home}. This happens once, and "
        "takes a few minutes and up to 2 GB. Set SAGM_NO_INSTALL=1 to forbid it."
    )
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    found = next(filter(None, map(_usable, _inside(home))), None)
    if done.returncode or not found:
        shutil.rmtree(home, ignore_errors=True)
        raise setup_error(
            f"Could not install CmdStan from {source}.",
            "Check the network and the free space and try again, or install CmdStan yourself "
            "and set CMDSTAN to its folder.",
            done.stdout + done.stderr,
        )
    (home / "complete").touch()
    return found


def require_compiler(env: Mapping[str, str]) -> None:
    compilers = [env["CXX"].split()[0]] if env.get("CXX") else ["g++", "clang++"]
    for tool, names in (("C++ compiler", compilers), ("make", ["make", "mingw32-make"])):
        if not any(shutil.which(name, path=env.get("PATH")) for name in names):
            raise setup_error(
                f"CmdStan needs a {tool} program ({' or '.join(names)}), and none is on PATH.",
                "Install build-essential (Linux), the Xcode command line tools (macOS) or "
                "RTools (Windows), or install micromamba, which brings its own.",
            )
