"""What every kind of term provides, and what it is given."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.search.coordinates import EffectCoordinates
from sagm.graph.engine.search.modes import Mode
from sagm.graph.engine.search.searching import Search
from sagm.graph.model.labels import Labels
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws

Conversions = dict[str, tuple[Array | float, Array]]  # A draw is zero + unit * the model's value.


class Rows(NamedTuple):
    """A few rows that stand for all the plots, as (group, row, column) of [W1 X, W2 X, X].

    `place` gives each plot that a missing cell touches its number among those. `reach` and `basis`
    carry a change in those plots to the rows, as missing_change describes. `random` has the
    columns of the random effects. With soil or seasons, each row is in one `stratum`.

    Random effects with many levels have no columns here. Each row is then a single `wave` or plot,
    or -1 for none.
    """

    columns: Array
    place: Array
    reach: Array
    basis: Array
    random: Array
    wave: Array | None
    stratum: Array = np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Peak:
    """One mode of the search, at which the terms choose their coordinates."""

    search: Search
    mode: Mode
    effects: EffectCoordinates
    rows: Rows
    smoothed: bool


class Term:
    """One kind of term, at one mode. Draws are (chain, draw, ...), in the model's units.

    Attributes:
        name: That of its Stan file.
        outputs: The variables that it reads back, beside its parameters.
        dimensions: Those of each draw that users see. Any other draw is kept, but not shown.
    """

    name: ClassVar[str]
    outputs: ClassVar[tuple[str, ...]] = ()
    dimensions: ClassVar[dict[str, tuple[str, ...]]] = {}

    def __init__(self, peak: Peak) -> None:
        self.peak, self.model = peak, peak.search.profile.model

    @staticmethod
    def is_in(model: Model) -> bool:
        return True

    def data(self) -> StanData:
        raise NotImplementedError

    def start(self) -> dict[str, Array]:
        """Its parameters near the mode, in the Stan file's order. None is constrained."""
        return {}

    def log_volume(self) -> float:
        """The constant part of its log Jacobian, which the Stan file leaves out."""
        return 0.0

    def is_weighted(self) -> bool:
        """Whether the draws need the weights exp(log_weight)."""
        return False

    def has_sharp_wall(self) -> bool:
        """Whether a start near the mode can have no density."""
        return False

    def checked(self, values: Draws) -> list[Array]:
        """What must converge, from the values that Stan wrote."""
        return []

    def draws(self, values: Draws, rng: np.random.Generator) -> Draws:
        return {}

    @staticmethod
    def coordinates(model: Model, labels: Labels) -> dict[str, Any]:
        """The labels along its own dimensions."""
        return {}

    @staticmethod
    def units(model: Model, labels: Labels, inner: Draws) -> Conversions:
        return {}

    @staticmethod
    def saved(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
        """Its part of the model, as JSON values and arrays."""
        return {}, {}

    @staticmethod
    def loaded(about: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
        """The fields of the Model that `saved` wrote."""
        return {}
