"""What each term is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.search.coordinates import EffectCoordinates
from sagm.graph.engine.search.modes import Mode
from sagm.graph.engine.search.searching import Search
from sagm.graph.engine.terms.rows import Rows
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws


@dataclass(frozen=True)
class Peak:
    """One mode of the search, at which the terms choose their coordinates."""

    search: Search
    mode: Mode
    effects: EffectCoordinates
    rows: Rows
    smoothed: bool

    @property
    def model(self) -> Model:
        return self.search.profile.model


@dataclass(frozen=True)
class Term:
    """One term, at one mode. Values and draws are (chain, draw, ...), in the model's units.

    Attributes:
        start: Its parameters near the mode, in the Stan file's order. None is constrained.
        outputs: The variables that it reads back, beside its parameters.
        checked: What must converge, from the values that Stan wrote.
        draws: What a fit keeps, from those values.
        log_volume: The constant part of its log Jacobian, which the Stan file leaves out.
        is_weighted: Whether the draws need the weights exp(log_weight).
        has_sharp_wall: Whether a start near the mode can have no density.
    """

    data: StanData
    start: dict[str, Array] = field(default_factory=dict)
    outputs: tuple[str, ...] = ()
    checked: Callable[[Draws], list[Array]] = lambda values: []
    draws: Callable[[Draws, np.random.Generator], Draws] = lambda values, rng: {}
    log_volume: float = 0.0
    is_weighted: bool = False
    has_sharp_wall: bool = False
