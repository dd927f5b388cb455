"""The mixed-model equations, solved for several chains at once.

The effects are u = L v, where v is standard normal beforehand, and L holds the sds. With the design
A and the rows' weights W, the precision of v given the data is L' A' W A L + I. A small system is
solved directly. A large one is solved by conjugate gradients, to far below the posterior's sds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from sagm.harvest.model import MixedModel
from sagm.numerics.arrays import Array
from sagm.numerics.span import in_rows, side_by_side

_MOST_DIRECT = 130  # effects
_MOST_DENSE = 40_000  # Entries of the design. Up to here, dense products are the quicker.
_MOST_COUPLED = 450  # Effects that the preconditioner takes jointly. It takes the rest one by one.
_HARD = 50  # steps, from which a factor for each chain is the quicker.
_RIDGE = 1e-12  # It keeps that positive definite under rounding.
_TOLERANCE, _MOST_STEPS = 1e-4, 2000  # The first is a squared distance, in posterior sds.


class Sizes(NamedTuple):
    """Each array has a row for each chain.

    Attributes:
        sds: Of each term. A fixed term has a very large one.
        slopes: For each of the model's `correlated` pairs: the effect on a neighbour that goes
            with one unit of a variety's own.
        errors: The sd of each group of rows.
    """

    sds: Array
    slopes: Array
    errors: Array


class Equations:
    def __init__(self, model: MixedModel) -> None:
        self.model, self.group = model, model.group
        self.widths = np.array([term.width for term in model.terms])
        self.count = int(self.widths.sum())
        self.pairs = [(model.columns[a], model.columns[b]) for a, b in model.correlated]
        is_small = self.count * len(model.rows) <= _MOST_DENSE
        self.parts = [
            term.design.toarray() if is_small and sparse.issparse(term.design) else term.design
            for term in model.terms
        ]
        thin, full = ([p for p in self.parts if sparse.issparse(p) == s] for s in (True, False))
        # The model puts its dense terms last.
        self._sparse = side_by_side(np.empty((len(model.rows), 0)), *thin)
        self._dense = np.hstack([np.empty((len(model.rows), 0)), *full])
        self._backward = self._sparse.T.tocsr()
        self.is_direct, self._is_hard = self.count <= _MOST_DIRECT, False

    def times(self, u: Array) -> Array:
        """A u, as (chain, row)."""
        at, product = self._sparse.shape[1], u[:, self._sparse.shape[1] :] @ self._dense.T
        return np.asarray(product + (self._sparse @ u[:, :at].T).T if at else product)

    def transposed(self, values: Array) -> Array:
        """A' values, as (chain, effect)."""
        if not self._sparse.shape[1]:
            return np.asarray(values @ self._dense)
        return np.hstack([(self._backward @ values.T).T, values @ self._dense])

    def effects(self, parts: Array, sizes: Sizes) -> Array:
        """u, from each term's independent part, which is its sd times v."""
        u = parts.copy()
        for slope, (beside, own) in zip(sizes.slopes.T, self.pairs, strict=True):
            u[:, beside] += slope[:, None] * parts[:, own]
        return u

    def _pulled(self, values: Array, sizes: Sizes, sds: Array) -> Array:
        """L' values, for values (chain, ..., effect)."""
        values, shape = values.copy(), (len(sds), *[1] * (values.ndim - 2), -1)
        for slope, (beside, own) in zip(sizes.slopes.T, self.pairs, strict=True):
            values[..., own] += slope.reshape(shape) * values[..., beside]
        return np.asarray(values * sds.reshape(shape))

    def prepare(self, weights: Array, sizes: Sizes) -> None:
        """For these weights of the rows, and for sizes like these."""
        self.weights = weights
        members = np.equal.outer(range(self.group.max() + 1), self.group)
        if self.is_direct:
            grams = (_gram(self._sparse[at], self._dense[at], weights[at]) for at in members)
            self._grams = np.array(list(grams))
            return
        each = members * weights
        self._squares = np.hstack([(self._backward.power(2) @ each.T).T, each @ self._dense**2])
        order = np.argsort(self.widths * (np.arange(len(self.widths)) > 0), kind="stable")
        taken = order[: max(np.searchsorted(self.widths[order].cumsum(), _MOST_COUPLED), 1)]
        self._coupled = np.flatnonzero(np.repeat(np.isin(range(len(order)), taken), self.widths))
        typical = weights / np.median(sizes.errors, axis=0)[self.group] ** 2
        thin, count = self._coupled < self._sparse.shape[1], self._sparse.shape[1]
        parts = self._sparse[:, self._coupled[thin]], self._dense[:, self._coupled[~thin] - count]
        block = _gram(*parts, typical)
        self._block = block + _RIDGE * np.diag(np.diag(block))
        factor = np.tril(self._factor(np.repeat(np.median(sizes.sds, axis=0), self.widths)))
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
        self._inverse = linalg.cho_solve((factor, True), np.eye(len(block)))

    def _factor(self, sds: Array) -> Array:
        """The lower Cholesky factor of the coupled effects' precision, at these sds."""
        block = self._block.copy()
        block.flat[:: len(block) + 1] += sds[self._coupled] ** -2
        return np.asarray(lapack.dpotrf(block.T, lower=True, clean=False, overwrite_a=True)[0])

    def _preconditioner(self, sds: Array, diagonal: Array) -> Callable[[Array], Array]:
        """For the coupled effects. One inverse serves all the chains, unless their sds have proved
        to differ too much for that.
        """
        if not self._is_hard:
            root = np.sqrt(diagonal[:, self._coupled])
            return lambda sides: sides / root @ self._inverse / root
        factors, own = [self._factor(one) for one in sds], sds[:, self._coupled]

        def solved(factor: Array, side: Array) -> Array:
            half = blas.dtrsv(factor, side, lower=True)
            return np.asarray(blas.dtrsv(factor, half, lower=True, trans=True))

        return lambda sides: np.array(list(map(solved, factors, sides / own))) / own

    def solve(self, z: Array, sizes: Sizes, noise: Array | float = 0.0) -> Array:
        """Each term's independent part, where `noise` is added to the right side."""
        sds = np.repeat(sizes.sds, self.widths, axis=1)
        precisions = sizes.errors**-2
        weights = self.weights * precisions[:, self.group]
        right = self._pulled(self.transposed(weights * z), sizes, sds) + noise
        if self.is_direct:
            half = self._pulled(np.tensordot(precisions, self._grams, 1), sizes, sds)
            matrix = self._pulled(half.mT, sizes, sds) + np.eye(self.count)
            return np.asarray(sds * np.linalg.solve(matrix, right[..., None])[..., 0])
        diagonal = 1 + sds**2 * (precisions @ self._squares)
        v, left, direction, last = np.zeros_like(right), right, 0.0, 1.0
        coupled = self._preconditioner(sds, diagonal)
        for count in range(_MOST_STEPS):
            step = left / diagonal
            step[:, self._coupled] = coupled(left[:, self._coupled])
            size = np.vecdot(left, step)[:, None] + 1e-300
            if size.max() < _TOLERANCE:
                self._is_hard |= count > _HARD
                return np.asarray(sds * v)
            direction, last = step + size / last * direction, size
            fitted = self.times(self.effects(sds * direction, sizes))
            moved = self._pulled(self.transposed(weights * fitted), sizes, sds) + direction
            length = size / (np.vecdot(direction, moved)[:, None] + 1e-300)
            v, left = v + length * direction, left - length * moved
        raise np.linalg.LinAlgError("The mixed-model equations could not be solved.")

    def draw(self, z: Array, sizes: Sizes, rng: np.random.Generator) -> Array:
        """From the Gaussian conditional of all the effects: perturb, then solve (Papandreou and
        Yuille 2010).
        """
        errors = sizes.errors[:, self.group] / np.sqrt(np.maximum(self.weights, 1e-300))
        perturbed = z + errors * rng.standard_normal(errors.shape)
        return self.solve(perturbed, sizes, rng.standard_normal((len(errors), self.count)))


def _gram(thin: sparse.csr_array, full: Array, weights: Array) -> Array:
    """A' W A, for the sparse and the dense columns of A."""
    crossed = thin.T @ (weighted := weights[:, None] * full)
    own = (thin.T @ in_rows(weights, thin)).toarray()
    return np.block([[own, crossed], [crossed.T, full.T @ weighted]])
