"""From the plots' positions to the soil's basis and strata.

On an R by C grid, cosine wave (i, j) has the roughness r = 2 - 2 cos(pi i / R) down the rows and
c = 2 - 2 cos(pi j / C) along them. Waves of similar r and c form a cell, and share one variance.
On a full rectangle each cell is a stratum. Elsewhere the waves are not orthogonal, so each cell's
are made orthogonal to those of the smoother cells. No smooth soil then reaches a rough stratum.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sagm.graph.model.soil.basis import Basis, Tiles, cosines
from sagm.numerics.arrays import Array

# The cuts in r and c between cells, for fields of up to so many plots. Large ones need fine cells.
_CUTS = {
    1000: (0.15, 0.8, 2.2),
    10_000: (0.03, 0.15, 0.5, 1.2, 2.4),
    np.inf: (0.005, 0.03, 0.12, 0.35, 0.8, 1.5, 2.6),
}
_LEAST_FILL = 0.15  # Sparser positions are taken as irregular points.
_LARGE_TILE, _SMALL_TILE, _FEW_PLOTS = 900, 400, 5000
_NEW_DIRECTION = 0.15  # The share of a wave that must be left once smoother ones are taken out.
MAX_UNEVEN_PLOTS = 150_000


@dataclass(frozen=True)
class Soil:
    """The basis, and what each part of the soil gives to each stratum.

    `roughness` is (r, c) for each cell, and `weight` its share of the waves. `leak` is (stratum,
    cell): the stratum's variance for a unit in that cell. `lines` is (stratum, 2) for effects of
    whole rows and columns, or has no columns where the layout has no such lines.

    Where rows share a place, `in_mean` is their number in each stratum of places' means, and 0 in
    the others. With `seasons`, a part of each plot's errors lasts. A fit of seasons without soil
    has only that part, and no cells.
    """

    basis: Basis
    roughness: Array
    weight: Array
    leak: Array
    lines: Array
    in_mean: Array | None = None
    seasons: bool = False

    @property
    def parts(self) -> tuple[str, ...]:
        own = ["trend", "patches", "rows", "columns"][: 2 + self.lines.shape[1]] * (
            len(self.weight) > 0
        )
        if self.in_mean is None:
            return tuple(own)
        shared = [f"{'lasting' if self.seasons else 'common'} {name}" for name in own]
        return tuple(own + shared + ["lasting plots"] * self.seasons)

    @property
    def lasts(self) -> Array:
        return np.array([name.startswith("lasting") for name in self.parts])


class _Pattern(NamedTuple):
    """A tile's plots, as places (plot, 2) on a grid. They are whole numbers if it is `regular`."""

    places: Array
    shape: tuple[int, int]
    regular: bool

    @property
    def full(self) -> bool:
        return self.regular and len(self.places) == self.shape[0] * self.shape[1]


def uneven_plots(position: Array, group: Array) -> int:
    """How many plots lie outside full rectangles, and so need their waves stored."""
    return sum(len(rows) for rows in _groups(group) if not _pattern(position[rows]).full)


def soil_of(position: Array, group: Array, places: int = 0) -> Soil:
    """Groups have soils of their own, with the same parameters.

    The strata are as fine as suits the number of `places`, which is by default that of the plots.
    """
    n = len(position)
    cuts = next(cuts for most, cuts in _CUTS.items() if (places or n) <= most)
    count = (len(cuts) + 2) ** 2
    largest = _LARGE_TILE if n <= _FEW_PLOTS else _SMALL_TILE
    alike: dict[bytes, tuple[_Pattern, list[Array]]] = {}
    for rows in _groups(group):
        for plots, pattern in _tiles(position, rows, largest):
            key = np.r_[pattern.regular, pattern.shape, pattern.places.ravel()].tobytes()
            alike.setdefault(key, (pattern, []))[1].append(plots)

    tiles, has_lines = [], False
    weight, roughness = np.zeros(count), np.zeros((count, 2))
    leak, lines = np.zeros((count, count)), np.zeros((count, 2))
    for pattern, members in alike.values():
        rough, cells = _cells(pattern, cuts)
        strata, waves, squares = _waves(pattern, rough, cells, count)
        tiles.append(
            Tiles(np.array(members), strata, pattern.shape if pattern.full else None, waves)
        )
        share = len(members) * len(pattern.places) / len(cells)
        weight += share * np.bincount(cells, minlength=count)
        np.add.at(roughness, cells, share * rough)
        leak += len(members) * squares
        if pattern.regular and min(pattern.shape) > 1:
            # A line's effect has a prior sd of a half, and its wave spreads it over the line.
            has_lines, by_band = True, squares.reshape(count, len(cuts) + 2, -1)
            lines[:, 0] += len(members) * by_band[:, :, 0].sum(axis=1) * pattern.shape[1] / 4
            lines[:, 1] += len(members) * by_band[:, 0].sum(axis=1) * pattern.shape[0] / 4

    used, cells = np.unique(np.concatenate([part.strata for part in tiles])), weight > 0
    basis = Basis(tuple(replace(t, strata=np.searchsorted(used, t.strata)) for t in tiles))
    sizes = np.bincount(basis.strata)[:, None]
    # A spectrum is normalised without the tiles' means, which would dominate a steep one.
    shares = np.where((np.arange(count) == 0) & (cells.sum() > 1), 0.0, weight)
    return Soil(
        basis,
        roughness[cells] / weight[cells, None],
        shares[cells] / shares.sum(),
        leak[used][:, cells] / sizes,
        (lines[used] / sizes)[:, : 2 * has_lines],
    )


