"""A second process that draws a report's pictures while the command writes the tables.

It starts before the command's own imports, so its Matplotlib is ready when the fit is. If it
fails in any way, the command draws the pictures itself.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from sagm.stopping import kill_tree

if TYPE_CHECKING:
    from sagm.results.fit import Fit


class _Drawer:
    def __init__(self) -> None:
        home = str(Path(__file__).parents[2])  # The same sagm, whatever else is installed.
        start = f"import sys; sys.path.insert(0, {home!r}); from {__name__} import serve; serve()"
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.thread = ThreadPoolExecutor(1)
        self.order: tuple[Fit, float] | None = None

    def begin(self, fit: "Fit", kinds: list[str], level: float) -> None:
        self.order, asked = (fit, level), pickle.dumps((fit, kinds, level))
        self.answer = self.thread.submit(self.process.communicate, asked)


_drawer: ContextVar[_Drawer | None] = ContextVar("drawer", default=None)


@contextlib.contextmanager
def standing_by() -> Iterator[None]:
    drawer = _Drawer()
    token = _drawer.set(drawer)
    try:
        yield
    finally:
        _drawer.reset(token)
        kill_tree(drawer.process)
        drawer.thread.shutdown()


def begin(fit: "Fit", kinds: list[str], level: float) -> None:
    """Hand these pictures to the second process, if one is standing by."""
    if (drawer := _drawer.get()) and not drawer.order:
        drawer.begin(fit, kinds, level)


def drawn(fit: "Fit", level: float) -> dict[str, bytes]:
    """The pictures that `begin` asked for, by kind, or none."""
    drawer = _drawer.get()
    if not drawer or not drawer.order or drawer.order[0] is not fit or drawer.order[1] != level:
        return {}
    output = drawer.answer.result()[0]
    return {} if drawer.process.returncode else dict(pickle.loads(output))


def serve() -> None:
    gc.disable()
    from matplotlib.figure import Figure

    from sagm.report import pictures, style

    with style.for_a_page():  # The first picture loads the fonts.
        style.svg(Figure(layout="constrained").add_subplot().figure)  # type: ignore[arg-type]
    fit, kinds, level = pickle.load(sys.stdin.buffer)
    pickle.dump({kind: pictures.as_svg(fit, kind, level) for kind in kinds}, sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)
