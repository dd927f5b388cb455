"""The data as Stan gets them: a few rows with the same cross-products as all the plots have."""

from typing import NamedTuple

import numpy as np

from sagm.graph.model.missing import gaps
from sagm.graph.model.soil.strata import Strata, gram_root
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array
from sagm.numerics.span import Span


class Rows(NamedTuple):
    """Random effects are applied to each plot, so with those the rows cannot be fewer.

    Attributes:
        columns: [W1 X, W2 X, X] net of the means, as (group, row, column).
        place: For each plot that a missing cell touches, its number among those.
        reach: With `basis`, it carries a change in those plots to the rows. See missing.stan.
        wave: With random effects, the wave or plot that each (group, row) is, or -1 for padding.
        stratum: With soil or seasons, that of each row.
    """

    columns: Array
    place: Array
    reach: Array
    basis: Array
    wave: Array
    stratum: Array = np.zeros(0, dtype=int)


def plain_rows(model: Model, X: Array) -> Rows:
    """A root of the Gram matrix of the complete plots, then those that a missing cell touches."""
    touched, place = np.isin(np.arange(model.n), gaps(model)[0]), np.zeros(model.n, dtype=int)
    most = np.bincount(model.group, touched).max().astype(int)
    columns, reach, bases, numbers = [], [], [], []
    whole = model.strata.net(np.hstack([model.regressors(X), X]))
    for plots in model.strata.members:
        net, here, basis = whole[plots], touched[plots], np.zeros((len(plots), 0))
        if here.any():  # A change in the touched plots reaches only this much of the means.
            means = Span(model.Z[plots]).basis
            basis = means @ np.linalg.qr(means[here].T)[0]
        both, padding = np.hstack([net, basis]), most - here.sum()
        root = both[~here] if model.random else gram_root(both[~here])
        rows = np.vstack([root, np.zeros((padding, both.shape[1])), both[here]])
        numbers.append(np.r_[1 + plots[~here], [0] * padding, 1 + plots[here]][:, None])
        columns.append(rows[:, : net.shape[1]])
        reach.append(rows[:, net.shape[1] :])
        bases.append(basis[here].T)
        place[plots[here]] = np.arange(padding, most)
    # With no means, a basis of zeros keeps missing_change on this route.
    reach_rows, basis_rows = _aligned(reach, least_width=1), _aligned(bases, least_height=1)
    wave = _aligned(numbers)[..., 0].astype(int) - 1
    return Rows(_aligned(columns), place, reach_rows, basis_rows, wave)


def _aligned(blocks: list[Array], least_height: int = 0, least_width: int = 0) -> Array:
    """The blocks at one size, with zeros above and to the left."""
    height, width = np.max([(least_height, least_width), *(b.shape for b in blocks)], axis=0)
    return np.array([np.pad(b, [(height - len(b), 0), (width - b.shape[1], 0)]) for b in blocks])


def strata_rows(model: Model, X: Array, strata: Strata) -> Rows:
    """For each stratum, a root of the Gram matrix of the columns and of the touched plots."""
    touched, groups = np.unique(gaps(model)[0]), model.n_theta
    place, indicators = np.zeros(model.n, dtype=int), np.zeros((model.n, len(touched)))
    place[touched] = np.arange(len(touched))
    indicators[touched, place[touched]] = 1
    # A regressor whose effects are all held at zero would only add rows.
    acting = ~model.held[model.table.index].all(axis=2).ravel()
    columns = np.hstack([model.regressors(X) * acting, X, indicators])
    split = np.hstack([columns * (model.group == g)[:, None] for g in range(groups)])
    filled, kept = split.any(axis=0), np.flatnonzero(strata.dof)
    waves, members = strata.net(split[:, filled]), [strata.members[at] for at in kept]
    roots = [waves[own] if model.random else np.linalg.qr(waves[own], mode="r") for own in members]
    stacked = np.zeros((sum(map(len, roots)), split.shape[1]))
    stacked[:, filled] = np.vstack(roots)
    by_group, width = np.array(np.split(stacked, groups, axis=1)), len(acting) + model.p
    return Rows(
        by_group[..., :width],
        place,
        by_group[..., width:],
        np.zeros((groups, 0, len(touched))),
        np.tile(np.concatenate(members), (groups, 1)),
        np.repeat(np.arange(len(roots)), list(map(len, roots))),
    )
