"""The findings on what another crop, a hedge or an open edge does by being there."""

import itertools

from sagm.harvest.estimates.quantities import Quantity
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.tables import in_order
from sagm.harvest.verdicts.values import MOST, hanging
from sagm.runtime.messages import Finding, Message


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


def _said(judge: Judge, code: str, gains: list[Quantity], kind: str = "presence") -> Finding:
    """Of one trait, at one or more distances from the neighbour."""
    keys, design = gains[0].keys, judge.design
    values = {
        "source": keys["from_category"],
        "target": keys["to_category"] if keys["to_category"] != "all" else None,
        "in_strips": design.in_strips or code == "nearness",
        "rows": [
            hanging(judge, one) | {n: one.keys[n] for n in ("depth", "and_further", "percent")}
            for one in gains
        ],
    }
    values |= {name: keys[name] for name in ("trait", "reference", "due")}
    return Finding(kind, judge.of(gains[0]).firm, Message(code, values))


def presence(judge: Judge) -> list[Finding]:
    """The firm ones, then the rest. What a crop keeps at an unknown sowing rate is no loss."""
    stated, nulls = [], []
    for gains in _by_direction(judge, judge.presence()):
        clear = [one for one in gains if _is_shown(judge, one)]
        alike = itertools.groupby(
            (one for one in clear if one.limit != "share"),
            lambda one: (one.fitted, judge.of(one).doubt, judge.of(one).without),
        )
        stated += [_said(judge, "presence", list(rows)) for _, rows in alike]
        if not clear and judge.of(gains[0]).doubt != "levels":
            nulls.append(_said(judge, "no_presence", gains[:1]))
    firm = [finding for finding in stated if finding.firm]
    rest = [finding for finding in stated if not finding.firm] + nulls
    return firm[: 2 * MOST] + rest[:MOST] + _unseen(judge)


def nearness(judge: Judge) -> list[Finding]:
    """What is clear. Of a hedge that does nothing clear, the nearest outcome."""
    found = []
    for gains in _by_direction(judge, judge.nearness):
        is_hedge = gains[0].keys["from_category"] in judge.design.trial.unmeasured
        shown = [
            one for one in gains if (_is_shown(judge, one) if is_hedge else judge.of(one).firm)
        ]
        kind = "presence" if is_hedge else "adjustment"
        found += [_said(judge, "nearness", [one], kind) for one in shown or gains[: int(is_hedge)]]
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
