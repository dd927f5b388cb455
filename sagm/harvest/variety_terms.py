"""The random terms of varieties: on their own plot, on their neighbours, and their interactions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sagm.design.design import Design
from sagm.design.factors import count_of
from sagm.design.strata import CROSS
from sagm.design.varieties import ACROSS, ALONG, BOTH_WAYS, reach_in, varieties_of
from sagm.harvest.terms import (
    CROSSED,
    LESSER,
    NEIGHBOURS,
    OWN,
    PAIR,
    Term,
    columns_of,
    environments,
)
from sagm.numerics.arrays import Array
from sagm.numerics.span import marks

_OF_OWN, _OF_CROSSED = 2.0, 0.7  # The scales of the sds' half-t priors, in error sds.
# An interaction is told from the plots' errors if this many plots, and this share of them, repeat
# a combination that another plot has.
_FEWEST_REPEATS, _SMALLEST_SHARE = 5, 0.2
_MOST_COMBINATIONS = 5000


def variety_terms(design: Design, rows: Array) -> Iterator[Term]:
    """A crop's own term comes before those on its neighbours, which are correlated with it."""
    crops = varieties_of(design)
    reach = reach_in(design) if crops else {}
    if ALONG in reach:
        # With no part that they share, the directions' average would seem better known than it is.
        reach[BOTH_WAYS] = reach[ALONG] + reach[ACROSS]
    for c, variety in crops.items():
        count, everywhere = len(variety.levels), np.zeros(len(design.crop), dtype=int)
        own, keys = marks(variety.of_plot, count), np.array([range(count), [0] * count])
        if own[rows].nnz:
            yield Term(variety.name, OWN, own[rows], _OF_OWN, crop=c, keys=keys, over=everywhere)
        for kind, links in reach.items():
            columns = links[rows] @ own
            # A plant among its own variety shows nothing of its neighbours but that.
            if (columns - columns.multiply(own[rows] > 0)).count_nonzero():
                name = f"{variety.name} {kind}"
                yield Term(name, NEIGHBOURS, columns, LESSER, False, c, kind, keys, everywhere)
        if (partner := partner_variety(design, c)) is not None:
            yield from _crossed(
                f"{variety.name}{CROSS}partner", PAIR, c, variety.of_plot, partner, rows
            )
        for factor in (design.system, *design.treatments, *environments(design)):
            name = CROSS.join([variety.name, *columns_of(design, factor)])
            for term in _crossed(name, CROSSED, c, variety.of_plot, factor.of_plot, rows):
                yield replace(term, is_error=factor.is_sample, kind=factor.name)


def partner_variety(design: Design, crop: int) -> Array | None:
    """For each row, the one other variety in its stand, or -1 if there are more, or none."""
    crops = varieties_of(design)
    if len(crops) != len(design.crops) or len(crops) > 2:
        return None
    own, other = crops[crop].of_plot, crops[len(crops) - 1 - crop].of_plot
    grown = pd.Series(other).where(other >= 0).groupby(design.stands.stand)
    first, last, count = (grown.transform(how).to_numpy() for how in ("min", "max", "nunique"))
    found = first + last - own if len(crops) == 1 else first
    return np.where(design.mixed & (count == 3 - len(crops)), found, -1).astype(int)


def _crossed(
    name: str, role: str, crop: int, variety: Array, other: Array, rows: Array
) -> Iterator[Term]:
    both = (variety[rows] >= 0) & (other[rows] >= 0)
    keys, column = np.unique([variety[rows][both], other[rows][both]], axis=1, return_inverse=True)
    count, repeats = keys.shape[1], both.sum() - keys.shape[1]
    if count_of(keys[0]) + count_of(keys[1]) <= count <= _MOST_COMBINATIONS and repeats >= max(
        _FEWEST_REPEATS, _SMALLEST_SHARE * both.sum(), 1
    ):
        level = np.full(len(rows), -1)
        level[both] = column.ravel()
        over = other if role == CROSSED else 0 * other
        yield Term(name, role, marks(level, count), _OF_CROSSED, crop=crop, keys=keys, over=over)
