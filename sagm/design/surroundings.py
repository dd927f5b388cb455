"""Neighbours that were not measured: a hedge or trees, the open edge of the field, and gaps."""

import numpy as np
import pandas as pd
from scipy import special

from sagm.design.factors import BESIDE, Factor, numbered
from sagm.design.ground import is_grid
from sagm.numerics.arrays import Array
from sagm.reading.trial import Trial
from sagm.runtime.messages import Message

EDGES = ("the edge at the first or last row", "the edge at the first or last column")
GAP = "a gap"
_FEWEST_PLOTS = 3  # at one distance from a hedge, and beyond it
_FEWEST_AT_EDGE = 10  # at an edge or beside gaps, and away from them
_FEWEST_GAPS = 5
_GATHERED = 0.01  # The p value below which blanks are taken to gather at the border.
_STEPS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])


def surroundings(trial: Trial) -> list[Factor]:
    """Each plot's steps from each such neighbour."""
    steps = dict(trial.unmeasured)
    empty = _dead(trial.X) | np.isnan(trial.X).all(axis=1)
    gaps, beside_gap = int(empty.sum()), (trial.links @ (1.0 * empty) > 0) & ~empty
    if is_grid(trial.position) and trial.options.in_strips:
        is_open, is_hole = _open_sides(trial.position, trial.group)
        is_open[np.any([at == 1 for at in steps.values()], axis=0)] = False
        for name, sides in zip(EDGES, np.split(is_open & ~is_hole, 2, axis=1), strict=True):
            steps[name] = np.asarray(1 * sides.any(axis=1))
        gaps += int((is_open & is_hole).sum()) // len(_STEPS)
        beside_gap |= (is_open & is_hole).any(axis=1)
    # Gaps that the other crop made would take up a part of its effect.
    if gaps >= _FEWEST_GAPS and trial.options.in_strips and not blanks_at_border(trial):
        steps[GAP] = 1 * beside_gap
    for name, at in steps.items():
        fewest = _FEWEST_PLOTS if name in trial.unmeasured else _FEWEST_AT_EDGE
        steps[name] = _with_reference(at, trial.category, fewest)
    return [
        Factor(name, BESIDE, tuple(map(str, range(1, at.max() + 1))), at - 1)
        for name, at in steps.items()
        if at.any()
    ]


def _dead(X: Array) -> Array:
    """Plots that hold only zeros, where the other plots' values lie well above that."""
    zeros = (X == 0).all(axis=1)
    if not zeros.any() or zeros.all():
        return zeros
    least, usual = np.nanquantile(X[~zeros], [0.05, 0.5], axis=0)
    return np.asarray(zeros & (least > 0.2 * usual).all() & (usual > 3).all())


def _open_sides(position: Array, group: Array) -> tuple[Array, Array]:
    """(plot, side): whether no plot lies there; and whether plots lie on most sides of that place.

    Groups whose positions differ are taken to be parts of one field.
    """
    position, field = position.astype(int), numbered(group)
    if numbered(field, *position.T).max() == numbered(*position.T).max():
        field = 0 * field
    rows, cols = (position - position.min(axis=0) + 2).T
    width = cols.max() + 3
    place = (field * (rows.max() + 3) + rows) * width + cols
    taken, moves = pd.Index(np.unique(place)), _STEPS @ [width, 1]

    def has_plot(places: Array) -> Array:
        return np.asarray(taken.get_indexer(places.ravel()) >= 0).reshape(places.shape)

    is_open = ~has_plot(sides := place[:, None] + moves)
    is_hole = np.zeros_like(is_open)
    is_hole[is_open] = has_plot(sides[is_open][:, None] + moves).sum(axis=1) >= 3
    return is_open, is_hole


def _with_reference(steps: Array, crop: Array, fewest: int) -> Array:
    """Only the distances that have enough of a crop's plots, and enough of them further away."""
    shown = np.zeros_like(steps)
    for here in (crop == c for c in np.unique(crop)):
        for step in range(1, steps.max() + 1):
            there, further = here & (steps == step), here & ((steps == 0) | (steps > step))
            shown[there] = step * (min(there.sum(), further.sum()) >= fewest)
    return shown


def blanks_at_border(trial: Trial) -> list[Message]:
    """Plants that fail beside another crop leave blanks there, and the rest understate its harm."""
    found, blank, border = [], trial.gaps.any(axis=1), ~trial.isolated
    for name in trial.categories if blank.any() and len(trial.categories) > 1 else ():
        crop = trial.category == trial.categories.index(name)
        count, there = int((crop & blank).sum()), int((crop & blank & border).sum())
        if count and special.bdtrc(there - 1, count, border[crop].mean()) < _GATHERED:
            values = {"crop": name, "there": there, "count": count}
            found.append(Message("blanks_at_border", values))
    return found
