"""The expected traits of each category in a layout that was not grown."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, check_choice, check_count, unknown_name
from sagm.field.neighbours import is_rule
from sagm.field.options import ReadOptions
from sagm.field.text import key
from sagm.field.trial import assembled
from sagm.model.design import column, group_name
from sagm.model.labels import Labels
from sagm.model.multipliers import lumped, mean_response
from sagm.model.terms import CONTACT, OUTSIDE_CONTACT, MeanTerm, lag_terms_of, touching
from sagm.results.impacts import stacked_draws
from sagm.results.record import Record, described

Layout = tuple[Array, Sparse, dict[str, Array]]  # Each plot's category, the links, the covariates.


def predict(record: Record, layout: Any, level: float, interior: str) -> pd.DataFrame:
    labels, units, count = record.labels, record.labels.units, len(record.labels.categories)
    check_choice("interior", interior, ("average", "absent"))
    category, links, covariates = _layout(record, layout)
    lags = lag_terms_of(links, category, count)
    W, border = [term.W for term in lags], touching(lags)
    members = np.eye(count)[category]
    Z = np.column_stack(
        [_column(record, at, category, border, covariates) for at in range(len(record.model.means))]
    )
    estimated = np.isin(
        range(count), [term.category or 0 for term in record.model.means if term.kind == CONTACT]
    )
    alone = members * ~border[:, None]
    absent = alone * ~estimated * (interior == "absent")
    shocked = np.hstack([Z, absent])
    draws = stacked_draws(record, lumped(W, shocked) is not None)
    # An absent neighbour has every trait at zero, which is -centre / scale in the model's units.
    zero = (-units.centre / units.scale)[[term.source for term in lags]]
    lost = np.einsum("ki,dkij->dkj", zero, draws["Psi"])
    if absent.any() and units.logged.any():
        raise InputError('A logged trait has no zero, so interior="absent" has no meaning here.')
    sizes = members.sum(axis=0)
    averaging = members / np.maximum(sizes, 1)
    response = mean_response(W, draws["Psi"], shocked, averaging)
    means = np.einsum("dsi,dstij->dtj", np.concatenate([draws["Gamma"], lost], axis=1), response)
    values = units.measured(averaging.T @ Z @ units.baseline + units.scale * means)
    c = np.repeat(np.arange(count), len(labels.traits))
    table = pd.DataFrame(
        {
            "category": np.array(labels.categories)[c],
            "trait": np.tile(labels.traits, count),
            **described(values, level),
            "interior_share": (alone.sum(axis=0) / np.maximum(sizes, 1))[c],
            "interior": np.where(
                alone.any(axis=0), np.where(estimated, "estimated", interior), "none"
            )[c],
        }
    )
    return table[sizes[c] > 0].reset_index(drop=True)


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


def _column(
    record: Record, at: int, category: Array, border: Array, covariates: dict[str, Array]
) -> Array:
    """One column of the layout's Z. What the layout does not give is held at its average."""
    term: MeanTerm = record.model.means[at]
    if term.kind != OUTSIDE_CONTACT and (term.covariate is None or term.covariate in covariates):
        return column(term, category, border, covariates)
    grown, usual = record.model.Z[:, at], []
    among = touching(record.model.lags) if term.kind == CONTACT else np.ones(len(grown), dtype=bool)
    for c in range(len(record.labels.categories)):
        usual.append(grown[among & (record.labels.category == c)].mean())
    return np.asarray(np.array(usual)[category] * (border if term.kind == CONTACT else 1))


def _layout(record: Record, layout: Any) -> Layout:
    if not record.model.means:
        raise InputError(
            "SAGM fits no intercepts, so every layout has an expected value of zero. Use sagm.fit."
        )
    return read_layout(record.labels, layout)


def read_layout(labels: Labels, layout: Any) -> Layout:
    return _strips(labels, layout) if isinstance(layout, numbers.Real) else _read(labels, layout)


def _strips(labels: Labels, width: Any) -> Layout:
    """A cross-section of an endless field of strips, as a ring."""
    width = check_count("The strip width", width, 1, 10_000)
    if len(labels.categories) == 1:
        raise InputError("Strips need two categories, and this fit has one. Pass a layout file.")
    plots = np.arange(4 * width)
    ring = sparse.csr_array((np.ones(len(plots)), (plots, np.roll(plots, 1))))
    return plots // width % 2, ring + ring.T, {}


def _read(labels: Labels, source: Any) -> Layout:
    saved = {name: value for name, value in labels.choices["data"].items() if name != "source"}
    options = replace(ReadOptions(**saved), id=None)
    rule = options.neighbours if is_rule(options.neighbours) else "rook"
    if rule != options.neighbours:  # The listed neighbours belonged to the old plots.
        options = replace(options, row=options.row or "row", col=options.col or "col")
    layout = assembled(source, options, rule, layout_only=True)

    def matched(what: str, names: Any, valid: Any) -> Array:
        spelt = {key(name): name for name in valid} | {name: name for name in valid}
        for name in sorted(set(names)):
            if name not in spelt and key(name) not in spelt:
                raise unknown_name(f"{layout._table.name}: the fit has no {what}", name, valid)
        return np.array([spelt.get(name) or spelt[key(name)] for name in names])

    covariates = dict(layout._covariates)
    for name, values in covariates.items():
        if name in labels.choices["levels"]:
            covariates[name] = matched(name, values.tolist(), labels.choices["levels"][name])
        elif values.dtype.kind == "U" or np.isnan(values).any():
            raise InputError(
                f'{layout._table.name}, column "{name}": every plot needs a number. Fill it '
                "in, or remove the column."
            )
    group = group_name(options.group)
    if set(layout._group) <= set(labels.choices["levels"].get(group, ())):
        covariates[group] = layout._group  # Any other groups are new, and taken as average.
    names = matched("category", layout.categories, labels.categories)
    return pd.Index(labels.categories).get_indexer(names)[layout.category], layout.links, covariates
