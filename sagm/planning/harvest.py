"""A harvest in which every effect has the size that is worth finding."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagm.arrays import Array, Sparse
from sagm.field import book
from sagm.field.layout.neighbours import by_rule
from sagm.model.arrangement import numbered
from sagm.model.weights import row_normalised
from sagm.planning.design import MIXTURE, STRIPS, Design
from sagm.planning.noise import Noise
from sagm.planning.sowing import IS_MIXED, MAIN_PLOT

# The first trait of the first crop lowers the yield beside it by this many sds for each of its own.
# Within a plot, the two traits have this correlation.
TRAIT_EFFECT, CORRELATION = 0.5, 0.5
_MEAN = 100.0


@dataclass(frozen=True)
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

    def grown(self, plots: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """For the plots that are harvested."""
        design, noise, count = self.design, self.noise, len(self.design.traits)

        def by(level: Array, *more: int) -> Array:
            return np.asarray(rng.normal(size=(level.max() + 1, *more))[level])

        crop, links = pd.Index(design.crops).get_indexer(plots["crop"]), self._links(plots)
        z = np.sqrt(noise.lasting) * by(numbered(plots["plot"], crop), count)
        z += np.sqrt(1 - noise.lasting) * rng.normal(size=z.shape)
        if count > 1:
            z[:, -1] = CORRELATION * z[:, 0] + np.sqrt(1 - CORRELATION**2) * z[:, -1]
            is_target = crop == len(design.crops) - 1
            causes = row_normalised(links.multiply(crop == 0).tocsr()) @ z[:, 0]
            z[:, -1] -= TRAIT_EFFECT * is_target * causes
        values = 1 + noise.cv * z + self.main_plot_cv * by(plots[MAIN_PLOT].to_numpy())[:, None]
        if design.varieties:
            own, beside = by(numbered(crop, plots[book.VARIETY]), 2).T
            values[:, -1] += noise.cv * own + self.neighbour_sd * (links @ beside)
        values[:, :-1] *= _MEAN
        values[:, -1] *= self.expected(plots)
        traits = pd.DataFrame(values.clip(0.01 * _MEAN), plots.index, design.traits)
        return pd.concat([plots.drop(columns=[MAIN_PLOT, IS_MIXED]), traits], axis=1)

    def _links(self, plots: pd.DataFrame) -> Sparse:
        apart = [plots[name] for name in ("block", book.SITE, book.SEASON) if name in plots]
        position = plots[["row", "col"]].to_numpy(float)
        if self.design.kind == MIXTURE:
            return by_rule("group", position, numbered(*apart, plots["plot"]))
        return by_rule("rook", position, numbered(*apart))


def harvested(plots: pd.DataFrame) -> pd.DataFrame:
    return plots[plots[book.GUARD] == ""].reset_index(drop=True)
