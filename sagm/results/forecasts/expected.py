"""The expected traits of any layout. Every figure about mixing is a contrast of these.

The field solves X = sum_k W_k X Psi_k + S, where S is the components' columns times their
coefficients. An average a'X depends only on the patterns a, W'a, W'W'a, ... So the equation is
solved in a small basis of those, and a large field costs little more than a small one.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sagm.arrays import Array, Sparse
from sagm.model.layout import Layout
from sagm.model.simulate import propagate_each
from sagm.model.span import side_by_side, used
from sagm.results.forecasts.layouts import grown
from sagm.results.record import Record

# The basis grows until what it leaves out is negligible. Past these numbers of unknowns (patterns
# times traits), it settles for less, and then stops.
_TOLERANCES = ((48, 1e-9), (96, 1e-4))
_STRONG_FEEDBACK = 0.9  # A spectral radius, above which a basis that was cut short can mislead.
_MOST_SOLVED_WHOLE = 3000  # plots times traits


def expected(
    record: Record,
    layout: Layout,
    plots: Sequence[Array],
    more: tuple[Array, Array] | None = None,
) -> Array:
    """(draw, set, trait): the mean of each set of `plots`, which is a mask within one category.

    It is in the user's units, but a logged trait is still a logarithm. The land is average: the
    soil and the random effects of main plots are left out. `more` is further columns for the mean,
    with their coefficients as (draw, column, trait).
    """
    model, labels, draws = record.model, record.labels, record.forecast_draws
    trial = grown(record)
    parts = [component.columns(layout, trial) for component in model.components]
    columns, coefficients = side_by_side(*parts), record.coefficients(draws)
    if more is not None:
        columns = side_by_side(columns, more[0])
        coefficients = np.concatenate([coefficients, more[1]], axis=1)
    field = _Field([term.W for term in layout.lags], draws, columns, coefficients)
    means = np.zeros((len(coefficients), len(plots), model.p))
    for at, members in enumerate(plots):
        category = layout.category[np.argmax(members)]
        for weights, stretch in _by_season(record, layout, members / members.sum(), category):
            means[:, at] += (parts[0].T @ weights) @ labels.units.baseline
            means[:, at] += field.average(weights) * labels.units.scale[category] * stretch
    return means


def _by_season(
    record: Record, layout: Layout, weights: Array, category: int
) -> Iterator[tuple[Array, Array | float]]:
    """Each season has its own scale."""
    if layout.season is None or record.labels.stretch is None:
        yield weights, 1.0
        return
    for season in np.unique(layout.season[weights > 0]):
        yield weights * (layout.season == season), record.labels.stretch[season, category]


class _Field:
    """One layout's equation, for all the draws at once, in the model's units."""

    def __init__(
        self, W: list[Sparse], draws: dict[str, Array], columns: Sparse, coefficients: Array
    ) -> None:
        self.W, self.psi, self.radius = W, draws["Psi"], draws["spectral_radius"]
        self.columns, self.coefficients = columns, coefficients
        self.p, self._largest = self.psi.shape[-1], np.abs(self.psi).max(axis=0)
        self._backward = {k: w.T.tocsr() for k, w in enumerate(W) if w.nnz}
        self._multipliers: dict[bytes, Array] = {}
        self._whole: Array | None = None

    def average(self, weights: Array) -> Array:
        """weights' X, as (draw, trait)."""
        basis, complete = self._basis(weights)
        small = len(weights) * self.p <= _MOST_SOLVED_WHOLE
        if not complete and small and self.radius.max() > _STRONG_FEEDBACK:
            if self._whole is None:
                shocks = self.columns.toarray() @ self.coefficients
                self._whole = propagate_each(self.W, self.psi, shocks, self.radius + 1)
            return np.asarray(weights @ self._whole)
        loadings = (self.columns.T @ basis).T
        acting = np.flatnonzero(used(loadings))
        shocks = (loadings[:, acting] @ self.coefficients[:, acting]).reshape(len(self.psi), 1, -1)
        return np.asarray(np.linalg.norm(weights) * (shocks @ self._multiplier(basis))[:, 0])

    def _basis(self, weights: Array) -> tuple[Array, bool]:
        """Arnoldi's method, taking first the patterns along which the most can arrive."""
        basis, order = np.empty((len(weights), 0)), itertools.count()
        waiting = [(-1.0, next(order), weights / np.linalg.norm(weights), np.eye(self.p))]
        while waiting:
            size, _, pattern, bound = heapq.heappop(waiting)
            unknowns = (basis.shape[1] + 1) * self.p
            tolerance = next((t for most, t in _TOLERANCES if unknowns <= most), None)
            if tolerance is None or -size < tolerance:
                return basis, -size < _TOLERANCES[-1][1]
            for _ in range(2):
                pattern = pattern - basis @ (basis.T @ pattern)
            if (new := np.linalg.norm(pattern)) * bound.max() < tolerance:
                continue
            basis = np.column_stack([basis, pattern / new])
            for k, backward in self._backward.items():
                moved, further = backward @ basis[:, -1], new * self._largest[k] @ bound
                size = np.linalg.norm(moved) * further.max()
                heapq.heappush(waiting, (-size, next(order), moved, further))
        return basis, True

    def _multiplier(self, basis: Array) -> Array:
        """(draw, pattern by trait, trait): what each shock gives to the basis's first pattern."""
        acting, (count, m) = list(self._backward), (len(self.psi), basis.shape[1])
        steps = np.reshape([basis.T @ (self.W[k] @ basis) for k in acting], (len(acting), m * m))
        size = m * self.p
        if (key := steps.round(12).tobytes() + bytes(size)) not in self._multipliers:
            operator = np.tensordot(self.psi[:, acting], steps, (1, 0)).reshape(
                count, self.p, self.p, m, m
            )
            operator = operator.transpose(0, 4, 1, 3, 2).reshape(count, size, size)
            first = np.broadcast_to(np.eye(size, self.p), (count, size, self.p))
            self._multipliers[key] = np.linalg.solve(np.eye(size) - operator, first)
        return self._multipliers[key]
