"""How a shock travels through the field, averaged by category, with no dense inverse of R.

A shock is a row vector of traits. Each function returns matrices that multiply it from the
right, for Psi (draw, k, p, p).
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.linalg import splu

from sagm.graph.model.feedback.spectrum import Spectrum, cycle
from sagm.graph.model.simulate import spatial_filter
from sagm.numerics.arrays import Array, Sparse

_MOST_PATTERNS = 12
_PROBES = 48


def lumped(W: Sequence[Sparse], patterns: Array) -> tuple[Array, Array] | None:
    """A small basis that spans `patterns` and is closed under each W, and each W in it.

    With mutual neighbours and averaging weights there are at most four. None if there are many.
    """
    basis: list[Array] = []
    waiting = list(patterns.T)
    while waiting:
        left = pattern = waiting.pop(0)
        for known in basis * 2:
            left = left - known * (known @ left)
        if np.linalg.norm(left) > 1e-10 * max(float(np.linalg.norm(pattern)), 1e-3):
            if len(basis) == _MOST_PATTERNS:
                return None
            basis.append(left / np.linalg.norm(left))
            waiting += [w @ basis[-1] for w in W]
    V = np.column_stack(basis)
    return V, np.array([V.T @ (w @ V) for w in W])


def mean_response(W: Sequence[Sparse], psi: Array, shocked: Array, averaged: Array) -> Array:
    """(draw, s, t, p, p): the mean, weighted by averaged[:, t], after a shock to shocked[:, s]."""
    p = psi.shape[-1]
    small = lumped(W, shocked)
    if small:
        shocked, averaged = small[0].T @ shocked, small[0].T @ averaged
    sources, targets = np.kron(shocked, np.eye(p)), np.kron(averaged, np.eye(p))

    def solved(draw: Array) -> Array:
        if not small:
            return np.asarray(splu(spatial_filter(W, draw)).solve(sources))
        operator = np.einsum("kab,kij->ajbi", small[1], draw).reshape(len(sources), -1)
        return np.linalg.solve(np.eye(len(sources)) - operator, sources)

    flat = np.array([solved(draw).T @ targets for draw in psi])
    return flat.reshape(len(psi), shocked.shape[1], p, averaged.shape[1], p).transpose(
        0, 1, 3, 2, 4
    )


def own_response(spectrum: Spectrum, psi: Array, sizes: Array) -> Array:
    """(draw, category, p, p): the mean response of a plot to a shock to itself alone."""
    eye = np.eye(psi.shape[-1])
    # A shock to A crosses by Psi2 and comes home by Psi1; a shock to B does the reverse.
    trips = np.stack([cycle(psi[:, ::-1]), cycle(psi)][: len(sizes)], axis=1)
    total = np.zeros_like(trips)
    for node, count in zip(spectrum.nodes, spectrum.counts, strict=True):
        total += count * (
            np.linalg.inv(eye - (node if node.imag else node.real) * trips).real - eye
        )
    return np.asarray(eye + total / sizes[:, None, None])


def by_order(
    W: Sequence[Sparse], spectrum: Spectrum, psi: Array, members: Array, source: int, orders: int
) -> Iterator[tuple[int, Array, Array]]:
    """For 0 to `orders` steps: the category reached, and the own and mean responses."""
    at, spread = source, members[:, source]
    product = np.broadcast_to(np.eye(psi.shape[-1]), psi[:, 0].shape)
    for order in range(orders + 1):
        size = members[:, at].sum()
        returns = (
            (spectrum.counts @ spectrum.nodes ** (order // len(W))).real / size if order else 1.0
        )
        yield at, product * returns * (at == source), product * (spread @ members[:, at]) / size
        at = (at + 1) % len(W)
        spread, product = W[at] @ spread, product @ psi[:, at]


def any_responses(
    W: Sequence[Sparse], psi: Array, members: Array, orders: int | None
) -> tuple[Array, Array]:
    """For any terms: own responses (order, draw, s, p, p) and mean ones (order, draw, s, t, p, p).

    Without `orders` there is one order, the whole. Past `_PROBES` plots, what comes back to a
    plot from two or more steps away is estimated with fixed random probes (Hutchinson 1990).
    """
    (n, count), p = members.shape, psi.shape[-1]
    probes = np.eye(min(n, _PROBES))
    if n > _PROBES:
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (n, _PROBES)) / np.sqrt(_PROBES)
    shocks, averaging = (
        np.kron(np.hstack([members, probes]), np.eye(p)),
        members / members.sum(axis=0),
    )
    steps = 1 if orders is None else orders + 1
    own, mean = (
        np.zeros((steps, len(psi), count, p, p)),
        np.empty((steps, len(psi), count, count, p, p)),
    )
    own[0] = np.eye(p)
    for d, draw in enumerate(psi):
        R, moved = spatial_filter(W, draw), shocks
        for order in range(steps):
            if orders is None:
                moved = splu(R).solve(shocks)
                returned = moved - 2 * shocks + R @ shocks  # less the orders 0 and 1
            else:
                moved = moved - R @ moved if order else shocks
                returned = moved * (order > 1)
            by_plot = np.einsum("njsi,ns->nij", returned.reshape(n, p, -1, p)[:, :, count:], probes)
            own[order, d] += np.tensordot(averaging, by_plot, (0, 0))
            reached = np.tensordot(averaging, moved.reshape(n, p, -1, p)[:, :, :count], (0, 0))
            mean[order, d] = reached.transpose(2, 0, 3, 1)
    return own, mean
