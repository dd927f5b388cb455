"""Theta, under the graphical horseshoe."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Conversions, Term
from sagm.graph.model.labels import Labels
from sagm.graph.model.soil.covariance import common_scale
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws

_SQUARE = ("category", "trait", "other_trait")


class Precision(Term):
    name = "precision"
    outputs = ("Theta",)
    dimensions: ClassVar = {"Theta": _SQUARE, "lambda_sq": _SQUARE, "tau_sq": ("category",)}

    @cached_property
    def _rough(self) -> tuple[Array, Array]:
        """For each group, a rough Cholesky factor of Theta, and the rough sd of each entry.

        On the diagonal it is the sd of the logarithm.
        """
        profile, mode = self.peak.search.profile, self.peak.mode
        thetas = profile.precisions(mode.effects)
        roots = np.linalg.cholesky(thetas)
        dof = profile.likelihood.dof
        if mode.soil:
            roots = common_scale(thetas)[1] @ np.linalg.cholesky(mode.soil.theta)
            dof = np.full(len(dof), mode.soil.theta_dof / len(dof))
        to_the_right = np.cumsum(roots[..., ::-1] ** 2, axis=2)[..., ::-1]
        variance = np.tril(np.roll(to_the_right, -1, axis=2), -1) + np.eye(self.model.p) / 2
        return roots, np.sqrt(variance / dof[:, None, None])

    def data(self) -> StanData:
        (guess, error), p = self._rough, self.model.p
        j, i = np.triu_indices(p, 1)
        pivot, place = np.diagonal(guess, 0, 1, 2), np.full((p, p), len(i))
        place[i, j], place[range(p), range(p)] = np.arange(len(i)), len(i) + 1 + np.arange(p)
        return {
            "theta_rate": self.model.prior.theta_rate or 0.0,
            "n_edge": len(i),
            "edge_at": 1 + j * p + i,
            "edge_column": 1 + j,
            "root_place": 1 + place.ravel("F"),
            "log_pivot_guess": np.log(pivot),
            "log_pivot_error": np.diagonal(error, 0, 1, 2),
            "edge_guess": guess[:, i, j] / pivot[:, j],
            "edge_error": error[:, i, j],
            "theta_unit": np.ones_like(guess),
        }

    def start(self) -> dict[str, Array]:
        (roots, error), (j, i) = self._rough, np.triu_indices(self.model.p, 1)
        sizes = np.log(np.hypot((roots @ roots.mT)[:, i, j], roots[:, j, j] * error[:, i, j]))
        log_tau = np.median(sizes, axis=1) - 0.5 if len(i) else np.zeros(len(roots))
        return {
            "z_pivot": np.zeros(roots.shape[:2]),
            "z_edge": np.zeros_like(sizes),
            "log_lambda": sizes - log_tau[:, None],
            "log_tau": log_tau,
        }

    def log_volume(self) -> float:
        return float(np.log(self._rough[1][:, *np.tril_indices(self.model.p)]).sum())

    def checked(self, values: Draws) -> list[Array]:
        return [values["Theta"][..., *np.triu_indices(self.model.p)]]

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        (j, i), lambda_sq = np.triu_indices(self.model.p, 1), np.ones_like(values["Theta"])
        lambda_sq[..., i, j] = lambda_sq[..., j, i] = np.exp(2 * values["log_lambda"])
        tau_sq = np.exp(2 * values["log_tau"])
        return {"Theta": values["Theta"], "lambda_sq": lambda_sq, "tau_sq": tau_sq}

    @staticmethod
    def coordinates(model: Model, labels: Labels) -> dict[str, Any]:
        return {"category": labels.categories[: model.n_theta]}

    @staticmethod
    def units(model: Model, labels: Labels, inner: Draws) -> Conversions:
        return {"Theta": (0.0, labels.units.theta(model.n_theta))}

    @staticmethod
    def saved(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
        return {}, {"theta_group": model.group}

    @staticmethod
    def loaded(about: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
        return {"group": arrays["theta_group"]}
