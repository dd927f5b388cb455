"""The random effects' design as further columns, whose rows then do not grow with the plots."""

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.engine.terms.many_levels import ManyLevels
from sagm.graph.model.spec import Model


class FewLevels(Term):
    name = "few_levels"

    @staticmethod
    def is_in(model: Model) -> bool:
        return bool(model.random) and not ManyLevels.is_in(model)

    def data(self) -> StanData:
        return {"random_design": self.peak.rows.random}
