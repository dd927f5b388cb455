"""What a report says of the graph, in the order in which it says it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sagm.graph.analysis import Analysis
from sagm.graph.estimates.names import named_in
from sagm.graph.model.terms import opposed
from sagm.graph.verdicts import of_effects
from sagm.graph.verdicts.judge import Judge
from sagm.graph.verdicts.of_effects import MOST
from sagm.harvest.estimates.quantities import CLEAR
from sagm.runtime.messages import Finding, Message


def findings(judge: Judge, level: float, of_harvest: Sequence[Finding] = ()) -> list[Finding]:
    """`of_harvest` is what has been said already."""
    analysis = judge.analysis
    effects = analysis.effects(CLEAR)
    effects = effects.sort_values("standardised", key=np.abs, ascending=False, kind="stable")
    found = [*_qualifications(judge), *of_effects.by_level(judge), *_contrasts(judge)]
    found += _rankings(judge) + of_effects.mutual(judge) + _directions(judge, of_harvest)
    found += _sides(judge) + _asymmetry(judge)
    if others := sorted({name for term in analysis.model.outside for name in term.sources}):
        found.append(Finding("adjustment", False, Message("outside", {"categories": others})))
    found += _environment(analysis)
    hinted = analysis.effects(level).query("kind == 'between' and role == 'free' and selected")
    if not hinted["clear"].all() and not analysis.labels.by_link:
        found.append(Finding("hint", False, Message("hints", {"level": level})))
    found += _within(analysis, effects[(effects["kind"] == "within") & effects["clear"]])
    if not analysis.must_fade:
        fading = Message("fading", {"probability": judge.diagnostics.prob_stable})
        found.append(Finding("spillover", False, fading))
    return [one._replace(message=named_in(analysis.labels, one.message)) for one in found]


def _acts(said: Sequence[Finding], source: str, target: str) -> bool:
    """Whether the harvest shows an effect of being there, or of the source's varieties."""
    messages = [one.message for one in said]
    return any(
        (one.values["source"], one.values["target"]) == (source, target)
        for one in messages
        if one.code in ("presence", "presence_differs")
    ) or any(
        one.values["crop"] in (source, None) for one in messages if one.code == "varieties_differ"
    )


def _directions(judge: Judge, of_harvest: Sequence[Finding]) -> list[Finding]:
    """Those with a firm effect come first, and those with no clear one last."""
    names = judge.analysis.labels.categories
    ends = dict.fromkeys((term.source, term.target) for term in judge.analysis.model.lags)
    parts = [
        said
        for a, b in ends
        if (said := of_effects.direction(judge, a, b, _acts(of_harvest, names[a], names[b])))
    ]
    if len(judge.analysis.labels.categories) > 2:  # Of so many pairs, the firm are worth a line.
        return [said[0] for said in parts if said[0].firm]
    parts.sort(key=lambda said: (not said[0].firm, len(said) == 1))
    return [finding for said in parts for finding in said]


def _qualifications(judge: Judge) -> Iterator[Finding]:
    if not judge.diagnostics.ok:
        yield Finding("qualification", False, Message("not_converged"))
    poor = judge.patterned | judge.misfit if judge.diagnostics.model_ok is False else set()
    if traits := [trait for trait in judge.analysis.labels.traits if trait in poor]:
        yield Finding("qualification", False, Message("misfit", {"traits": traits}))


def _environment(analysis: Analysis) -> list[Finding]:
    labels, found = analysis.labels, []
    for code, shares in analysis.shares.items():
        values = {"traits": list(labels.traits), "shares": shares.tolist()}
        found.append(Finding("soil" if code == "soil" else "season", False, Message(code, values)))
    if not analysis.model.has_soil and not labels.shared:
        code = "soil_left_out" if labels.position.size else "no_positions"
        found.append(Finding("qualification", False, Message(code)))
    return found + [Finding("qualification", False, Message("shared_plots"))] * labels.shared


def _contrasts(judge: Judge) -> list[Finding]:
    labels = judge.analysis.labels
    if not labels.choices.same:
        return []
    table, found = judge.analysis.contrasts(CLEAR), []
    for row in (
        table[table["clear"]].sort_values("standardised", key=np.abs, ascending=False).itertuples()
    ):
        doubt = judge.comparison_doubt(
            row.from_trait, row.to_trait, abs(row.mean) / row.sd, row.identified
        )
        doubt = doubt or ("direction" if "kind_confounded" in judge.diagnostics.codes else None)
        values = {
            "source": row.from_category,
            "target": row.to_category,
            "cause": row.from_trait,
            "trait": row.to_trait,
            "estimate": [row.mean, row.lower, row.upper],
            "logged": [name in labels.choices.log for name in (row.from_trait, row.to_trait)],
            "side": getattr(row, "side", None),
            "doubt": doubt,
        }
        found.append(Finding("contrast", doubt is None, Message("contrast", values)))
    found.sort(key=lambda finding: not finding.firm)
    firm = bool(found) and found[0].firm
    code = "kind_matters" if firm else "no_firm_contrast" if len(table) else "no_contrast_possible"
    return [Finding("contrast", firm, Message(code)), *found[:MOST]]


