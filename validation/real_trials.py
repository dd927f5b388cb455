"""Seasons, varieties and shared plots: coverage and false claims, on trials grown plot by plot."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sagm
from sagm.numerics.arrays import Array
from validation.common import SHORT_CHAIN, markdown, publish, run_study, save, study_parser
from validation.trials import SOILS, grid

_GRID = {"traits": ["height", "yield"], "category": "crop", "row": "row", "col": "col"}
_CROPS, _CORRELATION = np.array(["bean", "maize"]), [[1, 0.5], [0.5, 1]]
_MEANS, _SDS = np.array([[60.0, 40], [180, 80]]), np.array([[6.0, 4], [15, 8]])


class Grown(NamedTuple):
    """`effects` are those of height on yield, by the neighbour's crop."""

    plots: pd.DataFrame
    options: dict[str, Any]
    effects: dict[str, float]
    varieties: pd.DataFrame | None = None


def _soil(rng: np.random.Generator, shape: tuple[int, int], sd: float) -> Array:
    factors = SOILS["crops respond differently"](rng, shape).reshape(-1, 2)
    return np.asarray(sd * (factors / factors.std(axis=0)) @ np.linalg.cholesky(_CORRELATION).T)


def _noise(rng: np.random.Generator, count: int) -> Array:
    return rng.multivariate_normal([0, 0], _CORRELATION, count)


def _beside(near: Array, crop: Array) -> Array:
    other = near & (crop[:, None] != crop)
    return np.asarray(other / np.maximum(other.sum(axis=1, keepdims=True), 1))


def _in_units(slopes: Array) -> dict[str, float]:
    return {str(_CROPS[c]): slopes[c] * _SDS[1 - c, 1] / _SDS[c, 0] for c in (0, 1)}


def seasons(
    rng: np.random.Generator,
    soil: bool,
    *,
    rotate: bool = False,
    null: bool = False,
    shape: tuple[int, int] = (10, 12),
    years: int = 3,
) -> Grown:
    """70% of the plots' variance lasts. Seasons differ in mean and scale. A few plots are lost."""
    (places, near), slopes, frames = grid(*shape), rng.uniform(-0.6, 0.6, 2) * (not null), []
    lasting = np.sqrt(0.7) * _noise(rng, len(places)) + _soil(rng, shape, 0.7 * soil)
    for year in range(years):
        crop = (places["col"].to_numpy() + year * rotate) % 2
        kept = rng.random(len(crop)) > 0.03 * (not null)
        z = lasting + np.sqrt(0.3) * _noise(rng, len(crop)) + _soil(rng, shape, 0.3 * soil)
        z[:, 1] += slopes[1 - crop] * (_beside(near & kept, crop) @ z[:, 0])
        X = _MEANS[crop] * rng.uniform(0.7, 1.3) + _SDS[crop] * z * rng.uniform(0.6, 1.6)
        traits = {"height": X[:, 0], "yield": X[:, 1]}
        frames.append(places.assign(year=2021 + year, crop=_CROPS[crop], **traits)[kept])
    plots = pd.concat(frames, ignore_index=True)
    return Grown(plots, _GRID | {"season": "year"}, _in_units(slopes))


def varieties(
    rng: np.random.Generator, soil: bool, *, count: int = 40, shape: tuple[int, int] = (10, 16)
) -> Grown:
    """One crop and yield alone. Varieties that yield more tend to cost their neighbours more."""
    places, near = grid(*shape)
    variety = rng.permutation(np.r_[np.arange(count), rng.integers(count, size=len(near) - count)])
    own = rng.normal(0, 4, count)
    beside = -0.1 * own + rng.normal(0, 0.8, count)
    harvest = 60 + own[variety] + near @ beside[variety] + rng.normal(0, 3, len(near))
    harvest += _soil(rng, shape, 3.0 * soil)[:, 0]
    names = np.array([f"V{at + 1}" for at in range(count)])
    truth = {"own": own, "on neighbours": beside, "pure stand": own + 4 * beside}
    return Grown(
        places.assign(gen=names[variety], **{"yield": harvest}),
        {"traits": "yield", "variety": "gen", "row": "row", "col": "col"},
        {},
        pd.DataFrame(truth, index=names),
    )


def roots(rng: np.random.Generator, soil: bool) -> Grown:
    """Six maize varieties differ in height, and in an unrelated effect of their roots on bean."""
    places, near = grid(12, 24)
    crop, variety = 1 - places["col"].to_numpy() % 2, rng.integers(6, size=len(near))
    tall, harmful = rng.normal(0, 1.3, 6), rng.normal(0, 1, 6)
    z = _noise(rng, len(crop)) + _soil(rng, (12, 24), 0.7 * soil)
    z[:, 0] += tall[variety]
    z[:, 1] += (1 - crop) * (_beside(near, crop) @ harmful[variety])
    X, names = _MEANS[crop] + _SDS[crop] * z, np.char.add(_CROPS[crop], variety.astype(str))
    plots = places.assign(crop=_CROPS[crop], gen=names, height=X[:, 0], **{"yield": X[:, 1]})
    return Grown(plots, _GRID | {"variety": "gen"}, _in_units(np.zeros(2)))


