"""The findings on treatments."""

from typing import Any

import numpy as np

from sagm.design.factors import SYSTEM, TREATMENT
from sagm.harvest.estimates.quantities import CLEAR, Quantity
from sagm.harvest.estimates.treatments import Interaction, Levels
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.values import MOST, hanging, listed
from sagm.messages import Finding, Message


def treatments(judge: Judge) -> list[Finding]:
    """Any firm interaction, then each column: for the outcome, and for other traits where firm."""
    design, leading, last = judge.design, [], []
    for split in judge.interactions:
        is_outcome, doubt = split.first.fitted.response.is_outcome, judge.of_split(split)
        values = _subject(judge, split.first) | {"first": split.first.keys["treatment"]}
        if not doubt or (is_outcome and doubt == "chance" and _is_clear(judge, split)):
            values |= listed(split.factor.name, split.levels) | {"doubt": doubt}
            values |= {name: split.first.keys[name] for name in ("level", "versus")}
            leading.append(Finding(TREATMENT, not doubt, Message("interaction", values)))
        elif is_outcome and split.first.keys["treatment"] != design.system.name:
            values |= {"column": split.factor.name, "missed": _missed(split)}
            last.append(Finding(TREATMENT, False, Message("no_interaction", values)))
    found = []
    for one in judge.treatments:
        if one.factor in (design.system, *design.treatments):
            said, response = _compared(judge, one), one.fitted.response
            found += [said] * (said.firm or response.is_outcome or response.of_plots)
    leading.sort(key=lambda one: not one.firm)
    return leading[:MOST] + found[: 2 * MOST] + last[: MOST // 2]


def _is_clear(judge: Judge, split: Interaction) -> bool:
    return split.p_values[0] < (1 - CLEAR) / max(len(judge.interactions) / 2, 1)


def _missed(split: Interaction) -> float:
    draws = split.scales[0][0]
    return max(
        float(np.quantile(one[:, None] - draws, (1 + CLEAR) / 2, axis=0).max()) for one in draws.T
    )


def _subject(judge: Judge, quantity: Quantity) -> dict[str, Any]:
    keys = quantity.keys
    has_crops = len(judge.design.crops) > 1 and not quantity.fitted.response.of_plots
    return {
        "trait": keys["trait"],
        "crop": keys["category"] if has_crops else None,
        SYSTEM: keys[SYSTEM],
    }


def _difference(judge: Judge, gap: Quantity) -> dict[str, Any]:
    percent = None if gap.relative is None else 100 * float(np.median(gap.relative[0]) - 1)
    return hanging(judge, gap) | {
        "level": gap.keys["level"],
        "versus": gap.keys["versus"],
        "percent": percent,
    }


def _compared(judge: Judge, levels: Levels) -> Finding:
    """Each level against the control; or without one, the clearest difference."""
    gaps = sorted(levels.differences, key=lambda one: -one.score)
    gaps = sorted(gaps[: 2 * MOST], key=lambda one: not judge.of(one).firm)
    against = [one for one in levels.differences if one.keys["versus"] == levels.control]
    shown = (
        against
        if 0 < len(against) <= MOST
        and (any(judge.of(one).firm for one in against) or not judge.of(gaps[0]).firm)
        else gaps[:1]
    )
    values = _subject(judge, gaps[0]) | listed(levels.factor.name, levels.means)
    values |= {
        "differences": [_difference(judge, one) for one in shown],
        "missed": max(float(np.abs(judge.of(one).estimate).max()) for one in (*gaps, *against)),
        "others": [one.name for one in judge.design.treatments if one is not levels.factor],
    }
    return Finding(
        TREATMENT, any(judge.of(one).firm for one in shown), Message("treatment", values)
    )
