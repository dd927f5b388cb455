"""The expected traits of each category in a layout that was not grown."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Draws
from sagm.errors import InputError, check_choice
from sagm.model.building.design import column, neighbour_shares
from sagm.model.feedback.multipliers import lumped, mean_response
from sagm.model.terms import CONTACT, OUTSIDE_CONTACT, LagTerm, contact, lag_terms_of, touching
from sagm.results.forecasts.exposure import assumed_gain, assumption, border_weight, has_contact
from sagm.results.forecasts.impacts import stacked_draws
from sagm.results.forecasts.layouts import Layout, read_layout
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
    new, gain = read_layout(labels, layout), assumed_gain(record, gain)
    lags, members = layout_terms(record, new), np.eye(count)[new.category]
    alone, sizes = members * ~touching(lags)[:, None], members.sum(axis=0)
    views = np.where(
        has_contact(record), "estimated", "modelled" if labels.choices.same else interior
    )
    absent = alone * (views == "absent")
    if absent.any() and (labels.units.logged.any() or labels.by_link):
        raise InputError(
            'interior="absent" has no meaning with logged traits, sides or joint. Leave it out.'
        )
    Z = layout_design(record, new, lags, gain)
    draws = stacked_draws(
        record, lumped([term.W for term in lags], np.hstack([Z, absent])) is not None
    )
    values = expected(
        record, draws, lags, Z, members / np.maximum(sizes, 1), np.arange(count), absent
    )
    c = np.repeat(np.arange(count), len(labels.traits))
    table = pd.DataFrame(
        {
            "category": np.array(labels.categories)[c],
            "trait": np.tile(labels.traits, count),
            **described(labels.units.measured(values), level),
            "interior_share": (alone.sum(axis=0) / np.maximum(sizes, 1))[c],
            "interior": np.where(alone.any(axis=0), views, "none")[c],
            "assumes": assumption(record, new, gain),
        }
    )
    return table[sizes[c] > 0].reset_index(drop=True)


def layout_terms(record: Record, layout: Layout) -> tuple[LagTerm, ...]:
    """The fit's lag terms, on the layout's plots."""
    links, category = layout.links, layout.category
    if not record.labels.by_link:
        matrix = sparse.csr_array(
            (links.share, (links.plot, links.neighbour)), (len(category),) * 2
        )
        return lag_terms_of(matrix, category, len(record.labels.categories))
    return tuple(links.term(category, t.source, t.target, t.side) for t in record.model.lags)


def layout_design(
    record: Record, layout: Layout, lags: tuple[LagTerm, ...], gain: str, like: Array | None = None
) -> Array:
    """The layout's Z. What it does not give is held at its average over the plots `like`."""
    model, labels = record.model, record.labels
    weight, grown_weight = border_weight(record, layout, contact(lags), gain), contact(model.lags)
    stretch = weight / np.maximum(contact(lags), 1e-12)
    shares = {name: stretch * v for name, v in neighbour_shares(lags, labels.categories).items()}
    members = np.eye(len(labels.categories))[labels.category]
    members = members if like is None else members * like[:, None]
    columns = []
    for term, grown in zip(model.means, model.Z.T, strict=True):
        given = shares if term.kind == OUTSIDE_CONTACT else layout.covariates
        if term.covariate is None or term.covariate in given:
            columns.append(column(term, layout.category, weight, given))
        elif term.kind == CONTACT:
            columns.append((grown @ members / (grown_weight @ members))[layout.category] * weight)
        else:
            columns.append((grown @ members / members.sum(axis=0))[layout.category])
    return np.column_stack(columns)


def expected(
    record: Record,
    draws: Draws,
    lags: tuple[LagTerm, ...],
    Z: Array,
    averaging: Array,
    category: Array,
    absent: Array | None = None,
) -> Array:
    """(draw, mean, trait) for each column of `averaging`, which weights plots of one `category`.

    `absent` marks, for each category, the plots whose neighbours' traits are all taken as zero.
    """
    units, shocks = record.labels.units, draws["Gamma"]
    shocked = Z
    if absent is not None and absent.any():
        # Zero is -centre / scale in the model's units.
        zero = (-units.centre / units.scale)[[term.source for term in lags]]
        lost = np.einsum("ki,dkij->dkj", zero, draws["Psi"])
        shocked, shocks = np.hstack([Z, absent]), np.concatenate([shocks, lost], axis=1)
    response = mean_response([term.W for term in lags], draws["Psi"], shocked, averaging)
    means = np.einsum("dsi,dstij->dtj", shocks, response)
    return np.asarray(averaging.T @ Z @ units.baseline + units.scale[category] * means)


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
