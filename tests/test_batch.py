import os
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import pytest

import sagm
from tests.helpers import NO_SOIL, QUICK


def test_every_outcome_is_recorded_and_a_second_call_resumes(plots, tmp_path):
    calls = []

    def job(name, **options):
        calls.append(name)
        if name == "late" and calls.count(name) == 1:
            raise KeyboardInterrupt
        return sagm.fit(plots, **NO_SOIL, **{"seed": 1} | options)

    jobs = {
        name: partial(job, name, **options)
        for name, options in {
            "good": {},
            "../short": QUICK | {"draws": 20},
            "bad": {"prior": "flat"},
            "late": {},
        }.items()
    }
    with pytest.raises(KeyboardInterrupt):
        sagm.fit_many(jobs, out=tmp_path / "out", workers=1)
    outcomes = sagm.fit_many(jobs, out=tmp_path / "out", workers=1)
    assert calls == ["good", "../short", "bad", "late", "bad", "late"]
    assert [o.status for o in outcomes.values()] == ["ok", "untrustworthy", "failed", "ok"]
    assert "Unknown prior" in outcomes["bad"].error and list(tmp_path.iterdir()) == [
        tmp_path / "out"
    ]
    assert outcomes["good"].result.draws.equals(outcomes["late"].result.draws)


def test_a_job_that_kills_its_process_fails_alone():
    jobs = {str(at): partial(dict, value=at) for at in range(5)} | {"2": partial(os._exit, 1)}
    outcomes = sagm.fit_many(jobs, workers=2)
    assert [o.result for o in outcomes.values()] == [
        {"value": 0},
        {"value": 1},
        None,
        {"value": 3},
        {"value": 4},
    ]
    assert "process died" in outcomes["2"].error


@pytest.mark.slow
def test_a_dask_cluster_survives_a_lost_worker(plots, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, options = tmp_path / "lost", NO_SOIL | QUICK

    def job(seed):
        if seed == 2 and not marker.exists():
            marker.touch()
            time.sleep(0.5)
            os._exit(1)
        return sagm.fit(plots, **options | {"seed": seed})

    jobs = {str(seed): partial(job, seed) for seed in range(4)}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        outcomes = sagm.fit_many(jobs, scheduler=cluster.scheduler_address)
    assert marker.exists()
    for name, outcome in outcomes.items():
        assert outcome.result.draws.equals(jobs[name]().draws)


def untidy():
    """A job that leaves a temporary folder, as CmdStanPy does in a process that is killed."""
    time.sleep(1)
    return {"folder": tempfile.mkdtemp()}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_job_that_exits_fails_alone(workers):
    outcomes = sagm.fit_many({"exits": partial(sys.exit, 4), "fine": dict}, workers=workers)
    assert outcomes["exits"].error == "SystemExit: 4" and outcomes["fine"].status == "ok"


def test_workers_leave_no_folders():
    outcomes = sagm.fit_many({"a": untidy, "b": untidy}, workers=2)
    assert not any(Path(outcome.result["folder"]).exists() for outcome in outcomes.values())


@pytest.mark.slow
def test_on_dask_a_crash_harms_no_other_job_and_a_wait_is_explained(capsys):
    distributed = pytest.importorskip("distributed")
    jobs = {"crash": partial(os._exit, 1), "innocent": untidy, "exits": partial(sys.exit, 4)}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=3, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        threading.Timer(1, cluster.scale, [1]).start()
        outcomes = sagm.fit_many(jobs, scheduler=cluster.scheduler_address)
    assert [outcome.status for outcome in outcomes.values()] == ["failed", "ok", "failed"]
    assert not Path(outcomes["innocent"].result["folder"]).exists()
    assert capsys.readouterr().err.count("has no workers") == 1
