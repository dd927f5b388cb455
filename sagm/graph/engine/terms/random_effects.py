"""The random effects, of varieties, main plots and other labels, and the covariance of each."""

from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from sagm.design.varieties import ON_OTHERS
from sagm.graph.engine.interface import StanData
from sagm.graph.engine.search.random_effects import in_order
from sagm.graph.engine.terms.base import Conversions, Peak, Term
from sagm.graph.model.components import RandomEffect
from sagm.graph.model.labels import Labels
from sagm.graph.model.soil.covariance import cholesky_root
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws, entries_of, matrix_of

_DESCRIBED = ("name", "levels", "category", "is_sown", "kinds")


class RandomEffects(Term):
    """Stan holds a level's effects in one row: trait by trait, and within a trait, by kind."""

    name = "random_effects"
    outputs = ("U",)
    dimensions: ClassVar = {
        "variety_sd": ("variety_of", "variety_effect", "trait"),
        "random_sd": ("random_effect", "trait"),
    }

    def __init__(self, peak: Peak) -> None:
        super().__init__(peak)
        self.guesses = peak.search.random
        self.prior_sds = [np.tile(one.prior_sds, self.model.p) for one in self.model.random]
        self.each = np.array(list(map(len, self.prior_sds)))
        self.roots = self.each * (self.each + 1) // 2
        self.seen = np.array([len(guess.values) for guess in self.guesses])

    @staticmethod
    def is_in(model: Model) -> bool:
        return bool(model.random)

    def data(self) -> StanData:
        levels = np.array([len(one.levels) for one in self.model.random])
        widths, most = np.array([one.width for one in self.model.random]), self.each.max()
        turns = [guess.turns.reshape(len(guess.turns), -1) for guess in self.guesses]
        before = np.array([guess.on_before.shape[1] for guess in self.guesses])
        most_turned, most_before = max(part.shape[1] for part in turns), max(1, *before)
        order, columns = in_order(self.model), np.split(np.arange(widths.sum()), widths.cumsum())

        def stacked(parts: list[Array], width: int) -> Array:
            rows = map(np.atleast_2d, parts)
            return np.vstack(
                [np.pad(r, [(0, 0), (0, width - r.shape[1])], constant_values=1) for r in rows]
            )

        sizes = {"level": levels, "seen": self.seen, "root": self.roots}
        sizes |= {"score": self.seen * self.each, "column": widths}
        return {
            "n_random": len(levels),
            **{f"first_{name}": 1 + np.cumsum(size) - size for name, size in sizes.items()},
            **{f"n_{name}": sizes[name] for name in ("level", "seen", "root")},
            **{f"n_all_{name}": sizes[name].sum() for name in ("level", "seen", "root")},
            **{f"n_{name}": sizes[name].sum() for name in ("score", "column")},
            "n_each": self.each,
            "is_rotated": np.array([guess.turns.ndim - 1 for guess in self.guesses]),
            "n_own_column": widths,
            "most_each": most,
            "most_turned": most_turned,
            "root_at": stacked(list(map(_root_places, self.each)), most**2),
            "level_prior_sd": stacked(self.prior_sds, most),
            "level_before": np.triu(np.ones((most, most)), 1),
            "level_guess": stacked([guess.values for guess in self.guesses], most),
            "level_error": stacked([guess.error for guess in self.guesses], most),
            "level_turns": stacked(turns, most_turned),
            "effect_order": 1 + np.array(order),
            "column_order": 1 + np.concatenate([columns[at] for at in order]),
            "n_before": before,
            "most_before": most_before,
            "on_before": stacked([guess.on_before for guess in self.guesses], most_before),
        }

    def start(self) -> dict[str, Array]:
        roots = [
            np.pad(np.log(np.expm1(guess.sds / prior)), (0, size - len(prior)))
            for guess, prior, size in zip(self.guesses, self.prior_sds, self.roots, strict=True)
        ]
        return {"z_root": np.concatenate(roots), "z_level": np.zeros(self.seen @ self.each)}

    def _roots(self, values: Draws) -> list[Array]:
        """For each effect, the Cholesky factor of a level's covariance."""
        parts = np.split(values["z_root"], np.cumsum(self.roots)[:-1], axis=2)
        return [
            prior[:, None] * cholesky_root(free, len(prior))[0]
            for free, prior in zip(parts, self.prior_sds, strict=True)
        ]

    def checked(self, values: Draws) -> list[Array]:
        return [values["U"], *(np.linalg.norm(root, axis=-1) for root in self._roots(values))]

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        U, sds = values["U"].copy(), dict[str, list[Array]]()
        parts = self.model.random, self.model.by_effect(U), self.guesses, self._roots(values)
        for effect, own, guess, root in zip(*parts, strict=True):
            sd = np.linalg.norm(root, axis=-1).reshape(*U.shape[:2], self.model.p, -1).mT
            name = "variety_sd" if effect.is_variety else "random_sd"
            sds.setdefault(name, []).append(sd if effect.is_variety else sd[:, :, 0])
            if len(guess.values) < len(effect.levels):  # The rest come from their prior.
                unseen = linalg.null_space(guess.turns.T)
                scores = rng.normal(size=(*U.shape[:2], unseen.shape[1], self.model.p))
                own[:, :, 0] += unseen @ scores @ root.mT
        return {"random": U} | {name: np.stack(parts, axis=2) for name, parts in sds.items()}

    @staticmethod
    def coordinates(model: Model, labels: Labels) -> dict[str, Any]:
        return {
            "variety_of": [labels.categories[crop] for crop in model.varieties],
            "variety_effect": next((one.kinds for one in model.varieties.values()), ()),
            "random_effect": [one.name for one in model.random if not one.is_variety],
        }

    @staticmethod
    def units(model: Model, labels: Labels, inner: Draws) -> Conversions:
        units = labels.units
        of_varieties = [
            [units.of(labels.other(crop) if kind == ON_OTHERS else crop) for kind in one.kinds]
            for crop, one in model.varieties.items()
        ]
        of_others = [units.of(one.category) for one in model.random if not one.is_variety]
        return {
            "variety_sd": (0.0, np.array(of_varieties)),
            "random_sd": (0.0, np.array(of_others)),
        }

    @staticmethod
    def saved(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {}
        for at, effect in enumerate(model.random):
            arrays[f"random{at}_level"] = effect.of_plot
            for kind, reach in enumerate(effect.reach):
                arrays |= entries_of(f"random{at}_reach{kind}", reach)
        about = [{name: getattr(one, name) for name in _DESCRIBED} for one in model.random]
        return {"random": about}, arrays

    @staticmethod
    def loaded(about: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
        effects = []
        for at, one in enumerate(about["random"]):
            of_plot = arrays[f"random{at}_level"]
            reach = tuple(
                matrix_of(f"random{at}_reach{kind}", arrays, len(of_plot))
                for kind in range(len(one["kinds"]) - 1)
            )
            values = {name: one[name] for name in _DESCRIBED}
            values |= {name: tuple(one[name]) for name in ("levels", "kinds")}
            effects.append(RandomEffect(**values, of_plot=of_plot, reach=reach))
        return {"random": tuple(effects)}


def _root_places(size: int) -> Array:
    """Where each entry of a Cholesky factor finds its free value. Past the end are 0 and 1."""
    count = size * (size + 1) // 2
    places = np.where(np.eye(size), count + 2, count + 1)
    places[np.tril_indices(size, -1)] = 1 + np.arange(size, count)
    return places.ravel("F")
