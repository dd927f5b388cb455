"""Many categories in one fit, partly pooled.

Each effect is a common part + the source's + the target's + the pair's own. Breeders know these
as general and specific mixing ability. The last three have estimated scales, so a pair with few
links borrows from the rest.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sagm.graph.model.restrictions import FREE, EffectTable
from sagm.graph.model.terms import LagTerm
from sagm.numerics.arrays import Array

MAX_CATEGORIES = 50
MAX_ENTRIES = 3000  # of all the terms' Psi
# The table gives each pooled part this sd, and Stan stretches it to the estimated scale.
NOMINAL_SD = 0.15
SCALE_SD = 0.3  # of each scale's half-normal prior


class Parts(NamedTuple):
    """The parameters behind the pooled effects of trait `cause[e]` on `trait[e]`.

    `common` is (kind, e), with a kind for each (same, side); the others are (category, e).
    """

    cause: Array
    trait: Array
    kinds: list[tuple[bool, str | None]]
    common: Array
    source: Array
    target: Array


def parts_of(table: EffectTable, lags: Sequence[LagTerm], count: int) -> Parts:
    """They follow the lag terms' own parameters, in the order of `Parts`."""
    index = table.index[: len(lags)]
    cause, trait = np.nonzero((table.role[index[0]] == FREE) & ~np.eye(index.shape[1], dtype=bool))
    kinds = list(dict.fromkeys((term.same, term.side) for term in lags))
    numbers = index.max() + 1 + np.arange((len(kinds) + 2 * count) * len(cause))
    numbers = numbers.reshape(len(kinds) + 2 * count, -1)
    return Parts(cause, trait, kinds, *np.split(numbers, [len(kinds), len(kinds) + count]))


def pooled(table: EffectTable, lags: Sequence[LagTerm], count: int, sd: float) -> EffectTable:
    parts = parts_of(table, lags, count)
    size, entries = parts.common.size + 2 * parts.source.size, np.arange(len(parts.cause))
    pool, flat = (
        np.full(len(table) + size, -1),
        np.arange(table.index.size).reshape(table.index.shape),
    )
    added = []
    for k, term in enumerate(lags):
        shared = [parts.common[parts.kinds.index((term.same, term.side))]]
        if not term.same:
            shared += [parts.source[term.source], parts.target[term.target]]
        added += [np.column_stack([flat[k, parts.cause, parts.trait], part]) for part in shared]
    pairs = table.index[:, parts.cause, parts.trait]
    for at, members in enumerate((parts.source, parts.target, pairs)):
        pool[members] = at * len(entries) + entries
    return replace(
        table,
        role=np.r_[table.role, np.full(size, FREE)],
        mean=np.r_[table.mean, np.zeros(size)],
        sd=np.where(pool >= 0, NOMINAL_SD, np.r_[table.sd, np.full(size, sd)]),
        added=np.vstack(added),
        pool=pool,
    )
