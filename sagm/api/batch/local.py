"""Jobs on this machine's processes."""

import contextlib
import time
from collections.abc import Generator

from sagm.api.batch.job import Job, Outcome
from sagm.api.batch.process import JobProcess
from sagm.runtime import progress

_POLL = 0.005  # seconds


def on_processes(jobs: dict[str, Job], workers: int) -> Generator[tuple[str, Outcome], None, None]:
    waiting, running = list(jobs)[::-1], dict[JobProcess, str]()
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(contextlib.closing(JobProcess())) for _ in waiting[:workers]]
        while waiting or running:
            progress.check()
            while waiting and idle:
                process, name = idle.pop(), waiting.pop()
                process.start(jobs[name])
                running[process] = name
            for process in list(running):
                if outcome := process.outcome():
                    idle.append(process)
                    yield running.pop(process), outcome
            time.sleep(_POLL)
