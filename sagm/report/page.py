"""report.html: one offline page."""

import base64
import hashlib
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sagm.harvest.doubtful import is_screened
from sagm.report.catalogue import PICTURES, picture_kinds
from sagm.report.tables import TABLES, Tables, tables_of
from sagm.results.fit import Fit
from sagm.results.methods import understood
from sagm.results.methods.graph import restriction
from sagm.results.order import ANSWER, MORE, PARTS, TRAITS
from sagm.results.pairs import JOINT_HINT, PairFits, members
from sagm.runtime import progress
from sagm.runtime.files import PathLike, write_text
from sagm.runtime.version import __version__
from sagm.wording.messages import worded

_MOST_ROWS, _MOST_IN_THE_ANSWER = 400, 16
_OF_TRAITS = ("effect", "mutual", "contrast", "ranking")  # kinds of finding
_SLIPS = ("doubtful_values", "far_values")  # These cautions are stated in full above the answer.
_COPY = (
    'document.getElementById("copy").onclick = (event) => {'
    'getSelection().selectAllChildren(document.getElementById("methods"));'
    'event.target.textContent = document.execCommand("copy") ? "Copied" : "Press Ctrl+C";}'
)
_COPY_HASH = "sha256-" + base64.b64encode(hashlib.sha256(_COPY.encode()).digest()).decode()


def write_report(
    fit: Fit | PairFits,
    path: PathLike,
    level: float = 0.5,
    *,
    comparison: pd.DataFrame | None = None,
    layouts: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report: the answer, the other findings, the checks, the tables and the methods.

    Args:
        fit: A `Fit` or `PairFits`.
        path: The HTML file to write. It needs no other file, and no network.
        level: The interval that selects an effect.
        comparison: A table from `sagm.compare`.
        layouts: Named layouts for `Fit.predict`.
        overwrite: Replace a file that is already there.

    Example:
        >>> sagm.write_report(fit, "report.html", level=0.95)
    """
    write_text(path, page_of(fit, level, tables_of(fit, level, comparison, layouts)), overwrite)


def page_of(result: Fit | PairFits, level: float, tables: Tables) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sagm.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    fits, said = members(result), result.findings(level, full=True).to_dict("records")
    graphs, harvest = [one for one in fits if one.graph_part], result.harvest_part
    cautions = [(worded(one), one.code) for one in result.diagnostics.caution_messages]
    answer = tables.get("answer")
    of_traits = any(row["part"] == ANSWER and row["kind"] in _OF_TRAITS for row in said)
    if "effects" in tables and (of_traits or answer is None):
        answer = _clear_effects(tables["effects"])
    return environment.get_template("report.html.j2").render(
        title=understood(result.design) if harvest else f"Effects of {', '.join(fits[0].traits)}",
        findings={part: [row for row in said if row["part"] == part] for part in PARTS},
        answer=None if answer is None or answer.empty else _shown(answer, _MOST_IN_THE_ANSWER),
        pictures=_pictures(fits, level, of_traits),
        tables=[
            (title, caption.format(level=f"{level:.0%}"), _shown(tables[name], _MOST_ROWS))
            for name, (title, caption) in TABLES.items()
            if title and name in tables
        ],
        assumed=assumed(result),
        notes=dict.fromkeys(
            [
                *(result.design.trial.notes if harvest else ()),
                *(note for one in graphs for note in one.record.labels.notes),
            ]
        ),
        diagnostics=result.diagnostics,
        slips=[text for text, code in cautions if code in _SLIPS],
        cautions=[text for text, code in cautions if code not in _SLIPS],
        harvest=[
            (one.response.name, one.posterior, is_screened(one.model))
            for one in (harvest.judge.harvest.fitted if harvest else ())
        ],
        harvest_ok=bool(harvest and harvest.ok),
        graphs=[(" and ".join(one.categories), one.graph_judge.diagnostics) for one in graphs],
        methods=result.methods(),
        script=_COPY,
        script_hash=_COPY_HASH,
        seed=fits[0].settings["seed"],
        version=__version__,
    )


def assumed(result: Fit | PairFits) -> list[str]:
    """What the effects of traits rest on, if any were estimated."""
    last = members(result)[-1]
    said = [restriction(last.record), JOINT_HINT * (last is not result)] if last.graph_part else []
    return list(filter(None, said))


def _pictures(fits: list[Fit], level: float, of_traits: bool) -> dict[str, list[tuple[str, str]]]:
    """By the part of the report. The answer has the first, or `of_traits`, the graph's first."""
    from sagm.report.pictures import as_svg

    found: dict[str, list[tuple[str, str]]] = {part: [] for part in PARTS}
    firm_first = sorted(fits[1:], key=lambda fit: not fit.effects()["firm"].any())
    every = [(fit, kind) for fit in (fits[0], *firm_first) for kind in picture_kinds(fit)]
    for fit, kind in progress.over("drawing the report", every):
        _, caption, part = PICTURES[kind]
        if not found[ANSWER] and (part == TRAITS if of_traits else part != MORE):
            part = ANSWER
        if fit is not fits[0]:
            caption = f"{' and '.join(fit.categories)}: {caption}"
            part = MORE if len(fits) > 4 and part != ANSWER else part
        found[part].append((base64.b64encode(as_svg(fit, kind, level)).decode(), caption))
    return found


def _clear_effects(effects: pd.DataFrame) -> pd.DataFrame:
    rows = effects[effects["clear"] & (effects["kind"] == "between")]
    names = ["firm", "from_category", "from_trait", "to_category", "to_trait", "mean"]
    return rows.sort_values("firm", ascending=False)[[*names, "lower_95", "upper_95"]]


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return (
            "" if pd.isna(value) else f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
        )
    return str(value)


def _shown(table: pd.DataFrame, most: int) -> dict[str, Any]:
    """Without the columns that say nothing. `firm` comes first, so it is in sight at any width."""
    cells = table.head(most).astype(object).map(_cell)
    names = [name for name in cells if not cells[name].isin(["", "all"]).all()]
    place = {name: at for at, name in enumerate(names)} | {"firm": -1}
    names.sort(
        key=lambda name: place[
            "upper" if name in ("lower_95", "upper_95") and "upper" in place else name
        ]
    )
    return {
        "header": names,
        "numeric": [pd.api.types.is_numeric_dtype(table[name]) for name in names],
        "rows": cells[names].to_numpy().tolist(),
        "more": len(table) - len(cells),
    }
