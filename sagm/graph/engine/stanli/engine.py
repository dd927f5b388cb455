"""The engine that needs no compiler: the same program in the stanli interpreter."""

import importlib.metadata
import os
from typing import Any

import numpy as np

from sagm.graph.engine.interface import STATS, Leg, Target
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
        worker = _idle.pop(os.getpid(), None)
        alive = worker is not None and worker.process.poll() is None
        self._worker = worker if worker and alive else Worker("sagm.graph.engine.stanli.worker")
        self._loaded: Target | None = None
        self._unanswered = 0
        self._send("translate", code)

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
        found, stats = self._ask(target, "sample", [*target.shapes, *target.outputs], options)
        return target.values(found | dict(zip(STATS, np.moveaxis(stats, 2, 0), strict=True)))

    def log_density(self, target: Target, points: Array) -> tuple[Array, Array]:
        values, slopes = self._ask(target, "log_density", points)
        return values, slopes

    def close(self) -> None:
        if self._unanswered or _idle.setdefault(os.getpid(), self._worker) is not self._worker:
            self._worker.close()

    def _send(self, *request: object) -> None:
        self._unanswered += 1
        self._worker.send(request)

    def _ask(self, target: Target, *request: object) -> Any:
        if target is not self._loaded:
            self._loaded = target
            self._send("load", target.data)
        self._send(*request)
        while True:
            try:
                kind, value = self._worker.receive()
            except WorkerDied as death:
                kind, value = "failed", f"its process {death}."
            if kind == "failed":
                raise SetupError(f'stanli stopped: {value}\nTry engine="cmdstan".')
            if kind == "reached":
                progress.within(value)
                continue
            self._unanswered -= 1
            if not self._unanswered:
                return value
