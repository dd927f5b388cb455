"""Build a wheel for this platform that holds the common programs, compiled, and their libraries."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from sagm.graph.engine.cmdstan.build import compiled, prebuilt_name
from sagm.graph.engine.cmdstan.install import ensure_cmdstan
from sagm.graph.engine.cmdstan.toolchain import CmdStan, environment
from sagm.graph.engine.terms import COMMON, program_of

ROOT = Path(__file__).resolve().parents[1]
# Every Linux has glibc, and a copy of it would not suit another's loader.
_GLIBC = re.compile(r"(ld-linux.*|lib(c|m|dl|rt|pthread))\.so")
_NOTICE = """\
The programs here were compiled from stan/terms with CmdStan {version}. They hold code from Stan,
Stan Math and SUNDIALS (BSD 3-Clause), Eigen (MPL 2.0), Boost (Boost Software License) and
RapidJSON (MIT). Beside them are oneTBB (Apache 2.0) and the compiler's runtime libraries (GPL 3
with the GCC Runtime Library Exception, or Apache 2.0 with the LLVM Exception). The sources are at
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
    parser.add_argument("--only", choices=COMMON, action="append", help="default: all of these")
    options = parser.parse_args()
    out, cmdstan = options.out, ensure_cmdstan()
    codes = [program_of(COMMON[name]) for name in options.only or COMMON]
    programs = compiled(cmdstan, *codes)
    with tempfile.TemporaryDirectory(prefix="sagm-") as name:
        for code, program in zip(codes, programs, strict=True):
            shutil.copy(program, Path(name, prebuilt_name(code)))
        for library in libraries(cmdstan, programs[0]):
            shutil.copy(library, name)
        licence = (cmdstan.path / "LICENSE").read_text(encoding="utf-8")
        notice = _NOTICE.format(version=cmdstan.version, licence=licence)
        Path(name, "NOTICE").write_text(notice, encoding="utf-8")
        command = [sys.executable, "-m", "build", "--wheel", "--outdir", str(out), str(ROOT)]
        subprocess.run(command, env=os.environ | {"SAGM_PREBUILT": name}, check=True)


if __name__ == "__main__":
    main()
