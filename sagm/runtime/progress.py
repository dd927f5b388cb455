"""How far a long task has come, for whoever is watching, and their way to cancel it."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from sagm.runtime.errors import Cancelled
from sagm.runtime.terminal import Line

Callback = Callable[[str, float | None], object]  # The stage, and the share of it that is done.
_Item = TypeVar("_Item")


@dataclass
class _Watch:
    """`notify` hears the stages. `audience` hears announcements, even where stages are hidden."""

    notify: Callback | None = None
    audience: Callback | None = None
    cancels: tuple[threading.Event, ...] = ()
    stage: str = "starting"
    done: float = 0
    total: float = 0

    def tell(self, done: float) -> None:
        check()
        if self.notify:
            self.notify(self.stage, min(done / self.total, 1.0) if self.total else None)


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextlib.contextmanager
def shown(to: bool | Callback, cancel: threading.Event | None = None) -> Iterator[None]:
    """Send the stages inside this block to a callback, to the terminal, or with False, nowhere."""
    outer = _watch.get() or _Watch()
    with contextlib.ExitStack() as stack:
        notify = stack.enter_context(contextlib.closing(Line())) if to is True else to or None
        cancels = outer.cancels + ((cancel,) if cancel else ())
        stack.callback(_watch.reset, _watch.set(_Watch(notify, notify or outer.audience, cancels)))
        check()
        yield


def check() -> None:
    """Every wait and every long loop comes here, at least a few times a second."""
    if (watch := _watch.get()) and any(event.is_set() for event in watch.cancels):
        raise Cancelled("The fit was cancelled.")


def stage(name: str, total: float = 0) -> None:
    """Begin a stage. With a `total`, `reach` says how far it has come."""
    if watch := _watch.get():
        watch.stage, watch.done, watch.total = name, 0, total
        watch.tell(0)


def reach(done: float, total: float | None = None) -> None:
    if watch := _watch.get():
        watch.done, watch.total = done, watch.total if total is None else total
        watch.tell(done)


def advance(more: float) -> None:
    if watch := _watch.get():
        reach(watch.done + more)


def within(more: float) -> None:
    """How far the step under way has come, beyond what `reach` last said."""
    if watch := _watch.get():
        watch.tell(watch.done + more)


def over(name: str, items: Sequence[_Item]) -> Iterator[_Item]:
    """A stage with one step for each item."""
    stage(name, len(items))
    for at, item in enumerate(items):
        reach(at)
        yield item


def announce(message: str) -> None:
    """Say something that stays, whether or not the stages are shown."""
    audience = (_watch.get() or _Watch()).audience
    if isinstance(audience, Line):
        audience.close()
    elif audience:
        audience(message, None)
        return
    print(f"sagm: {message}", file=sys.stderr, flush=True)
