"""Rows that share a place: its seasons, or the crops that grow on it together.

A place's rows are transformed to their mean and contrasts. What they share is then in the mean
alone, as many times over as there are rows. Where places have unequal numbers, their average stands
for all.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from sagm.graph.model.soil.basis import Basis
from sagm.graph.model.soil.layout import Soil, soil_of
from sagm.numerics.arrays import Array, Sparse


def _layers(place: Array, within: Array) -> tuple[Array, Sparse]:
    """Each row's layer, and the orthogonal matrix of Helmert contrasts. Layer 0 is a place's mean.

    `within` orders a place's rows, so that a layer is the same contrast wherever it can be.
    """
    order, sizes = np.lexsort((within, place)), np.unique(place, return_counts=True)[1]
    helmert = {size: sparse.coo_array(linalg.helmert(size, full=True)) for size in set(sizes)}
    contrasts = sparse.block_diag([helmert[size] for size in sizes], format="csr")
    layer, back = np.concatenate([np.arange(size) for size in sizes]), np.argsort(order)
    return layer[back], contrasts[back][:, back].sorted_indices()


def layered_soil(
    position: Array | None, site: Array, place: Array, within: Array, seasons: bool
) -> Soil:
    """With no `position` there is no soil, but only what lasts in each plot."""
    layer, helmert = _layers(place, within)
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
        Basis(means.basis.tiles + contrasts.basis.tiles, helmert),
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
