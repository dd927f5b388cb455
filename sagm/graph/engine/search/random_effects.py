"""A rough guess at the random effects, from which their coordinates are set.

It is a short Gibbs sampler for each trait on its own, with a variance for each stratum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sagm.graph.model.components import RandomEffect
from sagm.graph.model.missing import mean_filled
from sagm.graph.model.restrictions import PINNED
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import in_rows, independent, side_by_side
from sagm.runtime import progress

_SWEEPS, _KEPT, _STEPS = 40, 20, 12
_MOST_FIXED = 400  # columns
_MOST_ROTATED, _MOST_SOWN_ROTATED = 400, 100  # levels of the land, and of what is sown
_MOST_DENSE = 200_000  # entries of a matrix
_NO_INFORMATION = 1e-4


@dataclass(frozen=True)
class Guess:
    """Of one random effect, in rotated coordinates, as (level, trait by kind).

    The plots alone would put the effects near `values`, with an sd of `error`. `sds` is their
    spread. `turns` is the rotation, as (level, coordinate). It leaves out the coordinates that the
    fixed terms take up whole: the data say nothing of those, so they need no sampling. Where a
    rotation would cost too much, `turns` is one vector, and the levels are reflected along it.

    Where effects overlap, as crops and main plots do, the plots show only their sum. `values` is
    then that sum, to which the effects that come earlier in `in_order` give `on_before` times
    their own.
    """

    values: Array
    error: Array
    sds: Array
    turns: Array
    on_before: Array


class _Weighted:
    """Each trait's waves, weighted by their precision, and net of that trait's fixed columns."""

    def __init__(self, fixed: list[Array], weight: Array) -> None:
        self.roots = np.sqrt(weight)
        self.bases = [_basis(r[:, None] * one) for r, one in zip(self.roots.T, fixed, strict=True)]

    def net(self, waves: Array) -> Array:
        fitted = [b @ (b.T @ w) for b, w in zip(self.bases, waves.T, strict=True)]
        return waves - np.column_stack(fitted)


def _basis(columns: Array) -> Array:
    sizes, turns = np.linalg.eigh(columns.T @ columns)
    kept = sizes > 1e-10 * sizes.max(initial=0)
    return np.asarray(columns @ (turns[:, kept] / np.sqrt(sizes[kept])))


def _design_in_waves(model: Model) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """The product with the waves of D, and with their transpose."""
    D, basis = model.random_design, model.basis
    if D.shape[0] * D.shape[1] <= _MOST_DENSE:
        waves = basis.to_waves(D.toarray())
        return waves.__matmul__, waves.T.__matmul__
    turned = D.T.tocsr()
    return lambda U: basis.to_waves(D @ U), lambda waves: turned @ basis.to_plots(waves)


def _gibbs(
    model: Model, X: Array, rng: np.random.Generator, with_lags: bool
) -> tuple[Array, _Weighted]:
    """The last draws of all the effects, as (draw, column, trait), and the last weights."""
    D, p, basis = model.random_design, model.p, model.basis
    strata, to_waves, (forward, back) = basis.strata, basis.to_waves, _design_in_waves(model)
    causes = (model.table.role[model.table.index] != PINNED) & ~np.eye(p, dtype=bool)
    causes = (causes & model.ordered & with_lags).reshape(-1, p)
    lags, means, y = to_waves(model.regressors(X)), to_waves(model.Z.toarray()), to_waves(X)
    fixed = [np.hstack([means, lags[:, used]]) for used in causes.T]
    # The columns of one kind of one effect share a variance.
    counts = np.array([len(one.levels) for one in model.random for _ in one.kinds])
    effects, prior = np.zeros((D.shape[1], p)), np.full((D.shape[1], p), 4.0)
    weight, draws, sizes = np.full((model.n, p), 2.0), [], D.power(2).sum(axis=0)[:, None]
    for _ in progress.over("searching with random effects", range(_SWEEPS)):
        weighted = _Weighted(fixed, weight)
        net, roots = weighted.net, weighted.roots
        # Conjugate gradients on data with fresh noise give a draw (Papandreou and Yuille 2010).
        noisy = net(roots * (y - forward(effects)) + rng.normal(size=y.shape))
        left = back(roots * noisy) - prior * effects
        left += np.sqrt(prior) * rng.normal(size=left.shape)
        scale = 1 / (sizes * weight.mean(axis=0) + prior)
        step, size = scale * left, (scale * left**2).sum(axis=0)
        for _ in range(_STEPS):
            bent = back(roots * net(roots * forward(step))) + prior * step
            length = size / ((step * bent).sum(axis=0) + 1e-300)
            effects, left = effects + length * step, left - length * bent
            size, before = (scale * left**2).sum(axis=0), size
            step = scale * left + size / (before + 1e-300) * step
        errors = np.square(net(roots * (y - forward(effects))) / roots)
        squares = np.column_stack([np.bincount(strata, column) for column in errors.T])
        weight = ((np.bincount(strata)[:, None] + 4) / (squares + 4 * errors.mean(axis=0)))[strata]
        draws.append(effects)
        variance = np.add.reduceat(effects**2, np.cumsum(counts) - counts) / counts[:, None]
        prior = 1 / np.repeat(variance + 1e-3, counts, axis=0)
    return np.array(draws[-_KEPT:]), weighted


def guessed(model: Model, X: Array, rng: np.random.Generator) -> tuple[list[Guess], Array]:
    """A guess for each effect, and what one draw of them all adds to the plots.

    A draw leaves errors of the right size. A mean would leave too little.
    """
    draws, weighted = _gibbs(model, X, rng, with_lags=True)
    order = in_order(model)
    effects, by_effect = [model.random[at] for at in order], model.by_effect(draws)
    parts = [by_effect[at] for at in order]
    guesses = dict(zip(order, _guesses(model, effects, parts, weighted), strict=True))
    return [guesses[at] for at in sorted(guesses)], model.random_design @ draws[-1]


def in_order(model: Model) -> list[int]:
    """The order in which the effects are built: varieties, then the rest from coarse to fine."""
    keys = [(len(one.kinds) == 1, len(one.levels)) for one in model.random]
    return sorted(range(len(keys)), key=keys.__getitem__)


def _guesses(
    model: Model, effects: list[RandomEffect], draws: list[Array], weighted: _Weighted
) -> list[Guess]:
    """Each effect is guessed given those before it, with those after it as further error.

    In those coordinates, no two of them trade off along a ridge. `draws` are (draw, kind, level,
    trait).
    """
    waves = model.basis.to_waves(side_by_side(*(one.design for one in effects)).toarray())
    ends = np.cumsum([one.width for one in effects])
    sds = [np.sqrt(np.mean(part**2, axis=(0, 2)) + 1e-3) for part in draws]
    turns, on_before = dict[int, Array](), dict[int, Array]()
    information = [np.zeros((model.p, len(one.kinds), len(one.levels))) for one in effects]
    for trait in reversed(range(model.p)):  # The last trait sets the coordinates for all.
        roots, basis = weighted.roots[:, [trait]], weighted.bases[trait]
        for at, effect in reversed(list(enumerate(effects))):
            first, count = ends[at] - effect.width, len(effect.levels)
            own = roots * waves[:, first : ends[at]]
            net = own - basis @ (basis.T @ own)
            if at not in turns:
                turns[at] = _turns(model, effect, own, net)
            turned = [_rotated(part.reshape(model.n, -1, count), turns[at]) for part in (own, net)]
            found = np.einsum("wkl,wkl->kl", *turned) + _NO_INFORMATION
            information[at][trait, :, : found.shape[1]] = found
            if len(effect.kinds) > 1 or not 0 < first * count <= _MOST_DENSE:
                continue
            if at not in on_before:
                on_before[at] = (roots * turned[1][:, 0]).T @ waves[:, :first] / found.T
            root = np.linalg.cholesky(own.T @ net + np.eye(count) / sds[at][0, trait] ** 2)
            basis = np.hstack([basis, np.linalg.solve(root, net.T).T])
    means = [part.mean(axis=0) for part in draws]
    before, guesses = np.vstack([mean.reshape(-1, model.p) for mean in means]), []
    for at, mean in enumerate(means):
        values = _rotated(mean.transpose(2, 0, 1), turns[at])
        seen, spread = values.shape[2], sds[at].T.ravel()
        error = information[at][..., :seen].reshape(-1, seen).T ** -0.5
        # The draws are already shrunk, and Stan will shrink them.
        values = values.reshape(-1, seen).T * np.minimum(1 + (error / spread) ** 2, 4)
        shift = on_before.get(at, np.zeros((seen, 0)))
        if shift.size:
            values += shift @ before[: shift.shape[1]]
        guesses.append(Guess(values, error, spread, turns[at], shift))
    return guesses


def _turns(model: Model, effect: RandomEffect, own: Array, net: Array) -> Array:
    """Coordinates of which the plots give independent estimates, as far as that is cheap."""
    count = len(effect.levels)
    if len(effect.kinds) > 1 or count > (_MOST_SOWN_ROTATED if effect.is_sown else _MOST_ROTATED):
        # This makes the first coordinate the levels' mean, which the intercept takes up.
        return np.asarray(
            (np.eye(1, count)[0] - count**-0.5) / np.sqrt(2 - 2 / count**0.5 + 1e-300)
        )
    turns = np.linalg.eigh(own.T @ net)[1]
    absorbed = np.square(model.span.net(effect.design @ turns)).sum(axis=0) < 1e-12
    return np.asarray(turns[:, np.argmin(absorbed) :])


def _rotated(values: Array, turns: Array) -> Array:
    """From levels to coordinates, along the last axis."""
    if turns.ndim == 1:
        return np.asarray(values - 2 * (values @ turns)[..., None] * turns)
    return np.asarray(values.reshape(-1, len(turns)) @ turns).reshape(*values.shape[:-1], -1)


def fits_as_fixed(model: Model, columns: Sparse) -> bool:
    return bool(columns.shape[1] <= min(model.n / 2, _MOST_FIXED))


def without_random(model: Model) -> Model:
    """The model of what varies within the levels, for the checks that climb to a peak.

    A few levels become fixed terms. Of more, only the effects on their own plots do: an estimate of
    those on neighbours would take up part of any effect of a trait. Where even those are too many,
    the effects are taken off the traits. They are guessed with no effects of traits, so that no
    order of the traits is favoured.
    """
    if not model.random:
        return model
    for fixed in (model.random_design, model.own_levels):
        if fits_as_fixed(model, fixed):
            by_group = (in_rows(model.group == g, fixed) for g in range(model.n_theta))
            Z = side_by_side(model.Z, *by_group)
            Z = Z[:, np.flatnonzero(independent(Z))]
            return replace(model, Z=Z, random=(), net_determinant=True)
    draws = _gibbs(model, mean_filled(model), np.random.default_rng(0), with_lags=False)[0]
    return replace(model, X=model.X - model.random_design @ draws.mean(axis=0), random=())
