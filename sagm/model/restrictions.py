"""Restrictions: one table that maps the entries of Psi to fewer parameters.

Psi is always an array (..., k, i, j): in matrix k, the effect of the neighbours' trait i
on the plot's own trait j. There is a matrix for each term of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from sagm.arrays import Array
from sagm.errors import InputError, check_choice
from sagm.messages import Message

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
    """Which parameter stands behind each entry of Psi, and that parameter's prior."""

    index: Array
    role: Array
    mean: Array
    sd: Array

    def __len__(self) -> int:
        return len(self.role)

    def is_ordered(self, count: int) -> bool:
        """Whether the first `count` matrices are triangular in one order, with one diagonal."""
        index = self.index[:count]
        allowed = self.role[index] != PINNED
        own = np.diagonal(index, axis1=1, axis2=2)
        one_diagonal = (own == own[0]).all(axis=0) | (self.role[own] == PINNED).all(axis=0)
        loops = csgraph.connected_components(allowed.any(axis=0), connection="strong")[0]
        return bool(one_diagonal.all() and loops == index.shape[1])

    def extended(self, allowed: Array, sd: float) -> "EffectTable":
        """With more matrices, each entry a parameter of its own: free where `allowed`."""
        index = len(self) + np.arange(allowed.size).reshape(allowed.shape)
        return EffectTable(
            np.concatenate([self.index, index]),
            np.r_[self.role, np.where(allowed, FREE, PINNED).ravel()],
            np.r_[self.mean, np.zeros(allowed.size)],
            np.r_[self.sd, np.where(allowed, sd, PINNED_SD).ravel()],
        )

    def expand(self, effects: Array) -> Array:
        """Parameters (..., d) to Psi (..., k, p, p)."""
        return np.take(effects, self.index, axis=-1)

    def collapse(self, psi: Array) -> Array:
        """Psi (..., k, p, p) to parameters (..., d), from the first entry of each."""
        first = np.unique(self.index, return_index=True)[1]
        return psi.reshape(*psi.shape[:-3], -1)[..., first]

    def gather(self, gradient: Array) -> Array:
        """A gradient in Psi to a gradient in the parameters."""
        return np.bincount(self.index.ravel(), gradient.ravel(), len(self))

    def gather_matrix(self, matrix: Array) -> Array:
        """A quadratic form in the flattened Psi to one in the parameters."""
        d, flat = len(self), self.index.ravel()
        return np.bincount((flat[:, None] * d + flat).ravel(), matrix.ravel(), d * d).reshape(d, d)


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
) -> EffectTable:
    """Build the table. "informative" with nothing known leaves every entry free.

    `spatial="one"` ties Psi2 to Psi1, and "none" holds every entry at zero.
    """
    check_choice("spatial", spatial, SPATIAL)
    check_choice("constraint", constraint, CONSTRAINTS)
    check_choice("diagonal", diagonal, ("zero", "shared"))
    check_triangles(triangular)
    k, i, j = np.indices((n_psi, p, p))
    label = np.arange(n_psi * p * p).reshape(n_psi, p, p)
    if constraint == "triangular":
        upper = np.array([side == "upper" for side in triangular])[k]
        free = np.where(upper, i < j, i > j)
    elif constraint == "symmetric":
        label = np.minimum(label, label.transpose(0, 2, 1))
        free = i != j
    else:
        free = np.ones_like(label, dtype=bool)
    if diagonal == "shared":
        label = np.where(i == j, label[0], label)
        free = free | (i == j)
    if spatial == "one":
        label, free = (np.broadcast_to(part[0], part.shape) for part in (label, free))
    elif spatial == "none":
        free, known = np.zeros_like(free), ()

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
