"""What an engine must do with its program."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sagm.numerics.arrays import Array, Draws
from sagm.runtime.settings import Settings

StanData = dict[str, Any]
STATS = (
    "lp__",
    "accept_stat__",
    "stepsize__",
    "treedepth__",
    "n_leapfrog__",
    "divergent__",
    "energy__",
)
MOST_ADAPTING = 149  # From 150 iterations on, stanli would adapt a metric of its own.


@dataclass(frozen=True)
class Target:
    """A program's data, the shapes of its parameters in order, and what else to read back."""

    data: StanData
    shapes: dict[str, tuple[int, ...]]
    outputs: tuple[str, ...]

    def unpacked(self, points: Array) -> Draws:
        """Flat points (..., dimension) as named parameters."""
        parts = np.split(points, np.cumsum(list(map(math.prod, self.shapes.values())))[:-1], -1)
        return {
            name: part.reshape(*points.shape[:-1], *shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def values(self, found: Draws) -> Draws:
        """The flat `point`, the outputs and the STATS. An engine may leave out empty variables."""
        size, p = found["lp__"].shape, self.data["p"]
        flat = [found[k].reshape(*size, -1) for k, shape in self.shapes.items() if math.prod(shape)]
        values = {name: found.get(name, np.empty((*size, 0))) for name in self.outputs + STATS}
        values["Psi"] = values["Psi"].reshape(*size, -1, p, p)
        return {"point": np.concatenate(flat, axis=2), **values}


@dataclass(frozen=True)
class Kernel:
    """How NUTS moves, in every chain. `inv_metric` is a vector or a matrix."""

    step_size: float
    inv_metric: Array


@dataclass(frozen=True)
class Leg:
    """A stretch of each chain: `adapting` iterations that tune the step size, then `fixed` ones.

    An engine with slow output may return only the first of every `thin` iterations of each kind.
    """

    starts: Array
    kernel: Kernel
    adapting: int
    fixed: int
    seed: int
    thin: int = 1


class Engine(Protocol):
    """It runs one program."""

    name: str
    version: str

    def sample(self, target: Target, leg: Leg, settings: Settings) -> Draws:
        """`Target.values` of the iterations of the leg, as (chain, iteration, ...)."""

    def log_density(self, target: Target, points: Array) -> tuple[Array, Array]:
        """At each point, its value and its gradient. The tuning does not change the constant."""

    def close(self) -> None:
        """Give up any process that it holds."""
