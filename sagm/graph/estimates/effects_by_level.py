"""The effects of traits at each level of a treatment, a season or a site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sagm.design.factors import SEASON, Factor
from sagm.graph.estimates.deviations import Deviations
from sagm.graph.model.restrictions import FREE
from sagm.graph.record import Record
from sagm.numerics.arrays import Array

MOST_DEVIATIONS = 400  # levels times free effects
_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class EffectSplit:
    """One free entry of Psi. `levels` has its draws in the user's units, and `standard` in sds."""

    factor: Factor
    name: str
    entry: tuple[int, int, int]
    keys: dict[str, Any]
    pooled: Array
    levels: dict[str, Array]
    standard: dict[str, Array]

    @cached_property
    def score(self) -> float:
        """Of the clearest difference between two levels, on the scale where it is least clear."""
        scores = []
        for draws in (np.array([*one.values()]) for one in (self.levels, self.standard)):
            means, covariance = draws.mean(axis=1), np.cov(draws, ddof=0)
            variances = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
            scores.append((means[:, None] - means) / np.sqrt(np.maximum(variances, 1e-300)))
        return float(np.min(scores, axis=0).max())


def free_effects(record: Record) -> Array:
    """(effect, term, cause, trait): the entries of Psi that each free parameter fills."""
    index = record.model.lag_index
    return np.asarray(
        np.equal.outer(np.unique(index[record.model.table.role[index] == FREE]), index)
    )


def effect_splits(record: Record, deviations: Deviations, factor: Factor) -> list[EffectSplit]:
    """One for each free entry of Psi. The level is that of the plot that is affected."""
    model, labels, marks = record.model, record.labels, 1.0 * free_effects(record)
    X, psi = record.completed(deviations.draw), record.stacked(_DRAWS)["Psi"]
    lagged, flat = np.hstack([w @ X for w in model.W]), marks.reshape(len(marks), -1, model.p)
    found = deviations.by_level(
        factor, lagged, flat, _of_determinant(record, factor, marks), len(psi)
    )
    units, splits = labels.units.psi(model.lags), []
    for m, k, i, j in np.argwhere(marks).tolist():
        term, pooled, levels, standard = model.lags[k], psi[:, k, i, j], {}, {}
        source, target = labels.direction(term)
        keys = {
            "kind": "between",
            "from_category": source,
            "from_trait": labels.traits[i],
            "to_category": target,
            "to_trait": labels.traits[j],
        } | ({"side": term.side} if term.side else {})
        for at in np.flatnonzero(found.shown[:, m]):
            draws = pooled.mean() + found.shrunk * (pooled - pooled.mean()) + found.draws[:, at, m]
            unit = units[k, i, j]
            if factor.role == SEASON and labels.stretch is not None:
                unit *= labels.stretch[at, term.target, j] / labels.stretch[at, term.source, i]
            levels[factor.levels[at]], standard[factor.levels[at]] = unit * draws, draws
        name = record.effect_name(k, i, j)
        if i == j and marks[m].sum() > 1:
            name = name.replace(" -> ", " <-> ")
        splits.append(
            EffectSplit(factor, name, (k, i, j), keys, units[k, i, j] * pooled, levels, standard)
        )
    return [one for one in splits if len(one.levels) > 1]


def _of_determinant(record: Record, factor: Factor, marks: Array) -> Array:
    """(level, effect): the curvature of -log det R at no effects. Only loops of two steps count."""
    loops = np.einsum("mkij,mlji->mkl", marks, marks)
    W, found = record.model.W, np.zeros((len(factor.levels) + 1, len(marks)))
    for k, back in np.argwhere(loops.any(axis=0)):
        returns = W[k].multiply(W[back].T).sum(axis=1)
        found += np.outer(np.bincount(factor.of_plot + 1, returns, len(found)), loops[:, k, back])
    return found[1:]
