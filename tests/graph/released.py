"""An assembled program's data, rearranged for stan/sagm.stan, which has every term at once."""

import numpy as np

from sagm.graph.engine.interface import Target

PARAMETERS = [
    "z_effect",
    "z_variance",
    "z_missing",
    "z_pivot",
    "z_edge",
    "log_lambda",
    "log_tau",
    "z_pool",
]
NO_NODE = np.array([[0.0, 1, 1, 0]])


def empty(*shape, dtype=float):
    return np.zeros(shape, dtype=dtype)


def released_target(at):
    """The shrunk effects must be in blocks of one, as sagm.stan has them."""
    data = at.target.data
    parts = _equation(data) | _missing(data) | _determinant(data) | _priors(at) | _no_soil()
    if len(parts["W"][0]):  # With a dense determinant, it reads none of its later sizes.
        sizes = [k for k, v in parts.items() if isinstance(v, list)]
        parts |= {name: empty(0, dtype=np.array(parts[name]).dtype) for name in sizes}
    return Target(parts, {}, ())


def released_points(at, points):
    named = at.target.unpacked(points)
    return np.hstack([named[k].reshape(len(points), -1) for k in PARAMETERS if k in named])


def _equation(data):
    p, groups = data["p"], data["n_theta"]
    index = data["effect_index"].reshape(-1, p, data["n_psi"] * p).mT % (data["n_effect"] + 1)
    addend, row, column = np.nonzero(index[1:])
    return {k: data[k] for k in ("p", "n_psi", "n_theta", "n_row")} | {
        "theta_guess": rough_root(data)[0],
        "dof": 0.5 / data["log_pivot_error"][:, 0] ** 2,
        "root_lag": data["lagged"],
        "root_own": data["own"],
        "scatter_rest": empty(groups, p, p),
        "edge_error": data["edge_error"],
        "effect_index": index[0],
        "n_added": [len(row)],
        "added": np.column_stack([row + 1, column + 1, index[1:][addend, row, column]]),
        "n_unit": [0],
        "psi_unit": empty(0, data["n_psi"] * p, p),
        "theta_unit": empty(0, p, p),
    }


def _missing(data):
    place, basis = empty(0, 4, dtype=int), empty(data["n_theta"], 1, data["n_row"])
    if "gap" in data:
        place = data["gap"].copy()
        above = data["n_row"] - data["n_touched"]
        place[:, 1] += above
        basis = np.pad(data["gap_basis"], [(0, 0), (0, 0), (above, 0)])
    vectors = ("gap_weight", "missing_centre", "missing_spread")
    return {name: data.get(name, empty(0)) for name in vectors} | {
        "n_missing": data.get("n_missing", 0),
        "n_gap": len(place),
        "n_basis": basis.shape[1],
        "gap_place": place,
        "design_basis": basis,
    }


def _determinant(data):
    nodes, table = data.get("nodes", NO_NODE), data.get("det_table", empty(0, 0))
    if data.get("n_bounded") and not len(table):
        nodes = np.c_[data["node_x"], data["node_y"], data["node_y"] != 0, data["node_count"]]
    W, flips = data.get("W", empty(data["n_psi"], 0, 0)), data.get("flips", empty(0, dtype=int))
    bounded = data.get("bounded", empty(0, dtype=int))
    return dict(
        zip(("node_x", "node_y", "node_is_complex", "node_count"), nodes.T, strict=True)
    ) | {
        "det_route": 3 if "W" in data else 1 + data.get("by_recurrence", 0),
        "positive_det": data.get("support", 0),
        "n_node": len(nodes),
        "n_flip": len(flips),
        "flips": flips,
        "n_dense": W.shape[1],
        "W": W,
        "cycle_length": [0 if len(table) else data.get("n_step", 0)],
        "weight_radius": [data.get("radius", 1.0)],
        "n_bounded": [len(bounded)],
        "bounded": bounded,
        "bound": np.full(len(bounded), data.get("bound", 1.0)),
        "n_table": [len(table)],
        "det_table": table,
        "table_terms": data["step_block"] if len(table) else empty(0, dtype=int),
    }


def _priors(at):
    data, model, order = at.target.data, at.peak.search.profile.model, at.peak.effects.order
    s, pools = data.get("n_shrunk", 0), data.get("n_pool", 0)
    regression = data.get("regression", empty(data["n_joint"], 0))
    return {k: data[k] for k in ("n_effect", "n_joint", "centre", "spread", "theta_rate")} | {
        **{name: getattr(model.prior, name) for name in ("kappa", "b0", "b1")},
        "n_shrunk": s,
        "prior_mean": model.table.mean[order],
        "prior_sd": model.table.sd[order],
        "regression": regression[:s],
        "whitening": np.hstack([regression[s:], data["whitening"]]),
        "knee": data.get("knee", empty(0)),
        "n_pool": [pools],
        "pool": 1 + model.table.pool[order if pools else []],
        "pool_prior_sd": np.full(pools, data.get("pool_prior_sd", 1.0)),
    }


def _no_soil():
    sizes = ("n_part", "n_stratum", "n_cell", "n_soil", "n_soil_row", "n_soil_column", "n_frame")
    vectors = ("stratum_dof", "cell_r", "cell_c", "cell_weight", "soil_intercept", "group_dof")
    matrices = ("cell_leak", "fixed_loading", "soil_whitening", "soil_frame")
    return {
        **{name: [0] for name in sizes},
        **{name: empty(0) for name in vectors},
        **{name: empty(0, 0) for name in matrices},
        "soil_root": empty(0, 0, 0),
        "row_stratum": empty(0, dtype=int),
    }


def rough_root(data):
    """For each group, the rough Cholesky factor of Theta in a program's data, and its errors."""
    j, i = np.triu_indices(data["p"], 1)
    guess, error = (
        diagonal[:, None] * np.eye(data["p"])
        for diagonal in (np.exp(data["log_pivot_guess"]), data["log_pivot_error"])
    )
    guess[:, i, j], error[:, i, j] = data["edge_guess"] * guess[:, j, j], data["edge_error"]
    return guess, error
