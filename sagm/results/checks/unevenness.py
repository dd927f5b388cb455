"""Would a claim stand if plots vary more in some places, or each drill row has its own vigour?

The model gives all of a crop's plots one variance, and shares nothing along a row but soil. An
estimate is about a weighted sum of the plots. Its variance is worked out again from the residuals,
with a variance for each kind of plot and one for the drill rows, as in a sandwich estimator.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from sagm.arrays import Array
from sagm.model.arrangement import drill_rows, is_grid, numbered
from sagm.model.components import MAIN_PLOT
from sagm.model.span import in_rows, marks
from sagm.model.terms import touching
from sagm.results.checks.model_checks import whitened
from sagm.results.record import Record

_PRIOR_PLOTS = 4  # A kind of plot starts with this many plots' worth of the common variance.
_DIFFERING = 0.1  # The p value below which rows, or main plots, are taken to differ.


class Unevenness:
    def __init__(self, record: Record) -> None:
        model, labels = record.model, record.labels
        self.record = record
        self.draw = {name: value.mean(axis=(0, 1)) for name, value in record.standard.items()}
        self.residuals = whitened(record, [self.draw])[0]
        self.kind = numbered(labels.category, touching(model.lags), labels.arranged.sole)
        self.row = np.arange(model.n)
        if is_grid(labels.position) and labels.choices.reading.in_strips:
            places = labels.links, labels.position, labels.category, labels.arranged.main_plot
            self.row = drill_rows(*places)

    def of_contrast(self, score: float, weights: Mapping[int, Array]) -> float:
        """The score that is left, for an estimate with these `weights` on each trait's plots."""
        return self._left(score, [(w, self.residuals[:, j]) for j, w in weights.items()])

    def of_main_plots(self, score: float, weights: Mapping[int, Array]) -> float:
        """The score that is left where main plots differ, and a few of them must show how much."""
        model, labels, dof = self.record.model, self.record.labels, np.inf
        if not any(effect.name == MAIN_PLOT for effect in model.random):
            return score
        residuals = self.record.residuals(self.draw) + model.random_design @ self.draw["random"]
        cell = numbered(labels.arranged.main_plot, labels.category)
        for trait, own in weights.items():
            dof = min(dof, self._shared_by(cell, own, model.span.net(residuals[:, trait]))[1])
        return _as_normal(score, dof)

    def of_effect(self, score: float, term: int, cause: int, trait: int) -> float:
        """The same for an entry of Psi.

        A few rows can make a false effect look like their own differences, and leave none in the
        residuals. So the effect is first moved to what it is within the rows.
        """
        model, residuals = self.record.model, self.residuals[:, trait]
        tied = model.lag_index[:, cause, trait] == model.lag_index[term, cause, trait]
        values = self.record.completed(self.draw)[:, cause]
        lag = model.span.net(tied @ np.array([w @ values for w in model.W]))
        within = lag - _means(self.row, lag)
        if cause != trait and within @ within > 0.05 * lag @ lag:
            residuals = residuals - lag * (within @ residuals) / (within @ within)
        return self._left(score, [(lag, residuals)])

    def _left(self, score: float, parts: list[tuple[Array, Array]]) -> float:
        modelled, found, dof = 0.0, 0.0, np.inf
        for weights, residuals in parts:
            residuals = residuals / np.sqrt(np.mean(residuals**2))
            squares = np.bincount(self.kind, residuals**2) + _PRIOR_PLOTS
            variance = (squares / (np.bincount(self.kind) + _PRIOR_PLOTS))[self.kind]
            whole, rows = self._shared_by(
                self.row, weights * np.sqrt(variance), residuals / np.sqrt(variance)
            )
            modelled, found, dof = modelled + weights @ weights, found + whole, min(dof, rows)
        return _as_normal(score / np.sqrt(max(found / modelled, 1)), dof)

    def _shared_by(self, group: Array, weights: Array, residuals: Array) -> tuple[float, float]:
        """The variance of a weighted sum of errors whose own is 1, if the plots of a group share a
        part of theirs. The second result is its degrees of freedom, by Satterthwaite's rule.
        """
        n, sizes, span = len(residuals), np.bincount(group), self.record.model.span
        members = in_rows(sizes**-0.5, marks(group, len(sizes)).T)
        between, within = len(sizes) - span.trace(members @ span.columns), n - len(sizes)
        means, alone = _means(group, residuals), float(weights @ weights)
        if between < 1 or within < 2:
            return alone, np.inf
        ratio = (means @ means / between) / (np.square(residuals - means).sum() / within + 1e-300)
        if special.fdtrc(between, within, ratio) > _DIFFERING:
            return alone, np.inf
        share = 1 - 1 / (1 + (ratio - 1) * len(sizes) / n)
        shared = share * np.square(np.bincount(group, weights)).sum() + 1e-300
        whole = shared + (1 - share) * alone
        return whole, between * min(whole / shared, 1e3) ** 2


def _means(group: Array, values: Array) -> Array:
    return np.asarray((np.bincount(group, values) / np.bincount(group))[group])


def _as_normal(score: float, dof: float) -> float:
    """The normal score that is as rare as this one of Student's."""
    return score if np.isinf(dof) else float(-special.ndtri(special.stdtr(dof, -score)))
