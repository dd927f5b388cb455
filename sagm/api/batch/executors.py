"""Jobs on this machine or on a Dask cluster. Each runs in a `Worker`, so a crash harms no other."""

import pickle
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from types import SimpleNamespace
from typing import Any

from sagm.api.batch.job import Job, Outcome, attempt, failure
from sagm.runtime import progress
from sagm.runtime.errors import InputError, SetupError
from sagm.runtime.stopping import POLL
from sagm.runtime.workers import Worker, WorkerDied

Outcomes = Generator[tuple[str, Outcome], None, None]


def on_processes(jobs: dict[str, Job], count: int) -> Outcomes:
    """Each of `count` threads hands one job after another to a process of its own."""
    stop, own, started = threading.Event(), threading.local(), ExitStack()

    def run(job: Job) -> Outcome:
        with progress.shown(False, stop):
            if not (hasattr(own, "worker") and own.worker.alive):
                own.worker = started.enter_context(closing(Worker(echo=True, own_folder=True)))
            return _run_in(own.worker, job)

    with started, ThreadPoolExecutor(count) as executor:
        try:
            yield from _as_completed(executor, run, jobs)
        finally:
            stop.set()


def on_cluster(jobs: dict[str, Job], address: str) -> Outcomes:
    try:
        import distributed
    except ImportError:
        raise SetupError('A scheduler needs Dask. Run: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    idle, looked = False, -float("inf")

    def explain_any_wait() -> None:
        nonlocal idle, looked
        if time.monotonic() > looked + 2:
            was_idle, idle, looked = idle, not client.nthreads(), time.monotonic()
            if idle and not was_idle:
                progress.announce(
                    f"the scheduler at {address} has no workers, so the jobs are waiting. "
                    f"Start one with: dask worker {address}"
                )

    with client:  # The scheduler gives a lost worker's jobs to the others.
        yield from _as_completed(client.get_executor(pure=False), _on_dask, jobs, explain_any_wait)


def _as_completed(
    executor: Executor,
    run: Callable[[Job], Outcome],
    jobs: dict[str, Job],
    meanwhile: Callable[[], None] = lambda: None,
) -> Outcomes:
    futures = {executor.submit(run, job): name for name, job in jobs.items()}
    while futures:
        progress.check()
        meanwhile()
        for future in wait(futures, POLL, FIRST_COMPLETED).done:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            yield futures.pop(future), outcome


def _on_dask(job: Job) -> Outcome:
    """Dask cannot interrupt a task that it has cancelled, so the task itself watches for that."""
    import distributed

    tasks, key = distributed.get_worker().state.tasks, distributed.get_worker().get_current_task()
    cancel: Any = SimpleNamespace(
        is_set=lambda: key not in tasks or tasks[key].state == "cancelled"
    )
    with progress.shown(False, cancel):
        for _ in range(2):  # The first process may be killed for another's use of memory.
            with closing(Worker(echo=True, own_folder=True)) as worker:
                outcome = _run_in(worker, job)
                if worker.alive:
                    break
    return outcome


def _run_in(worker: Worker, job: Job) -> Outcome:
    import cloudpickle  # Unlike pickle, it takes functions from a script or a notebook.

    worker.submit(_attempt_pickled, cloudpickle.dumps(job))
    try:
        return worker.result()
    except WorkerDied as death:
        return Outcome("failed", error=f"Its process died: it {death}.")


def _attempt_pickled(job: bytes) -> Outcome:
    return attempt(lambda: pickle.loads(job)())
