"""Two-crop trials that grow by other rules than the model's, each of which misleads a plain fit.

Each has 288 plots of bean and maize, in the units that a grower would record.
"""

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from validation.trials import SOILS, grid

_SHAPE = (12, 24)
_CROPS = np.array(["bean", "maize"])
_MEANS = {"diameter": (8.0, 22.0), "height": (60.0, 180.0), "yield": (40.0, 80.0)}
_SDS = {"diameter": (1.0, 2.5), "height": (6.0, 15.0), "yield": (4.0, 8.0)}


class Field:
    """The layout, and each plot's traits in sds before its neighbours act.

    With `soil`, a patchy fertility adds half as much variance again to both.
    """

    def __init__(self, rng: np.random.Generator, soil: bool, width: int = 1, r: float = 0.5):
        self.places, near = grid(*_SHAPE)
        self.maize = (self.places["col"].to_numpy() - 1) // width % 2 == 1
        self.other = near & (self.maize[:, None] != self.maize)
        self.height, rest = rng.normal(size=(2, len(near)))
        self.potential = r * self.height + np.sqrt(1 - r**2) * rest
        fertility = SOILS["crops respond differently"](rng, _SHAPE)[..., 0].ravel()
        fertility = soil * 0.7 * (fertility - fertility.mean()) / fertility.std()
        self.height, self.potential = self.height + fertility, self.potential + fertility

    def beside(self, values: Array) -> Array:
        """The mean over each plot's neighbours of the other crop."""
        return np.asarray(self.other @ values / np.maximum(self.other.sum(axis=1), 1))

    def recorded(self, harvest: Array, **others: Array) -> pd.DataFrame:
        crop, scores = 1 * self.maize, {"height": self.height, "yield": harvest} | others
        traits = {
            name: np.take(_MEANS[name], crop) + np.take(_SDS[name], crop) * z
            for name, z in scores.items()
        }
        return self.places[["row", "col"]].assign(crop=_CROPS[crop], **traits).round(2)


def noise(rng: np.random.Generator, soil: bool) -> pd.DataFrame:
    """In strips of four, so that presence is among the claims."""
    field = Field(rng, soil, width=4)
    return field.recorded(field.potential)


def border_gain(rng: np.random.Generator, soil: bool) -> pd.DataFrame:
    """Maize that touches bean yields 20% more. No trait acts."""
    field = Field(rng, soil, width=4)
    plots = field.recorded(field.potential)
    plots.loc[field.maize & field.other.any(axis=1), "yield"] *= 1.2
    return plots


def shading(rng: np.random.Generator, soil: bool) -> pd.DataFrame:
    """Maize height lowers bean yield, by 0.45 to 1.1 sds per sd."""
    field = Field(rng, soil)
    shade = rng.uniform(0.45, 1.1) * field.beside(field.height) * ~field.maize
    return field.recorded(field.potential - shade)


def competition(rng: np.random.Generator, soil: bool) -> pd.DataFrame:
    """A plot loses 0.3 sd for each sd of its neighbours' potential yield. Height does nothing."""
    field = Field(rng, soil, r=0.6)
    return field.recorded(field.potential - 0.3 * field.beside(field.potential))


def one_way_yield(rng: np.random.Generator, soil: bool) -> pd.DataFrame:
    """Maize yield lowers bean yield, and not the reverse."""
    field = Field(rng, soil)
    return field.recorded(field.potential - 0.8 * field.beside(field.potential) * ~field.maize)


def noisy_height(rng: np.random.Generator, soil: bool) -> pd.DataFrame:
    """Only height acts, but half of its recorded variance is error. Diameter is its proxy."""
    field = Field(rng, soil, r=0.3)
    error, stem = rng.normal(size=(2, len(field.height)))
    return field.recorded(
        field.potential - 1.1 * field.beside(field.height) * ~field.maize,
        height=field.height + error,
        diameter=0.8 * field.height + 0.6 * stem,
    )


def dead_plots(rng: np.random.Generator, soil: bool) -> pd.DataFrame:
    """Bean yields 0.3 less for each unit of maize height. Four plots died, and hold zeros."""
    field = Field(rng, soil)
    shade = 0.3 * _SDS["height"][1] / _SDS["yield"][0] * field.beside(field.height)
    plots = field.recorded(field.potential - shade * ~field.maize)
    plots.loc[rng.choice(len(plots), 4, replace=False), ["height", "yield"]] = 0.0
    return plots
