"""The findings on whether what mixing gives differs by treatment, system, season or site."""

from collections.abc import Iterator

from sagm.design.factors import SEASON, TREATMENT
from sagm.harvest.estimates.quantities import CLEAR, Split, interval
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.of_mixture import ratios
from sagm.harvest.verdicts.values import MOST, listed
from sagm.runtime.messages import Finding, Message


def _is_clear(split: Split) -> bool:
    return split.p_values[0] < (1 - CLEAR) / split.tests


def differences(judge: Judge) -> list[Finding]:
    """What differs by level, with each level's figure. A pooled figure alone would hide that."""
    found, design = list[Finding](), judge.design
    for factor in judge.factors:
        gains = [one for one in judge.gain_splits if one.factor is factor and _is_clear(one)]
        for split in (one for one in judge.ratio_splits if one.factor is factor):
            if not judge.of_split(split) and (said := [*ratios(judge, split, "ratio_differs")]):
                found += [*said, *_new(split)]
                gains = [one for one in gains if not judge.of_split(one)]
        # The systems may differ in their sowing rates, and a crop that was sown less is not harmed.
        if factor is not design.system or design.in_strips:
            gains.sort(key=lambda one: not one.first.fitted.response.is_outcome)
            found += [said for split in gains[:MOST] for said in _gain_differs(judge, split)]
    return found


def _gain_differs(judge: Judge, split: Split) -> Iterator[Finding]:
    keys, doubt = split.first.keys, judge.of_split(split)
    values = listed(split.factor.name, split.levels) | {
        "source": keys["from_category"],
        "target": keys["to_category"],
        "trait": keys["trait"],
        "reference": keys["reference"],
        "percents": {name: one.keys["percent"] for name, one in split.levels.items()},
        "in_strips": judge.design.in_strips,
        "doubt": doubt,
    }
    kind = TREATMENT if split.factor.role == TREATMENT else "presence"
    yield Finding(kind, not doubt, Message("presence_differs", values))
    yield from _new(split)


def _new(split: Split) -> Iterator[Finding]:
    if split.new is not None:
        values = {"name": split.name, "column": split.factor.name}
        kind = "mixture" if "pair" in split.first.keys else "presence"
        yield Finding(kind, False, Message("new_level", values | {"new": interval(split.new)}))


def sameness(judge: Judge) -> list[Finding]:
    """What could have been missed, for each treatment, season and site that changes nothing."""
    found = []
    for factor in (one for one in judge.factors if one is not judge.design.system):
        kind = factor.role if factor.role in (TREATMENT, SEASON) else "mixture"
        of_ratios = [
            one
            for one in judge.ratio_splits
            if one.factor is factor and one.first.limit != "inner_rows"
        ]
        gains = [
            one
            for one in judge.gain_splits
            if one.factor is factor and one.first.fitted.response.is_outcome
        ]
        alike = [one for one in of_ratios if judge.of_split(one)]
        for split in (alike if of_ratios else [one for one in gains if not _is_clear(one)])[:2]:
            doubt = judge.of_split(split)
            values = {
                "name": split.name,
                "column": factor.name,
                "is_ratio": bool(of_ratios),
                "missed": split.largest_gap,
                "is_relative": len(split.scales) > 1,
                "doubt": None if doubt in ("chance", "sampler") else doubt,
            }
            found += [Finding(kind, False, Message("levels_alike", values)), *_new(split)]
    return found
