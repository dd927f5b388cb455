"""The folder of results that the command line writes."""

import json
import re
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sagm import progress
from sagm.errors import InputError
from sagm.files import check_unused, check_writable, write_text
from sagm.model.terms import opposed
from sagm.report import drawer
from sagm.report.page import picture_kinds, predictions, write_report
from sagm.results.analysis import Analysis
from sagm.results.estimates.names import named
from sagm.results.fit import Fit, analysis_of
from sagm.results.forecasts.strips import WIDTHS
from sagm.results.pairs import PairFits, stacked

_MOST_HANDED_OVER = 2000  # plots. A second copy of a larger fit costs more than it saves.
FILES = (
    "fit.nc",
    "report.html",
    "diagnostics.json",
    "findings.csv",
    "effects.csv",
    "presence.csv",
    "chain-graph.graphml",
    "impacts.csv",
    "impacts-by-order.csv",
    "asymmetry.csv",
    "moran.csv",
    "predictive-checks.csv",
    "missing-values.csv",
    "soil.csv",
    "contrasts.csv",
    "rankings.csv",
    "strips.csv",
    "varieties.csv",
    "seasons.csv",
    "comparison.csv",
    "predictions.csv",
)


_OPTIONAL: dict[str, Callable[[Analysis], pd.DataFrame | None]] = {
    "asymmetry": lambda fit: fit.asymmetry(0.95) if opposed(fit.model.lags) else None,
    "soil": lambda fit: fit.soil() if fit.model.has_soil else None,
    "contrasts": lambda fit: fit.contrasts(0.95) if fit.labels.choices.same else None,
    "rankings": lambda fit: fit.rankings() if fit.is_ranked else None,
    "varieties": lambda fit: fit.varieties(0.95) if fit.model.varieties else None,
    "seasons": lambda fit: fit.by_season() if fit.labels.seasons else None,
    "impacts": lambda fit: fit.impacts(),
    "impacts-by-order": lambda fit: fit.impacts(orders=6),
    "strips": lambda fit: fit.strips(WIDTHS, 0.9) if fit.has_strips else None,
}


def _if_any(table: Callable[[Analysis], pd.DataFrame | None], fit: Fit) -> pd.DataFrame:
    found = table(analysis_of(fit))
    return pd.DataFrame() if found is None else named(analysis_of(fit).labels, found)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Fail now, and not after the sampling."""
    for name in FILES:
        check_unused(folder / name, overwrite)
    check_writable(folder)


def csv_text(table: pd.DataFrame) -> str:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell

    return str(table.map(inert).to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def write_csv(path: Path, table: pd.DataFrame, overwrite: bool) -> None:
    text = csv_text(table)
    # Excel needs the byte-order mark to read UTF-8, and other readers are better off without it.
    write_text(path, text if text.isascii() else "\ufeff" + text, overwrite)


def save_first(result: Fit | PairFits, folder: Path) -> None:
    """Save the fit, which is all that the other results need. `check_folder` comes before."""
    try:
        result.save(folder / "fit.nc", overwrite=True)
    except InputError as error:  # The folder may have filled up, or gone, during the sampling.
        spare = Path(tempfile.mkdtemp(prefix="sagm-saved-"), "fit.nc")
        result.save(spare)
        raise InputError(
            f"{error} The fit was saved as {spare} instead; `sagm report` writes its results."
        ) from None
    for name in FILES[1:]:  # No table of an earlier fit may pass for one of this fit.
        (folder / name).unlink(missing_ok=True)


def write_results(
    result: Fit | PairFits,
    folder: Path,
    level: float,
    comparison: pd.DataFrame | None = None,
    layouts: Mapping[str, Any] | None = None,
) -> None:
    """Write the tables and the report beside the saved fit."""
    progress.stage("working out the tables")
    if isinstance(result, Fit) and analysis_of(result).model.n <= _MOST_HANDED_OVER:
        drawer.begin(result, picture_kinds(result), level)
    write_text(
        folder / "diagnostics.json",
        json.dumps(result.diagnostics.to_dict(), indent=2) + "\n",
        False,
    )
    tables = {
        "findings": result.findings(level),
        "effects": result.effects(level),
        "presence": result.presence(),
        "moran": stacked(result, Fit.moran),
        "predictive-checks": stacked(result, Fit.predictive_checks),
        "missing-values": stacked(result, Fit.missing_values),
    }
    tables |= {name: stacked(result, partial(_if_any, make)) for name, make in _OPTIONAL.items()}
    if comparison is not None:
        tables["comparison"] = comparison.reset_index()
    if layouts:
        tables["predictions"] = stacked(result, lambda fit: predictions(fit, layouts))
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{name}.csv", table, False)
    if isinstance(result, Fit):
        result.write_graphml(folder / "chain-graph.graphml", level=level)
    write_report(result, folder / "report.html", level, comparison=comparison, layouts=layouts)
