"""The Stan data of the soil: the strata's statistics, and the coordinates of its parameters."""

import numpy as np

from sagm.arrays import Array
from sagm.engine.interface import StanData
from sagm.engine.search.modes import SoilMode
from sagm.engine.stan_data import gaps
from sagm.model.spec import Model

_SIZES = ("n_part", "n_stratum", "n_cell", "n_soil_row", "n_soil_column", "n_soil", "n_frame")
_VECTORS = ("stratum_dof", "group_dof", "cell_r", "cell_c", "cell_weight", "soil_intercept")
_MATRICES = ("cell_leak", "fixed_loading", "soil_whitening", "soil_frame")


def no_soil() -> StanData:
    return {
        **{name: [0] for name in _SIZES},
        **{name: np.zeros(0) for name in _VECTORS},
        **{name: np.zeros((0, 0)) for name in _MATRICES},
        "soil_root": np.zeros((0, 0, 0)),
        "row_stratum": np.zeros(0, dtype=int),
    }


def soil_data(model: Model, X: Array, spread: Array, mode: SoilMode, order: Array) -> StanData:
    """It replaces the likelihood's data. X has a guess in each unknown cell, good to `spread`."""
    strata, soil, p, groups = mode.strata, mode.strata.soil, model.p, model.n_theta
    plot, column, cell, weight = gaps(model)
    touched, row = np.unique(plot, return_inverse=True)
    indicators = np.zeros((model.n, len(touched)))
    indicators[touched, np.arange(len(touched))] = 1
    # A regressor whose effects are all held at zero would only add rows.
    acting = ~model.held[model.table.index].all(axis=2).ravel()
    columns = np.hstack([model.regressors(X) * acting, X, indicators])
    split = np.hstack([columns * (model.group == g)[:, None] for g in range(groups)])
    used, kept = split.any(axis=0), np.flatnonzero(strata.dof)
    roots = [
        strata_root
        for at, strata_root in enumerate(strata.roots(strata.net(split[:, used])))
        if at in kept
    ]
    stacked = np.zeros((sum(map(len, roots)), split.shape[1]))
    stacked[:, used] = np.vstack(roots)
    width = columns.shape[1] - len(touched) - p
    terms = [model.Z[model.group == g].any(axis=0).sum() for g in range(groups)]
    frame = np.zeros((0, 0)) if mode.frame is None else _on_lower_triangles(mode.frame)
    return {
        "p": p,
        "n_psi": len(model.table.index),
        "n_theta": groups,
        "n_row": 1,
        "dof": [mode.theta_dof / groups] * groups,
        "root_lag": np.zeros((groups, 1, width)),
        "root_own": np.zeros((groups, 1, p)),
        "scatter_rest": np.zeros((groups, p, p)),
        "n_missing": len(spread),
        "n_gap": len(plot),
        "n_basis": 1,
        "gap_place": 1 + np.column_stack([model.group[plot], row, column, cell]),
        "gap_weight": weight * spread[cell],
        "design_basis": np.zeros((groups, 1, 1)),
        "missing_centre": X[model.missing],
        "missing_spread": spread,
        "n_part": [len(soil.parts)],
        "n_stratum": [len(kept)],
        "n_cell": [len(soil.weight)],
        "n_soil_row": [len(stacked)],
        "n_soil_column": [columns.shape[1]],
        "soil_root": np.array(np.split(stacked, groups, axis=1)),
        "row_stratum": 1 + np.repeat(np.arange(len(kept)), list(map(len, roots))),
        "stratum_dof": strata.dof[kept],
        "group_dof": 1.0 * np.bincount(model.group) - terms,
        "cell_r": soil.roughness[:, 0],
        "cell_c": soil.roughness[:, 1],
        "cell_weight": soil.weight,
        "cell_leak": soil.leak[kept],
        "fixed_loading": np.column_stack([soil.lines[kept], np.ones(len(kept))]),
        "n_soil": [len(mode.root)],
        "soil_intercept": mode.intercept,
        "soil_whitening": np.hstack([mode.root, mode.on_errors, mode.on_effects[:, order]]),
        "n_frame": [len(frame)],
        "soil_frame": frame,
    }


def _on_lower_triangles(A: Array) -> Array:
    """The matrix that takes the lower triangle of a symmetric S to that of A S A'."""
    i, j = np.tril_indices(len(A))
    return np.asarray(A[i][:, i] * A[j][:, j] + A[i][:, j] * A[j][:, i] * (i != j))
