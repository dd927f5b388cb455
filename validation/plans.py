"""The power that a plan promises, beside the share of full fits that find the effect.

The trials are grown by other rules than the plan's own, or are laid on real fields. The graph
is fitted only where a question needs it, since no figure of the harvest depends on it.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sagm
from sagm.api.preparation import read_for_fit
from sagm.design.design import design_of
from sagm.harvest.estimates.mixture import RATIO
from sagm.numerics.arrays import Array
from sagm.planning.questions import TRAIT, answered
from sagm.planning.sowing import IS_MIXED, MAIN_PLOT
from sagm.results.harvest import HarvestResult
from sagm.runtime.settings import Settings
from validation.common import markdown, publish, run_study, save, study_parser
from validation.grower import CROPS, Switches, grow

_CV, _MAIN_PLOT_CV = 0.08, 0.05  # Those of the grower.
# Each trial's kind and blocks, and the gain that it is grown with.
_GAINS = {
    ("strips", 3): 0.2,
    ("strips", 4): 0.11,
    ("mixture", 3): 0.13,
    ("mixture", 6): 0.1,
    ("varieties", 4): 0.28,
    ("varieties", 6): 0.2,
}
_BLOCK_WIDTH = 22  # plots
_REAL_GAINS = {"day-wheat": 0.45, "kalamkar-wheat": 0.65}  # One half of each holds a trial.


def planned(kind: str, blocks: int, seed: int, graph: bool, like: Any = None) -> sagm.Plan:
    more: dict[str, Any] = {"like": like} if like else {"cv": _CV, "main_plot_cv": _MAIN_PLOT_CV}
    more |= {"crops": CROPS[::-1]} if kind != "varieties" else {}
    traits = ["height", "yield"] if graph and kind == "strips" else ["yield"]
    gain = _GAINS[kind, blocks]
    return sagm.plan(kind, blocks=blocks, seed=seed, traits=traits, gain=gain, **more)


def _of_two_crops(plan: sagm.Plan, kind: str, seed: int) -> pd.DataFrame:
    plots = plan._sown.query("guard == ''").reset_index(drop=True)
    sown = plots[["block", "row", "col"]].assign(
        site=0,
        nitrogen=0,
        main_plot=plots[MAIN_PLOT],
        mixed=plots[IS_MIXED],
        crop=pd.Index(CROPS).get_indexer(plots["crop"]),
    )
    switches = Switches(
        layout="strips" if kind == "strips" else "shared",
        main_plot_cv=_MAIN_PLOT_CV * (kind == "strips"),
        traits=plan._truth.design.traits,
        gains=((plan._truth.gain,) * 2,) * 2,
    )
    grown = grow(switches, seed, sown).plots[list(switches.traits)]
    return pd.concat([plots.drop(columns=[MAIN_PLOT, IS_MIXED]), grown], axis=1)


def _of_varieties(plan: sagm.Plan, seed: int) -> pd.DataFrame:
    """Effects multiply, and the guards' variety acts on its neighbours too."""
    plots, rng = plan.field_book, np.random.default_rng(seed)
    variety, names = pd.factorize(plots["variety"])
    own, harm = rng.normal(0, [[0.06], [plan._truth.gain / 4]], (2, len(names)))
    steps = np.abs(plots[["row", "col"]].to_numpy()[:, None] - plots[["row", "col"]].to_numpy())
    logs = own[variety] + (steps.sum(axis=2) == 1) @ harm[variety]
    logs += rng.normal(0, 0.05, plan.blocks)[plots["block"] - 1] + rng.normal(0, _CV, len(plots))
    return plots.assign(**{"yield": np.where(plots["guard"] == "", 50 * np.exp(logs), np.nan)})


def _harvest_only(plots: pd.DataFrame, seed: int, **roles: Any) -> sagm.Fit:
    design = design_of(read_for_fit(plots, roles.pop("traits", None), **roles))
    return sagm.Fit(None, HarvestResult.of(design, Settings(seed, "auto"), True, None))


