"""What each command does. Each returns the exit status."""

import itertools
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sagm.api import checking, examples, preparation
from sagm.api import fitting as api
from sagm.design.design import Design, design_of
from sagm.graph.engine.choice import set_up_common
from sagm.graph.engine.terms import COMMON
from sagm.harvest.estimates.layouts import layout_of
from sagm.options.declared import BATCH, DATA
from sagm.options.flags import as_flags, in_any_shell
from sagm.options.parser import LEVEL
from sagm.reading.guess import guess_with_questions
from sagm.reading.guess.roles import Question
from sagm.report.folder import (
    FILES,
    results_folder,
    table_beside,
    write_csv,
    write_results,
    writing,
)
from sagm.report.page import assumed
from sagm.report.plan import in_letters, write_map
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits, load, members
from sagm.runtime import progress
from sagm.runtime.errors import InputError, check_count, listing
from sagm.runtime.output import Output


def _taken(names: Iterable[str], options: dict[str, Any]) -> dict[str, Any]:
    """Those with these names, which it takes out of `options`."""
    return {name: options.pop(name) for name in names if name in options}


def _layouts(predict: Sequence[str], design: Design) -> dict[str, Any]:
    """Each is checked now, and not after the sampling."""
    layouts: dict[str, Any] = {}
    for text in predict:
        width = check_count("--predict", int(text), 1, 10_000) if text.isdecimal() else None
        layout_of(design, width or text)
        layouts[f"strips of {width}" if width else text] = width or text
    return layouts


def _write(result: Fit | PairFits, folder: Path, level: float, **more: Any) -> None:
    with progress.shown(sys.stderr.isatty()):
        write_results(result, folder, level, **more)


def _finish(
    result: Fit | PairFits, output: Output, level: float, comparison: pd.DataFrame | None = None
) -> int:
    said, checks = result.findings(level), result.diagnostics
    print(
        *(f"DO NOT TRUST THIS FIT: {problem}" for problem in checks.problems), "Findings:", sep="\n"
    )
    for row in said.to_dict("records"):
        pair = f"{row['pair']}: " if row.get("pair") else ""
        print(f"  {'[firm] ' * row['firm']}{pair}{row['text']}")
    print("Only those marked [firm] hold after allowing for all that was tested.\n")
    print(*filter(None, [*assumed(result), repr(checks)]), sep="\n")
    if comparison is not None:
        print(f"\nLeave-one-plot-out comparison:\n{comparison.round(1).to_string()}")
    print("", *(f"Note: {note}" for note in output.notes), sep="\n")
    print(f"Open {output.path('report.html')}")
    return 0 if result.diagnostics.ok else 3


def _guessed(file: str, data: dict[str, Any]) -> tuple[dict[str, Any], list[Question]]:
    """The roles that were not given are guessed."""
    given = {name: value for name, value in data.items() if value or value is False}
    roles, questions, _ = guess_with_questions(file, given)
    found = {name: value for name, value in roles.items() if name not in given}
    print("The roles were guessed:", *(in_any_shell(word) for word in as_flags(found)))
    print(*(f"Question: {one.text} (--{one.option})" for one in questions), "", sep="\n")
    return {"traits": []} | roles, questions


def check(file: str, map: Path | None = None, overwrite: bool = False, **options: Any) -> int:
    data, questions = _taken(DATA, options), list[Question]()
    if "traits" not in data:
        data, questions = _guessed(file, data)
    trial = preparation.read_for_fit(file, **data)
    print(*filter(None, (repr(trial), in_letters(trial))), sep="\n", flush=True)
    if map:
        write_map(trial, map, overwrite)
        print(f"The field is drawn in {map}")
    print(checking.check(trial, **options))
    print("Answer the questions above before you fit it." if questions else "Ready to fit.")
    return 0


