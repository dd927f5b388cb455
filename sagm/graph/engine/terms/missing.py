"""Missing cells, each a parameter."""

from typing import Any, ClassVar

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Conversions, Term
from sagm.graph.model.labels import Labels
from sagm.graph.model.missing import gaps
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws


class Missing(Term):
    name = "missing"
    outputs = ("X_missing",)
    dimensions: ClassVar = {"X_missing": ("cell",)}

    @staticmethod
    def is_in(model: Model) -> bool:
        return len(model.missing[0]) > 0

    def data(self) -> StanData:
        rows, found = self.peak.rows, self.peak.search
        plot, column, cell, weight = gaps(self.model)
        return {
            "n_missing": len(found.spread),
            "n_gap": len(plot),
            "n_touched": rows.basis.shape[2],
            "n_basis": rows.basis.shape[1],
            "n_reach": rows.reach.shape[2],
            "gap": 1 + np.column_stack([self.model.group[plot], rows.place[plot], column, cell]),
            "gap_weight": weight * found.spread[cell],
            "gap_reach": rows.reach,
            "gap_basis": rows.basis,
            "missing_centre": found.X[self.model.missing],
            "missing_spread": found.spread,
        }

    def start(self) -> dict[str, Array]:
        return {"z_missing": np.zeros(len(self.peak.search.spread))}

    def checked(self, values: Draws) -> list[Array]:
        return [values["X_missing"]]

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        return {"X_missing": values["X_missing"]}

    @staticmethod
    def coordinates(model: Model, labels: Labels) -> dict[str, Any]:
        cells = zip(*model.missing, strict=True)
        return {
            "cell": [
                f"{labels.plots[plot]}: {labels.names(labels.category[plot])[trait]}"
                for plot, trait in cells
            ]
        }

    @staticmethod
    def units(model: Model, labels: Labels, inner: Draws) -> Conversions:
        units, (plots, traits) = labels.units, model.missing
        centre = (model.Z @ units.baseline)[plots, traits]
        return {"X_missing": (centre, labels.plot_scale[plots, traits])}
