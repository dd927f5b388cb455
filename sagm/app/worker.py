"""The process in which a fit runs, and writes its results."""

import contextlib
import gc
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from sagm.runtime import progress
from sagm.runtime.errors import InputError, SetupError
from sagm.runtime.warning import silent
from sagm.runtime.workers import serve

_REPORTED_EVERY = 0.1  # seconds


class Order(NamedTuple):
    """With no `keywords`, the source is a saved fit. Temporary files go in `scratch`.

    The results go in `folder`. Where a graph is to be sampled, the harvest's go in `early` first.
    """

    source: Path
    keywords: dict[str, Any] | None
    folder: Path
    early: Path
    scratch: Path


class Stage(NamedTuple):
    name: str
    share: float | None


class Outcome(NamedTuple):
    """`messages` are the diagnostics' and the findings', or else the one that stopped the fit.

    Another follows one that `is_early`, which is about the harvest alone.
    """

    done: bool
    messages: list[str]
    about: dict[str, Any]
    is_early: bool = False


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
    import sagm
    import sagm.report.pictures
    from sagm.report.folder import write_results
    from sagm.results.pairs import members

    fit, tell = sagm.fit, _teller(answer)

    def written(result: sagm.Fit | sagm.PairFits, folder: Path) -> Outcome:
        folder.mkdir()
        result.save(folder / "fit.nc")
        write_results(result, folder, 0.5)
        checks = result.diagnostics
        about = {
            "traits": list(members(result)[0].traits),
            "ok": bool(checks.ok),
            "model_ok": checks.model_ok,
        }
        if any(one.graph_part for one in members(result)):  # Without one, Stan never started.
            about["engine"] = "stanli" if "stanli" in checks.engine else "cmdstan"
        return Outcome(True, [*checks.messages, *result.findings(full=True)["text"]], about)

    def run(order: Order) -> None:
        def early(harvest: sagm.Fit | sagm.PairFits) -> None:
            # A fault here must not cost the fit. If it lasts, the whole report meets and names it.
            with contextlib.suppress(Exception), progress.shown(False):
                answer(written(harvest, order.early)._replace(is_early=True))

        tempfile.tempdir = str(order.scratch)
        try:
            with silent(), progress.shown(tell):  # The report has the warnings' words.
                if order.keywords is None:
                    result = sagm.load(order.source)
                else:
                    result = fit(order.source, **order.keywords, progress=tell, on_harvest=early)
                outcome = written(result, order.folder)
        except (InputError, SetupError) as error:
            outcome = Outcome(False, [str(error)], {"option": getattr(error, "option", None)})
        except MemoryError:
            raise  # It ends the process, and the page says why.
        except Exception as error:
            fault = f"The fit stopped on a fault in sagm, or in this machine: {error!r}"
            outcome = Outcome(False, [fault], {})
        answer(outcome)

    return run


def main() -> None:
    serve(_ready)
