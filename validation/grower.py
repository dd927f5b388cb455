"""One grower for every kind of trial, by other rules than the model's. Its switches cross.

Effects multiply. A plot's yield is its crop's, times those of its site, season, block, main plot,
soil, variety, row from the border and neighbours' height. Each true figure comes from growing the
same plots without any noise.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from sagm.arrays import Array

CROPS = ("bean", "maize")
_MEANS = {"height": np.array([60.0, 180.0]), "yield": np.array([40.0, 100.0])}
_CV, _SOIL_CV, _SHADE = 0.08, 0.06, -0.5


@dataclass(frozen=True)
class Switches:
    """`gains` are each crop's (border row, rows behind it), as fractions of its yield alone.

    In shared plots and pots, each crop keeps half of its yield alone, times its border's gain.
    """

    layout: str = "strips"
    sole_plots: bool = True
    main_plot_cv: float = 0.05
    seasons: int = 1
    sites: int = 1
    varieties: int = 0
    gaps: str = "none"
    soil: bool = False
    traits: tuple[str, ...] = ("yield",)
    width: int = 2
    blocks: int = 4
    rows: int = 3
    gains: tuple[tuple[float, float], ...] = ((-0.1, -0.05), (0.35, 0.1))
    border_cv: float = _CV
    row_cv: float = 0.0
    shade: float = _SHADE


CROSSED: dict[str, tuple[Any, ...]] = {
    "layout": ("strips", "shared", "pots"),
    "sole_plots": (True, False),
    "main_plot_cv": (0.0, 0.05),
    "seasons": (1, 2),
    "sites": (1, 2),
    "varieties": (0, 3, 12),
    "gaps": ("none", "holes", "blanks"),
    "soil": (False, True),
    "traits": (("yield",), ("height", "yield"), ("yield", "protein")),
    "width": (2, 4),
}


class Grown(NamedTuple):
    """`presence` is each crop's true gain at the border, and `ratio` the land equivalent ratio."""

    plots: pd.DataFrame
    options: dict[str, Any]
    presence: dict[str, float]
    ratio: float


def covering(count: int, seed: int = 1) -> list[Switches]:
    """At least `count` settings of the switches, in which every two values meet."""
    rng, names = np.random.default_rng(seed), list(CROSSED)

    def pairs(values: dict[str, Any]) -> set[Any]:
        return set(itertools.combinations(values.items(), 2))

    wanted = {
        ((a, x), (b, y))
        for a, b in itertools.combinations(names, 2)
        for x, y in itertools.product(CROSSED[a], CROSSED[b])
    }
    found: list[Switches] = []
    while wanted or len(found) < count:
        tries = [{k: v[rng.integers(len(v))] for k, v in CROSSED.items()} for _ in range(30)]
        best = max(tries, key=lambda values: len(pairs(values) & wanted))
        wanted -= pairs(best)
        found.append(Switches(**best))
    return found


def described(switches: Switches) -> dict[str, Any]:
    return {
        one.name: getattr(switches, one.name) for one in fields(switches) if one.name in CROSSED
    }


