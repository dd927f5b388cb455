"""An orthonormal basis of the plots, whose vectors run from smooth to rough.

The field is cut into tiles. A tile's waves are kept at its plots' places, so a matrix with a row
for each plot becomes one with a row for each wave.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse
from scipy.sparse import csgraph

from sagm.numerics.arrays import Array, Sparse

_ROUNDING = 1e-14  # A wave that is this share of its column is zero, but for rounding.


@dataclass(frozen=True)
class Tiles:
    """Tiles of one pattern. `plots` is (tile, place), and `strata` gives each wave's stratum.

    A full rectangle has a `shape`, its places in row order, and cosine waves. Any other pattern
    has its waves as the columns of `waves`.
    """

    plots: Array
    strata: Array
    shape: tuple[int, int] | None = None
    waves: Array | None = None

    def transformed(self, values: Array, inverse: bool) -> Array:
        """For values (tile, place, column)."""
        if self.waves is not None:
            return np.asarray((self.waves if inverse else self.waves.T) @ values)
        assert self.shape is not None
        grid = values.reshape(len(values), *self.shape, -1)
        transform = fft.idctn if inverse else fft.dctn
        return np.asarray(transform(grid, axes=(1, 2), norm="ortho").reshape(values.shape))

    def projections(self, first: Array, second: Array, count: int) -> Array:
        """Entries (first, second) of each stratum's projection, as (entry, stratum)."""
        if self.waves is not None:
            return np.asarray((self.waves[first] * self.waves[second]) @ np.eye(count)[self.strata])
        assert self.shape is not None
        # A stratum is a band of row waves by a band of column waves, so it factors.
        strata = self.strata.reshape(self.shape)
        bands, sums = [], []
        for axis, places in enumerate(
            zip(*(np.unravel_index(v, self.shape) for v in (first, second)), strict=True)
        ):
            _, starts, band = np.unique(strata, axis=axis, return_index=True, return_inverse=True)
            pairs, pair = np.unique(np.array(places), axis=1, return_inverse=True)
            products = cosines(pairs[0], self.shape[axis]) * cosines(pairs[1], self.shape[axis])
            sums.append((products @ np.eye(len(starts))[band.ravel()])[pair.ravel()])
            bands.append(starts)
        blocks = (sums[0][:, :, None] * sums[1][:, None]).reshape(len(first), -1)
        return np.asarray(blocks @ np.eye(count)[strata[np.ix_(*bands)].ravel()])


def cosines(places: Array, size: int) -> Array:
    """The orthonormal cosine waves of a line of `size` plots, as (place, wave)."""
    waves = np.cos(np.pi * np.outer(places + 0.5, np.arange(size)) / size) * np.sqrt(2 / size)
    waves[:, 0] /= np.sqrt(2)
    return waves


