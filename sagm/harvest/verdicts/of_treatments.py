"""The findings on treatments."""

import itertools
from typing import Any

from sagm.design.factors import SYSTEM, TREATMENT
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.estimates.quantities import CLEAR, Quantity
from sagm.harvest.estimates.treatments import Levels
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.values import MOST, hanging, listed
from sagm.runtime.messages import Finding, Message

_MOST_AGAINST = 3  # Levels that one sentence compares with the control.


def treatments(judge: Judge) -> list[Finding]:
    """Any firm interaction, then each column: for the outcome, and for other traits where firm."""
    design, leading, last = judge.design, [], []
    for split in judge.interactions:
        is_outcome, doubt = split.first.fitted.response.is_outcome, judge.of_split(split)
        keys = split.first.keys
        values = _subject(judge, split.first) | {SYSTEM: keys[SYSTEM], "first": keys["treatment"]}
        is_clear = split.p_values[0] < (1 - CLEAR) / max(len(judge.interactions) / 2, 1)
        if not doubt or (is_outcome and doubt == "chance" and is_clear):
            values |= listed(split.factor.name, split.levels) | {"doubt": doubt}
            values |= {name: keys[name] for name in ("level", "versus")}
            leading.append(Finding(TREATMENT, not doubt, Message("interaction", values)))
        elif is_outcome and keys["treatment"] != design.system.name:
            values |= {"column": split.factor.name, "missed": split.largest_gap}
            last.append(Finding(TREATMENT, False, Message("no_interaction", values)))
    columns, found = (design.system, *design.treatments), []
    # The systems' own harvests differ with their sowing rates, so their ratios compare them.
    has_ratios = judge.mixtures() and all(one.row(RATIO) for one in judge.mixtures())
    for _, of_crop in itertools.groupby(judge.treatments, lambda one: (one.fitted, one.crop)):
        own = list(of_crop)
        response = own[0].fitted.response
        for factor in columns[bool(has_ratios and response.is_outcome and not design.in_strips) :]:
            if systems := [one for one in own if one.factor is factor]:
                said = _compared(judge, systems)
                found += [said] * (said.firm or response.is_outcome or response.of_plots)
    leading.sort(key=lambda one: not one.firm)
    return leading[:MOST] + found[: 2 * MOST] + last[: MOST // 2]


def _subject(judge: Judge, quantity: Quantity) -> dict[str, Any]:
    has_crops = len(judge.design.crops) > 1 and not quantity.fitted.response.of_plots
    keys = quantity.keys
    return {"trait": keys["trait"], "crop": keys["category"] if has_crops else None}


def _in_system(judge: Judge, levels: Levels, most: int) -> dict[str, Any]:
    """Each level against the control, if they are few; or else the clearest difference."""
    gaps = sorted(levels.differences, key=lambda one: -one.score)[: 2 * MOST]
    gaps.sort(key=lambda one: not judge.of(one).firm)
    against = [one for one in levels.differences if one.keys["versus"] == levels.control]
    missed = max(max(map(abs, judge.of(one).estimate)) for one in (*gaps, *against))
    if len(against) > most:  # The largest gain and the largest loss stand for the rest.
        ranked = sorted(against, key=lambda one: (judge.of(one).firm, abs(one.estimate)))
        extremes = {one.estimate > 0: one for one in ranked if judge.of(one).clear}
        against = [one for one in against if one in extremes.values()]
    if not against or (judge.of(gaps[0]).firm and not any(judge.of(one).firm for one in against)):
        against = gaps[:1]
    differences = [
        hanging(judge, one) | {name: one.keys[name] for name in ("level", "versus", "percent")}
        for one in against
    ]
    system = "sole " * (levels.system in judge.design.crops) + levels.system
    values = {SYSTEM: system, "differences": differences, "missed": missed}
    return values | listed(levels.factor.name, levels.means)


def _compared(judge: Judge, systems: list[Levels]) -> Finding:
    """One factor's levels, in each system that has this crop."""
    design, factor = judge.design, systems[0].factor
    parts = [_in_system(judge, one, _MOST_AGAINST // len(systems)) for one in systems]
    values = _subject(judge, systems[0].differences[0]) | {
        "column": None if factor.name == SYSTEM else factor.name,
        "others": [one.name for one in design.treatments if one is not factor],
        "systems": parts,
    }
    firm = any(not one["doubt"] for part in parts for one in part["differences"])
    return Finding(TREATMENT, firm, Message("treatment", values))
