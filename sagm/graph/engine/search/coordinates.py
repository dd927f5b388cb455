"""The order in which the effects are sampled, and their whitening at a mode."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from sagm.graph.engine.search.modes import Mode
from sagm.graph.model.feedback.determinant import (
    Determinant,
    OrderedDeterminant,
    TabulatedDeterminant,
)
from sagm.graph.model.restrictions import PINNED
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array


@dataclass(frozen=True)
class EffectCoordinates:
    """Stan holds the parameters in `order`: the shrunk ones, the joint ones, then the lone ones.

    `root` is the Cholesky factor of the covariance of the first two runs, and `whitener` is its
    inverse. A lone effect is held in place by its prior. `place` is each parameter's position in
    `order`, or the position past its end for one that is held at zero.
    """

    order: Array
    place: Array
    centre: Array
    spread: Array
    root: Array
    whitener: Array

    @classmethod
    def of(cls, model: Model, determinant: Determinant, mode: Mode) -> "EffectCoordinates":
        mode = _unbounded(model, determinant, mode)
        table, own = model.table, np.diag(mode.precision)
        alone = (table.role == PINNED) & (own * table.sd**2 < 1.5) & ~model.held
        shrunk = np.flatnonzero(model.shrunk)
        # Effects near zero go first: the others can then follow them as they shrink.
        score = np.abs(mode.effects) / np.sqrt(np.diag(np.linalg.inv(mode.precision)))
        joint = np.flatnonzero(~model.shrunk & ~alone & ~model.held)
        tied = np.r_[shrunk[np.argsort(score[shrunk])], joint]
        order = np.r_[tied, np.flatnonzero(alone)]
        whitener = np.linalg.cholesky(mode.precision[np.ix_(tied[::-1], tied[::-1])]).T[::-1, ::-1]
        root = solve_triangular(whitener, np.eye(len(tied)), lower=True) if len(tied) else whitener
        place = np.full(len(table), len(order))
        place[order] = np.arange(len(order))
        spread = np.r_[np.diag(root), own[alone] ** -0.5]
        return cls(order, place, mode.effects[order], spread, root, whitener)


def bounded_effects(model: Model, determinant: Determinant) -> tuple[Array, float]:
    """The parameters that Stan keeps within a bound, and that bound."""
    if not isinstance(determinant, OrderedDeterminant | TabulatedDeterminant):
        return np.zeros(0, dtype=int), 1.0
    self_effects = np.unique(np.diagonal(model.lag_index, axis1=1, axis2=2))
    return self_effects[~model.held[self_effects]], determinant.bound


def _unbounded(model: Model, determinant: Determinant, mode: Mode) -> Mode:
    """The mode in the coordinates that self_effects.stan maps into the support."""
    bounded, bound = bounded_effects(model, determinant)
    effects, slope = mode.effects.copy(), np.ones(len(mode.effects))
    sd = np.sqrt(np.diag(np.linalg.inv(mode.precision)))
    for at in bounded[np.abs(effects[bounded]) > 0.8 * bound]:
        # A mode on the bound has its mass about half an sd inside.
        size = min(abs(effects[at]), bound - min(0.5 * sd[at], 0.1 * bound))
        tanh = (size / bound - 0.8) / 0.2
        effects[at] = np.sign(effects[at]) * bound * (0.8 + 0.2 * np.arctanh(tanh))
        slope[at] = 1 - tanh**2
    return replace(mode, effects=effects, precision=mode.precision * np.outer(slope, slope))
