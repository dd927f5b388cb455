"""The engine that needs no compiler: the same program in the stanli interpreter."""

import importlib.metadata
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from sagm.graph.engine.interface import STATS, Leg, Target
from sagm.graph.engine.stanli import worker
from sagm.numerics.arrays import Array, Draws
from sagm.runtime import progress
from sagm.runtime.errors import SetupError
from sagm.runtime.settings import Settings
from sagm.runtime.workers import Worker, WorkerDied

# One process waits for the next fit. It is listed under its parent, which a fork does not share.
_idle: dict[int, Worker] = {}


class StanliEngine:
    """It translates the program while the caller searches for modes."""

    name = "stanli"

    def __init__(self, code: str) -> None:
        try:
            self.version = f"stanli {importlib.metadata.version('stanli')}"
        except importlib.metadata.PackageNotFoundError:
            raise SetupError(
                'The "stanli" engine is not installed. Run: pip install stanli'
            ) from None
        idle = _idle.pop(os.getpid(), None)
        self._worker = idle if idle and idle.alive else Worker()
        self._code = code
        self._loaded: Target | None = None
        self._worker.submit(worker.translate, code)

    def sample(self, target: Target, leg: Leg, settings: Settings) -> Draws:
        options = {
            "chains": len(leg.starts),
            "parallel_chains": min(settings.parallel_chains, len(leg.starts)),
            "seed": leg.seed,
            "inits": leg.starts,
            "warmup": leg.adapting,
            "samples": leg.fixed,
            "save_warmup": True,
            "adapt_engaged": leg.adapting > 0,
            "delta": settings.adapt_delta,
            "max_depth": settings.max_treedepth,
            "metric": "dense_e" if leg.kernel.inv_metric.ndim == 2 else "diag_e",
            "inv_metric": [leg.kernel.inv_metric] * len(leg.starts),
            "step_size": leg.kernel.step_size,
            "refresh": 25,
        }
        found, stats = self._call(target, worker.sample, [*target.shapes, *target.outputs], options)
        return target.values(found | dict(zip(STATS, np.moveaxis(stats, 2, 0), strict=True)))

    def log_density(self, target: Target, points: Array) -> tuple[Array, Array]:
        return self._call(target, worker.log_density, points)

    def close(self) -> None:
        if self._worker.pending or _idle.setdefault(os.getpid(), self._worker) is not self._worker:
            self._worker.close()

    def _call(self, target: Target, function: Callable[..., object], *arguments: object) -> Any:
        if target is not self._loaded:
            self._loaded = target
            self._worker.submit(worker.load, self._code, target.data)
        self._worker.submit(function, *arguments)
        try:
            return self._worker.result(progress.within)
        except WorkerDied as death:
            raise SetupError(f'The process of stanli {death}.\nTry engine="cmdstan".') from None
