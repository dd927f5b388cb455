"""How much of a mixture each crop makes up."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sagm.design.factors import firsts, numbered
from sagm.design.ground import across_strips
from sagm.numerics.arrays import Array
from sagm.reading.trial import Trial

GIVEN, POSITIONS, COUNTS = "given", "positions", "counts"


class Shares(NamedTuple):
    """Each array has a value for each crop of a mixture.

    Attributes:
        land: The crop's part of the land if the crops were grown apart. These add up to 1.
        plots: Its plots on a unit of mixed land, over its plots on a unit of its own land.
        due: The relative yield at which it neither gains nor loses.
        unit: Its plots on a unit of its own land, as where a pot holds several plants.
        source: What the shares were worked out from.
    """

    land: Array
    plots: Array
    due: Array
    unit: Array
    source: str


def row_spacings(trial: Trial, stand: Array) -> Array | None:
    """The distance between each crop's own drill rows, if the positions are distances.

    A crop whose rows never lie side by side has the distance to the other crop's.
    """
    recorded, crop = trial.recorded, trial.category
    if not trial.options.in_strips or not recorded.size or np.isnan(recorded).any():
        return None
    axis = across_strips(trial.links, trial.position, crop)
    line = numbered(stand, trial.position[:, axis])
    first = firsts(line)
    if len(first) < numbered(line, crop).max() + 1:
        return None
    across = pd.Series(recorded[:, axis]).groupby(line).mean().to_numpy()
    gaps, (before, after) = np.abs(np.diff(across)), (first[:-1], first[1:])
    beside, spacings = stand[before] == stand[after], []
    for c in range(len(trial.categories)):
        own = beside & (crop[before] == c) & (crop[after] == c)
        own = own if own.any() else beside & ((crop[before] == c) | (crop[after] == c))
        spacings.append(np.median(gaps[own]) if own.any() else np.nan)
    found = np.array(spacings)
    # Whole numbers in even steps only count the rows.
    is_numbering = (across % 1 == 0).all() and np.ptp(found) == 0
    return None if is_numbering or not (found > 0).all() else found


def per_stand(stand: Array, rows: Array) -> float:
    """How many of these rows a stand usually has."""
    return float(np.median(np.unique(stand[rows], return_counts=True)[1])) if rows.any() else 1.0
