"""Neighbours that were not measured: a hedge or trees, the open edge of the field, and gaps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from sagm.arrays import Array, Sparse
from sagm.messages import Message
from sagm.model.arrangement import is_grid, numbered
from sagm.model.building.plots import Plots
from sagm.model.factors import BESIDE, Factor
from sagm.model.span import Span
from sagm.model.terms import NEAR, MeanTerm

EDGES = ("the edge at the first or last row", "the edge at the first or last column")
GAP = "a gap"
_FEWEST_PLOTS = 3  # at one distance, and beyond it
_FEWEST_GAPS, _FEWEST_BESIDE_GAPS = 5, 10
_CALLED_FOR = 0.001  # The p value below which outer rows get a term.
_GATHERED = 0.01  # The p value below which blanks are taken to gather at the border.
_STEPS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])


def surroundings(plots: Plots) -> list[Factor]:
    """Each plot's steps from each such neighbour."""
    trial, steps = plots.trial, dict(plots.trial._unmeasured)
    empty = _dead(trial.X) | np.isnan(trial.X).all(axis=1)
    gaps, beside_gap = int(empty.sum()), (trial.links @ (1.0 * empty) > 0) & ~empty
    if is_grid(trial._position):
        is_open, is_hole = _open_sides(trial._position, trial._group)
        is_open[np.any([at == 1 for at in steps.values()], axis=0)] = False
        for name, sides in zip(EDGES, np.split(is_open & ~is_hole, 2, axis=1), strict=True):
            steps[name] = np.asarray(1 * sides.any(axis=1))
        gaps += int((is_open & is_hole).sum()) // len(_STEPS)
        beside_gap |= (is_open & is_hole).any(axis=1)
    # Gaps that the other crop made would take up a part of its effect.
    if gaps >= _FEWEST_GAPS and not plots.shared and not blanks_at_border(plots):
        steps[GAP] = 1 * beside_gap
    return [
        Factor(name, BESIDE, tuple(map(str, range(1, at.max() + 1))), at[plots.rows] - 1)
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


def near_terms(plots: Plots, neighbour: Factor, Z: Sparse) -> Iterator[MeanTerm]:
    """For each crop, the distances that enough plots show. `Z` has the terms so far."""
    complete = ~np.isnan(plots.X).any(axis=1)
    fewest = _FEWEST_BESIDE_GAPS if neighbour.name == GAP else _FEWEST_PLOTS
    for c, owner in enumerate(plots.owners):
        crop = complete & (plots.category == c)
        further = crop.copy()
        for at, level in enumerate(neighbour.levels):
            here = crop & (neighbour.of_plot == at)
            further &= ~here
            if further.sum() < fewest:
                break
            if here.sum() >= fewest and (
                neighbour.name not in EDGES or _differ(plots.X[crop], here[crop], Z[crop])
            ):
                title = f"{level} from" if len(neighbour.levels) > 1 else "beside"
                yield MeanTerm(f"{owner}{title} {neighbour.name}", NEAR, neighbour.name, level, c)


def _differ(X: Array, some: Array, Z: Sparse) -> bool:
    """Student's test of those plots against the rest, on any trait, beside the terms in Z."""
    span = Span(Z)
    column, left, dof = span.net(1.0 * some), span.net(X), len(X) - span.rank - 1
    if column @ column < 1e-6 or dof < 1:
        return False
    explained = (column @ left) ** 2 / (column @ column)
    ratio = dof * explained / (np.square(left).sum(axis=0) - explained + 1e-300)
    return bool(special.fdtrc(1, dof, ratio).min() < _CALLED_FOR)


def blanks_at_border(plots: Plots) -> list[Message]:
    """Plants that fail beside another crop leave blanks there, and the rest understate its harm."""
    trial, found = plots.trial, []
    blank, border = np.isnan(trial.X).any(axis=1), ~trial.isolated
    for name in plots.categories if blank.any() and len(trial.categories) > 1 else ():
        crop = trial.category == trial.categories.index(name)
        count, there = int((crop & blank).sum()), int((crop & blank & border).sum())
        if count and special.bdtrc(there - 1, count, border[crop].mean()) < _GATHERED:
            values = {"crop": name, "there": there, "count": count}
            found.append(Message("blanks_at_border", values))
    return found
