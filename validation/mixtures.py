"""Is the answer on mixing right? Crossed designs, ordinary traps, and real fields in main plots."""

import argparse
import itertools
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sagm
from sagm.harvest.posterior import MIN_ESS
from validation.common import markdown, publish, run_study, save, study_parser
from validation.grower import HALVES, Grown, Switches, covering, described, grow, without_effects
from validation.trials import grid

SAMPLER: dict[str, Any] = {"chains": 2, "parallel_chains": 1}
RATIO = "measure == 'land equivalent ratio'"
_GRID: dict[str, Any] = {"category": "crop", "row": "row", "col": "col"}
_PLAIN = without_effects(Switches(sole_plots=False, main_plot_cv=0.0, blocks=1))
# Four Monte Carlo errors of a median, in posterior sds, at the fewest effective draws that are ok.
_MEDIANS_GAP = 4 * np.sqrt(np.pi / 2 / MIN_ESS)


def contradictions(fit: sagm.Fit) -> list[str]:
    """Each figure of a sentence on mixing that no table has, and each verdict that differs."""
    said, mixture, gains = fit.findings(full=True), fit.mixture(), fit.presence(by="depth")
    rows = pd.concat([mixture, gains])[["mean", "lower", "upper"]].to_numpy().ravel()
    known, found = np.abs(np.r_[rows, gains["percent"]]), []
    plain = said["code"].isin(["land_equivalent", "crop_yields", "presence"])
    for text in said["text"][plain & ~said["text"].str.contains("Without them")]:
        for figure in re.findall(r"(?<![\d.])\d+\.\d+(?![\d%])", text):
            if np.nanmin(np.abs(known - float(figure))) > 0.51 * 10.0 ** -len(figure.split(".")[1]):
                found.append(f"{figure} is in no table: {text}")
    for ratio in mixture.query(RATIO).itertuples():
        parts = mixture.query("measure == 'relative yield'")["mean"]
        if abs(parts.sum() - ratio.mean) > _MEDIANS_GAP * ratio.sd:
            found.append("The relative yields do not add up to the ratio.")
        if said.query("code == 'land_equivalent'")["firm"].tolist() != [ratio.firm]:
            found.append("The ratio is firm in only one of the table and the findings.")
    if said.query("code == 'presence'")["firm"].sum() > gains["firm"].sum():
        found.append("A gain is firm in the findings, and not in the table.")
    return found


def crossed(number: int, count: int) -> dict[str, Any]:
    switches = covering(count)[number]
    trial = grow(switches, number)
    fit = sagm.fit(trial.plots, **trial.with_shares, **SAMPLER, seed=number)
    assert isinstance(fit, sagm.Fit)
    gains, ratio = fit.presence(0.9).query("trait == 'yield'"), fit.mixture(0.9).query(RATIO)
    tables = {"gain": (gains, gains["to_category"].map(trial.presence), 0.0)}
    tables["ratio"] = ratio, trial.ratio, 1.0
    result = {"ok": fit.diagnostics.ok, "contradictions": len(contradictions(fit)), "wrong": 0}
    for name, (table, truth, neutral) in tables.items():
        result[f"{name}s"] = len(table)
        result[f"{name}s_covered"] = int(
            ((table["lower"] < truth) & (truth < table["upper"])).sum()
        )
        result["wrong"] += int(
            (table["firm"] & ((table["mean"] - neutral) * (truth - neutral) < 0)).sum()
        )
    return described(switches) | result


def _wrong_order(seed: int) -> Grown:
    """Maize height lowers bean yield, and is listed last. Each variety has three plots."""
    rng, (places, near) = np.random.default_rng(seed), grid(12, 12)
    crop, variety = places["col"].to_numpy() % 2, np.empty(144, dtype=int)
    for c in (0, 1):
        variety[crop == c] = 24 * c + rng.permutation(72) % 24
    tall, good = rng.normal(0, 0.7, (2, 48))[:, variety]
    height, rest = rng.normal(size=(2, 144))
    other = near & (crop[:, None] != crop)
    shade = 0.8 * (crop == 0) * (other @ (height + tall)) / other.sum(axis=1)
    traits = {"height": 100 + 10 * (height + tall)}
    traits["yield"] = 50 + 5 * (0.5 * height + 0.87 * rest + good - shade)
    plots = places.assign(crop=np.array(["bean", "maize"])[crop], **traits)
    options = _GRID | {"traits": ["yield", "height"], "variety": "variety"}
    return Grown(plots.assign(variety=variety), options, {}, np.nan)


