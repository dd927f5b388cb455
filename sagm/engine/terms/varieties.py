"""Each variety's effects on its own plot and on its neighbours, and their covariance by crop."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sagm.arrays import Array, Draws, entries_of, matrix_of
from sagm.engine.interface import StanData
from sagm.engine.terms.base import Conversions, Peak, Term
from sagm.model.labels import Labels
from sagm.model.spec import Model
from sagm.model.varieties import NEIGHBOUR_SD, ON_OTHERS, OWN, OWN_SD, Varieties


class VarietiesTerm(Term):
    """Stan holds a variety's effects in one row: trait by trait, and within a trait, by kind."""

    name = "varieties"
    outputs = ("variety_effect",)
    dimensions: ClassVar = {"variety_sd": ("variety_of", "variety_effect", "trait")}

    def __init__(self, peak: Peak) -> None:
        super().__init__(peak)
        assert self.model.varieties is not None and peak.search.varieties is not None
        self.varieties, self.guess = self.model.varieties, peak.search.varieties
        self.members = [self.varieties.category == crop for crop in self.varieties.crops]
        self.prior_sd = np.tile(
            [OWN_SD if kind == OWN else NEIGHBOUR_SD for kind in self.varieties.kinds], self.model.p
        )

    @staticmethod
    def is_in(model: Model) -> bool:
        return model.varieties is not None

    def _in_rows(self, values: Array) -> Array:
        """(..., kind, variety, trait) as (..., variety, trait by kind)."""
        return np.moveaxis(values, -3, -1).reshape(*values.shape[:-3], len(self.varieties), -1)

    @cached_property
    def _sds(self) -> Array:
        """The guess at each crop's, as (crop, trait by kind)."""
        squares = np.mean(self._in_rows(self.guess.draws) ** 2, axis=0)
        return np.sqrt([squares[own].mean(axis=0) + 1e-3 for own in self.members])

    def data(self) -> StanData:
        size, counts = len(self.prior_sd), np.sum(self.members, axis=1)
        root = size * (size + 1) // 2
        places = np.where(np.eye(size), root + 2, root + 1)
        places[np.tril_indices(size, -1)] = 1 + np.arange(size, root)
        error, variance = self._in_rows(self.guess.error), np.repeat(self._sds**2, counts, axis=0)
        # The guess is already shrunk, and Stan will shrink it.
        unshrunk = self._in_rows(self.guess.draws).mean(axis=0) * np.minimum(
            1 + error**2 / variance, 4
        )
        return {
            "n_variety": len(self.varieties),
            "n_crop": len(counts),
            "n_each": size,
            "n_column": self.varieties.design.shape[1],
            "n_root": root,
            "first_variety": 1 + np.cumsum(counts) - counts,
            "last_variety": np.cumsum(counts),
            "root_at": places.ravel("F"),
            "variety_prior_sd": self.prior_sd,
            "variety_before": np.triu(np.ones((size, size)), 1),
            "variety_guess": unshrunk,
            "variety_error": error,
        }

    def start(self) -> dict[str, Array]:
        size = len(self.prior_sd)
        partials = np.zeros((len(self.members), size * (size - 1) // 2))
        return {
            "z_root": np.hstack([np.log(np.expm1(self._sds / self.prior_sd)), partials]),
            "z_variety": np.zeros(len(self.varieties) * size),
        }

    def _sd_draws(self, values: Draws) -> Array:
        return np.asarray(
            np.logaddexp(0, values["z_root"][..., : len(self.prior_sd)]) * self.prior_sd
        )

    def checked(self, values: Draws) -> list[Array]:
        return [values["variety_effect"], self._sd_draws(values)]

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        effects, sds = (
            part.reshape(*part.shape[:3], self.model.p, -1)
            for part in (values["variety_effect"], self._sd_draws(values))
        )
        return {"varieties": np.moveaxis(effects, -1, 2), "variety_sd": sds.mT}

    @staticmethod
    def coordinates(model: Model, labels: Labels) -> dict[str, Any]:
        assert model.varieties is not None
        crops = [labels.categories[c] for c in model.varieties.crops]
        return {"variety_of": crops, "variety_effect": model.varieties.kinds}

    @staticmethod
    def units(model: Model, labels: Labels, inner: Draws) -> Conversions:
        assert model.varieties is not None
        scales = [
            [
                labels.units.of(labels.other(c) if kind == ON_OTHERS else c)
                for kind in model.varieties.kinds
            ]
            for c in model.varieties.crops
        ]
        return {"variety_sd": (0.0, np.array(scales))}

    @staticmethod
    def saved(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
        if not (varieties := model.varieties):
            return {}, {}
        arrays = {"variety_category": varieties.category, "variety_of_plot": varieties.of_plot}
        for at, reach in enumerate(varieties.reach):
            arrays |= entries_of(f"reach{at}", reach)
        return {"varieties": varieties.names, "variety_kinds": varieties.kinds}, arrays

    @staticmethod
    def loaded(about: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
        if "varieties" not in about:
            return {}
        kinds, of_plot = tuple(about["variety_kinds"]), arrays["variety_of_plot"]
        reach = tuple(matrix_of(f"reach{at}", arrays, len(of_plot)) for at in range(len(kinds)))
        names = tuple(about["varieties"])
        return {"varieties": Varieties(names, arrays["variety_category"], of_plot, kinds, reach)}
