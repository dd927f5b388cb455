"""Jobs on a Dask cluster, each in a process of its own, so that a crash harms no other."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator
from pathlib import Path

from sagm.batch.job import DIED, Job, Outcome, settled
from sagm.errors import InputError, SetupError
from sagm.progress import announce, check
from sagm.stopping import POLL, kill_tree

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
                yield futures.pop(future), settled(future)
            time.sleep(POLL)


def _apart(job: Job) -> Outcome:
    """On a worker: run the job in a child process, with a temporary folder that is removed."""
    import cloudpickle
    import distributed

    tasks, key = distributed.get_worker().state.tasks, distributed.get_worker().get_current_task()
    for _ in range(_TRIES):
        with tempfile.TemporaryDirectory(prefix="sagm-", ignore_cleanup_errors=True) as name:
            Path(name, "job").write_bytes(cloudpickle.dumps(job))
            env = os.environ | {"TMPDIR": name, "PYTHONPATH": os.pathsep.join(sys.path)}
            command = [sys.executable, "-m", "sagm.batch.child", name]
            with subprocess.Popen(command, stdin=subprocess.PIPE, env=env) as child:
                try:
                    while child.poll() is None:
                        if key not in tasks or tasks[key].state == "cancelled":
                            return DIED
                        time.sleep(POLL)
                finally:
                    kill_tree(child)
            if child.returncode == 0 and (done := Path(name, "outcome")).exists():
                outcome: Outcome = pickle.loads(done.read_bytes())
                return outcome
    return DIED