def shared_plots(rng: np.random.Generator, soil: bool) -> Grown:
    """A row for each plot, as Breedbase exports it. A fifth of the plots hold one crop alone."""
    shape, slopes = (10, 12), rng.uniform(-0.6, 0.6, 2)
    places, common = grid(*shape)[0], _soil(rng, shape, 0.7 * soil)
    alone = rng.choice([-1, 0, 1], len(places), p=[0.8, 0.1, 0.1])
    z = [_noise(rng, len(places)) + common for _ in _CROPS]
    columns: dict[str, Any] = {}
    for c, crop in enumerate(_CROPS):
        harvest = z[c][:, 1] + np.where(alone == c, 5, slopes[1 - c] * z[1 - c][:, 0])
        X = _MEANS[c] + _SDS[c] * np.column_stack([z[c][:, 0], harvest])
        X[alone == 1 - c] = np.nan
        columns |= {f"{crop} height": X[:, 0], ("pods", "cobs")[c]: X[:, 1]}
    traits = {"bean": ["bean height", "pods"], "maize": ["maize height", "cobs"]}
    options = {"traits": traits, "row": "row", "col": "col"}
    return Grown(places.assign(**columns), options, _in_units(slopes))


Design = Callable[[np.random.Generator, bool], Grown]
COVERED: dict[str, Design] = {
    "seasons": seasons,
    "seasons with rotation": partial(seasons, rotate=True),
    "varieties": varieties,
    "shared plots": shared_plots,
}
NULL: dict[str, Design] = {
    "three years of the same plots": partial(seasons, null=True),
    "varieties that differ in their roots": roots,
}


def coverage(trial: Grown, fit: sagm.Fit | sagm.PairFits) -> float:
    """The share of the 90% intervals that hold the truth."""
    if trial.varieties is None:
        table = fit.effects(0.9).query("kind == 'between' and role == 'free'")
        table = table[table["from_trait"].str.endswith("height")]
        table = table[~table["to_trait"].str.endswith("height")]
        truth = table["from_category"].map(trial.effects)
    else:
        table = fit.varieties(0.9)
        from_average = trial.varieties - trial.varieties.mean()
        truth = [from_average.loc[row.variety, row.measure] for row in table.itertuples()]
    return float(((table["lower"] <= truth) & (truth <= table["upper"])).mean())


def replicate(design: str, seed: int) -> dict[str, Any]:
    soil = seed % 3 == 2
    trial = (COVERED | NULL)[design](
        np.random.default_rng([seed, zlib.crc32(design.encode())]), soil
    )
    options: dict[str, Any] = trial.options | {"soil": "auto" if soil else "none", "seed": seed}
    if design in COVERED:
        return {"covered": coverage(trial, sagm.fit(trial.plots, **options, **SHORT_CHAIN))}
    fit = sagm.fit(trial.plots, **options, chains=2, parallel_chains=1)
    firm = fit.findings(full=True).query("firm")["kind"]
    return {"ok": fit.diagnostics.ok, "firm": firm.isin(["effect", "mutual"]).any()}


def in_strips(path: Path, axis: str, width: int, shift: int) -> dict[str, Any]:
    """A field of one crop in several years, labelled as two."""
    plots = pd.read_csv(path, sep="\t")
    plots = plots.assign(strip=np.where((plots[axis] + shift) // width % 2, "a", "b"))
    columns: dict[str, Any] = {"category": "strip", "row": "row", "col": "col", "season": "year"}
    fit = sagm.fit(
        plots, traits="yield", **columns, missing="drop", seed=1, chains=2, parallel_chains=1
    )
    scores = fit.presence()["mean"] / fit.presence()["sd"]
    return {"ok": fit.diagnostics.ok, "count": len(scores), "squares": (scores**2).sum()}


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--years", type=Path, nargs="+", help="test these real fields instead")
    options = parser.parse_args()
    if options.years:
        return _real_fields(options)
    cases = [{"design": d, "seed": s} for s in range(options.trials) for d in COVERED | NULL]
    fits = run_study("real-trials", replicate, cases, options)
    save(fits, "real-trials")
    rows = []
    for design, part in fits.groupby("design", sort=False):
        good = part[part["status"] == "ok"]
        figure = f"90% intervals cover {good['covered'].mean():.1%} ({good['covered'].sem():.1%})"
        if design in NULL:
            figure = f"a false firm effect of a trait in {good['firm'].astype(float).mean():.0%}"
        rows.append(
            {"design": design, "fits counted": f"{len(good)} of {len(part)}", "result": figure}
        )
    publish("validation.md", "real trials", markdown(rows))


def _real_fields(options: Any) -> None:
    paths = {path.name.partition(".")[0]: path.absolute() for path in options.years}
    cases = [
        {"field": field, "axis": axis, "width": width, "shift": shift}
        for field in paths
        for axis in ("row", "col")
        for width, shift in ((3, 0), (3, 1), (4, 0), (4, 2), (5, 1))
    ]
    fits = run_study("real-years", partial(_labelled, paths), cases, options)
    save(fits, "real-years")
    rows = []
    for field, part in [*fits.groupby("field"), ("all", fits)]:
        good = part[part["status"] == "ok"]
        rows.append(
            {
                "field": field,
                "fits that are ok": f"{len(good)} of {len(part)}",
                "estimates of presence": int(good["count"].sum()),
                "rms of mean ÷ sd": f"{np.sqrt(good['squares'].sum() / good['count'].sum()):.2f}",
            }
        )
    publish("validation.md", "real years", markdown(rows))


def _labelled(paths: dict[str, Path], field: str, **labelling: Any) -> dict[str, Any]:
    return in_strips(paths[field], **labelling)


if __name__ == "__main__":
    main()
