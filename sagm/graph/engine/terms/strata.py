"""Errors that rows share, through their soil or their seasons, as covariances by stratum."""

from typing import Any, ClassVar

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.search.modes import SoilMode
from sagm.graph.engine.terms.base import Conversions, Peak, Rows, Term
from sagm.graph.engine.terms.many_levels import ManyLevels
from sagm.graph.model.labels import Labels
from sagm.graph.model.missing import gaps
from sagm.graph.model.soil.basis import Basis, Tiles
from sagm.graph.model.soil.covariance import SD_RATE, SHAPES, slope_places, slope_sds
from sagm.graph.model.soil.layout import Soil
from sagm.graph.model.soil.strata import Strata
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws, entries_of, matrix_of
from sagm.numerics.span import used

_SAVED = ("roughness", "weight", "leak", "lines")


class StrataTerm(Term):
    name = "strata"
    outputs = ("part_covariance",)
    dimensions: ClassVar = {"Sigma": ("soil_part", "trait", "other_trait")}

    def __init__(self, peak: Peak) -> None:
        super().__init__(peak)
        assert peak.mode.soil is not None
        self.mode: SoilMode = peak.mode.soil
        # The search carries the soil's shapes even where there is no soil to use them.
        self.first = 0 if self.model.has_soil else len(SHAPES)

    @staticmethod
    def is_in(model: Model) -> bool:
        return model.soil is not None

    def data(self) -> StanData:
        model, mode, strata = self.model, self.mode, self.mode.strata
        assert model.soil is not None
        soil, kept = model.soil, np.flatnonzero(strata.dof)
        terms = [used(model.Z[model.group == g]).sum() for g in range(model.n_theta)]
        given = np.hstack([mode.on_errors, mode.on_effects[:, self.peak.effects.order]])
        whitening = np.hstack([mode.root, given])[self.first :, self.first :]
        return {
            "n_part": len(soil.parts),
            "n_stratum": len(kept),
            "n_shape": len(SHAPES) - self.first,
            "n_free": len(whitening),
            "n_given": given.shape[1],
            "n_slope": model.p * (model.p - 1) // 2,
            "row_stratum": 1 + self.peak.rows.stratum,
            "stratum_dof": strata.dof[kept],
            "rows_in_mean": np.zeros(len(kept)) if soil.in_mean is None else soil.in_mean[kept],
            "dof": 1.0 * np.bincount(model.group) - terms,
            "part_intercept": mode.intercept[self.first :],
            "part_whitening": whitening,
            "slope_at": self._slope_index(),
            "slope_on": 1 + slope_places(model.trait_rank)[1],
            "slope_sd": slope_sds(model.trait_rank),
            "slope_centre": mode.frame.centre,
            "slope_knee": mode.frame.knee,
            "part_sd_rate": SD_RATE,
        }

    def _slope_index(self) -> Array:
        """For each entry of B, column by column: its place in a part's [0, 1, slopes]."""
        p = self.model.p
        index = np.eye(p, dtype=int)
        index[slope_places(self.model.trait_rank)] = 2 + np.arange(p * (p - 1) // 2)
        return 1 + index.T.ravel()

    def start(self) -> dict[str, Array]:
        return {"z_part": np.zeros(len(self.mode.root) - self.first)}

    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.mode.root[self.first :, self.first :])[1])

    def checked(self, values: Draws) -> list[Array]:
        """The parts can trade places, so what must converge is each trait's total."""
        diagonal = np.cumsum(1 + np.arange(self.model.p)) - 1
        return [values["part_covariance"].sum(axis=2)[..., diagonal]]

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        (i, j), lower = np.tril_indices(self.model.p), values["part_covariance"]
        sigma = np.empty((*lower.shape[:3], self.model.p, self.model.p))
        sigma[..., i, j] = sigma[..., j, i] = lower
        return {"Sigma": sigma}

    @staticmethod
    def coordinates(model: Model, labels: Labels) -> dict[str, Any]:
        return {"soil_part": model.soil.parts if model.soil else ()}

    @staticmethod
    def units(model: Model, labels: Labels, inner: Draws) -> Conversions:
        return {"Sigma": (0.0, np.outer(labels.units.pooled, labels.units.pooled))}

    @staticmethod
    def saved(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
        """The basis is kept whole, so that a later release may build new ones in another way."""
        if not (soil := model.soil):
            return {"soil": None}, {}
        arrays = {f"soil_{name}": getattr(soil, name) for name in _SAVED}
        for at, part in enumerate(soil.basis.tiles):
            arrays |= {f"tiles{at}_plots": part.plots, f"tiles{at}_strata": part.strata}
            if part.waves is not None:
                arrays[f"tiles{at}_waves"] = part.waves
        if soil.in_mean is not None:
            arrays |= {"soil_in_mean": soil.in_mean, **entries_of("layers", soil.basis.layers)}
        tiles = [{"shape": part.shape} for part in soil.basis.tiles]
        return {"soil": tiles, "seasons": soil.seasons}, arrays

    @staticmethod
    def loaded(about: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
        if not about.get("soil"):
            return {}
        tiles = [
            Tiles(
                arrays[f"tiles{at}_plots"],
                arrays[f"tiles{at}_strata"],
                pattern["shape"] and tuple(pattern["shape"]),
                arrays.get(f"tiles{at}_waves"),
            )
            for at, pattern in enumerate(about["soil"])
        ]
        layered = "soil_in_mean" in arrays
        basis = Basis(
            tuple(tiles), matrix_of("layers", arrays, len(arrays["X"])) if layered else None
        )
        roughness, weight, leak, lines = (arrays[f"soil_{name}"] for name in _SAVED)
        in_mean, seasons = arrays.get("soil_in_mean"), about.get("seasons", False)
        return {"soil": Soil(basis, roughness, weight, leak, lines, in_mean, seasons)}


def strata_rows(model: Model, X: Array, strata: Strata) -> Rows:
    """For each stratum, a root of the Gram matrix of the columns and of the touched plots."""
    touched, groups = np.unique(gaps(model)[0]), model.n_theta
    place, indicators = np.zeros(model.n, dtype=int), np.zeros((model.n, len(touched)))
    place[touched] = np.arange(len(touched))
    indicators[touched, place[touched]] = 1
    # A regressor whose effects are all held at zero would only add rows.
    acting = ~model.held[model.table.index].all(axis=2).ravel()
    whole = ManyLevels.is_in(model)
    design = X[:, :0] if whole else model.random_design.toarray()
    columns = np.hstack([model.regressors(X) * acting, X, design, indicators])
    split = np.hstack([columns * (model.group == g)[:, None] for g in range(groups)])
    filled = split.any(axis=0)
    waves, kept = strata.net(split[:, filled]), np.flatnonzero(strata.dof)
    roots = [waves[rows] for rows in strata.members] if whole else strata.roots(waves)
    roots = [roots[at] for at in kept]
    stacked = np.zeros((sum(map(len, roots)), split.shape[1]))
    stacked[:, filled] = np.vstack(roots)
    by_group, width = np.array(np.split(stacked, groups, axis=1)), len(acting) + model.p
    gaps_from = columns.shape[1] - len(touched)
    return Rows(
        by_group[..., :width],
        place,
        by_group[..., gaps_from:],
        np.zeros((groups, 0, len(touched))),
        by_group[..., width:gaps_from],
        np.tile(np.concatenate([strata.members[at] for at in kept]), (groups, 1))
        if whole
        else None,
        np.repeat(np.arange(len(roots)), list(map(len, roots))),
    )
