"""log det R behind one interface, and the choice of a route to it from the lag terms.

Every method takes Psi as (..., term, p, p), and ignores any outside terms at its end. A "wall" is a
surface in Psi on which det R is 0, so that the density vanishes there and a sampler seldom crosses.
"""

import functools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.sparse.linalg import splu

from sagm.graph.model.feedback.blocks import net_counts
from sagm.graph.model.feedback.spectrum import Spectrum, alternates, cycle, spectrum_of
from sagm.graph.model.simulate import spatial_filter
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import LagTerm, is_cycle, total_weights
from sagm.numerics.arrays import Array, Sparse
from sagm.runtime.errors import InputError

MAX_TABLE_PLOTS = 10_000
TABLE_BOUND = 0.95
_TABLE_NODES = 20
_RULE_TOLERANCE = 0.02
_SEARCH_NODES = 128
_BARRIER_WIDTH = 0.03  # As in stability_barrier, in feedback.stan.


class Determinant:
    """A route to log det R. `name` is what the diagnostics call it.

    This base class is for a model in which no chain of effects leads back to where it began, so
    that det R is 1.
    """

    name = "spectrum"  # an empty one

    @property
    def is_one(self) -> bool:
        return type(self) is Determinant

    def blurred(self, psi: Array, blur: float) -> tuple[float, Array]:
        """log |det R| and its gradient at one Psi, with the eigenvalues moved off the real line."""
        return 0.0, np.zeros_like(psi)

    def positive(self, psi: Array) -> Array:
        """Whether det R > 0."""
        return np.ones(psi.shape[:-3], dtype=bool)

    def radius(self, psi: Array) -> Array:
        """The spectral radius of I - R. Spillovers fade where it is below 1."""
        return np.zeros(psi.shape[:-3])

    def barrier(self, psi: Array) -> tuple[float, Array]:
        """A penalty on one Psi whose spillovers do not fade, and its gradient."""
        return 0.0, np.zeros_like(psi)

    def walls(self, psi: Array) -> Array:
        """How many zeros of det R are known to lie between Psi and the origin."""
        return np.zeros(psi.shape[:-3], dtype=int)

    def inaccurate(self, psi: Array) -> Array:
        """Where an approximate route does not hold."""
        return np.zeros(psi.shape[:-3], dtype=bool)

    def twins(self, psi: Array) -> list[Array]:
        """Starts for competing modes: values that may fit as well as this Psi, across a wall."""
        return []


