"""log det R, by one of three routes. With ordered traits and no self-effects, none is needed."""

import numpy as np

from sagm.graph.engine.search.coordinates import bounded_effects
from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.model.feedback.determinant import (
    OrderedDeterminant,
    SpectralDeterminant,
    TabulatedDeterminant,
)
from sagm.graph.model.feedback.spectrum import Spectrum
from sagm.numerics.arrays import Array

_SUPPORTS = {"invertible": 0, "positive": 1, "stable": 2}
_POLYNOMIAL_TOLERANCE = 1e-3  # in log det R, which is far below any Monte Carlo error


def self_effects(peak: Peak) -> Term:
    """Where the traits have one order, so that only each trait's effect on itself feeds back."""
    determinant = peak.search.profile.determinant
    blocks, nodes, counts, table = [0], np.zeros(0), np.zeros(0), np.zeros((0, 0))
    if isinstance(determinant, OrderedDeterminant):
        blocks = list(range(determinant.steps))
        nodes, counts = determinant.spectrum.nodes, determinant.counts
    elif isinstance(determinant, TabulatedDeterminant):
        blocks, table = determinant.terms, determinant.coefficients
    bounded, bound = bounded_effects(peak.model, determinant)
    data = {
        "n_step": len(blocks),
        "n_node": len(nodes),
        "n_table": len(table),
        "n_bounded": len(bounded),
        "step_block": 1 + np.array(blocks),
        "node_x": nodes.real,
        "node_y": nodes.imag,
        "node_count": counts,
        "det_table": table,
        "bounded": 1 + peak.effects.place[bounded],
        "bound": bound,
    }
    return Term(data)


def dense_feedback(peak: Peak) -> Term:
    """From R itself, for weights with no spectral form."""
    model, W = peak.model, np.array([w.toarray() for w in peak.model.W])
    data = {"n_plot": model.n, "W": W, "support": _SUPPORTS[model.prior.support]}
    return Term(data, is_weighted=True)


def feedback(peak: Peak) -> Term:
    """For any Psi, as a sum over the spectrum of the weights."""
    determinant, support = peak.search.profile.determinant, peak.model.prior.support
    if not isinstance(determinant, SpectralDeterminant):
        # No chain of neighbours leads back, so det R is 1. A node of count 0 gives that.
        determinant = SpectralDeterminant(Spectrum(np.full(1, 1j), np.zeros(1)), 1)
        support = "invertible"
    spectrum = determinant.spectrum
    psi = peak.model.table.expand(peak.mode.around(40, np.random.default_rng(0)))
    heights = spectrum.nodes.imag + peak.smoothed * spectrum.widths()
    error = np.quantile(_polynomial_error(determinant, psi), 0.9)
    data = {
        "n_step": determinant.steps,
        "n_node": len(heights),
        "n_flip": int(spectrum.flips.sum()),
        "by_recurrence": int(error > _POLYNOMIAL_TOLERANCE),
        "support": _SUPPORTS[support],
        "smoothed": int(peak.smoothed),
        "nodes": np.c_[spectrum.nodes.real, heights, ~spectrum.real, determinant.counts],
        "flips": 1 + np.flatnonzero(spectrum.flips),
        "radius": spectrum.radius,
    }
    return Term(
        data,
        is_weighted=peak.smoothed or support == "stable",
        has_sharp_wall=support != "invertible" and bool(spectrum.flips.any()) and not peak.smoothed,
    )


def _polynomial_error(determinant: SpectralDeterminant, psi: Array) -> Array:
    """How far Newton's identities, as Stan runs them, are from log |det R| at each Psi."""
    A = determinant.trip(psi)
    power, traces, coefficients = A, [], [np.ones(len(A))]
    for k in range(1, A.shape[-1] + 1):
        traces.append(np.trace(power, axis1=1, axis2=2))
        coefficients.append(-np.sum(np.array(coefficients) * traces[::-1], axis=0) / k)
        power = power @ A
    values = np.polynomial.polynomial.polyval(determinant.spectrum.nodes, np.array(coefficients))
    log_abs = np.log(np.abs(values)) @ determinant.counts
    return np.asarray(np.abs(log_abs - determinant.log_abs(psi)))
