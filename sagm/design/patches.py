"""The main plots that no column names: patches of the field that have one level of a factor."""

from collections.abc import Mapping

import numpy as np

from sagm.design.factors import firsts, is_constant, numbered
from sagm.design.ground import is_grid, patches_of
from sagm.design.stands import Stands
from sagm.numerics.arrays import Array
from sagm.numerics.span import marks
from sagm.reading.trial import Trial

# A factor lies in patches if adjacent plots share its level by this many sds more often than at
# random, and if that is this part of the most that they could.
_PATCHY_SDS, _PATCHY_SHARE = 3.0, 0.3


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
    rows, pairs = firsts(unit), _adjacent(trial, parent, firsts(place), unit)
    # From here on, each array has one entry for each unit that levels were allotted to.
    left, group = {name: level[rows] for name, level in factors.items()}, parent[rows]
    found, taken, parent = {}, tuple[str, ...](), group
    while left:
        scores = {name: _patchiness(level, parent, pairs) for name, level in left.items()}
        if not scores[best := max(scores, key=scores.__getitem__)]:
            break
        taken = (*taken, best)
        parent = found[taken] = patches_of(numbered(parent, left.pop(best)), np.hstack(pairs))
    for name, level in left.items():  # In a strip plot, its strips cross those of another factor.
        if taken and not is_constant(level, parent) and _patchiness(level, group, pairs):
            found[name,] = patches_of(numbered(group, level), np.hstack(pairs))
    return {names: patch[unit] for names, patch in found.items()}


def _patchiness(level: Array, parent: Array, pairs: list[Array]) -> float:
    """A join count: how far adjacent units share their level, in the direction where most do.

    It is 0 unless that is beyond chance, where the levels are shuffled within each `parent`.
    """
    level, parent = numbered(level), numbered(parent)
    counts = marks(parent, parent.max() + 1).T @ marks(level, level.max() + 1)
    sizes = np.bincount(parent)
    at_random = (counts.power(2).sum(axis=1) - sizes) / np.maximum(sizes * (sizes - 1), 1)
    found = [0.0]
    for i, j in (own[:, parent[own[0]] == parent[own[1]]] for own in pairs):
        chance = at_random[parent[i]]
        excess, most = (level[i] == level[j]).sum() - chance.sum(), (1 - chance).sum()
        if excess > max(_PATCHY_SDS * np.sqrt(chance @ (1 - chance)), _PATCHY_SHARE * most):
            found.append(excess / most)
    return max(found)


def _adjacent(trial: Trial, group: Array, rows: Array, unit: Array) -> list[Array]:
    """Pairs of units, by direction. On a grid each of `rows` has the next in line, across paths."""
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
