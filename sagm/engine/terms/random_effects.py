"""The random effects, of varieties, main plots and other labels, and the covariance of each."""

from typing import Any, ClassVar

import numpy as np

from sagm.arrays import Array, Draws, entries_of, matrix_of
from sagm.engine.interface import StanData
from sagm.engine.terms.base import Conversions, Peak, Term
from sagm.model.components import ON_OTHERS, Crossing, RandomEffect
from sagm.model.labels import Labels
from sagm.model.soil.covariance import cholesky_root
from sagm.model.spec import Model

_DESCRIBED = ("name", "levels", "category", "is_sown", "kinds", "crossing")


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
        turned = [guess.turn_left.shape[1] for guess in self.guesses]
        before = [0 * g.values[:, :1] if g.on_before is None else g.on_before for g in self.guesses]

        def stacked(parts: list[Array], width: int) -> Array:
            rows = map(np.atleast_2d, parts)
            return np.vstack([np.pad(r, [(0, 0), (0, width - r.shape[1])], "edge") for r in rows])

        sizes = {"level": levels, "seen": self.seen, "root": self.roots}
        sizes |= {"score": self.seen * self.each, "column": widths}
        return {
            "n_random": len(levels),
            **{f"first_{name}": 1 + np.cumsum(size) - size for name, size in sizes.items()},
            **{f"n_{name}": sizes[name] for name in ("level", "seen", "root")},
            **{f"n_all_{name}": sizes[name].sum() for name in ("level", "seen", "root")},
            **{f"n_{name}": sizes[name].sum() for name in ("score", "column")},
            "n_each": self.each,
            "n_turned": np.array(turned),
            "n_own_column": widths,
            "most_each": most,
            "most_turned": max(turned),
            "root_at": stacked(list(map(_root_places, self.each)), most**2),
            "level_prior_sd": stacked(self.prior_sds, most),
            "level_before": np.triu(np.ones((most, most)), 1),
            "level_guess": stacked([guess.values for guess in self.guesses], most),
            "level_error": stacked([guess.error for guess in self.guesses], most),
            "n_before": np.array(
                [0 if g.on_before is None else g.on_before.shape[1] for g in self.guesses]
            ),
            "most_before": (most_before := max(part.shape[1] for part in before)),
            "on_before": stacked(before, most_before),
            "turn_left": stacked([guess.turn_left for guess in self.guesses], max(turned)),
            "turn_right": stacked([guess.turn_right for guess in self.guesses], max(turned)),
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
            if unseen := len(effect.levels) - len(guess.values):  # These come from their prior.
                turns = np.eye(len(effect.levels), unseen) - guess.turn_left[:, :unseen]
                own[:, :, 0] += (
                    turns @ rng.normal(size=(*U.shape[:2], unseen, self.model.p)) @ root.mT
                )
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
            values = one | {name: tuple(one[name]) for name in ("levels", "kinds")}
            values["crossing"] = Crossing(*one["crossing"]) if one.get("crossing") else None
            effects.append(RandomEffect(**values, of_plot=of_plot, reach=reach))
        return {"random": tuple(effects)}


def _root_places(size: int) -> Array:
    """Where each entry of a Cholesky factor finds its free value. Past the end are 0 and 1."""
    count = size * (size + 1) // 2
    places = np.where(np.eye(size), count + 2, count + 1)
    places[np.tril_indices(size, -1)] = 1 + np.arange(size, count)
    return places.ravel("F")
