"""Layouts, simulated spreadsheets, and Monte Carlo tolerances."""

import itertools

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.numerics.convergence import convergence
from sagm.numerics.weights import row_normalised, split_by_category, strip_weights
from sagm.reading.layout.neighbours import by_rule
from tests import dense

COLUMNS = {"traits": ["height", "yield"], "category": "crop", "row": "row", "col": "col"}
NO_SOIL = COLUMNS | {"soil": "none"}  # Quicker, for the tests that are not about soil.
QUICK = {"seed": 1, "chains": 2, "warmup": 300, "draws": 200, "retries": 0}
IN_BLOCKS = {"traits": {"bean": "bean", "maize": "maize"}, "system": "sown", "group": "block"}


def layout(name):
    """Weights, and each plot's category."""
    rng = np.random.default_rng(5)
    n = 30
    flat, alternate = np.zeros(n, dtype=int), np.arange(n) % 2
    uneven = 1 * (rng.random(n) < 0.3)
    grid = by_rule("queen", np.indices((5, 6)).reshape(2, -1).T, flat)
    knn = by_rule("knn:4", rng.random((n, 2)), flat)
    if name == "strip":
        return strip_weights(n - 1), alternate[:-1]
    if name == "single":
        return (row_normalised(knn),), flat
    if name == "dense":
        return (row_normalised(knn), row_normalised(grid)), flat
    links, category = {
        "paired": (by_rule("group", None, np.arange(n) // 2), alternate),
        "grid": (grid, uneven),
        "knn": (knn, 1 * (rng.random(n) < 0.5)),
        "isolated": (sparse.csr_array(np.eye(n, k=1) + np.eye(n, k=-1)), np.arange(n) // 3 % 2),
    }[name]
    return split_by_category(links, category), category


def field(psi, thetas=None, *, rows=10, cols=12, width=1, rule="rook", shift=0.0, seed=1):
    """A spreadsheet of bean (A) and wheat (B) in strips, by dense algebra."""
    rng = np.random.default_rng(seed)
    row, col = np.indices((rows, cols)).reshape(2, -1)
    crop = col // width % 2
    W = split_by_category(by_rule(rule, np.column_stack([row, col]), 0 * row), crop)
    psi = np.asarray(psi, dtype=float)
    p = psi.shape[-1]
    covariances = np.linalg.inv([np.eye(p)] * 2 if thetas is None else thetas)
    E = np.array([rng.multivariate_normal(np.zeros(p), covariances[c]) for c in crop]) + shift
    X = np.linalg.solve(dense.filter_matrix(W, psi), E.T.ravel()).reshape(p, -1)
    traits = dict(zip(["height", "yield", "leaves"], X, strict=False))
    return pd.DataFrame(
        {"row": row + 1, "col": col + 1, "crop": np.where(crop, "wheat", "bean")} | traits
    )


def blocks_of(alone=None, blocks=4, seed=1):
    """A row for each plot: sole crops and each pair mixed, with a land equivalent ratio of 1.4."""
    rng, alone, rows = np.random.default_rng(seed), alone or {"bean": 3.0, "maize": 8.0}, []
    systems = [*itertools.combinations(alone, 1), *itertools.combinations(alone, 2)]
    for block in range(1, blocks + 1):
        fertility = rng.normal(1, 0.05)
        for crops in systems:
            share = fertility * (0.7 if crops[1:] else 1)
            rows.append(
                {"block": block, "sown": "+".join(crops)}
                | {crop: round(alone[crop] * share * rng.normal(1, 0.04), 3) for crop in crops}
            )
    return pd.DataFrame(rows)


def one_way(size=0.8):
    """Psi in which bean height affects wheat yield, and nothing affects bean."""
    return [[[0, 0], [0, 0]], [[0, size], [0, 0]]]


def mean_and_error(draws):
    """Of each entry of draws (chain, draw, ...), flattened."""
    flat = np.asarray(draws).reshape(*draws.shape[:2], -1)
    return flat.mean(axis=(0, 1)), flat.std(axis=(0, 1)) / np.sqrt(convergence(flat)[1])


def assert_same_means(first, second, errors=4.5):
    (a, a_error), (b, b_error) = mean_and_error(first), mean_and_error(second)
    assert np.max(np.abs(a - b) / np.hypot(a_error, b_error)) < errors


def graphs_findings(fit):
    """The rows of `findings` that are not the harvest's."""
    said = fit.findings(full=True)
    own = {one.message.code for one in fit.harvest_part.findings}
    return said[~said["code"].isin(own)].reset_index(drop=True)
