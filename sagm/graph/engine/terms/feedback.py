"""det R for any Psi, as a sum over the spectrum of the weights."""

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.model.feedback.determinant import SpectralDeterminant, needs_dense
from sagm.graph.model.feedback.spectrum import Spectrum
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array

SUPPORTS = {"invertible": 0, "positive": 1, "stable": 2}
_POLYNOMIAL_TOLERANCE = 1e-3  # in log det R, which is far below any Monte Carlo error


class Feedback(Term):
    name = "feedback"

    def __init__(self, peak: Peak) -> None:
        super().__init__(peak)
        determinant, self.support = peak.search.profile.determinant, self.model.prior.support
        if not isinstance(determinant, SpectralDeterminant):
            # No chain of neighbours leads back, so det R is 1. A node of count 0 gives that.
            determinant = SpectralDeterminant(Spectrum(np.full(1, 1j), np.zeros(1)), 1)
            self.support = "invertible"
        self.determinant = determinant

    @staticmethod
    def is_in(model: Model) -> bool:
        return not model.ordered and not needs_dense(model)

    def data(self) -> StanData:
        determinant, spectrum = self.determinant, self.determinant.spectrum
        psi = self.model.table.expand(self.peak.mode.around(40, np.random.default_rng(0)))
        heights = spectrum.nodes.imag + self.peak.smoothed * spectrum.widths()
        error = np.quantile(_polynomial_error(determinant, psi), 0.9)
        return {
            "n_step": determinant.steps,
            "n_node": len(heights),
            "n_flip": int(spectrum.flips.sum()),
            "by_recurrence": int(error > _POLYNOMIAL_TOLERANCE),
            "support": SUPPORTS[self.support],
            "smoothed": int(self.peak.smoothed),
            "nodes": np.c_[spectrum.nodes.real, heights, ~spectrum.real, determinant.counts],
            "flips": 1 + np.flatnonzero(spectrum.flips),
            "radius": spectrum.radius,
        }

    def is_weighted(self) -> bool:
        return self.peak.smoothed or self.support == "stable"

    def has_sharp_wall(self) -> bool:
        walled = self.support != "invertible" and self.determinant.spectrum.flips.any()
        return bool(walled and not self.peak.smoothed)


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
