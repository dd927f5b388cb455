"""Jobs on this machine's processes."""

import tempfile
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait

from sagm import progress
from sagm.batch.job import DIED, Job, Outcome, attempt, settled
from sagm.stopping import POLL


def on_processes(jobs: dict[str, Job], workers: int) -> Generator[tuple[str, Outcome], None, None]:
    # loky, unlike multiprocessing, needs no __main__ guard and takes functions from notebooks.
    from loky import ProcessPoolExecutor

    left, alone = dict(jobs), 0
    while left:
        # After a crash, the jobs that may have been running go one at a time, to find its cause.
        names = list(left)[: 1 if alone else None]
        # A worker that is killed cannot remove its own temporary folders.
        scratch = tempfile.TemporaryDirectory(prefix="sagm-", ignore_cleanup_errors=True)
        pool = ProcessPoolExecutor(min(workers, len(names)), env={"TMPDIR": scratch.name})
        try:
            futures = {pool.submit(attempt, left[name]): name for name in names}
            while futures:
                progress.check()
                for future in wait(futures, POLL, FIRST_COMPLETED).done:
                    name = futures.pop(future)
                    if not isinstance(future.exception(), BrokenExecutor):
                        del left[name]
                        yield name, settled(future)
        except BrokenExecutor:
            pass
        finally:
            pool.shutdown(kill_workers=True)
            scratch.cleanup()
        if len(names) == 1 and names[0] in left:
            del left[names[0]]
            yield names[0], DIED
        alone = alone - 1 if alone else workers + 1
