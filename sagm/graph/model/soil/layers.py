"""Rows that share a place: its seasons, or the crops that grow on it together.

A place's rows are turned into their mean and their contrasts. What they share is then in the mean
alone, as many times over as there are rows. Where places have unequal numbers, their average stands
for all.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sagm.graph.model.soil.basis import Basis
from sagm.graph.model.soil.layout import Soil, soil_of
from sagm.numerics.arrays import Array, Sparse


def layers_of(place: Array, within: Array) -> tuple[Array, Sparse]:
    """Each row's layer, and Helmert's orthogonal matrix. Layer 0 takes the place's mean.

    `within` orders a place's rows, so that a layer is the same contrast wherever it can be.
    """
    order = np.lexsort((within, place))
    layer = np.empty(len(place), dtype=int)
    layer[order] = pd.Series(place[order]).groupby(place[order]).cumcount()
    sizes, blocks = np.bincount(place)[place], []
    for size in np.unique(sizes):
        rows = order[sizes[order] == size].reshape(-1, size)
        turn = linalg.helmert(size, full=True) if size > 1 else np.ones((1, 1))
        a, b = np.nonzero(turn)
        blocks.append([np.tile(turn[a, b], len(rows)), rows[:, a].ravel(), rows[:, b].ravel()])
    values, i, j = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return layer, sparse.csr_array((values, (i, j)), shape=(len(place),) * 2)


def layered_soil(
    position: Array | None, site: Array, place: Array, within: Array, seasons: bool
) -> Soil:
    """With no `position` there is no soil, but only what lasts in each plot."""
    layer, turn = layers_of(place, within)
    places, parts = int(np.count_nonzero(layer == 0)), list[Soil]()
    codes = np.unique(site, return_inverse=True)[1] * (layer.max() + 1) + layer
    for rows in (np.flatnonzero(layer == 0), np.flatnonzero(layer > 0)):
        own = (
            _no_soil(len(rows))
            if position is None
            else soil_of(position[rows], codes[rows], places)
        )
        before = sum(len(soil.leak) for soil in parts)
        tiles = [replace(t, plots=rows[t.plots], strata=t.strata + before) for t in own.basis.tiles]
        parts.append(replace(own, basis=Basis(tuple(tiles))))
    means, contrasts = parts
    share, lines = places / len(place), min(soil.lines.shape[1] for soil in parts)
    return Soil(
        Basis(means.basis.tiles + contrasts.basis.tiles, turn),
        np.vstack([means.roughness, contrasts.roughness]),
        np.r_[share * means.weight, (1 - share) * contrasts.weight],
        linalg.block_diag(means.leak, contrasts.leak),
        np.vstack([soil.lines[:, :lines] for soil in parts]),
        np.repeat([1 / share, 0.0], [len(means.leak), len(contrasts.leak)]),
        seasons,
    )


def _no_soil(count: int) -> Soil:
    basis, nothing = Basis.of_plots(np.zeros(count, dtype=int)), np.zeros((1, 0))
    return Soil(basis, np.zeros((0, 2)), np.zeros(0), nothing, nothing)
