"""What a report may claim. One allowance for chance covers every claim in it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sagm.messages import Message
from sagm.model.restrictions import FREE
from sagm.model.terms import contrasted, opposed, sided
from sagm.results.analysis import Analysis
from sagm.results.estimates.tables import CLEAR
from sagm.results.verdicts.diagnostics import Diagnostics
from sagm.wording.findings import worded

ALLOWANCE = 0.05  # The chance that a report on pure noise makes any firm claim.
_MOST = 8


class Finding(NamedTuple):
    kind: str
    firm: bool
    message: Message


def claim_count(analysis: Analysis) -> int:
    """How many things a fit tests: its distinct free effects, and the differences among them."""
    model = analysis.model
    free, index = model.table.role[model.lag_index] == FREE, model.lag_index
    count = len(np.unique(index[free]))
    for k, m in opposed(model.lags) + contrasted(model.lags) + sided(model.lags):
        count += int((free[k] & free[m] & (index[k] != index[m])).sum())
    if analysis.is_pooled:
        count += len(analysis.rankings())
    return count


def findings(
    analysis: Analysis, diagnostics: Diagnostics, level: float, claims: int
) -> pd.DataFrame:
    """`claims` counts all that the report tests, in this fit and any others."""
    judge = _Judge(analysis, diagnostics, claims)
    effects = analysis.effects(CLEAR).assign(selected=analysis.effects(level)["selected"])
    effects = effects.sort_values("standardised", key=np.abs, ascending=False, kind="stable")
    between = effects[(effects["kind"] == "between") & (effects["role"] == "free")]
    found = list(_qualifications(judge))
    found += _contrasts(judge) + _rankings(judge)
    for source, target in dict.fromkeys(analysis.directions):
        rows = between[(between["from_category"] == source) & (between["to_category"] == target)]
        said = _direction(judge, rows, source, target)
        # Of a joint fit's many pairs, only the firm ones are worth a line.
        found += said[:1] * said[0].firm if len(analysis.labels.categories) > 2 else said
    found += _sides(judge)
    found += _asymmetry(judge)
    if others := sorted({name for term in analysis.model.outside for name in term.sources}):
        found.append(Finding("adjustment", False, Message("outside", {"categories": others})))
    found += _environment(analysis)
    hints = int((between["selected"] & ~between["clear"]).sum())
    if hints and not analysis.labels.by_link:
        found.append(Finding("hint", False, Message("hints", {"level": level, "count": hints})))
    found += _within(analysis, effects[(effects["kind"] == "within") & effects["clear"]])
    if not analysis.must_fade:
        fading = Message("fading", {"probability": diagnostics.prob_stable})
        found.append(Finding("spillover", False, fading))
    return pd.DataFrame(
        [(one.kind, one.firm, worded(one.message), one.message.code) for one in found],
        columns=["kind", "firm", "text", "code"],
    )


class _Judge:
    """Decides whether an estimate is firm, and if not, why."""

    def __init__(self, analysis: Analysis, diagnostics: Diagnostics, claims: int) -> None:
        self.analysis, self.ok = analysis, diagnostics.ok
        self.patterned: set[str] = set()
        self.misfit: set[str] = set()
        self.confounded = "kind_confounded" in diagnostics.codes
        self.biased = "block_bias" in diagnostics.codes
        if diagnostics.model_ok is False:
            moran, checks = analysis.moran(), analysis.predictive_checks()
            self.patterned = set(moran["trait"][moran["structure_left"]])
            self.misfit = set(checks["trait"][checks["failed"]])
        # Bonferroni's bound, with Student's tail for the smallest category's plots.
        model, labels = analysis.model, analysis.labels
        plots = np.bincount(labels.category[labels.category >= 0]).min(initial=model.n)
        dof = max(plots * (1 - model.Z.shape[1] / model.n) - model.p, 2)
        self.threshold = -special.stdtrit(dof, ALLOWANCE / 2 / max(claims, 1))

    def doubt(self, cause: str, trait: str, score: float, identified: bool) -> str | None:
        if not self.ok:
            return "sampler"
        if not identified:
            return "prior"
        if not score > self.threshold:
            return "chance"
        if {cause, trait} & self.patterned:
            return "structure"
        return "blocks" if self.biased and cause == trait else None


def _qualifications(judge: _Judge) -> Iterator[Finding]:
    if not judge.ok:
        yield Finding("qualification", False, Message("not_converged"))
    poor = judge.patterned | judge.misfit
    if traits := [trait for trait in judge.analysis.labels.traits if trait in poor]:
        yield Finding("qualification", False, Message("misfit", {"traits": traits}))


def _environment(analysis: Analysis) -> list[Finding]:
    labels = analysis.labels
    if analysis.model.soil:
        values = {"traits": list(labels.traits), "shares": analysis.soil_shares.tolist()}
        return [Finding("soil", False, Message("soil", values))]
    code = "soil_left_out" if labels.position.size else "no_positions"
    return [Finding("qualification", False, Message(code))]


def _direction(judge: _Judge, rows: pd.DataFrame, source: str, target: str) -> list[Finding]:
    """Only clear effects are stated: the paper's 50% rule also selects half of the null ones."""
    labels = judge.analysis.labels
    parties: dict[str, Any] = {
        "source": source,
        "target": target,
        "single": len(labels.categories) == 1,
    }
    details = []
    for row in rows[rows["clear"]].itertuples():
        traits = [row.from_trait, row.to_trait]
        doubt = judge.doubt(row.from_trait, row.to_trait, abs(row.mean) / row.sd, row.identified)
        values = {
            "cause": row.from_trait,
            "trait": row.to_trait,
            "estimate": [row.mean, row.lower, row.upper],
            "logged": [bool(labels.units.logged[labels.traits.index(name)]) for name in traits],
            "doubt": doubt,
            "side": getattr(row, "side", None),
            "misfit": [name for name in dict.fromkeys(traits) if name in judge.misfit],
        }
        details.append(Finding("effect", doubt is None, Message("effect", parties | values)))
    details.sort(key=lambda finding: not finding.firm)
    if details:
        code = "affects" if details[0].firm else "no_firm_effect"
    else:
        code = "no_effect" if len(rows) else "all_fixed"
    found = [Finding("effect", code == "affects", Message(code, parties)), *details[:_MOST]]
    if (more := len(details) - _MOST) > 0:
        found.append(Finding("effect", False, Message("more_effects", parties | {"count": more})))
    return found


