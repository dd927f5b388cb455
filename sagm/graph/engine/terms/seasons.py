"""Seasons: a part of each plot's errors lasts from one to the next."""

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Term
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws


class Seasons(Term):
    """Its covariance is the last of the strata's parts."""

    name = "seasons"

    @staticmethod
    def is_in(model: Model) -> bool:
        return bool(model.soil and model.soil.seasons)

    def data(self) -> StanData:
        return {}

    def checked(self, values: Draws) -> list[Array]:
        """Each trait's lasting variance, of plots and soil together."""
        assert self.model.soil is not None
        diagonal = np.cumsum(1 + np.arange(self.model.p)) - 1
        return [values["part_covariance"][:, :, self.model.soil.lasts].sum(axis=2)[..., diagonal]]
