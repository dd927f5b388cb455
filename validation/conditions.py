"""Under which conditions does mixing pay, and what should be sown? Treatments, years and pairs."""

import argparse
import itertools
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sagm
from sagm.harvest.estimates.quantities import summarised
from validation.common import markdown, publish, run_study, save, study_parser
from validation.grower import Grown, Switches, grow, true_figures
from validation.mixtures import SAMPLER, counted, share
from validation.trials import grid

Outcome = dict[str, Any]
_GRID: dict[str, Any] = {"traits": "yield", "row": "row", "col": "col"}
_STRIPS = Switches(sole_plots=False, main_plot_cv=0.03, width=4, blocks=1, shade=0.0)


def _maize_gains(gain: float, **switches: Any) -> Switches:
    return replace(_STRIPS, gains=((0.0, 0.0), (gain, 0.0)), **switches)


# By the column whose levels differ. Each has 96 plots at each level.
REVERSALS = {
    "nitrogen": _maize_gains(0.3, treatments=2, by_level=(1.0, -1 / 3)),
    "year": _maize_gains(0.25, seasons=3, by_season=(1.0, 0.8, -0.6)),
    "site": _maize_gains(0.2, sites=2, by_site=(1.0, -1.0)),
}


def _seed(*parts: object) -> int:
    return zlib.crc32(repr(parts).encode())


def fitted(plots: pd.DataFrame, options: dict[str, Any], seed: int) -> sagm.Fit:
    """A third of the fits have the soil term."""
    options = {"soil": "auto" if seed % 3 == 2 else "none"} | options
    fit = sagm.fit(plots, **options, **SAMPLER, seed=seed)
    assert isinstance(fit, sagm.Fit)
    return fit


def says_levels_differ(fit: sagm.Fit) -> bool:
    return bool(fit.findings(full=True).query("firm")["code"].str.endswith("_differs").any())


def _covered(table: pd.DataFrame, truth: Any) -> Outcome:
    inside = (table["lower"] < truth) & (truth < table["upper"])
    return {"intervals": len(table), "covered": int(inside.sum())}


def by_level(column: str, differ: bool, seed: int) -> Outcome:
    switches = REVERSALS[column]
    if not differ:
        switches = replace(switches, by_level=(1.0,), by_season=(1.0,), by_site=(1.0,))
    trial = grow(switches, _seed(column, differ, seed))
    fit = fitted(trial.plots, trial.options, seed)
    true = {str(k): true_figures(part, switches)[0] for k, part in trial.truth.groupby(column)}
    gains = fit.presence(0.9, by=column)
    truth = [true[at][crop] for at, crop in zip(gains[column], gains["to_category"], strict=True)]
    return {"ok": fit.diagnostics.ok, "said": says_levels_differ(fit)} | _covered(gains, truth)


def new_season(seed: int) -> Outcome:
    """The gain varies from year to year, with an sd of half its mean. Three to five are grown."""
    rng, count = np.random.default_rng(_seed("new", seed)), 3 + seed % 3
    factors = rng.normal(1, 0.5, count + 200)
    switches = _maize_gains(0.2, seasons=count, by_season=tuple(factors[:count]))
    trial = grow(switches, _seed("year", seed))
    # The grower's yields fall from year to year, which a new year would not be like.
    level = (1 - 0.2 * (trial.plots["year"] - 2021)).to_numpy()
    fit = fitted(trial.plots.assign(**{"yield": trial.plots["yield"] / level}), trial.options, seed)
    first = true_figures(trial.truth[trial.truth["year"] == 2021], switches)[0]["maize"]
    (split,) = (one for one in fit.harvest_judge.gain_splits if one.name.startswith("maize"))
    assert split.new is not None and "new_level" in set(fit.findings(full=True)["code"])
    truth, ends = first / factors[0] * factors[count:], summarised(split.new, 0.9)
    inside = (ends["lower"] < truth) & (truth < ends["upper"])
    return {"ok": fit.diagnostics.ok, "intervals": 1, "covered": float(inside.mean())}