def _contrasts(judge: _Judge) -> list[Finding]:
    labels = judge.analysis.labels
    if not labels.choices.same:
        return []
    table, found = judge.analysis.contrasts(CLEAR), []
    for row in (
        table[table["clear"]].sort_values("standardised", key=np.abs, ascending=False).itertuples()
    ):
        doubt = judge.doubt(row.from_trait, row.to_trait, abs(row.mean) / row.sd, row.identified)
        doubt = doubt or ("direction" if judge.confounded else None)
        values = {
            "source": row.from_category,
            "target": row.to_category,
            "cause": row.from_trait,
            "trait": row.to_trait,
            "estimate": [row.mean, row.lower, row.upper],
            "logged": [
                row.from_trait in labels.choices.log,
                row.to_trait in labels.choices.log,
            ],
            "side": getattr(row, "side", None),
            "doubt": doubt,
        }
        found.append(Finding("contrast", doubt is None, Message("contrast", values)))
    found.sort(key=lambda finding: not finding.firm)
    firm = bool(found) and found[0].firm
    code = "kind_matters" if firm else "no_firm_contrast" if len(table) else "no_contrast_possible"
    return [Finding("contrast", firm, Message(code)), *found[:_MOST]]


def _sides(judge: _Judge) -> list[Finding]:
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
        if row.clear and not judge.doubt(row.from_trait, row.to_trait, row.score, row.identified):
            values = {
                "cause": labels.trait(row.from_category, row.from_trait),
                "trait": labels.trait(row.to_category, row.to_trait),
                "sides": [row.side, row.other_side] if row.mean > 0 else [row.other_side, row.side],
            }
            found.append(Finding("sides", True, Message("sides_differ", values)))
    return found[:_MOST] or [Finding("sides", False, Message("no_firm_sides"))]


def _rankings(judge: _Judge) -> list[Finding]:
    if not judge.analysis.is_pooled:
        return []
    found, ranked = [], []
    for row in judge.analysis.rankings().to_dict("records"):
        values = {
            "cause": row["from_trait"],
            "trait": row["to_trait"],
            "estimate": [row["mean"], row["lower"], row["upper"]],
        }
        if row["as"] == "average":
            doubt = judge.doubt(
                row["from_trait"], row["to_trait"], abs(row["mean"]) / row["sd"], True
            )
            if row["lower"] * row["upper"] > 0:
                found.append(
                    Finding(
                        "effect",
                        doubt is None,
                        Message("average_effect", values | {"doubt": doubt}),
                    )
                )
        elif not judge.doubt(
            row["from_trait"], row["to_trait"], abs(row["gap"]) / row["gap_sd"], True
        ):
            values |= {"category": row["category"], "role": row["as"]}
            ranked.append(Finding("ranking", True, Message("stands_out", values)))
    found = found or [Finding("effect", False, Message("no_average_effect"))]
    return found + (ranked[:_MOST] or [Finding("ranking", False, Message("no_firm_ranking"))])


def _asymmetry(judge: _Judge) -> list[Finding]:
    if not opposed(judge.analysis.model.lags):
        return []
    table = judge.analysis.asymmetry(CLEAR)
    firm = [
        (row.from_trait, row.to_trait)
        for row in table[table["asymmetric"]].itertuples()
        if not judge.doubt(
            row.from_trait, row.to_trait, abs(row.standardised) / row.standardised_sd, True
        )
    ]
    if firm:
        return [
            Finding(
                "asymmetry", True, Message("asymmetric", {"effects": list(dict.fromkeys(firm))})
            )
        ]
    code = "no_firm_asymmetry" if (table["decided_by"] == "data").any() else "asymmetry_assumed"
    return [Finding("asymmetry", False, Message(code))]


def _within(analysis: Analysis, clear: pd.DataFrame) -> list[Finding]:
    """These claim nothing of neighbours, so they are outside the allowance, and never firm."""
    separate = analysis.model.n_theta > 1
    if not separate:
        clear = clear[clear["from_category"] == analysis.labels.categories[0]]
    if clear.empty and analysis.model.p > 1:
        return [Finding("within", False, Message("no_within"))]
    found = []
    for row in clear.head(_MOST).itertuples():
        values = {
            "category": row.from_category if separate else None,
            "traits": [row.from_trait, row.to_trait],
            "estimate": [row.mean, row.lower, row.upper],
        }
        found.append(Finding("within", False, Message("within", values)))
    return found
