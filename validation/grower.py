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

from sagm.numerics.arrays import Array

CROPS = ("bean", "maize")
HALVES = dict.fromkeys(CROPS, 0.5)
_PLACE = ["site", "year", "row", "col"]
_MEANS = {"height": np.array([60.0, 180.0]), "yield": np.array([40.0, 100.0])}
_CV, _SOIL_CV, _SHADE, _NITROGEN = 0.08, 0.06, -0.5, 0.2


@dataclass(frozen=True)
class Switches:
    """`gains` are each crop's (border row, rows behind it), as fractions of its yield alone.

    In shared plots and pots, each crop keeps half of its yield alone, times its border's gain.

    Attributes:
        treatments: The levels of nitrogen. Each has a whole plot in each block, with every system.
        by_level, by_season, by_site: What multiplies the gains at each one. The last value goes on.
        interplay: The sd of a variety's effect with each level, season, site and partner.
        edge: What the outer columns of a main plot gain, unless they are its only inner rows.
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
    treatments: int = 1
    by_level: tuple[float, ...] = (1.0,)
    by_season: tuple[float, ...] = (1.0,)
    by_site: tuple[float, ...] = (1.0,)
    interplay: float = 0.0
    edge: float = 0.0


CROSSED: dict[str, tuple[Any, ...]] = {
    "layout": ("strips", "shared", "pots"),
    "sole_plots": (True, False),
    "main_plot_cv": (0.0, 0.05),
    "seasons": (1, 2),
    "sites": (1, 2),
    "varieties": (0, 3, 12),
    "gaps": ("none", "holes", "blanks"),
    "soil": (False, True),
    "traits": (("yield",), ("height", "yield"), ("yield", "protein"), ("aphids", "yield")),
    "width": (2, 4),
    "treatments": (1, 2),
    "by_level": ((1.0,), (1.0, -0.5)),
    "by_season": ((1.0,), (1.0, 0.0)),
    "interplay": (0.0, 0.03),
    "edge": (0.0, 0.2),
}


class Grown(NamedTuple):
    """`presence` is each crop's true gain at the border, and `ratio` the land equivalent ratio.

    `truth` has the mixed plots, from which `true_figures` gives the same for any part of them.
    """

    plots: pd.DataFrame
    options: dict[str, Any]
    presence: dict[str, float]
    ratio: float
    truth: pd.DataFrame = pd.DataFrame()

    @property
    def with_shares(self) -> dict[str, Any]:
        """`options`, with each crop's half of the land if it grew in strips.

        Without `share`, a ratio in strips is firm only if it holds for any shares. In shared plots
        and pots, it would change what a gain is measured from.
        """
        in_strips = len(self.truth) and not self.truth.duplicated(_PLACE).any()
        return self.options | ({"share": HALVES} if in_strips else {})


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
        lines = block * (switches.rows + 1) + 1 + np.arange(switches.rows)
        for level in rng.permutation(switches.treatments):
            for system in rng.permutation(len(systems)):
                labels = site, block, level, next(numbers), systems[system] is mixed
                for crops, at in zip(systems[system], col, strict=False):
                    rows += [(*labels, line, at, crop) for line in lines for crop in crops]
                next(col)
    names = ["site", "block", "nitrogen", "main_plot", "mixed", "row", "col", "crop"]
    return pd.DataFrame(rows, columns=names)


def _neighbours(plots: pd.DataFrame, switches: Switches) -> Any:
    """Each plot's average over its neighbours of the other crop."""
    at = plots.reset_index()
    steps = (-1, 1) if switches.layout == "strips" else (0,)
    moved = pd.concat([at.assign(col=at["col"] + step) for step in steps])
    both = at.merge(moved, on=["site", "row", "col"]).query("crop_x != crop_y")
    share = 1 / both.groupby("index_x")["index_x"].transform("size")
    return sparse.csr_array((share, (both["index_x"], both["index_y"])), (len(plots),) * 2)


def _factor(switches: Switches, plots: pd.DataFrame, season: int) -> Array:
    """What multiplies each plot's gain."""
    parts = (switches.by_level, plots["nitrogen"]), (switches.by_site, plots["site"])
    of_plots = np.prod([np.take(values, at, mode="clip") for values, at in parts], axis=0)
    return np.asarray(of_plots * np.take(switches.by_season, season, mode="clip"))


