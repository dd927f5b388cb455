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
    table = model.table
    weak = narrowing(model, effects) < 1 - _UNMOVED
    if not len(table.added):  # In a joint fit, a pair with few links is meant to borrow.
        drawn = np.flatnonzero(table.role != PINNED)
        if 0 < len(drawn) <= len(effects) / 5:
            weak[drawn] |= _wide_at_draws(model, effects[:, drawn], thetas, drawn)
        if len(lagged := np.intersect1d(drawn, model.lag_index)) and np.mean(radius < 1) >= 0.5:
            weak[lagged] |= _weak_near_zero(model, effects[:, lagged], thetas.mean(axis=0), lagged)
    return np.asarray(weak & (table.role == FREE))


def _wide_at_draws(model: Model, effects: Array, thetas: Array, at: Array) -> Array:
    """Where the posterior is far wider than it would be if the lags were ordinary regressors."""
    information = Likelihood.of(model, mean_filled(model)).information(thetas)
    precision = model.table.gather_matrix(information) + np.diag(model.table.sd**-2.0)
    precision = precision[np.ix_(at, at)]
    variances, directions = eigh(np.atleast_2d(np.cov((effects @ precision).T)), precision)
    wide = directions[:, variances > 1 / _WEAK_AT_DRAWS]
    return _moves_along(effects, precision, wide, model.table.sd[at])


def _weak_near_zero(model: Model, effects: Array, theta: Array, at: Array) -> Array:
    """The parameters that the Fisher information at Psi = 0 leaves open.

    That information is a regression's, tr(Wk' Wl) Sigma (x) Theta, plus a feedback term that
    cancels it along some directions. Strong feedback identifies those after all, so under the
    normal prior they count only where the posterior is indeed wide. The normal-gamma prior
    narrows them whatever the data say.
    """
    table, p = replace(model.table, index=model.lag_index), model.p
    same = np.array([[a.multiply(b).sum() for b in model.W] for a in model.W])
    back = np.array([[a.multiply(b.T).sum() for b in model.W] for a in model.W])
    feedback = table.gather_matrix(np.einsum("kl,in,jm->kijlmn", back, np.eye(p), np.eye(p)))
    known = np.diag(np.where(table.role == FREE, 1e-9, table.sd**-2.0))
    precision = table.gather_matrix(np.kron(same, np.kron(np.linalg.inv(theta), theta))) + known
    precision, feedback = precision[np.ix_(at, at)], feedback[np.ix_(at, at)]
    share, directions = eigh(precision + feedback, precision)
    if model.prior.kind != "normal":
        return _moves_along(effects, precision, directions[:, share < _WEAK], 0.0)
    is_wide = (effects @ precision @ directions).var(axis=0) > 2
    return _moves_along(effects, precision, directions[:, is_wide & (share < _WEAK)], table.sd[at])


def _moves_along(effects: Array, precision: Array, directions: Array, sd: Array | float) -> Array:
    """The parameters that have much of their variance along these generalised eigenvectors.

    Along each, a regression of this `precision` has variance 1. A very large trial pins down even
    a weak direction, so a parameter must also keep a fifth of its prior `sd`.
    """
    along = (effects @ precision @ directions @ directions.T).var(axis=0)
    return np.asarray((along > 0.35 * effects.var(axis=0)) & (effects.std(axis=0) > 0.2 * sd))
