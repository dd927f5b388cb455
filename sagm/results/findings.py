"""What a report may claim. One allowance for chance covers every claim in it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sagm.messages import Message
from sagm.model.restrictions import FREE
from sagm.model.terms import opposed
from sagm.results.analysis import Analysis
from sagm.results.diagnostics import Diagnostics
from sagm.results.tables import CLEAR
from sagm.wording.findings import worded

ALLOWANCE = 0.05  # The chance that a report on pure noise makes any firm claim.
_MOST = 8


class Finding(NamedTuple):
    kind: str
    firm: bool
    message: Message


def claim_count(analysis: Analysis) -> int:
    """How many things a fit tests: its distinct free effects, and the asymmetries among them."""
    model = analysis.model
    free = model.table.role[model.lag_index] == FREE
    count = len(np.unique(model.lag_index[free]))
    for k, m in opposed(model.lags):
        count += int((free[k] & free[m] & (model.lag_index[k] != model.lag_index[m])).sum())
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
    for source, target in analysis.directions:
        rows = between[(between["from_category"] == source) & (between["to_category"] == target)]
        found += _direction(judge, rows, source, target)
    found += _asymmetry(judge)
    if others := sorted({name for term in analysis.model.outside for name in term.sources}):
        found.append(Finding("adjustment", False, Message("outside", {"categories": others})))
    found += _environment(analysis)
    if hints := int((between["selected"] & ~between["clear"]).sum()):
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


def _asymmetry(judge: _Judge) -> list[Finding]:
    if not opposed(judge.analysis.model.lags):
        return []
    table = judge.analysis.asymmetry(CLEAR)
    firm = [
        [row.from_trait, row.to_trait]
        for row in table[table["asymmetric"]].itertuples()
        if not judge.doubt(
            row.from_trait, row.to_trait, abs(row.standardised) / row.standardised_sd, True
        )
    ]
    if firm:
        return [Finding("asymmetry", True, Message("asymmetric", {"effects": firm}))]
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
