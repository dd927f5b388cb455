"""The processor cores that this process may use."""

import contextlib
import threading


def cores() -> int:
    """A container sees all of its host's cores, but is held to its quota."""
    import loky

    return int(loky.cpu_count())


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
