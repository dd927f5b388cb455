"""Would a claim stand if plots vary more in some places, or each drill row has its own vigour?

The model gives all of a crop's plots one variance, and shares nothing along a row but soil. An
estimate is about a weighted sum of the plots. Its variance is worked out again from the residuals,
with a variance for each kind of plot and one for the drill rows, as in a sandwich estimator.
"""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy import special

from sagm.arrays import Array
from sagm.model.arrangement import drill_rows, is_grid, numbered
from sagm.model.components import MAIN_PLOT
from sagm.model.factors import SITE, TREATMENT
from sagm.model.span import Span, in_rows, marks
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
        levels = [one.of_plot for one in labels.factors if one.role in (TREATMENT, SITE)]
        self.kind = numbered(labels.category, touching(model.lags), labels.arranged.sole, *levels)
        self.row, self._others = np.arange(model.n), list[Array]()
        if is_grid(labels.position) and labels.choices.reading.in_strips:
            places = labels.links, labels.position, labels.category, labels.arranged.main_plot
            self.row = drill_rows(*places)
            if len(labels.categories) == 1:  # No strips show which way the drill went.
                self._others.append(numbered(labels.arranged.main_plot, labels.position[:, 0]))

    def of_contrast(self, score: float, weights: Mapping[int, Array]) -> float:
        """The score that is left, for an estimate with these `weights` on each trait's plots."""
        parts = [(w, self.residuals[:, j]) for j, w in weights.items()]
        return float(np.min([self._left(score, parts, row) for row in (self.row, *self._others)]))

    def of_main_plots(self, score: float, weights: Mapping[int, Array]) -> float:
        """The score that is left where main plots differ, and a few of them must show how much."""
        model, labels, dof = self.record.model, self.record.labels, np.inf
        if not (effects := [one for one in model.random if one.name.startswith(MAIN_PLOT)]):
            return score
        residuals = self.record.residuals(self.draw) + model.random_design @ self.draw["random"]
        for effect, (trait, own) in itertools.product(effects, weights.items()):
            cell = numbered(effect.of_plot, labels.block, labels.category)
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
        return self._left(score, [(lag, residuals)], self.row)

    def _left(self, score: float, parts: list[tuple[Array, Array]], row: Array) -> float:
        modelled, found, dof = 0.0, 0.0, np.inf
        for weights, residuals in parts:
            residuals = residuals / np.sqrt(np.mean(residuals**2))
            squares = np.bincount(self.kind, residuals**2) + _PRIOR_PLOTS
            variance = (squares / (np.bincount(self.kind) + _PRIOR_PLOTS))[self.kind]
            whole, rows = self._shared_by(
                row, weights * np.sqrt(variance), residuals / np.sqrt(variance)
            )
            modelled, found, dof = modelled + weights @ weights, found + whole, min(dof, rows)
        return _as_normal(score / np.sqrt(max(found / modelled, 1)), dof)

    def _shared_by(self, group: Array, weights: Array, residuals: Array) -> tuple[float, float]:
        groups, means = Groups(self.record.model.span, group), _means(group, residuals)
        within = np.square(residuals - means).sum() / max(groups.within, 1)
        return groups.shared(weights, means @ means / max(groups.between, 1) / (within + 1e-300))


class Groups:
    """Plots that may share part of their errors. `between` and `within` are degrees of freedom."""

    def __init__(self, span: Span, group: Array) -> None:
        self.group, sizes = group, np.bincount(group)
        members = in_rows(sizes**-0.5, marks(group, len(sizes)).T)
        self.between = len(sizes) - span.trace(members @ span.columns)
        self.within, self.mean_size = len(group) - len(sizes), len(group) / len(sizes)

    def shared(self, weights: Array, ratio: float) -> tuple[float, float]:
        """The variance of a weighted sum of errors whose own is 1, given the groups' F `ratio`.

        The second result is its degrees of freedom, by Satterthwaite's rule.
        """
        alone = float(weights @ weights)
        if self.between < 1 or self.within < 2:
            return alone, np.inf
        if special.fdtrc(self.between, self.within, ratio) > _DIFFERING:
            return alone, np.inf
        share = 1 - 1 / (1 + (ratio - 1) / self.mean_size)
        shared = share * np.square(np.bincount(self.group, weights)).sum() + 1e-300
        whole = shared + (1 - share) * alone
        return whole, self.between * min(whole / shared, 1e3) ** 2


def _means(group: Array, values: Array) -> Array:
    return np.asarray((np.bincount(group, values) / np.bincount(group))[group])


def _as_normal(score: float, dof: float) -> float:
    """The normal score that is as rare as this one of Student's."""
    return score if np.isinf(dof) else float(-special.ndtri(special.stdtr(dof, -score)))
