"""One line on the terminal that shows the stage of a long task, and the time left in it."""

import sys
import threading
import time
from typing import Self

_QUIET_FOR, _REDRAWN_EVERY = 1.0, 0.25  # seconds


class Line:
    """A progress callback. It is drawn inside its `with` block, and wiped at the end."""

    def __init__(self) -> None:
        self.stage, self.share, self.began = "starting", 0.0, time.monotonic()
        self.width, self.lock, self.ended = 0, threading.Lock(), threading.Event()
        self.drawer = threading.Thread(target=self._keep_drawn, daemon=True)

    def __call__(self, stage: str, share: float | None) -> None:
        if stage != self.stage:
            self.stage, self.began = stage, time.monotonic()
        self.share = share or 0.0

    def __enter__(self) -> Self:
        self.drawer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        self.drawer.join()
        self.write("")

    def text(self) -> str:
        spent, share = time.monotonic() - self.began, self.share
        if left := time_left(spent, share):
            return f"sagm: {self.stage}, {share:.0%}, {left}"
        return f"sagm: {self.stage}, {_duration(spent)} so far"

    def write(self, text: str) -> None:
        with self.lock:
            if text or self.width:
                end = "" if text else "\r"
                print(f"\r{text:<{self.width}}", end=end, file=sys.stderr, flush=True)
            self.width = len(text)

    def _keep_drawn(self) -> None:
        pause = _QUIET_FOR
        while not self.ended.wait(pause):
            self.write(self.text())
            pause = _REDRAWN_EVERY if sys.stderr.isatty() else 20 * _REDRAWN_EVERY


def time_left(spent: float, share: float) -> str | None:
    """Of a stage that has done this share of its work in `spent` seconds."""
    return f"about {_duration(spent * (1 - share) / share)} left" if 0 < share < 1 else None


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
