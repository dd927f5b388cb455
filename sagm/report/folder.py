"""The folder of results that the command line writes."""

import contextlib
import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sagm import progress
from sagm.errors import InputError
from sagm.files import PathLike, write_text
from sagm.output import NotPlaced, Output, first_text, written_with
from sagm.report import drawer
from sagm.report.page import picture_kinds, write_report
from sagm.report.tables import placed, predictions, tables_of
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits
from sagm.results.storage.netcdf import is_saved_fit

_MOST_HANDED_OVER = 2000  # plots. A second copy of a larger fit costs more than it saves.
_FIT, _REPORT = "fit.nc", "report.html"
_ESTIMATES = "mean,sd,lower,upper"
# Each table, with columns by which to know it in a folder that has no list of checksums.
_TABLES = {
    "findings.csv": "kind,firm,text",
    "means.csv": f"n,observed,{_ESTIMATES}",
    "terms.csv": "term,kind,levels,p",
    "effects.csv": f"to_trait,{_ESTIMATES}",
    "presence.csv": f"to_category,trait,{_ESTIMATES}",
    "presence-by-depth.csv": f"to_category,trait,{_ESTIMATES}",
    "mixture.csv": f"category,reference,{_ESTIMATES}",
    "impacts.csv": f"impact,{_ESTIMATES}",
    "impacts-by-order.csv": f"impact,{_ESTIMATES}",
    "asymmetry.csv": f"psi2,{_ESTIMATES}",
    "moran.csv": "moran_i,p_value",
    "predictive-checks.csv": f"observed,{_ESTIMATES}",
    "missing-values.csv": f"category,trait,{_ESTIMATES}",
    "soil.csv": f"col,trait,{_ESTIMATES}",
    "contrasts.csv": f"to_trait,{_ESTIMATES}",
    "rankings.csv": f"to_trait,{_ESTIMATES}",
    "strips.csv": f"measure,{_ESTIMATES}",
    "varieties.csv": f"measure,{_ESTIMATES}",
    "seasons.csv": f"estimate,season,{_ESTIMATES}",
    "treatments.csv": f"category,trait,{_ESTIMATES}",
    "by-level.csv": f"estimate,level,{_ESTIMATES}",
    "variety-pairs.csv": f"category,reference,{_ESTIMATES}",
    "edges-and-gaps.csv": f"to_category,trait,{_ESTIMATES}",
    "comparison.csv": "model,elpd,se",
    "predictions.csv": f"category,trait,{_ESTIMATES}",
}
_OPENINGS = {
    _REPORT: "<title>Neighbour effects: ",
    "diagnostics.json": '"max_rhat"',
    "chain-graph.graphml": 'attr.name="trait"',
}
FILES = (_FIT, *_OPENINGS, *_TABLES)


def _is_result(path: Path) -> bool:
    if path.name == _FIT:
        return is_saved_fit(path)
    start = first_text(path)
    if path.name in _TABLES:
        known = _TABLES[path.name] in start.partition("\n")[0]
    else:
        known = path.name in _OPENINGS and _OPENINGS[path.name] in start
    last = path.with_name(_REPORT)
    return known and (written_with(path, last) or not last.exists())


def results_folder(
    folder: Path, overwrite: bool, inputs: Iterable[PathLike] = (), names: Iterable[str] = FILES
) -> Output:
    """It is checked now, and not after the sampling."""
    return Output(folder, names, overwrite, _is_result, inputs)


def table_beside(saved: Path, name: str) -> Path | None:
    """A table that cannot be worked out again from a saved fit, if its folder has one."""
    path = saved.with_name(name)
    found = saved.name == _FIT and path.is_file() and _is_result(path)
    return path if found and written_with(saved, path) else None


def csv_text(table: pd.DataFrame) -> str:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell

    return str(table.map(inert).to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def with_mark(text: str) -> str:
    """Excel needs the byte-order mark to read UTF-8, and other readers are better off without."""
    return text if text.isascii() else "\ufeff" + text


def write_csv(path: Path, table: pd.DataFrame, overwrite: bool) -> None:
    write_text(path, with_mark(csv_text(table)), overwrite)


@contextlib.contextmanager
def writing(result: Fit | PairFits, output: Output) -> Iterator[Path]:
    """A folder that holds the saved fit. Whatever goes wrong in the block, the fit is not lost."""
    try:
        with output.writing() as folder:
            result.save(folder / _FIT)
            yield folder
    except NotPlaced:
        raise
    except InputError as error:
        raise InputError(f"{error} {_rescued(result)}") from None
    except BaseException:
        progress.announce(_rescued(result))
        raise


def _rescued(result: Fit | PairFits) -> str:
    """Save the fit on any disk that has room, and say where."""
    for parent in (None, Path.home(), Path.cwd()):
        with contextlib.suppress(OSError):
            spare = Path(tempfile.mkdtemp(prefix="sagm-saved-", dir=parent), _FIT)
            try:
                result.save(spare)
            except InputError:
                spare.parent.rmdir()
            else:
                return f"The fit is safe in {spare}. `sagm report` writes its results from that."
    return "No other folder had room for the fit, so it must be sampled again."


def write_results(
    result: Fit | PairFits,
    folder: Path,
    level: float,
    comparison: pd.DataFrame | None = None,
    layouts: Mapping[str, Any] | None = None,
) -> None:
    """Write the tables and the report to an empty folder."""
    progress.stage("working out the tables")
    if isinstance(result, Fit) and len(placed(result)[0]) <= _MOST_HANDED_OVER:
        drawer.begin(result, picture_kinds(result), level)
    write_text(
        folder / "diagnostics.json",
        json.dumps(result.diagnostics.to_dict(), indent=2) + "\n",
        False,
    )
    tables = {"findings": result.findings(level)} | tables_of(result, level)
    if comparison is not None:
        tables["comparison"] = comparison.reset_index()
    if layouts:
        tables["predictions"] = predictions(result, layouts)
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{name}.csv", table, False)
    if isinstance(result, Fit) and result._graph:
        result.write_graphml(folder / "chain-graph.graphml", level=level)
    write_report(result, folder / _REPORT, level, comparison=comparison, layouts=layouts)
