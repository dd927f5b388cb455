"""The expected traits of each category in a layout that was not grown."""

from typing import Any

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.errors import InputError, check_choice
from sagm.model.terms import touching
from sagm.results.forecasts.expected import expected
from sagm.results.forecasts.gain import assumed_gain, assumption, has_contact
from sagm.results.forecasts.layouts import laid_out, read_sketch
from sagm.results.record import Record, described


def predict(
    record: Record, layout: Any, level: float, interior: str, gain: str | None = None
) -> pd.DataFrame:
    labels, count = record.labels, len(record.labels.categories)
    check_choice("interior", interior, ("average", "absent"))
    if not record.model.means:
        raise InputError(
            "SAGM fits no intercepts, so every layout has an expected value of zero. Use sagm.fit."
        )
    sketch, gain = read_sketch(labels, layout), assumed_gain(record, gain)
    new = laid_out(record, sketch, gain, ~labels.arranged.sole)
    lags, members = new.lags, np.eye(count)[new.category]
    alone, sizes = members * ~touching(lags)[:, None], members.sum(axis=0)
    views = np.where(
        has_contact(record), "estimated", "modelled" if labels.choices.same else interior
    )
    absent = alone * (views == "absent")
    if absent.any() and (labels.units.logged.any() or labels.by_link):
        raise InputError(
            'interior="absent" has no meaning with logged traits, sides or joint. Leave it out.'
        )
    more = None
    if absent.any():  # The neighbours' traits are zero: -centre / scale in the model's units.
        zero = (-labels.units.centre / labels.units.scale)[[term.source for term in lags]]
        more = absent, np.einsum("ki,dkij->dkj", zero, record.forecast_draws["Psi"])
    present = np.flatnonzero(sizes)
    values = expected(record, new, [new.category == crop for crop in present], more)
    c = np.repeat(present, len(labels.traits))
    return pd.DataFrame(
        {
            "category": np.array(labels.categories)[c],
            "trait": np.tile(labels.traits, len(present)),
            **described(labels.units.measured(values), level),
            "interior_share": (alone.sum(axis=0) / np.maximum(sizes, 1))[c],
            "interior": np.where(alone.any(axis=0), views, "none")[c],
            "assumes": assumption(record, sketch.category, sketch.links, gain),
        }
    )


def contradicted(record: Record, table: pd.DataFrame) -> Array:
    """The rows of a prediction whose "absent" interior plots the trial rules out.

    Either the trial has interior plots of that category, which were fitted as "average", or the
    prediction lies outside all that the category was seen to do.
    """
    labels, observed = record.labels, record.observed
    border, ruled_out = touching(record.model.lags), np.zeros(len(table), dtype=bool)
    for c, name in enumerate(labels.categories):
        here = labels.category == c
        rows = ((table["category"] == name) & (table["interior"] == "absent")).to_numpy()
        if rows.any():
            low, high = np.nanmin(observed[here], axis=0), np.nanmax(observed[here], axis=0)
            means = table["mean"].to_numpy()[rows]
            ruled_out[rows] = not border[here].all() or ((means < low) | (means > high)).any()
    return ruled_out
