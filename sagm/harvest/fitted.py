"""A Harvest: each response's model and draws. Every figure is a weighted mean over its grid."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sagm.design.design import Design
from sagm.design.factors import COVARIATE, SEASON, SITE, Factor, firsts, numbered
from sagm.harvest.model import MixedModel, mixed_model
from sagm.harvest.posterior import KEPT, Posterior, sample
from sagm.harvest.responses import WHOLE_PLOT, outcomes, responses
from sagm.harvest.scales import SIGNED
from sagm.harvest.terms import Term
from sagm.numerics.arrays import Array
from sagm.numerics.span import in_rows, marks
from sagm.numerics.weights import row_normalised
from sagm.runtime import progress
from sagm.runtime.machine import one_thread
from sagm.runtime.settings import Settings

_MOST_ASKED = 8000  # Draws in a round, however many the graph has. All are kept in memory.


class Fitted:
    """One response. Its arrays have an entry for each point of the grid, and draws are (fit, draw).

    `first` is a row of the trial at each point, and `size` counts the rows that were sown there.
    """

    def __init__(self, model: MixedModel, posterior: Posterior) -> None:
        self.model, self.posterior = model, posterior
        self.design, self.response, self.scale = model.design, model.response, model.response.scale
        self.size = np.bincount(model.point[model.point >= 0])
        self.first = first = firsts(model.point)[-len(self.size) :]
        self.crop, self.sown = self.response.crop[first], self.design.sown[first]
        self.mixed, self.depth = self.design.mixed[first], self.design.depth[first]
        self.partner = self.design.partner[first]

    def at(self, factor: Factor) -> Array:
        return np.asarray(factor.of_plot[self.first])

    def strata(self, factors: Sequence[Factor]) -> Array:
        """A number for each combination of these factors' levels."""
        return numbered(0 * self.first, *map(self.at, factors))

    def category(self, crop: int) -> str:
        return WHOLE_PLOT if crop < 0 else self.design.crops[crop]

    def rows(self, points: Array) -> Array:
        """The trial's rows at some points."""
        return np.asarray(np.append(points > 0, False)[self.model.point])

    @cached_property
    def _of_population(self) -> Array:
        """The means, without what the sampled sites and seasons happen to add to each cell."""
        draws, cell = self.posterior.draws, numbered(self.model.cell[self.first])
        if not draws["sampled"].any():
            return draws["means"]
        average = row_normalised(
            sparse.csr_array(in_rows(self.size, marks(cell, cell.max() + 1)).T)
        )
        drift = (draws["sampled"] @ average.T.toarray())[..., cell]
        return self.scale.shifted(draws["means"], -drift * self.model.spread[self.crop])

    def mean(self, weights: Array, by: Factor | None = None) -> Array:
        """A figure `by` a season, site or covariate is of the plots that were grown there."""
        is_own = by is not None and by.role in (SEASON, SITE, COVARIATE)
        means, used = self.posterior.draws["means"] if is_own else self._of_population, weights > 0
        return np.asarray(means[..., used] @ (weights[used] / weights.sum()))

    def effects(self, term: Term) -> Array:
        """(fit, draw, column), on the scale of the link."""
        kept = [one for one in self.model.terms if one.role in KEPT]
        start = sum(one.width for one in kept[: kept.index(term)])
        return np.asarray(self.posterior.draws["effects"][..., start : start + term.width])

    def shifted(self, means: Array, change: Array, crop: int) -> Array:
        return self.scale.shifted(means, change * self.model.spread[crop])

    def around(self, mean: Array, effects: Array, crop: int, shares: Array | None = None) -> Array:
        """(fit, draw, level): the means of levels that have these effects, and this average."""
        if self.scale.is_log:
            usual = np.log(np.average(np.exp(effects), axis=-1, weights=shares))
        else:
            usual = np.average(effects, axis=-1, weights=shares)
        return self.shifted(mean[..., None], effects - usual[..., None], crop)

    def ratio(self, top: Array, bottom: Array) -> Array | None:
        """None where the trait has no true zero, or the divisor may be zero."""
        return top / bottom if self.scale.kind != SIGNED and bottom.min() > 0 else None


def _sizes_of(model: MixedModel) -> tuple[int, ...]:
    kept = sum(term.width for term in model.terms if term.role in KEPT)
    return model.point.max() + 1, kept, len(model.terms), model.group.max() + 1


class Harvest:
    """It samples when it is first asked, unless the `saved` draws are of these very terms."""

    def __init__(
        self, design: Design, settings: Settings, with_soil: bool, saved: Sequence[Posterior] = ()
    ) -> None:
        self.design, self.settings, self.with_soil, self._saved = design, settings, with_soil, saved

    @cached_property
    def fitted(self) -> list[Fitted]:
        least = min(self.settings.chains * (self.settings.draws or 0), _MOST_ASKED)
        with one_thread:
            models = [
                mixed_model(self.design, one, self.with_soil) for one in responses(self.design)
            ]
            posteriors = self._saved
            if list(map(_sizes_of, models)) != [one.sizes for one in posteriors]:
                posteriors = [
                    sample(model, self.settings.seed, least)
                    for model in progress.over("fitting the harvest", models)
                ]
        return [Fitted(*both) for both in zip(models, posteriors, strict=True)]

    @property
    def outcome(self) -> Fitted | None:
        return next((one for one in self.fitted if one.response.is_outcome), None)

    @cached_property
    def knows_outcome(self) -> bool:
        return outcomes(self.design) is not None
