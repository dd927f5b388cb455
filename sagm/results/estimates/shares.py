"""How much of a mixture each crop makes up."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.model.arrangement import across_strips, numbered
from sagm.model.labels import Labels
from sagm.results.estimates.comparisons import SOLE_PLOTS, Comparison

GIVEN, POSITIONS, COUNTS = "given", "positions", "counts"


class Shares(NamedTuple):
    """Each array has a value for each of two crops.

    Attributes:
        land: The crop's part of the land if the two were grown apart. These add up to 1.
        plots: Its plots on a unit of mixed land, over its plots on a unit of its own land.
        due: The relative yield at which it neither gains nor loses.
        source: What the shares were worked out from.
    """

    land: Array
    plots: Array
    due: Array
    source: str


def shares(labels: Labels, pair: tuple[Comparison, Comparison]) -> Shares:
    given = labels.choices.shares and np.array([labels.choices.shares[one.target] for one in pair])
    counts, source = np.array([one.plots.sum() for one in pair], dtype=float), COUNTS
    if given is not None:
        counts, source = np.asarray(given), GIVEN
    elif labels.choices.reading.in_strips and (widths := _widths(labels)) is not None:
        counts, source = np.array([widths[one.plots].sum() for one in pair]), POSITIONS
    land = counts / counts.sum()
    if labels.choices.reading.in_strips:
        return Shares(land, land, land, source)
    plots = np.array([_plots_for_each_alone(labels, one) for one in pair])
    return Shares(land, plots, counts if source == GIVEN else land, source)


def due_share(labels: Labels, one: Comparison) -> float:
    """The part of its yield alone that a mixed plot is compared with: half, if sown at half."""
    if not labels.choices.shares or labels.choices.reading.in_strips:
        return 1.0
    return labels.choices.shares[one.target] / _plots_for_each_alone(labels, one)


def plots_per_stand(labels: Labels, plots: Array) -> float:
    """How many of these plots a stand usually has."""
    return float(np.median(np.unique(labels.arranged.stand[plots], return_counts=True)[1]))


def _plots_for_each_alone(labels: Labels, one: Comparison) -> float:
    """A pot may hold several plants of a crop, and more of them when the crop is alone."""
    alone = plots_per_stand(labels, one.controls) if one.reference == SOLE_PLOTS else 1
    return plots_per_stand(labels, one.plots) / alone


def _widths(labels: Labels) -> Array | None:
    """Each plot's width across the strips, if the positions are distances and lie in lines."""
    recorded = labels.recorded
    if recorded is None or not recorded.size or np.isnan(recorded).any():
        return None
    axis = across_strips(labels.links, labels.position, labels.category)
    across, main_plot = recorded[:, axis], labels.arranged.main_plot
    line = numbered(main_plot, labels.position[:, axis])
    is_numbering = (across % 1 == 0).all() and (across == labels.position[:, axis]).all()
    if is_numbering or 2 * (line.max() + 1) > len(line):
        return None
    lines = pd.DataFrame({"main plot": main_plot, "at": across}).groupby(line).mean()
    places = lines.groupby("main plot")["at"]
    # A line reaches halfway to the next on each side. At an edge, it is as wide as that one gap.
    widths = pd.concat([places.diff().abs(), places.diff(-1).abs()], axis=1).mean(axis=1)
    return np.asarray(widths.fillna(widths.median()).to_numpy()[line])
