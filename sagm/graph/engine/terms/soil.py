"""The soil: smooth parts of the errors, which neighbouring plots share."""

from typing import Any, ClassVar

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.model.labels import Labels
from sagm.graph.model.soil.covariance import SHAPES
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Draws


class SoilTerm(Term):
    name = "soil"
    outputs = ("soil_shape",)
    dimensions: ClassVar = {"soil_shape": ("shape",)}

    @staticmethod
    def is_in(model: Model) -> bool:
        return model.has_soil

    def data(self) -> StanData:
        assert self.model.soil and self.peak.mode.soil
        soil, kept = self.model.soil, self.peak.mode.soil.strata.dof > 0
        return {
            "n_cell": len(soil.weight),
            "n_soil_stratum": int(kept.sum()),
            "n_line": soil.lines.shape[1],
            "n_soil_part": len(soil.parts) - soil.seasons,
            "is_layered": int(soil.in_mean is not None),
            "cell_r": soil.roughness[:, 0],
            "cell_c": soil.roughness[:, 1],
            "cell_weight": soil.weight,
            "cell_leak": soil.leak[kept],
            "line_loading": soil.lines[kept],
        }

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        return {"soil_shape": values["soil_shape"]}

    @staticmethod
    def coordinates(model: Model, labels: Labels) -> dict[str, Any]:
        return {"shape": SHAPES}
