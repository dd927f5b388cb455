"""The varieties' design as further columns, whose rows then do not grow with the plots."""

from sagm.engine.interface import StanData
from sagm.engine.terms.base import Term
from sagm.engine.terms.many_varieties import ManyVarieties
from sagm.model.spec import Model


class FewVarieties(Term):
    name = "few_varieties"

    @staticmethod
    def is_in(model: Model) -> bool:
        return model.varieties is not None and not ManyVarieties.is_in(model)

    def data(self) -> StanData:
        return {"variety_design": self.peak.rows.varieties}
