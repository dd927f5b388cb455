"""The folder of results that the command line writes."""

import contextlib
import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sagm.report.page import page_of
from sagm.report.tables import TABLES, tables_of
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits
from sagm.runtime import progress
from sagm.runtime.errors import InputError
from sagm.runtime.files import PathLike, write_text
from sagm.runtime.output import NotPlaced, Output, is_as_written

_FIT, _REPORT, _METHODS = "fit.nc", "report.html", "methods.txt"
_CHECKS, _GRAPH = "diagnostics.json", "chain-graph.graphml"
FILES = (_FIT, _REPORT, _METHODS, _CHECKS, _GRAPH, *(f"{one}.csv" for one in ("findings", *TABLES)))


def results_folder(
    folder: Path, overwrite: bool, inputs: Iterable[PathLike] = (), names: Iterable[str] = FILES
) -> Output:
    """It is checked now, and not after the sampling."""
    return Output(folder, names, overwrite, inputs)


def table_beside(saved: Path, name: str) -> Path | None:
    """A table that cannot be worked out again from a saved fit, if its folder has one."""
    path = saved.with_name(name)
    return path if is_as_written(path) and is_as_written(saved) else None


def csv_text(table: pd.DataFrame) -> str:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell

    cells = table.map(inert).rename(columns=inert)
    return str(cells.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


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
    tables = tables_of(result, level, comparison, layouts)
    for name, table in ({"findings": result.findings(level)} | tables).items():
        write_csv(folder / f"{name}.csv", table, False)
    write_text(folder / _CHECKS, json.dumps(result.diagnostics.to_dict(), indent=2) + "\n", False)
    write_text(folder / _METHODS, with_mark(result.methods() + "\n"), False)
    if isinstance(result, Fit) and result.graph_part:
        result.write_graphml(folder / _GRAPH, level=level)
    write_text(folder / _REPORT, page_of(result, level, tables), False)
