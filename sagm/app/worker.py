"""What runs in the fit's own process: the fit, and the writing of its results."""

import contextlib
import gc
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import sagm
from sagm.runtime import progress
from sagm.runtime.errors import InputError, SetupError
from sagm.runtime.warning import silent
from sagm.runtime.workers import tell

_REPORTED_EVERY = 0.1  # seconds
# The start of a stage's name, its words on the page, and the part of the bar that it fills.
_STEPS = (
    ("fitting the harvest", "Fitting the harvest", 0.0, 0.05),
    ("sampling further", "Sampling further, for precision", 0.65, 0.8),
    ("sampling with", None, 0, 0),  # The engine's announcement.
    ("sampling, retry", "Sampling again, after a failed check", 0.65, 0.8),
    ("sampling", "Sampling", 0.15, 0.65),
    ("running", "Fitting each pair of crops", 0.05, 0.8),
    ("searching", "Searching for the best fit", 0.05, 0.15),
    ("checking", "Checking the fit", 0.8, 0.85),
    ("working out", "Working out the tables", 0.85, 0.9),
    ("drawing", "Drawing the report", 0.9, 1.0),
)


class Order(NamedTuple):
    """With no `keywords`, the source is a saved fit. Temporary files go in `scratch`.

    The results go in `folder`. Where a graph is to be sampled, the harvest's go in `early` first.
    A fit whose results cannot be written is saved as `spare`, which outlasts the other folders.
    """

    source: Path
    keywords: dict[str, Any] | None
    folder: Path
    early: Path
    scratch: Path
    spare: Path


class Outcome(NamedTuple):
    """`messages` are the diagnostics' and the findings', or else the one that stopped the fit.

    Another follows one that `is_early`, which is about the harvest alone.
    """

    done: bool
    messages: list[str]
    about: dict[str, Any]
    is_early: bool = False


def prepare() -> None:
    """The imports are done while the user is still choosing."""
    gc.set_threshold(200_000, 20, 100)  # Imports leave no garbage to collect.
    _ = sagm.fit, sagm.write_results  # The first use of a name imports it.


def run(order: Order) -> Outcome:
    """It tells the state of the progress bar, and any early `Outcome`."""
    watch = _bar()

    def early(harvest: "sagm.Fit | sagm.PairFits") -> None:
        # A fault here must not cost the fit. If it lasts, the whole report meets and names it.
        with contextlib.suppress(Exception), progress.shown(False):
            tell(_written(harvest, order.early)._replace(is_early=True))

    tempfile.tempdir = str(order.scratch)
    try:
        with silent(), progress.shown(watch):  # The report has the warnings' words.
            if order.keywords is None:
                return _written(sagm.load(order.source), order.folder)
            result = sagm.fit(order.source, **order.keywords, progress=watch, on_harvest=early)
            return _written_or_saved(result, order)
    except (InputError, SetupError) as error:
        return Outcome(False, [str(error)], {"option": getattr(error, "option", None)})
    except MemoryError:
        raise  # It ends the process, and the page says why.
    except Exception as error:
        fault = f"The fit stopped on a fault in sagm, or in this machine: {error!r}"
        return Outcome(False, [fault], {})


def _bar() -> progress.Callback:
    """A callback that tells the step, the share of the whole fit, and the time left in the step."""
    current, began, told, filled = "", 0.0, 0.0, 0.0

    def watch(stage: str, share: float | None) -> None:
        nonlocal current, began, told, filled
        now, share = time.monotonic(), share or 0.0
        words, start, end = next((s[1:] for s in _STEPS if stage.startswith(s[0])), (None, 0, 0))
        if stage != current:
            current, began, told = stage, now, 0.0
        if words and now - told > _REPORTED_EVERY:
            told, filled, left = now, max(filled, start + (end - start) * share), None
            if now - began > 0.5 and 0 < share < 1:
                seconds = max((now - began) * (1 - share) / share, 1)
                left = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
            tell({"step": words, "share": filled, "left": left and f"about {left} left"})

    return watch


def _written_or_saved(result: "sagm.Fit | sagm.PairFits", order: Order) -> Outcome:
    try:
        return _written(result, order.folder)
    except Exception as error:
        result.save(order.spare)
        safe = f"The fit is safe in {order.spare}. Open that file here to try again."
        return Outcome(False, [f"The report could not be written: {error!r}. {safe}"], {})


def _written(result: "sagm.Fit | sagm.PairFits", folder: Path) -> Outcome:
    sagm.write_results(result, folder)
    checks = result.diagnostics
    traits = result.traits if isinstance(result, sagm.Fit) else result.design.trial.traits
    about = {"traits": list(traits), "ok": bool(checks.ok), "model_ok": checks.model_ok}
    for engine in ("stanli", "cmdstan"):  # With no graph, Stan never started.
        if engine in checks.engine.lower():
            about["engine"] = engine
    return Outcome(True, [*checks.messages, *result.findings(full=True)["text"]], about)
