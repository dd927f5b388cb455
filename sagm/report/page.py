"""report.html: one offline page."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sagm import progress
from sagm.files import PathLike, write_text
from sagm.harvest.estimates.forecasts import has_strips
from sagm.harvest.estimates.mixture import ALONE, MIXED, RELATIVE
from sagm.harvest.verdicts.of_mixture import ANSWER
from sagm.report import drawer
from sagm.report.assumptions import assumptions
from sagm.report.tables import by_level, placed, predictions, tables_of
from sagm.results.fit import Fit, analysis_of
from sagm.results.pairs import JOINT_HINT, PairFits, members
from sagm.version import __version__
from sagm.wording.doubts import number

_MOST_ROWS = 400
_ONLY_IN_FILES = ("soil", "impacts-by-order", "presence-by-depth")
_LEADING = ("qualification", "mixture", "presence", "treatment")  # kinds of finding
_BY_LEVEL = ("levels", "seasons")  # pictures
# The first that a fit has is its main picture. That of the border goes with a firm presence.
_CAPTIONS = {
    "varieties": "Each variety's own effect, its effect on each neighbour, and both together in a "
    "pure stand.",
    "mixing": "The categories ranked as neighbours, then each effect of a trait that is clear.",
    "contrasts": "The effect of the other category, less that of a plot's own kind.",
    "chain": "The spatial chain graph. Arrows are neighbour effects, dotted lines are within-plot "
    "dependence, and width is size. A plain line has no direction.",
    "means": "The plots' values, and each fitted mean with its 95% interval.",
    "seasons": "Each season's estimate of the main effects, beside that of all seasons.",
    "levels": "The main estimates at each level of a treatment or a group, beside those of all.",
    "border": "Across a strip, or a mixture: plots by their distance from the other crop.",
    "strips": "What to expect from strips of other widths.",
    "intervals": "The neighbour effects, in standard deviations of each trait.",
    "psi": "Psi: the posterior mean of each neighbour effect.",
    "partial": "Partial correlations within a plot, given the other traits. They are of the "
    "errors: what is left once the neighbours' effects are taken out.",
    "field": "The traits on the field.",
    "soil": "Each trait as measured, and what the soil is estimated to add to it.",
    "impacts": "The size of spillovers by the number of steps that they travel.",
    "trace": "Traces of the sampler. Chains that agree overlap in one even band.",
}


def write_report(
    fit: Fit | PairFits,
    path: PathLike,
    level: float = 0.5,
    *,
    comparison: pd.DataFrame | None = None,
    layouts: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report: the verdict, the findings, the assumptions, the pictures and the tables.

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
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sagm.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    fits, sections = members(fit), []
    progress.stage("drawing the report", len(fits))
    for at, (one, said) in enumerate(zip(fits, statements(fit, level), strict=True)):
        sections.append(_arranged(_section(one, level, layouts, at), said))
    page = environment.get_template("report.html.j2").render(
        diagnostics=fit.diagnostics,
        sections=sections,
        comparison=None if comparison is None else _shown(comparison.reset_index()),
        level=f"{100 * level:g}%",
        settings=fits[0].settings,
        harvest_ok=bool(fit._harvest and fit._harvest.ok),
        has_graph=any(one._graph for one in fits),
        joint_hint=JOINT_HINT,
        methods=fit.methods(),
        version=__version__,
    )
    write_text(path, page, overwrite)


def statements(result: Fit | PairFits, level: float) -> list[pd.DataFrame]:
    """The findings of each of its `members`."""
    table = result.findings(level)
    if isinstance(result, Fit):
        return [table]
    names = ["", *(" and ".join(one.categories) for one in members(result)[1:])]
    return [table[table["pair"] == name] for name in names]


def _arranged(section: dict[str, Any], said: pd.DataFrame) -> dict[str, Any]:
    """The answer on mixing opens the report. A firm presence comes next, with its picture."""
    answers = said["code"].isin(ANSWER)
    answer = list(zip(said["text"][answers], said["firm"][answers], strict=True))
    said = said[~answers]
    lines = list(zip(said["text"], said["firm"], strict=True))
    pictures = section["pictures"]
    presence = np.flatnonzero(said["kind"] == "presence")
    leads = "border" in pictures and said["firm"].iloc[presence].any()
    count = np.flatnonzero(said["kind"].isin(_LEADING).cummin()).max(initial=-1) + 1 if leads else 0
    lead = {"lead": lines[:count], "lead_picture": pictures.pop("border") if count else None}
    lead |= {"answer": answer, "by_level": [pictures.pop(k) for k in _BY_LEVEL if k in pictures]}
    return section | lead | {"findings": lines[count:], "pictures": list(pictures.values())}


def _yields(mixture: pd.DataFrame) -> pd.DataFrame | None:
    """Each crop alone and mixed, side by side."""
    rows = mixture[mixture["measure"].isin([ALONE, MIXED, RELATIVE])]
    if ALONE not in set(rows["measure"]):
        return None
    text = [f"{number(r.mean)} ({number(r.lower)} to {number(r.upper)})" for r in rows.itertuples()]
    keys = [name for name in ("pair", "category", "reference") if name in rows]
    wide = rows.assign(text=text).pivot_table("text", keys, "measure", aggfunc="first", sort=False)
    return (
        wide.fillna("").reset_index().rename(columns={"category": "crop", "reference": "alone in"})
    )


def picture_kinds(fit: Fit) -> list[str]:
    position, shown = placed(fit)[0], dict[str, object]()
    shown["field"] = position.size and not pd.isna(position).any()
    shown |= {kind: len(by_level(fit, kind == "seasons")) for kind in _BY_LEVEL}
    if fit._harvest:
        judge = fit._harvest.judge
        shown |= {
            "varieties": judge.varieties,
            "means": len(judge.design.systems) > 1 or judge.design.treatments,
            "border": judge.design.in_strips and judge.presence(),
            "strips": has_strips(judge.design),
        }
    if fit._graph:
        analysis, few = analysis_of(fit), len(fit.categories) <= 2
        shown |= dict.fromkeys(("chain", "intervals", "psi"), few) | {
            "mixing": analysis.is_ranked,
            "contrasts": analysis.labels.choices.same and len(fit.contrasts()),
            "impacts": analysis.has_impacts and few,
            "partial": len(fit.traits) > 1,
            "field": shown["field"] and not analysis.model.has_soil,
            "soil": analysis.model.has_soil,
            "trace": True,
        }
    return [kind for kind in _CAPTIONS if shown.get(kind)]


def _section(
    fit: Fit, level: float, layouts: Mapping[str, Any] | None, done: int
) -> dict[str, Any]:
    """`done` counts the sections before this one."""
    tables = tables_of(fit, level)
    tables["presence"] = tables.get("presence-by-depth", tables.get("presence"))
    if "mixture" in tables:
        tables["yields"] = _yields(tables["mixture"])
    if fit._graph:
        effects = tables["effects"]
        tables["effects"] = effects[effects["role"] != "pinned"].drop(
            columns=["prob_positive", "standardised"]
        )
        tables["predictive-checks"] = tables["predictive-checks"].drop(columns="sd")
        tables["summary"] = fit.summary().reset_index()
    if "contrasts" in tables:
        tables["contrasts"] = tables["contrasts"].drop(columns=["kind", "selected", "role"])
    if "impacts" in tables:
        tables["impacts"] = _wide(tables["impacts"])
    if layouts and fit._harvest:
        tables["prediction"] = predictions(fit, layouts)
    options = fit.design.trial._options if fit._harvest else None
    return {
        "title": " and ".join(fit.categories) if fit._graph else "The harvest",
        "traits": ", ".join(fit.traits),
        "plots": len(placed(fit)[0]),
        "assumptions": assumptions(fit),
        "ok": not fit._graph or fit._graph.diagnostics.ok,
        "messages": fit._graph.diagnostics.messages if fit._graph else [],
        "may_be_thinned": bool(options and not options.in_strips and not options.share),
        "may_not_fade": bool(fit._graph and fit._graph.diagnostics.prob_stable < 0.95),
        "tables": {
            name: _shown(table)
            for name, table in tables.items()
            if table is not None and name not in _ONLY_IN_FILES
        },
        "pictures": _pictures(fit, level, done),
    }


def _wide(table: pd.DataFrame) -> pd.DataFrame:
    """Direct, indirect and total side by side."""
    keys = ["from_category", "kind", "cause", "to_category", "to_trait"]
    figures = table[["mean", "lower", "upper"]].abs().max(axis=1)
    largest = figures.groupby([table[key] for key in keys]).transform("max")
    # An indirect impact is a difference, which leaves rounding where there is none.
    text = [
        f"{row.mean:.3g} [{row.lower:.3g}, {row.upper:.3g}]" if is_real else "0"
        for row, is_real in zip(table.itertuples(), figures > 1e-12 * largest, strict=True)
    ]
    wide = table.assign(text=text).pivot_table("text", keys, "impact", aggfunc="first", sort=False)
    return wide.reset_index()


def _pictures(fit: Fit, level: float, done: int) -> dict[str, tuple[str, str]]:
    kinds, images = picture_kinds(fit), drawer.drawn(fit, level)
    if not images:
        from sagm.report.pictures import as_svg

        for at, kind in enumerate(kinds):
            progress.reach(done + at / len(kinds))
            images[kind] = as_svg(fit, kind, level)
    return {kind: (base64.b64encode(images[kind]).decode(), _CAPTIONS[kind]) for kind in kinds}


def _shown(table: pd.DataFrame) -> dict[str, Any]:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return (
                ""
                if pd.isna(value)
                else f"{value:.0f}"
                if 1e3 <= abs(value) < 1e7
                else f"{value:.4g}"
            )
        return str(value)

    table = table[sorted(table.columns, key=lambda name: name != "firm")]  # In sight at any width.
    return {
        "header": [str(name).replace("_", " ") for name in table.columns],
        "numeric": [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes],
        "rows": [
            list(map(cell, row))
            for row in table.head(_MOST_ROWS).astype(object).to_numpy().tolist()
        ],
        "more": max(len(table) - _MOST_ROWS, 0),
    }
