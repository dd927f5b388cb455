"""Warm-up in stages, after each of which all the chains' draws set one metric."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sagm.graph.engine.interface import MOST_ADAPTING, Engine, Kernel, Leg, Target
from sagm.numerics.arrays import Array, Draws
from sagm.runtime import progress
from sagm.runtime.settings import Settings

_MOST_DENSE = 120  # parameters. Beyond, a dense metric costs more than it saves.
_MOST_POINTS = 1000  # at which a metric takes the gradient
_LONGEST_STAGE = 1000


@dataclass(frozen=True)
class Walker:
    """Where the chains are, and how they move."""

    engine: Engine
    target: Target
    settings: Settings
    points: Array
    kernel: Kernel

    @classmethod
    def at(cls, engine: Engine, target: Target, settings: Settings, points: Array) -> "Walker":
        """The terms' coordinates are already whitened, so a unit metric serves at first."""
        return cls(engine, target, settings, points, Kernel(0.1, np.ones(points.shape[1])))

    def moved(
        self, adapting: int, fixed: int, rng: np.random.Generator, thin: int = 1
    ) -> tuple["Walker", Draws]:
        leg = Leg(self.points, self.kernel, adapting, fixed, int(rng.integers(2**31)), thin)
        values = self.engine.sample(self.target, leg, self.settings)
        progress.advance(len(self.points) * (adapting + fixed))
        step = np.median(values["stepsize__"][:, -1]) if adapting else self.kernel.step_size
        kernel = replace(self.kernel, step_size=float(step))
        return replace(self, points=values["point"][:, -1], kernel=kernel), values

    def warmed_up(self, count: int, rng: np.random.Generator) -> "Walker":
        walker, seen = self, self.points[:, None][:, :0]
        stages = list(_stages(count))
        for at, length in enumerate(stages):
            # Only iterations after the adaptation show the step size that it settled on.
            adapting = min(max(length - 2, 0), MOST_ADAPTING)
            thin = 1 + len(self.points) * length // _MOST_POINTS  # The metric needs no more.
            walker, values = walker.moved(adapting, length - adapting, rng, thin)
            seen = np.concatenate([seen, values["point"]], axis=1)[:, -4 * _LONGEST_STAGE :]
            if at + 1 < len(stages):
                walker = walker.fitted_to(seen[:, seen.shape[1] // 3 :])
        return walker

    def fitted_to(self, draws: Array) -> "Walker":
        """With the metric that suits these draws (chain, draw, parameter)."""
        points = draws[:, :: 1 + draws[..., 0].size // _MOST_POINTS].reshape(-1, draws.shape[2])
        slopes = self.engine.log_density(self.target, points)[1]
        return replace(self, kernel=replace(self.kernel, inv_metric=inverse_metric(points, slopes)))

    def with_half_the_step(self) -> "Walker":
        return replace(self, kernel=replace(self.kernel, step_size=self.kernel.step_size / 2))


def _stages(count: int) -> Iterator[int]:
    """Stages that double in length, then a last one in which the step size settles."""
    last = min(max(count // 5, 20), 100)
    left, length = count - last, 25 if count < 500 else 75
    if left < 20:
        yield from [count] * (count > 0)
        return
    while left:
        takes_the_rest = left < 2.5 * length and left <= _LONGEST_STAGE
        length = left if takes_the_rest else min(length, _LONGEST_STAGE)
        yield length
        left, length = left - length, 2 * length
    yield last


def inverse_metric(points: Array, slopes: Array) -> Array:
    """The geometric mean of the draws' covariance and the inverse of their gradients'.

    It minimises the Fisher divergence from a standard normal (Seyboldt, Carlson and Carpenter,
    in nutpie). It is exact for a normal posterior from very few draws, which lets the warm-up be
    short. The ridge is ours: it pulls towards the diagonal while the draws are few.
    """
    count, size = points.shape
    scale = np.sqrt((points.std(axis=0) + 1e-6) / (slopes.std(axis=0) + 1e-6))
    if size > _MOST_DENSE:
        return np.asarray(scale**2)
    spread, pull = (np.atleast_2d(np.cov(v.T)) for v in (points / scale, slopes * scale))
    spread, pull = (v + size / count * np.diag(np.diag(v)) for v in (spread, pull))
    half = _root(pull)
    back = np.linalg.inv(half)
    mean = back @ _root(half @ spread @ half) @ back * np.outer(scale, scale)
    return np.asarray((mean + mean.T) / 2)


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 1e-12))) @ vectors.T)
