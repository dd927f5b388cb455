"""The process in which a fit runs, and writes its results."""

import contextlib
import gc
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from sagm import progress
from sagm.errors import InputError, SetupError
from sagm.report import drawer
from sagm.warning import silent
from sagm.workers import serve

_REPORTED_EVERY = 0.1  # seconds


class Order(NamedTuple):
    """With no `keywords`, the source is a saved fit. Temporary files go in `scratch`."""

    source: Path
    keywords: dict[str, Any] | None
    folder: Path
    scratch: Path


class Stage(NamedTuple):
    name: str
    share: float | None


class Outcome(NamedTuple):
    """`messages` are the diagnostics' and the findings', or else the one that stopped the fit."""

    done: bool
    messages: list[str]
    about: dict[str, Any]


def _teller(answer: Callable[[object], None]) -> progress.Callback:
    last_stage, last_time = "", 0.0

    def tell(stage: str, share: float | None) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() - last_time > _REPORTED_EVERY:
            last_stage, last_time = stage, time.monotonic()
            answer(Stage(stage, share))

    return tell


def _ready(answer: Callable[[object], None]) -> Callable[[Order], None]:
    """The imports are done while the user is still choosing."""
    gc.set_threshold(200_000, 20, 100)  # Imports leave no garbage to collect.
    stack = contextlib.ExitStack()
    stack.enter_context(drawer.standing_by())
    import sagm
    from sagm.report.folder import write_results
    from sagm.results.pairs import members

    stack.enter_context(silent())  # The report has the warnings' words.
    fit, tell = sagm.fit, _teller(answer)

    def run(order: Order) -> None:
        tempfile.tempdir = str(order.scratch)
        try:
            with stack, progress.shown(tell):
                if order.keywords is None:
                    result = sagm.load(order.source)
                else:
                    result = fit(order.source, **order.keywords, progress=tell)
                result.save(order.folder / "fit.nc")
                write_results(result, order.folder, 0.5)
        except (InputError, SetupError) as error:
            return answer(Outcome(False, [str(error)], {"option": getattr(error, "option", None)}))
        except MemoryError:
            raise  # It ends the process, and the page says why.
        except Exception as error:
            fault = f"The fit stopped on a fault in sagm, or in this machine: {error!r}"
            return answer(Outcome(False, [fault], {}))
        first, checks = members(result)[0], result.diagnostics
        about = {
            "traits": list(first.traits),
            "ok": bool(checks.ok),
            "model_ok": checks.model_ok,
        }
        if any(one._graph for one in members(result)):  # Without one, Stan never started.
            about["engine"] = "stanli" if "stanli" in checks.engine else "cmdstan"
        answer(Outcome(True, [*checks.messages, *result.findings()["text"]], about))

    return run


def main() -> None:
    serve(_ready)
