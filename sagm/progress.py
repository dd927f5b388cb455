"""One line on the terminal that shows the stage of a long task, and the time left in it."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import TypeVar

_QUIET_FOR, _REDRAWN_EVERY = 1.0, 0.25  # seconds
_Item = TypeVar("_Item")


class _Line:
    def __init__(self) -> None:
        self.began = self.stage_began = time.monotonic()
        self.stage, self.done, self.total = "starting", 0.0, 0.0
        self.width, self.lock, self.ended = 0, threading.Lock(), threading.Event()

    def text(self) -> str:
        spent = time.monotonic() - self.stage_began
        if not 0 < self.done < self.total:
            return f"sagm: {self.stage}, {_duration(spent)} so far"
        left = spent * (self.total - self.done) / self.done
        return f"sagm: {self.stage}, {self.done / self.total:.0%}, about {_duration(left)} left"

    def write(self, text: str) -> None:
        with self.lock:
            if text or self.width:
                print(
                    f"\r{text:<{self.width}}", end="" if text else "\r", file=sys.stderr, flush=True
                )
            self.width = len(text)

    def keep_drawn(self) -> None:
        pause = _QUIET_FOR
        while not self.ended.wait(pause):
            self.write(self.text())
            pause = _REDRAWN_EVERY if sys.stderr.isatty() else 20 * _REDRAWN_EVERY


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


def _duration(seconds: float) -> str:
    return f"{max(seconds, 1):.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


@contextlib.contextmanager
def shown(wanted: bool) -> Iterator[None]:
    """Show the stages inside this block, or hide them. The line is wiped at its end."""
    line = _Line() if wanted else None
    drawer = threading.Thread(target=line.keep_drawn, daemon=True) if line else None
    token = _line.set(line)
    try:
        if drawer:
            drawer.start()
        yield
    finally:
        _line.reset(token)
        if line and drawer:
            line.ended.set()
            drawer.join()
            line.write("")


def stage(name: str, total: float = 0) -> None:
    """Begin a stage. With a `total`, `reach` says how far it has come."""
    if line := _line.get():
        line.stage, line.done, line.total, line.stage_began = name, 0, total, time.monotonic()


def reach(done: float, total: float | None = None) -> None:
    if line := _line.get():
        line.done, line.total = done, line.total if total is None else total


def over(name: str, items: Sequence[_Item]) -> Iterator[_Item]:
    """A stage with one step for each item."""
    stage(name, len(items))
    for at, item in enumerate(items):
        reach(at)
        yield item


def announce(message: str) -> None:
    """Say something that stays, whether or not progress is shown."""
    if line := _line.get():
        line.write("")
    print(f"sagm: {message}", file=sys.stderr, flush=True)
