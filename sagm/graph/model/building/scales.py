"""Standardising: each category's scale for each trait, and each season's."""

import numpy as np
from scipy import sparse

from sagm.design.factors import numbered
from sagm.graph.model.building.plots import Plots
from sagm.graph.model.restrictions import PINNED
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import Span, side_by_side
from sagm.numerics.weights import row_normalised

_NEAREST = 7  # plots of a plot's own category, which are taken to share its soil
_FEWEST_LOCAL = 12  # plots of a category, from which differences from those are used


def season_stretch(centred: Array, season: Array, category: Array) -> Array:
    """(season, category, trait): the sd of the `centred` values, over the average season's."""
    stretch = np.ones((season.max() + 1, category.max() + 1, centred.shape[1]))
    for c, j in np.ndindex(stretch.shape[1:]):
        seen = (category == c) & ~np.isnan(centred[:, j])
        counts = np.bincount(season[seen], minlength=len(stretch))
        squares = np.bincount(season[seen], centred[seen, j] ** 2, len(stretch))
        usable = (counts > 2) & (squares > 1e-12 * squares.sum())
        if usable.sum() > 1:
            dofs = counts[usable] - 1
            sds = _shrunk(np.sqrt(squares[usable] / dofs), dofs)
            stretch[usable, c, j] = sds / np.average(sds, weights=counts[usable])
    return stretch


def category_scales(model: Model, plots: Plots) -> tuple[Array, Array, Array]:
    """Each category's scale, the error of their log ratio, and the traits that must share one.

    The model's X is centred. The ratio between categories is that of their errors, so that one
    Theta can serve both. The scales' common factor is the sd that the means leave.
    """
    category, count = plots.category, len(plots.categories)
    scale, error, shared = np.ones((count, model.p)), np.zeros(model.p), np.zeros(model.p, bool)
    for j, (sds, dofs) in enumerate(_error_sds(model, plots) if count > 1 else ()):
        if sds.min() <= 1e-9 * sds.max() or dofs.min() < 1:
            shared[j] = True
        elif count > 2:
            scale[:, j] = _shrunk(sds, dofs)
        else:
            scale[:, j], error[j] = sds, np.sqrt(np.sum(0.5 / dofs))
    for j, values in enumerate((model.X / scale[category]).T):
        seen = ~np.isnan(values)
        left, dof = _residuals(values[seen], model.Z[seen])
        scale[:, j] *= np.sqrt(left @ left / max(dof, 1))
    # Two categories' sds err together as far as neighbours are correlated.
    i, k = plots.links.nonzero()
    X = np.nan_to_num(model.X) / scale[category]
    own, other = (X[ends[category[i] != category[k]]] for ends in (i, k))
    r = (own * other).sum(axis=0) / np.maximum(np.square(own).sum(axis=0), 1e-300)
    return scale, error * np.sqrt(1 - np.minimum(r**2, 1)), shared


def _error_sds(model: Model, plots: Plots) -> Array:
    """(trait, 2, category): sds and their degrees of freedom, from a regression in each category.

    It has the category's own means, the random effects' levels and the neighbours' traits.
    """
    own = model.Z[:, np.flatnonzero([term.category is not None for term in model.means])]
    # With too many levels little would be left, so the effects on neighbours are then left out.
    levels = model.random_design if 2 * model.random_design.shape[1] < model.n else model.own_levels
    # Only a cause that the trait cannot act back on may stand in an ordinary regression.
    allowed = (model.table.role[model.table.index] != PINNED) & ~np.eye(model.p, dtype=bool)
    allowed[: len(model.lags)] &= model.table.is_ordered(model.lags)
    causes = model.regressors(np.nan_to_num(model.X))
    nearest = _nearest(plots) if model.has_soil else None
    found = np.zeros((model.p, 2, len(plots.categories)))
    for j, values in enumerate(model.X.T):
        regressors = side_by_side(own, causes[:, allowed[..., j].ravel()], levels)
        for c in range(len(plots.categories)):
            here = ~np.isnan(values) & (plots.category == c)
            left, dof = _residuals(values[here], regressors[here])
            if dof < max(4, here.sum() / 4):
                left, dof = _residuals(values[here], own[here])
            sd = np.sqrt(left @ left / max(dof - 2, 1))
            if nearest is not None and here.sum() >= _FEWEST_LOCAL:
                sd *= _local_share(nearest[here][:, here], values[here], regressors[here], left)
            found[j, :, c] = sd, dof
    return found


def _residuals(values: Array, regressors: Sparse) -> tuple[Array, int]:
    """Those of a regression, and their degrees of freedom."""
    span = Span(regressors)
    return span.net(values), len(values) - span.rank


def _nearest(plots: Plots) -> Sparse:
    """Links from each plot to the nearest of its own category and group, which share its soil."""
    from scipy.spatial import KDTree

    apart = 4 * np.ptp(plots.position) + 1
    points = np.column_stack([plots.position, numbered(plots.group, plots.category) * apart])
    distance, near = KDTree(points).query(points, _NEAREST + 1, distance_upper_bound=apart / 2)
    # Any plot tied with the last is left out, so that the order of the rows cannot matter.
    kept = (distance < distance[:, -1:] * (1 - 1e-9)) & (distance > 0)
    rows = np.nonzero(kept)[0]
    return sparse.csr_array((np.ones(len(rows)), (rows, near[kept])), shape=(len(points),) * 2)


def _local_share(links: Sparse, values: Array, regressors: Sparse, left: Array) -> float:
    """The share of the residuals' sd that differences from nearby plots keep: not the soil's."""
    count = links.sum(axis=1)
    if np.mean(count > 0) < 0.5 or not left.any():
        return 1.0
    contrast = sparse.eye_array(len(count)) - row_normalised(links)
    contrast = sparse.diags_array(np.sqrt(count / (count + 1))) @ contrast
    moved = contrast @ regressors
    varies = moved.power(2).sum(axis=0) > 1e-18 * regressors.power(2).sum(axis=0)
    rough = Span(moved[:, np.flatnonzero(varies)]).net(contrast @ values)
    return float(np.sqrt(rough @ rough / np.count_nonzero(count) / np.mean(left**2)))


def _shrunk(sds: Array, dofs: Array) -> Array:
    """Empirical Bayes shrinkage of log sds towards their mean, as far as chance explains them."""
    logs, noise = np.log(sds), 0.5 / dofs
    spread = max(logs.var(ddof=1) - noise.mean(), 0)
    return np.asarray(np.exp(logs.mean() + (logs - logs.mean()) * spread / (spread + noise)))
