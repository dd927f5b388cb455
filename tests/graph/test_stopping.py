"""Ctrl-C, SIGTERM, a cancel and a failed chain: nothing runs on, and nothing is left behind."""

import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import sagm
from sagm.graph.engine import folders
from sagm.graph.engine.cmdstan import build
from sagm.graph.engine.terms import COMMON, program_of
from sagm.runtime.stopping import terminable
from tests.helpers import COLUMNS, NO_SOIL, QUICK

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these send POSIX signals")

R_MIRROR = program_of(COMMON["SAGM with the normal prior"])
# Its eight chains would run for many minutes.
ENDLESS = """
import functools, signal, sys, sagm
signal.signal(signal.SIGINT, signal.default_int_handler)
truth = sagm.simulate(40, 3, seed=1)
job = functools.partial(sagm.SAGM, truth.X, truth.W, "normal", "symmetric", nBurnin=5_000_000,
                        chains=8, parallel_chains=1, engine=sys.argv[1])
sagm.fit_many(dict.fromkeys("abcd", job), workers=2) if sys.argv[2] == "batch" else job()
"""


def until(condition):
    deadline = time.monotonic() + 240  # Under Wine, a process can take a minute to start.
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def running(processes):
    alive = []
    for process in processes:
        try:
            alive += [process] * (process.status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            continue
    return alive


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "where", "sent"),
    [
        pytest.param("cmdstan", "fit", signal.SIGINT, marks=pytest.mark.slow),
        pytest.param("cmdstan", "fit", signal.SIGTERM, marks=pytest.mark.slow),
        pytest.param("cmdstan", "batch", signal.SIGTERM, marks=pytest.mark.slow),
        ("stanli", "fit", signal.SIGTERM),
        ("stanli", "fit", signal.SIGINT),
    ],
)
def test_a_signal_stops_every_chain(request, tmp_path, engine, where, sent):
    if engine == "cmdstan":
        build.compiled(request.getfixturevalue("cmdstan"), R_MIRROR)
    (temporary := tmp_path / "tmp").mkdir()
    with (tmp_path / "log").open("w") as log:
        command = [sys.executable, "-c", ENDLESS, engine, where]
        child = subprocess.Popen(command, env=os.environ | {"TMPDIR": str(temporary)}, stderr=log)
    try:
        if where == "batch":
            until(lambda: len(list(temporary.glob("*/sagm-*/*.csv"))) > 1)
        else:
            until(lambda: "sampling, " in (tmp_path / "log").read_text())
        family = psutil.Process(child.pid).children(recursive=True)
        child.send_signal(sent)
        assert child.wait(60) == (143 if sent == signal.SIGTERM else -signal.SIGINT)
    finally:
        child.kill()
    until(lambda: not running(family))
    assert not list(temporary.iterdir())
    assert "Error" not in (tmp_path / "log").read_text()


def test_a_signal_that_comes_while_a_folder_is_removed_leaves_none_of_it(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "scratch_parent", lambda: tmp_path)
    unlink = os.unlink

    def interrupted(*arguments, **options):
        monkeypatch.setattr(os, "unlink", unlink)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), folders.scratch() as folder:
        (folder / "draws.csv").touch()
        monkeypatch.setattr(os, "unlink", interrupted)
    assert not list(tmp_path.iterdir())


def test_ctrl_c_does_not_show_an_error_that_a_library_was_handling():
    with pytest.raises(KeyboardInterrupt) as caught, terminable():
        try:
            raise ImportError("an optional package")
        except ImportError:
            signal.default_int_handler(signal.SIGINT, None)
    assert "ImportError" not in "".join(traceback.format_exception(caught.value))


def test_a_failed_chain_shows_the_end_of_its_log(plots, tmp_path, monkeypatch):
    monkeypatch.setattr(build, "PREBUILT", tmp_path)
    program = tmp_path / build.prebuilt_name(program_of(COMMON["the fit without soil"]))
    program.write_text(
        "#!/bin/sh\n"
        '[ "$1" = info ] && printf "stan_version_major = 2\\nstan_version_minor = 39\\n" && exit\n'
        f"echo chain >> {tmp_path}/started; seq 100; echo the true cause >&2; exit 70\n"
    )
    program.chmod(0o755)
    with pytest.raises(sagm.SetupError, match=r"(?s)status 70.*100\nthe true cause$") as caught:
        sagm.fit(plots, **NO_SOIL, **QUICK | {"chains": 4, "parallel_chains": 1}, engine="cmdstan")
    assert not any(word in str(caught.value) for word in ("free space", "show_console", ".csv"))
    assert (tmp_path / "started").read_text() == "chain\n"


@pytest.mark.parametrize("engine", [pytest.param("cmdstan", marks=pytest.mark.slow), "stanli"])
def test_a_fit_on_one_thread_is_cancelled_from_another(request, plots, engine):
    if engine == "cmdstan":
        request.getfixturevalue("cmdstan")
    sampling, cancel = threading.Event(), threading.Event()

    def watch(stage, share):
        if stage == "sampling" and share:
            sampling.set()

    def busy():
        return [p for p in running(psutil.Process().children(recursive=True)) if p not in before]

    before = psutil.Process().children(recursive=True)
    endless = {"draws": 10**5, "chains": 8, "parallel_chains": 1, "max_treedepth": 12}
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(
            sagm.fit, plots, **COLUMNS, **endless, engine=engine, progress=watch, cancel=cancel
        )
        try:
            while not sampling.wait(0.1) and not job.done():
                pass
        finally:
            cancel.set()
        with pytest.raises(sagm.Cancelled):
            job.result(60)
    until(lambda: all(p.status() == psutil.STATUS_SLEEPING for p in busy()))
    assert sagm.fit(plots, **NO_SOIL, **QUICK).draws.sizes["draw"] >= QUICK["draws"]
