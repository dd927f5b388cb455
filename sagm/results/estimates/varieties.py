"""What each variety does to its own plot, to each neighbour, and in a pure stand.

These are totals. A tall variety's effect on its neighbours includes what passes through its height.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError
from sagm.model.components import ON_OTHERS, OWN, RandomEffect
from sagm.model.layout import Like
from sagm.model.terms import LagTerm
from sagm.results.forecasts.expected import expected
from sagm.results.forecasts.layouts import alone
from sagm.results.record import Record, described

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
    model, labels, draws = record.model, record.labels, record.forecast_draws
    if not model.varieties:
        raise InputError("This fit has no varieties. Name their column with variety= (--variety).")
    found = []
    for effect, direct in zip(model.random, model.by_effect(draws["random"]), strict=True):
        if not effect.is_variety:
            continue
        c = int(effect.category or 0)
        multipliers = _multipliers(record, effect, c, draws["Psi"])
        own, beside = np.einsum("dkvi,mkdij->mdvj", direct, multipliers)
        stands = pure_stands(record, effect)
        effects = np.stack(
            [own * labels.units.of(c), beside * labels.units.of(labels.other(c)), stands[:, 1:]], 2
        )
        effects[:, :, 2] -= stands[:, :1]
        if record.made_in > 3:  # Earlier fits keep their differences from the model's zero.
            effects -= effects.mean(axis=1, keepdims=True)
        found.append(Crop(c, list(effect.levels), effects))
    return found


def pure_stands(record: Record, varieties: RandomEffect) -> Array:
    """(draw, 1 + variety, trait): a stand with no variety's effects, and then one of each."""
    labels, level = record.labels, np.arange(-1, len(varieties.levels))
    category = np.full(len(level), varieties.category)
    like = Like.own_crop(labels.category, labels.category == varieties.category, category)
    layout = replace(alone(record, category, like), sown={varieties.name: level})
    return expected(record, layout, list(np.eye(len(level), dtype=bool)))


def _multipliers(record: Record, varieties: RandomEffect, crop: int, psi: Array) -> Array:
    """(own plot or neighbour, kind, draw, p, p): what follows from each effect of one plot."""
    itself = sparse.eye_array(record.model.n, format="csr")
    reach = dict(zip(varieties.kinds, (itself, *varieties.reach), strict=True))
    beside = reach.get(ON_OTHERS, sum(varieties.reach[1:], varieties.reach[0]))
    plots = np.flatnonzero(record.labels.category == crop)
    plots = plots[:: 1 + len(plots) // _MOST_PLOTS]
    seen = [reach[OWN][:, plots], beside[:, plots]]
    result = np.zeros((2, len(reach), len(psi), *psi.shape[-2:]))
    for kind, shock in enumerate(reach.values()):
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
