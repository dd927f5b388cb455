"""The paper's errors, which are independent from plot to plot."""

import numpy as np

from sagm.graph.engine.interface import StanData
from sagm.graph.engine.terms.base import Rows, Term
from sagm.graph.engine.terms.many_levels import ManyLevels
from sagm.graph.model.likelihood import projected
from sagm.graph.model.missing import gaps
from sagm.graph.model.soil.strata import gram_root
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array


class Errors(Term):
    name = "errors"

    @staticmethod
    def is_in(model: Model) -> bool:
        return model.soil is None

    def data(self) -> StanData:
        return {"dof": self.model.strata.dof}


def plain_rows(model: Model, X: Array) -> Rows:
    """A root of the Gram matrix of the complete plots, then those that a missing cell touches."""
    touched, place = np.isin(np.arange(model.n), gaps(model)[0]), np.zeros(model.n, dtype=int)
    most = np.bincount(model.group, touched).max().astype(int)
    whole, columns, reach, bases, numbers = ManyLevels.is_in(model), [], [], [], []
    for plots, span, net in projected(model, X):
        here, design = touched[plots], model.random_design[plots][:, : 0 if whole else None]
        net, width = np.hstack([net, span.net(design.toarray())]), net.shape[1]
        basis = np.zeros((len(plots), 0))
        if here.any():  # A change in the touched plots reaches only this much of the means.
            basis = span.basis @ np.linalg.qr(span.basis[here].T)[0]
        both = np.hstack([net, basis])
        as_they_are = whole or (design.shape[1] and (~here).sum() <= both.shape[1])
        root = both[~here] if as_they_are else gram_root(both[~here])
        rows = np.vstack([root, np.zeros((most - here.sum(), both.shape[1])), both[here]])
        numbers.append(np.r_[1 + plots[~here], [0] * (most - here.sum()), 1 + plots[here]][:, None])
        columns.append(rows[:, : net.shape[1]])
        reach.append(rows[:, net.shape[1] :])
        bases.append(basis[here].T)
        place[plots[here]] = np.arange(most - here.sum(), most)
    # With no means, a basis of zeros keeps missing_change on this route.
    height, most_means = max(map(len, columns)), max(1, *map(len, bases))
    aligned = _aligned(columns, height, columns[0].shape[1])
    return Rows(
        aligned[..., :width],
        place,
        _aligned(reach, height, most_means),
        _aligned(bases, most_means, most),
        aligned[..., width:],
        _aligned(numbers, height, 1)[..., 0].astype(int) - 1 if whole else None,
    )


def _aligned(blocks: list[Array], height: int, width: int) -> Array:
    """The blocks at one size, with zeros above and to the left."""
    return np.array([np.pad(b, [(height - len(b), 0), (width - b.shape[1], 0)]) for b in blocks])
