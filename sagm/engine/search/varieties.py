"""A rough guess at the varieties' effects, from which their coordinates are set.

It is a short Gibbs sampler for each trait on its own, with a variance for each stratum.
"""

from dataclasses import dataclass, replace

import numpy as np

from sagm import progress
from sagm.arrays import Array
from sagm.model.building.design import independent
from sagm.model.restrictions import PINNED
from sagm.model.spec import Model

_SWEEPS, _KEPT, _STEPS = 40, 20, 12
_MOST_FIXED = 400  # columns


@dataclass(frozen=True)
class Guess:
    """`draws` are (draw, kind, variety, trait). `error` is each one's sd by its plots alone."""

    draws: Array
    error: Array


def guessed(model: Model, X: Array, rng: np.random.Generator) -> Guess:
    varieties, p = model.varieties, model.p
    assert varieties is not None
    D, shape = varieties.design, (len(varieties.kinds), len(varieties), p)
    basis = model.basis
    strata, to_waves, to_plots = basis.strata, basis.to_waves, basis.to_plots
    causes = (
        (model.table.role[model.table.index] != PINNED) & ~np.eye(p, dtype=bool) & model.ordered
    )
    lags, means, y = to_waves(model.regressors(X)), to_waves(model.Z), to_waves(X)
    fixed = [np.hstack([means, lags[:, used]]) for used in causes.reshape(-1, p).T]
    effects, prior = np.zeros((D.shape[1], p)), np.full((D.shape[1], p), 4.0)
    weight, draws = np.full((model.n, p), 2.0), []
    sizes = D.power(2).sum(axis=0)[:, None]
    for _ in progress.over("searching with varieties", range(_SWEEPS)):
        roots = np.sqrt(weight)
        spans = [_span(roots[:, [j]] * fixed[j]) for j in range(p)]

        def net(waves: Array, spans: list[Array] = spans) -> Array:
            return waves - np.column_stack(
                [b @ (b.T @ w) for b, w in zip(spans, waves.T, strict=True)]
            )

        # Conjugate gradients on data with fresh noise give a draw (Papandreou and Yuille 2010).
        noisy = net(roots * (y - to_waves(D @ effects)) + rng.normal(size=y.shape))
        left = D.T @ to_plots(roots * noisy) - prior * effects
        left += np.sqrt(prior) * rng.normal(size=left.shape)
        scale = 1 / (sizes * weight.mean(axis=0) + prior)
        step, size = scale * left, (scale * left**2).sum(axis=0)
        for _ in range(_STEPS):
            bent = D.T @ to_plots(roots * net(roots * to_waves(D @ step))) + prior * step
            length = size / ((step * bent).sum(axis=0) + 1e-300)
            effects, left = effects + length * step, left - length * bent
            size, before = (scale * left**2).sum(axis=0), size
            step = scale * left + size / (before + 1e-300) * step
        errors = np.square(net(roots * (y - to_waves(D @ effects))) / roots)
        squares = np.column_stack([np.bincount(strata, column) for column in errors.T])
        weight = ((np.bincount(strata)[:, None] + 4) / (squares + 4 * errors.mean(axis=0)))[strata]
        draws.append(effects.reshape(shape))
        variance = np.empty(shape)
        for crop in varieties.crops:
            own = draws[-1][:, varieties.category == crop]
            variance[:, varieties.category == crop] = np.mean(own**2, axis=1, keepdims=True) + 1e-3
        prior = 1 / variance.reshape(-1, p)
    error = (sizes * weight.mean(axis=0) + 1e-4) ** -0.5
    return Guess(np.array(draws[-_KEPT:]), error.reshape(shape))


def _span(columns: Array) -> Array:
    sizes, turns = np.linalg.eigh(columns.T @ columns)
    kept = sizes > 1e-10 * sizes.max(initial=0)
    return np.asarray(columns @ (turns[:, kept] / np.sqrt(sizes[kept])))


def as_fixed(model: Model) -> Model | None:
    """With any varieties among the means, so that effects rest on what varies within them.

    It is None where they are too many for that.
    """
    if not model.varieties:
        return model
    if model.varieties.design.shape[1] > min(model.n / 2, _MOST_FIXED):
        return None
    D = model.varieties.design.toarray()
    Z = np.hstack([model.Z, *(D * (model.group == g)[:, None] for g in range(model.n_theta))])
    return replace(model, Z=Z[:, independent(Z)], varieties=None, net_determinant=True)
