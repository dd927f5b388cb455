"""Which effects the data determine, and which the restriction leaves to the prior."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from sagm.graph.model.likelihood import Likelihood
from sagm.graph.model.missing import mean_filled
from sagm.graph.model.restrictions import FREE, PINNED
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array

_WEAK = 0.1  # The share of a regression's information that is left once feedback is allowed for.
_WEAK_AT_DRAWS = 0.15  # The same share, read off the posterior's spread.
_UNMOVED = 0.75  # A posterior sd of this share of the prior's.


def narrowing(model: Model, effects: Array) -> Array:
    """1 - posterior sd / prior sd of each parameter, from its draws (draw, parameter).

    The normal-gamma prior has no sd, since its scale is learnt from the same data. The normal
    prior's `psi_sd` stands in, so the figure means the same under both.
    """
    return np.asarray(np.clip(1 - effects.std(axis=0) / _prior_sd(model), 0, 1))


def _prior_sd(model: Model) -> Array:
    """A self-effect that must lie within (-1, 1) has a narrower prior than its normal."""
    sd = model.table.sd.copy()
    if len(model.table.added):  # An entry's prior is at least as wide as its common part's.
        sd[model.table.pool >= 0] = sd[model.table.added[0, 1]]
    if model.prior.support == "stable":
        own = np.unique(np.diagonal(model.lag_index, axis1=1, axis2=2))
        own = own[model.table.role[own] == FREE]
        grid = np.linspace(-1, 1, 2001)[:, None] * np.minimum(1, 6 * sd[own])
        weights = np.exp(-0.5 * (grid / sd[own]) ** 2)
        sd[own] = np.sqrt((weights * grid**2).sum(axis=0) / weights.sum(axis=0))
    return sd


def left_to_prior(model: Model, effects: Array, thetas: Array, radius: Array) -> Array:
    """Which parameters move along directions that the data barely see.

    `effects` and `radius` are draws, and `thetas` is the posterior mean.
    """
    weak = narrowing(model, effects) < 1 - _UNMOVED
    pooled = len(model.table.added) > 0  # A pair with few links is then meant to borrow.
    if not pooled:
        weak |= _wide_at_draws(model, effects, thetas)
    if not pooled and np.mean(radius < 1) >= 0.5:
        weak |= weak_near_zero(model, effects, thetas.mean(axis=0))
    return np.asarray(weak & (model.table.role == FREE))


def _wide_at_draws(model: Model, effects: Array, thetas: Array) -> Array:
    """Where the posterior is far wider than it would be if the lags were ordinary regressors."""
    table = model.table
    weak, open_ = np.zeros(len(table), dtype=bool), np.flatnonzero(table.role != PINNED)
    if not len(open_) or len(effects) < 5 * len(open_):
        return weak
    information = Likelihood.of(model, mean_filled(model)).information(thetas)
    regression = table.gather_matrix(information) + np.diag(table.sd**-2.0)
    root = np.linalg.cholesky(regression[np.ix_(open_, open_)])
    sampled = effects[:, open_]
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov((sampled @ root).T)))
    wide = variances > 1 / _WEAK_AT_DRAWS
    along = np.linalg.solve(root.T, directions[:, wide]) ** 2 @ variances[wide]
    # A very large trial pins down even a weak direction.
    weak[open_] = (along > 0.35 * sampled.var(axis=0)) & (
        sampled.std(axis=0) > 0.2 * table.sd[open_]
    )
    return weak


def weak_near_zero(model: Model, effects: Array, theta: Array) -> Array:
    """The parameters that the Fisher information at Psi = 0 leaves open.

    That information is a regression's, tr(Wk' Wl) Sigma (x) Theta, plus a feedback term that
    cancels it along some directions. Strong feedback identifies those after all, so under the
    normal prior they count only where the posterior is indeed wide. The normal-gamma prior
    narrows them whatever the data say.
    """
    table, p = replace(model.table, index=model.lag_index), model.p
    weak = np.zeros(len(table), dtype=bool)
    open_ = np.intersect1d(np.flatnonzero(table.role != PINNED), table.index)
    if not len(open_):
        return weak
    same, back = (
        np.array([[a.multiply(b.T if turned else b).sum() for b in model.W] for a in model.W])
        for turned in (False, True)
    )
    feedback = np.einsum("kl,in,jm->kijlmn", back, np.eye(p), np.eye(p))
    known = np.diag(np.where(table.role == FREE, 1e-9, table.sd**-2.0))
    regression = table.gather_matrix(np.kron(same, np.kron(np.linalg.inv(theta), theta))) + known
    fisher = regression + table.gather_matrix(feedback)
    regression, fisher = (matrix[np.ix_(open_, open_)] for matrix in (regression, fisher))
    share, directions = eigh(fisher, regression)
    directions = directions[:, share < _WEAK]
    effects = effects[:, open_]
    # Along each direction a regression would have variance 1.
    scores = effects @ regression @ directions
    if model.prior.kind == "normal":
        wide = scores.var(axis=0) > 2
        scores, directions = scores[:, wide], directions[:, wide]
    weak[open_] = (scores @ directions.T).var(axis=0) > 0.35 * effects.var(axis=0)
    if model.prior.kind == "normal":  # A very large trial pins down even a weak direction.
        weak[open_] &= effects.std(axis=0) > 0.2 * table.sd[open_]
    return np.asarray(weak & (table.role == FREE))
