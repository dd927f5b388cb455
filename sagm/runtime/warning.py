"""Giving warnings and holding them back, on any number of threads at once.

`warnings.catch_warnings` saves the process's filters and puts them back. On two threads, one then
puts back what the other had added, and that stays for good.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from sagm.runtime.errors import SagmWarning

_silent = ContextVar("silent", default=False)


def warn(text: str, stacklevel: int) -> None:
    if not _silent.get():
        warnings.warn(text, SagmWarning, stacklevel=stacklevel + 1)


@contextlib.contextmanager
def silent() -> Iterator[None]:
    """No `warn` on this thread, where the caller shows the diagnostics in another way."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


@contextlib.contextmanager
def ignoring(*, message: str = "", module: str = "") -> Iterator[None]:
    """Ignore a library's warnings whose text or module starts with this pattern."""
    filters: Any = warnings.filters
    entry = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            filters.remove(entry)
