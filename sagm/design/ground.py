"""The geometry of a field: its pieces of land, drill rows, and distances from a border."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sagm.design.factors import firsts, numbered
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import marks
from sagm.reading.layout.neighbours import by_rule
from sagm.reading.trial import Trial

DEEPEST = 6  # Rows this far from the border, or further, are not told apart.
SEVERAL = -2  # The partner of a row that touches two other crops or more.
_FEWEST_PLOTS = 3  # A smaller piece of land is a fragment of the nearest one.
_SMALLEST_CLUSTER = 0.1  # The same where there is no grid, as a share of a usual piece.


def pieces(trial: Trial, label: Array) -> Array:
    """In each site, the pieces of land that no link crosses, cut again where `label` changes."""
    site, position = numbered(trial.site), trial.position
    if not position.size or np.isnan(position).any():  # Listed neighbours are all that is known.
        return numbered(site if site.any() else components(trial.links), label)
    place = numbered(site, *position.T)
    first = firsts(place)
    at_place, site, position = marks(place, len(first)), site[first], position[first]
    near = at_place.T @ trial.links @ at_place
    if is_grid(position):  # A rule such as "row" leaves out links between plots that do touch.
        near = near + by_rule("queen", position, site)
    piece = patches_of(label[first], np.array(near.nonzero()))
    size = np.bincount(piece)[piece]
    small = size < max(
        _FEWEST_PLOTS, 0 if is_grid(position) else _SMALLEST_CLUSTER * np.median(size)
    )
    if small.mean() > 0.1:  # The plots are scattered, and do not lie in pieces.
        return site[place]
    if small.any():
        from scipy.spatial import KDTree

        points = np.column_stack([position, site * (4 * np.ptp(position) + 1)])
        piece[small] = piece[~small][KDTree(points[~small]).query(points[small])[1]]
    return numbered(site, piece)[place]


def components(links: Sparse) -> Array:
    """A number for each set of plots that links connect."""
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def patches_of(level: Array, pairs: Array) -> Array:
    """A number for each connected patch of one level. `pairs` (2, pair) are the adjacent units."""
    i, j = pairs[:, level[pairs[0]] == level[pairs[1]]]
    return components(sparse.csr_array((np.ones(len(i)), (i, j)), (len(level),) * 2))


def is_grid(position: Array) -> bool:
    return bool(position.size and (position % 1 == 0).all())


def depths(links: Sparse, category: Array, count: int, stand: Array) -> tuple[Array, Array]:
    """Each plot's nearest other crop, and its steps from that. A sole crop has -1 and 0."""
    crops, in_stand = marks(category, count), marks(stand, stand.max() + 1)
    reached = crops.toarray() > 0
    others = ((in_stand @ (in_stand.T @ crops)).toarray() > 0) & ~reached
    steps = np.where(others, DEEPEST, DEEPEST + 1)
    for step in range(1, DEEPEST):
        beside = (links @ (1.0 * reached) > 0) & ~reached
        steps[beside & others] = step
        reached |= beside
    mixed = others.any(axis=1)
    partner = np.where((steps == 1).sum(axis=1) > 1, SEVERAL, steps.argmin(axis=1))
    return np.where(mixed, partner, -1), np.where(mixed, steps.min(axis=1), 0)


def across_strips(links: Sparse, position: Array, category: Array) -> int:
    """The axis along which the category changes most from plot to plot."""
    i, j = links.nonzero()
    down, along = np.abs(position[j] - position[i])[category[i] != category[j]].sum(axis=0)
    return int(along >= down)


def drill_rows(links: Sparse, position: Array, category: Array, main_plot: Array) -> Array:
    """On a grid, a number for each line of one crop that runs along the strips."""
    return numbered(main_plot, position[:, across_strips(links, position, category)], category)


def outer_rows(links: Sparse, position: Array, category: Array) -> Array:
    """On a grid, the plots that lack a neighbour on one side, across the strips."""
    if not is_grid(position):
        return np.zeros(len(category), dtype=bool)
    i, j = links.nonzero()
    step = (position[j] - position[i])[:, across_strips(links, position, category)]
    before, after = (np.bincount(i, side, len(category)) for side in (step < 0, step > 0))
    return np.asarray((before == 0) | (after == 0))
