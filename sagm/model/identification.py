"""Which effects the data determine, and which the restriction leaves to the prior."""

import numpy as np
from scipy.linalg import eigh

from sagm.arrays import Array
from sagm.model.restrictions import FREE, PINNED
from sagm.model.spec import Model

_WEAK = 0.1  # The share of a regression's information that is left once feedback is allowed for.


def narrowing(model: Model, draws: dict[str, Array]) -> Array:
    """1 - posterior sd / prior sd, for each entry of Psi.

    The normal-gamma prior has no sd of its own. Its learnt scale, 2 / omega^2, stands in,
    or rather the mean square of the effects, which estimates that scale with less noise.
    """
    effects = model.table.collapse(draws["Psi"])
    prior = model.table.sd.copy()
    if model.shrunk.any():
        prior[model.shrunk] = np.sqrt(np.mean(effects[..., model.shrunk] ** 2))
    return model.table.expand(np.clip(1 - effects.std(axis=(0, 1)) / prior, 0, 1))


def left_to_prior(model: Model, draws: dict[str, Array]) -> Array:
    """A mask over Psi of the effects that move along directions which the data barely see.

    At Psi = 0 the Fisher information is a regression's, tr(Wk' Wl) Sigma (x) Theta, plus a
    feedback term that cancels it along some directions. Strong feedback identifies those
    after all, so they count only where spillovers fade and the posterior is indeed wide.
    """
    table, p = model.table, model.p
    weak = np.zeros(len(table), dtype=bool)
    open_ = np.flatnonzero(table.role != PINNED)
    if not len(open_) or np.mean(draws["spectral_radius"] < 1) < 0.5:
        return table.expand(weak)
    theta = draws["Theta"].mean(axis=(0, 1, 2))
    same, back = (
        np.array([[a.multiply(b.T if turned else b).sum() for b in model.W] for a in model.W])
        for turned in (False, True)
    )
    feedback = np.einsum("kl,in,jm->kijlmn", back, np.eye(p), np.eye(p))
    known = np.diag(np.where(table.role == FREE, 1e-9, table.sd**-2.0))
    regression = table.gather_matrix(np.kron(same, np.kron(np.linalg.inv(theta), theta))) + known
    fisher = regression + table.gather_matrix(feedback)
    regression, fisher = (matrix[np.ix_(open_, open_)] for matrix in (regression, fisher))
    share, directions = eigh(fisher, regression)
    directions = directions[:, share < _WEAK]
    effects = table.collapse(draws["Psi"]).reshape(-1, len(table))[:, open_]
    # Along each direction a regression would have variance 1.
    scores = effects @ regression @ directions
    if model.prior.kind == "normal":
        wide = scores.var(axis=0) > 2
        scores, directions = scores[:, wide], directions[:, wide]
    weak[open_] = (scores @ directions.T).var(axis=0) > 0.35 * effects.var(axis=0)
    if model.prior.kind == "normal":  # A very large trial pins down even a weak direction.
        weak[open_] &= effects.std(axis=0) > 0.2 * table.sd[open_]
    return table.expand(weak & (table.role == FREE))