def _compared(
    plan: sagm.Plan, plots: pd.DataFrame, seed: int, again: Callable[..., sagm.Plan] | None = None
) -> dict[str, Any]:
    """`again` plans the same trial `like` a fit. Over many seeds, this one serves as any would."""
    promised = plan.power().set_index("question")
    needs_graph = TRAIT in promised.index
    fit = (
        sagm.fit(plots, seed=seed, parallel_chains=1) if needs_graph else _harvest_only(plots, seed)
    )
    assert isinstance(fit, sagm.Fit)
    found = answered(plan._truth.design, fit)
    widths = {}
    if RATIO in found:
        ratio = fit.mixture().query("measure == @RATIO")
        widths[RATIO] = promised["width"][RATIO], (ratio["upper"] - ratio["lower"]).mean()
    like = (
        again(like=fit).power()["power"] if again and fit.diagnostics.ok else [np.nan] * len(found)
    )
    answers = [
        (q, promised["power"][q], power, found[q], *widths.get(q, [np.nan] * 2))
        for q, power in zip(found, like, strict=True)
    ]
    return {"ok": fit.diagnostics.ok, "answers": answers}


def simulated(graph: bool, kind: str, blocks: int, seed: int) -> dict[str, Any]:
    plan = planned(kind, blocks, seed, graph)
    plots = _of_varieties(plan, seed) if kind == "varieties" else _of_two_crops(plan, kind, seed)
    return _compared(plan, plots, seed, partial(planned, kind, blocks, seed, graph))


def _halves(path: Path) -> list[Array]:
    """The yields of each, turned if a block would not fit across it."""
    plots = pd.read_csv(path)
    grid = plots.pivot(index="row", columns="col", values=plots.columns[-1]).to_numpy()
    return [half if half.shape[1] > _BLOCK_WIDTH else half.T for half in np.array_split(grid, 2)]


def _fit_first_half(path: Path, out: Path) -> None:
    row, col = np.nonzero(np.isfinite(half := _halves(path)[0]))
    known = pd.DataFrame({"row": row, "col": col, "yield": half[row, col]})
    _harvest_only(known, 1, traits="yield", row="row", col="col").save(out, overwrite=True)


def on_real_soil(folder: Path, work: Path, kind: str, blocks: int, seed: int) -> dict[str, Any]:
    """`kind` names the field. `work` holds the fit of its first half."""
    like, land, gain = work / f"{kind}.nc", _halves(folder / f"{kind}.csv")[1], _REAL_GAINS[kind]
    plan = sagm.plan("strips", blocks=blocks, gain=gain, like=like, seed=seed)
    plots, rng = plan.field_book, np.random.default_rng(seed)
    places = plots[["row", "col"]].to_numpy() - 1
    places += rng.integers(land.shape - places.max(axis=0))
    harvest = land[*places.T] * (1 + gain * plan._sown[IS_MIXED])
    return _compared(plan, plots.assign(**{"yield": harvest.where(plots["guard"] == "")}), seed)


def _published(fits: pd.DataFrame, name: str) -> None:
    """A fit that is not ok has found nothing, and counts."""
    answers = fits.dropna(subset="answers").explode("answers", ignore_index=True)
    columns = ["question", "power", "power_like", "found", "promised_width", "width"]
    answers[columns] = pd.DataFrame(answers.pop("answers").tolist(), answers.index)
    save(answers, name)
    rows = [
        {
            "trial": f"{kind}, {blocks} blocks",
            "fits that are ok": f"{(part['status'] == 'ok').sum()} of {fits['seed'].nunique()}",
            "question": question,
            "promised": f"{part['power'].astype(float).mean():.0%}",
            "with `like`": f"{part['power_like'].astype(float).mean():.0%}".replace("nan%", ""),
            "found": f"{(part['found'].astype(str) == 'True').mean():.0%}",
            "width: promised, found": ", ".join(
                f"{one:.2f}" for one in part[["promised_width", "width"]].mean().dropna()
            ),
        }
        for (kind, blocks, question), part in answers.groupby(
            ["kind", "blocks", "question"], sort=False
        )
    ]
    filled = [title for title in rows[0] if any(row[title] for row in rows)]
    publish("planning.md", name, markdown([{k: row[k] for k in filled} for row in rows]))


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--fields", type=Path, help="lay the trials on these real fields instead")
    parser.add_argument("--graph", action="store_true", help="ask of a trait in strips too")
    options = parser.parse_args()
    name, job, sizes = "plans", partial(simulated, options.graph), list(_GAINS)
    if options.fields:
        folder, work = options.fields.absolute(), options.work.absolute()
        for field in _REAL_GAINS:
            _fit_first_half(folder / f"{field}.csv", work / f"{field}.nc")
        name, job = "plans-on-fields", partial(on_real_soil, folder, work)
        sizes = [(field, 4) for field in _REAL_GAINS]
    cases = [
        {"kind": kind, "blocks": blocks, "seed": seed}
        for seed in range(options.trials)
        for kind, blocks in sizes
    ]
    _published(run_study(name, job, cases, options), name)


if __name__ == "__main__":
    main()
