"""The Record: all that a fit holds. Every result is a function of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sagm.arrays import Array
from sagm.errors import check_positive
from sagm.model.labels import INTERCEPT, Labels
from sagm.model.spec import Model


@dataclass(frozen=True)
class Record:
    """`draws` are (chain, draw, ...) in the user's units, and `standard` in the model's."""

    model: Model
    labels: Labels
    draws: dict[str, Array]
    stats: dict[str, Array]
    settings: dict[str, Any]

    def __post_init__(self) -> None:
        for value in self.draws.values():
            value.flags.writeable = False

    @cached_property
    def standard(self) -> dict[str, Array]:
        units = _units(self.model, self.labels)
        return self.draws | {
            name: (self.draws[name] - zero) / unit
            for name, (zero, unit) in units.items()
            if name in self.draws
        }

    def some(self, count: int) -> list[dict[str, Array]]:
        """Up to `count` draws in the model's units, evenly spaced over all chains."""
        chains, length = self.draws["Psi"].shape[:2]
        picks = np.unique(np.linspace(0, chains * length - 1, count).astype(int))
        return [{k: v[divmod(at, length)] for k, v in self.standard.items()} for at in picks]

    def completed(self, draw: dict[str, Array]) -> Array:
        """X with this draw's values in its unknown cells."""
        return self.model.filled(draw["X_missing"]) if "X_missing" in draw else self.model.X

    def design_mean(self, draw: dict[str, Array]) -> Array:
        """Z Gamma."""
        return self.model.Z @ draw["Gamma"] if "Gamma" in draw else np.zeros_like(self.model.X)

    def residuals(self, draw: dict[str, Array]) -> Array:
        X, psi = self.completed(draw), draw["Psi"].reshape(-1, self.model.p)
        return np.asarray(X - self.model.lags(X) @ psi - self.design_mean(draw))


def in_user_units(model: Model, labels: Labels, draws: dict[str, Array]) -> dict[str, Array]:
    units = _units(model, labels)
    return draws | {k: zero + unit * draws[k] for k, (zero, unit) in units.items() if k in draws}


def _units(model: Model, labels: Labels) -> dict[str, tuple[Array | float, Array]]:
    """The zero and the unit of each quantity that has them."""
    plots, traits = model.missing
    intercepts = [
        labels.centre[term.category or 0] * (term.kind == INTERCEPT) for term in labels.terms
    ]
    return {
        "Psi": (0.0, labels.psi_unit),
        "Theta": (0.0, 1 / np.outer(labels.scale, labels.scale)),
        "Gamma": (np.array(intercepts), labels.scale),
        "X_missing": (labels.centre[labels.category[plots], traits], labels.scale[traits]),
    }


def pooled(draws: Array) -> Array:
    """(chain, draw, ...) as (draw, ...)."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])


def described(draws: Array, level: float) -> dict[str, Array]:
    """The mean, sd and central interval of draws (draw, ...), each flattened."""
    tail = (1 - check_positive("level", level, below=1)) / 2
    flat = draws.reshape(len(draws), -1)
    lower, upper = np.quantile(flat, [tail, 1 - tail], axis=0)
    return {"mean": flat.mean(axis=0), "sd": flat.std(axis=0), "lower": lower, "upper": upper}


def partial_correlations(theta: Array) -> Array:
    size = np.sqrt(np.diagonal(theta, axis1=-1, axis2=-2))
    return np.asarray(2 * np.eye(theta.shape[-1]) - theta / size[..., None] / size[..., None, :])