@dataclass(frozen=True)
class Basis:
    """Where rows share a place, `layers` first turns them into its mean and contrasts."""

    tiles: tuple[Tiles, ...]
    layers: Sparse | None = None

    @classmethod
    def of_plots(cls, strata: Array) -> "Basis":
        """The waves are the plots themselves, in these strata."""
        members = (np.flatnonzero(strata == s)[:, None] for s in range(strata.max() + 1))
        one = np.ones((1, 1))
        return cls(tuple(Tiles(rows, np.full(1, s), None, one) for s, rows in enumerate(members)))

    @cached_property
    def strata(self) -> Array:
        """The stratum of the wave that is kept at each plot."""
        strata = np.empty(sum(part.plots.size for part in self.tiles), dtype=int)
        for part in self.tiles:
            strata[part.plots] = part.strata
        return strata

    @property
    def is_identity(self) -> bool:
        """Whether the waves are the plots themselves."""
        return self.layers is None and all(part.plots.shape[1] == 1 for part in self.tiles)

    def to_waves(self, values: Array) -> Array:
        return self._transformed(values, inverse=False)

    def to_plots(self, waves: Array) -> Array:
        return self._transformed(waves, inverse=True)

    def sparse_waves(self, columns: Sparse, inverse: bool = False) -> Sparse:
        """`to_waves`, or `to_plots`, of sparse columns.

        A column's waves stay in the tiles that it touches. So columns in different tiles, such as
        those of many blocks, are added together and transformed in one pass.
        """
        if self.is_identity:
            return columns
        n, width = columns.shape
        regions = sparse.csr_array((np.ones(n), (np.arange(n), self._regions)))
        touched = sparse.csc_array(regions.T @ abs(columns))
        owners: list[Array] = []  # For each pass: the column that each region holds, or -1.
        for at, own in enumerate(np.split(touched.indices, touched.indptr[1:-1])[:width]):
            if (owner := next((one for one in owners if (one[own] < 0).all()), None)) is None:
                owners.append(owner := np.full(regions.shape[1], -1))
            owner[own] = at
        column = np.array(owners, dtype=int).reshape(-1, regions.shape[1]).T[self._regions]
        passes = np.zeros((width, len(owners)))
        for at, owner in enumerate(owners):
            passes[owner[owner >= 0], at] = 1
        waves = self._transformed(columns @ passes, inverse)
        size = np.append(np.sqrt(columns.power(2).sum(axis=0)), np.inf)[column]
        kept = np.abs(waves) > _ROUNDING * size
        return sparse.csr_array((waves[kept], (np.nonzero(kept)[0], column[kept])), (n, width))

    @cached_property
    def _regions(self) -> Array:
        """A number for each set of plots whose waves involve no others."""
        first = np.empty(len(self.strata), dtype=int)
        for part in self.tiles:
            first[part.plots] = part.plots[:, :1]
        count = len(first)
        joined = sparse.csr_array((np.ones(count), (np.arange(count), first)), (count, count))
        joined = joined if self.layers is None else joined + abs(self.layers)
        return np.asarray(csgraph.connected_components(joined, directed=False)[1])

    def _transformed(self, values: Array, inverse: bool) -> Array:
        if self.is_identity:
            return values
        if values.ndim == 3:  # Several fields. As further columns, they share one pass.
            columns = np.hstack(list(values))
            return np.array(np.hsplit(self._transformed(columns, inverse), len(values)))
        if self.layers is not None and not inverse:
            values = self.layers @ values
        result = np.empty(values.shape)
        for part in self.tiles if values.size else ():
            result[part.plots] = part.transformed(values[part.plots], inverse)
        return self.layers.T @ result if self.layers is not None and inverse else result

    def projections(self, first: Array, second: Array) -> Array:
        """Entries (first, second) of each stratum's projection, as (entry, stratum)."""
        count = self.strata.max() + 1
        if self.layers is None:
            return self._projections(first, second, count)
        turn, result = self.layers.tocsc(), np.zeros((len(first), count))
        sizes = np.diff(turn.indptr)
        for a, b in np.ndindex(sizes.max(), sizes.max()):
            entries = np.flatnonzero((sizes[first] > a) & (sizes[second] > b))
            one, other = turn.indptr[first[entries]] + a, turn.indptr[second[entries]] + b
            found = self._projections(turn.indices[one], turn.indices[other], count)
            result[entries] += (turn.data[one] * turn.data[other])[:, None] * found
        return result

    def _projections(self, first: Array, second: Array, count: int) -> Array:
        result = np.zeros((len(first), count))
        pattern, tile, place = np.empty((3, len(self.strata)), dtype=int)
        for at, part in enumerate(self.tiles):
            pattern[part.plots] = at
            tile[part.plots], place[part.plots] = np.indices(part.plots.shape)
        together = (pattern[first] == pattern[second]) & (tile[first] == tile[second])
        for at, part in enumerate(self.tiles):
            entries = np.flatnonzero(together & (pattern[first] == at))
            for some in np.array_split(entries, 1 + len(entries) // 5000) if len(entries) else ():
                result[some] = part.projections(place[first[some]], place[second[some]], count)
        return result
