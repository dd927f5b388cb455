"""The spectrum that turns log det R into a sum: log |det R| = sum count log |det(I - node A)|.

A is Psi1 Psi2 and the nodes are the eigenvalues of W1 W2, or with one matrix, Psi and W.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sagm.graph.model.feedback.quadrature import cosine_rule, eigenvalue_bound
from sagm.numerics.arrays import Array, Sparse
from sagm.runtime.errors import InputError

MAX_DENSE = 200  # n * p, for weights with no spectral form
QUICK_COMPONENT = 1000  # plots in one block, up to which eigenvalues are always exact
QUICK_NODES = 1000
MAX_COMPONENT = 4000  # the same, when a quadrature rule turns out not to be enough
_ZERO = 1e-9


@dataclass(frozen=True)
class Spectrum:
    """Non-zero nodes, one for each conjugate pair, and how many eigenvalues each stands for.

    If `exact` is False they are a quadrature rule, good only while det R is far from 0, and
    `bound` stands in for the largest eigenvalue.
    """

    nodes: Array
    counts: Array
    exact: bool = True
    bound: float = 0.0

    @property
    def real(self) -> Array:
        return np.asarray(self.nodes.imag == 0)

    @property
    def flips(self) -> Array:
        """The nodes at whose zeros det R changes sign."""
        return np.asarray(self.real & (self.counts % 2 == 1) & self.exact)

    @property
    def radius(self) -> float:
        return self.bound or float(np.abs(self.nodes).max(initial=0.0))

    def widths(self) -> Array:
        """The smoothing width of each node: half the local spacing of the real nodes.

        A node of high multiplicity is not smoothed. The density is near 0 far around its zero,
        so the importance weights would collapse.
        """
        width = np.zeros(len(self.nodes))
        if self.exact and self.real.sum() > 2:
            width[self.real] = 0.5 * np.gradient(self.nodes.real[self.real])
        return np.where(self.counts <= 4, width / np.sqrt(np.maximum(self.counts, 1)), 0.0)

    def unfolded(self) -> "Spectrum":
        """The spectrum of W1 + W2, if this is that of W1 W2: both square roots of each node."""
        roots = np.sqrt(self.nodes)
        nodes = np.r_[-roots[::-1].conj(), roots]
        counts = np.r_[self.counts[::-1], self.counts]
        return Spectrum(nodes, counts, self.exact, float(np.sqrt(self.bound)))

    def factors(self, roots: Array) -> Array:
        """det(I - node A) as (..., nodes), given the eigenvalues of A as (..., p)."""
        total = np.ones((*roots.shape[:-1], len(self.nodes)), dtype=complex)
        for root in np.moveaxis(roots, -1, 0):
            total *= 1 - root[..., None] * self.nodes
        return total

    def rule_error(self, roots: Array) -> Array:
        """The factor by which a quadrature rule's terms have decayed; small is accurate."""
        roots = roots.astype(complex)
        if not self.real.all():
            return np.asarray((np.abs(roots).max(axis=-1) * self.radius) ** len(self.nodes))
        low, high = self.nodes.real.min(), self.nodes.real.max()
        z = (2 / np.where(roots == 0, 1e-12, roots) - low - high) / (high - low)
        ellipse = np.abs(z + np.sqrt(z - 1) * np.sqrt(z + 1))
        return np.asarray(ellipse.min(axis=-1) ** -float(len(self.nodes)))


def cycle(psi: Array) -> Array:
    """A: the effect of one round trip, from a plot to its own category again."""
    return psi[..., 0, :, :] @ psi[..., 1, :, :] if psi.shape[-3] == 2 else psi[..., 0, :, :]


def alternates(W: Sequence[Sparse]) -> bool:
    """Whether each matrix links one set of plots to another, so that W1 W1 = W2 W2 = 0."""
    return all(not np.any((w.sum(axis=0) > 0) & (w.sum(axis=1) > 0)) for w in W)


