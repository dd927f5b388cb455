"""Jobs on a Dask cluster, each in a process of its own, so that a crash harms no other."""

import contextlib
import time
from collections.abc import Generator

from sagm.api.batch.job import Job, Outcome, failure
from sagm.api.batch.process import DIED, JobProcess
from sagm.runtime.errors import InputError, SetupError
from sagm.runtime.progress import announce, check
from sagm.runtime.stopping import POLL

_TRIES = 2  # A process may have been killed for another's use of memory.


def on_cluster(jobs: dict[str, Job], address: str) -> Generator[tuple[str, Outcome], None, None]:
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
    with client:
        # The scheduler gives a lost worker's jobs to the others.
        futures = {client.submit(_apart, job, pure=False): name for name, job in jobs.items()}
        idle, looked = False, -float("inf")
        while futures:
            check()
            if time.monotonic() > looked + 2:
                was_idle, idle, looked = idle, not client.nthreads(), time.monotonic()
                if idle and not was_idle:
                    announce(
                        f"the scheduler at {address} has no workers, so the jobs are waiting. "
                        f"Start one with: dask worker {address}"
                    )
            for future in [future for future in futures if future.done()]:
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = failure(error)
                yield futures.pop(future), outcome
            time.sleep(POLL)


def _apart(job: Job) -> Outcome:
    """On a Dask worker: run the job in a process of its own, unless it is cancelled."""
    import distributed

    tasks, key = distributed.get_worker().state.tasks, distributed.get_worker().get_current_task()
    with contextlib.closing(JobProcess()) as process:
        for _ in range(_TRIES):
            process.start(job)
            while not (outcome := process.outcome()):
                if key not in tasks or tasks[key].state == "cancelled":
                    return Outcome("failed", error="It was cancelled.")
                time.sleep(POLL)
            if not outcome.error.startswith(DIED):
                break
    assert outcome is not None
    return outcome