def _seasons(
    switches: Switches, plots: pd.DataFrame, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """Each season's plots, with their traits, and their true yields mixed and alone."""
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
    gains = plots["mixed"] * np.array(switches.gains)[crop, 1 - border]
    thinned = 0.5 ** (plots["mixed"] * (switches.layout != "strips"))
    setting = by(["site", "crop"], 0.15 * (switches.sites > 1)) * by(
        ["site", "block"], 0.05 * placed
    )
    land = by(["main_plot"], switches.main_plot_cv * placed) * by(
        ["main_plot", "col"], switches.row_cv
    )
    lasting, fertility = rng.normal(size=(3, n)), _SOIL_CV * soil() * (switches.soil and placed)
    if switches.treatments > 1:
        setting *= 1 + _NITROGEN * plots["nitrogen"] * crop
        land *= by(["site", "block", "nitrogen"], switches.main_plot_cv * placed)
    cols = plots.groupby("main_plot")["col"]
    outer = (plots["col"] == cols.transform("min")) | (plots["col"] == cols.transform("max"))
    land *= 1 + switches.edge * outer * (placed and (switches.sole_plots or switches.width > 2))
    plots["sown"], plots["partner"] = variety, beside @ variety * (switches.layout != "strips")
    interplay = switches.interplay * bool(switches.varieties)
    if interplay:
        setting *= by(["sown", "nitrogen"], interplay) * by(["sown", "site"], interplay)
        thinned *= by(["sown", "partner"], interplay) ** plots["mixed"]
    for season in range(switches.seasons):
        factor = _factor(switches, plots, season)
        gain, inner = (1 + gains * factor) * thinned, 1 + np.array(switches.gains)[crop, 1] * factor
        if switches.layout == "strips":  # What a variety gains in strips, its inner rows gain too.
            inner = inner * thinned
        z = 0.6 * lasting + 0.8 * rng.normal(size=(3, n))
        z *= np.where(border, switches.border_cv, _CV)
        height = tall + z[0]
        shade = switches.shade * (crop == 0) * ("height" in switches.traits)
        alone = _MEANS["yield"][crop] * setting * (1 + own) * (1 - 0.2 * season)
        alone *= by(["sown"], interplay) if interplay else 1
        harvest = alone * gain * (1 + beside @ harm + shade * (beside @ height))
        noise = 1 + fertility + 0.5 * z[0] + 0.87 * z[1]
        aphids = np.random.default_rng([season, int(abs(z[2, 0]) * 1e9)]).poisson(np.exp(5 * z[2]))
        yield plots.drop(columns=["sown", "partner"]).assign(
            aphids=aphids,
            true_inner=inner,
            year=2021 + season,
            variety=[f"{CROPS[c]} {v}" for c, v in zip(crop, variety, strict=True)],
            height=_MEANS["height"][crop] * (1 + height + fertility) * land,
            protein=12 * (1 + z[2]),
            border=border,
            true_alone=alone,
            true_mixed=alone * gain * (1 + beside @ harm + shade * (beside @ tall)),
            **{"yield": harvest * land * noise},
        )


def grow(switches: Switches, seed: int, sown: pd.DataFrame | None = None) -> Grown:
    """`sown` is another layout than the grower's own, with the columns of `_sown`."""
    rng = np.random.default_rng(seed)
    sown = _sown(switches, rng) if sown is None else sown.copy()
    plots = pd.concat(_seasons(switches, sown, rng), ignore_index=True)
    options: dict[str, Any] = {"traits": list(switches.traits), "category": "crop"}
    sites = ["site"] * (switches.sites > 1)
    if switches.layout == "pots":
        plots["pot"] = plots.groupby(["site", "row", "col"]).ngroup()
        options |= {"group": "pot", "factors": sites}
    else:
        options |= {"row": "row", "col": "col", "group": [*sites, "block"]}
    options |= {"season": "year"} if switches.seasons > 1 else {}
    options |= {"variety": "variety"} if switches.varieties else {}
    options |= {"treatment": "nitrogen"} if switches.treatments > 1 else {}
    place = plots.groupby(_PLACE).ngroup()
    if switches.gaps == "holes":
        plots = plots[(rng.random(place.max() + 1) > 0.03)[place]].reset_index(drop=True)
    elif switches.gaps == "blanks":
        plots.loc[rng.choice(len(plots), 4, replace=False), switches.traits[0]] = np.nan
        options["missing"] = "model"
    plots["crop"] = np.array(CROPS)[plots["crop"]]
    truth = plots[plots["mixed"]]
    recorded = plots.drop(columns=["border", "true_alone", "true_mixed", "true_inner"])
    return Grown(recorded, options, *true_figures(truth, switches), truth)


def true_figures(mixed: pd.DataFrame, switches: Switches) -> tuple[dict[str, float], float]:
    """Without sole plots, the crop alone is what its inner rows would give in the same places."""
    if not switches.sole_plots:
        mixed = mixed.assign(true_alone=mixed["true_alone"] * mixed["true_inner"])
    border = mixed[mixed["border"]]
    gains = (border["true_mixed"] - border["true_alone"]).groupby(border["crop"]).mean()
    sums = mixed.groupby("crop")[["true_mixed", "true_alone"]].sum()
    shares = mixed["crop"].value_counts(normalize=True) if switches.layout == "strips" else 1
    return gains.to_dict(), float((shares * sums["true_mixed"] / sums["true_alone"]).sum())


def without_effects(switches: Switches) -> Switches:
    return replace(switches, gains=((0.0, 0.0),) * 2, shade=0.0)
