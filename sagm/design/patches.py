"""The main plots that no column names: patches of the field that have one level of a factor."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sagm.design.factors import firsts, is_constant, numbered
from sagm.design.ground import is_grid
from sagm.design.stands import Stands
from sagm.numerics.arrays import Array
from sagm.numerics.span import marks
from sagm.reading.trial import Trial

# A factor lies in patches if adjacent plots share its level by this many sds more often than at
# random, and if that is this part of the most that they could.
_PATCHY_SDS, _PATCHY_SHARE = 3.0, 0.3


class _Field(NamedTuple):
    """The units that levels were allotted to, each counted once: `rows` has a row of each, and
    `pairs` those that are adjacent, in each direction.
    """

    rows: Array
    pairs: list[Array]

    def patchiness(self, level: Array, parent: Array) -> float:
        """0 unless it is beyond chance, where levels are shuffled within each `parent`."""
        level, parent = numbered(level[self.rows]), numbered(parent[self.rows])
        counts = marks(parent, parent.max() + 1).T @ marks(level, level.max() + 1)
        sizes = np.bincount(parent)
        at_random = (counts.power(2).sum(axis=1) - sizes) / np.maximum(sizes * (sizes - 1), 1)
        found = [0.0]
        for i, j in (pairs[:, parent[pairs[0]] == parent[pairs[1]]] for pairs in self.pairs):
            chance = at_random[parent[i]]
            excess, most = (level[i] == level[j]).sum() - chance.sum(), (1 - chance).sum()
            if excess > max(_PATCHY_SDS * np.sqrt(chance @ (1 - chance)), _PATCHY_SHARE * most):
                found.append(excess / most)
        return max(found)

    def patches(self, level: Array) -> Array:
        level, (i, j) = level[self.rows], np.hstack(self.pairs)
        alike = level[i] == level[j]
        joins = sparse.csr_array((np.ones(alike.sum()), (i[alike], j[alike])), (len(level),) * 2)
        return np.asarray(csgraph.connected_components(joins, directed=False)[1])


def main_plots(
    trial: Trial, stands: Stands, factors: Mapping[str, Array], smallest: Array
) -> dict[tuple[str, ...], Array]:
    """By the factors that are constant on them, from the largest down, as in a split-split plot.

    `smallest` are the pieces of land that are known to have been sown as one.
    """
    lasts = all(is_constant(level, stands.place) for level in factors.values())
    parent = numbered(trial.site if lasts else trial.group)
    place = numbered(parent, stands.place)
    whole = all(is_constant(level, numbered(parent, smallest)) for level in factors.values())
    unit = numbered(parent, smallest) if whole else place
    field = _Field(firsts(unit), _adjacent(trial, parent, firsts(place), unit))
    found, left, taken = {}, dict(factors), tuple[str, ...]()
    group = parent
    while left:
        scores = {name: field.patchiness(level, parent) for name, level in left.items()}
        if not scores[best := max(scores, key=scores.__getitem__)]:
            break
        taken = (*taken, best)
        parent = found[taken] = field.patches(numbered(parent, left.pop(best)))[unit]
    for name, level in left.items():  # In a strip plot, its strips cross those of another factor.
        if taken and not is_constant(level, parent) and field.patchiness(level, group):
            found[name,] = field.patches(numbered(group, level))[unit]
    return found


def _adjacent(trial: Trial, group: Array, rows: Array, unit: Array) -> list[Array]:
    """Pairs of units. On a grid, each of the `rows` has the next in its line, across any path."""
    position, found = trial.position[rows], []
    if not is_grid(position):
        found.append(np.array(trial.links.nonzero()))
    for axis in (0, 1) if is_grid(position) else ():
        line = numbered(group[rows], position[:, axis])
        order = np.lexsort((position[:, 1 - axis], line))
        pairs = np.array([order[:-1], order[1:]])
        found.append(rows[pairs[:, line[pairs[0]] == line[pairs[1]]]])
    found = [np.unique(np.sort(unit[pairs], axis=0), axis=1) for pairs in found]
    return [pairs[:, pairs[0] != pairs[1]] for pairs in found]
