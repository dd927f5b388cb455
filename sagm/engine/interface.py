"""What an engine must do, and the layout of the program's parameters."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sagm.arrays import Array
from sagm.engine.settings import Settings

StanData = dict[str, Any]
OUTPUTS = (
    "Psi",
    "Theta",
    "log_variance",
    "X_missing",
    "soil_shape",
    "soil_covariance",
    "pool_scale",
    "effect_part",
    "log_weight",
)
STATS = (
    "lp__",
    "accept_stat__",
    "stepsize__",
    "treedepth__",
    "n_leapfrog__",
    "divergent__",
    "energy__",
)


def parameter_shapes(data: StanData) -> dict[str, tuple[int, ...]]:
    """The parameters of sagm.stan, in order. None is constrained."""
    groups, p = data["n_theta"], data["p"]
    edges = p * (p - 1) // 2
    return {
        "z_effect": (data["n_effect"],),
        "z_variance": (data["n_shrunk"],),
        "z_missing": (data["n_missing"],),
        "z_pivot": (groups, p),
        "z_edge": (groups, edges),
        "log_lambda": (groups, edges),
        "log_tau": (groups,),
        "z_soil": (sum(data["n_soil"]),),
        "z_pool": (sum(data["n_pool"]),),
    }


def unpacked(data: StanData, points: Array) -> dict[str, Array]:
    """Flat points (..., dimension) as named parameters."""
    shapes = parameter_shapes(data)
    parts = np.split(points, np.cumsum([np.prod(s) for s in shapes.values()])[:-1], axis=-1)
    return {
        name: part.reshape(*points.shape[:-1], *shape)
        for (name, shape), part in zip(shapes.items(), parts, strict=True)
    }


@dataclass(frozen=True)
class Adapted:
    """What warm-up learnt, for each chain."""

    step_size: Array
    inv_metric: Array


@dataclass(frozen=True)
class Run:
    """Draws as (chain, draw, ...): the flat `point`, the OUTPUTS and the STATS."""

    values: dict[str, Array]
    adapted: Adapted

    @classmethod
    def of(cls, data: StanData, found: dict[str, Array], adapted: Adapted) -> "Run":
        """From an engine's variables, which may leave out the empty ones."""
        size = found["log_weight"].shape
        flat = [
            found[name].reshape(*size, -1)
            for name, shape in parameter_shapes(data).items()
            if np.prod(shape)
        ]
        values = {name: found.get(name, np.empty((*size, 0))) for name in OUTPUTS + STATS}
        values["Psi"] = values["Psi"].reshape(*size, data["n_psi"], data["p"], data["p"])
        return cls({"point": np.concatenate(flat, axis=2), **values}, adapted)

    def followed_by(self, more: "Run") -> "Run":
        values = {k: np.concatenate([v, more.values[k]], axis=1) for k, v in self.values.items()}
        return Run(values, more.adapted)


class Engine(Protocol):
    name: str
    version: str

    def sample(
        self, data: StanData, starts: Array, settings: Settings, adapted: Adapted | None
    ) -> Run:
        """One chain from each start. With `adapted` there is no warm-up."""

    def log_density(self, data: StanData, points: Array) -> Array:
        """The target at each point, up to a constant that the tuning does not change."""
