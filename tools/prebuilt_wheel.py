"""Build a wheel for this platform that holds the compiled program and the libraries it needs."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from sagm.engine.cmdstan.build import compiled, prebuilt_name, stan_include_path
from sagm.engine.cmdstan.install import ensure_cmdstan
from sagm.engine.cmdstan.toolchain import CmdStan, environment

ROOT = Path(__file__).resolve().parents[1]
# Every Linux has glibc, and a copy of it would not suit another's loader.
_GLIBC = re.compile(r"(ld-linux.*|lib(c|m|dl|rt|pthread))\.so")
_NOTICE = """\
The program here was compiled from sagm.stan with CmdStan {version}. It holds code from Stan,
Stan Math and SUNDIALS (BSD 3-Clause), Eigen (MPL 2.0), Boost (Boost Software License) and
RapidJSON (MIT). Beside it are oneTBB (Apache 2.0) and the compiler's runtime libraries (GPL 3 with
the GCC Runtime Library Exception, or Apache 2.0 with the LLVM Exception). The sources are at
https://github.com/stan-dev/cmdstan.

{licence}"""


def libraries(cmdstan: CmdStan, program: Path) -> list[Path]:
    """The shared libraries that the program loads, and that a user's system may lack."""
    if sys.platform == "linux":
        listed = subprocess.run(["ldd", program], capture_output=True, text=True, check=True).stdout
        paths = map(Path, re.findall(r"=> (/.*) \(0x", listed))
        return [path for path in paths if not _GLIBC.match(path.name)]
    names = ["libtbb*.dylib", "libc++*.dylib"]
    names += ["tbb*.dll", "libstdc++*.dll", "libgcc_s*.dll", "libwinpthread*.dll"]
    on_path = environment(cmdstan)["PATH"].split(os.pathsep) if sys.platform == "win32" else []
    folders = [*cmdstan.library_folders, *map(Path, on_path)]
    found = [path for folder in folders for name in names for path in folder.glob(name)]
    return list({path.name: path for path in reversed(found)}.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("dist"), help="default: dist")
    out = parser.parse_args().out
    cmdstan, source = ensure_cmdstan(), stan_include_path() / "sagm.stan"
    program = compiled(cmdstan, source)
    with tempfile.TemporaryDirectory(prefix="sagm-") as name:
        shutil.copy(program, Path(name, prebuilt_name(source)))
        for library in libraries(cmdstan, program):
            shutil.copy(library, name)
        licence = (cmdstan.path / "LICENSE").read_text(encoding="utf-8")
        notice = _NOTICE.format(version=cmdstan.version, licence=licence)
        Path(name, "NOTICE").write_text(notice, encoding="utf-8")
        command = [sys.executable, "-m", "build", "--wheel", "--outdir", str(out), str(ROOT)]
        subprocess.run(command, env=os.environ | {"SAGM_PREBUILT": name}, check=True)


if __name__ == "__main__":
    main()
