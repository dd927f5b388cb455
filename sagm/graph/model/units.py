"""The centres and scales that tie the model's values to the user's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sagm.graph.model.building.means import Means
from sagm.graph.model.terms import LagTerm
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import Span, side_by_side
from sagm.numerics.weights import row_normalised
from sagm.runtime.errors import InputError

_NEAREST = 7
_FEWEST_LOCAL = 12


@dataclass(frozen=True)
class Units:
    """A plot's value, or its logarithm where `logged`, is Z baseline + scale[category] X.

    `centre` holds each category's mean. `scale_error` is the standard error of the log ratio
    of two categories' scales, for each trait; it is zero where one scale serves both.
    """

    centre: Array
    baseline: Array
    scale: Array
    scale_error: Array
    logged: Array

    @classmethod
    def plain(cls, categories: int, p: int) -> "Units":
        """For data that are used as given."""
        zeros = np.zeros((categories, p))
        return cls(zeros, np.zeros((0, p)), zeros + 1, np.zeros(p), np.zeros(p, dtype=bool))

    @property
    def pooled(self) -> Array:
        """The scale of whatever the categories share."""
        return np.asarray(np.sqrt(np.mean(self.scale**2, axis=0)))

    def of(self, category: int | None) -> Array:
        return self.pooled if category is None else self.scale[category]

    def psi(self, lags: Sequence[LagTerm]) -> Array:
        """The unit of each entry of Psi."""
        return np.array([self.scale[t.target] / self.scale[t.source][:, None] for t in lags])

    def theta(self, count: int) -> Array:
        """The unit of each entry of `count` precision matrices."""
        scales = self.scale if count > 1 else self.pooled[None]
        return np.asarray(1 / (scales[:, :, None] * scales[:, None]))

    def measured(self, values: Array, traits: Array | slice = slice(None)) -> Array:
        """Values on the fitted scale, with the logarithms undone."""
        logged = self.logged[traits]
        return np.where(logged, np.exp(np.where(logged, values, 0.0)), values)


def _left(values: Array, regressors: Sparse) -> tuple[Array, int]:
    """The residuals of a regression, and its rank."""
    span = Span(regressors)
    return span.net(values), span.rank


def baseline_of(X: Array, design: Means) -> Array:
    """Each category's mean in each group, as coefficients of Z.

    Centring comes before the lag. Otherwise a constant added to one category, or to one site,
    would set the plots with no neighbour apart from the rest.
    """
    baseline = np.zeros((design.Z.shape[1], X.shape[1]))
    Z = design.Z[:, np.flatnonzero(design.centred)]
    if not np.isnan(X).any():
        baseline[design.centred] = Span(Z).coefficients(X)
        return baseline
    for j, values in enumerate(X.T):
        seen = ~np.isnan(values)
        baseline[design.centred, j] = Span(Z[seen]).coefficients(values[seen])
    return baseline


def pooled_scale(X: Array, category: Array, traits: Sequence[str]) -> Array:
    """Each trait's sd about its category's mean, for each category alike."""
    means = np.array([np.nanmean(X[category == c], axis=0) for c in range(category.max() + 1)])
    scale = np.nanstd(X - means[category], axis=0, ddof=1)
    for j in np.flatnonzero(scale <= 1e-9 * np.nanstd(X, axis=0))[:1]:
        raise InputError(
            f"Trait {traits[j]} is constant within each category. Leave it out.", option="traits"
        )
    return np.tile(scale, (len(means), 1))


def local_contrasts(position: Array, group: Array, category: Array) -> Sparse:
    """Links from each plot to the nearest of its own category and group, which share its soil."""
    from scipy.spatial import KDTree

    cell = np.unique(group, return_inverse=True)[1] * (category.max() + 1) + category
    apart = 4 * np.ptp(position) + 1
    points = np.column_stack([position, cell * apart])
    distance, near = KDTree(points).query(points, _NEAREST + 1, distance_upper_bound=apart / 2)
    # Any plot tied with the last is left out, so that the order of the rows cannot matter.
    kept = (distance < distance[:, -1:] * (1 - 1e-9)) & (distance > 0)
    rows = np.nonzero(kept)[0]
    return sparse.csr_array((np.ones(len(rows)), (rows, near[kept])), shape=(len(cell),) * 2)


def _local_share(links: Sparse, values: Array, regressors: Sparse, left: Array) -> float:
    """The share of the residuals' sd that is left in their differences from nearby plots."""
    count = links.sum(axis=1)
    if np.mean(count > 0) < 0.5 or not left.any():
        return 1.0
    contrast = sparse.eye_array(len(count)) - row_normalised(links)
    contrast = sparse.diags_array(np.sqrt(count / (count + 1))) @ contrast
    moved = contrast @ regressors
    varies = moved.power(2).sum(axis=0) > 1e-18 * regressors.power(2).sum(axis=0)
    rough = _left(contrast @ values, moved[:, np.flatnonzero(varies)])[0]
    return float(np.sqrt(rough @ rough / np.count_nonzero(count) / np.mean(left**2)))


