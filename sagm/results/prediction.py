"""The expected traits of each category in a layout that was not grown."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, check_choice, check_count, unknown_name
from sagm.field.neighbours import is_rule
from sagm.field.text import key
from sagm.field.trial import assembled
from sagm.model.design import column
from sagm.model.from_trial import weights
from sagm.model.labels import CONTACT, Labels
from sagm.model.multipliers import lumped, mean_response
from sagm.model.weights import touching
from sagm.results.impacts import stacked_draws
from sagm.results.record import Record, described

Layout = tuple[Array, Sparse, dict[str, Array]]  # Each plot's category, the links, the covariates.


def predict(record: Record, layout: Any, level: float, interior: str) -> pd.DataFrame:
    labels, count = record.labels, len(record.labels.categories)
    check_choice("interior", interior, ("average", "absent"))
    category, links, covariates = read_layout(labels, layout)
    W = weights(links, category, count)
    border = touching(W)
    members = np.eye(count)[category]
    usual = np.array([record.model.Z[labels.category == c].mean(axis=0) for c in range(count)])
    Z = np.column_stack(
        [
            column(term, category, border, covariates)
            if term.covariate is None or term.covariate in covariates
            else usual[category, at]
            for at, term in enumerate(labels.terms)
        ]
    )
    # An absent neighbour has every trait at zero, which is -centre / scale in the model's units.
    estimated = np.isin(
        range(count), [term.category or 0 for term in labels.terms if term.kind == CONTACT]
    )
    alone = members * ~border[:, None]
    shocked = np.hstack([Z, alone * ~estimated * (interior == "absent")])
    draws = stacked_draws(record, lumped(W, shocked) is not None)
    lost = -np.einsum("ki,dkij->dkj", labels.centre[::-1] / labels.scale, draws["Psi"])
    sizes = members.sum(axis=0)
    response = mean_response(W, draws["Psi"], shocked, members / np.maximum(sizes, 1))
    means = np.einsum("dsi,dstij->dtj", np.concatenate([draws["Gamma"], lost], axis=1), response)
    c = np.repeat(np.arange(count), len(labels.traits))
    table = pd.DataFrame(
        {
            "category": np.array(labels.categories)[c],
            "trait": np.tile(labels.traits, count),
            **described(labels.centre + labels.scale * means, level),
            "interior_share": (alone.sum(axis=0) / np.maximum(sizes, 1))[c],
            "interior": np.where(
                alone.any(axis=0), np.where(estimated, "estimated", interior), "none"
            )[c],
        }
    )
    return table[sizes[c] > 0].reset_index(drop=True)


def read_layout(labels: Labels, layout: Any) -> Layout:
    if not labels.terms:
        raise InputError(
            "SAGM fits no intercepts, so every layout has an expected value of zero. Use sagm.fit."
        )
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
    options = labels.choices["data"] | {"id": None}
    rule = options["neighbours"] if is_rule(options["neighbours"]) else "rook"
    if rule != options["neighbours"]:  # The listed neighbours belonged to the old plots.
        options |= {"row": options["row"] or "row", "col": options["col"] or "col"}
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
    names = matched("category", layout.categories, labels.categories)
    return pd.Index(labels.categories).get_indexer(names)[layout.category], layout.links, covariates
