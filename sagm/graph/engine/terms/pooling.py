"""The parts of a joint fit's effects, and the scales that they share."""

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.model.pooling import NOMINAL_SD, SCALE_SD
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws


class Pooling(Term):
    name = "pooling"
    outputs = ("pool_scale", "effect")

    @staticmethod
    def is_in(model: Model) -> bool:
        return len(model.table.added) > 0

    def data(self) -> StanData:
        pool = self.model.table.pool[self.peak.effects.order]
        return {
            "n_pool": int(pool.max()) + 1,
            "n_pooled": int((pool >= 0).sum()),
            "pooled": 1 + np.flatnonzero(pool >= 0),
            "pool": 1 + pool[pool >= 0],
            "nominal_sd": NOMINAL_SD,
            "pool_prior_sd": SCALE_SD,
        }

    def start(self) -> dict[str, Array]:
        return {"z_pool": np.zeros(self.model.table.pool.max() + 1)}

    def checked(self, values: Draws) -> list[Array]:
        return [values["pool_scale"]]

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        parts = np.zeros((*values["effect"].shape[:2], len(self.model.table)))
        parts[..., self.peak.effects.order] = values["effect"]
        return {"parts": parts, "pool_scale": values["pool_scale"]}
