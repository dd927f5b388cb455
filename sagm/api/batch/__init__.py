"""Many fits at once, on local processes or a Dask cluster, resumable after an interruption."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from sagm.api.batch.executors import on_cluster, on_processes
from sagm.api.batch.job import Job, Outcome, attempt
from sagm.api.batch.store import store, stored
from sagm.runtime import progress as line
from sagm.runtime.errors import InputError, check_count
from sagm.runtime.files import PathLike
from sagm.runtime.machine import cores
from sagm.runtime.stopping import terminable


def fit_many(
    jobs: Mapping[str, Job],
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | line.Callback = False,
) -> dict[str, Outcome]:
    """Run each job, and return every outcome in the jobs' order. No job is dropped.

    Args:
        jobs: Named functions of no arguments, such as `functools.partial(sagm.fit, path, ...)`.
            Each returns a fit, or a dict of JSON values, whose "ok" entry sets the status.
        out: A folder in which each result is saved as it comes. A later call skips the names
            that it finds there, and tries the failed ones again. Names alone identify jobs.
        workers: How many local processes; by default one per core. 1 runs in this process.
        scheduler: The address of a Dask scheduler, to run there instead.
        progress: Show how far the batch has come, or tell a function, as in `fit`.

    Returns:
        For each name, an `Outcome` with its `status`, `result`, `error` and `seconds`.

    Example:
        >>> jobs = {name: partial(sagm.fit, f"{name}.csv", **columns) for name in ("east", "west")}
        >>> sagm.fit_many(jobs, out="fits")["east"].status
        'ok'
    """
    if not isinstance(jobs, Mapping) or not all(
        isinstance(k, str) and callable(v) for k, v in jobs.items()
    ):
        raise InputError(
            "jobs must map names to functions, such as "
            '{"north": functools.partial(sagm.fit, "north.csv", traits=[...])}.'
        )
    folder = None if out is None else Path(out).expanduser()
    with terminable(), line.shown(progress if callable(progress) else bool(progress)):
        return run_jobs(jobs, folder, workers, scheduler)


def run_jobs(
    jobs: Mapping[str, Job], folder: Path | None, workers: int | None, scheduler: str | None
) -> dict[str, Outcome]:
    workers = check_count("workers", cores() if workers is None else workers, 1)
    done = {name: found for name in jobs if folder and (found := stored(folder, name))}
    left = {name: job for name, job in jobs.items() if name not in done}
    if scheduler is not None:
        outcomes = on_cluster(left, scheduler)
    elif workers == 1:
        outcomes = ((name, attempt(job)) for name, job in left.items())
    else:
        outcomes = on_processes(left, workers)
    with contextlib.closing(outcomes):
        line.stage(f"running {len(left)} fits", len(left))
        for count, (name, outcome) in enumerate(outcomes, start=1):
            done[name] = outcome
            if folder:
                store(folder, name, outcome)
            line.reach(count)
    return {name: done[name] for name in jobs}
