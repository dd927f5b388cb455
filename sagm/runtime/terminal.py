"""One line on the terminal that shows the stage of a long task, and the time left in it."""

import sys
import threading
import time
from typing import Any, cast

_QUIET_FOR, _REDRAWN_EVERY = 1.0, 0.25  # seconds
_SPENT, _LEFT = "{desc}, {elapsed} so far", "{desc}, {percentage:.0f}%, about {remaining} left"


class Line:
    """A progress callback. A task that ends within a second prints nothing."""

    def __init__(self) -> None:
        from tqdm import tqdm

        # By default tqdm starts a thread, and makes a lock that needs a helper process on macOS.
        self._new_bar = cast(Any, type("Bar", (tqdm,), {"monitor_interval": 0}))
        self._new_bar.set_lock(threading.RLock())
        self._bar: Any = None
        self._quiet_until = time.monotonic() + _QUIET_FOR

    def __call__(self, stage: str, share: float | None) -> None:
        if self._bar is None or self._bar.desc != f"sagm: {stage}":
            self.close()
            self._bar = self._new_bar(
                desc=f"sagm: {stage}",
                total=1,
                bar_format=_SPENT,
                leave=False,
                delay=max(self._quiet_until - time.monotonic(), 0),
                miniters=0,
                mininterval=_REDRAWN_EVERY * (1 if sys.stderr.isatty() else 20),
                smoothing=0,
            )
        self._bar.bar_format = _LEFT if share else _SPENT
        self._bar.update((share or 0) - self._bar.n)

    def close(self) -> None:
        """Wipe the line. The next call draws it again."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
