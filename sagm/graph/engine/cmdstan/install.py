"""Finding CmdStan, or installing it into the user's cache."""

import os
import re
import shutil
import sys
from pathlib import Path

from sagm.graph.engine.cmdstan.toolchain import CmdStan, environment, require_compiler, require_sdk
from sagm.graph.engine.folders import cache_dir, cache_lock, install_dir, plain, scratch
from sagm.runtime import progress
from sagm.runtime.errors import SetupError
from sagm.runtime.stopping import run_logged

OLDEST = (2, 37)
INSTALLED = "2.39.0"


def with_log(message: str, output: str) -> SetupError:
    """The error, followed by the end of a program's output."""
    tail = "\n".join(output.strip().splitlines()[-15:])
    return SetupError(f"{message}\n\n{tail}" if tail else message)


def find_cmdstan() -> CmdStan | None:
    """The first CmdStan that is new enough: $CMDSTAN, ours, the conda environment's, ~/.cmdstan."""
    chosen = os.environ.get("CMDSTAN")
    if chosen and (found := _usable(Path(chosen).expanduser())):
        return found
    if chosen:
        progress.announce(
            f"CMDSTAN={chosen} is not a built CmdStan 2.37 or later on a path without spaces, so "
            "it is not used."
        )
    places, folder = [], install_dir(create=False)
    if folder and (_home(folder) / "complete").exists():
        places += _inside(_home(folder))
    if prefix := os.environ.get("CONDA_PREFIX"):
        places += _inside(Path(prefix))
    places += _inside(Path.home() / ".cmdstan")
    return next(filter(None, map(_usable, places)), None)


def ensure_cmdstan() -> CmdStan:
    if found := find_cmdstan():
        return found
    if os.environ.get("SAGM_NO_INSTALL", "0") not in ("", "0"):
        raise SetupError(
            "No CmdStan 2.37 or later was found, and SAGM_NO_INSTALL forbids installing one. Set "
            "CMDSTAN to its folder, or unset SAGM_NO_INSTALL."
        )
    conda = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    require_sdk()
    if not conda:
        require_compiler(environment(None))
    with cache_lock("install"):
        if not (folder := install_dir(create=True)):
            raise SetupError(
                f"CmdStan cannot be built in {cache_dir()}, whose path has a space or punctuation "
                "in it. Set SAGM_CACHE to a folder with a plain path."
            )
        return find_cmdstan() or _install(_home(folder), conda)


def _home(folder: Path) -> Path:
    return folder / f"cmdstan-{INSTALLED}"


def _inside(folder: Path) -> list[Path]:
    versions = sorted(folder.glob("cmdstan-*"), reverse=True)
    return [folder / "bin" / "cmdstan", folder / "Library" / "bin" / "cmdstan", *versions]


def _usable(path: Path) -> CmdStan | None:
    try:
        makefile = (path / "makefile").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return None
    match, place = re.search(r"CMDSTAN_VERSION := (\d+)\.(\d+)\S*", makefile), plain(path)
    if (
        place
        and match
        and (int(match[1]), int(match[2])) >= OLDEST
        and any(path.glob("bin/stanc*"))
    ):
        return CmdStan(place, match[0].split()[-1])
    return None


def _install(home: Path, conda: str | None) -> CmdStan:
    # A conda environment cannot be moved, so it is built in place and marked when whole.
    shutil.rmtree(home, ignore_errors=True)
    if conda:
        source = f"conda-forge with {Path(conda).stem}"
        command = [conda, "create", "--yes", "--quiet", "--prefix", str(home)]
        command += ["--override-channels", "--channel", "conda-forge", f"cmdstan={INSTALLED}"]
    else:
        source = "its source release with CmdStanPy"
        command = [sys.executable, "-m", "cmdstanpy.install_cmdstan", "--version", INSTALLED]
        command += ["--dir", str(home), "--cores", str(min(os.cpu_count() or 1, 4))]
    with scratch() as temporary:
        progress.announce(
            f"installing CmdStan {INSTALLED} from {source} into {home}. This happens once, and "
            "takes a few minutes and up to 2 GB. To start at once instead, use --engine stanli."
        )
        progress.stage("installing CmdStan")
        try:
            status, output = run_logged(command, env=os.environ | {"TMPDIR": str(temporary)})
            found = next(filter(None, map(_usable, _inside(home))), None)
            if status or not found:
                raise with_log(
                    f"Could not install CmdStan from {source}. Check the network and the free "
                    "space, or install CmdStan yourself and set CMDSTAN to its folder.",
                    output,
                )
        except BaseException:
            shutil.rmtree(home, ignore_errors=True)
            raise
    (home / "complete").touch()
    return found
