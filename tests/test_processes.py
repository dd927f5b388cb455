"""Helper processes, caches and threads: a fault in one is named, and spoils nothing later."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import sagm
from sagm.graph.engine.stanli import engine
from sagm.runtime.workers import Worker, WorkerDied
from tests.graph.test_stopping import running, until
from tests.helpers import NO_SOIL, QUICK


def evaluated(code):
    """The value of an expression in a worker."""
    with closing(Worker()) as worker:
        worker.submit(eval, code)
        return worker.result()


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("bytearray(2**60)", "ran out of memory"),
        ("1 / 0", r"status 1 \(ZeroDivisionError: division by zero\)"),
        ("__import__('os')._exit(7)", "status 7$"),
    ],
)
def test_a_worker_that_dies_passes_on_its_cause(code, cause):
    with pytest.raises(WorkerDied, match=cause):
        evaluated(code)


def test_a_worker_keeps_the_order_of_the_path():
    """Were sagm's folder put first, a backport installed beside it would hide Python's own."""
    assert evaluated("__import__('sys').path") == sys.path
    assert evaluated("__import__('sagm').__file__") == sagm.__file__


def test_a_worker_does_not_wait_on_its_standard_input():
    assert evaluated("__import__('os').read(0, 1)") == b""


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_translation_is_made_again(plots, tmp_path, monkeypatch, kept):
    def fit():
        monkeypatch.setattr(engine, "_idle", {})
        try:
            return sagm.fit(plots, **NO_SOIL, **QUICK, engine="stanli").draws
        finally:
            for worker in engine._idle.values():
                worker.close()

    monkeypatch.setenv("SAGM_CACHE", str(tmp_path))
    first = fit()
    (cached,) = tmp_path.rglob("*.mir")
    whole = cached.read_bytes()
    cached.write_bytes(whole[: int(kept * len(whole))])
    assert fit().equals(first) and cached.read_bytes() == whole


def test_jobs_on_two_threads_leave_the_warnings_as_they_were():
    """The first job starts before the second, and ends before it too."""
    before, both, first_done = list(warnings.filters), threading.Barrier(2), threading.Event()
    inside = threading.Event()

    def first():
        sagm.fit_many({"a": lambda: {"waited": (inside.set(), both.wait())}}, workers=1)
        first_done.set()

    def second():
        inside.wait()
        sagm.fit_many({"b": lambda: {"waited": (both.wait(), first_done.wait())}}, workers=1)

    with warnings.catch_warnings(), ThreadPoolExecutor(2) as pool:
        warnings.resetwarnings()
        for job in [pool.submit(first), pool.submit(second)]:
            job.result()
        assert not [entry for entry in warnings.filters if entry[2] is sagm.SagmWarning]
    assert warnings.filters == before


def test_killing_a_batch_leaves_no_process_and_no_folder(tmp_path):
    code = """if True:
        import os, pathlib, subprocess, sys, sagm
        def job():
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            pathlib.Path(f"started-{os.getpid()}").touch()
            child.wait()
        sagm.fit_many(dict.fromkeys("abc", job), workers=2)
    """
    (temporary := tmp_path / "temporary").mkdir()
    env = os.environ | {"TMPDIR": str(temporary), "PYTHONPATH": str(Path(sagm.__file__).parents[1])}
    batch = psutil.Popen([sys.executable, "-c", code], cwd=tmp_path, env=env)
    try:
        until(lambda: len(list(tmp_path.glob("started-*"))) == 2)
        family = batch.children(recursive=True)
    finally:
        batch.kill()
    until(lambda: not running(family))
    assert len(family) >= 4 and not list(temporary.iterdir())


def test_a_job_that_cannot_be_sent_fails_alone():
    outcomes = sagm.fit_many({"locked": threading.Lock().locked, "fine": dict}, workers=2)
    assert "pickle" in outcomes["locked"].error and outcomes["fine"].status == "ok"


def test_arviz_is_imported_where_it_cannot_write_its_cache(tmp_path):
    """A stand-in does on import what ArviZ 0.23 does."""
    (tmp_path / "arviz.py").write_text(
        "import pathlib\nfrom platformdirs import user_cache_dir\n"
        "pathlib.Path(user_cache_dir('arviz')).mkdir(parents=True, exist_ok=True)\n"
    )
    code = """if True:
        import platformdirs
        platformdirs.user_cache_dir = lambda *_: "arviz.py/cache"
        from sagm.graph.labelled import arviz_module
        assert arviz_module().__file__.endswith("arviz.py")
    """
    env = os.environ | {"PYTHONPATH": str(Path(sagm.__file__).parents[1])}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, check=True)


def test_the_libraries_that_may_change_under_us_have_an_upper_bound():
    import tomllib

    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for name in ("stanli", "openpyxl", "cmdstanpy"):
        (wanted,) = (line for line in project["dependencies"] if line.startswith(name))
        assert "<" in wanted.partition(";")[0]
