"""What runs in stanli's own process. stanli crashes on other threads, and cannot be interrupted."""

import contextlib
import functools
import hashlib
import io
import re
from typing import Any

import numpy as np

from sagm.graph.engine.folders import cache_dir
from sagm.numerics.arrays import Array, Draws
from sagm.runtime.errors import InputError
from sagm.runtime.files import write_text
from sagm.runtime.workers import tell

_model: Any = None


class _Iterations(io.TextIOBase):
    """Takes the lines that stanli prints, and passes on how far its chains have come."""

    def __init__(self) -> None:
        self.reached: dict[str, int] = {}

    def write(self, text: str) -> int:
        if found := re.match(r"(.*)Iteration:\s+(\d+)", text):
            self.reached[found[1]] = int(found[2])
            tell(sum(self.reached.values()))
        return len(text)


@functools.cache
def _translated(code: str) -> str:
    """The program in stanli's own form. That takes a second, so it is kept in the cache.

    The file's first line is the checksum of the rest, so a damaged file counts as none.
    """
    import stanli

    key = _checksum(f"{stanli.build_id()} {code}")[:16]
    path = cache_dir() / "programs" / f"stanli-checked-{key}.mir"
    with contextlib.suppress(OSError, ValueError):
        checksum, _, mir = path.read_bytes().decode().partition("\n")
        if checksum == _checksum(mir):
            return mir
    mir = stanli.stan_to_mir(code)
    with contextlib.suppress(InputError):  # A fit needs no cache.
        write_text(path, f"{_checksum(mir)}\n{mir}", overwrite=True)
    return mir


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def translate(code: str) -> None:
    _translated(code)


def load(code: str, data: dict[str, Any]) -> None:
    import stanli

    global _model
    _model = stanli.Model(mir=_translated(code), data=data)


def sample(names: list[str], options: dict[str, Any]) -> tuple[Draws, Array]:
    with contextlib.redirect_stdout(_Iterations()):
        fit = _model.sample(**options)
    if "Psi" not in fit.variables:
        raise RuntimeError("it could not write this program's generated quantities.")
    return {name: fit.draws(name) for name in names if name in fit.variables}, fit.sampler_stats


def log_density(points: Array) -> tuple[Array, Array]:
    values, gradients = np.full(len(points), -np.inf), np.zeros_like(points)
    for at, point in enumerate(points):
        with contextlib.suppress(RuntimeError):  # As in sampling, such a point has no density.
            values[at], gradients[at] = _model.log_prob_grad(point)
    return values, gradients
