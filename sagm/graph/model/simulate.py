"""Simulation from the model, and the paper's design of true parameters."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sagm.graph.model.restrictions import PINNED_SD, check_triangles
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.weights import strip_weights
from sagm.runtime.errors import check_choice, check_count

NETWORKS = ("random", "scale-free", "star")
_MOST_STEPS = 800
_QUICKLY_FADING = 0.95


@dataclass(frozen=True)
class Simulation:
    """Simulated data and the truth behind them. `Psi` is (p, p, 2), as in `SAGM`."""

    X: Array
    W: tuple[Sparse, ...]
    Psi: Array
    Theta: Array


def spatial_filter(W: Sequence[Sparse], psi: Array) -> Sparse:
    """R, sparse, acting on X flattened plot by plot. The weights are in CSR form."""
    n, p = W[0].shape[0], psi.shape[-1]
    rows = np.concatenate([np.repeat(np.arange(n), np.diff(w.indptr)) for w in W])
    columns = np.concatenate([w.indices for w in W])
    blocks = np.concatenate([w.data[:, None, None] * b.T for w, b in zip(W, psi, strict=True)])
    i, j = np.indices((p, p))
    places = (rows[:, None, None] * p + i).ravel(), (columns[:, None, None] * p + j).ravel()
    return sparse.eye_array(n * p, format="csc") - sparse.csc_array(
        (blocks.ravel(), places), (n * p,) * 2
    )


def propagate(W: Sequence[Sparse], psi: Array, shocks: Array) -> Array:
    """The X that solves X = sum_k W[k] X Psi[k] + shocks."""
    return np.asarray(propagate_each(W, psi[None], shocks[None], np.array([np.inf]))[0])


def propagate_each(W: Sequence[Sparse], psi: Array, shocks: Array, radius: Array) -> Array:
    """The same for shocks (field, plot, trait). `radius` is that of each I - R, or is above it."""
    if radius.max() >= _QUICKLY_FADING:
        row_sums = np.array([w.sum(axis=1) for w in W])
        radius = np.minimum(radius, (np.linalg.norm(psi, 2, axis=(2, 3)) @ row_sums).max(axis=1))
    X, solved = np.empty(shocks.shape), np.zeros(len(shocks), dtype=bool)
    # Iterating needs none of the fill-in of a factorisation.
    fields = np.flatnonzero(radius < _QUICKLY_FADING)
    step = shocks[fields]
    total, small = step.astype(float), 1e-12 * np.abs(shocks).max(axis=(1, 2))
    for _ in range(_MOST_STEPS):
        if not len(fields):
            break
        step = functools.reduce(
            operator.iadd, (lagged(w, step) @ psi[fields, k] for k, w in enumerate(W))
        )
        total += step
        size = np.maximum(step.max(axis=(1, 2)), -step.min(axis=(1, 2)))
        if (done := size <= small[fields]).any():
            X[fields[done]], solved[fields[done]] = total[done], True
            fields, step, total = fields[~done], step[~done], total[~done]
    for at in np.flatnonzero(~solved):
        X[at] = splu(spatial_filter(W, psi[at])).solve(shocks[at].ravel()).reshape(X.shape[1:])
    return X


def lagged(w: Sparse, X: Array) -> Array:
    """w times each field of X (field, plot, trait)."""
    fields, n, p = X.shape
    return np.asarray(w @ X.swapaxes(0, 1).reshape(n, -1)).reshape(n, fields, p).swapaxes(0, 1)


def draw_errors(n: int, theta: Array, rng: np.random.Generator) -> Array:
    """n rows from N(0, inverse(theta))."""
    return np.asarray(rng.normal(size=(n, len(theta))) @ np.linalg.inv(np.linalg.cholesky(theta)))


def simulate(
    n: int,
    p: int,
    *,
    network: str = "random",
    prior: str = "normal",
    constraint: str = "triangular",
    triangular: Sequence[str] = ("upper", "upper"),
    seed: int | None = None,
) -> Simulation:
    """Simulate an alternating strip of n plots and p traits by the paper's design.

    Free effects are U(-1, 1); with `prior="ng"` a quarter of them are zero. Psi is not
    rescaled, so its spillovers often do not die out. Theta has a unit diagonal, and its
    edges are equal and as large as leaves a smallest eigenvalue of 0.4, up to 0.4.

    Args:
        n, p: The numbers of plots and traits.
        network: The shape of Theta's graph: "random", "scale-free" or "star".
        prior, constraint, triangular: As for `SAGM`.
        seed: The same seed gives the same data.

    Returns:
        `X` and `W`, with the true `Psi` and `Theta`.

    Example:
        >>> truth = sagm.simulate(40, 4, seed=1)
        >>> est = sagm.SAGM(truth.X, truth.W)
    """
    n, p = check_count("n", n, 2), check_count("p", p, 1)
    check_choice("network", network, NETWORKS)
    check_choice("prior", prior, ("normal", "ng"))
    check_choice("constraint", constraint, ("triangular", "symmetric"))
    check_triangles(triangular)
    rng = np.random.default_rng(seed)
    theta = _precision(p, network, rng)
    psi = np.zeros((2, p, p))
    for k, side in enumerate(triangular):
        values = rng.uniform(-1, 1, p * (p - 1) // 2)
        if prior == "ng":
            values[rng.permutation(len(values))[3 * p * (p - 1) // 8 :]] = 0
        psi[k][np.triu_indices(p, 1)] = values
        if constraint == "symmetric":
            psi[k] = psi[k] + psi[k].T
        elif side == "lower":
            psi[k] = psi[k].T.copy()
        psi[k] += np.diag(rng.normal(0, PINNED_SD, p))
    W = strip_weights(n)
    return Simulation(
        propagate(W, psi, draw_errors(n, theta, rng)), W, psi.transpose(1, 2, 0), theta
    )


def _precision(p: int, network: str, rng: np.random.Generator) -> Array:
    edges = np.zeros((p, p))
    if network == "random":
        edges = np.triu(rng.random((p, p)) < 0.2, 1).astype(float)
    elif network == "star":
        edges[0, 1:] = 1
    else:
        for new in range(1, p):
            degree = np.maximum((edges + edges.T)[:new].sum(axis=1), 1)
            edges[rng.choice(new, p=degree / degree.sum()), new] = 1
    edges = edges + edges.T
    return np.asarray(np.eye(p) + edges * 0.6 / max(-np.linalg.eigvalsh(edges)[0], 1.5))
