"""A quadrature rule that stands in for the spectrum of a field too large to decompose."""

import numpy as np
from scipy import sparse

from sagm.numerics.arrays import Array, Sparse

NODES = 96
_PROBES = 32
_MAX_ENTRIES = 6_000_000
_MAX_EXACT_STEPS = 8


def cosine_rule(M: Sparse, bound: float, symmetric: bool) -> tuple[Array, Array]:
    """Nodes and weights with sum(weight g(node)) close to the sum of g over M's eigenvalues.

    `bound` is at least M's spectral radius. For a symmetric M, the nodes are Chebyshev
    points, and the weights reproduce the traces of the Chebyshev polynomials of M. For any
    other M, they lie on a circle and reproduce the traces of its powers, which is enough
    for a harmonic g such as log |det(I - x A)|. Weights may be negative.
    """
    n = M.shape[0]
    angles = np.pi * (np.arange(NODES) + 0.5) / NODES
    nodes: Array
    if symmetric:
        low = -min(bound, eigenvalue_bound(-M, bound))
        middle, half = (bound + low) / 2, (bound - low) / 2
        nodes = middle + half * np.cos(angles) + 0j
        scaled = sparse.csr_array((M - middle * sparse.eye_array(n)) / half)
    else:
        nodes = bound * np.exp(1j * angles)
        scaled = M / bound
    traces = _estimated_traces(scaled, symmetric)
    known = _exact_traces(scaled, symmetric)
    traces[: len(known)] = known
    traces[1:] *= 2
    weights = np.cos(np.outer(angles, np.arange(NODES))) @ traces / NODES
    return nodes[::-1], weights[::-1]


def eigenvalue_bound(M: Sparse, bound: float) -> float:
    """An upper bound on a symmetric M's eigenvalues: Lanczos's estimate, with a margin."""
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).normal(size=M.shape[0])
    shifted = bound * sparse.eye_array(M.shape[0]) + M
    top = eigsh(shifted, k=1, which="LA", v0=start, tol=1e-3, return_eigenvectors=False)[0]
    return float(1.003 * top - bound)


def _exact_traces(M: Sparse, chebyshev: bool) -> list[float]:
    """The low traces, which carry most of the weight, for as long as products stay sparse."""
    n = M.shape[0]
    before, now = sparse.eye_array(n, format="csr"), M
    traces = [float(n)]
    for step in range(_MAX_EXACT_STEPS):
        other = now if chebyshev else now.T.tocsr()
        odd, even = before.multiply(other).sum(), now.multiply(other).sum()
        traces += [2 * odd - M.trace(), 2 * even - n] if chebyshev else [odd, even]
        if step + 1 == _MAX_EXACT_STEPS or now.nnz**2 / before.nnz > _MAX_ENTRIES * 1.5:
            break
        before, now = now, (2 * (M @ now) - before if chebyshev else M @ now)
    return traces


def _estimated_traces(M: Sparse, chebyshev: bool) -> Array:
    """Hutchinson's estimates. The probes are fixed, so one field always has one rule."""
    probes = np.random.default_rng(0).choice([-1.0, 1.0], size=(M.shape[0], _PROBES))
    traces = np.empty(NODES)
    before, now = probes, M @ probes
    traces[0] = M.shape[0]
    for k in range(1, NODES):
        traces[k] = np.vdot(probes, now) / _PROBES
        before, now = now, (2 * (M @ now) - before if chebyshev else M @ now)
    return traces