def _sides(judge: Judge) -> list[Finding]:
    labels = judge.analysis.labels
    if not labels.choices.sides:
        return []
    table = judge.analysis.side_differences()
    table = table.assign(score=table["mean"].abs() / table["sd"]).sort_values(
        "score", ascending=False
    )
    found = []
    for row in table.drop_duplicates(
        ["from_category", "from_trait", "to_category", "to_trait"]
    ).itertuples():
        if row.clear and not judge.comparison_doubt(
            row.from_trait, row.to_trait, row.score, row.identified
        ):
            values = {
                "cause": labels.trait(row.from_category, row.from_trait),
                "trait": labels.trait(row.to_category, row.to_trait),
                "sides": [row.side, row.other_side] if row.mean > 0 else [row.other_side, row.side],
            }
            found.append(Finding("sides", True, Message("sides_differ", values)))
    return found[:MOST] or [Finding("sides", False, Message("no_firm_sides"))]


def _rankings(judge: Judge) -> list[Finding]:
    if not judge.analysis.is_ranked:
        return []
    found, ranked, present = [], [], []
    for row in judge.analysis.rankings().to_dict("records"):
        values = {
            "cause": row["from_trait"],
            "trait": row["to_trait"],
            "estimate": [row["mean"], row["lower"], row["upper"]],
        }
        if row["as"] == "presence":
            if not judge.doubt({row["to_trait"]}, abs(row["gap"]) / row["gap_sd"]):
                del values["cause"]
                values["category"] = row["category"]
                present.append(Finding("ranking", True, Message("stands_out_by_presence", values)))
        elif row["as"] == "average":
            doubt = judge.comparison_doubt(
                row["from_trait"], row["to_trait"], abs(row["mean"]) / row["sd"]
            )
            if row["lower"] * row["upper"] > 0:
                values["doubt"] = doubt
                found.append(Finding("effect", not doubt, Message("average_effect", values)))
        elif not judge.comparison_doubt(
            row["from_trait"], row["to_trait"], abs(row["gap"]) / row["gap_sd"]
        ):
            values |= {"category": row["category"], "role": row["as"]}
            ranked.append(Finding("ranking", True, Message("stands_out", values)))
    if judge.analysis.is_pooled:
        found = found or [Finding("effect", False, Message("no_average_effect"))]
    present.sort(key=lambda finding: -abs(finding.message.values["estimate"][0]))
    return found + (
        present[:MOST] + ranked[:MOST] or [Finding("ranking", False, Message("no_firm_ranking"))]
    )


def _asymmetry(judge: Judge) -> list[Finding]:
    if not opposed(judge.analysis.model.lags):
        return []
    table, names = judge.analysis.asymmetry(CLEAR), judge.analysis.labels.traits
    # Two directions cannot firmly differ while each of them may be nothing.
    acting = {(names[one.cause], names[one.trait]) for one in judge.effects if one.claim.firm}
    firm = [
        f"{row.from_trait} on {row.to_trait}"
        for row in table[table["asymmetric"]].itertuples()
        if (row.from_trait, row.to_trait) in acting
        and not judge.comparison_doubt(
            row.from_trait, row.to_trait, abs(row.standardised) / row.standardised_sd
        )
    ]
    if firm:
        return [
            Finding("asymmetry", True, Message("asymmetric", {"effects": [*dict.fromkeys(firm)]}))
        ]
    is_open = bool((table["decided_by"] == "data").any())
    return [Finding("asymmetry", False, Message("no_firm_asymmetry"))] * is_open


def _within(analysis: Analysis, clear: pd.DataFrame) -> list[Finding]:
    """These claim nothing of neighbours, so they are outside the allowance, and never firm."""
    separate = analysis.model.n_theta > 1
    if not separate:
        clear = clear[clear["from_category"] == analysis.labels.categories[0]]
    if clear.empty and analysis.model.p > 1:
        return [Finding("within", False, Message("no_within"))]
    found = []
    for row in clear.head(MOST).itertuples():
        values = {
            "category": row.from_category if separate else None,
            "traits": [row.from_trait, row.to_trait],
            "estimate": [row.mean, row.lower, row.upper],
        }
        found.append(Finding("within", False, Message("within", values)))
    return found
