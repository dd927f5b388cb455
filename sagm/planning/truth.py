"""A harvest in which every effect has the size that is worth finding."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagm.design.factors import numbered
from sagm.harvest.terms import indicator
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import in_rows
from sagm.numerics.weights import row_normalised
from sagm.planning.design import MIXTURE, STRIPS, VARIETIES, Design
from sagm.planning.noise import LASTING, Noise
from sagm.planning.sowing import IS_MIXED, MAIN_PLOT
from sagm.reading import book
from sagm.reading.layout.neighbours import by_rule

# The first trait of the first crop lowers the yield beside it by this many sds for each of its own.
# Within a plot, the two traits have this correlation.
TRAIT_EFFECT, CORRELATION = 0.5, 0.5
_MEAN = 100.0
BLOCKS, MAIN_PLOTS, PLOTS, OWN = "blocks", "main plots", "plots", "varieties"  # random effects


@dataclass(frozen=True, eq=False)
class Truth:
    """Each mixed plant gives `gain` more than alone, and so does the treatment's last level."""

    design: Design
    gain: float
    noise: Noise

    @property
    def neighbour_sd(self) -> float:
        """Of the varieties' effects. One that is two sds out, on both sides, makes the gain."""
        return self.gain / 4

    @property
    def main_plot_cv(self) -> float:
        has_main_plots = self.design.kind == STRIPS or self.design.treatment
        return self.noise.main_plot_cv if has_main_plots else 0.0

    def expected(self, plots: pd.DataFrame) -> Array:
        """Of plots of the average variety."""
        design, means = self.design, _MEAN * (1 + self.gain * plots[IS_MIXED].to_numpy())
        if design.kind == MIXTURE:
            means *= plots[book.SHARE].to_numpy()
        if design.treatment:
            level = pd.Index(design.levels).get_indexer(plots[design.treatment])
            means *= 1 + self.gain * level / (len(design.levels) - 1)
        return np.asarray(means)

    def error_sd(self, sown: pd.DataFrame) -> float:
        """What is new in each plot and season. A guard's variety acts on the plot beside it, and
        the fit does not see guards, so that is error too.
        """
        adds = self.design.kind == VARIETIES and not self.noise.has_guards
        guards = (len(sown) / len(harvested(sown)) - 1) * adds
        new = 1 - LASTING * (self.design.seasons > 1)
        return float(np.sqrt(new * self.noise.cv**2 + guards * self.neighbour_sd**2))

    def sources(self, plots: pd.DataFrame) -> dict[str, Sparse]:
        """The land's random effects. Each column is what one sd of an effect adds to the plots."""
        found = {
            BLOCKS: self.noise.cv * indicator(numbered(*_apart(plots))),
            MAIN_PLOTS: self.main_plot_cv * indicator(plots[MAIN_PLOT].to_numpy()),
        }
        if self.design.seasons > 1:
            place = numbered(plots["plot"].to_numpy(), self._crop(plots))
            found[PLOTS] = np.sqrt(LASTING) * self.noise.cv * indicator(place)
        if self.design.varieties:
            found[OWN] = self.noise.cv * self._varieties(plots)
        return found

    def causes(self, plots: pd.DataFrame) -> Sparse:
        """For each plot of the last crop, the mean over its neighbours of the first."""
        crop = self._crop(plots)
        beside = row_normalised(self._links(plots).multiply(crop == 0).tocsr())
        return in_rows(1.0 * (crop == crop.max()), beside)

    def grown(self, plots: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """For the plots that are harvested."""
        design, count = self.design, len(self.design.traits)
        of_plots, of_main_plots = np.sqrt(rng.choice(self.noise.factors))
        z = rng.normal(size=(len(plots), count))
        if count > 1:
            z[:, -1] = CORRELATION * z[:, 0] + np.sqrt(1 - CORRELATION**2) * z[:, -1]
            z[:, -1] -= TRAIT_EFFECT * self.causes(plots) @ z[:, 0]
        logs = of_plots * self.error_sd(plots) * z
        for name, columns in self.sources(plots).items():
            factor = of_main_plots if name == MAIN_PLOTS else of_plots
            logs += factor * columns @ rng.normal(size=(columns.shape[1], count))
        if design.varieties:
            beside = self._links(plots) @ self._varieties(plots)
            logs[:, -1] += beside @ rng.normal(0, self.neighbour_sd, beside.shape[1])
        values = _MEAN * np.exp(logs)
        values[:, -1] *= self.expected(plots) / _MEAN
        traits = pd.DataFrame(values, plots.index, design.traits)
        return pd.concat([plots.drop(columns=[MAIN_PLOT, IS_MIXED]), traits], axis=1)

    def _crop(self, plots: pd.DataFrame) -> Array:
        return np.asarray(pd.Index(self.design.crops).get_indexer(plots["crop"]))

    def _varieties(self, plots: pd.DataFrame) -> Sparse:
        return indicator(pd.factorize(plots[book.VARIETY])[0])

    def _links(self, plots: pd.DataFrame) -> Sparse:
        position, apart = plots[["row", "col"]].to_numpy(float), _apart(plots)
        if self.design.kind == MIXTURE:
            return by_rule("group", position, numbered(*apart, plots["plot"].to_numpy()))
        return by_rule("rook", position, numbered(*apart))


def _apart(plots: pd.DataFrame) -> list[Array]:
    return [plots[name].to_numpy() for name in ("block", book.SITE, book.SEASON) if name in plots]


def harvested(plots: pd.DataFrame) -> pd.DataFrame:
    return plots[plots[book.GUARD] == ""].reset_index(drop=True)
