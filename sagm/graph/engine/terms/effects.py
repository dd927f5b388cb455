"""The distinct effects behind Psi, and their normal priors."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.model.restrictions import EffectTable
from sagm.graph.model.spec import Model, Prior
from sagm.numerics.arrays import Array

_TABLE = ("index", "role", "mean", "sd", "added", "pool")


class Effects(Term):
    name = "effects"

    def data(self) -> StanData:
        table, at, shrunk = self.model.table, self.peak.effects, int(self.model.shrunk.sum())
        normal = (~self.model.shrunk & (table.pool < 0))[at.order]
        return {
            "n_effect": len(at.order),
            "n_normal": int(normal.sum()),
            "first_joint": shrunk + 1,
            "n_joint": len(at.root) - shrunk,
            "with_normal": 1 + np.flatnonzero(normal),
            "prior_mean": table.mean[at.order[normal]],
            "prior_sd": table.sd[at.order[normal]],
            "centre": at.centre,
            "spread": at.spread,
            "whitening": at.root[shrunk:, shrunk:],
        }

    def start(self) -> dict[str, Array]:
        return {"z_effect": np.zeros(len(self.peak.effects.order))}

    def log_volume(self) -> float:
        return float(np.log(self.peak.effects.spread[self.model.shrunk.sum() :]).sum())

    @staticmethod
    def saved(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {f"effect_{name}": getattr(model.table, name) for name in _TABLE}
        return {"prior": asdict(model.prior)}, arrays

    @staticmethod
    def loaded(about: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
        table = (arrays[key] for name in _TABLE if (key := f"effect_{name}") in arrays)
        return {"table": EffectTable(*table), "prior": Prior(**about["prior"])}
