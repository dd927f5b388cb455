"""Block effects, and the part of det R that goes with them.

A flat prior on Gamma removes the span of Z from the data. If those directions still count in
log det R, many small blocks drive the self-effects far off. Lee and Yu (2010, J. Econometrics
154) drop them where the weights map that span to itself. For any Z, subtracting tr(P log R), with
P the projection on Z, does the same: it leaves the score with a mean of zero.
"""

import numpy as np

from sagm.graph.model.feedback.spectrum import Spectrum
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import Span

_POWERS = 24


def net_counts(spectrum: Spectrum, steps: int, W: Sparse, span: Span) -> Array:
    """The nodes' counts, less the shares that reproduce tr(P W^k) for the first powers k.

    W is the sum of the weights, and a node stands for `steps` of its powers.
    """
    from scipy.optimize import lsq_linear

    moved, moments = span.columns, []
    for _ in range(_POWERS):
        for _ in range(steps):
            moved = W @ moved
        moved = moved / spectrum.radius
        moments.append(span.trace(span.columns, moved) / steps)
    order = np.arange(1, _POWERS + 1)
    # Power k enters log R divided by k.
    powers = ((spectrum.nodes / spectrum.radius) ** order[:, None]).real / order[:, None]
    wanted = np.array(moments) / order
    if not spectrum.exact:  # A rule's weights may have either sign.
        return np.asarray(spectrum.counts - np.linalg.lstsq(powers, wanted, rcond=1e-8)[0])
    removed = lsq_linear(powers, wanted, (0, spectrum.counts), method="bvls", tol=1e-10).x
    return np.asarray(spectrum.counts - removed)


def odd_share(W: Sparse, span: Span) -> float:
    """tr(P W), in standard errors of a self-effect: the bias if only even powers are corrected."""
    return float(
        abs(span.trace(span.columns, W @ span.columns)) / np.sqrt(W.multiply(W + W.T).sum())
    )
