"""From a mode to the Stan data and starting values that make NUTS quick there."""

from dataclasses import dataclass

import numpy as np

from sagm.graph.engine.interface import StanData, Target
from sagm.graph.engine.search.coordinates import EffectCoordinates
from sagm.graph.engine.search.modes import Mode
from sagm.graph.engine.search.searching import Search
from sagm.graph.engine.terms import KINDS, kinds_of
from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.engine.terms.rows import plain_rows, strata_rows
from sagm.graph.model.feedback.determinant import SpectralDeterminant
from sagm.numerics.arrays import Array, Draws


@dataclass(frozen=True)
class Tuning:
    """One mode, ready to sample. `centre` is a flat point near it."""

    peak: Peak
    terms: tuple[Term, ...]
    target: Target
    centre: Array

    @property
    def log_volume(self) -> float:
        return sum(term.log_volume for term in self.terms)

    def starts(self, chains: int, rng: np.random.Generator, jitter: float = 1.0) -> Array:
        """Flat starting points, dispersed around the mode."""
        return self.centre + jitter * rng.uniform(-1, 1, (chains, len(self.centre)))

    def checked(self, values: Draws) -> Array:
        """All that must converge, as (chain, draw, quantity)."""
        values = values | self.target.unpacked(values["point"])
        parts = [part for term in self.terms for part in term.checked(values)]
        return np.concatenate([p.reshape(*p.shape[:2], p[0, 0].size) for p in parts], axis=2)

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        values = values | self.target.unpacked(values["point"])
        return {k: v for term in self.terms for k, v in term.draws(values, rng).items()}


def tune(found: Search, mode: Mode, smoothing: bool | None, rng: np.random.Generator) -> Tuning:
    profile = found.profile
    model, determinant, smoothed = profile.model, profile.determinant, False
    if isinstance(determinant, SpectralDeterminant) and not profile.confined:
        widths = determinant.spectrum.widths()
        near = (determinant.walls(model.table.expand(mode.around(200, rng))) > 0).mean() > 0.01
        smoothed = bool((near if smoothing is None else smoothing) and widths.any())
    rows = (
        strata_rows(model, found.X, mode.soil.strata) if mode.soil else plain_rows(model, found.X)
    )
    peak = Peak(found, mode, EffectCoordinates.of(model, determinant, mode), rows, smoothed)
    terms = tuple(KINDS[kind](peak) for kind in kinds_of(model))
    data: StanData = {name: value for term in terms for name, value in term.data.items()}
    start = {name: value for term in terms for name, value in term.start.items()}
    target = Target(
        data,
        {name: value.shape for name, value in start.items()},
        tuple(name for term in terms for name in term.outputs),
    )
    return Tuning(peak, terms, target, np.concatenate([part.ravel() for part in start.values()]))