def _drawn_together(sds: Array, dofs: Array) -> Array:
    """Many sds, shrunk on the log scale as far as chance explains their spread."""
    logs, noise = np.log(sds), 0.5 / dofs
    spread = max(logs.var(ddof=1) - noise.mean(), 0)
    return np.asarray(np.exp(logs.mean() + (logs - logs.mean()) * spread / (spread + noise)))


def season_stretch(left: Array, season: Array, category: Array) -> Array:
    """(season, category, trait): the sd of what the means have `left`, over the average one."""
    stretch = np.ones((season.max() + 1, category.max() + 1, left.shape[1]))
    for c, j in np.ndindex(stretch.shape[1:]):
        seen = (category == c) & ~np.isnan(left[:, j])
        counts = np.bincount(season[seen], minlength=len(stretch))
        squares = np.bincount(season[seen], left[seen, j] ** 2, len(stretch))
        usable = (counts > 2) & (squares > 1e-12 * squares.sum())
        if usable.sum() > 1:
            sds = _drawn_together(
                np.sqrt(squares / np.maximum(counts - 1, 1))[usable], counts[usable] - 1
            )
            stretch[usable, c, j] = sds / np.average(sds, weights=counts[usable])
    return stretch


def category_scales(
    centred: Array,
    category: Array,
    design: Means,
    causes: Sparse,
    allowed: Array,
    local: Sparse | None,
) -> tuple[Array, Array, Array]:
    """Each category's scale, the error of their log ratio, and the traits that must share one.

    The ratio between categories is that of their errors, so that one Theta can serve both: it is
    net of the `causes` that `allowed` (cause, trait) lets act on each trait, and with `local`
    contrasts, of the soil. The scales' common factor is the sd that the design leaves.
    """
    count, p = category.max() + 1, centred.shape[1]
    own = design.Z[:, np.flatnonzero([t.category is not None or count == 1 for t in design.terms])]
    scale, error, shared = np.ones((count, p)), np.zeros(p), np.zeros(p, dtype=bool)
    for j, values in enumerate(centred.T):
        seen = ~np.isnan(values)
        if count > 1:
            regressors = side_by_side(own, causes[:, np.flatnonzero(allowed[:, j])])
            sds, dofs = np.zeros(count), np.zeros(count)
            for c in range(count):
                here = seen & (category == c)
                left, rank = _left(values[here], regressors[here])
                if here.sum() - rank < max(4, here.sum() / 4):
                    left, rank = _left(values[here], own[here])
                dofs[c] = here.sum() - rank
                sds[c] = np.sqrt(left @ left / max(dofs[c] - 2, 1))
                if local is not None and here.sum() >= _FEWEST_LOCAL:
                    sds[c] *= _local_share(
                        local[here][:, here], values[here], regressors[here], left
                    )
            shared[j] = sds.min() <= 1e-9 * sds.max() or dofs.min() < 1
            if not shared[j] and count > 2:
                scale[:, j] = _drawn_together(sds, dofs)
            elif not shared[j]:
                scale[:, j], error[j] = sds, np.sqrt(np.sum(0.5 / dofs))
        left, rank = _left((values / scale[category, j])[seen], design.Z[seen])
        scale[:, j] *= np.sqrt(left @ left / max(seen.sum() - rank, 1))
    return scale, error, shared
