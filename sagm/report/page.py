"""report.html: one offline page."""

import base64
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sagm import progress
from sagm.files import PathLike, write_text
from sagm.model.terms import opposed
from sagm.report import drawer
from sagm.report.assumptions import assumptions
from sagm.results.analysis import Analysis
from sagm.results.estimates.mixture import ALONE, BOTH
from sagm.results.estimates.names import named
from sagm.results.estimates.pairs import are_ranked_unasked
from sagm.results.fit import Fit, analysis_of
from sagm.results.forecasts.strips import WIDTHS
from sagm.results.pairs import JOINT_HINT, PairFits, judge_of, members
from sagm.results.verdicts import judged
from sagm.results.verdicts.judge import Judge
from sagm.results.verdicts.of_mixture import ANSWER
from sagm.version import __version__
from sagm.wording.doubts import number

_MOST_ROWS = 400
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


# The tables with verdicts that only some fits have: whether a fit has one, and the table.
JUDGED: dict[str, tuple[Callable[[Analysis], object], Callable[[Judge, float], pd.DataFrame]]] = {
    "treatments": (lambda fit: fit.treatments, judged.treatments),
    "variety-pairs": (
        lambda fit: are_ranked_unasked(fit.record, fit.comparisons),
        partial(judged.mixture, by="variety"),
    ),
    "edges-and-gaps": (lambda fit: fit.nearness, judged.surroundings),
}


def judged_table(name: str, result: Fit | PairFits, fit: Fit) -> pd.DataFrame:
    """It is empty if this member of the result has none."""
    has_it, table = JUDGED[name]
    return table(judge_of(result, fit), 0.95) if has_it(analysis_of(fit)) else pd.DataFrame()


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
        layouts: Named layouts for `Fit.predict`; by default, strips 1, 2 and 4 plots wide.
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
        sections.append(_arranged(_section(fit, one, level, layouts, at), said))
    page = environment.get_template("report.html.j2").render(
        diagnostics=fit.diagnostics,
        sections=sections,
        comparison=None if comparison is None else _shown(comparison.reset_index()),
        level=f"{100 * level:g}%",
        settings=analysis_of(fits[0]).record.sampling.settings,
        joint_hint=JOINT_HINT,
        methods=fit.methods(),
        version=__version__,
    )
    write_text(path, page, overwrite)


def statements(result: Fit | PairFits, level: float) -> list[pd.DataFrame]:
    """The findings of each fit."""
    table = result.findings(level)
    if isinstance(result, Fit):
        return [table]
    return [part for _, part in table.groupby("pair", sort=False)]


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
    rows = mixture[mixture["category"] != BOTH]
    if ALONE not in set(rows["measure"]):
        return None
    text = [f"{number(r.mean)} ({number(r.lower)} to {number(r.upper)})" for r in rows.itertuples()]
    keys = [name for name in ("pair", "category", "reference") if name in rows]
    wide = rows.assign(text=text).pivot_table("text", keys, "measure", aggfunc="first", sort=False)
    return (
        wide.fillna("").reset_index().rename(columns={"category": "crop", "reference": "alone in"})
    )


def predictions(fit: Fit, layouts: Mapping[str, Any], level: float = 0.9) -> pd.DataFrame:
    """Each layout, under each tenable view of the plots that do not touch the other category."""
    frames = [
        analysis_of(fit).predictions(layout, level).assign(layout=name)
        for name, layout in layouts.items()
    ]
    table = named(analysis_of(fit).labels, pd.concat(frames, ignore_index=True))
    return table[["layout", *table.columns[:-1]]]


def strips(widths: tuple[int, ...] = (1, 2, 4)) -> dict[str, int]:
    return {f"strips of {width}": width for width in widths}


def levels_drawn(fit: Fit) -> pd.DataFrame:
    """The rows of the table by level that are of treatments, or of groups that firmly differ."""
    analysis, table = analysis_of(fit), analysis_of(fit).by_level()
    differing = [one.factor for one in judge_of(fit, fit).differing]
    return table[table["by"].isin([one.name for one in (*analysis.labels.treatments, *differing)])]


def picture_kinds(fit: Fit) -> list[str]:
    analysis, many = analysis_of(fit), len(fit.categories) > 2
    model, position = analysis.model, analysis.labels.position
    left_out = {
        "varieties": not model.varieties,
        "seasons": not analysis.labels.seasons or analysis.by_season().empty,
        "levels": not analysis.labels.factors or levels_drawn(fit).empty,
        "mixing": not analysis.is_ranked,
        "contrasts": not analysis.labels.choices.same or fit.contrasts().empty,
        "chain": many,
        "border": not analysis.presence,
        "strips": not analysis.has_strips,
        "intervals": many,
        "psi": many,
        "impacts": not analysis.has_impacts or many,
        "partial": len(fit.traits) == 1,
        "field": not position.size or pd.isna(position).any() or model.has_soil,
        "soil": not model.has_soil,
    }
    return [kind for kind in _CAPTIONS if not left_out.get(kind)]


def _section(
    result: Fit | PairFits, fit: Fit, level: float, layouts: Mapping[str, Any] | None, done: int
) -> dict[str, Any]:
    """`done` counts the sections before this one."""
    analysis, judge = analysis_of(fit), judge_of(result, fit)
    model = analysis.model
    two = bool(opposed(model.lags))
    effects, presence = judged.effects(judge, level), judged.presence(judge, 0.95, "depth")
    mixture = judged.mixture(judge, 0.95) if analysis.mixture else None
    whole = named(analysis.labels, analysis.impacts()) if analysis.has_impacts else None
    contrasts = fit.contrasts() if analysis.labels.choices.same else None
    tables = {
        "yields": None if mixture is None else _yields(mixture),
        "mixture": mixture,
        "presence": presence if len(presence) else None,
        "effects": effects[effects["role"] != "pinned"].drop(
            columns=["prob_positive", "standardised"]
        ),
        "contrasts": None
        if contrasts is None
        else contrasts.drop(columns=["kind", "selected", "role"]),
        "rankings": analysis.rankings() if analysis.is_ranked else None,
        "varieties": fit.varieties() if model.varieties else None,
        "seasons": analysis.by_season() if analysis.labels.seasons else None,
        "by-level": analysis.by_level() if analysis.labels.factors else None,
        **{name: judged_table(name, result, fit) for name in JUDGED},
        "strips": fit.strips(WIDTHS) if analysis.has_strips else None,
        "asymmetry": fit.asymmetry() if two else None,
        "impacts": None if whole is None else _wide(whole),
        "prediction": None,
        "moran": fit.moran(),
        "checks": fit.predictive_checks().drop(columns="sd"),
        "missing": fit.missing_values() if len(model.missing[0]) else None,
        "summary": fit.summary().reset_index(),
    }
    labels, reading = analysis.labels, analysis.labels.choices.data
    in_strips = len(fit.categories) == 2 and model.means and labels.position.size
    in_strips = in_strips and not labels.by_link and not labels.shared
    if layouts or (layouts is None and in_strips):
        tables["prediction"] = predictions(fit, layouts or strips())
    return {
        "title": " and ".join(fit.categories),
        "traits": ", ".join(fit.traits),
        "plots": model.n,
        "ok": fit.diagnostics.ok,
        "messages": fit.diagnostics.messages,
        "assumptions": assumptions(fit),
        "may_be_thinned": bool(reading and not reading.in_strips and not labels.choices.shares),
        "may_not_fade": fit.diagnostics.prob_stable < 0.95,
        "tables": {
            name: None if table is None or (table.empty and name != "effects") else _shown(table)
            for name, table in tables.items()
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
