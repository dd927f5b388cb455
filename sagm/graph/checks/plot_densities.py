"""Each plot's density given all the others, since the likelihood does not factorise over plots.

With Q the precision of X and g = Q (X - mean), plot i is off its conditional mean by
inverse(Q_ii) g_i, and has covariance inverse(Q_ii).
"""

import numpy as np
from scipy import sparse

from sagm.graph.estimates.soil import SoilDraw
from sagm.graph.model.spec import Model
from sagm.graph.record import Record
from sagm.numerics.arrays import Array, Draws, Sparse


def plot_log_densities(record: Record, step: int = 1) -> Array:
    """log p(plot's observed traits | the rest), as (chain, every `step`th draw, plot)."""
    model, units, p = record.model, record.labels.units, record.model.p
    seen = ~np.isnan(model.X)
    complete = seen.all()
    reach = _soil_reach(model) if model.soil else _plain_reach(model)
    # Plots with the same weights and gaps share one covariance.
    kinds, kind = np.unique(np.column_stack([reach, seen]), axis=0, return_inverse=True)
    kind, reach_of, seen_of = kind.ravel(), kinds[:, :-p], kinds[:, -p:]
    # The density is of the traits as measured, so that fits on different scales can be compared.
    stretch = np.log(record.labels.plot_scale) + units.logged * record.unscaled(model.X)
    constant = np.where(seen, stretch + 0.5 * np.log(2 * np.pi), 0.0).sum(axis=1)
    draws = {name: value[:, ::step] for name, value in record.standard.items()}
    backward = [w.T for w in model.W]
    result = np.empty((*draws["Psi"].shape[:2], model.n))
    for at in np.ndindex(result.shape[:2]):
        draw = {name: value[at] for name, value in draws.items()}
        pulled, blocks = (_soil_blocks if model.soil else _plain_blocks)(record, draw)
        slope = pulled - sum(
            w @ pulled @ psi.T for w, psi in zip(backward, draw["Psi"], strict=True)
        )
        precision = (reach_of @ blocks.reshape(len(blocks), -1)).reshape(-1, p, p)
        covariance = np.linalg.inv(precision)
        off = np.einsum("ni,nij->nj", slope, covariance[kind])
        if not complete:  # Only the observed traits count.
            off *= seen
            covariance = covariance * seen_of[:, None] * seen_of[..., None]
            covariance += np.eye(p) * (1 - seen_of[:, None])
            slope = np.einsum("ni,nij->nj", off, np.linalg.inv(covariance)[kind])
        distance = np.einsum("ni,ni->n", off, slope)
        result[at] = -0.5 * (distance + np.linalg.slogdet(covariance)[1][kind]) - constant
    return result


# Q_ii is the sum of a plot's reach, which is fixed, times blocks, which depend on the draw.


def _meeting(sources: list[int | None]) -> list[tuple[int, int]]:
    """The pairs of terms that can read the same plot. None reads every category."""
    return [
        (a, b)
        for a, first in enumerate(sources)
        for b, second in enumerate(sources)
        if first == second or None in (first, second)
    ]


def _sources(model: Model) -> list[int | None]:
    # Bare matrices need not keep to their categories.
    return [term.source if model.means else None for term in model.lags]


def _plain_reach(model: Model) -> Array:
    members, W = np.eye(model.n_theta)[model.group], model.W
    outward = [W[a].multiply(W[b]).T @ members for a, b in _meeting(_sources(model))]
    return np.hstack([members, *outward])


def _plain_blocks(record: Record, draw: Draws) -> tuple[Array, Array]:
    """Theta applied to the residuals, and the blocks."""
    theta, psi = draw["Theta"], draw["Psi"]
    residuals, group = record.residuals(draw), record.model.group
    pulled = np.choose(group[:, None], residuals @ theta)
    outward = [psi[a] @ theta @ psi[b].T for a, b in _meeting(_sources(record.model))]
    return pulled, np.concatenate([theta, *outward])


def _operators(model: Model) -> list[Sparse]:
    """How X enters the residuals: a group's own traits, then each lag. Columns are plots of X."""
    own = [sparse.diags_array(1.0 * (model.group == g)) for g in range(model.n_theta)]
    return [sparse.csc_array(operator) for operator in (*own, *model.W)]


def _soil_reach(model: Model) -> Array:
    """The diagonal of A' P B, for each two operators and each stratum's projection P."""
    assert model.soil is not None
    parts, count = [], len(model.soil.leak)
    operators = _operators(model)
    for one, other in _meeting([None] * model.n_theta + _sources(model)):
        a, b = operators[one], operators[other]
        # Every entry of a's column i, with every entry of b's.
        plot = np.repeat(np.arange(model.n), np.diff(a.indptr))
        times = np.diff(b.indptr)[plot]
        first = np.repeat(np.arange(a.nnz), times)
        second = b.indptr[plot[first]] + np.arange(len(first)) - (np.cumsum(times) - times)[first]
        weights = a.data[first] * b.data[second]
        summing = sparse.csr_array(
            (weights, (plot[first], np.arange(len(first)))), (model.n, len(first))
        )
        parts.append(
            summing @ model.soil.basis.projections(a.indices[first], b.indices[second], count)
        )
    return np.hstack(parts)


def _soil_blocks(record: Record, draw: Draws) -> tuple[Array, Array]:
    model = record.model
    law = SoilDraw.of(model, draw)
    lagged = [
        -psi @ law.maps[t.target % model.n_theta]
        for t, psi in zip(model.lags, draw["Psi"], strict=True)
    ]
    precisions = np.linalg.inv(law.total)
    maps = np.concatenate([law.maps, lagged])
    a, b = np.array(_meeting([None] * model.n_theta + _sources(model))).T
    blocks = maps[a, None] @ precisions @ np.swapaxes(maps[b, None], -1, -2)
    return law.pulled(record.residuals(draw)), np.concatenate(blocks)
