"""The whole search: a determinant, guesses for the missing cells, and the modes."""

from dataclasses import dataclass

import numpy as np

from sagm.graph.engine.search.modes import Mode, Modes, find_modes
from sagm.graph.engine.search.random_effects import Guess, guessed
from sagm.graph.engine.search.soil import with_soil
from sagm.graph.model.feedback.determinant import Determinant, determinant_of
from sagm.graph.model.likelihood import Profile
from sagm.graph.model.missing import imputed, mean_filled
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array


@dataclass(frozen=True)
class Search:
    """What the search found. X has a guess in each unknown cell, good to about `spread`."""

    profile: Profile
    X: Array
    spread: Array
    found: Modes
    random: list[Guess]

    @property
    def modes(self) -> list[Mode]:
        return self.found.modes


def search(model: Model, rng: np.random.Generator) -> Search:
    determinant = determinant_of(model)
    found = _searched(model, determinant, rng)
    if determinant.name == "quadrature":
        psi = model.table.expand(found.modes[0].draw(100, rng))
        if determinant.inaccurate(psi).any():
            better = determinant_of(model, exact=True)
            if better.name != "quadrature":
                return _searched(model, better, rng)
    return found


def _searched(model: Model, determinant: Determinant, rng: np.random.Generator) -> Search:
    X, spread = mean_filled(model), np.zeros(0)
    guess, offset = guessed(model, X, rng) if model.random else ([], np.zeros_like(X))
    for _ in range(3 if len(model.missing[0]) else 0):
        profile = Profile(model, determinant, X, offset)
        effects = find_modes(profile, rng, confirm=False).modes[0].effects
        X, spread = imputed(
            model, X, model.table.expand(effects), profile.precisions(effects), offset
        )
    profile = Profile(model, determinant, X, offset)
    found = find_modes(profile, rng)
    return Search(profile, X, spread, with_soil(profile, X, found) if model.soil else found, guess)
