"""The process in which stanli runs. It crashes on other threads, and cannot be interrupted.

A request is a method's name and its arguments. Each answer is "reached", "done" or "failed", with
its value.
"""

import contextlib
import hashlib
import io
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sagm.graph.engine.folders import cache_dir
from sagm.numerics.arrays import Array, Draws
from sagm.runtime.errors import InputError
from sagm.runtime.files import write_text
from sagm.runtime.workers import serve


class _Iterations(io.TextIOBase):
    """Takes the lines that stanli prints, and passes on how far its chains have come."""

    def __init__(self, answer: Callable[[object], None]) -> None:
        self.answer, self.reached = answer, dict[str, int]()

    def write(self, text: str) -> int:
        if found := re.match(r"(.*)Iteration:\s+(\d+)", text):
            self.reached[found[1]] = int(found[2])
            self.answer(("reached", sum(self.reached.values())))
        return len(text)


class _Session:
    def __init__(self, answer: Callable[[object], None]) -> None:
        self.answer, self.translated = answer, dict[str, str]()

    def __call__(self, request: tuple[Any, ...]) -> None:
        try:
            self.answer(("done", getattr(self, request[0])(*request[1:])))
        except (RuntimeError, ValueError, ImportError, OSError) as error:
            self.answer(("failed", str(error)))

    def translate(self, code: str) -> None:
        """Into stanli's own form. That takes a second, so it is kept in the cache."""
        import stanli

        if code not in self.translated:
            key = _checksum(f"{stanli.build_id()} {code}")[:16]
            path = cache_dir() / "programs" / f"stanli-checked-{key}.mir"
            self.translated[code] = _cached(path) or _kept(path, stanli.stan_to_mir(code))
        self.mir = self.translated[code]

    def load(self, data: dict[str, Any]) -> None:
        import stanli

        self.model = stanli.Model(mir=self.mir, data=data)

    def sample(self, names: list[str], options: dict[str, Any]) -> tuple[Draws, Array]:
        sys.stdout = _Iterations(self.answer)  # This process has no other use for it.
        fit = self.model.sample(**options)
        if "Psi" not in fit.variables:
            raise RuntimeError("it could not write this program's generated quantities.")
        return {name: fit.draws(name) for name in names if name in fit.variables}, fit.sampler_stats

    def log_density(self, points: Array) -> tuple[Array, Array]:
        values, slopes = np.full(len(points), -np.inf), np.zeros_like(points)
        for at, point in enumerate(points):
            with contextlib.suppress(RuntimeError):  # As in sampling, such a point has no density.
                values[at], slopes[at] = self.model.log_prob_grad(point)
        return values, slopes


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _cached(path: Path) -> str | None:
    """The first line is the checksum of the rest, so a damaged file counts as none."""
    try:
        checksum, _, mir = path.read_bytes().decode().partition("\n")
    except (OSError, ValueError):
        return None
    return mir if checksum == _checksum(mir) else None


def _kept(path: Path, mir: str) -> str:
    with contextlib.suppress(InputError):  # A fit needs no cache.
        write_text(path, f"{_checksum(mir)}\n{mir}", overwrite=True)
    return mir


def main() -> None:
    serve(_Session)
