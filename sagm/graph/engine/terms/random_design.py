"""D U, the random effects' part of the mean. Its cost does not grow with their levels."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.model.soil.basis import Tiles, cosines
from sagm.numerics.arrays import Array
from sagm.numerics.span import in_rows


def random_design(peak: Peak) -> Term:
    """Stan applies the sparse D to U, takes the result to waves, and takes out the means."""
    model, basis, wave = peak.model, peak.model.basis, peak.rows.wave
    patterns = _patterns(basis.tiles)
    # Stan's matrices run down their columns: by row, then by tile, then by column.
    order = np.concatenate([plots.transpose(2, 0, 1).ravel() for plots, _ in patterns])
    transforms = np.concatenate([both for _, both in patterns])
    layers = sparse.eye_array(model.n, format="csr") if basis.layers is None else basis.layers
    designs = [in_rows(model.group == g, model.random_design) for g in range(model.n_theta)]
    # Each row's entries and their columns, filled up with zeros to one length.
    entries = sparse.vstack([layers[order] @ design for design in designs], format="csr")
    counts = np.diff(entries.indptr).reshape(model.n_theta, model.n, 1)
    used = np.arange(counts.max()) < counts
    weights, columns = np.zeros(used.shape), np.zeros(used.shape, dtype=int)
    weights[used], columns[used] = entries.data, entries.indices
    # Of any values v, the means take up the waves `means` @ `estimator`' v.
    if soil := peak.mode.soil:
        fitted, weight = soil.strata.span.basis, soil.strata.weight
        means, estimator = fitted / weight, basis.to_plots(fitted * weight)
    else:
        means = estimator = model.span.basis
    data = {
        "n_plot": model.n,
        "n_entry": weights.shape[2],
        "n_pattern": len(patterns),
        "n_transform": len(transforms),
        "n_mean": means.shape[1],
        "entry_weight": weights,
        "entry_column": 1 + columns.mT.reshape(model.n_theta, -1),
        "tile_pattern": np.array([plots.shape for plots, _ in patterns]),
        "tile_transforms": transforms,
        "row_wave": 1 + np.append(np.argsort(order), model.n)[wave],
        "row_means": np.pad(means, [(0, 1), (0, 0)])[wave],
        "random_means": np.array([(design.T @ estimator).T for design in designs]),
    }
    return Term(data)


def _patterns(tiles: tuple[Tiles, ...]) -> list[tuple[Array, Array]]:
    """For all tiles with the same waves: their plots as (tile, row, column), and two matrices.

    A tile's waves are the first matrix, times its values, times the second.
    """
    alike, transforms = defaultdict(list), {}
    for part in tiles:
        shape = part.shape or (part.plots.shape[1], 1)
        down, across = (cosines(np.arange(size), size) for size in shape)
        both = np.r_[(down if part.waves is None else part.waves).ravel(), across.ravel("F")]
        transforms[key := (shape, both.tobytes())] = both
        alike[key].append(part.plots.reshape(-1, *shape))
    return [(np.vstack(alike[key]), both) for key, both in transforms.items()]
