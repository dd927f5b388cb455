"""The normal-gamma prior, which shrinks small effects to zero."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.engine.terms.lags import PSI
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws

# Taken at once, the effects have exact coordinates for a normal likelihood. That costs a Cholesky
# factor, which pays for a few effects, and for more only if they are tied closely together.
_FEW, _MOST_AT_ONCE = 16, 64
_CLOSELY_TIED = 100  # the median variance inflation


class Shrinkage(Term):
    name = "shrinkage"
    outputs = ("log_variance",)
    dimensions: ClassVar = {"alpha": PSI, "omega_sq": ()}

    @staticmethod
    def is_in(model: Model) -> bool:
        return model.prior.kind == "ng"

    @cached_property
    def _count(self) -> int:
        return int(self.model.shrunk.sum())

    @cached_property
    def _spread(self) -> Array:
        return np.asarray(self.peak.effects.spread[: self._count])

    @cached_property
    def _knee(self) -> Array:
        return np.asarray(np.minimum(2 * np.log(self._spread), -3.0))

    def _at_once(self, information: Array) -> bool:
        if not 0 < self._count <= _MOST_AT_ONCE:
            return False
        inflation = np.diag(information) * np.diag(np.linalg.inv(information))
        return self._count <= _FEW or bool(np.median(inflation) > _CLOSELY_TIED)

    def data(self) -> StanData:
        prior, count, whitener = self.model.prior, self._count, self.peak.effects.whitener
        own = whitener[:count, :count]
        at_once = count if self._at_once(own.T @ own) else 0
        regression = np.vstack(
            [
                np.eye(count) - own / np.diag(own)[:, None],
                -np.linalg.solve(whitener[count:, count:], whitener[count:, :count]),
            ]
        )
        return {
            "n_shrunk": count,
            "n_at_once": at_once,
            "n_following": len(whitener),
            "kappa": prior.kappa,
            "b0": prior.b0,
            "b1": prior.b1,
            "knee": self._knee,
            "regression": regression,
            "information": (own.T @ own)[:at_once, :at_once],
        }

    def start(self) -> dict[str, Array]:
        variance = 3 * (self.peak.effects.centre[: self._count] ** 2 + self._spread**2)
        return {"z_variance": np.log(variance) - self._knee}

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        """omega^2 is integrated out, so it is drawn here. An effect that is not shrunk has NaN."""
        model, prior, variance = self.model, self.model.prior, np.exp(values["log_variance"])
        rate = prior.b1 + prior.kappa * variance.sum(axis=-1) / 2
        omega_sq = rng.gamma(prior.b0 + self._count * prior.kappa, 1 / rate)
        alpha = np.full((*omega_sq.shape, len(model.table)), np.nan)
        alpha[..., self.peak.effects.order[: self._count]] = variance * omega_sq[..., None] / 2
        return {"omega_sq": omega_sq, "alpha": alpha[..., model.lag_index]}
