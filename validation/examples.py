"""Data and settings that the benchmark and the tests share."""

import numpy as np

import sagm
from sagm.graph.model.simulate import draw_errors, propagate
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.weights import split_by_category
from sagm.reading.layout.neighbours import by_rule

# The known effects of the example on R's help page: i, j, k, mean, sd.
HELP_IDX_MAT = np.array(
    [
        [i, j, k, 1 if i == 1 else -1, 0.1]
        for k in (1, 2)
        for i, j in ((1, 1), (1, 2), (1, 3), (2, 3), (4, 1), (4, 2), (4, 3), (4, 4))
    ]
)


def checkerboard(
    rows: int, cols: int, p: int = 4, seed: int = 1
) -> tuple[Array, tuple[Sparse, Sparse]]:
    """One connected field, with symmetric effects at 0.4 times the paper's, so that they fade."""
    position = np.indices((rows, cols)).reshape(2, -1).T
    links = by_rule("rook", position, np.zeros(len(position), dtype=int))
    W = split_by_category(links, position.sum(axis=1) % 2)
    truth = sagm.simulate(4, p, constraint="symmetric", seed=seed)
    errors = draw_errors(len(position), truth.Theta, np.random.default_rng(seed))
    return propagate(W, 0.4 * truth.Psi.transpose(2, 0, 1), errors), W


def entry_priors(p: int, idx_mat: Array) -> dict[str, Array]:
    """The priors as the plain Stan programs take them: N(0, 1) unless known."""
    mean, sd = np.zeros((2, p, p)), np.ones((2, p, p))
    i, j, k = idx_mat[:, :3].astype(int).T - 1
    mean[k, i, j], sd[k, i, j] = idx_mat[:, 3:].T
    return {"prior_mean": mean, "prior_sd": sd}
