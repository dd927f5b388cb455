"""What each variety does to its own plot, to each neighbour, and in a pure stand.

These are totals. A tall variety's effect on its neighbours includes what passes through its height.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError
from sagm.model.terms import LagTerm
from sagm.model.varieties import ON_OTHERS, OWN, Varieties
from sagm.results.record import Record, described, pooled

MEASURES = ("own", "on neighbours", "pure stand")
_MOST_PLOTS = 500  # over which a plot's surroundings are averaged
_MOST_STEPS, _MOST_PATHS = 6, 100


@dataclass(frozen=True)
class Crop:
    """A category's varieties. `effects` is (draw, variety, measure, trait), in users' units."""

    category: int
    names: list[str]
    effects: Array


def crops(record: Record) -> list[Crop]:
    varieties, labels = record.model.varieties, record.labels
    if not varieties:
        raise InputError("This fit has no varieties. Name their column with variety= (--variety).")
    psi = pooled(record.draws["Psi"] / labels.units.psi(record.model.lags))
    found = []
    for c in varieties.crops.tolist():
        own = varieties.category == c
        direct = pooled(record.inner["varieties"])[:, :, own]
        effects = np.stack(
            [
                *np.einsum("dkvi,mkdij->mdvj", direct, _multipliers(record, varieties, c, psi)),
                _pure_stand(record, varieties, c, psi, direct),
            ],
            axis=2,
        )
        scales = np.array([labels.units.of(whose) for whose in (c, labels.other(c), c)])
        found.append(Crop(c, np.array(varieties.names)[own].tolist(), effects * scales))
    return found


def _multipliers(record: Record, varieties: Varieties, crop: int, psi: Array) -> Array:
    """(own plot or neighbour, kind, draw, p, p): what follows from each effect of one plot."""
    reach = dict(zip(varieties.kinds, varieties.reach, strict=True))
    beside = reach.get(ON_OTHERS, sum(varieties.reach[2:], varieties.reach[1]))
    plots = np.flatnonzero(record.labels.category == crop)
    plots = plots[:: 1 + len(plots) // _MOST_PLOTS]
    seen = [reach[OWN][:, plots], beside[:, plots]]
    result = np.zeros((2, len(reach), len(psi), *psi.shape[-2:]))
    for kind, shock in enumerate(varieties.reach):
        for moved, product in _paths(record.model.lags, psi, shock[:, plots]):
            for at, where in enumerate(seen):
                result[at, kind] += moved.multiply(where).sum() / max(where.sum(), 1e-12) * product
    return result


def _paths(lags: tuple[LagTerm, ...], psi: Array, shock: Sparse) -> Iterator[tuple[Sparse, Array]]:
    """Each chain of neighbours along which a shock travels, the shortest first."""
    paths, count = [(shock, np.broadcast_to(np.eye(psi.shape[-1]), psi[:, 0].shape))], 0
    for _ in range(_MOST_STEPS):
        yield from paths
        if (count := count + len(paths)) > _MOST_PATHS:
            return
        paths = [
            (moved, product @ psi[:, k])
            for before, product in paths
            for k, term in enumerate(lags)
            if np.abs(product).mean(axis=0).max() > 0.01
            and (moved := sparse.csr_array(term.W @ before)).nnz
        ]


def _pure_stand(
    record: Record, varieties: Varieties, crop: int, psi: Array, direct: Array
) -> Array:
    """(d + k c) inverse(I - Psi), with only what the crop does to its own kind."""
    here, model = record.labels.category == crop, record.model
    counts = np.array([reach.sum(axis=1)[here].mean() for reach in varieties.reach[1:]])
    usual = np.median(np.sum([reach.sum(axis=1) for reach in varieties.reach[1:]], axis=0)[here])
    counts *= np.array(varieties.kinds[1:]) != ON_OTHERS
    counts *= usual / max(counts.sum(), 1e-12)
    own = [k for k, term in enumerate(model.lags) if term.same and term.target == crop]
    weights = np.array([model.W[k].sum() for k in own])
    feedback = np.einsum("k,dkij->dij", weights / max(weights.sum(), 1e-12), psi[:, own])
    shock = np.einsum("k,dkvi->dvi", np.r_[1, counts], direct)
    return np.asarray(shock @ np.linalg.inv(np.eye(model.p) - feedback))


def table(record: Record, found: list[Crop], level: float) -> pd.DataFrame:
    labels, frames = record.labels, []
    for crop in found:
        variety, measure, trait = np.indices(crop.effects.shape[1:]).reshape(3, -1)
        c = crop.category
        names = np.array([labels.names(whose) for whose in (c, labels.other(c), c)])
        frame = {
            "variety": np.array(crop.names)[variety],
            "category": labels.categories[c],
            "trait": names[measure, trait],
            "measure": np.array(MEASURES)[measure],
            **described(crop.effects, level),
        }
        frames.append(pd.DataFrame(frame))
    return pd.concat(frames, ignore_index=True)
