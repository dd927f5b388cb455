"""The placebo test: on real fields of one crop, any effect between invented crops is false."""

import argparse
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sagm
from validation.common import markdown, publish, run_study, save, study_parser

VARIANTS = ("as grown", "holes", "planted", "noise")
PLANTED = 0.6
_CROSSED = "kind != 'within' and role == 'free' and from_trait != to_trait"
SAMPLER: dict[str, Any] = {"chains": 2, "warmup": 200, "draws": 600, "parallel_chains": 1}


def layouts(folder: Path) -> Iterator[dict[str, Any]]:
    """Each field as it is and turned; in a one-year field, its odd and its even columns apart."""
    for path in sorted(folder.glob("*.csv")):
        for turned in (False, True):
            for parity in (None,) if "two-years" in path.stem else (0, 1):
                if relabelled(path, turned, parity)["col"].nunique() >= 5:
                    yield {"field": path.stem, "turned": turned, "parity": parity}


def relabelled(
    path: Path, turned: bool, parity: int | None, width: int = 1, shift: int = 0
) -> pd.DataFrame:
    """Columns a, b, a, b, with the traits called cause and outcome."""
    plots = pd.read_csv(path)
    traits = [name for name in plots if name not in ("row", "col")]
    plots = plots.rename(columns=dict(zip(traits, ("cause", "outcome"), strict=True)))
    if turned:
        plots = plots.rename(columns={"row": "col", "col": "row"})
    if parity is not None:
        plots = plots[plots["col"] % 2 == parity]
        plots = plots.assign(col=plots["col"] // 2)
    return plots.assign(
        crop=np.where((plots["col"] - plots["col"].min() + shift) // width % 2, "b", "a")
    )


def varied(plots: pd.DataFrame, variant: str, rng: np.random.Generator) -> pd.DataFrame:
    if variant == "holes":
        return plots.iloc[np.sort(rng.permutation(len(plots))[len(plots) // 10 :])]
    if variant == "noise":
        return plots.assign(cause=rng.normal(size=len(plots)), outcome=rng.normal(size=len(plots)))
    if variant == "planted":
        score = (plots["cause"] - plots["cause"].mean()) / plots["cause"].std()
        score.index = pd.MultiIndex.from_frame(plots[["row", "col"]])
        sides = [
            score.reindex(pd.MultiIndex.from_arrays([plots["row"], plots["col"] + step]))
            for step in (-1, 1)
        ]
        near = pd.DataFrame(np.column_stack(sides)).mean(axis=1).fillna(0).to_numpy()
        loss = PLANTED * plots["outcome"].std() * near * (plots["crop"] == "b")
        return plots.assign(outcome=plots["outcome"] - loss)
    return plots


def one_fit(
    folder: Path, field: str, turned: bool, parity: int | None, variant: str, soil: str
) -> dict[str, Any]:
    seed = zlib.crc32(f"{field} {turned} {parity}".encode())
    plots = varied(
        relabelled(folder / f"{field}.csv", turned, parity), variant, np.random.default_rng(seed)
    )
    columns: dict[str, Any] = {"category": "crop", "row": "row", "col": "col", "neighbours": "row"}
    columns |= {"soil": soil, "diagonal": "zero" if soil == "none" else None}
    fit = sagm.fit(plots, traits=["cause", "outcome"], **columns, seed=seed, **SAMPLER)
    assert isinstance(fit, sagm.Fit)
    # Outer rows do differ in some of these fields, so a claim about them need not be false.
    of_edges = fit.findings(full=True).query("firm")["code"] == "nearness"
    result = {"ok": fit.diagnostics.ok, "firm": not of_edges.all(), "firm_edge": of_edges.any()}
    result["self_effects"] = fit.settings["diagonal"] == "shared"
    for row in fit.effects().query(_CROSSED).itertuples():
        name = f"on_{row.to_category}"
        result |= {f"{name}_z": row.mean / row.sd, f"{name}_sd": row.sd, f"{name}_clear": row.clear}
    return result


def one_contrast(folder: Path, field: str, turned: bool, shift: int = 0) -> dict[str, Any]:
    """All columns, as a, a, b, b. Plots may compete, but who the neighbour is cannot matter."""
    plots = relabelled(folder / f"{field}.csv", turned, None, width=2, shift=shift)
    columns: dict[str, Any] = {"category": "crop", "row": "row", "col": "col", "neighbours": "row"}
    fit = sagm.fit(plots, traits=["cause", "outcome"], **columns, same=True, seed=1, **SAMPLER)
    assert isinstance(fit, sagm.Fit)
    return _tally(fit, fit.contrasts().query(_CROSSED))


def one_presence(folder: Path, field: str, turned: bool, shift: int = 0) -> dict[str, Any]:
    """All columns, as strips of four. A border is then a place like any other."""
    plots = relabelled(folder / f"{field}.csv", turned, None, width=4, shift=shift)
    columns: dict[str, Any] = {"category": "crop", "row": "row", "col": "col"}
    fit = sagm.fit(plots, traits=["cause", "outcome"], **columns, seed=1, **SAMPLER)
    return _tally(fit, fit.presence())


def _tally(fit: sagm.Fit | sagm.PairFits, table: pd.DataFrame) -> dict[str, Any]:
    scores = table["mean"] / table["sd"]
    return {
        "ok": fit.diagnostics.ok,
        "count": len(table),
        "clear": table["clear"].sum(),
        "squares": (scores**2).sum(),
    }


# Each study's job, and the shifts of its labels.
NULLS = {"contrasts": (one_contrast, (0, 1)), "presence": (one_presence, (0, 2))}


def null_study(name: str, options: argparse.Namespace) -> None:
    job, shifts = NULLS[name]
    fields = dict.fromkeys(
        (layout["field"], layout["turned"]) for layout in layouts(options.fields)
    )
    cases = [
        {"field": field, "turned": turned, "shift": shift}
        for shift in shifts
        for field, turned in fields
    ]
    fits = run_study(f"placebo-{name}", partial(job, options.fields.absolute()), cases, options)
    save(fits, f"placebo-{name}")
    good = fits[fits["status"] == "ok"]
    count = good["count"].sum()
    row = {
        "null estimates": int(count),
        "clear": f"{good['clear'].sum() / count:.0%}",
        "rms of mean ÷ sd": f"{np.sqrt(good['squares'].sum() / count):.2f}",
        "fits that are ok": f"{len(good)} of {len(fits)}",
    }
    publish("validation.md", f"null {name}", markdown([row]))


def figures(fits: pd.DataFrame, soil: str) -> dict[str, str]:
    def part(variant: str, soil: str = soil) -> pd.DataFrame:
        return fits[(fits["variant"] == variant) & (fits["soil"] == soil)]

    def both(table: pd.DataFrame, figure: str) -> Any:
        return table[[f"on_a_{figure}", f"on_b_{figure}"]].to_numpy(dtype=float)

    found = {}
    for variant, name in (("as grown", ""), ("holes", ", with a tenth of the plots removed")):
        found[f"null effects that are clear{name}"] = f"{both(part(variant), 'clear').mean():.0%}"
        found[f"rms of mean ÷ sd{name}"] = f"{np.sqrt(np.mean(both(part(variant), 'z') ** 2)):.2f}"
        firm = part(variant)["firm"].mean()
        found[f"reports with a firm claim about the crops{name}"] = f"{firm:.0%}"
    edges = part("as grown")["firm_edge"].mean(), part("noise")["firm_edge"].mean()
    found["reports with one about an edge; on pure noise"] = "{:.0%}; {:.0%}".format(*edges)
    found["fits that freed the self-effects"] = f"{part('as grown')['self_effects'].mean():.0%}"
    planted = part("planted")
    wider = planted["on_b_sd"].to_numpy() / part("planted", "none")["on_b_sd"].to_numpy()
    noise = both(part("noise"), "sd") / both(part("noise", "none"), "sd")
    ours, detected = fits[fits["soil"] == soil], planted["on_b_clear"] & (planted["on_b_z"] < 0)
    return found | {
        f"a planted effect of {PLANTED} sd is found": f"{detected.mean():.0%}",
        "its interval, relative to no soil (median)": f"{np.median(wider):.2f}",
        "intervals on pure noise, likewise": f"{np.median(noise):.2f}",
        "fits that are ok": f"{(ours['status'] == 'ok').sum()} of {len(ours)}",
    }


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument(
        "--fields", type=Path, required=True, help="CSV files of row, col and two traits"
    )
    for name in NULLS:
        parser.add_argument(f"--{name}", action="store_true", help=f"test the {name} instead")
    options = parser.parse_args()
    for name in NULLS:
        if getattr(options, name):
            return null_study(name, options)
    cases = [
        layout | {"variant": variant, "soil": soil}
        for variant in VARIANTS
        for soil in ("auto", "none")
        for layout in layouts(options.fields)
    ]
    if not cases:
        parser.error(f"{options.fields} has no CSV file of a field with five columns or more")
    fits = run_study("placebo", partial(one_fit, options.fields.absolute()), cases, options)
    save(fits, "placebo")
    table = pd.DataFrame(
        {"with soil": figures(fits, "auto"), "the paper's model": figures(fits, "none")}
    )
    cases_named = f"{len(cases) // 2 // len(VARIANTS)} cases from {fits['field'].nunique()} fields"
    publish("validation.md", "placebo", markdown(table.rename_axis(cases_named).reset_index()))


if __name__ == "__main__":
    main()
