"""Ctrl-C, SIGTERM and a failed chain: nothing runs on, and nothing is left behind."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

import sagm
from sagm import progress
from sagm.engine.cmdstan import build
from tests.helpers import NO_SOIL, QUICK

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these send POSIX signals")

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
    deadline = time.monotonic() + 60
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


@pytest.mark.parametrize(
    ("engine", "where", "sent"),
    [
        ("cmdstan", "fit", signal.SIGINT),
        ("cmdstan", "fit", signal.SIGTERM),
        ("cmdstan", "batch", signal.SIGTERM),
        ("stanli", "fit", signal.SIGTERM),
    ],
)
def test_a_signal_stops_every_chain(request, tmp_path, engine, where, sent):
    if engine == "cmdstan":
        request.getfixturevalue("cmdstan")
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
    assert not list(temporary.iterdir()) and "Error" not in (tmp_path / "log").read_text()


def test_a_failed_chain_shows_the_end_of_its_log(plots, tmp_path, monkeypatch):
    monkeypatch.setattr(build, "PREBUILT", tmp_path)
    program = tmp_path / build.prebuilt_name(sagm.stan_include_path() / "sagm.stan")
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


def test_one_line_follows_every_stage(plots, tmp_path, monkeypatch, capsys):
    seen = []

    def watched(real, *arguments):
        real(*arguments)
        if line := progress._line.get():
            seen.append(line.text())
            line.write(line.text())

    monkeypatch.setattr(progress, "reach", partial(watched, progress.reach))
    short = {"seed": 1, "chains": 1, "warmup": 100, "draws": 100, "retries": 1, "engine": "stanli"}
    fit = sagm.fit(plots, **NO_SOIL, **short, constraint="symmetric", progress=True)
    with progress.shown(True):
        sagm.write_report(fit, tmp_path / "report.html")
    for stage in (
        "searching for modes",
        "sampling",
        "sampling, retry 1 of 1",
        "drawing the report",
    ):
        assert any(text.startswith(f"sagm: {stage}, ") and "left" in text for text in seen), stage
    printed = capsys.readouterr()
    assert not printed.out and "\n" not in printed.err and printed.err.endswith(" \r")
