"""The part of the Stan data that defines the posterior. The tuning is added elsewhere."""

import numpy as np
from scipy import sparse

from sagm.arrays import Array
from sagm.engine.interface import StanData
from sagm.model.likelihood import Scatter, projected
from sagm.model.spec import Model
from sagm.model.spectrum import Spectrum

POLYNOMIAL, STABLE, DENSE = 1, 2, 3


def likelihood_data(model: Model, X: Array, spread: Array) -> StanData:
    """The sufficient statistics. X has a guess in each unknown cell, good to about `spread`."""
    p, width = model.p, len(model.W) * model.p
    plot, column, cell, weight = _gaps(model)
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
        "n_psi": len(model.W),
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


def _gaps(model: Model) -> tuple[Array, ...]:
    """Each place in [W1 X, W2 X, X] that an unknown cell enters: plot, column, cell, weight."""
    plots, traits = model.missing
    parts = []
    for k, w in enumerate((*model.W, sparse.eye_array(model.n, format="csr"))):
        reach = w[:, plots].tocoo()
        parts.append((reach.row, k * model.p + traits[reach.col], reach.col, reach.data))
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


def _stacked(blocks: list[Array], shape: tuple[int, int]) -> Array:
    return np.array(
        [np.pad(b, [(0, shape[0] - b.shape[0]), (0, shape[1] - b.shape[1])]) for b in blocks]
    )


def determinant_data(
    model: Model, spectrum: Spectrum | None, route: int, smoothed: bool
) -> StanData:
    dense = np.array([w.toarray() if spectrum is None else np.zeros((1, 1)) for w in model.W])
    if spectrum is None:
        spectrum, route = Spectrum(np.ones(1, dtype=complex), np.ones(1)), DENSE
    elif not len(spectrum.nodes):  # No feedback: det R is 1.
        spectrum = Spectrum(np.full(1, 1j), np.zeros(1))
    return {
        "det_route": route,
        "positive_det": int(model.prior.support == "positive"),
        "n_node": len(spectrum.nodes),
        "node_x": spectrum.nodes.real,
        "node_y": spectrum.nodes.imag + smoothed * spectrum.widths(),
        "node_is_complex": 1.0 * ~spectrum.real,
        "node_count": spectrum.counts,
        "n_flip": int(spectrum.flips.sum()),
        "flips": np.flatnonzero(spectrum.flips) + 1,
        "n_dense": dense.shape[1],
        "W": dense,
    }


def prior_data(model: Model, order: Array) -> StanData:
    """The restriction and the priors, with the parameters of Psi taken in `order`."""
    table, prior = model.table, model.prior
    return {
        "n_effect": len(table),
        "n_shrunk": int(model.shrunk.sum()),
        "effect_index": np.argsort(order)[table.index].reshape(-1, model.p) + 1,
        "prior_mean": table.mean[order],
        "prior_sd": table.sd[order],
        "kappa": prior.kappa,
        "b0": prior.b0,
        "b1": prior.b1,
        "theta_rate": prior.theta_rate or 0.0,
    }
