"""Simulated field trials as users grow them, by dense algebra that shares nothing with sagm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array

TRAITS = ["height", "leaf", "mass"]
CROPS = np.array(["bean", "oat", "pea"])
_GRID = {"traits": TRAITS, "category": "crop", "row": "row", "col": "col"}
_CORRELATION = np.array([[1, 0.5, 0.3], [0.5, 1, 0.5], [0.3, 0.5, 1]])


@dataclass(frozen=True)
class Simulated:
    """`psi[source, target]` holds the true effects, in the spreadsheet's units."""

    plots: pd.DataFrame
    options: dict[str, Any]
    psi: Array

    def coverage(self, effects: pd.DataFrame) -> float:
        """The share of the free effects' intervals that hold the truth."""
        free = effects.query("kind == 'between' and role == 'free'")
        truth = self.truth(free)
        return float(((free["lower"] <= truth) & (truth <= free["upper"])).mean())

    def truth(self, effects: pd.DataFrame) -> Array:
        """The true value of each row of `Fit.effects`."""
        crops, traits = pd.Index(CROPS).get_indexer, pd.Index(TRAITS).get_indexer
        return np.asarray(
            self.psi[
                crops(effects["from_category"]),
                crops(effects["to_category"]),
                traits(effects["from_trait"]),
                traits(effects["to_trait"]),
            ]
        )


def grid(rows: int, cols: int, sites: int = 1) -> tuple[pd.DataFrame, Array]:
    """The plots' places, and which share a side."""
    site, row, col = np.indices((sites, rows, cols)).reshape(3, -1)
    steps = np.abs(row[:, None] - row) + np.abs(col[:, None] - col)
    places = pd.DataFrame({"site": site + 1, "row": row + 1, "col": col + 1})
    return places, (steps == 1) & (site[:, None] == site)


def effects(count: int, rng: np.random.Generator, null: bool) -> Array:
    """Earlier traits affect later ones, in each other crop."""
    psi = np.triu(rng.uniform(-0.6, 0.6, (count, count, 3, 3)), 1) * (not null)
    return np.asarray(psi * (1 - np.eye(count))[..., None, None])


def grown(
    places: pd.DataFrame,
    near: Array,
    crop: Array,
    psi: Array,
    rng: np.random.Generator,
    shift: Array | float = 0.0,
) -> pd.DataFrame:
    """A plot responds to the average of its neighbours of each crop. `shift` adds to its error."""
    n, R = len(crop), np.eye(3 * len(crop))
    for source, target in np.ndindex(psi.shape[:2]):
        links = near * np.outer(crop == target, crop == source)
        R -= np.kron(links / np.maximum(links.sum(axis=1, keepdims=True), 1), psi[source, target].T)
    errors = rng.multivariate_normal(np.zeros(3), _CORRELATION, n) + shift
    X = np.linalg.solve(R, errors.ravel()).reshape(n, 3)
    return places.assign(crop=CROPS[crop], **dict(zip(TRAITS, X.T, strict=True)))


def sites(rng: np.random.Generator, null: bool) -> Simulated:
    """Three sites, at which each crop's means differ by about 10 sds."""
    places, near = grid(6, 8, sites=3)
    crop, psi = places["col"].to_numpy() % 2, effects(2, rng, null)
    plots = grown(places, near, crop, psi, rng)
    plots[TRAITS] += rng.normal(50, 10, (3, 2, 3))[places["site"] - 1, crop]
    return Simulated(plots, _GRID | {"group": "site"}, psi)


def pots(rng: np.random.Generator, null: bool) -> Simulated:
    """Sixty pots of two plants, in which each trait also affects itself."""
    pot, crop = np.indices((60, 2)).reshape(2, -1)
    psi = effects(2, rng, null)
    psi[0, 1], psi[1, 0] = psi[[0, 1], [1, 0]] + np.diag(rng.uniform(-0.7, 0.7, 3)) * (not null)
    plots = grown(pd.DataFrame({"pot": pot}), pot[:, None] == pot, crop, psi, rng)
    options = {"traits": TRAITS, "category": "crop", "group": "pot", "diagonal": "shared"}
    return Simulated(plots, options, psi)


