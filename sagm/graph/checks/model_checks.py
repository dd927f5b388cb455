"""Does the model fit? Moran's I of the residuals, and posterior predictive checks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse, special

from sagm.graph.model.errors import ErrorLaw
from sagm.graph.model.simulate import lagged, propagate_each
from sagm.graph.model.terms import touching
from sagm.graph.record import Record, cached, described
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.weights import row_normalised

_ALARM = 0.01  # The chance of a false alarm, over all of a table's rows.
_MOST_LINKS = 20_000_000
SHAPES = ("skewness", "minimum", "maximum")


def _rings(links: Sparse) -> dict[str, Sparse]:
    """Neighbours, and the plots two steps away, where a trend shows even if Psi absorbs it."""
    near = sparse.csr_array((links + links.T) > 0).astype(float)
    rings = {"neighbours": near}
    if np.square(near.sum(axis=1)).sum() < _MOST_LINKS:
        far = ((near @ near) > 0) > ((near + sparse.eye_array(near.shape[0])) > 0)
        rings["two steps"] = sparse.csr_array(far).astype(float)
    return {name: row_normalised(ring) for name, ring in rings.items() if ring.nnz}


def whitened(record: Record, count: int) -> Iterator[Array]:
    """The residuals at `count` draws, as independent standard normals if the model holds."""
    for draws, residuals in record.batches(count, record.residuals):
        yield from ErrorLaw.of(record.model, draws).whitened(residuals)


@cached
def moran(record: Record) -> pd.DataFrame:
    """Under the model each draw's residuals are independent normals, which gives I's spread."""
    model, rings = record.model, _rings(record.labels.links)
    ratios = [
        [np.einsum("ij,ij->j", e, w @ e) for w in rings.values()] / (e * e).sum(axis=0)
        for e in whitened(record, record.draw_count(200, 2))
    ]
    frames = []
    for (name, w), ratio in zip(rings.items(), np.swapaxes(ratios, 0, 1), strict=True):
        spread = np.sqrt(w.multiply(w + w.T).sum() / (model.n * (model.n + 2)))
        above = special.ndtr(-ratio / spread).mean(axis=0)
        frames.append(
            pd.DataFrame(
                {
                    "trait": record.labels.traits,
                    "distance": name,
                    "moran_i": ratio.mean(axis=0) * model.n / w.sum(),
                    "p_value": 2 * np.minimum(above, 1 - above),
                }
            )
        )
    table = pd.concat(frames, ignore_index=True)
    return table.assign(structure_left=table["p_value"] < _ALARM / len(table))


@cached
def border_noise(record: Record) -> dict[str, float]:
    """For each trait, the errors' variance beside another category, as a multiple of the model's.

    The model gives a category's plots one variance, but only its border plots show an effect. This
    is the largest multiple of any category that is beyond chance, and else 1.
    """
    category, border = record.labels.category, touching(record.model.lags)
    squares = np.mean([e**2 for e in whitened(record, record.draw_count(20, 2))], axis=0)
    found = np.ones(record.model.p)
    for own in (category == c for c in np.unique(category[border])):
        at, behind = own & border, own & ~border
        if behind.any():
            noise = squares[at].mean(axis=0)
            chance = special.fdtrc(at.sum(), behind.sum(), noise / squares[behind].mean(axis=0))
            found = np.maximum(found, (chance < 0.05) * noise / squares[own].mean(axis=0))
    return dict(zip(record.labels.traits, found.tolist(), strict=True))


def _statistics(X: Array, lag: Array, seen: Array) -> dict[str, Array]:
    """Of X (field, plot, trait), as (field, trait), over the cells (plot, trait) that are seen."""
    found = []
    for j, plots in enumerate(seen.T):
        values, near = (np.compress(plots, part[..., j], axis=1) for part in (X, lag))
        x, y = (part - part.mean(axis=1, keepdims=True) for part in (values, near))
        sd, near_sd = np.maximum(np.sqrt([_mean_product(x, x), _mean_product(y, y)]), 1e-300)
        x /= sd[:, None]
        y /= near_sd[:, None]
        extremes = values.min(axis=1), values.max(axis=1)
        found.append([sd, _mean_product(x * x, x), *extremes, _mean_product(x, y)])
    names = ("sd", "skewness", "minimum", "maximum", "neighbour correlation")
    return dict(zip(names, np.stack(found, axis=-1), strict=True))


def _mean_product(x: Array, y: Array) -> Array:
    return np.asarray(np.vecdot(x, y) / x.shape[-1])


@cached
def _replicates(record: Record) -> dict[tuple[str, str], Array]:
    """By (category, statistic), as (field, trait): first in the data, then in simulated fields."""
    model, labels = record.model, record.labels
    rng = np.random.default_rng(record.seed)
    gaps, W = np.isnan(model.X), sum(model.W[1:], model.W[0])
    groups = {name: labels.category == c for c, name in enumerate(labels.categories)}
    groups = {k: rows for k, rows in groups.items() if rows.any()} or {"all": labels.category < 0}
    cells = {name: rows[:, None] & ~gaps for name, rows in groups.items()}
    scale = labels.plot_scale

    def measured(X: Array) -> dict[tuple[str, str], Array]:
        values, lag = record.centre + scale * X, lagged(W, np.where(gaps, 0.0, X))
        return {
            (name, statistic): value
            for name, seen in cells.items()
            for statistic, value in _statistics(values, lag, seen).items()
        }

    batches = [measured(model.X[None])]
    for draws, means in record.batches(record.draw_count(300, 10), record.design_mean):
        shocks = means + ErrorLaw.of(model, draws).simulated(rng)
        fields = propagate_each(model.W, draws["Psi"], shocks, draws["spectral_radius"])
        batches.append(measured(fields))
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def _far_tail(statistic: str, observed: Array, values: Array) -> Array:
    """The two-sided p value beyond the simulated fields: Gumbel for an extreme, else Student."""
    z = (observed - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    if len(values) < 20:  # So few fields give a rough sd.
        z = z / (1 + 2 / len(values))
    student = 2 * special.stdtr(min(len(values), 30), -np.abs(z))
    outward = {"maximum": z, "minimum": -z}.get(statistic)
    if outward is None:
        return np.asarray(student)
    gumbel = 2 * np.exp(-np.abs(z) * np.pi / np.sqrt(6) - np.euler_gamma)
    return np.where(outward > 0, gumbel, student)


def predictive_checks(record: Record, level: float = 0.9) -> pd.DataFrame:
    """A check has `failed` where no simulated field is as extreme, and by a wide margin."""
    labels, found, frames = record.labels, _replicates(record), []
    allowance = _ALARM / (len(found) * len(labels.traits))
    for (category, statistic), fields in found.items():
        observed, values = fields[0], fields[1:]
        beyond = np.minimum((values >= observed).sum(axis=0), (values <= observed).sum(axis=0))
        tail = (beyond + 1) / (len(values) + 1)  # The data count as one more field: never zero.
        frames.append(
            pd.DataFrame(
                {
                    "category": category,
                    "trait": labels.traits,
                    "statistic": statistic,
                    "observed": observed,
                    **described(values, level),
                    "p_value": np.minimum(2 * tail, 1),
                    "failed": (beyond == 0) & (_far_tail(statistic, observed, values) < allowance),
                }
            )
        )
    table = pd.concat(frames, ignore_index=True)
    # Counts and scores are not taken to have a normal shape: only their means and spread matter.
    counted = table["trait"].isin([labels.traits[j] for j in record.discrete])
    return table[~(counted & table["statistic"].isin(SHAPES))].reset_index(drop=True)
