"""The compiler, make and libraries that CmdStan needs on each system."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from sagm.runtime.errors import SetupError
from sagm.runtime.stopping import run_logged

_CONDA_FOLDERS = ("bin", "Library/mingw-w64/bin", "Library/usr/bin", "Library/bin")


@dataclass(frozen=True)
class CmdStan:
    path: Path
    version: str

    @property
    def conda_prefix(self) -> Path | None:
        if self.path.parent.name != "bin":
            return None
        return next((p for p in self.path.parents[:3] if (p / "conda-meta").is_dir()), None)

    @property
    def library_folders(self) -> list[Path]:
        """Where the TBB library may be, and the compiler's own."""
        own = self.path / "stan" / "lib" / "stan_math" / "lib" / "tbb"
        if prefix := self.conda_prefix:
            return [*(prefix / name for name in ("lib", *_CONDA_FOLDERS[1:])), own]
        return [own]


def environment(cmdstan: CmdStan | None) -> dict[str, str]:
    """The environment in which to run make, with a conda CmdStan's activation done for it."""
    prefix = cmdstan.conda_prefix if cmdstan else None
    if sys.platform == "win32" and not prefix and not shutil.which("g++"):
        from cmdstanpy.utils import cxx_toolchain_path

        with contextlib.suppress(ValueError):  # It puts RTools on PATH, if that is installed.
            cxx_toolchain_path()
    env = dict(os.environ)
    # The program looks for its libraries beside itself first, which is where a wheel puts them.
    beside = {
        "linux": "-Wl,--disable-new-dtags,-rpath,'$$ORIGIN'",
        "darwin": "-Wl,-rpath,@loader_path",
    }
    flags = [beside.get(sys.platform, ""), "" if prefix else env.get("LDFLAGS", "")]
    if prefix:
        folders = [str(prefix / name) for name in _CONDA_FOLDERS]
        env["PATH"] = os.pathsep.join([*folders, env.get("PATH", "")])
        compilers = ("bin/*-conda-*-c++", "bin/*-clang++", "Library/bin/*-mingw32-g++.exe")
        for compiler in [found for name in compilers for found in prefix.glob(name)][:1]:
            env["CXX"] = compiler.name
        if sys.platform != "win32":
            flags.append(f"-pthread -Wl,-rpath,{prefix / 'lib'} -L{prefix / 'lib'}")
    if sys.platform == "darwin" and "SDKROOT" not in env and _has_apple_tools():
        env["SDKROOT"] = run_logged(["/usr/bin/xcrun", "--show-sdk-path"])[1].strip()
    return env | {"LDFLAGS": " ".join(filter(None, flags))}


def _has_apple_tools() -> bool:
    """Without them, macOS still has a clang++ and a make, which only offer to install them."""
    return run_logged(["/usr/bin/xcode-select", "-p"])[0] == 0


def require_sdk() -> None:
    if sys.platform == "darwin" and "SDKROOT" not in os.environ and not _has_apple_tools():
        raise SetupError("CmdStan needs the Xcode command line tools. Run: xcode-select --install")


def require_compiler(env: Mapping[str, str]) -> str:
    """The path of make, once it and a compiler have been found."""
    require_sdk()
    compilers = [env["CXX"].split()[0]] if env.get("CXX") else ["g++", "clang++"]
    for tool, names in (("C++ compiler", compilers), ("make program", ["make", "mingw32-make"])):
        paths = [path for name in names if (path := shutil.which(name, path=env.get("PATH")))]
        if not paths:
            raise SetupError(
                f"CmdStan needs a {tool} ({' or '.join(names)}), and none is on PATH. Install "
                "build-essential (Linux), the Xcode command line tools (macOS) or RTools "
                "(Windows), or install micromamba, which brings its own."
            )
    return paths[0]


def run_environment(libraries: Iterable[Path]) -> dict[str, str]:
    """The environment in which to run a compiled program. Windows finds libraries by PATH."""
    env = os.environ | {"STAN_NUM_THREADS": "1"}
    if sys.platform == "win32":
        folders = [str(folder) for folder in libraries if folder.is_dir()]
        env["PATH"] = os.pathsep.join([*folders, env.get("PATH", "")])
    return env
