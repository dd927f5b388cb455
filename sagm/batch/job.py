"""One job, and what became of it."""

import json
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sagm.errors import SagmWarning
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits

Job = Callable[[], Any]


@dataclass(frozen=True)
class Outcome:
    """What became of one job. `status` is "ok", "untrustworthy" or "failed"."""

    status: str
    result: Any = None
    error: str = ""
    seconds: float = 0.0


DIED = Outcome("failed", error="Its process died, perhaps for lack of memory.")


def attempt(job: Job) -> Outcome:
    began = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SagmWarning)  # The diagnostics hold the same words.
            result = job()
        result = result.fit if hasattr(result, "fit") else result  # What SAGM returns.
        if isinstance(result, Fit | PairFits):
            ok = result.diagnostics.ok
        else:
            result = json.loads(json.dumps(dict(result), default=lambda value: value.tolist()))
            ok = result.get("ok", True)
    except (Exception, SystemExit) as error:
        return Outcome(
            "failed", None, f"{type(error).__name__}: {error}", time.perf_counter() - began
        )
    return Outcome("ok" if ok else "untrustworthy", result, "", time.perf_counter() - began)


def settled(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return Outcome("failed", error=f"{type(error).__name__}: {error}")
