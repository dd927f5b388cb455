"""The processor cores that this process may use."""

import contextlib
import math
import os
import threading
from collections.abc import Iterator
from pathlib import Path

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cores() -> int:
    """A container sees all of its host's cores, but is held to its quota."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([seen, *map(math.ceil, _quotas())])


def _quotas() -> Iterator[float]:
    """Those of our control group and of each above it, under either version of cgroups."""
    try:
        entries = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in entries:
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        for group in (own := Path(path.lstrip("/")), *own.parents):
            folder = _GROUPS / ("cpu" if controllers else "") / group
            with contextlib.suppress(OSError, ValueError):  # No limit is spelt "max", or -1.
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                if float(quota) > 0:
                    yield float(quota) / float(period)


class _OneThread(contextlib.AbstractContextManager[None]):
    """Linear algebra on one thread: our matrices are small, and more make the last digits vary.

    The limit is the whole process's, so it is lifted only when the last fit leaves.
    """

    def __init__(self) -> None:
        self.lock, self.inside = threading.Lock(), 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self.lock:
            if not self.inside:
                self.limits = threadpool_limits(1)
            self.inside += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.inside -= 1
            if not self.inside:
                self.limits.restore_original_limits()


one_thread = _OneThread()
