"""The plots, and the stands: those plots that were sown as one sole crop or one mixture."""

from typing import NamedTuple

import numpy as np

from sagm.design.factors import count_of, is_constant, numbered
from sagm.design.ground import components, pieces
from sagm.numerics.arrays import Array
from sagm.reading.text import count_within
from sagm.reading.trial import Trial

_FEWEST_PURE = 0.05  # The share of the plots from which pure stands are a part of the design.


class Stands(NamedTuple):
    """Each array has a number for each row of the trial.

    Attributes:
        plot: Its plot in its season. The crops of a shared plot have one.
        place: That plot, whatever the season.
        stand: Its main plot of strips, its pot, or its shared plot, in its season.
        land: That stand, whatever the season.
        mixed: Whether the stand has several crops, or with one crop, several varieties.
        column: The column that marked out the stands, if paths and groups did not.
    """

    plot: Array
    place: Array
    stand: Array
    land: Array
    mixed: Array
    column: str | None


def stands_of(trial: Trial) -> Stands:
    options, column = trial.options, None
    plot = components(trial.links) if options.shared else np.arange(len(trial.X))
    place = plot if trial.place is None else numbered(trial.place)
    if options.shared or options.neighbours == "none":
        land = place
    elif options.in_strips:
        land, column = _marked_land(trial)
    else:
        land = numbered(trial.site)
    stand = numbered(trial.group, land)
    mixed = count_within(stand, trial.category) > 1
    if len(trial.categories) == 1 and trial.variety is not None:
        mixed = _mixed_varieties(stand, trial.variety)
    return Stands(plot, place, stand, land, mixed, column)


def _marked_land(trial: Trial) -> tuple[Array, str | None]:
    """The land between paths, cut again by a column that marks out sole crops and mixtures."""
    options = trial.options
    for name in [*options.sown_columns, *(options.random or ())]:
        piece = pieces(trial, label := trial.labels[name])
        stand = numbered(trial.group, piece)
        mixed = count_within(stand, trial.category) > 1
        in_patches = is_constant(label, piece) and np.median(np.bincount(piece)) > 1
        separates = count_of(mixed) == 2 and (
            name in (options.random or ()) or is_constant(mixed, label)
        )
        if in_patches and (separates or (name == options.system and mixed.any())):
            return piece, name
    return pieces(trial, 0 * trial.category), None


def _mixed_varieties(stand: Array, variety: Array) -> Array:
    """One crop's varieties count as mixed where the trial also has pure stands of them."""
    kinds, sizes = count_within(stand, variety), np.bincount(stand)[stand]
    pure = (kinds == 1) & (sizes > 1)
    return np.asarray((kinds > 1) & (pure.mean() >= _FEWEST_PURE) & (len(set(variety[pure])) > 1))
