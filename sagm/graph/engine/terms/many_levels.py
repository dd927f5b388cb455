"""The random effects' design as a sparse matrix, where its columns are too many for the rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.model.soil.basis import Tiles, cosines
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Sparse

_ROW_WORK, _ENTRY_WORK = 100, 10  # What a row and a sparse entry cost, in dense entries.


class ManyLevels(Term):
    name = "many_levels"

    @staticmethod
    def is_in(model: Model) -> bool:
        """Whether this makes a gradient cheaper."""
        if not model.random:
            return False
        basis, design = model.basis, model.random_design
        rows = np.minimum(np.bincount(basis.strata), design.shape[1]).sum()
        work = sum(part.plots.size * sum(_shape(part)) for part in basis.tiles)
        work += _ENTRY_WORK * design.nnz + model.n * (model.Z.shape[1] + _ROW_WORK)
        return bool(work < rows * (design.shape[1] + _ROW_WORK))

    def data(self) -> StanData:
        model, basis, wave = self.model, self.model.basis, self.peak.rows.wave
        assert wave is not None
        tiles = _joined(basis.tiles)
        # Stan's matrices run down their columns: by row, then by tile, then by column.
        order = np.concatenate(
            [t.plots.reshape(-1, *_shape(t)).transpose(2, 0, 1).ravel() for t in tiles]
        )
        layers = sparse.eye_array(model.n, format="csr") if basis.layers is None else basis.layers
        designs = [
            sparse.diags_array(1.0 * (model.group == g)) @ model.random_design
            for g in range(model.n_theta)
        ]
        entries = sparse.vstack([layers[order] @ design for design in designs], format="csr")
        weights, columns = (part.reshape(model.n_theta, model.n, -1) for part in _by_row(entries))
        turns = np.concatenate([turn.ravel("F") for t in tiles for turn in _turns(t)])
        means, estimator = self._means()
        return {
            "n_plot": model.n,
            "n_entry": weights.shape[2],
            "n_pattern": len(tiles),
            "n_turn": len(turns),
            "n_mean": means.shape[1],
            "entry_weight": weights,
            "entry_column": 1 + columns.mT.reshape(model.n_theta, -1),
            "tile_pattern": np.array([(*_shape(t), len(t.plots)) for t in tiles]),
            "tile_turns": turns,
            "row_wave": 1 + np.append(np.argsort(order), model.n)[wave],
            "row_means": np.pad(means, [(0, 1), (0, 0)])[wave],
            "random_means": np.array([(design.T @ estimator).T for design in designs]),
        }

    def _means(self) -> tuple[Array, Array]:
        """M as (wave, term) and G as (plot, term). The means take up M G' of any values."""
        model = self.model
        if soil := self.peak.mode.soil:
            fitted, weight = soil.strata.span.basis, soil.strata.weight
            return fitted / weight, soil.strata.basis.to_plots(fitted * weight)
        return model.span.basis, model.span.basis


def _joined(tiles: tuple[Tiles, ...]) -> list[Tiles]:
    """One pattern for all tiles with the same waves, such as a block's in several seasons."""
    alike: dict[tuple[int, int] | bytes | None, list[Tiles]] = {}
    for part in tiles:
        alike.setdefault(part.shape if part.waves is None else part.waves.tobytes(), []).append(
            part
        )
    return [replace(own[0], plots=np.vstack([t.plots for t in own])) for own in alike.values()]


def _by_row(matrix: Sparse) -> tuple[Array, Array]:
    """Each row's entries and their columns, filled up with zeros to one length."""
    counts = np.diff(matrix.indptr)
    used = np.arange(counts.max()) < counts[:, None]
    weights, columns = np.zeros(used.shape), np.zeros(used.shape, dtype=int)
    weights[used], columns[used] = matrix.data, matrix.indices
    return weights, columns


def _shape(tiles: Tiles) -> tuple[int, int]:
    return tiles.shape or (tiles.plots.shape[1], 1)


def _turns(tiles: Tiles) -> tuple[Array, Array]:
    """A tile's waves are the first of these, times its values, times the second."""
    if tiles.waves is not None:
        return tiles.waves.T, np.ones((1, 1))
    down, across = (cosines(np.arange(size), size) for size in _shape(tiles))
    return down.T, across
