"""The findings on what another category does by being there."""

import itertools
from typing import Any

import numpy as np

from sagm.messages import Finding, Message
from sagm.model.terms import touching
from sagm.results.estimates.comparisons import Comparison
from sagm.results.estimates.mixture import RELATIVE
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.shares import due_share
from sagm.results.estimates.surroundings import is_category
from sagm.results.estimates.tables import CLEAR
from sagm.results.verdicts.judge import Judge, is_stated
from sagm.results.verdicts.of_effects import MOST, hanging


def presence(judge: Judge) -> list[Finding]:
    """The firm ones, then the rest."""
    analysis, labels = judge.analysis, judge.analysis.labels
    if len(labels.categories) == 1 or not analysis.model.means:
        return []
    by_direction = itertools.groupby(
        (one for one in analysis.presence if is_stated(labels, one)),
        lambda one: (one.keys["from_category"], one.keys["to_category"]),
    )
    compared = [one for one in analysis.comparisons if one.reference]
    stated, nulls = [], []
    for comparison, (_, rows) in zip(compared, by_direction, strict=True):
        outcome = labels.traits[labels.outcome(comparison.target)]
        gains = sorted(rows, key=lambda one: one.keys["trait"] != outcome)
        clear = [one for one in gains if judge.of(one).clear]
        for one in clear:
            values = _described(judge, comparison, one) | hanging(judge, judge.of(one))
            stated.append(Finding("presence", judge.of(one).firm, Message("presence", values)))
        if not clear and judge.of(gains[0]).doubt != "levels":
            values = _described(judge, comparison, gains[0])
            values["estimate"] = judge.of(gains[0]).estimate.figures
            nulls.append(Finding("presence", False, Message("no_presence", values)))
    firm = [finding for finding in stated if finding.firm]
    rest = [finding for finding in stated if not finding.firm] + nulls
    return firm[: 2 * MOST] + rest[:MOST] + _unseen(judge)


def _described(judge: Judge, comparison: Comparison, gain: Quantity) -> dict[str, Any]:
    labels, keys = judge.analysis.labels, gain.keys
    is_outcome = keys["trait"] == labels.traits[labels.outcome(comparison.target)]
    in_strips = labels.choices.reading.in_strips
    # A whole plot or pot of a crop that may have been sown more thinly in the mixture
    per_stand = labels.shared or np.bincount(labels.arranged.stand[comparison.controls]).max() == 1
    rate_unknown = is_outcome and not in_strips and per_stand and not labels.choices.shares
    relative = [
        one.figures(CLEAR)
        for one in judge.analysis.mixture
        if (one.keys["measure"], one.keys["category"]) == (RELATIVE, keys["to_category"])
        and one.keys["partner"] == keys["from_category"]
        and rate_unknown
    ]
    return {
        "source": keys["from_category"],
        "target": keys["to_category"],
        "trait": keys["trait"],
        "percent": None if np.isnan(keys["percent"]) else keys["percent"],
        "reference": keys["reference"],
        "depth": keys["depth"],
        "and_further": keys["depth"] == len(comparison.rows) > 1,
        "in_strips": in_strips,
        "due": due_share(labels, comparison) if is_outcome else 1.0,
        "keeps": next(([one["mean"], one["lower"], one["upper"]] for one in relative), None),
    }


def nearness(judge: Judge) -> list[Finding]:
    """Of each neighbour that was not measured: what is clear, or else the nearest outcome."""
    labels, found = judge.analysis.labels, []
    by_pair = itertools.groupby(
        judge.analysis.nearness, lambda one: (one.keys["from_category"], one.keys["to_category"])
    )
    for (source, target), rows in by_pair:
        outcome = labels.traits[labels.outcome(labels.categories.index(target))]
        gains = sorted(rows, key=lambda one: one.keys["trait"] != outcome)
        clear = [one for one in gains if is_stated(labels, one) and judge.of(one).clear]
        for one in clear or gains[:1]:
            values = hanging(judge, judge.of(one)) | {
                "source": source,
                "target": target,
                "single": target == "all",
                "trait": one.keys["trait"],
                "depth": one.keys["depth"],
                "percent": None if np.isnan(one.keys["percent"]) else one.keys["percent"],
            }
            kind = "presence" if is_category(one) else "adjustment"
            found.append(Finding(kind, judge.of(one).firm, Message("nearness", values)))
    return found[: 2 * MOST]


def _unseen(judge: Judge) -> list[Finding]:
    """One line for the categories whose presence this fit cannot show."""
    analysis, labels = judge.analysis, judge.analysis.labels
    shown = {one.target for one in analysis.comparisons if one.reference}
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