def _one_aggressor(seed: int) -> Grown:
    """Five crops in strips of three. Only maize harms its neighbours."""
    rng, (places, near) = np.random.default_rng(seed), grid(10, 30)
    names = np.array(["maize", "bean", "wheat", "potato", "cabbage"])
    crop = np.array([0, 1, 2, 3, 4, 0, 2, 4, 1, 3])[(places["col"].to_numpy() - 1) // 3]
    shaded = (near @ (crop == 0) > 0) & (crop != 0)
    harvest = 10 * (1 + crop) * (1 - 0.2 * shaded) * rng.normal(1, 0.06, len(crop))
    plots = places.assign(crop=names[crop], **{"yield": harvest})
    return Grown(plots, _GRID | {"traits": "yield", "joint": True}, {}, np.nan)


def _any_firm(said: pd.DataFrame) -> bool:
    return bool(said["firm"].any())


def _harmless_stands_out(said: pd.DataFrame) -> bool:
    return not said.query("firm and kind == 'ranking'")["text"].str.startswith("maize").all()


Trap = tuple[Callable[[int], Grown], Callable[[pd.DataFrame], bool]]
TRAPS: dict[str, Trap] = {
    "main plots vary by 7%": (
        partial(grow, without_effects(Switches(main_plot_cv=0.07))),
        _any_firm,
    ),
    "shared plots within main plots": (
        partial(grow, without_effects(Switches("shared", main_plot_cv=0.07))),
        lambda said: bool(said.query("kind != 'presence'")["firm"].any()),
    ),
    "border rows vary 2.5 times as much": (
        partial(grow, replace(_PLAIN, width=8, rows=4, border_cv=0.2)),
        _any_firm,
    ),
    "each drill row has its own vigour": (
        partial(grow, replace(_PLAIN, width=1, rows=24, row_cv=0.06, traits=("height", "yield"))),
        _any_firm,
    ),
    "protein is listed after yield": (
        partial(grow, without_effects(Switches("pots", traits=("yield", "protein")))),
        lambda said: bool(said.query("kind == 'mixture'")["firm"].any()),
    ),
    "the wrong order, with three plots a variety": (
        _wrong_order,
        lambda said: bool(said.query("kind == 'effect'")["firm"].any()),
    ),
    "one of five crops is an aggressor": (_one_aggressor, _harmless_stands_out),
}


def trapped(name: str, seed: int) -> dict[str, Any]:
    make, is_false = TRAPS[name]
    trial = make(zlib.crc32(f"{name} {seed}".encode()))
    soil = "auto" if seed % 3 == 2 else "none"
    fit = sagm.fit(trial.plots, **trial.with_shares, **SAMPLER, soil=soil, seed=seed)
    return {"ok": fit.diagnostics.ok, "false": is_false(fit.findings(full=True))}


def in_main_plots(path: Path, gain: float, rng: np.random.Generator) -> pd.DataFrame | None:
    """Four blocks of sole crops and 2:2 strips on a one-crop field, if it is large enough.

    Each main plot is six rows wide, with a path beside it. The strips' yields gain `gain`.
    """
    plots = pd.read_csv(path)
    plots = plots[["row", "col"]].assign(**{"yield": plots.iloc[:, -1]})
    turned = plots.rename(columns={"row": "col", "col": "row"})
    fitting = [
        one for one in (plots, turned) if np.ptp(one["col"]) >= 19 and np.ptp(one["row"]) >= 7
    ]
    if not fitting:
        return None
    plots = fitting[rng.integers(len(fitting))]
    depth = (np.ptp(plots["row"]) + 1) // 4
    row = plots["row"] - plots["row"].min() - rng.integers(np.ptp(plots["row"]) + 2 - 4 * depth)
    col = plots["col"] - plots["col"].min() - rng.integers(np.ptp(plots["col"]) - 18)
    kept = row.between(0, 4 * depth - 1) & col.between(0, 19) & (col % 7 < 6)
    plots, block, col = plots[kept], (row // depth)[kept], col[kept]
    system = np.array([rng.permutation(3) for _ in range(4)])[block, col // 7]
    crop = np.where(system == 2, (col % 7 + 1) // 2 % 2, system)
    harvest = plots["yield"] * (1 + gain * (system == 2)) * np.array([0.4, 1])[crop]
    return plots.assign(block=block, crop=np.array(["bean", "maize"])[crop], **{"yield": harvest})


def on_real_soil(folder: Path, field: str, gain: float, seed: int) -> dict[str, Any]:
    plots = in_main_plots(
        folder / f"{field}.csv", gain, np.random.default_rng([seed, int(100 * gain)])
    )
    options: dict[str, Any] = _GRID | {"traits": "yield", "group": "block", "share": HALVES}
    fit = sagm.fit(plots, **options, **SAMPLER, seed=seed)
    ratio = fit.mixture().query(RATIO).reset_index().reindex([0]).iloc[0]  # NaN if it has none
    return {
        "ok": fit.diagnostics.ok,
        "ratio": ratio["mean"],
        "holds": ratio["lower"] < 1 + gain < ratio["upper"],
        "excludes_1": ratio["lower"] > 1 or ratio["upper"] < 1,
        "firm": _any_firm(fit.findings(full=True).query("kind in ('mixture', 'presence')")),
    }


def counted(fits: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    good = fits[fits["status"] == "ok"]
    return good, {"fits that are ok": f"{len(good)} of {len(fits)}"}


def share(outcomes: pd.Series) -> str:
    return f"{outcomes.astype(float).mean():.0%}"


def _crossed_study(options: argparse.Namespace) -> None:
    cases = [{"number": number} for number in range(len(covering(options.seeds)))]
    fits = run_study("crossed", partial(crossed, count=options.seeds), cases, options)
    save(fits, "crossed")
    good, row = counted(fits)
    for name, title in (("gains", "presence"), ("ratios", "the ratio")):
        covered, count = good[f"{name}_covered"].sum(), good[name].sum()
        row[f"90% intervals of {title} cover"] = f"{covered / count:.0%} of {count:.0f}"
    row["firm claims of the wrong sign"] = f"{good['wrong'].sum():.0f}"
    row["figures that disagree"] = f"{good['contradictions'].sum():.0f}"
    publish("validation.md", "crossed", markdown([row]))


def _trap_study(options: argparse.Namespace) -> None:
    cases = [{"name": name, "seed": seed} for seed in range(options.seeds) for name in TRAPS]
    fits = run_study("mixture-traps", trapped, cases, options)
    save(fits, "mixture-traps")
    rows = []
    for name, part in fits.groupby("name", sort=False):
        good, row = counted(part)
        rows.append({"the trap": name} | row | {"a false firm claim": share(good["false"])})
    publish("validation.md", "traps", markdown(rows))


def _field_study(options: argparse.Namespace) -> None:
    rng, folder = np.random.default_rng(0), options.fields.absolute()
    large = [p.stem for p in sorted(folder.glob("*.csv")) if in_main_plots(p, 0, rng) is not None]
    cases = [
        {"field": field, "gain": gain, "seed": seed}
        for seed, field in zip(range(options.seeds), itertools.cycle(large))
        for gain in (0.2, 0.0)
    ]
    fits = run_study("mixture-fields", partial(on_real_soil, folder), cases, options)
    save(fits, "mixture-fields")
    rows = []
    for gain, part in fits.groupby("gain", sort=False):
        good, row = counted(part)
        row |= {"mean estimate": f"{good['ratio'].mean():.2f}"}
        row |= {"the 95% interval holds it": share(good["holds"])}
        row |= {
            "excludes 1": share(good["excludes_1"]),
            "a firm gain or loss": share(good["firm"]),
        }
        rows.append({f"the true ratio, on {len(large)} fields": f"{1 + gain:.2f}"} | row)
    publish("validation.md", "mixtures on fields", markdown(rows))


STUDIES = {"crossed": _crossed_study, "traps": _trap_study, "fields": _field_study}


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--fields", type=Path, help="CSV files of row, col and a yield, last")
    options = parser.parse_args()
    if options.study == "fields" and not options.fields:
        parser.error("that study needs --fields")
    STUDIES[options.study](options)


if __name__ == "__main__":
    main()
