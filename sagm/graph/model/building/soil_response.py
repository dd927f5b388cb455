"""Two categories that respond differently to the same soil.

The soil then alternates with the categories, as a neighbour effect in one direction does. A term
for the smooth part of the traits, with opposite signs in the two categories, takes that up.
"""

import numpy as np

from sagm.graph.model.soil.strata import Strata
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import OutsideTerm
from sagm.numerics.arrays import Array

RESPONSE_SD = 0.5
_LEAST_SOIL = 0.08  # The share of the traits' variance below which the term is left out.
_LARGE_FIELD = 5000


def response_terms(model: Model, category: Array) -> tuple[OutsideTerm, ...]:
    """For a model whose X is standardised."""
    if model.soil is None or not model.has_soil or category.max() != 1:
        return ()
    basis = model.soil.basis
    strata = Strata.of(basis, model.Z)
    waves = strata.net(np.nan_to_num(model.X))
    squares = np.bincount(basis.strata, np.square(waves).mean(axis=1))
    variance = squares / np.maximum(strata.dof, 1e-9)
    # The errors' variance is about that of the quieter part of the waves.
    order = np.flatnonzero(strata.dof)[np.argsort(variance[strata.dof > 0])]
    floor = variance[order][np.searchsorted(np.cumsum(strata.dof[order]), strata.dof.sum() / 3)]
    variance = (squares + 2 * floor) / (strata.dof + 2)
    sign = 2 * (category - category.mean())
    # A stratum can stand for the soil only if the sign moves its waves to quieter strata.
    gain = np.maximum(1 - floor / variance, 0) * (variance > 1.2 * _moved(strata, sign, variance))
    if gain @ squares < _LEAST_SOIL * squares.sum():
        return ()
    smooth = basis.to_plots(gain[basis.strata, None] * waves)
    return (OutsideTerm((), None, sign[:, None] * smooth),)


def _moved(strata: Strata, sign: Array, variance: Array) -> Array:
    """For each stratum, the mean variance of those to which `sign` carries its waves."""
    basis, result = strata.basis, np.empty(len(variance))
    # Probes are fixed by place, so that the order of the rows cannot matter.
    count = 2 if len(sign) < _LARGE_FIELD else 1
    probes = np.empty((len(sign), count))
    rng = np.random.default_rng(0)
    for part in basis.tiles:
        probes[part.plots] = rng.choice([-1.0, 1.0], (part.plots.shape[1], count))
    for s in range(len(variance)):
        waves = probes * (basis.strata == s)[:, None]
        energy = np.square(basis.to_waves(sign[:, None] * basis.to_plots(waves))).sum(axis=1)
        result[s] = energy @ variance[basis.strata] / max(energy.sum(), 1e-300)
    return result
