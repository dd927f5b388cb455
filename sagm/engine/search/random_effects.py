"""A rough guess at the random effects, from which their coordinates are set.

It is a short Gibbs sampler for each trait on its own, with a variance for each stratum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sagm import progress
from sagm.arrays import Array, Sparse
from sagm.model.components import CROP_IN_MAIN_PLOT, MAIN_PLOT, RandomEffect
from sagm.model.missing import mean_filled
from sagm.model.restrictions import PINNED
from sagm.model.span import in_rows, independent, side_by_side
from sagm.model.spec import Model

_SWEEPS, _KEPT, _STEPS = 40, 20, 12
_MOST_FIXED = 400  # columns
_MOST_ROTATED = 100  # levels
_MOST_DENSE = 200_000  # entries of D
_NO_INFORMATION = 1e-4


@dataclass(frozen=True)
class Guess:
    """Of one random effect, in rotated coordinates, as (level, trait by kind).

    The plots alone would put the effects near `values`, with an sd of `error`. `sds` is their
    spread. The rotation is I - turn_left @ turn_right.T. The first coordinates are left out if the
    fixed terms take them up whole: the data say nothing of those, so they need no sampling.

    If this effect lies within the one before it, as crops do within main plots, the plots show only
    their sum. `values` is then that sum, to which the one before gives `on_before` times its own.
    """

    values: Array
    error: Array
    sds: Array
    turn_left: Array
    turn_right: Array
    on_before: Array | None = None

    @property
    def turns(self) -> Array:
        """(level, coordinate), for the coordinates that are sampled."""
        turns = np.eye(len(self.turn_left)) - self.turn_left @ self.turn_right.T
        return np.asarray(turns[:, len(turns) - len(self.values) :])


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
    parts = model.by_effect(draws)
    guesses = [_guess(model, *both, weighted) for both in zip(model.random, parts, strict=True)]
    for at, inner in enumerate(model.random[1:], start=1):
        if inner.name.startswith(CROP_IN_MAIN_PLOT) and len(inner.levels) <= _MOST_ROTATED:
            outer, mean = model.random[at - 1], parts[at - 1].mean(axis=0)[0]
            if outer.name == inner.name.replace(CROP_IN_MAIN_PLOT, MAIN_PLOT, 1):
                within = (inner.design.T @ outer.design).toarray() > 0
                guesses[at - 1 : at + 1] = _nested(guesses[at - 1], guesses[at], within, mean)
    return guesses, model.random_design @ draws[-1]


def _nested(outer: Guess, inner: Guess, within: Array, outer_mean: Array) -> tuple[Guess, Guess]:
    """Coordinates in which the two effects do not trade off along a ridge.

    The outer one is guessed with the inner one as further error, and the inner one given the outer.
    `within` is (inner level, outer level).
    """
    on_before = inner.turns.T @ within
    total, reach = inner.values + on_before @ outer_mean, on_before @ outer.turns
    weight = 1 / (inner.error**2 + inner.sds**2)
    information = reach.T**2 @ weight + _NO_INFORMATION
    values = reach.T @ (weight * total) / information
    return (
        replace(outer, values=values, error=information**-0.5),
        replace(inner, values=total, on_before=on_before),
    )


def _guess(model: Model, effect: RandomEffect, draws: Array, weighted: _Weighted) -> Guess:
    """`draws` are (draw, kind, level, trait)."""
    count, waves = len(effect.levels), model.basis.to_waves(effect.design.toarray())

    def seen(trait: int) -> Array:
        """(wave, kind, level): the design, as far as the fixed terms leave it."""
        basis, scaled = weighted.bases[trait], weighted.roots[:, [trait]] * waves
        return np.asarray(scaled - basis @ (basis.T @ scaled)).reshape(model.n, -1, count)

    unseen = 0
    if len(effect.kinds) == 1 and count <= _MOST_ROTATED:
        outcome = seen(-1)[:, 0]
        turns = np.linalg.eigh(outcome.T @ outcome)[1]
        left, right = np.eye(count) - turns, np.eye(count)
        absorbed = np.square(model.span.net(effect.design @ turns)).sum(axis=0) < 1e-12
        unseen = int(np.argmin(absorbed))
    else:  # A reflection makes the first coordinate the levels' mean, which the intercept takes up.
        right = (np.eye(count, 1) - count**-0.5) / np.sqrt(2 - 2 * count**-0.5 + 1e-300)
        left = 2 * right

    def rotated(values: Array) -> Array:
        return np.asarray(values - values @ left @ right.T)

    information = np.vstack([np.square(rotated(seen(j))).sum(axis=0) for j in range(model.p)])
    error = (information.T + _NO_INFORMATION) ** -0.5
    by_level = draws.transpose(0, 3, 1, 2).reshape(len(draws), -1, count)
    sds = np.sqrt(np.mean(by_level**2, axis=(0, 2)) + 1e-3)
    # The draws are already shrunk, and Stan will shrink them.
    values = rotated(by_level.mean(axis=0)).T * np.minimum(1 + (error / sds) ** 2, 4)
    return Guess(values[unseen:], error[unseen:], sds, left, right)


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