def _sown(switches: Switches, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each crop of each plot. A path lies between main plots."""
    strip = [0] * switches.width + [1] * switches.width
    mixed = [[crop] for crop in strip * 2] if switches.layout == "strips" else [[0, 1]] * 3
    systems = [[[0]] * 3, [[1]] * 3, mixed] if switches.sole_plots else [mixed, mixed]
    rows: list[tuple[Any, ...]] = []
    numbers = itertools.count(1)
    for site, block in itertools.product(range(switches.sites), range(switches.blocks)):
        col = itertools.count(1)
        for system in rng.permutation(len(systems)):
            main_plot, is_mixed = next(numbers), systems[system] is mixed
            for crops, at in zip(systems[system], col, strict=False):
                lines = block * (switches.rows + 1) + 1 + np.arange(switches.rows)
                rows += [(site, block, main_plot, is_mixed, r, at, c) for r in lines for c in crops]
            next(col)
    return pd.DataFrame(rows, columns=["site", "block", "main_plot", "mixed", "row", "col", "crop"])


def _neighbours(plots: pd.DataFrame, switches: Switches) -> Any:
    """Each plot's average over its neighbours of the other crop."""
    at = plots.reset_index()
    steps = (-1, 1) if switches.layout == "strips" else (0,)
    moved = pd.concat([at.assign(col=at["col"] + step) for step in steps])
    both = at.merge(moved, on=["site", "row", "col"]).query("crop_x != crop_y")
    share = 1 / both.groupby("index_x")["index_x"].transform("size")
    return sparse.csr_array((share, (both["index_x"], both["index_y"])), (len(plots),) * 2)


def _seasons(switches: Switches, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    """Each season's plots, with their traits, and their true yields mixed and alone."""
    plots = _sown(switches, rng)
    crop, n, beside = plots["crop"].to_numpy(), len(plots), _neighbours(plots, switches)
    border = beside.sum(axis=1) > 0

    def by(columns: list[str], cv: float) -> Array:
        level = plots.groupby(columns).ngroup().to_numpy()
        return np.asarray(1 + cv * rng.normal(size=level.max() + 1)[level])

    def soil() -> Array:
        field = ndimage.gaussian_filter(rng.normal(size=(switches.sites, 99, 99)), (0, 2, 2))
        return np.asarray(
            (field / field.std())[plots["site"], plots["row"] % 99, plots["col"] % 99]
        )

    placed = switches.layout != "pots"
    variety = np.zeros(n, dtype=int)
    if switches.varieties:
        variety = crop * switches.varieties + rng.permutation(n) % switches.varieties
    own, tall, harm = rng.normal(0, [[0.06], [0.06], [0.02]], (3, variety.max() + 1))
    own, tall, harm = (values[variety] * bool(switches.varieties) for values in (own, tall, harm))
    gain = 1 + plots["mixed"] * np.array(switches.gains)[crop, 1 - border]
    gain *= 0.5 ** (plots["mixed"] * (switches.layout != "strips"))
    setting = by(["site", "crop"], 0.15 * (switches.sites > 1)) * by(
        ["site", "block"], 0.05 * placed
    )
    land = by(["main_plot"], switches.main_plot_cv * placed) * by(
        ["main_plot", "col"], switches.row_cv
    )
    lasting, fertility = rng.normal(size=(3, n)), _SOIL_CV * soil() * (switches.soil and placed)
    for season in range(switches.seasons):
        z = 0.6 * lasting + 0.8 * rng.normal(size=(3, n))
        z *= np.where(border, switches.border_cv, _CV)
        height = tall + z[0]
        shade = switches.shade * (crop == 0) * ("height" in switches.traits)
        alone = _MEANS["yield"][crop] * setting * (1 + own) * (1 - 0.2 * season)
        harvest = alone * gain * (1 + beside @ harm + shade * (beside @ height))
        noise = 1 + fertility + 0.5 * z[0] + 0.87 * z[1]
        yield plots.assign(
            year=2021 + season,
            variety=[f"{CROPS[c]} {v}" for c, v in zip(crop, variety, strict=True)],
            height=_MEANS["height"][crop] * (1 + height + fertility) * land,
            protein=12 * (1 + z[2]),
            border=border,
            true_alone=alone,
            true_mixed=alone * gain * (1 + beside @ harm + shade * (beside @ tall)),
            **{"yield": harvest * land * noise},
        )


def grow(switches: Switches, seed: int) -> Grown:
    rng = np.random.default_rng(seed)
    plots = pd.concat(_seasons(switches, rng), ignore_index=True)
    options: dict[str, Any] = {"traits": list(switches.traits), "category": "crop"}
    sites = ["site"] * (switches.sites > 1)
    if switches.layout == "pots":
        plots["pot"] = plots.groupby(["site", "row", "col"]).ngroup()
        options |= {"group": "pot", "factors": sites}
    else:
        options |= {"row": "row", "col": "col", "group": [*sites, "block"]}
    options |= {"season": "year"} if switches.seasons > 1 else {}
    options |= {"variety": "variety"} if switches.varieties else {}
    place = plots.groupby(["site", "year", "row", "col"]).ngroup()
    if switches.gaps == "holes":
        plots = plots[(rng.random(place.max() + 1) > 0.03)[place]].reset_index(drop=True)
    elif switches.gaps == "blanks":
        plots.loc[rng.choice(len(plots), 4, replace=False), switches.traits[0]] = np.nan
        options["missing"] = "model"
    plots["crop"] = np.array(CROPS)[plots["crop"]]
    truth = ["border", "true_alone", "true_mixed"]
    return Grown(plots.drop(columns=truth), options, *_truth(plots[plots["mixed"]], switches))


def _truth(mixed: pd.DataFrame, switches: Switches) -> tuple[dict[str, float], float]:
    """Without sole plots, the crop alone is what its inner rows would give in the same places."""
    if not switches.sole_plots:
        inner = {crop: 1 + gains[1] for crop, gains in zip(CROPS, switches.gains, strict=True)}
        mixed = mixed.assign(true_alone=mixed["true_alone"] * mixed["crop"].map(inner))
    border = mixed[mixed["border"]]
    gains = (border["true_mixed"] - border["true_alone"]).groupby(border["crop"]).mean()
    sums = mixed.groupby("crop")[["true_mixed", "true_alone"]].sum()
    shares = mixed["crop"].value_counts(normalize=True) if switches.layout == "strips" else 1
    return gains.to_dict(), float((shares * sums["true_mixed"] / sums["true_alone"]).sum())


def without_effects(switches: Switches) -> Switches:
    return replace(switches, gains=((0.0, 0.0),) * 2, shade=0.0)
