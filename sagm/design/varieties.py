"""Each crop's varieties, and the kinds of neighbour that they act on."""

import numpy as np
from scipy import sparse

from sagm.design.design import Design
from sagm.design.factors import Factor, count_of
from sagm.numerics.arrays import Array, Sparse
from sagm.reading.crops import of_each

VARIETY = "variety"
ON_OTHERS, ON_OWN_KIND = "on other crops", "on its own crop"
ALONG, ACROSS = "along the row", "across the rows"
BOTH_WAYS = "in both directions"
_PLOTS_FOR_DIRECTIONS = 3  # of each variety


def varieties_of(design: Design) -> dict[int, Factor]:
    """By the index of each crop that has some."""
    names, given, found = design.trial.variety, design.trial.options.variety, {}
    if names is None:
        return {}
    own = given if isinstance(given, dict) else {}
    columns = {crop: own[name] for name, crop in of_each("variety", own, design.crops).items()}
    for c, crop in enumerate(design.crops):
        name = columns.get(crop) or f"{crop} " * (len(design.crops) > 1) + str(given)
        if (factor := Factor.of(name, VARIETY, np.where(design.crop == c, names, ""))).levels:
            found[c] = factor
    return found


def reach_in(design: Design, rows: Array | slice = slice(None)) -> dict[str, Sparse]:
    """The links among these rows by kind of neighbour. A usual link counts for one neighbour.

    One crop on a grid gets a kind for each direction, since plots are often oblong, if its
    varieties have enough plots.
    """
    trial, crop = design.trial, design.crop[rows]
    links, position = trial.links[rows][:, rows].tocoo(), trial.position[rows]
    alike = crop[links.row] == crop[links.col]
    kinds = {ON_OTHERS: ~alike, ON_OWN_KIND: alike}
    is_replicated = len(crop) >= _PLOTS_FOR_DIRECTIONS * count_of(np.asarray(trial.variety)[rows])
    if trial.options.neighbours == "rook" and alike.all() and is_replicated:
        along = position[links.row, 0] == position[links.col, 0]
        kinds = {ALONG: along, ACROSS: ~along} if 0 < along.mean() < 1 else kinds
    return {
        kind: sparse.csr_array(
            (links.data[kept] / links.data.mean(), (links.row[kept], links.col[kept])), links.shape
        )
        for kind, kept in kinds.items()
        if kept.any()
    }
