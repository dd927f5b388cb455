"""The distinct effects behind Psi, and their priors: normal, partly pooled or normal-gamma."""

import numpy as np

from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.model.pooling import NOMINAL_SD, SCALE_SD
from sagm.numerics.arrays import Array, Draws

# Taken at once, shrunk effects have exact coordinates for a normal likelihood. That costs a
# Cholesky factor, which pays for a few effects, and for more only if they are closely correlated.
_FEW, _MOST_AT_ONCE = 16, 64
_HIGH_INFLATION = 100  # the median variance inflation factor


def effects(peak: Peak) -> Term:
    """All the effects, with the normal prior of those that have no other."""
    table, at, shrunk = peak.model.table, peak.effects, int(peak.model.shrunk.sum())
    normal = (~peak.model.shrunk & (table.pool < 0))[at.order]
    data = {
        "n_effect": len(at.order),
        "n_normal": int(normal.sum()),
        "first_joint": shrunk + 1,
        "n_joint": len(at.root) - shrunk,
        "with_normal": 1 + np.flatnonzero(normal),
        "prior_mean": table.mean[at.order[normal]],
        "prior_sd": table.sd[at.order[normal]],
        "centre": at.centre,
        "spread": at.spread,
        "whitening": at.root[shrunk:, shrunk:],
    }
    start = {"z_effect": np.zeros(len(at.order))}
    return Term(data, start, log_volume=float(np.log(at.spread[shrunk:]).sum()))


def pooling(peak: Peak) -> Term:
    """The parts of a joint fit's effects, and the scales that they share."""
    table, order = peak.model.table, peak.effects.order
    pool = table.pool[order]

    def draws(values: Draws, rng: np.random.Generator) -> Draws:
        parts = np.zeros((*values["effect"].shape[:2], len(table)))
        parts[..., order] = values["effect"]
        return {"parts": parts, "pool_scale": values["pool_scale"]}

    data = {
        "n_pool": int(pool.max()) + 1,
        "n_pooled": int((pool >= 0).sum()),
        "pooled": 1 + np.flatnonzero(pool >= 0),
        "pool": 1 + pool[pool >= 0],
        "nominal_sd": NOMINAL_SD,
        "pool_prior_sd": SCALE_SD,
    }
    start = {"z_pool": np.zeros(pool.max() + 1)}
    return Term(data, start, ("pool_scale", "effect"), lambda values: [values["pool_scale"]], draws)


def shrinkage(peak: Peak) -> Term:
    """The normal-gamma prior, which shrinks small effects to zero."""
    model, prior, at = peak.model, peak.model.prior, peak.effects
    count = int(model.shrunk.sum())
    own, knee = at.whitener[:count, :count], np.minimum(2 * np.log(at.spread[:count]), -3.0)
    at_once = count if _are_taken_at_once(own.T @ own) else 0
    following = -np.linalg.solve(at.whitener[count:, count:], at.whitener[count:, :count])

    def draws(values: Draws, rng: np.random.Generator) -> Draws:
        """omega^2 is integrated out, so it is drawn here. An effect that is not shrunk has NaN."""
        variance = np.exp(values["log_variance"])
        rate = prior.b1 + prior.kappa * variance.sum(axis=-1) / 2
        omega_sq = rng.gamma(prior.b0 + count * prior.kappa, 1 / rate)
        alpha = np.full((*omega_sq.shape, len(model.table)), np.nan)
        alpha[..., at.order[:count]] = variance * omega_sq[..., None] / 2
        return {"omega_sq": omega_sq, "alpha": alpha[..., model.lag_index]}

    data = {
        "n_shrunk": count,
        "n_at_once": at_once,
        "n_following": len(at.whitener),
        "kappa": prior.kappa,
        "b0": prior.b0,
        "b1": prior.b1,
        "knee": knee,
        "regression": np.vstack([np.eye(count) - own / np.diag(own)[:, None], following]),
        "information": (own.T @ own)[:at_once, :at_once],
    }
    start = {"z_variance": np.log(3 * (at.centre[:count] ** 2 + at.spread[:count] ** 2)) - knee}
    return Term(data, start, ("log_variance",), draws=draws)


def _are_taken_at_once(information: Array) -> bool:
    if not 0 < len(information) <= _MOST_AT_ONCE:
        return False
    inflation = np.diag(information) * np.diag(np.linalg.inv(information))
    return len(information) <= _FEW or bool(np.median(inflation) > _HIGH_INFLATION)