def spectrum_of(W: Sequence[Sparse], p: int, *, exact: bool = False) -> Spectrum | None:
    """The spectrum, or None where only the dense determinant applies."""
    n = W[0].shape[0]
    if len(W) == 2 and not alternates(W):
        if n * p > MAX_DENSE:
            raise InputError(
                "These weights do not split the plots into two categories that only affect "
                f"each other, so they need a dense determinant. That is limited to n * p = "
                f"{MAX_DENSE}, and here n * p = {n * p}. Keep only links between categories in "
                "each matrix, or pass one matrix for the single-Psi model."
            )
        return None
    M = _round_trip(W)
    similar = _symmetrised(M)
    symmetric, operator = similar is not None, M if similar is None else similar
    labels = csgraph.connected_components(operator, connection="strong")[1]
    largest = np.bincount(labels).max(initial=0)
    if largest <= (MAX_COMPONENT if exact else QUICK_COMPONENT):
        spectrum = _merged(np.concatenate([[], *_eigenvalues(operator, labels, symmetric)]))
        if exact or len(spectrum.nodes) <= QUICK_NODES:
            return spectrum
    bound = float(M.sum(axis=1).max())
    if symmetric:
        bound = min(bound, eigenvalue_bound(operator, bound))
    return Spectrum(*cosine_rule(operator, bound, symmetric), exact=False, bound=bound)


def _round_trip(W: Sequence[Sparse]) -> Sparse:
    """W, or W1 W2 on the smaller category, which has the same non-zero eigenvalues."""
    if len(W) == 1:
        return W[0]
    first, second = sorted(W, key=lambda w: np.count_nonzero(w.sum(axis=1)))
    rows = np.flatnonzero(first.sum(axis=1))
    return sparse.csr_array(first[rows] @ second[:, rows])


def _symmetrised(M: Sparse) -> Sparse | None:
    """A symmetric matrix similar to M, or None. Row-normalised mutual neighbours have one."""
    similar = sparse.csr_array(M.multiply(M.T)).sqrt()
    if similar.nnz != M.nnz:
        return None
    n = M.shape[0]
    if not M.nnz:
        return similar
    # If D M is symmetric, log D follows along any spanning tree. One extra root joins the parts.
    roots = np.unique(csgraph.connected_components(similar)[1], return_index=True)[1]
    i, j = M.nonzero()
    tree = sparse.csr_array(
        (np.ones(len(i) + len(roots)), (np.r_[i, np.full(len(roots), n)], np.r_[j, roots])),
        shape=(n + 1, n + 1),
    )
    order, parent = csgraph.breadth_first_order(tree, n)
    order = order[parent[order] < n][1:]
    log_d = np.zeros(n)
    if len(order):
        steps = np.log(M[parent[order], order] / M[order, parent[order]])
        for node, step in zip(order, steps, strict=True):
            log_d[node] = log_d[parent[node]] + step
    balanced = np.allclose(log_d[j] - log_d[i], np.log(M[i, j] / M[j, i]), rtol=0, atol=1e-10)
    return similar if balanced else None


def _eigenvalues(M: Sparse, labels: Array, symmetric: bool) -> Iterator[Array]:
    """The eigenvalues of each strongly connected block, with blocks of one size in batches."""
    sizes = np.bincount(labels)
    order = np.lexsort((labels, sizes[labels]))
    M = M[order][:, order]
    start = 0
    for size, many in zip(*np.unique(sizes, return_counts=True), strict=True):
        batch = max(1, 4_000_000 // size**2)
        for done in range(0, many, batch):
            count = min(batch, many - done)
            part = M[start : start + count * size, start : start + count * size].tocoo()
            inside = part.row // size == part.col // size
            row, col = part.row[inside], part.col[inside]
            blocks = np.zeros((count, size, size))
            blocks[row // size, row % size, col % size] = part.data[inside]
            yield (np.linalg.eigvalsh(blocks) if symmetric else np.linalg.eigvals(blocks)).ravel()
            start += count * size


def _merged(values: Array) -> Spectrum:
    """The distinct non-zero eigenvalues, with their multiplicities."""
    values = values.astype(complex)
    scale = np.abs(values).max(initial=0.0)
    values = values[np.abs(values) > _ZERO * scale]
    if not len(values):
        return Spectrum(values, np.zeros(0))
    height = np.abs(values.imag)
    values = values.real + 1j * np.where(height > 1e-12 * scale, height, 0.0)
    values = values[np.lexsort((values.imag, values.real, values.imag != 0))]
    starts = np.flatnonzero(np.r_[True, np.abs(np.diff(values)) > 1e-12 * scale])
    counts = np.diff(np.r_[starts, len(values)]).astype(float)
    return Spectrum(np.add.reduceat(values, starts) / counts, counts)
