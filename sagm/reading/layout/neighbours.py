"""Who is next to whom, from positions or groups. Links never cross a group."""

import itertools
import re

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.numerics.arrays import Array, Sparse
from sagm.runtime.errors import InputError, check_positive

_ALONG_ROW, _ALONG_COLUMN, _CORNERS = [(0, 1)], [(1, 0)], [(1, 1), (1, -1)]
STEPS = {
    "rook": _ALONG_ROW + _ALONG_COLUMN,
    "queen": _ALONG_ROW + _ALONG_COLUMN + _CORNERS,
    "row": _ALONG_ROW,
    "col": _ALONG_COLUMN,
    "diagonal": _CORNERS,
}
RULES = (*STEPS, "group", "knn:K", "radius:R")
MAX_LINKS = 20_000_000


def is_rule(neighbours: object) -> bool:
    return isinstance(neighbours, str) and bool(
        neighbours.lower() in RULES or re.fullmatch(r"(knn|radius)(:.*)?", neighbours.lower())
    )


def by_rule(
    rule: str, position: Array, group: Array, decay: float | None = None, tie: float = 0.0
) -> Sparse:
    """Entry (i, j) is 1, or distance^-decay, where plot j is a neighbour of plot i.

    `group` holds whole numbers. Distances that differ by less than `tie` count as equal.
    """
    n = len(group)
    if rule == "group":
        _check_links(int(np.square(np.bincount(group)).sum()) - n)
        member = sparse.csr_array((np.ones(n), (np.arange(n), group)))
        links = member @ member.T - sparse.eye_array(n)
        links.eliminate_zeros()
        return sparse.csr_array(links)
    if rule in STEPS:
        pairs = _on_grid(STEPS[rule], position, group)
    else:
        pairs = (_within if rule.startswith("radius") else _nearest)(rule, position, group, tie)
    weights = np.ones(pairs.shape[1])
    if decay and len(weights):
        distance = np.linalg.norm(position[pairs[0]] - position[pairs[1]], axis=1)
        weights = (distance / distance.min()) ** -decay
    return sparse.csr_array((weights, tuple(pairs)), shape=(n, n))


def _within(rule: str, position: Array, group: Array, tie: float) -> Array:
    from scipy.spatial import KDTree

    try:
        radius = check_positive("radius", float(rule.partition(":")[2])) * (1 + 1e-9) + tie
    except ValueError:
        raise InputError(
            f'"{rule}" needs a distance above 0, in the units of the positions, as in radius:2.5.',
            option="neighbours",
        ) from None
    # A third coordinate keeps the groups out of each other's reach.
    tree = KDTree(np.column_stack([position, 2 * radius * group]))
    _check_links(int(tree.count_neighbors(tree, radius)) - len(group))
    pairs = tree.query_pairs(radius, output_type="ndarray").T
    return np.hstack([pairs, pairs[::-1]])


def _check_links(count: int) -> None:
    if count > MAX_LINKS:
        raise InputError(
            f"That makes {count:,} links between plots, and the limit is {MAX_LINKS:,}. Use "
            "smaller groups or fewer neighbours.",
            option="neighbours",
        )


def _on_grid(steps: list[tuple[int, int]], position: Array, group: Array) -> Array:
    plots = pd.MultiIndex.from_arrays([group, *position.T])
    found = []
    for step in steps:
        other = plots.get_indexer(pd.MultiIndex.from_arrays([group, *(position + step).T]))
        found.append(np.array([np.flatnonzero(other >= 0), other[other >= 0]]))
    pairs = np.hstack(found)
    return np.hstack([pairs, pairs[::-1]])


def _nearest(rule: str, position: Array, group: Array, tie: float) -> Array:
    """Plots tied with the kth nearest count too, so that the order of the rows cannot matter."""
    from scipy.spatial import KDTree

    if not (found := re.fullmatch(r"knn:\s*([1-9]\d*)", rule)):
        raise InputError(
            f'"{rule}" needs a whole number of neighbours, as in knn:4.', option="neighbours"
        )
    k, pairs = int(found[1]), [np.empty((2, 0), dtype=int)]
    if k >= (largest := np.bincount(group).max()):
        raise InputError(
            f"{rule} asks for more neighbours than there are other plots ({largest - 1}). Ask "
            "for fewer.",
            option="neighbours",
        )
    _check_links(k * len(group))
    for rows in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
        tree = KDTree(position[rows])
        reach = tree.query(position[rows], [min(k + 1, len(rows))])[0][:, 0]
        near = tree.query_ball_point(position[rows], reach * (1 + 1e-7) + tie)
        pair = np.array([np.repeat(rows, list(map(len, near))), rows[list(itertools.chain(*near))]])
        pairs.append(pair[:, pair[0] != pair[1]])
    return np.hstack(pairs)
