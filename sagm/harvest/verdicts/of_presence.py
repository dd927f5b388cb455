"""The findings on what another crop, a hedge or an open edge does by being there."""

import itertools
from typing import Any

import numpy as np

from sagm.harvest.estimates.presence import may_be_thinned
from sagm.harvest.estimates.quantities import Quantity, interval
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.tables import in_order
from sagm.harvest.verdicts.values import MOST, hanging
from sagm.messages import Finding, Message


def _by_direction(judge: Judge, gains: list[Quantity]) -> list[list[Quantity]]:
    """Each has the outcome first. Behind the border, only the outcome is stated."""
    stated = [one for one in gains if one.keys["depth"] == 1 or one.fitted.response.is_outcome]
    parts = itertools.groupby(
        in_order(judge, stated), lambda one: (one.keys["to_category"], one.keys["from_category"])
    )
    return [sorted(rows, key=lambda one: not one.fitted.response.is_outcome) for _, rows in parts]


def _is_shown(judge: Judge, gain: Quantity) -> bool:
    claim = judge.of(gain)
    return claim.clear or bool(claim.without and claim.without[1] * claim.without[2] > 0)


def presence(judge: Judge) -> list[Finding]:
    """The firm ones, then the rest."""
    stated, nulls = [], []
    for gains in _by_direction(judge, judge.presence()):
        for one in (clear := [one for one in gains if _is_shown(judge, one)]):
            values = _described(judge, one) | hanging(judge, one)
            stated.append(Finding("presence", judge.of(one).firm, Message("presence", values)))
        if not clear and judge.of(gains[0]).doubt != "levels":
            values = _described(judge, gains[0]) | {"estimate": judge.of(gains[0]).estimate}
            nulls.append(Finding("presence", False, Message("no_presence", values)))
    firm = [finding for finding in stated if finding.firm]
    rest = [finding for finding in stated if not finding.firm] + nulls
    return firm[: 2 * MOST] + rest[:MOST] + _unseen(judge)


def _place(gain: Quantity) -> dict[str, Any]:
    keys = gain.keys
    return {
        "source": keys["from_category"],
        "target": keys["to_category"],
        "trait": keys["trait"],
        "depth": keys["depth"],
        "percent": None if np.isnan(keys["percent"]) else keys["percent"],
    }


def _described(judge: Judge, gain: Quantity) -> dict[str, Any]:
    design, keeps = judge.design, None
    if may_be_thinned(gain.fitted) and gain.relative is not None:
        keeps = interval(1 + gain.relative[0] / 100)
    further = {name: gain.keys[name] for name in ("reference", "and_further", "due")}
    return _place(gain) | further | {"in_strips": design.in_strips, "keeps": keeps}


def nearness(judge: Judge) -> list[Finding]:
    """What is clear. Of a hedge that does nothing clear, the nearest outcome."""
    found = []
    for gains in _by_direction(judge, judge.nearness):
        is_hedge = gains[0].keys["from_category"] in judge.design.trial._unmeasured
        shown = [
            one for one in gains if (_is_shown(judge, one) if is_hedge else judge.of(one).firm)
        ]
        for one in shown or gains[: int(is_hedge)]:
            values = (
                _place(one) | hanging(judge, one) | {"single": one.keys["to_category"] == "all"}
            )
            kind = "presence" if is_hedge else "adjustment"
            found.append(Finding(kind, judge.of(one).firm, Message("nearness", values)))
    return found[: 2 * MOST]


def _unseen(judge: Judge) -> list[Finding]:
    """One line for the crops of strips whose gain at the border this layout cannot show."""
    design, shown = judge.design, {one.keys["to_category"] for one in judge.presence()}
    unseen = [
        crop
        for c, crop in enumerate(design.crops)
        if crop not in shown and design.mixed[design.crop == c].any()
    ]
    if not unseen or len(design.crops) == 1 or not design.in_strips:
        return []
    return [Finding("presence", False, Message("presence_unseen", {"categories": unseen}))]
