"""One job, and what became of it."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sagm.results.fit import Fit
from sagm.results.pairs import PairFits
from sagm.runtime.warning import silent

Job = Callable[[], Any]


@dataclass(frozen=True)
class Outcome:
    """What became of one job. `status` is "ok", "untrustworthy" or "failed"."""

    status: str
    result: Any = None
    error: str = ""
    seconds: float = 0.0


def failure(error: BaseException, seconds: float = 0.0) -> Outcome:
    return Outcome("failed", None, f"{type(error).__name__}: {error}", seconds)


def attempt(job: Job) -> Outcome:
    began = time.perf_counter()
    try:
        with silent():  # The diagnostics hold the same words.
            result = job()
        result = result.fit if hasattr(result, "fit") else result  # What SAGM returns.
        if isinstance(result, Fit | PairFits):
            ok = result.diagnostics.ok
        else:
            result = json.loads(json.dumps(dict(result), default=lambda value: value.tolist()))
            ok = result.get("ok", True)
    except (Exception, SystemExit) as error:
        return failure(error, time.perf_counter() - began)
    return Outcome("ok" if ok else "untrustworthy", result, "", time.perf_counter() - began)
