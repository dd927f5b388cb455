"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021).

ArviZ gives the same figures, and the tests check that. Importing it takes as long as a
whole small fit, and it works through the parameters one at a time.
"""

import numpy as np
from scipy import fft, special

from sagm.numerics.arrays import Array

_MOST_AT_ONCE = 200_000  # values. More would leave the processor's cache, and take much memory.


def convergence(draws: Array) -> tuple[Array, Array, Array]:
    """R-hat, bulk ESS and tail ESS of each column of draws (chain, draw, column)."""
    half = draws.shape[1] // 2
    if half < 2:
        return (np.full(draws.shape[2], np.nan),) * 3
    if draws.size > _MOST_AT_ONCE and draws.shape[2] > 1:
        rhat, bulk, tail = np.hstack([convergence(part) for part in np.array_split(draws, 2, 2)])
        return rhat, bulk, tail
    split = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(1, 2))[..., None, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = _normal_scores(split)
        rhat = np.maximum(_rhat(scores), _rhat(_normal_scores(np.abs(split - median))))
        return (
            rhat,
            _ess(scores),
            np.minimum(_ess(1.0 * (split <= low)), _ess(1.0 * (split <= high))),
        )


def _normal_scores(split: Array) -> Array:
    """Normal quantiles of the ranks, with ties (resampled draws) at their average rank."""
    flat = split.reshape(len(split), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    steps = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) != 0
    edge, at = np.ones((len(flat), 1), dtype=bool), np.arange(size)
    first = np.maximum.accumulate(np.where(np.hstack([edge, steps]), at, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.hstack([steps, edge]), at, size)[:, ::-1], axis=1)
    table = special.ndtri((np.arange(2 * size) / 2 + 0.625) / (size + 0.25))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, table[first + last[:, ::-1]], axis=1)
    return scores.reshape(split.shape)


def _variances(split: Array) -> tuple[Array, Array]:
    n = split.shape[2]
    within = split.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + split.mean(axis=2).var(axis=1, ddof=1)


def _rhat(split: Array) -> Array:
    within, total = _variances(split)
    return np.asarray(np.sqrt(total / within))


def _ess(split: Array) -> Array:
    """By Geyer's initial monotone sequence."""
    _, chains, n = split.shape
    length = fft.next_fast_len(2 * n, real=True)
    waves = fft.rfft(split - split.mean(axis=2, keepdims=True), length)
    covariance = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), length)[:, :n] / n
    within, total = _variances(split)
    rho = 1 - (within[:, None] - covariance) / total[:, None]
    rho[:, 0] = 1
    pairs = rho[:, 0 : n - 1 : 2] + rho[:, 1:n:2]
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    after = np.take_along_axis(rho, np.minimum(2 * kept.sum(axis=1), n - 1)[:, None], axis=1)[:, 0]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1 + np.maximum(after, 0)
    return np.asarray(chains * n / np.maximum(time, 1 / np.log10(chains * n)))
