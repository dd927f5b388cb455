"""The effects of traits at each level of a treatment, a season or a site.

The model has one coefficient for all the levels. Given the errors' covariance, each level's
deviation from it is a generalised least squares fit to the residuals, with the means projected
out. All else that was estimated, such as the random effects, reduces the information by Louis's
identity (1982): by the variance of the score over the draws.
"""

from dataclasses import dataclass, replace

import numpy as np

from sagm.design.factors import COVARIATE, SEASON, SITE, TREATMENT, Factor
from sagm.graph.estimates.effects import Effect, free
from sagm.graph.model.errors import ErrorLaw
from sagm.graph.record import Record, cached
from sagm.numerics.arrays import Array

_MOST_LEVELS = 30  # A factor with more is worked out only when asked for.
_MOST_DEVIATIONS = 400  # levels times free parameters
_DRAWS = 2000
_MOST_LOST = 0.95  # The share of the information that other estimates may be found to take.
_NOTHING = 1e-8  # Information, as a share of the most that any deviation has.


@dataclass(frozen=True, eq=False)
class Split:
    """One free entry of Psi by the levels of a factor: those of the plots that are affected.

    `score` is the clearest difference between two levels, in posterior sds. It is the lesser of
    that in the user's units and that on the fitted scale, which can differ between seasons.
    """

    factor: Factor
    pooled: Effect
    levels: dict[str, Effect]
    score: float


def tested_factors(record: Record) -> list[Factor]:
    """Those whose levels are compared unasked."""
    roles, factors = (TREATMENT, SEASON, SITE, COVARIATE), record.labels.factors
    return [one for one in factors if one.role in roles and len(one.levels) <= _MOST_LEVELS]


@cached
def tested_splits(record: Record) -> list[Split]:
    """Each free parameter once, by each of those factors."""
    found = {
        (factor.name, split.pooled.parameter): split
        for factor in tested_factors(record)
        for split in splits_by(record, factor.name)[::-1]
    }
    return list(found.values())


@cached
def splits_by(record: Record, name: str) -> list[Split]:
    """One for each free entry of Psi. There are none in a joint fit, or if they are too many."""
    model, labels = record.model, record.labels
    factor = next(one for one in labels.factors if one.name == name)
    effects = sorted(free(record), key=lambda one: one.parameter)
    parameters = sorted({one.parameter for one in effects})
    if record.is_pooled or not 0 < len(parameters) * len(factor.levels) <= _MOST_DEVIATIONS:
        return []
    psi, units = record.stacked(_DRAWS)["Psi"], labels.units.psi(model.lags)
    marks = 1.0 * np.equal.outer(parameters, model.lag_index)
    deviations, estimable, shrinkage = _deviations(record, factor, marks, len(psi))
    splits = []
    for effect in effects:
        (k, i, j), m = effect.at, parameters.index(effect.parameter)
        if len(shown := np.flatnonzero(estimable[:, m])) < 2:
            continue
        common, term, unit = psi[:, k, i, j], model.lags[k], np.full(len(shown), units[k, i, j])
        standard = common.mean() + shrinkage * (common - common.mean()) + deviations[:, shown, m].T
        if factor.role == SEASON and labels.stretch is not None:
            unit *= labels.stretch[shown, term.target, j] / labels.stretch[shown, term.source, i]
        levels = {
            factor.levels[at]: replace(effect, draws=own_unit * draws, standardised=draws.mean())
            for at, own_unit, draws in zip(shown, unit, standard, strict=True)
        }
        score = np.minimum(_gaps(standard), _gaps(unit[:, None] * standard)).max()
        splits.append(Split(factor, effect, levels, float(score)))
    return splits


def _gaps(draws: Array) -> Array:
    """Of draws (level, draw): each level less each other one, in sds of that difference."""
    means, covariance = draws.mean(axis=1), np.cov(draws, ddof=0)
    variances = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    return np.asarray((means[:, None] - means) / np.sqrt(np.maximum(variances, 1e-300)))


def _deviations(
    record: Record, factor: Factor, marks: Array, size: int
) -> tuple[Array, Array, float]:
    """`marks` (parameter, term, cause, trait) says which entries of Psi each parameter fills.

    Returns:
        `size` draws of the deviations (draw, level, parameter) in the model's units; which of them
        are estimable; and the factor by which the errors' sd shrinks once they are fitted.
    """
    model, count = record.model, len(marks)
    mean_draw = {name: value.mean(axis=(0, 1)) for name, value in record.standard.items()}
    law, X = ErrorLaw.of(model, mean_draw), record.completed(mean_draw)
    lagged, flat = np.hstack([w @ X for w in model.W]), marks.reshape(count, -1, model.p)
    members = [factor.of_plot == at for at in range(len(factor.levels))]

    def score_of(residuals: Array) -> Array:
        """The log likelihood's gradient in every deviation."""
        pulled = model.span.net(law.pulled(residuals))
        return np.tensordot([lagged[at].T @ pulled[at] for at in members], flat, ([1, 2], [1, 2]))

    regressors = (at[:, None] * (lagged @ mark) for at in members for mark in flat)
    information = np.array([score_of(model.span.net(one)).ravel() for one in regressors])
    information += np.diag(_feedback_information(record, factor, marks).ravel())
    least = _NOTHING * information.max()

    # The pooled coefficients are already fitted, so only what they leave is estimated.
    pooled = np.tile(np.eye(count), (len(members), 1))
    root = _inverse_root(pooled.T @ information @ pooled, least)
    left = np.eye(len(pooled)) - pooled @ root @ root.T @ pooled.T @ information
    root = left @ _inverse_root(left.T @ information @ left, least)

    some = record.some(record.draw_count(200, 10))
    scores = np.array([score_of(record.residuals(draw)).ravel() for draw in some]) @ root
    centred = scores - scores.mean(axis=0)
    lost, eigenvectors = np.linalg.eigh(centred.T @ centred / len(scores))
    kept = 1 - np.minimum(lost, _MOST_LOST)
    mean = scores.mean(axis=0) @ eigenvectors / kept
    explained = max(kept @ mean**2 - len(mean), 0) / (model.n - model.span.rank)
    shrinkage = float(np.sqrt(max(1 - explained, 0.25)))
    noise = np.random.default_rng([record.seed, 4]).normal(size=(size, len(mean)))
    draws = (mean + shrinkage * noise / np.sqrt(kept)) @ (root @ eigenvectors).T
    estimable = np.diag(information).reshape(-1, count) > least
    return draws.reshape(size, -1, count), estimable, shrinkage


def _inverse_root(information: Array, least: float) -> Array:
    """R with R R' as its inverse, in the directions where it is above `least`."""
    values, vectors = np.linalg.eigh(information)
    return np.asarray(vectors[:, values > least] / np.sqrt(values[values > least]))


def _feedback_information(record: Record, factor: Factor, marks: Array) -> Array:
    """(level, parameter): the curvature of -log det R at Psi = 0. Only loops of two steps count."""
    loops = np.einsum("mkij,mlji->mkl", marks, marks)
    W, found = record.model.W, np.zeros((len(factor.levels) + 1, len(marks)))
    for k, back in np.argwhere(loops.any(axis=0)):
        returns = W[k].multiply(W[back].T).sum(axis=1)
        found += np.outer(np.bincount(factor.of_plot + 1, returns, len(found)), loops[:, k, back])
    return found[1:]
