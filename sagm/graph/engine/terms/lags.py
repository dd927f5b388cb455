"""The model's equation: X = W1 X Psi1 + W2 X Psi2 + E, with any terms for outside neighbours."""

from typing import Any, ClassVar

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Conversions, Term
from sagm.graph.model.labels import Labels, on_side
from sagm.graph.model.restrictions import FREE
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import LagTerm, OutsideTerm
from sagm.numerics.arrays import Array, Draws, entries_of, matrix_of

PSI = ("direction", "from_trait", "to_trait")


class Lags(Term):
    name = "lags"
    outputs = ("Psi", "log_weight")
    dimensions: ClassVar = {"Psi": PSI}

    def data(self) -> StanData:
        columns, p, index = self.peak.rows.columns, self.model.p, self._effect_index()
        return {
            "p": p,
            "n_psi": len(self.model.table.index),
            "n_theta": self.model.n_theta,
            "n_row": columns.shape[1],
            "n_addend": len(index),
            "own": columns[..., -p:],
            "lagged": columns[..., :-p],
            "effect_index": index,
            "psi_unit": np.ones((columns.shape[2] - p, p)),
        }

    def _effect_index(self) -> Array:
        """(addend, entry), with the entries of the stacked Psi column by column."""
        table, place = self.model.table, self.peak.effects.place
        entry, part = table.added[np.argsort(table.added[:, 0], kind="stable")].T
        addend = 1 + np.arange(len(entry)) - np.searchsorted(entry, entry)
        index = np.full((1 + addend.max(initial=0), table.index.size), len(self.peak.effects.order))
        index[0], index[addend, entry] = place[table.index.ravel()], place[part]
        return 1 + index.reshape(len(index), -1, self.model.p).mT.reshape(len(index), -1)

    def checked(self, values: Draws) -> list[Array]:
        table = self.model.table
        return [table.collapse(values["Psi"])[..., table.visible & ~self.model.held]]

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        return {"Psi": values["Psi"]}

    @staticmethod
    def coordinates(model: Model, labels: Labels) -> dict[str, Any]:
        return {"direction": [" -> ".join(labels.direction(t)) + on_side(t) for t in model.lags]}

    @staticmethod
    def units(model: Model, labels: Labels, inner: Draws) -> Conversions:
        unit = labels.units.psi(model.lags)
        if "scale_noise" in inner:
            unit = unit * np.exp(tied_errors(model, inner["scale_noise"]))
        return {"Psi": (0.0, unit)}

    @staticmethod
    def saved(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
        about = {
            "lags": [{"source": t.source, "target": t.target, "side": t.side} for t in model.lags],
            "outside": [{"sources": t.sources, "target": t.target} for t in model.outside],
            "net_determinant": model.net_determinant,
        }
        arrays = {f"outside{k + 1}": term.average for k, term in enumerate(model.outside)}
        for k, w in enumerate(model.W):
            arrays |= entries_of(f"W{k + 1}", w)
        return about, arrays

    @staticmethod
    def loaded(about: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
        n = len(arrays["X"])
        return {
            "lags": tuple(
                LagTerm(**term, W=matrix_of(f"W{k + 1}", arrays, n))
                for k, term in enumerate(about["lags"])
            ),
            "outside": tuple(
                OutsideTerm(tuple(term["sources"]), term["target"], arrays[f"outside{k + 1}"])
                for k, term in enumerate(about["outside"])
            ),
            "net_determinant": about["net_determinant"],
        }


def unit_errors(model: Model, scale_noise: Array) -> Array:
    """The error in the log unit of each entry of Psi, as (..., term, p, p)."""
    half = (scale_noise[..., :, None] + scale_noise[..., None, :]) / 2
    return np.stack([(term.source - term.target) * half for term in model.lags], axis=-3)


def tied_errors(model: Model, scale_noise: Array) -> Array:
    """The part of `unit_errors` that reaches Psi in the user's units.

    Tied entries are equal on the estimated scales, so an error in the scales moves them apart.
    Any other entry is fitted freely, and makes up for such an error.
    """
    index, errors = model.lag_index, unit_errors(model, scale_noise)
    result = np.zeros_like(errors)
    for at in np.flatnonzero(np.bincount(index.ravel()) > 1):
        if model.table.role[at] == FREE:
            tied = errors[..., index == at]
            result[..., index == at] = tied - tied.mean(axis=-1, keepdims=True)
    return result
