"""Restrictions: one table that maps the entries of Psi to fewer parameters.

Psi is always an array (..., k, i, j): in matrix k, the effect of the neighbours' trait i
on the plot's own trait j. There is a matrix for each term of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sagm.graph.model.terms import LagTerm
from sagm.numerics.arrays import Array, Sparse
from sagm.runtime.errors import InputError, check_choice
from sagm.runtime.messages import Message

CONSTRAINTS = ("triangular", "symmetric", "informative")
SPATIAL = ("none", "one", "two")
FREE, KNOWN, PINNED = 0, 1, 2
ROLES = ("free", "known", "pinned")
PINNED_SD = 0.001


class Known(NamedTuple):
    """An entry of Psi with a normal prior of its own. Indices count from 0."""

    k: int
    i: int
    j: int
    mean: float
    sd: float


@dataclass(frozen=True)
class EffectTable:
    """Which parameter stands behind each entry of Psi, and that parameter's prior.

    In a joint fit an entry is the sum of its own parameter and those that `added` lists for it,
    as rows of (flat entry, parameter). `pool` then numbers the scale that each parameter's prior
    shares with others, or is -1.
    """

    index: Array
    role: Array
    mean: Array
    sd: Array
    added: Array = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    pool: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    def __post_init__(self) -> None:
        object.__setattr__(self, "pool", np.r_[self.pool, np.full(len(self) - len(self.pool), -1)])

    def __len__(self) -> int:
        return len(self.role)

    @property
    def visible(self) -> Array:
        """Which parameters are some entry's own."""
        return np.isin(np.arange(len(self)), self.index)

    def is_ordered(self, lags: Sequence[LagTerm]) -> bool:
        """Whether these terms' matrices are triangular in one order.

        They must also have one diagonal for neighbours of a plot's own kind, and one for others.
        """
        index, same = self.index[: len(lags)], np.array([term.same for term in lags])
        allowed = self.role[index] != PINNED
        own = np.diagonal(index, axis1=1, axis2=2)
        tied = own == np.where(same[:, None], own[np.argmax(same)], own[np.argmin(same)])
        one_diagonal = tied.all(axis=0) | (self.role[own] == PINNED).all(axis=0)
        loops = csgraph.connected_components(allowed.any(axis=0), connection="strong")[0]
        return bool(one_diagonal.all() and loops == index.shape[1])

    def extended(self, allowed: Array, sd: float) -> "EffectTable":
        """With more matrices, each entry a parameter of its own: free where `allowed`."""
        index = len(self) + np.arange(allowed.size).reshape(allowed.shape)
        return replace(
            self,
            index=np.concatenate([self.index, index]),
            role=np.r_[self.role, np.where(allowed, FREE, PINNED).ravel()],
            mean=np.r_[self.mean, np.zeros(allowed.size)],
            sd=np.r_[self.sd, np.where(allowed, sd, PINNED_SD).ravel()],
        )

    @cached_property
    def _sums(self) -> Sparse:
        """(flat entry, parameter)."""
        own = np.column_stack([np.arange(self.index.size), self.index.ravel()])
        places = np.vstack([own, self.added]).T
        return sparse.csr_array(
            (np.ones(places.shape[1]), tuple(places)), (self.index.size, len(self))
        )

    def expand(self, effects: Array) -> Array:
        """Parameters (..., d) to Psi (..., k, p, p)."""
        if not len(self.added):
            return np.take(effects, self.index, axis=-1)
        flat = effects.reshape(-1, len(self)) @ self._sums.T
        return np.asarray(flat.reshape(*effects.shape[:-1], *self.index.shape))

    def collapse(self, psi: Array) -> Array:
        """Psi (..., k, p, p) to (..., d): each parameter's first entry, or 0 if it has none."""
        values = np.zeros((*psi.shape[:-3], len(self)))
        parameters, first = np.unique(self.index, return_index=True)
        values[..., parameters] = psi.reshape(*psi.shape[:-3], -1)[..., first]
        return values

    def gather(self, gradient: Array) -> Array:
        """A gradient in Psi to a gradient in the parameters."""
        if len(self.added):
            return np.asarray(gradient.ravel() @ self._sums)
        return np.bincount(self.index.ravel(), gradient.ravel(), len(self))

    def gather_matrix(self, matrix: Array) -> Array:
        """A quadratic form in the flattened Psi to one in the parameters."""
        return np.asarray(self._sums.T @ matrix.reshape(self.index.size, -1) @ self._sums)


