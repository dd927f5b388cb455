"""The findings on what another category does by being there."""

from typing import Any

import numpy as np

from sagm.messages import Finding, Message
from sagm.model.terms import touching
from sagm.results.estimates.presence import land_equivalent_ratio
from sagm.results.estimates.tables import CLEAR
from sagm.results.record import described
from sagm.results.verdicts.judge import Estimate, Judge
from sagm.results.verdicts.of_effects import MOST, hanging


def presence(judge: Judge) -> list[Finding]:
    """The firm ones and the land equivalent ratio, then the rest."""
    analysis, labels = judge.analysis, judge.analysis.labels
    if len(labels.categories) == 1 or not analysis.model.means:
        return []
    table = analysis.presence(CLEAR).assign(claim=judge.presence)
    stated, nulls = [], []
    for (source, target), rows in table.groupby(["from_category", "to_category"], sort=False):
        parties = {"source": source, "target": target}
        clear = [row for row in rows[::-1].itertuples() if row.claim.clear]
        for row in clear:
            values = parties | hanging(judge, row.claim) | {"trait": row.trait}
            values["percent"] = None if np.isnan(row.percent) else row.percent
            stated.append(Finding("presence", row.claim.firm, Message("presence", values)))
        if not clear:
            nulls.append(
                Finding("presence", False, Message("no_presence", parties | _missed(rows)))
            )
    firm = [finding for finding in stated if finding.firm]
    rest = [finding for finding in stated if not finding.firm] + nulls
    return firm[: 2 * MOST] + (_ratio(judge) if firm else []) + rest[:MOST] + _unseen(judge)


def _missed(rows: Any) -> dict[str, Any]:
    """In the last trait, which is the outcome."""
    last = rows.iloc[-1]
    bound = max(-last["lower"], last["upper"])
    percent = abs(bound * last["percent"] / last["mean"])
    return {
        "trait": last["trait"],
        "missed": bound,
        "percent": None if np.isnan(percent) else percent,
    }


def _ratio(judge: Judge) -> list[Finding]:
    analysis = judge.analysis
    draws = land_equivalent_ratio(analysis.record, analysis.borders)
    if draws is None:
        return []
    (estimate,) = Estimate.each(described(draws, CLEAR))
    values = {
        "trait": analysis.labels.traits[-1],
        "estimate": estimate.figures,
        "shared": analysis.labels.shared,
    }
    return [Finding("presence", False, Message("land_equivalent", values))]


def _unseen(judge: Judge) -> list[Finding]:
    """One line for the categories whose presence this fit cannot show."""
    analysis, labels = judge.analysis, judge.analysis.labels
    shown = {one.target for one in analysis.borders}
    unseen = [c for c in range(len(labels.categories)) if c not in shown]
    if not unseen:
        return []
    inside = np.bincount(labels.category, ~touching(analysis.model.lags))[unseen]
    values = {
        "categories": [labels.categories[c] for c in unseen],
        "left_out": bool(not labels.choices.contact and inside.min() >= 3),
        "placed": bool(labels.position.size) and not labels.shared,
    }
    return [Finding("presence", False, Message("presence_unseen", values))]
