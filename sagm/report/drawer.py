"""A second process that draws a report's pictures while the command writes the tables.

It starts before the command's own imports, so its Matplotlib is ready when the fit is. If it
fails in any way, the command draws the pictures itself.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sagm.workers import Worker, WorkerDied, serve

if TYPE_CHECKING:
    from sagm.results.fit import Fit


@dataclass
class _Drawer:
    worker: Worker
    order: "tuple[Fit, float] | None" = None


_drawer: ContextVar[_Drawer | None] = ContextVar("drawer", default=None)


@contextlib.contextmanager
def standing_by() -> Iterator[None]:
    with contextlib.closing(Worker(__name__)) as worker:
        token = _drawer.set(_Drawer(worker))
        try:
            yield
        finally:
            _drawer.reset(token)


def begin(fit: "Fit", kinds: list[str], level: float) -> None:
    """Hand these pictures to the second process, if one is standing by."""
    if (drawer := _drawer.get()) and not drawer.order:
        drawer.order = fit, level
        drawer.worker.send((fit, kinds, level))


def drawn(fit: "Fit", level: float) -> dict[str, bytes]:
    """The pictures that `begin` asked for, by kind, or none."""
    drawer = _drawer.get()
    if not drawer or not drawer.order or drawer.order[0] is not fit or drawer.order[1] != level:
        return {}
    try:
        return dict(drawer.worker.receive())
    except WorkerDied:
        return {}


def _ready(answer: Callable[[object], None]) -> Callable[[Any], None]:
    gc.disable()
    from matplotlib.figure import Figure

    from sagm.report import pictures, style

    def draw(order: "tuple[Fit, list[str], float]") -> None:
        fit, kinds, level = order
        answer({kind: pictures.as_svg(fit, kind, level) for kind in kinds})

    with style.for_a_page():  # The first picture loads the fonts.
        style.svg(Figure(layout="constrained").add_subplot().figure)  # type: ignore[arg-type]
    return draw


def main() -> None:
    serve(_ready)