def wide_strips(rng: np.random.Generator, null: bool) -> Simulated:
    """Strips four plots wide, whose border plots differ from the rest by about 1.5 sds."""
    places, near = grid(10, 20)
    crop, psi = (places["col"].to_numpy() - 1) // 4 % 2, effects(2, rng, null)
    border = (near & (crop[:, None] != crop)).any(axis=1)
    shift = border[:, None] * rng.normal(0, 1.5, (2, 3))[crop]
    return Simulated(grown(places, near, crop, psi, rng, shift), _GRID, psi)


def three_crops(rng: np.random.Generator, null: bool) -> Simulated:
    """Three crops at random, each affecting both others."""
    places, near = grid(14, 15)
    crop, psi = rng.permutation(len(places)) % 3, effects(3, rng, null)
    return Simulated(grown(places, near, crop, psi, rng), _GRID, psi)


def unequal_crops(rng: np.random.Generator, null: bool) -> Simulated:
    """One crop has twice the plots of the other, and is 3 to 30 times its size."""
    places, near = grid(10, 15)
    crop, psi = 1 * (places["col"].to_numpy() % 3 != 2), effects(2, rng, null)
    size = np.array([np.ones(3), np.exp(rng.uniform(np.log(3), np.log(30), 3))])
    plots = grown(places, near, crop, psi, rng)
    plots[TRAITS] = (plots[TRAITS] + 8) * size[crop]
    return Simulated(plots, _GRID, psi * size[None, :, None, :] / size[:, None, :, None])


DESIGNS: dict[str, Callable[[np.random.Generator, bool], Simulated]] = {
    "sites": sites,
    "pots": pots,
    "wide strips": wide_strips,
    "three crops": three_crops,
    "unequal crops": unequal_crops,
}


def _smooth(rng: np.random.Generator, shape: tuple[int, int], reach: float) -> Array:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(rng.normal(size=(*shape, 2)), (reach, reach, 0)))


def _trend(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    y, x = np.indices(shape) / np.array(shape)[:, None, None] - 0.5
    return np.stack([y, x, y * x, y**2, x**2], axis=-1) @ rng.normal(size=(5, 2))


def _patches(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """With sharp edges."""
    return np.sign(_smooth(rng, shape, 1.5))


def _ploughing(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Bands one to three plots wide, along the rows or along the columns."""
    axis = int(rng.integers(2))
    band = np.indices(shape)[axis] // rng.integers(1, 4)
    return np.asarray(rng.normal(size=(band.max() + 1, 2))[band])


SOILS: dict[str, Callable[[np.random.Generator, tuple[int, int]], Array]] = {
    "a smooth trend": _trend,
    "patches": _patches,
    "ploughing strips": _ploughing,
    "crops respond differently": lambda rng, shape: _smooth(rng, shape, 2.0),
}


def on_soil(kind: str, rng: np.random.Generator, null: bool = False) -> Simulated:
    """Alternating columns on two soil factors, which add about as much variance as the errors."""
    shape = (12, 16)
    places, near = grid(*shape)
    crop, psi = places["col"].to_numpy() % 2, effects(2, rng, null)
    factors = SOILS[kind](rng, shape).reshape(-1, 2)
    factors = (factors - factors.mean(axis=0)) / np.maximum(factors.std(axis=0), 1e-9)
    response = np.array([rng.normal(0.9, 0.2, 3), rng.normal(0, 0.5, 3)])
    by_crop = np.ones((2, 3))
    if kind == "crops respond differently":
        by_crop = rng.uniform(0.2, 1.8, (2, 3))
    return Simulated(
        grown(places, near, crop, psi, rng, factors @ response * by_crop[crop]), _GRID, psi
    )