def effect_table(
    p: int,
    constraint: str,
    triangular: Sequence[str] = ("upper", "upper"),
    known: Sequence[Known] = (),
    *,
    n_psi: int = 2,
    diagonal: str = "zero",
    sd: float = 1.0,
    spatial: str = "two",
    lags: Sequence[LagTerm] = (),
) -> EffectTable:
    """Build the table. "informative" with nothing known leaves every entry free.

    `spatial="one"` ties Psi2 to Psi1, and "none" holds every entry at zero. With `lags` in place of
    the paper's `n_psi` terms, all have the first triangle, and only terms of one kind are tied.
    """
    check_choice("spatial", spatial, SPATIAL)
    check_choice("constraint", constraint, CONSTRAINTS)
    check_choice("diagonal", diagonal, ("zero", "shared"))
    check_triangles(triangular)
    kinds = [(term.same, term.side) for term in lags] or [(False, None)] * n_psi
    k, i, j = np.indices((len(kinds), p, p))
    label = np.arange(k.size).reshape(k.shape)
    if constraint == "triangular":
        upper = np.array([side == "upper" for side in triangular])[0 if lags else k]
        free = np.where(upper, i < j, i > j)
    elif constraint == "symmetric":
        label = np.minimum(label, label.transpose(0, 2, 1))
        free = i != j
    else:
        free = np.ones_like(label, dtype=bool)
    if diagonal == "shared":
        same = [kind[0] for kind in kinds]
        label = np.where(i == j, label[[same.index(one) for one in same]], label)
        free = free | (i == j)
    if spatial == "one":
        first = [kinds.index(kind) for kind in kinds]
        label, free = label[first], free[first]
    elif spatial == "none":
        free, known = np.zeros_like(free), ()
    return tied_table(label, free, known, sd)


def tied_table(label: Array, free: Array, known: Sequence[Known], sd: float) -> EffectTable:
    """Entries with one label are one parameter."""
    _, first, index = np.unique(label, return_index=True, return_inverse=True)
    index = index.reshape(label.shape)
    role = np.where(free.ravel()[first], FREE, PINNED)
    means, sds = np.zeros(len(role)), np.where(role == FREE, sd, PINNED_SD)
    for entry in known:
        at = index[entry.k, entry.i, entry.j]
        if role[at] == KNOWN and (means[at], sds[at]) != (entry.mean, entry.sd):
            raise InputError(
                "Two known effects differ, but the restriction ties them together (symmetry, a "
                "shared diagonal or one Psi). Give one of them, or use the informative "
                "constraint alone."
            )
        role[at], means[at], sds[at] = KNOWN, entry.mean, entry.sd
    return EffectTable(index, role, means, sds)


def check_triangles(triangular: Sequence[str]) -> None:
    if isinstance(triangular, str) or not hasattr(triangular, "__len__") or len(triangular) != 2:
        raise InputError(
            f'triangular must name two triangles, such as ("upper", "upper"), not {triangular!r}.'
        )
    for side in triangular:
        check_choice("triangle", side, ("upper", "lower"))


def too_few_known(table: EffectTable, count: int) -> list[Message]:
    """A caution if `count` opposed matrices fall short of the paper's p^2 / 2 known in each."""
    known = (table.role[table.index[:count]] == KNOWN).sum(axis=(1, 2))
    needed = -(-(table.index.shape[1] ** 2) // 2)
    if count == 1 or known.min() >= needed:
        return []
    return [Message("too_few_known", {"known": known.tolist(), "needed": needed})]
