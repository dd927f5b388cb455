"""The part of the Stan data that defines the posterior. The tuning is added elsewhere."""

import numpy as np
from scipy import sparse

from sagm.arrays import Array
from sagm.engine.interface import StanData
from sagm.model.feedback.determinant import (
    DenseDeterminant,
    Determinant,
    OrderedDeterminant,
    SpectralDeterminant,
    TabulatedDeterminant,
)
from sagm.model.feedback.spectrum import Spectrum
from sagm.model.likelihood import Scatter, projected
from sagm.model.pooling import SCALE_SD
from sagm.model.spec import Model

POLYNOMIAL, RECURRENCE, DENSE = 1, 2, 3
_SUPPORT_CODES = {"invertible": 0, "positive": 1, "stable": 2}


def likelihood_data(model: Model, X: Array, spread: Array) -> StanData:
    """The sufficient statistics. X has a guess in each unknown cell, good to about `spread`."""
    p, width = model.p, len(model.table.index) * model.p
    plot, column, cell, weight = gaps(model)
    places = np.zeros((len(plot), 4), dtype=int)
    scatters, blocks, bases = [], [], []
    for g, (rows, basis, columns) in enumerate(projected(model, X)):
        touched = np.isin(rows, plot)
        scatter = Scatter.of(columns[~touched], p, len(rows) - basis.shape[1])
        scatters.append(scatter)
        blocks.append(np.vstack([np.hstack([scatter.lag, scatter.own]), columns[touched]]))
        bases.append(np.vstack([np.zeros((width, basis.shape[1])), basis[touched]]).T)
        here = model.group[plot] == g
        row = width + np.searchsorted(rows[touched], plot[here])
        places[here] = 1 + np.column_stack([np.full(len(row), g), row, column[here], cell[here]])
    n_row = max(map(len, blocks))
    n_basis = max(1, *map(len, bases))
    roots = _stacked(blocks, (n_row, width + p))
    return {
        "p": p,
        "n_psi": len(model.table.index),
        "n_theta": model.n_theta,
        "n_row": n_row,
        "dof": [scatter.dof for scatter in scatters],
        "root_lag": roots[..., :width],
        "root_own": roots[..., width:],
        "scatter_rest": np.array([scatter.rest for scatter in scatters]),
        "n_missing": len(spread),
        "n_gap": len(plot),
        "n_basis": n_basis,
        "gap_place": places,
        "gap_weight": weight * spread[cell],
        "design_basis": _stacked(bases, (n_basis, n_row)),
        "missing_centre": X[model.missing],
        "missing_spread": spread,
    }


def gaps(model: Model) -> tuple[Array, ...]:
    """Each place in [W1 X, W2 X, X] that an unknown cell enters: plot, column, cell, weight."""
    plots, traits = model.missing
    parts = []
    itself = len(model.table.index), sparse.eye_array(model.n, format="csr")
    for k, w in (*enumerate(model.W), itself):
        reach = w[:, plots].tocoo()
        parts.append((reach.row, k * model.p + traits[reach.col], reach.col, reach.data))
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


def _stacked(blocks: list[Array], shape: tuple[int, int]) -> Array:
    return np.array(
        [np.pad(b, [(0, shape[0] - b.shape[0]), (0, shape[1] - b.shape[1])]) for b in blocks]
    )


def determinant_data(
    model: Model, determinant: Determinant, route: int, smoothed: bool
) -> StanData:
    support = _SUPPORT_CODES["invertible" if model.ordered else model.prior.support]
    dense, steps = np.zeros((len(model.table.index), 0, 0)), 0
    # Stan needs one node, even where det R is 1.
    spectrum, counts = Spectrum(np.full(1, 1j), np.zeros(1)), np.zeros(1)
    if isinstance(determinant, DenseDeterminant):
        spectrum, counts = Spectrum(np.ones(1, dtype=complex), np.ones(1)), np.ones(1)
        dense, route = determinant.matrices, DENSE
    elif isinstance(determinant, SpectralDeterminant):
        spectrum, counts, steps = determinant.spectrum, determinant.counts, determinant.steps
    else:
        support = 0
    table = determinant if isinstance(determinant, TabulatedDeterminant) else None
    flips = np.flatnonzero(spectrum.flips) + 1
    return {
        "det_route": route,
        "positive_det": support,
        "n_node": len(spectrum.nodes),
        "node_x": spectrum.nodes.real,
        "node_y": spectrum.nodes.imag + smoothed * spectrum.widths(),
        "node_is_complex": 1.0 * ~spectrum.real,
        "node_count": counts,
        "n_flip": len(flips),
        "flips": flips,
        "n_dense": dense.shape[1],
        "W": dense,
        "cycle_length": [steps],
        "weight_radius": [spectrum.radius],
        "n_table": [len(table.coefficients) if table else 0],
        "det_table": table.coefficients if table else np.zeros((0, 0)),
        "table_terms": 1 + np.array(table.terms if table else [], dtype=int),
    }


def bounded_effects(model: Model, determinant: Determinant) -> tuple[Array, float]:
    """The parameters that Stan keeps within a bound, and that bound."""
    if not isinstance(determinant, OrderedDeterminant | TabulatedDeterminant):
        return np.zeros(0, dtype=int), np.inf
    self_effects = np.unique(np.diagonal(model.lag_index, axis1=1, axis2=2))
    return self_effects[~model.held[self_effects]], determinant.bound


def prior_data(model: Model, determinant: Determinant, order: Array) -> StanData:
    """The restriction and the priors. Stan samples the parameters in `order`, and no others."""
    table, prior = model.table, model.prior
    place = np.zeros(len(table), dtype=int)
    place[order] = 1 + np.arange(len(order))
    bounded, bound = bounded_effects(model, determinant)
    pools, (entry, part) = int(table.pool.max()) + 1, table.added.T
    return {
        "n_effect": len(order),
        "n_shrunk": int(model.shrunk.sum()),
        "effect_index": place[table.index].reshape(-1, model.p),
        "prior_mean": table.mean[order],
        "prior_sd": table.sd[order],
        "kappa": prior.kappa,
        "b0": prior.b0,
        "b1": prior.b1,
        "theta_rate": prior.theta_rate or 0.0,
        "n_bounded": [len(bounded)],
        "bounded": place[bounded],
        "bound": np.full(len(bounded), bound),
        "n_added": [len(entry)],
        "added": np.column_stack([entry // model.p + 1, entry % model.p + 1, place[part]]),
        "n_pool": [pools],
        "pool": 1 + table.pool[order if pools else []],
        "pool_prior_sd": np.full(pools, SCALE_SD),
        "n_unit": [0],
        "psi_unit": np.zeros((0, len(table.index) * model.p, model.p)),
        "theta_unit": np.zeros((0, model.p, model.p)),
    }


def readable(data: StanData) -> StanData:
    """Without the sizes that the program does not read when the determinant is dense."""
    if not data["n_dense"]:
        return data
    sizes = [name for name, value in data.items() if isinstance(value, list) and name != "dof"]
    return data | {name: np.zeros(0, dtype=np.asarray(data[name]).dtype) for name in sizes}
