"""An orthonormal basis of the plots, whose vectors ("waves") run from smooth to rough.

The field is cut into tiles, each with as many waves as plots. Each wave is stored in the row of one
of its tile's plots, so a matrix with a row for each plot becomes one with a row for each wave.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, sparse

from sagm.numerics.arrays import Array, Sparse

_ROUNDING = 1e-14  # A wave that is this share of its column is zero, but for rounding.
_ENTRIES_AT_ONCE = 5000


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
        if not values.size:
            return values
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
    """Where rows share a place, `layers` first maps them to that place's mean and contrasts."""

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
        """`to_waves`, or `to_plots`, of sparse columns. Each stays in the tiles that it touches."""
        if self.is_identity:
            return columns
        columns = sparse.csr_array(columns if inverse else self._layered(columns))
        size, pieces = np.sqrt(columns.power(2).sum(axis=0)), []
        for part in self.tiles:
            entries = columns[part.plots.ravel()].tocoo()
            tile, place = np.divmod(entries.row, part.plots.shape[1])
            # Each pair of a tile and a column that touches it is transformed as one dense column.
            pairs, pair = np.unique(
                entries.col * np.int64(len(part.plots)) + tile, return_inverse=True
            )
            column, tile = np.divmod(pairs, len(part.plots))
            values = np.zeros((1, part.plots.shape[1], len(pairs)))
            values[0, place, pair] = entries.data
            waves = part.transformed(values, inverse)[0]
            place, pair = np.nonzero(np.abs(waves) > _ROUNDING * size[column])
            pieces.append((waves[place, pair], part.plots[tile[pair], place], column[pair]))
        values, *places = map(np.concatenate, zip(*pieces, strict=True))
        result = sparse.csr_array((values, tuple(places)), columns.shape)
        return sparse.csr_array(self._layered(result, inverse=True)) if inverse else result

    def diagonals(self, a: Sparse, b: Sparse) -> Array:
        """diag(a' P b) for the projection P on each stratum, as (column, stratum)."""
        count = self.strata.max() + 1
        if self.is_identity:
            return np.asarray(a.multiply(b).T @ np.eye(count)[self.strata])
        a, b = (sparse.csr_array(self._layered(one)) for one in (a, b))
        result = np.zeros((a.shape[1], count))
        for part in self.tiles:
            rows = part.plots.ravel()
            column, first, second, products = _entry_pairs(a[rows].tocsc(), b[rows].tocsc())
            tile, place = np.divmod([first, second], part.plots.shape[1])
            within = np.flatnonzero(tile[0] == tile[1])  # P is zero between tiles.
            for start in range(0, len(within), _ENTRIES_AT_ONCE):
                some = within[start : start + _ENTRIES_AT_ONCE]
                entries = part.projections(place[0, some], place[1, some], count)
                np.add.at(result, column[some], products[some, None] * entries)
        return result

    def _layered(self, values: Any, inverse: bool = False) -> Any:
        return (
            values if self.layers is None else (self.layers.T if inverse else self.layers) @ values
        )

    def _transformed(self, values: Array, inverse: bool) -> Array:
        if self.is_identity:
            return values
        if values.ndim == 3:  # Several fields. As further columns, they share one pass.
            columns = np.hstack(list(values))
            return np.array(np.hsplit(self._transformed(columns, inverse), len(values)))
        values, result = values if inverse else self._layered(values), np.empty(values.shape)
        for part in self.tiles:
            result[part.plots] = part.transformed(values[part.plots], inverse)
        return self._layered(result, inverse=True) if inverse else result


def _entry_pairs(a: Sparse, b: Sparse) -> tuple[Array, Array, Array, Array]:
    """Each entry of a with each in the same column of b: that column, their rows and product."""
    column = np.repeat(np.arange(a.shape[1]), np.diff(a.indptr))
    times = np.diff(b.indptr)[column]
    first = np.repeat(np.arange(a.nnz), times)
    second = b.indptr[column[first]] + np.arange(len(first)) - (np.cumsum(times) - times)[first]
    return column[first], a.indices[first], b.indices[second], a.data[first] * b.data[second]