class SpectralDeterminant(Determinant):
    """The sum over nodes of count log |det(I - node A)|, with A the product of `steps` Psi.

    `counts` are the spectrum's own, or those net of block effects.
    """

    def __init__(self, spectrum: Spectrum, steps: int, counts: Array | None = None) -> None:
        self.spectrum, self.steps = spectrum, steps
        self.counts = spectrum.counts if counts is None else counts
        self.name = "spectrum" if spectrum.exact else "quadrature"

    def trip(self, psi: Array) -> Array:
        """A: the effect of one round trip, from a plot to its own category again."""
        return cycle(psi[..., : self.steps, :, :])

    def factors(self, psi: Array) -> Array:
        return self.spectrum.factors(np.linalg.eigvals(self.trip(psi)))

    def log_abs(self, psi: Array) -> Array:
        return np.asarray(np.log(np.abs(self.factors(psi))) @ self.counts)

    def positive(self, psi: Array) -> Array:
        negative = self.factors(psi).real[..., self.spectrum.flips] < 0
        return np.asarray(negative.sum(axis=-1) % 2 == 0)

    def radius(self, psi: Array) -> Array:
        largest = np.abs(np.linalg.eigvals(self.trip(psi))).max(axis=-1)
        return np.asarray((largest * self.spectrum.radius) ** (1 / self.steps))

    def walls(self, psi: Array) -> Array:
        roots = np.linalg.eigvals(self.trip(psi))
        roots = np.where(roots.imag == 0, roots.real, 0.0)
        nodes = self.spectrum.nodes.real[self.spectrum.real]
        return np.asarray((roots[..., None] * nodes > 1).sum(axis=(-1, -2)))

    def inaccurate(self, psi: Array) -> Array:
        if self.spectrum.exact:
            return super().inaccurate(psi)
        return self.spectrum.rule_error(np.linalg.eigvals(self.trip(psi))) > _RULE_TOLERANCE

    def blurred(self, psi: Array, blur: float) -> tuple[float, Array]:
        nodes, counts = self._coarse
        lift = blur * self.spectrum.radius * self.spectrum.exact
        nodes = np.where(nodes.imag == 0, nodes + 1j * lift, nodes)
        A = self.trip(psi)
        roots, vectors = np.linalg.eig(A)
        factors = 1 - nodes[:, None] * roots
        value = counts @ np.log(np.abs(factors)).sum(axis=1)
        weights = -counts * nodes
        if np.linalg.slogdet(vectors)[1] > -16:
            slope = ((vectors * (weights @ (1 / factors))) @ np.linalg.inv(vectors)).real.T
        else:  # Nearly defective, as a triangular A is: its eigenvectors are useless.
            inverses = np.linalg.inv(np.eye(len(A)) - nodes[:, None, None] * A)
            slope = np.tensordot(weights, inverses, 1).real.T
        return value, self._chain_rule(psi, slope)

    def barrier(self, psi: Array) -> tuple[float, Array]:
        roots, vectors = np.linalg.eig(self.trip(psi))
        over = np.abs(roots) * self.spectrum.radius > 1
        if not over.any():
            return super().barrier(psi)
        excess = np.log(np.abs(roots[over]) * self.spectrum.radius) / self.steps / _BARRIER_WIDTH
        pull = -excess / roots[over] / self.steps / _BARRIER_WIDTH
        slope = ((vectors[:, over] * pull) @ np.linalg.pinv(vectors)[over]).real.T
        return -0.5 * float(excess @ excess), self._chain_rule(psi, slope)

    def twins(self, psi: Array) -> list[Array]:
        """In pots, Psi fits about as well with the reciprocal of any one eigenvalue of A."""
        repeated = self.spectrum.real & (self.spectrum.counts > 4)
        if not self.spectrum.exact or not repeated.any():
            return []
        node = np.abs(self.spectrum.nodes[repeated]).max()
        roots, vectors = np.linalg.eig(self.trip(psi) * node)
        found = []
        for root in roots[(roots.imag >= 0) & (np.abs(roots) > 0.15**self.steps)]:
            inverted = (roots == root) | (roots == np.conj(root))
            factor = np.ones_like(roots)
            factor[inverted] = roots[inverted] ** (self.steps - 3)
            flip = ((vectors * factor) @ np.linalg.pinv(vectors)).real
            twin = psi.copy()
            twin[0] = flip @ psi[0]
            if self.steps == 2:
                twin[1] = psi[1] @ flip
            found.append(twin)
        return found

    def _chain_rule(self, psi: Array, slope: Array) -> Array:
        """From a gradient in A to one in Psi."""
        result = np.zeros_like(psi)
        result[: self.steps] = [slope @ psi[1].T, psi[0].T @ slope] if self.steps == 2 else [slope]
        return result

    @cached_property
    def _coarse(self) -> tuple[Array, Array]:
        """The spectrum with close real nodes pooled, which the blur hides anyway."""
        spectrum, nodes = self.spectrum, self.spectrum.nodes
        if not spectrum.exact or len(nodes) <= _SEARCH_NODES or not spectrum.real.all():
            return nodes, self.counts
        bins = np.round(nodes.real * _SEARCH_NODES / spectrum.radius)
        bins = np.unique(bins, return_inverse=True)[1]
        sizes = np.bincount(bins, spectrum.counts)
        middles = np.bincount(bins, spectrum.counts * nodes.real) / sizes
        return middles + 0j, np.bincount(bins, self.counts)


class OrderedDeterminant(SpectralDeterminant):
    """Every Psi is triangular in one order, so only their shared diagonal counts."""

    @property
    def bound(self) -> float:
        """Spillovers fade while every self-effect is smaller than this."""
        return float(self.spectrum.radius ** (-1 / self.steps))

    def trip(self, psi: Array) -> Array:
        return super().trip(psi * np.eye(psi.shape[-1]))

    def _chain_rule(self, psi: Array, slope: Array) -> Array:
        return super()._chain_rule(psi * np.eye(psi.shape[-1]), slope)


class TabulatedDeterminant(Determinant):
    """Ordered traits, each with a self-effect a from its own kind and b from the others.

    log det(I - a W_same - b W_other) is a Chebyshev table over |a|, |b| <= `bound`, from sparse
    factorisations. `terms` are the places in Psi of one term of each kind. With a `basis` of Z, the
    table is net of it.
    """

    name = "table"
    bound = TABLE_BOUND

    def __init__(self, lags: Sequence[LagTerm], basis: Array | None) -> None:
        same = [term.same for term in lags]
        self.terms = [same.index(True), same.index(False)]
        W = [total_weights([term for term in lags if term.same == kind]) for kind in (True, False)]
        self._rows = np.unique(np.column_stack([w.sum(axis=1) for w in W]).round(3), axis=0)
        nodes, eye = chebyshev.chebpts1(_TABLE_NODES), sparse.eye_array(W[0].shape[0])
        values = [
            [_log_det(eye - self.bound * (a * W[0] + b * W[1]), basis) for b in nodes]
            for a in nodes
        ]
        inverse = np.linalg.inv(chebyshev.chebvander(nodes, _TABLE_NODES - 1))
        self.coefficients = inverse @ np.array(values) @ inverse.T

    def _self_effects(self, psi: Array) -> Array:
        """(..., kind, trait)."""
        return np.diagonal(psi[..., self.terms, :, :], axis1=-1, axis2=-2)

    def blurred(self, psi: Array, blur: float) -> tuple[float, Array]:
        effects = self._self_effects(psi) / self.bound
        a, b = np.clip(effects, -1, 1)
        slope, own = np.zeros_like(psi), np.arange(psi.shape[-1])
        for axis, k in enumerate(self.terms):
            derivative = chebyshev.chebval2d(a, b, chebyshev.chebder(self.coefficients, axis=axis))
            slope[k, own, own] = derivative / self.bound * (np.abs(effects[axis]) < 1)
        return float(chebyshev.chebval2d(a, b, self.coefficients).sum()), slope

    def barrier(self, psi: Array) -> tuple[float, Array]:
        effects, slope = self._self_effects(psi), np.zeros_like(psi)
        excess = (effects - np.clip(effects, -self.bound, self.bound)) / _BARRIER_WIDTH
        slope[self.terms] = -excess[..., None] * np.eye(psi.shape[-1]) / _BARRIER_WIDTH
        return -0.5 * float(np.square(excess).sum()), slope

    def radius(self, psi: Array) -> Array:
        """An upper bound: the largest row sum."""
        sums = (
            np.einsum("k,...kj->...j", row, np.abs(self._self_effects(psi))) for row in self._rows
        )
        return np.asarray(functools.reduce(np.maximum, sums).max(axis=-1))