def _groups(group: Array) -> list[Array]:
    codes = np.unique(group, return_inverse=True)[1]
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _pattern(position: Array) -> _Pattern:
    """A grid in the positions' own steps, or one a little finer than the points are dense."""
    places = position - position.min(axis=0)
    if (places == np.round(places)).all():
        steps = places / np.maximum(np.gcd.reduce(places.astype(np.int64), axis=0), 1)
        if steps.any(axis=0).all() and np.ptp(steps.sum(axis=1) % 2) == 0:
            # A checkerboard is closed up. Otherwise patches one square wide would pass for errors.
            steps[:, 1] //= 2
        rows, cols = steps.max(axis=0).astype(int) + 1
        distinct = len(np.unique(steps[:, 0] * cols + steps[:, 1])) == len(steps)
        if distinct and len(steps) >= _LEAST_FILL * rows * cols:
            return _Pattern(steps, (int(rows), int(cols)), True)
    extent = places.max(axis=0)
    step = max(np.sqrt(extent.prod() / len(places)), extent.max() / len(places), 1e-300) / 1.2
    rows, cols = (extent / step).astype(int) + 1
    return _Pattern(places / step - (extent / step % 1) / 2, (int(rows), int(cols)), False)


def _tiles(position: Array, rows: Array, largest: int) -> Iterator[tuple[Array, _Pattern]]:
    """Halve across the longer side, until each part is a full rectangle or is small."""
    rows = rows[np.lexsort(position[rows].T[::-1])]
    pattern = _pattern(position[rows])
    if pattern.full or len(rows) <= largest:
        yield rows, pattern
        return
    along = pattern.places[:, np.argmax(pattern.shape)]
    first = along < np.median(along)
    first = first if first.any() else np.arange(len(rows)) < len(rows) // 2
    for part in (first, ~first):
        yield from _tiles(position, rows[part], largest)


def _cells(pattern: _Pattern, cuts: tuple[float, ...]) -> tuple[Array, Array]:
    """Each wave's roughness (r, c) and cell. Band 0 is for waves that are flat along an axis."""
    i, j = np.indices(pattern.shape).reshape(2, -1)
    if min(pattern.shape) == 1:  # A single line has one roughness.
        index, sizes = np.column_stack([i + j] * 2), np.full(2, max(pattern.shape))
    else:
        index, sizes = np.column_stack([i, j]), np.array(pattern.shape)
    rough = 2 - 2 * np.cos(np.pi * index / sizes)
    bands = np.searchsorted(cuts, rough) + 1
    bands[(index == 0) & pattern.regular] = 0
    # A tile's mean is taken to vary as a wave of twice the longest length would.
    bands[0], rough[0] = 0, 2 - 2 * np.cos(np.pi / 2 / sizes)
    return rough, bands[:, 0] * (len(cuts) + 2) + bands[:, 1]


def _waves(
    pattern: _Pattern, rough: Array, cells: Array, count: int
) -> tuple[Array, Array | None, Array]:
    """The orthonormal waves' strata, those waves, and the sum of squares (stratum, cell)."""
    if pattern.full:
        return cells, None, np.diag(np.bincount(cells, minlength=count)).astype(float)
    down, across = (cosines(pattern.places[:, axis], pattern.shape[axis]) for axis in (0, 1))
    raw = (down[:, :, None] * across[:, None]).reshape(len(down), -1)
    n, side = len(raw), round(np.sqrt(count))
    # Whole lines come first, so that their effects stay out of all other strata.
    order = sorted(
        np.unique(cells),
        key=lambda cell: (min(divmod(cell, side)) > 0, cell > 0, rough[cells == cell].mean()),
    )
    waves, strata = np.empty((n, 0)), []
    for cell in order:
        block = raw[:, cells == cell]
        for _ in range(2):  # Gram-Schmidt. The second pass removes the first's rounding error.
            block = block - waves @ (waves.T @ block)
        eigenvalues, eigenvectors = np.linalg.eigh(block.T @ block)
        new = eigenvalues > _NEW_DIRECTION * n / len(cells)
        waves = np.hstack([waves, block @ eigenvectors[:, new] / np.sqrt(eigenvalues[new])])
        strata += [cell] * int(new.sum())
    if len(strata) < n:
        rest = np.linalg.qr(waves, mode="complete")[0][:, len(strata) :]
        waves, strata = np.hstack([waves, rest]), strata + [order[-1]] * rest.shape[1]
    members = np.eye(count)
    return np.array(strata), waves, members[strata].T @ np.square(waves.T @ raw) @ members[cells]
