"""How far a coefficient at each level of a factor lies from the pooled one.

The model has one coefficient for all the levels. Given the errors' covariance, a deviation for each
level is a generalised least squares fit to its residuals. The means are projected out. All else
that was estimated, such as the random effects, takes its part of the information away by Louis's
identity (1982): that part is the variance of the score over the draws.
"""

from typing import NamedTuple

import numpy as np

from sagm.design.factors import Factor
from sagm.graph.checks.model_checks import draw_count
from sagm.graph.model.errors import ErrorLaw
from sagm.graph.record import Record
from sagm.numerics.arrays import Array

_MOST_LOST = 0.95  # The share of the information that other estimates may be found to take.
_NOTHING = 1e-8  # Information, as a share of the most that any deviation has.


class ByLevel(NamedTuple):
    """All in the model's units.

    Attributes:
        draws: The deviations, as (draw, level, coefficient).
        shown: (level, coefficient): whether that level's plots say anything of it.
        shrunk: The factor by which the errors' sd falls once the deviations are fitted.
    """

    draws: Array
    shown: Array
    shrunk: float


class Deviations:
    def __init__(self, record: Record) -> None:
        self.record, model = record, record.model
        self.draw = {name: value.mean(axis=(0, 1)) for name, value in record.standard.items()}
        self._law = ErrorLaw.of(model, self.draw)
        some = record.some(draw_count(record, 200, 10))
        self._pulls = np.array([self._pulled(record.residuals(draw)) for draw in some])

    def _pulled(self, field: Array) -> Array:
        """The errors' precision times a field (plot, trait), less what the means can fit."""
        return self.record.model.span.net(self._law.pulled(field))

    def by_level(
        self, factor: Factor, columns: Array, marks: Array, curvature: Array, size: int
    ) -> ByLevel:
        """`marks` (coefficient, column, trait) say where each coefficient multiplies the `columns`.

        `curvature` (level, coefficient) is any further information, as from log det R. `size` is
        the number of draws.
        """
        span, count = self.record.model.span, len(marks)
        members = [factor.of_plot == at for at in range(len(factor.levels))]

        def scores(pulled: Array) -> Array:
            sums = np.stack([columns[at].T @ pulled[..., at, :] for at in members], axis=-3)
            return np.tensordot(sums, marks, ([-2, -1], [1, 2])).reshape(*pulled.shape[:-2], -1)

        fields = (at[:, None] * (columns @ mark) for at in members for mark in marks)
        information = np.array([scores(self._pulled(span.net(field))) for field in fields])
        information += np.diag(np.broadcast_to(curvature, (len(members), count)).ravel())
        least = _NOTHING * information.max()

        # The pooled coefficients are already fitted, so only what they leave is estimated.
        pooled = np.tile(np.eye(count), (len(members), 1))
        root = _inverse_root(pooled.T @ information @ pooled, least)
        left = np.eye(len(pooled)) - pooled @ root @ root.T @ pooled.T @ information
        root = left @ _inverse_root(left.T @ information @ left, least)

        score = scores(self._pulls) @ root
        centred = score - score.mean(axis=0)
        lost, turns = np.linalg.eigh(centred.T @ centred / len(score))
        kept = 1 - np.minimum(lost, _MOST_LOST)
        mean = score.mean(axis=0) @ turns / kept
        gain = max(kept @ mean**2 - len(mean), 0) / (self.record.model.n - span.rank)
        shrunk = float(np.sqrt(max(1 - gain, 0.25)))
        rng = np.random.default_rng([self.record.seed, 4])
        noise = rng.normal(size=(size, len(mean)))
        draws = (mean + shrunk * noise / np.sqrt(kept)) @ (root @ turns).T
        shown = np.diag(information).reshape(-1, count) > least
        return ByLevel(draws.reshape(len(draws), -1, count), shown, shrunk)


def _inverse_root(information: Array, least: float) -> Array:
    """R with R R' as its inverse, in the directions where it is above `least`."""
    sizes, turns = np.linalg.eigh(information)
    return np.asarray(turns[:, sizes > least] / np.sqrt(sizes[sizes > least]))
