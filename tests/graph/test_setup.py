"""Finding, installing and compiling, with stand-ins for conda and make."""

import errno
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import filelock
import pytest

import sagm
from sagm.cli import main
from sagm.graph.engine import choice, folders
from sagm.graph.engine.choice import open_engine
from sagm.graph.engine.cmdstan import build, install, toolchain
from sagm.graph.engine.terms import COMMON, program_of
from sagm.runtime import machine
from tests.helpers import NO_SOIL, QUICK

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-ins are shell scripts")

CONDA = """
while [ "$1" != --prefix ]; do shift; done
mkdir -p "$2/bin/cmdstan/bin"
echo "CMDSTAN_VERSION := 2.39.0" > "$2/bin/cmdstan/makefile"; : > "$2/bin/cmdstan/bin/stanc"
echo install >> "$HOME/log"; sleep 0.3
"""
MAKE = """
echo compile >> "$HOME/log"; sleep 0.3
for target; do
  case "$target$PWD" in *" "*) echo "No rule to make target"; exit 2;; -*|*=*) continue;; esac
  printf '#!/bin/sh\\necho stan_version_major = 2\\n' > "$target"; chmod +x "$target"
done\
"""
CODE = program_of(COMMON["the fit without soil"])


def opened(name, set_up=False):
    with closing(open_engine(name, CODE, set_up=set_up)) as engine:
        return engine


@pytest.fixture
def tool(tmp_path, monkeypatch):
    """An empty machine, and a function that puts a program on it."""
    folder = tmp_path / "bin"
    folder.mkdir()
    for name in ("mkdir", "sleep", "chmod"):
        (folder / name).symlink_to(shutil.which(name))
    for name in ("CMDSTAN", "CONDA_PREFIX", "CXX", "SAGM_NO_INSTALL", "SAGM_ENGINE"):
        monkeypatch.delenv(name, raising=False)
    for name, value in (("PATH", folder), ("HOME", tmp_path), ("SAGM_CACHE", tmp_path / "cache")):
        monkeypatch.setenv(name, str(value))

    def add(name, script=""):
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)

    return add


def first_use():
    return build.compiled(install.ensure_cmdstan(), CODE)[0]


