"""The soil in the harvest's model: the field's smoothest waves, and its whole rows and columns."""

import numpy as np

from sagm.design.design import Design
from sagm.design.factors import count_of, numbered
from sagm.design.ground import is_grid
from sagm.harvest.terms import LAND, LESSER, Term, Terms
from sagm.numerics.arrays import Array

_FEWEST_PLACES = 40  # in a field. With fewer, its soil cannot be told from its blocks.
_MOST_WAVES, _PLACES_A_WAVE, _MOST_VALUES = 100, 4, 400_000  # the last is rows times waves
_TREND_WAVES = 8
_OF_TREND, _OF_PATCHES = 1.0, 0.5  # The scales of the sds' half-t priors, in error sds.


def add_soil(terms: Terms) -> None:
    design, rows = terms.design, terms.rows
    position, field = design.trial.position, fields_of(design)
    if not position.size or np.isnan(position).any():
        return
    places = count_of(design.stands.place) / count_of(field)
    if places < _FEWEST_PLACES:
        return
    for axis, name in enumerate((design.trial.options.row, design.trial.options.col)):
        if name and is_grid(position) and count_of(position[:, axis]) > 2:
            line = numbered(field, position[:, axis])
            if count_of(design.stands.place) >= 3 * count_of(line):
                terms.add([name], LAND, line[rows], LESSER)
    most = min(_MOST_WAVES, _MOST_VALUES // len(rows)) // count_of(field)
    if (count := int(min(most, places // _PLACES_A_WAVE))) < 2:
        return
    waves = np.zeros((len(field), field.max() + 1, count))
    for at in range(field.max() + 1):
        waves[field == at, at] = _waves(position[field == at], count)
    for name, band, scale in (
        ("soil trend", waves[rows, :, :_TREND_WAVES], _OF_TREND),
        ("soil patches", waves[rows, :, _TREND_WAVES:], _OF_PATCHES),
    ):
        if band.any():
            columns = band.reshape(len(rows), -1)
            terms.found.append(
                Term(name, LAND, columns / np.sqrt(np.sum(columns**2) / len(rows)), scale)
            )


def fields_of(design: Design) -> Array:
    """The largest groups within which no two places have the same position."""
    trial, field = design.trial, np.zeros(len(design.crop), dtype=int)
    for name in (name for name in trial.options.group if name != trial.options.season):
        if count_of(field, *trial.position.T) == count_of(trial.site, *trial.position.T):
            break
        field = numbered(field, trial.labels[name])
    return field


def _waves(position: Array, count: int) -> Array:
    """The smoothest cosine waves of the field's rectangle. Rougher ones are smaller."""
    step = 1.0 if is_grid(position) else np.ptp(position, axis=0).max() / np.sqrt(len(position))
    shifted, size = position - position.min(axis=0) + step / 2, np.ptp(position, axis=0) + step
    orders = (
        np.indices(np.minimum(np.ceil(size / step), count + 1).astype(int)).reshape(2, -1).T[1:]
    )
    squares = np.square(orders / size).sum(axis=1)
    first = np.argsort(squares, kind="stable")[:count]
    waves = np.prod(np.cos(np.pi * shifted[:, None] * orders[first] / size), axis=2)
    return np.pad(waves / np.sqrt(1 + np.arange(len(first))), [(0, 0), (0, count - len(first))])
