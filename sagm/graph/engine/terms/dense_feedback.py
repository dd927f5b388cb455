"""det R from R itself, for weights with no spectral form."""

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.engine.terms.feedback import SUPPORTS
from sagm.graph.model.feedback.determinant import needs_dense
from sagm.graph.model.spec import Model


class DenseFeedback(Term):
    name = "dense_feedback"

    @staticmethod
    def is_in(model: Model) -> bool:
        return not model.ordered and needs_dense(model)

    def data(self) -> StanData:
        return {
            "n_plot": self.model.n,
            "W": np.array([w.toarray() for w in self.model.W]),
            "support": SUPPORTS[self.model.prior.support],
        }

    def is_weighted(self) -> bool:
        return True