def fake_cmdstan(path, version):
    (path / "bin").mkdir(parents=True)
    (path / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n")
    (path / "bin" / "stanc").touch()
    return path


def test_two_first_uses_install_and_compile_once(tool, tmp_path, capsys):
    tool("micromamba", CONDA), tool("make", MAKE), tool("g++")
    with ThreadPoolExecutor() as pool:
        first, second = (job.result() for job in [pool.submit(first_use) for _ in range(2)])
    assert first == second and "stan_version" in first.read_text()
    assert (tmp_path / "log").read_text().split() == ["install", "compile"]
    said = capsys.readouterr().err
    assert (
        f"from conda-forge with micromamba into {tmp_path / 'cache'}" in said
        and "compiling" in said
    )


def test_an_existing_cmdstan_is_used_unless_it_is_too_old(tool, tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(fake_cmdstan(tmp_path / "old", "2.30.1")))
    assert install.find_cmdstan() is None
    fake_cmdstan(tmp_path / ".cmdstan" / "cmdstan-2.37.0", "2.37.0")
    assert install.ensure_cmdstan().version == "2.37.0"


def test_installing_can_be_forbidden(tool, tmp_path, monkeypatch):
    tool("conda", CONDA)
    monkeypatch.setenv("SAGM_NO_INSTALL", "1")
    with pytest.raises(sagm.SetupError, match=r"SAGM_NO_INSTALL.*stanli"):
        opened("cmdstan")
    assert not (tmp_path / "log").exists()


def test_a_failed_download_explains_itself_and_leaves_nothing(tool):
    tool("mamba", CONDA + "echo no route to host >&2; exit 1")
    with pytest.raises(sagm.SetupError, match=r"(?s)Check the network.*stanli.*no route to host"):
        opened("cmdstan")
    assert install.find_cmdstan() is None


def test_a_killed_install_is_made_again(tool, tmp_path):
    fake_cmdstan(tmp_path / "cache" / "cmdstan-2.39.0" / "bin" / "cmdstan", "2.39.0")
    tool("conda", CONDA)
    install.ensure_cmdstan()
    assert (tmp_path / "log").read_text() == "install\n"


def test_without_conda_cmdstanpy_installs(tool, tmp_path, monkeypatch):
    tool("make"), tool("g++")

    def installer(command, **_):
        assert command[1:3] == ["-m", "cmdstanpy.install_cmdstan"]
        fake_cmdstan(tmp_path / command[command.index("--dir") + 1] / "cmdstan-2.39.0", "2.39.0")
        return 0, ""

    monkeypatch.setattr(install, "run_logged", installer)
    assert install.ensure_cmdstan() == install.find_cmdstan()


def test_a_missing_compiler_is_named(tool):
    with pytest.raises(sagm.SetupError, match=r"C\+\+ compiler.*build-essential.*stanli"):
        opened("cmdstan")


def test_a_failed_compile_shows_its_output_and_is_tried_again(tool):
    tool("conda", CONDA), tool("g++"), tool("make", MAKE + "; echo out of memory; exit 2")
    with pytest.raises(sagm.SetupError, match=r"(?s)could not compile.*out of memory"):
        first_use()
    tool("make", MAKE)
    assert first_use().exists()


def test_changed_source_is_compiled_anew(tool, tmp_path):
    tool("conda", CONDA), tool("make", MAKE), tool("g++")
    texts = ("model {}", "model { }", "model {}")
    found = {build.compiled(install.ensure_cmdstan(), text)[0] for text in texts}
    assert len(found) == 2 and (tmp_path / "log").read_text().count("compile") == 2


def test_an_unwritable_cache_names_the_setting(tool, tmp_path, monkeypatch):
    tool("conda", CONDA)
    (tmp_path / "file").touch()
    monkeypatch.setenv("SAGM_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(sagm.SetupError, match=r"Cannot write to the cache.*SAGM_CACHE"):
        install.ensure_cmdstan()


def test_a_fit_waits_for_no_set_up_and_uses_cmdstan_after_one(tool, plots, tmp_path, capsys):
    tool("conda", CONDA), tool("make", MAKE), tool("g++")
    fits = [sagm.fit(plots, **NO_SOIL, **QUICK) for _ in range(2)]
    assert all(fit.settings["engine"] == "stanli" for fit in fits)
    assert not capsys.readouterr().err and not (tmp_path / "log").exists()
    assert main(["setup"]) == 0 and "the default fit" in capsys.readouterr().out
    assert len(list((tmp_path / "cache" / "programs").glob("sagm-*"))) == len(COMMON)
    assert opened("auto").name == "cmdstan"
    assert main(["setup"]) == 0
    assert (tmp_path / "log").read_text().split() == ["install", "compile"]


def test_a_system_with_no_stanli_still_sets_cmdstan_up(tool, monkeypatch):
    tool("conda", CONDA), tool("make", MAKE), tool("g++")
    monkeypatch.setitem(sys.modules, "stanli", None)
    assert opened("auto").name == "cmdstan"


def test_the_r_mirror_sets_cmdstan_up_unasked(tool, tmp_path):
    tool("conda", CONDA), tool("make", MAKE), tool("g++")
    truth = sagm.simulate(30, 2, seed=1)
    with pytest.raises(sagm.SetupError, match="CmdStan"):  # The stand-in writes no draws.
        sagm.SAGM(truth.X, truth.W, "normal", "symmetric", verbose=False)
    assert (tmp_path / "log").read_text().split() == ["install", "compile"]


@pytest.mark.parametrize("obstacle", ["no compiler", "no network", "a failed compile"])
def test_auto_falls_back_with_one_line_and_a_named_engine_never(tool, plots, capsys, obstacle):
    if obstacle != "no compiler":
        tool("conda", CONDA + "exit 1" * (obstacle == "no network"))
        tool("make", "exit 2"), tool("g++")
    assert [opened("auto", set_up=True).name for _ in range(2)] == ["stanli"] * 2
    assert capsys.readouterr().err.count("sagm: sampling with stanli. ") == 1
    with pytest.raises(sagm.SetupError, match="--engine stanli"):
        sagm.fit(plots, **NO_SOIL, **QUICK, engine="cmdstan")
    assert main(["setup"]) == 1


def test_a_slow_failure_is_not_repeated_by_the_next_process(tool, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "_SLOW_FAILURE", 0)
    tool("conda", CONDA), tool("make", MAKE + "; exit 2"), tool("g++")
    for _ in range(2):
        assert opened("auto", set_up=True).name == "stanli"
    assert (tmp_path / "log").read_text().count("compile") == 1
    tool("make", MAKE)
    assert opened("cmdstan").name == opened("auto").name == "cmdstan"


def test_a_prebuilt_program_needs_nothing_else(tool, tmp_path, monkeypatch):
    monkeypatch.setattr(build, "PREBUILT", tmp_path / "bin")
    tool(build.prebuilt_name(CODE), "exit 127")
    assert opened("auto").name == "stanli"
    script = "for part in major=2 minor=39 patch=0; do echo stan_version_$part; done"
    tool(build.prebuilt_name(CODE), script)
    assert opened("auto").version == opened("cmdstan").version == "CmdStan 2.39.0"
    assert not list(tmp_path.glob("cache/cmdstan*"))


@pytest.mark.parametrize("error", [NotImplementedError(), OSError(errno.ENOLCK, "No locks")])
def test_a_file_system_without_locks_stops_nothing(tool, monkeypatch, error):
    def refuse(*_, **__):
        raise error

    monkeypatch.setattr(filelock.FileLock, "_acquire", refuse)
    tool("conda", CONDA), tool("make", MAKE), tool("g++")
    assert opened("cmdstan").name == "cmdstan"


def test_make_is_given_nothing_that_would_void_the_precompiled_header(tool, tmp_path):
    tool("conda", CONDA), tool("g++"), tool("make", f'echo "$@" > "$HOME/given"\n{MAKE}')
    first_use()
    assert [word for word in (tmp_path / "given").read_text().split() if "=" in word] == ["O=2"]


def test_condas_cmdstan_compiles_without_eigens_assertions(tool, tmp_path):
    tool("conda", CONDA + 'mkdir "$2/conda-meta"'), tool("g++")
    tool("make", f'echo "$@" > "$HOME/given"\n{MAKE}')
    first_use()
    assert "-DEIGEN_NO_DEBUG" in (tmp_path / "given").read_text()


def test_cores_are_counted_within_the_containers_quota(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda _: 1)
    assert machine.cores() == 1


def test_paths_with_spaces_are_worked_around(tool, tmp_path, monkeypatch):
    tool("conda", CONDA), tool("make", MAKE), tool("g++")
    for name in ("my temp", "spare"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("SAGM_CACHE", "~/my cache")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "my temp"))
    monkeypatch.setattr(folders, "_SHARED_TEMP", [])
    with pytest.raises(sagm.SetupError, match=r"has a space.*SAGM_CACHE"):
        first_use()
    assert not (tmp_path / "log").exists()
    monkeypatch.setattr(folders, "_SHARED_TEMP", [tmp_path / "spare"])
    assert first_use() == first_use() and first_use().is_relative_to(tmp_path / "my cache")
    assert (tmp_path / "log").read_text().split() == ["install", "compile"]


def test_windows_finds_condas_make_and_tbb(tool, tmp_path, monkeypatch):
    prefix = tmp_path / "env"
    cmdstan = toolchain.CmdStan(fake_cmdstan(prefix / "Library/bin/cmdstan", "2.39.0"), "2.39.0")
    (prefix / "conda-meta").mkdir()
    monkeypatch.setattr(toolchain, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(os, "environ", dict(os.environ))
    env = toolchain.environment(cmdstan)
    assert str(prefix / "Library/usr/bin") in env["PATH"] and "rpath" not in env["LDFLAGS"]
    path = toolchain.run_environment(cmdstan.library_folders)["PATH"]
    assert path.startswith(str(prefix / "Library/bin"))


def test_importing_is_light_and_sets_nothing_up(tmp_path):
    code = (
        "import sys, sagm; assert 'numpy' not in sys.modules; sagm.SAGM, sagm.fit; "
        "assert not {'arviz', 'matplotlib', 'cmdstanpy', 'networkx'} & set(sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", code],
        check=True,
        env=os.environ | {"SAGM_CACHE": str(tmp_path / "c")},
    )
    assert not (tmp_path / "c").exists()
