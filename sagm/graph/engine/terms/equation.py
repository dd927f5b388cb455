"""The model's equation, X = W1 X Psi1 + W2 X Psi2 + E, and any missing cells of X."""

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.model.missing import gaps
from sagm.graph.model.spec import Model
from sagm.graph.variables import tied_errors
from sagm.numerics.arrays import Array


def lags(peak: Peak) -> Term:
    """Any terms for outside neighbours are further blocks of Psi."""
    model, table, columns = peak.model, peak.model.table, peak.rows.columns
    index = _effect_index(peak)
    data = {
        "p": model.p,
        "n_psi": len(table.index),
        "n_theta": model.n_theta,
        "n_row": columns.shape[1],
        "n_addend": len(index),
        "own": columns[..., -model.p :],
        "lagged": columns[..., : -model.p],
        "effect_index": index,
        "psi_unit": np.ones((columns.shape[2] - model.p, model.p)),
    }
    return Term(
        data,
        outputs=("Psi", "log_weight"),
        checked=lambda values: [table.collapse(values["Psi"])[..., table.visible & ~model.held]],
        draws=lambda values, rng: {"Psi": values["Psi"]},
    )


def _effect_index(peak: Peak) -> Array:
    """The effects that add up to each entry of the stacked Psi, as (addend, entry by column)."""
    table, place = peak.model.table, peak.effects.place
    entry, part = table.added[np.argsort(table.added[:, 0], kind="stable")].T
    addend = 1 + np.arange(len(entry)) - np.searchsorted(entry, entry)
    index = np.full((1 + addend.max(initial=0), table.index.size), len(peak.effects.order))
    index[0], index[addend, entry] = place[table.index.ravel()], place[part]
    return 1 + index.reshape(len(index), -1, peak.model.p).mT.reshape(len(index), -1)


def missing(peak: Peak) -> Term:
    """Each missing cell is a parameter."""
    model, rows, spread = peak.model, peak.rows, peak.search.spread
    plot, column, cell, weight = gaps(model)
    data = {
        "n_missing": len(spread),
        "n_gap": len(plot),
        "n_touched": rows.basis.shape[2],
        "n_basis": rows.basis.shape[1],
        "n_reach": rows.reach.shape[2],
        "gap": 1 + np.column_stack([model.group[plot], rows.place[plot], column, cell]),
        "gap_weight": weight * spread[cell],
        "gap_reach": rows.reach,
        "gap_basis": rows.basis,
        "missing_centre": peak.search.X[model.missing],
        "missing_spread": spread,
    }
    return Term(
        data,
        start={"z_missing": np.zeros(len(spread))},
        outputs=("X_missing",),
        checked=lambda values: [values["X_missing"]],
        draws=lambda values, rng: {"X_missing": values["X_missing"]},
    )


def scale_error(peak: Peak) -> Term:
    """The error of two categories' scale ratio, which effects that are tied across them carry.

    Only an export sets it. A fit adds the error later, with the user's units.
    """
    return Term(scale_error_data(peak.model, np.zeros(peak.model.p)))


def has_scale_error(model: Model) -> bool:
    # A model with no means takes its data as given, on one scale.
    return bool(model.means and tied_errors(model, np.ones(model.p)).any())


def scale_error_data(model: Model, standard_errors: Array) -> StanData:
    """From the standard error of each trait's log ratio."""
    errors = np.zeros((model.p, *model.table.index.shape))
    errors[:, : len(model.lags)] = tied_errors(model, np.diag(standard_errors))
    errors = errors.reshape(model.p, -1, model.p)[errors.any(axis=(1, 2, 3))]
    return {"n_scale_ratio": len(errors), "psi_unit_error": errors}
