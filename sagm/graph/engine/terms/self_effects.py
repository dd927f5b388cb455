"""det R where the traits have one order, so that only each trait's effect on itself feeds back."""

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.search.coordinates import bounded_effects
from sagm.graph.engine.terms.base import Term
from sagm.graph.model.feedback.determinant import OrderedDeterminant, TabulatedDeterminant
from sagm.graph.model.spec import Model


class SelfEffects(Term):
    name = "self_effects"

    @staticmethod
    def is_in(model: Model) -> bool:
        return model.ordered and model.has_self_effects

    def data(self) -> StanData:
        determinant = self.peak.search.profile.determinant
        blocks, nodes, counts, table = [0], np.zeros(0), np.zeros(0), np.zeros((0, 0))
        if isinstance(determinant, OrderedDeterminant):
            blocks = list(range(determinant.steps))
            nodes, counts = determinant.spectrum.nodes, determinant.counts
        elif isinstance(determinant, TabulatedDeterminant):
            blocks, table = determinant.terms, determinant.coefficients
        bounded, bound = bounded_effects(self.model, determinant)
        return {
            "n_step": len(blocks),
            "n_node": len(nodes),
            "n_table": len(table),
            "n_bounded": len(bounded),
            "step_block": 1 + np.array(blocks),
            "node_x": nodes.real,
            "node_y": nodes.imag,
            "node_count": counts,
            "det_table": table,
            "bounded": 1 + self.peak.effects.place[bounded],
            "bound": bound,
        }
