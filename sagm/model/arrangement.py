"""How the crops were arranged: main plots, sole plots, and each plot's row from the border."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from sagm.arrays import Array, Sparse
from sagm.field.layout.neighbours import by_rule
from sagm.model.span import marks

DEEPEST = 6  # Rows this far from the border, or further, are not told apart.
_FEWEST_PLOTS = 3  # A smaller piece of land is a fragment of the nearest one.
_SMALLEST_CLUSTER = 0.1  # The same where there is no grid, as a share of a usual piece.
_FEWEST_PURE = 0.05  # The share of the plots from which pure stands are a part of the design.


@dataclass(frozen=True)
class Arrangement:
    """Each array has an entry for each plot.

    Attributes:
        land: The piece of land that it lies on, which is the same in every season.
        main_plot: That piece of land in its season.
        stand: The plots that are sown as one sole crop or one mixture: a main plot, a pot, or a
            plot that the crops share.
        partner: The nearest other category. It is -1 in a sole crop, and one past the last
            category for a crop that is outside this fit. Where varieties of one crop are mixed, it
            is that crop.
        depth: The steps to that category, up to `DEEPEST`: 1 on the border, and 0 in a sole crop.
    """

    land: Array
    main_plot: Array
    stand: Array
    partner: Array
    depth: Array

    @property
    def sole(self) -> Array:
        return np.asarray(self.partner < 0)

    @property
    def has_sole_main_plots(self) -> bool:
        """Whether sole crops were sown on main plots of their own, each with several plots."""
        sizes = np.bincount(self.main_plot)
        sole = (np.bincount(self.main_plot, self.sole) == sizes) & (sizes > 0)
        return bool(sole.any() and not self.sole.all() and np.median(sizes[sole]) > 1)

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def take(self, plots: Array) -> "Arrangement":
        return Arrangement(**{name: values[plots] for name, values in self.arrays().items()})

    def with_border(self, touching: Array) -> "Arrangement":
        """A plot whose neighbours of the other crop were left out counts as an inner one."""
        return replace(self, depth=np.where((self.depth == 1) & ~touching, 2, self.depth))


@dataclass(frozen=True)
class Ground:
    """Where the plots are. `site` is the `group` whatever the season.

    `shared` is whether the crops share their plots.
    """

    links: Sparse
    position: Array
    group: Array
    site: Array
    shared: bool = False

    @property
    def on_grid(self) -> bool:
        return is_grid(self.position)

    def pieces(self, label: Array | None = None) -> Array:
        """The pieces of land that no link crosses, cut again wherever a `label` changes."""
        site = numbered(self.site)
        if not self.position.size or np.isnan(self.position).any():
            if not site.any() and not self.shared:  # Listed neighbours are all that is known.
                site = csgraph.connected_components(self.links, directed=False)[1]
            return site if label is None else numbered(site, label)
        place = numbered(site, *self.position.T)
        first = np.unique(place, return_index=True)[1]
        at_place = marks(place, len(first))
        near = at_place.T @ self.links @ at_place
        if self.on_grid:  # A rule such as "row" leaves out links between plots that do touch.
            near = near + by_rule("queen", self.position[first], site[first])
        if label is not None:
            near, label = sparse.coo_array(near), label[first]
            kept = label[near.row] == label[near.col]
            near = sparse.csr_array((near.data[kept], (near.row[kept], near.col[kept])), near.shape)
        piece = csgraph.connected_components(near, directed=False)[1]
        return self._without_fragments(piece, self.position[first], site[first])[place]

    def _without_fragments(self, piece: Array, position: Array, site: Array) -> Array:
        size = np.bincount(piece)[piece]
        fewest = max(_FEWEST_PLOTS, 0 if self.on_grid else _SMALLEST_CLUSTER * np.median(size))
        small = size < fewest
        if small.mean() > 0.1:  # The plots are scattered, and do not lie in pieces.
            return site
        if small.any():
            from scipy.spatial import KDTree

            points = np.column_stack([position, site * (4 * np.ptp(position) + 1)])
            piece[small] = piece[~small][KDTree(points[~small]).query(points[small])[1]]
        return numbered(site, piece)


def is_grid(position: Array) -> bool:
    return bool(position.size and (position % 1 == 0).all())


def numbered(*columns: Array) -> Array:
    """A number for each distinct row of these columns, in sorted order."""
    frame = pd.DataFrame(dict(enumerate(columns)))
    return np.asarray(frame.groupby(list(frame), dropna=False).ngroup().to_numpy())


def main_plot_column(ground: Ground, category: Array, labels: Mapping[str, Array]) -> str | None:
    """The first of these columns that marks out patches of sole crops and of mixtures."""
    for name, label in labels.items():
        piece = ground.pieces(label)
        sizes, crops = np.bincount(piece), _crops_in(numbered(piece, ground.group), category)
        whole = len(sizes) == numbered(piece, label).max() + 1
        if whole and np.median(sizes) > 1 and crops.min() == 1 < crops.max():
            return name
    return None


def _crops_in(stand: Array, category: Array) -> Array:
    return np.asarray(pd.Series(category).groupby(stand).nunique().to_numpy())


def arranged(ground: Ground, category: Array, count: int, land: Array) -> Arrangement:
    """For a fit of `count` categories, on these pieces of `land`. Others have that number."""
    stand = main_plot = numbered(ground.group, land)
    if ground.shared:
        stand = csgraph.connected_components(ground.links, directed=False)[1]
    return Arrangement(land, main_plot, stand, *depths(ground.links, category, count, stand))


def of_varieties(found: Arrangement, variety: Array) -> Arrangement:
    """One crop's varieties count as mixed where the trial also has pure stands of them."""
    kinds, sizes = _crops_in(found.stand, variety)[found.stand], np.bincount(found.stand)
    mixed, pure = kinds > 1, (kinds == 1) & (sizes[found.stand] > 1)
    if not mixed.any() or pure.mean() < _FEWEST_PURE or len(set(variety[pure])) < 2:
        return found
    return replace(found, partner=mixed - 1, depth=1 * mixed)


def depths(links: Sparse, category: Array, count: int, stand: Array) -> tuple[Array, Array]:
    """Each plot's partner, and its steps from that partner."""
    crops, in_stand = marks(category, count + 1), marks(stand, stand.max() + 1)
    reached = crops.toarray() > 0
    others = ((in_stand @ (in_stand.T @ crops)).toarray() > 0) & ~reached
    steps = np.where(others, DEEPEST, DEEPEST + 1)
    for step in range(1, DEEPEST):
        beside = (links @ (1.0 * reached) > 0) & ~reached
        steps[beside & others] = step
        reached |= beside
    mixed = others.any(axis=1)
    return np.where(mixed, steps.argmin(axis=1), -1), np.where(mixed, steps.min(axis=1), 0)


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
