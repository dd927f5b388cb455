"""The few values that lie far from what the rest of the trial predicts."""

import numpy as np
from scipy import special

from sagm.harvest.equations import Equations
from sagm.harvest.model import MixedModel
from sagm.harvest.sampler import first_estimate
from sagm.harvest.terms import FIXED
from sagm.numerics.arrays import Array

_ALARM = 0.01  # The chance that a trial of normal data has such a value, in any trait.
_FEWEST_SDS = 4.0
_FEW, _SMALL_SHARE, _MOST = 2, 0.05, 12  # More than this is a long tail.
_ROWS_FOR_OWN_SD, _DOF_FOR_EACH = 20, 6
_MOST_ROWS = 20_000  # Among more, a few values move no figure.


def _dof(model: MixedModel) -> int:
    return len(model.rows) - sum(term.width for term in model.terms if term.scale == FIXED)


def is_screened(model: MixedModel) -> bool:
    """Counts and scores have long tails by nature. A few rows cannot predict one another."""
    has_rows = _dof(model) >= _DOF_FOR_EACH and len(model.rows) <= _MOST_ROWS
    return has_rows and not model.response.scale.is_discrete


def doubtful_rows(model: MixedModel, ratios: Array) -> tuple[Array, bool]:
    """Their places among the model's rows; and whether there are too many to name.

    The furthest are left out one by one, so that one cannot hide another (Rosner 1983). Each step's
    deletion residual is the fall in the penalised sum of squares. `ratios` are the terms' estimated
    sds over that of the errors.
    """
    scale, n = model.response.scale, len(model.rows)
    if not is_screened(model):
        return np.zeros(0, dtype=int), False
    equations, kept = Equations(model), np.ones(n)
    eta, sizes = first_estimate(equations, kept)
    sizes = sizes._replace(sds=np.maximum(sizes.sds, ratios * sizes.errors[0, 0]))
    # Cube roots make errors that follow the mean nearly normal (Wilson and Hilferty 1931).
    z = (eta + 3 * (np.cbrt(model.y / np.exp(eta)) - 1) if scale.is_log else model.y) - model.offset
    weights = np.ones(n)

    def fitted() -> tuple[Array, float]:
        equations.prepare(weights * kept, sizes)
        parts = equations.solve(z, sizes)
        left = np.sqrt(weights * kept) * (z - equations.times(parts)[0]) / sizes.errors[0, 0]
        return left, float(
            left @ left + np.square(parts / np.repeat(sizes.sds, equations.widths)).sum()
        )

    left = np.abs(fitted()[0])
    for here in (
        model.group == g for g in np.flatnonzero(np.bincount(model.group) >= _ROWS_FOR_OWN_SD)
    ):
        weights[here] = (
            (np.quantile(left, 0.8) + 1e-9) / (np.quantile(left[here], 0.8) + 1e-9)
        ) ** 2
    dof, count_of_values = _dof(model), np.isfinite(model.design.trial.X).sum()
    most = int(np.clip(_SMALL_SHARE * n, _FEW, _MOST))
    (left, squares), removed, count = fitted(), [], 0
    for step in range(1, min(most + 1, dof // _DOF_FOR_EACH) + 1):
        removed.append(int(np.argmax(np.abs(left))))
        kept[removed[-1]], before = 0, squares
        left, squares = fitted()
        limit = max(_FEWEST_SDS, -special.stdtrit(dof - step, _ALARM / 2 / count_of_values))
        if before - squares > limit**2 * squares / (dof - step) + 1e-9:
            count = step
        elif step > count + 4:
            break
    return np.sort(np.array(removed[:count] if count <= most else [], dtype=int)), count > most
