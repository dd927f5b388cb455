"""The error of two categories' scale ratio, which effects that are tied across them carry."""

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.engine.terms.lags import tied_errors
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array


class ScaleError(Term):
    """Only an export gives it data. A fit adds the error later, with the user's units."""

    name = "scale_error"

    @staticmethod
    def is_in(model: Model) -> bool:
        # A model with no means takes its data as given, on one scale.
        return bool(model.means and tied_errors(model, np.ones(model.p)).any())

    def data(self) -> StanData:
        return error_data(self.model, np.zeros(self.model.p))


def error_data(model: Model, scale_error: Array) -> StanData:
    """From the standard error of each trait's log ratio."""
    errors = np.zeros((model.p, *model.table.index.shape))
    errors[:, : len(model.lags)] = tied_errors(model, np.diag(scale_error))
    errors = errors.reshape(model.p, -1, model.p)[errors.any(axis=(1, 2, 3))]
    return {"n_scale_ratio": len(errors), "psi_unit_error": errors}
