"""Layouts that were not grown: strips of any width, or a file of plots."""

import numbers
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.design.design import Design
from sagm.design.factors import SITE, Factor, numbered
from sagm.design.ground import across_strips, depths, is_grid
from sagm.design.stands import stands_of
from sagm.numerics.arrays import Array
from sagm.reading.assembly import assembled
from sagm.reading.layout.neighbours import by_rule, is_rule
from sagm.reading.text import label_key
from sagm.reading.trial import Trial
from sagm.reading.unmeasured import without_unmeasured
from sagm.runtime.errors import InputError, check_count, listing, unknown_name


class Layout(NamedTuple):
    """Each array has an entry for each plot. `partner` and `steps` are as in a Design.

    Attributes:
        sides: How many of its sides touch another crop. It is NaN off a grid.
        given: Its level of each factor that the layout has a column for.
        numbers: Its value of each covariate that the layout gives.
        nearby: Its steps from each hedge that the layout has.
    """

    crop: Array
    partner: Array
    steps: Array
    sides: Array
    given: dict[Factor, Array]
    numbers: dict[str, Array]
    nearby: dict[str, Array]


def layout_of(design: Design, source: Any) -> Layout:
    """From a strip width, or a table of plots."""
    if design.trial.options.shared:
        raise InputError(
            "The crops of this trial share their plots, so it says nothing of other layouts."
        )
    return _strips(design, source) if isinstance(source, numbers.Real) else _read(design, source)


def sides_of(trial: Trial) -> Array:
    if not is_grid(trial.position) or not trial.options.in_strips:
        return np.full(len(trial.category), np.nan)
    i, j = by_rule("rook", trial.position, numbered(trial.group)).nonzero()
    return np.bincount(i, trial.category[i] != trial.category[j], len(trial.category))


def strip_runs(design: Design) -> tuple[Array, Array]:
    """The width and the crop of each run of one crop across the strips, on a grid."""
    position = design.trial.position
    axis = across_strips(design.trial.links, position, design.crop)
    keys = np.column_stack(
        [design.stands.stand, position[:, 1 - axis], position[:, axis], design.crop]
    )
    keys = keys[design.mixed][np.lexsort(keys[design.mixed].T[2::-1])]
    starts = np.r_[True, (np.diff(keys, axis=0) != [0, 0, 1, 0]).any(axis=1)]
    return np.bincount(np.cumsum(starts))[1:], keys[starts, 3].astype(int)


def _strips(design: Design, width: Any) -> Layout:
    """A cross-section of an endless field."""
    width = check_count("The strip width", width, 1, 10_000)
    if len(design.crops) != 2 or not design.in_strips:
        raise InputError(
            "Strips need a trial of two crops that each have their own plots. Pass a layout file "
            "to predict."
        )
    crop, place = np.indices((2, width)).reshape(2, -1)
    sides = 1.0 * (place == 0) + (place == width - 1)
    return Layout(crop, 1 - crop, 1 + np.minimum(place, width - 1 - place), sides, {}, {}, {})


def _read(design: Design, source: Any) -> Layout:
    options = replace(design.trial.options, id=None, step=None)
    rule = options.neighbours if is_rule(options.neighbours) else "rook"
    if rule != options.neighbours:  # The listed neighbours belonged to the old plots.
        options = replace(options, row=options.row or "row", col=options.col or "col")
    trial = assembled(source, options, rule, layout_only=True)
    trial = without_unmeasured(trial, list(design.trial.unmeasured))

    def matched(what: str, names: Any, valid: tuple[str, ...]) -> Array:
        spelt = {label_key(name): name for name in valid} | {name: name for name in valid}
        for name in sorted(set(names)):
            if name not in spelt and label_key(name) not in spelt:
                raise unknown_name(f"{trial.table.name}: the fit has no {what}", name, valid)
        return pd.Index(valid).get_indexer(
            [spelt.get(name) or spelt[label_key(name)] for name in names]
        )

    columns = trial.labels | {n: v for n, v in trial.covariates.items() if v.dtype.kind == "U"}
    lacking = [one.name for one in design.treatments if one.name not in columns]
    if 0 < len(lacking) < len(design.treatments):
        raise InputError(
            f"{trial.table.name} has some of the treatments, but not {listing(lacking)}. Add "
            "that column, or remove the others."
        )
    given = {
        one: matched(one.name, columns[one.name].tolist(), one.levels)
        for one in (*design.treatments, *design.conditions)
        # A site that the trial did not have is like the average one.
        if one.name in columns and (one.role != SITE or set(columns[one.name]) <= set(one.levels))
    }
    slopes = {name: values for name, values in trial.covariates.items() if name in design.slopes}
    for name in (
        name for name, one in slopes.items() if one.dtype.kind == "U" or np.isnan(one).any()
    ):
        raise InputError(
            f'{trial.table.name}, column "{name}": every plot needs a number. Fill it in, or '
            "remove the column."
        )
    crop, stands = (
        matched("category", trial.categories, design.crops)[trial.category],
        stands_of(trial),
    )
    partner, steps = depths(trial.links, crop, len(design.crops), stands.stand)
    if not design.in_strips:
        partner, steps = 0 * partner - 1, 1 * stands.mixed
    return Layout(crop, partner, steps, sides_of(trial), given, slopes, trial.unmeasured)
