"""The normal-gamma prior, which shrinks small effects to zero."""

from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np

from sagm.arrays import Array, Draws
from sagm.engine.interface import StanData
from sagm.engine.terms.base import Term
from sagm.engine.terms.lags import PSI
from sagm.model.spec import Model

# A block's coordinates are exact for a normal likelihood, at the cost of its Cholesky factor.
_IN_ONE_BLOCK, _BLOCK = 64, 16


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

    def data(self) -> StanData:
        prior, count, whitener = self.model.prior, self._count, self.peak.effects.whitener
        width = count if count <= _IN_ONE_BLOCK else _BLOCK
        starts = list(range(0, count, max(width, 1)))
        regression = np.zeros((len(whitener), count))
        information = np.zeros((len(starts), width, width))
        for at, (first, end) in enumerate(pairwise([*starts, count, len(whitener)])):
            own = whitener[first:end, first:end]
            regression[first:end, :first] = -np.linalg.solve(own, whitener[first:end, :first])
            if at < len(starts):
                information[at, : len(own), : len(own)] = own.T @ own
        return {
            "n_shrunk": count,
            "n_block": len(starts),
            "n_in_block": width,
            "n_following": len(whitener),
            "kappa": prior.kappa,
            "b0": prior.b0,
            "b1": prior.b1,
            "knee": self._knee,
            "regression": regression,
            "information": information,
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