def labelled_years(path: Path, seed: int) -> Outcome:
    """A real field of one crop, labelled as strips. Its years are the seasons."""
    rng, plots = np.random.default_rng(_seed(path.stem, seed)), pd.read_csv(path, sep="\t")
    axis, width = ("row", "col")[seed % 2], rng.integers(3, 6)
    plots["crop"] = np.where((plots[axis] + rng.integers(10)) // width % 2, "a", "b")
    options = _GRID | {"category": "crop", "season": "year", "missing": "drop", "soil": "auto"}
    fit = fitted(plots, options, seed)
    return {"ok": fit.diagnostics.ok, "said": says_levels_differ(fit)}


def sham_treatment(path: Path, seed: int) -> Outcome:
    """Four blocks of a real field, each with three main plots. The treatment does nothing."""
    rng, plots = np.random.default_rng(_seed(path.stem, seed)), pd.read_csv(path)
    plots = plots[["row", "col"]].assign(**{"yield": plots.iloc[:, -1]})
    along, across = rng.permutation(["row", "col"])
    block, part = (pd.cut(plots[at], n, labels=False) for at, n in ((along, 4), (across, 3)))
    level = np.array([rng.permutation(3) for _ in range(4)])[block, part]
    options = _GRID | {"group": "block", "treatment": "sham", "soil": "auto"}
    fit = fitted(plots.assign(block=block, sham=level), options, seed)
    gaps = fit.treatments().query("measure == 'difference'")
    squares = float(np.mean((gaps["mean"] / gaps["sd"]) ** 2))
    return {"ok": fit.diagnostics.ok, "said": bool(gaps["firm"].any()), "squares": squares}


def pairs_in_plots(
    rng: np.random.Generator, wheat: Any, bean: Any, alone: Any = None, copies: int = 4
) -> Grown:
    """`wheat` and `bean` (wheat variety, bean variety) are what each yields in that mixture.

    `alone` has the wheats' and the beans' sole yields, if they were grown so. NaN is a pair that
    was not grown.
    """
    cells = [(w, b, wheat[w, b], bean[w, b]) for w, b in np.argwhere(~np.isnan(wheat))]
    if alone:
        cells += [(w, None, value, np.nan) for w, value in enumerate(alone[0])]
        cells += [(None, b, np.nan, value) for b, value in enumerate(alone[1])]
    rows = [
        {"wheat_cv": w if w is None else f"W{w}", "bean_cv": b if b is None else f"B{b}"}
        | {"wheat_yield": x, "bean_yield": y}
        for w, b, x, y in cells * copies
    ]
    plots = pd.DataFrame(rows).sample(frac=1, random_state=rng.integers(2**31), ignore_index=True)
    plots[["wheat_yield", "bean_yield"]] *= rng.normal(1, 0.08, (len(plots), 2))
    crops = ("wheat", "bean")
    options = _GRID | {
        "traits": {crop: f"{crop}_yield" for crop in crops},
        "variety": {crop: f"{crop}_cv" for crop in crops},
    }
    return Grown(plots.assign(row=plots.index // 12, col=plots.index % 12), options, {}, np.nan)


def _totals_covered(fit: sagm.Fit, totals: Any) -> Outcome:
    table = fit.mixture(0.9, by="variety").query("measure == 'total'")
    places = (table[crop].str[1:].astype(int) for crop in ("wheat", "bean"))
    return _covered(table, totals[tuple(places)])


def mixture_winner(rng: np.random.Generator, seed: int) -> tuple[sagm.Fit, Outcome]:
    """The best wheat alone is the worst in a mixture."""
    wheat = np.linspace(30, 42, 8)[:, None] + np.zeros(3)
    alone = np.linspace(68, 56, 8), np.full(3, 40.0)
    fit = fitted(*pairs_in_plots(rng, wheat, 0 * wheat + 22, alone)[:2], seed)
    said = " ".join(fit.findings(full=True).query("code == 'best_variety'")["text"])
    wrong = any(f"pure stand of wheat, W{at} has" in said for at in range(4, 8))
    return fit, {"said": wrong} | _totals_covered(fit, wheat + 22)


def specific_mixing(rng: np.random.Generator, seed: int) -> tuple[sagm.Fit, Outcome]:
    """Only pairs have effects. Four of the 36 were not grown."""
    wheat, bean = np.array([40.0, 25.0])[:, None, None] * rng.normal(1, 0.1, (2, 6, 6))
    grown = np.where(rng.permutation(36).reshape(6, 6) < 4, np.nan, wheat)
    fit = fitted(*pairs_in_plots(rng, grown, bean)[:2], seed)
    wrong = fit.findings(full=True).query("kind == 'variety'")["firm"].any()
    return fit, {"said": bool(wrong)} | _totals_covered(fit, wheat + bean)


def sister_lines(rng: np.random.Generator) -> pd.DataFrame:
    """Twice 15 families of six lines, each side by side. No plot affects another."""
    family = np.repeat(np.r_[rng.permutation(15), rng.permutation(15)], 6)
    line = 6 * family + np.concatenate([rng.permutation(6) for _ in range(30)])
    harvest = rng.normal(70, 4, 15)[family] + rng.normal(0, 1.5, 90)[line] + rng.normal(0, 3, 180)
    names = rng.permutation(90)[line]  # Their names do not give the families away.
    return grid(10, 18)[0].assign(variety=names, family=family, **{"yield": harvest})


def families(rng: np.random.Generator, seed: int) -> tuple[sagm.Fit, Outcome]:
    fit = fitted(sister_lines(rng), _GRID | {"variety": "variety"}, seed)
    return fit, {"said": bool(fit.findings(full=True).query("kind == 'variety'")["firm"].any())}


def wide_strips(rng: np.random.Generator, cols: int, cv: float) -> tuple[pd.DataFrame, Any]:
    """Ten rows of strips of four, with no effects; and which plots are on a border."""
    plots = grid(10, cols)[0]
    maize, place = (plots["col"] - 1) // 4 % 2 == 0, plots["col"] % 4
    harvest = np.where(maize, 100, 40) * rng.normal(1, cv, len(plots))
    border = place.isin([0, 1]) & plots["col"].between(2, cols - 1)
    return plots.assign(crop=np.where(maize, "maize", "bean"), **{"yield": harvest}), border


def _firm_and_wrong(gains: pd.DataFrame, truth: Any) -> bool:
    """A firm gain whose interval does not hold the true one."""
    return bool((gains["firm"] & ((gains["lower"] > truth) | (gains["upper"] < truth))).any())


def open_edge(rng: np.random.Generator, seed: int) -> tuple[sagm.Fit, Outcome]:
    """Borders gain 15%, and the rows beside the path 30%."""
    plots, border = wide_strips(rng, 16, 0.08)
    plots["yield"] *= 1 + 0.15 * border + 0.3 * plots["col"].isin([1, 16])
    fit = fitted(plots, _GRID | {"category": "crop"}, seed)
    gains = fit.presence()
    truth = gains["to_category"].map({"maize": 15, "bean": 6})
    return fit, {"said": _firm_and_wrong(gains, truth) or not gains["clear"].all()}


def failed_by_shade(rng: np.random.Generator, seed: int) -> tuple[sagm.Fit, Outcome]:
    """Border bean loses 30%, and its worst plots are blank."""
    plots, border = wide_strips(rng, 24, 0.2)
    is_bean = plots["crop"] == "bean"
    plots["yield"] *= 1 - 0.3 * (border & is_bean)
    plots.loc[is_bean & (plots["yield"] < 27), "yield"] = np.nan
    fit = fitted(plots, _GRID | {"category": "crop", "missing": "model"}, seed)
    gains = fit.presence()
    return fit, {
        "said": _firm_and_wrong(gains, gains["to_category"].map({"maize": 0, "bean": -12}))
    }


TRAPS: dict[str, Callable[[np.random.Generator, int], tuple[sagm.Fit, Outcome]]] = {
    "the best wheat alone is the worst mixed": mixture_winner,
    "only pairs have effects": specific_mixing,
    "sister lines lie side by side": families,
    "the open edge gains more than the border": open_edge,
    "the most shaded plots are blank": failed_by_shade,
}


def trapped(name: str, seed: int) -> Outcome:
    fit, outcome = TRAPS[name](np.random.default_rng(_seed(name, seed)), seed)
    return {"ok": fit.diagnostics.ok} | outcome


def _one(study: str, seed: int, jobs: dict[str, Callable[[int], Outcome]]) -> Outcome:
    return jobs[study](seed)


def _in_turn(job: Callable[[Path, int], Outcome], paths: list[Path], seed: int) -> Outcome:
    return job(paths[seed % len(paths)].absolute(), seed // len(paths))


def _jobs(options: argparse.Namespace) -> dict[str, Callable[[int], Outcome]]:
    jobs: dict[str, Callable[[int], Outcome]] = {}
    for differ, column in itertools.product((True, False), REVERSALS):
        title = f"the gain {'reverses' if differ else 'is the same'} by {column}"
        jobs[title] = partial(by_level, column, differ)
    if options.years:
        jobs["real years, labelled as strips"] = partial(_in_turn, labelled_years, options.years)
    jobs["a new season"] = new_season
    if options.fields:
        paths = sorted(options.fields.glob("*.csv"))
        jobs["a sham treatment on real main plots"] = partial(_in_turn, sham_treatment, paths)
    return jobs | {name: partial(trapped, name) for name in TRAPS}


def _row(study: str, fits: pd.DataFrame) -> dict[str, str]:
    good, row = counted(fits)
    said, intervals = good["said"].dropna(), good["intervals"].sum()
    row["the claim is made"] = share(said) if len(said) else ""
    row["90% intervals cover"] = f"{good['covered'].sum() / intervals:.0%}" if intervals else ""
    if "squares" in good and good["squares"].notna().any():
        row["the claim is made"] += f"; rms of mean ÷ sd {good['squares'].mean() ** 0.5:.2f}"
    return {"the truth": study} | row


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--fields", type=Path, help="CSV files of row, col and a yield, last")
    parser.add_argument("--years", type=Path, nargs="+", help="TSV of row, col, year and yield")
    options = parser.parse_args()
    jobs = _jobs(options)
    cases = [{"study": study, "seed": seed} for seed in range(options.seeds) for study in jobs]
    fits = run_study("conditions", partial(_one, jobs=jobs), cases, options)
    save(fits, "conditions")
    rows = [_row(str(study), part) for study, part in fits.groupby("study", sort=False)]
    publish("validation.md", "conditions", markdown(rows))


if __name__ == "__main__":
    main()