def fit(
    file: str,
    out: Path,
    overwrite: bool = False,
    level: float = LEVEL,
    predict: Sequence[str] = (),
    compare: bool = False,
    radii: list[float] | None = None,
    **options: Any,
) -> int:
    if compare and radii:
        raise InputError("--compare is not allowed with --radii. Choose one.")
    output = results_folder(out, overwrite, [*preparation.files_read(file, options), *predict])
    trial = preparation.read_for_fit(file, **_taken(DATA, options))
    print(trial, end="\n\n", flush=True)
    options["progress"] = sys.stderr.isatty()
    layouts = _layouts(predict, design_of(trial)) if predict else None
    comparison = None
    if radii:
        comparison = api.compare(trial, radii=radii, **options)
    elif compare:
        comparison = api.compare(trial, **{k: v for k, v in options.items() if k != "spatial"})
    result = api.fit(trial, **options)
    with writing(result, output) as folder:
        _write(result, folder, level, comparison=comparison, layouts=layouts)
    graphs = [one.record for one in members(result) if one.graph_part]
    for note in dict.fromkeys(note for one in graphs for note in one.labels.notes):
        if note not in trial.notes:
            print(f"Note: {note}")
    return _finish(result, output, level, comparison)


def report(
    file: str, out: Path, overwrite: bool = False, level: float = LEVEL, predict: Sequence[str] = ()
) -> int:
    result, saved = load(file), Path(file).expanduser()
    in_place = saved.resolve() == (out / "fit.nc").resolve()
    names = [name for name in FILES if not (in_place and name == saved.name)]
    output = results_folder(out, overwrite, [saved, *predict], names)
    layouts = _layouts(predict, result.design) if predict else None
    comparison = None
    if compared := table_beside(saved, "comparison.csv"):
        comparison = pd.read_csv(compared, index_col="model")
    with output.writing() as folder:
        if not in_place:
            result.save(folder / "fit.nc")
        if not layouts and (predicted := table_beside(saved, "predictions.csv")):
            shutil.copyfile(predicted, folder / predicted.name)
        _write(result, folder, level, comparison=comparison, layouts=layouts)
    return _finish(result, output, level, comparison)


def export(file: str, out: Path, **options: Any) -> int:
    api.export(file, out, **options)
    print((out / "README.txt").read_text(encoding="utf-8"), f"Wrote {out}", sep="\n")
    return 0


def plan(out: Path, overwrite: bool = False, check: int | None = None, **options: Any) -> int:
    from sagm.planning import plan as planning

    batch = _taken(BATCH, options)
    trials = None if check is None else check_count("--check", check, 1)
    planned = planning.plan(**options)
    notes = planned.write(out, overwrite=overwrite)
    print(planned, f"The field book and the map are in {out}", sep="\n\n")
    print(*(f"Note: {note}\n" for note in notes), sep="", end="", flush=True)
    if trials:
        table = planned.check(trials, progress=sys.stderr.isatty(), **batch)
        print(f"\nOf {trials} trials fitted in full, {table['ok'].iloc[0]} were ok. They found:")
        for row in table.itertuples():
            print(f"  {row.question}: {row.found:.0%}, where the plan says {row.power:.0%}")
    return 0


def setup() -> int:
    with progress.shown(sys.stderr.isatty()):
        version = set_up_common()
    print(f"{version} is ready for {listing(COMMON)}.")
    print("Any other model runs on stanli, unless you ask for --engine cmdstan.")
    return 0


def demo(example: str, out: Path | None = None, overwrite: bool = False, **options: Any) -> int:
    if out is None:
        names = (Path("sagm-demo" + f"-{at}" * (at > 1)) for at in itertools.count(1))
        out = next(
            p
            for p in names
            if overwrite or not any((p / f).exists() for f in (*FILES, "plots.csv"))
        )
    output = results_folder(out, overwrite, names=[*FILES, "plots.csv"])
    trial = examples.example(example)
    plots = trial.spreadsheet()
    options = {"seed": 1, "progress": sys.stderr.isatty()} | options
    result = api.fit(plots, **trial.columns, **options)
    with writing(result, output) as folder:
        write_csv(folder / "plots.csv", plots, False)
        _write(result, folder, LEVEL)
    print(f"{trial.about}: a simulated trial, in {output.path('plots.csv')}.")
    return _finish(result, output, LEVEL)
