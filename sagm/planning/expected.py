"""The harvest's model of a trial that is yet to be sown, solved at the variances that are assumed.

Nothing is sampled. The notation is that of REML (Searle, Casella and McCulloch 1992, chapter 6):
the plots have the covariance V = sum of theta_k Z_k Z_k', and P is the inverse of V, net of the
cells. Everything is on the scale of the logarithm, so an sd is a fraction of the yield.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from sagm.api.preparation import read_for_fit
from sagm.design.design import design_of
from sagm.design.factors import numbered
from sagm.harvest.fitted import Fitted, Harvest
from sagm.harvest.model import MixedModel, mixed_model
from sagm.harvest.posterior import KEPT, Posterior
from sagm.harvest.responses import responses
from sagm.harvest.terms import FIXED, LAND, NEAR, indicator
from sagm.harvest.verdicts.judge import Judge
from sagm.numerics.arrays import Array
from sagm.numerics.span import side_by_side
from sagm.planning.sowing import roles
from sagm.planning.truth import MAIN_PLOTS, PLOTS, Truth, harvested
from sagm.runtime.settings import Settings

_STEP = 1e-6  # Of a cell's logarithm, for the derivatives of a figure.
_MOST_PROBES, _MOST_VALUES = 400, 60_000  # The last is probes times plots.


class Expected:
    """`judge` has the fit's own figures, and the chance of a false claim that it allows each.

    The first draw of a figure is its true value. Each further draw has one cell raised by `_STEP`.
    """

    def __init__(self, truth: Truth, sown: pd.DataFrame) -> None:
        self.truth, self.plots = truth, harvested(sown)
        grown = truth.grown(self.plots, np.random.default_rng(0))
        options = roles(truth.design, sown) | {"traits": truth.design.traits[-1:]}
        design = design_of(read_for_fit(grown, **options))
        self.model = mixed_model(design, responses(design)[0], with_soil=True)
        harvest = Harvest(design, Settings(0, "auto"), with_soil=True)
        harvest.fitted = [Fitted(self.model, _stepped(self.model, truth.expected(self.plots)))]
        self.judge, self.cells = Judge(harvest), indicator(self.model.cell)
        self._random = [one for one in self.model.terms if one.scale != FIXED]

        self.error_sd, self._sources = truth.error_sd(sown), truth.sources(self.plots)
        self._columns = side_by_side(self.cells, *self._sources.values()) / self.error_sd
        is_random = np.arange(self._columns.shape[1]) >= self.cells.shape[1]
        equations = self._columns.T @ self._columns + sparse.diags_array(1.0 * is_random)
        self._solve = splu(equations.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def net(self, values: Array) -> Array:
        """P values, for values (plot, column)."""
        fitted = self._columns @ self._solve(self._columns.T @ values)
        return np.asarray((values - fitted) / self.error_sd**2)

    def weights(self, draws: Array) -> Array:
        """What each plot counts for in the best linear estimate of a figure."""
        slopes = np.zeros(self._columns.shape[1])
        slopes[: len(draws) - 1] = (draws[1:] - draws[0]) / _STEP
        return np.asarray(self._columns @ self._solve(slopes) / self.error_sd)

    def variances(self, weights: Array) -> Array:
        """That of such an estimate, for each of the noise's `factors`."""
        parts = {name: np.square(one.T @ weights).sum() for name, one in self._sources.items()}
        of_plots = self.error_sd**2 * np.square(weights).sum() + parts.get(PLOTS, 0.0)
        return np.asarray(self.truth.noise.factors @ [of_plots, parts[MAIN_PLOTS]])

    def reported(self, weights: Array) -> tuple[float, float]:
        """The variance that the fit will give such an estimate, and its degrees of freedom.

        Those are Satterthwaite's. In a balanced trial with flat priors, they are the degrees of
        freedom of the stratum that the contrast lies in.
        """
        # A figure is for the varieties that were grown, and for a few sites or seasons as they are.
        sizes = [
            np.square(one.design.T @ weights).sum()
            * (one.role in (LAND, NEAR) or (one.is_error and one.crop is None))
            for one in self._random
        ] + [np.square(weights).sum()]
        mean, covariance = self._components
        variance = float(mean @ sizes)
        return variance, max(2 * variance**2 / float(covariance @ sizes @ sizes), 1.0)

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        """The mean and covariance of what the fit will know of each theta. The errors' is last.

        The priors enter through their first two moments, as if they were half-normal. The plots
        enter through REML's average information (Gilmour, Thompson and Cullis 1995), over some
        random harvests: the probes.
        """
        rng, count = np.random.default_rng(0), len(self.plots)
        probes = min(_MOST_PROBES, _MOST_VALUES // count)
        y = self.error_sd * rng.normal(size=(count, probes))
        y += sum(one @ rng.normal(size=(one.shape[1], probes)) for one in self._sources.values())
        left = self.net(y)
        working = [*(one.design @ (one.design.T @ left) for one in self._random), left]
        netted = np.array([self.net(one).ravel() for one in working]) / (2 * probes)
        information = netted @ np.array([one.ravel() for one in working]).T
        prior = np.array([(one.scale * self.error_sd) ** 2 for one in self._random])
        covariance = np.linalg.inv(information + np.diag([*(0.5 / prior**2), 0.0]))
        return covariance @ (netted @ y.ravel() + [*(0.5 / prior), 0.0]), covariance


def _stepped(model: MixedModel, means: Array) -> Posterior:
    """Stands in for the draws, so that the fit's own code gives each figure and its derivatives."""
    first = np.unique(model.point, return_index=True)[1]
    cell = numbered(model.cell)[first]
    steps = np.arange(-1, cell.max() + 1)[None, :, None] == cell
    kept = sum(one.width for one in model.terms if one.role in KEPT)
    draws = {
        "means": means[first] * (1 + _STEP * steps),
        "sampled": np.zeros(steps.shape),
        "effects": np.zeros((*steps.shape[:2], kept)),
    }
    return Posterior(draws, np.zeros(len(model.rows)), np.array([], int), False, 1.0, np.inf)
