"""The Model: everything that defines one posterior."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sagm.graph.model.components import RandomEffect
from sagm.graph.model.restrictions import FREE, PINNED, EffectTable
from sagm.graph.model.soil.basis import Basis
from sagm.graph.model.soil.layout import Soil
from sagm.graph.model.soil.strata import Strata
from sagm.graph.model.terms import LagTerm, MeanTerm, OutsideTerm
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import Span, side_by_side
from sagm.runtime.errors import check_choice, check_positive

SUPPORTS = ("stable", "positive", "invertible")


@dataclass(frozen=True)
class Prior:
    """The prior's settings. A `theta_rate` of None is the paper's flat prior on diag(Theta)."""

    kind: str = "normal"
    kappa: float = 0.1
    b0: float = 0.01
    b1: float = 0.01
    theta_rate: float | None = None
    support: str = "positive"

    def __post_init__(self) -> None:
        check_choice("prior", self.kind, ("normal", "ng"))
        check_choice("support", self.support, SUPPORTS)
        for name in ("kappa", "b0", "b1", "theta_rate"):
            if name != "theta_rate" or self.theta_rate is not None:
                object.__setattr__(self, name, check_positive(name, getattr(self, name)))


@dataclass(frozen=True)
class Model:
    """X = sum_k W[k] X Psi[k] + outside terms + Z Gamma + D U + soil + E.

    Gamma's prior is flat, and U holds the `random` effects. `soil` holds all the errors that rows
    share, those of seasons too.

    NaN in X marks an unknown. `table` has a matrix for each of `lags`, then each of `outside`.
    `means` describes the columns of Z, which has full column rank. `group` gives each plot's
    precision matrix; with two, each column of Z must lie within one group. With
    `net_determinant`, the directions that Z removes from the data also leave det R.
    """

    X: Array
    lags: tuple[LagTerm, ...]
    table: EffectTable
    prior: Prior = Prior()
    Z: Sparse = field(default_factory=lambda: np.empty((0, 0)))
    group: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    means: tuple[MeanTerm, ...] = ()
    outside: tuple[OutsideTerm, ...] = ()
    net_determinant: bool = False
    soil: Soil | None = None
    random: tuple[RandomEffect, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "Z", sparse.csr_array(self.Z if self.Z.shape[1] else (self.n, 0)))
        if not self.group.size:
            object.__setattr__(self, "group", np.zeros(self.n, dtype=int))

    @property
    def n(self) -> int:
        return int(self.X.shape[0])

    @property
    def p(self) -> int:
        return int(self.X.shape[1])

    @property
    def n_theta(self) -> int:
        return int(self.group.max()) + 1

    @property
    def has_soil(self) -> bool:
        return bool(self.soil and len(self.soil.weight))

    @property
    def basis(self) -> Basis:
        """The waves in which the errors are independent. With no soil they are the plots."""
        return self.soil.basis if self.soil else Basis.of_plots(np.zeros_like(self.group))

    @cached_property
    def span(self) -> Span:
        """The column space of Z."""
        return Span(self.Z)

    @cached_property
    def strata(self) -> Strata:
        """Those of the model without its soil: the plots themselves, by group."""
        return Strata(Basis.of_plots(self.group), np.ones((self.n, 1)), self.span)

    @cached_property
    def random_design(self) -> Sparse:
        """D: the columns of each random effect in turn."""
        return side_by_side(np.empty((self.n, 0)), *(effect.design for effect in self.random))

    @property
    def own_levels(self) -> Sparse:
        """The columns of D that mark each plot's own levels, without those of its neighbours."""
        return side_by_side(*(effect.design[:, : len(effect.levels)] for effect in self.random))

    def by_effect(self, U: Array) -> list[Array]:
        """U (..., column, trait), as a view (..., kind, level, trait) for each random effect."""
        parts = np.split(U, np.cumsum([effect.width for effect in self.random])[:-1], axis=-2)
        return [
            part.reshape(*U.shape[:-2], len(effect.kinds), -1, self.p)
            for effect, part in zip(self.random, parts, strict=True)
        ]

    @property
    def varieties(self) -> dict[int, RandomEffect]:
        """The random effects of varieties, by their crop."""
        return {int(one.category or 0): one for one in self.random if one.is_variety}

    @property
    def W(self) -> tuple[Sparse, ...]:
        return tuple(term.W for term in self.lags)

    @property
    def lag_index(self) -> Array:
        """The parameter behind each entry of the lag terms' Psi."""
        return self.table.index[: len(self.lags)]

    @property
    def ordered(self) -> bool:
        """Whether Psi is taken as exactly triangular, so that det R needs only its diagonal."""
        return self.prior.support == "stable" and self.table.is_ordered(self.lags)

    @cached_property
    def trait_rank(self) -> Array:
        """Each trait's place in an order that has causes first. Ties keep the traits' own order."""
        allowed = (self.table.role[self.lag_index] != PINNED).any(axis=0)
        causes = np.isfinite(csgraph.shortest_path(allowed)).sum(axis=0)
        return np.argsort(np.argsort(causes, kind="stable"))

    @property
    def has_self_effects(self) -> bool:
        """Whether any trait may affect the same trait next door."""
        return bool((self.table.role[self.lag_index.diagonal(axis1=1, axis2=2)] != PINNED).any())

    @property
    def held(self) -> Array:
        """Which parameters are exactly zero in the likelihood, and are not sampled."""
        return np.asarray((self.table.role == PINNED) & self.ordered)

    @property
    def shrunk(self) -> Array:
        """Which parameters have the normal-gamma prior."""
        return np.asarray(
            (self.table.role == FREE) & (self.table.pool < 0) & (self.prior.kind == "ng")
        )

    @property
    def missing(self) -> tuple[Array, ...]:
        """The plots and traits of the unknown cells, in row order."""
        return np.nonzero(np.isnan(self.X))

    def filled(self, values: Array | float) -> Array:
        """X with `values` in its unknown cells."""
        X = self.X.copy()
        X[self.missing] = values
        return X

    def regressors(self, X: Array) -> Array:
        """[W1 X, W2 X, the outside terms' averages], which the stacked Psi multiplies."""
        return np.hstack([*(w @ X for w in self.W), *(term.average for term in self.outside)])

    def residuals(self, X: Array, psi: Array) -> Array:
        """X - W1 X Psi1 - W2 X Psi2, less any outside terms. Z Gamma and D U are still in it."""
        return np.asarray(X - self.regressors(X) @ psi.reshape(-1, self.p))