def _log_det(R: Sparse, basis: Array | None) -> float:
    """With a `basis` of Z, net of tr(P log R): exactly if R maps that span to itself."""
    factors = splu(sparse.csc_array(R), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    value = np.log(np.abs(factors.U.diagonal())).sum()
    if basis is not None:
        forward, back = (
            np.linalg.slogdet(basis.T @ moved)[1] for moved in (R @ basis, factors.solve(basis))
        )
        value -= (forward - back) / 2
    return float(value)


class DenseDeterminant(Determinant):
    """R itself, for weights with no spectral form."""

    name = "dense"

    def __init__(self, W: Sequence[Sparse]) -> None:
        self.W = W
        self.matrices = np.array([w.toarray() for w in W])

    def blurred(self, psi: Array, blur: float) -> tuple[float, Array]:
        n, p = self.matrices.shape[1], psi.shape[-1]
        W = self.matrices * (1 + 1j * blur)
        R = np.eye(n * p) - np.einsum("kab,kij->ajbi", W, psi).reshape(n * p, n * p)
        inverse = np.linalg.inv(R).reshape(n, p, n, p)
        return np.linalg.slogdet(R)[1], -np.einsum("kab,biaj->kij", W, inverse).real

    def positive(self, psi: Array) -> Array:
        return np.asarray(np.linalg.slogdet(spatial_filter(self.W, psi).toarray())[0] > 0)

    def radius(self, psi: Array) -> Array:
        # Dense eigenvalues for every draw would take minutes, so use the growth of the powers.
        X = np.random.default_rng(0).normal(size=(self.matrices.shape[1], psi.shape[-1]))
        growth = np.zeros(psi.shape[:-3])
        for step in range(200):
            X = np.sum([w @ X @ psi[..., k, :, :] for k, w in enumerate(self.matrices)], axis=0)
            size = np.linalg.norm(X, axis=(-1, -2)) + 1e-300
            X /= size[..., None, None]
            growth += np.log(size) * (step >= 100) / 100
        return np.exp(growth)


def needs_dense(model: Model) -> bool:
    """Whether the paper's two matrices fail to split the plots into two categories."""
    return len(model.lags) == 2 and is_cycle(model.lags) and not alternates(model.W)


def determinant_of(model: Model, *, exact: bool = False) -> Determinant:
    """The cheapest route. `exact` avoids a quadrature rule wherever the field's size allows."""
    if model.ordered and not model.has_self_effects:
        return Determinant()
    if len({term.same for term in model.lags}) > 1:
        return TabulatedDeterminant(model.lags, model.span.basis if model.net_determinant else None)
    return by_spectrum(model, exact=exact)


def by_spectrum(model: Model, *, exact: bool = False) -> Determinant:
    """For the paper's terms, or for any terms that have one diagonal between them."""
    # Terms that share their diagonal act on it as one.
    W = model.W if is_cycle(model.lags) else (total_weights(model.lags),)
    spectrum, steps = spectrum_of(W, model.p, exact=exact), len(W)
    if spectrum is None:
        if model.prior.support == "stable":
            raise InputError(
                'support="stable" needs weights that split the plots into two categories, or one '
                'matrix. Use support="positive".'
            )
        return DenseDeterminant(model.W)
    if not len(spectrum.nodes):
        return Determinant()
    route = OrderedDeterminant if model.ordered else SpectralDeterminant
    if not model.net_determinant:
        return route(spectrum, steps)
    if model.ordered and steps == 2:
        # A block effect that the categories share also acts on odd powers of the weights.
        spectrum, steps = spectrum.unfolded(), 1
    return route(
        spectrum, steps, net_counts(spectrum, steps, total_weights(model.lags), model.span)
    )
