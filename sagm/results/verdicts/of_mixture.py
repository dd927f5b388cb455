"""The findings on whether mixing gives more than growing apart."""

from typing import Any

import numpy as np

from sagm.messages import Finding, Message
from sagm.model.arrangement import is_grid
from sagm.model.terms import LEVEL, NUMERIC
from sagm.results.estimates.comparisons import SOLE_PLOTS
from sagm.results.estimates.mixture import ALONE, MIXED, NET, RATIO, Pair, pairs_of
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.shares import COUNTS, shares
from sagm.results.verdicts.judge import Judge
from sagm.results.verdicts.of_effects import MOST, hanging

# The codes with which a report opens.
ANSWER = (
    "ratio_differs",
    "land_equivalent",
    "no_ratio",
    "no_harvest",
    "crop_yields",
    "variety_mixture",
)


def mixture(judge: Judge) -> list[Finding]:
    """For each pair that has a ratio: that ratio, each crop's yield, and what they rest on."""
    analysis, labels, said = judge.analysis, judge.analysis.labels, []
    if len(labels.categories) == 1:
        return _of_varieties(judge)
    pairs = pairs_of(analysis.comparisons)
    for pair in pairs:
        name = " and ".join(labels.categories[one.target] for one in pair)
        rows = [one for one in analysis.mixture if one.keys["pair"] == name]
        for ratio in (one for one in rows if one.keys["measure"] == RATIO):
            said.append(
                [_ratio(judge, pair, ratio), _crops(judge, pair, rows), *_basis(judge, pair)]
            )
    if len(labels.categories) > 2:  # Of so many pairs, only those with sole plots get a line.
        ratios = [part[0] for part in said if part[0].message.values["doubt"] != "inner_rows"]
        rest = [Finding("mixture", False, Message("no_sole_plots"))] * (len(ratios) < len(said))
        return sorted(ratios, key=lambda finding: not finding.firm)[:MOST] + rest
    if said:
        return said[0]
    for pair in pairs:
        if all(one.reference == SOLE_PLOTS for one in pair):
            is_harvest = all(analysis.record.is_harvest(one.target) for one in pair)
            no_ratio = Finding(
                "mixture", False, Message("no_ratio" if is_harvest else "no_harvest")
            )
            return [no_ratio, _crops(judge, pair, analysis.mixture)]
    return []


def _of_varieties(judge: Judge) -> list[Finding]:
    rows = {one.keys["measure"]: one for one in judge.analysis.mixture}
    if NET not in rows:
        return []
    labels, claim = judge.analysis.labels, judge.of(rows.get(RATIO, rows[NET]))
    values = hanging(judge, claim) | {
        "trait": labels.traits[labels.outcome(0)],
        "is_ratio": RATIO in rows,
        **{measure: float(rows[measure].draws.mean()) for measure in (MIXED, ALONE)},
    }
    return [Finding("mixture", claim.firm, Message("variety_mixture", values))]


def _names(judge: Judge, pair: Pair) -> dict[str, Any]:
    labels = judge.analysis.labels
    return {
        "crops": [labels.categories[one.target] for one in pair],
        "outcomes": [labels.names(one.target)[labels.outcome(one.target)] for one in pair],
        "in_strips": labels.choices.reading.in_strips and is_grid(labels.position),
    }


def _ratio(judge: Judge, pair: Pair, ratio: Quantity) -> Finding:
    labels, claim, found = judge.analysis.labels, judge.of(ratio), judge.analysis.labels.arranged
    values = _names(judge, pair) | hanging(judge, claim) | {"main_plots": None}
    values["changed_by"] = judge.changed_by(ratio)
    if found.has_sole_main_plots:
        values["main_plots"] = len(np.unique(found.land[pair[0].plots | pair[1].plots]))
    values["at_fault"] = [
        labels.categories[one.target]
        for one in pair
        if one.limit == claim.doubt or (claim.doubt == "inner_rows" and one.reference != SOLE_PLOTS)
    ]
    return Finding("mixture", claim.firm, Message("land_equivalent", values))


def _crops(judge: Judge, pair: Pair, rows: list[Quantity]) -> Finding:
    means = {
        measure: [float(one.draws.mean()) for one in rows if one.keys["measure"] == measure]
        for measure in (MIXED, ALONE)
    }
    values = _names(judge, pair) | means | {"references": [one.reference for one in pair]}
    return Finding("mixture", False, Message("crop_yields", values))


def _basis(judge: Judge, pair: Pair) -> list[Finding]:
    """What the ratio takes for granted, and the user can correct."""
    labels, share = judge.analysis.labels, shares(judge.analysis.labels, pair)
    names, messages = _names(judge, pair), []
    if not labels.knows_outcome:
        messages.append(Message("outcome_unknown", {"outcomes": names["outcomes"]}))
    if labels.choices.reading.in_strips:
        values = {"crops": names["crops"], "land": share.land.tolist(), "basis": share.source}
        messages.append(Message("land_shares", values))
    elif share.source == COUNTS and (share.plots == 1).all():
        messages.append(Message("sowing_rates", {"crops": names["crops"]}))
    covariates = labels.choices.reading.covariates
    unequal = [name for name in covariates if any(name in one.unequal for one in pair)]
    adjusted = (t.covariate for t in judge.analysis.model.means if t.kind in (LEVEL, NUMERIC))
    placing = labels.choices.reading.group
    equal = [name for name in dict.fromkeys(adjusted) if name not in (*unequal, *placing)]
    if unequal or equal:
        messages.append(Message("held_equal", {"equal": equal, "unequal": unequal}))
    return [Finding("mixture", False, message) for message in messages]
