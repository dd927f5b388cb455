"""The Record: all that a fit holds. Every result is a function of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from sagm.graph.engine.search.orders import OrderComparison, compare_orders
from sagm.graph.model.labels import Labels
from sagm.graph.model.restrictions import PINNED
from sagm.graph.model.spec import Model
from sagm.graph.variables import DIMENSIONS, units_of
from sagm.harvest.scales import scale_of
from sagm.numerics.arrays import Array, Draws, Sparse
from sagm.numerics.span import side_by_side
from sagm.runtime.errors import check_positive
from sagm.runtime.settings import Settings

_BATCH = 60_000  # values
_USUAL_FEWEST = 40  # draws
_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Sampling:
    """How the draws were made. `determinant` is the route to log det R.

    `stan_code` is None for a fit from before each model had a program of its own.
    """

    settings: Settings
    determinant: str
    stan_code: str | None


@dataclass(frozen=True)
class Record:
    """`draws` are (chain, draw, ...) in the user's units, and `standard` in the model's.

    `inner` holds draws that users are not shown: `Psi_outside`, `random` and a joint fit's
    `parts` and `pool_scale`, in the model's units; and `scale_noise`, the error in the log ratio of
    two categories' scales. `weighed` has the other orders, if they were compared before sampling.
    """

    model: Model
    labels: Labels
    draws: Draws
    stats: Draws
    sampling: Sampling
    inner: Draws = field(default_factory=dict)
    weighed: OrderComparison | None = None
    cache: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        for value in self.draws.values():
            value.flags.writeable = False

    @classmethod
    def of(
        cls,
        model: Model,
        labels: Labels,
        standard: Draws,
        stats: Draws,
        sampling: Sampling,
        weighed: OrderComparison | None = None,
    ) -> "Record":
        """From the engine's draws, whose Psi also has the outside terms."""
        count = len(model.lags)
        inner = {name: value for name, value in standard.items() if name not in DIMENSIONS}
        if model.outside:
            inner["Psi_outside"] = standard["Psi"][:, :, count:]
        if labels.units.scale_error.any():
            noise = np.random.default_rng([sampling.settings.seed, 1]).normal(
                size=(*stats["lp"].shape, model.p)
            )
            inner["scale_noise"] = noise * labels.units.scale_error
        draws = {name: value for name, value in standard.items() if name in DIMENSIONS}
        draws["Psi"] = draws["Psi"][:, :, :count]
        for name, (zero, unit) in units_of(model, labels, inner).items():
            if name in draws:
                draws[name] = zero + unit * draws[name]
        if "X_missing" in draws:
            draws["X_missing"] = labels.units.measured(draws["X_missing"], model.missing[1])
        return cls(model, labels, draws, stats, sampling, inner, weighed)

    @cached_property
    def standard(self) -> Draws:
        draws = self.draws | self.inner
        if "X_missing" in draws:
            logged = self.labels.units.logged[self.model.missing[1]]
            cells = draws["X_missing"]
            draws["X_missing"] = np.where(logged, np.log(np.where(logged, cells, 1.0)), cells)
        for name, (zero, unit) in units_of(self.model, self.labels, self.inner).items():
            if name in draws:
                draws[name] = (draws[name] - zero) / unit
        return draws

    @property
    def seed(self) -> int:
        return self.sampling.settings.seed

    @cached_property
    def orders(self) -> OrderComparison | None:
        """The other orders of the traits, and self-effects, as other explanations of the data."""
        return self.weighed or compare_orders(self.model, self.labels)

    @property
    def has_effects(self) -> bool:
        return bool((self.model.table.role[self.model.lag_index] != PINNED).any())

    @property
    def has_impacts(self) -> bool:
        """Impacts are averages by category, which bare weight matrices may leave undefined."""
        category = self.labels.category
        return not any(
            term.W[category != term.target].nnz or term.W[:, category < 0].nnz
            for term in self.model.lags
        )

    @property
    def must_fade(self) -> bool:
        """Whether the support or the restriction leaves spillovers no choice but to fade."""
        model = self.model
        acyclic = not model.has_self_effects and model.table.is_ordered(model.lags)
        return bool(acyclic or model.prior.support == "stable")

    @property
    def is_pooled(self) -> bool:
        """Whether each effect is a sum of parts that the categories share, as in a joint fit."""
        return "parts" in self.inner

    @property
    def is_ranked(self) -> bool:
        return self.is_pooled or len(self.labels.categories) > 2

    @property
    def directions(self) -> list[tuple[str, str]]:
        """The (from, to) categories of each Psi."""
        return [self.labels.direction(term) for term in self.model.lags]

    def effect_name(self, k: int, i: int, j: int) -> str:
        return self.labels.effect(self.model.lags[k], i, j)

    @cached_property
    def centre(self) -> Array:
        """What was taken from each plot's traits before they were scaled."""
        return np.asarray(self.model.Z @ self.labels.units.baseline)

    def unscaled(self, X: Array) -> Array:
        """The model's values in the user's units; a logged trait stays a logarithm."""
        return np.asarray(self.centre + self.labels.plot_scale * X)

    @property
    def observed(self) -> Array:
        """The traits as they were measured."""
        return self.labels.units.measured(self.unscaled(self.model.X))

    @cached_property
    def discrete(self) -> list[int]:
        """The traits that are counts, scores or 0/1."""
        plain = np.flatnonzero(~self.labels.units.logged).tolist() if self.model.means else []
        return [j for j in plain if scale_of(self.observed[:, j].round(8)).is_discrete]

    def draw_count(self, most: int, fewest: int = _USUAL_FEWEST) -> int:
        """How many draws to work through: fewer in a larger field, where they differ less."""
        size = self.model.X.size
        least = int(np.clip(16_000_000 // size, fewest, _USUAL_FEWEST))
        return int(np.clip(4_000_000 // size, least, most))

    def some(self, count: int) -> list[Draws]:
        """Up to `count` of the `standard` draws, evenly spaced over all chains."""
        chains, length = self.draws["Psi"].shape[:2]
        picks = np.unique(np.linspace(0, chains * length - 1, count).astype(int))
        return [{k: v[divmod(at, length)] for k, v in self.standard.items()} for at in picks]

    def stacked(self, count: int) -> Draws:
        """`some` draws as (draw, ...). Tied entries of Psi carry the error of the scales."""
        psi = self.draws["Psi"] / self.labels.units.psi(self.model.lags)
        draws = {name: pooled(value) for name, value in (self.standard | {"Psi": psi}).items()}
        picks = np.unique(np.linspace(0, len(draws["Psi"]) - 1, count).astype(int))
        return draws if len(picks) == len(draws["Psi"]) else {k: v[picks] for k, v in draws.items()}

    def batches(self, count: int, field: Callable[[Draws], Array]) -> Iterator[tuple[Draws, Array]]:
        """`some` draws and the `field` of each, as (draw, ...), a few at a time to save memory."""
        draws, size = self.some(count), max(_BATCH // self.model.X.size, 1)
        for batch in (draws[start : start + size] for start in range(0, len(draws), size)):
            stacked = {name: np.array([draw[name] for draw in batch]) for name in batch[0]}
            yield stacked, np.array([field(draw) for draw in batch])

    def completed(self, draw: Draws) -> Array:
        """X with this draw's values in its unknown cells."""
        return self.model.filled(draw["X_missing"]) if "X_missing" in draw else self.model.X

    @cached_property
    def _design(self) -> Sparse:
        return side_by_side(self.model.Z, self.model.random_design)

    def design_mean(self, draw: Draws) -> Array:
        """All of the mean but the lags: the fixed, the random and the outside terms."""
        mean = np.zeros_like(self.model.X)
        if self._design.shape[1]:
            mean += self._design @ np.vstack([draw[k] for k in ("Gamma", "random") if k in draw])
        for term, psi in zip(self.model.outside, draw.get("Psi_outside", ()), strict=True):
            mean += term.average @ psi
        return mean

    def residuals(self, draw: Draws) -> Array:
        X = self.completed(draw)
        lagged = sum(w @ X @ psi for w, psi in zip(self.model.W, draw["Psi"], strict=True))
        return np.asarray(X - lagged - self.design_mean(draw))


def cached(function: _Function) -> _Function:
    """Work out a function of a Record once for each set of further arguments, given by position.

    The result is kept in the Record and shared by all callers, so none may change it.
    """

    @wraps(function)
    def once(record: Record, *arguments: Any) -> Any:
        key = (function.__module__, function.__name__, *arguments)
        if key not in record.cache:
            record.cache[key] = function(record, *arguments)
        return record.cache[key]

    return cast(_Function, once)


def pooled(draws: Array) -> Array:
    """(chain, draw, ...) as (draw, ...)."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])


def described(draws: Array, level: float) -> dict[str, Array]:
    """The mean, sd and central interval of draws (draw, ...), each flattened."""
    tail = (1 - check_positive("level", level, below=1)) / 2
    flat = draws.reshape(len(draws), draws[0].size)
    lower, upper = np.quantile(flat, [tail, 1 - tail], axis=0)
    return {"mean": flat.mean(axis=0), "sd": flat.std(axis=0), "lower": lower, "upper": upper}


def partial_correlations(theta: Array) -> Array:
    size = np.sqrt(np.diagonal(theta, axis1=-1, axis2=-2))
    return np.asarray(2 * np.eye(theta.shape[-1]) - theta / size[..., None] / size[..., None, :])
