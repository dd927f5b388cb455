"""The findings on treatments, and on neighbours' effects that differ from level to level."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from scipy import special

from sagm.messages import Finding, Message
from sagm.model.factors import BLOCK, COVARIATE, SEASON, TREATMENT, Factor
from sagm.results.estimates.comparisons import SOLE_PLOTS
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.splits import EFFECT, MIXTURE, PRESENCE, Split
from sagm.results.estimates.tables import CLEAR
from sagm.results.verdicts.judge import Judge
from sagm.results.verdicts.of_effects import MOST, hanging


def _figures(quantity: Quantity) -> list[float]:
    found = quantity.figures(CLEAR)
    return [found["mean"], found["lower"], found["upper"]]


def _listed(split: Split) -> dict[str, Any]:
    """Of many levels, those with the highest and the lowest estimates."""
    names = list(split.levels)
    if len(names) > MOST:
        ranked = sorted(names, key=lambda name: split.levels[name].draws.mean())
        names = [name for name in names if name not in ranked[MOST // 2 : -MOST // 2]]
    return {
        "column": split.factor.name,
        "levels": {name: _figures(split.levels[name]) for name in names},
        "more": len(split.levels) - len(names),
    }


def _is_of_outcome(judge: Judge, split: Split) -> bool:
    labels, first = judge.analysis.labels, next(iter(split.levels.values()))
    crop = first.keys.get("to_category", first.keys.get("category"))
    return split.kind == MIXTURE or labels.outcome(labels.categories.index(crop)) in first.weights


def _has_verdict(split: Split) -> bool:
    return all(one.keys["reference"] == SOLE_PLOTS for one in split.levels.values())


def _stated(judge: Judge) -> list[Split]:
    """The firm differences. Then the clear ones, since a pooled figure alone would hide those."""
    levels = judge.analysis.levels
    splits = [*levels.of_mixing, *levels.of_effects] if judge.diagnostics.ok else []
    firm = [one for one in splits if one in judge.differing]
    return firm + [
        one
        for one in splits
        if one not in firm and one.is_clear and one.factor.role != BLOCK and one.kind != MIXTURE
    ]


def differences(judge: Judge) -> list[Finding]:
    """What differs by level, with each level's figure. A report leads with these."""
    found, stated = list[Finding](), _stated(judge)
    factors = list(dict.fromkeys(one.factor for one in stated))
    # The combinations of several treatments add little where one of them explains the difference.
    if sum(one.role == TREATMENT for one in factors) == 2 == len(judge.analysis.labels.treatments):
        factors = [one for one in factors if one in judge.analysis.labels.factors]
    for factor in factors:
        own = [one for one in stated if one.factor is factor and one.kind != MIXTURE]
        own.sort(key=lambda one: (one.kind == EFFECT, not _is_of_outcome(judge, one)))
        if any(one.factor is factor and one.kind != EFFECT for one in judge.differing):
            found += _ratios(judge, factor, "ratio_differs")
        # Such a treatment may be the sowing rates, and a crop that was sown less is not harmed.
        if factor.is_of_mixtures and not judge.analysis.labels.choices.reading.in_strips:
            own = [one for one in own if one.kind == EFFECT]
        found += [said for split in own[:MOST] for said in _differs(judge, split)]
    return found


def _ratios(judge: Judge, factor: Factor, code: str) -> Iterator[Finding]:
    for split in judge.analysis.levels.of_mixing:
        if split.factor is factor and split.kind == MIXTURE and _has_verdict(split):
            firm = {n: one for n, one in split.levels.items() if judge.of(one).firm}
            values = _listed(split) | {
                "name": split.name,
                "differs": (differs := judge.of_split(split).firm),
                "pays": [name for name, one in firm.items() if one.draws.mean() > 1],
                "loses": [name for name, one in firm.items() if one.draws.mean() < 1],
            }
            yield Finding(MIXTURE, differs, Message(code, values))
            yield from _new(split)


def _differs(judge: Judge, split: Split) -> Iterator[Finding]:
    labels, first = judge.analysis.labels, next(iter(split.levels.values()))
    values = _listed(split) | {
        "source": first.keys["from_category"],
        "target": first.keys["to_category"],
    }
    if split.entry:
        logged = labels.units.logged[list(split.entry[1:])].tolist()
        values |= {"cause": first.keys["from_trait"], "trait": first.keys["to_trait"]}
        values |= {"logged": logged, "single": len(labels.categories) == 1}
    else:
        values |= {"trait": first.keys["trait"], "reference": first.keys["reference"]}
        values["percents"] = {name: one.keys["percent"] for name, one in split.levels.items()}
        values["in_strips"] = labels.choices.reading.in_strips
    kind = TREATMENT if split.factor.role == TREATMENT else split.kind
    claim = judge.of_split(split)
    values["doubt"] = claim.doubt
    yield Finding(kind, claim.firm, Message(f"{split.kind}_differs", values))
    yield from _new(split)


def _new(split: Split) -> Iterator[Finding]:
    if split.new:
        values = {"name": split.name, "column": split.factor.name, "count": len(split.levels)}
        yield Finding(
            split.kind, False, Message("new_level", values | {"new": _figures(split.new)})
        )


def sameness(judge: Judge) -> list[Finding]:
    """What could have been missed, for each treatment, season and site that changes nothing."""
    levels, labels, found = judge.analysis.levels, judge.analysis.labels, []
    for factor in labels.factors:
        if factor.role in (BLOCK, COVARIATE) or factor not in levels.tested:
            continue
        kind = factor.role if factor.role in (TREATMENT, SEASON) else "adjustment"
        mixing = [one for one in levels.of_mixing if one.factor is factor]
        if not set(mixing) & set(judge.differing):
            ratios = [one for one in mixing if one.kind == MIXTURE and _has_verdict(one)]
            gains = [one for one in mixing if one.kind == PRESENCE and _is_of_outcome(judge, one)]
            gains = [one for one in gains if not one.is_clear]
            found += [_alike(judge, one, kind) for one in (ratios or gains)[:2]]
            found += _ratios(judge, factor, "ratio_by_level")
            found += [said for one in gains[:2] if not ratios for said in _new(one)]
        effects = [one for one in levels.of_effects if one.factor is factor]
        directed = [one for one in effects if one.entry and one.entry[1] != one.entry[2]]
        if directed and not set(effects) & set(_stated(judge)) and not labels.shared:
            found.append(_alike(judge, max(directed, key=lambda one: one.score), kind))
    return found


def _alike(judge: Judge, split: Split, kind: str) -> Finding:
    missed, is_relative = split.largest_gap(CLEAR)
    doubt = judge.of_split(split).doubt
    values = {
        "name": split.name,
        "column": split.factor.name,
        "what": split.kind,
        "missed": missed,
        "is_relative": is_relative,
        "doubt": None if doubt in ("chance", "sampler") else doubt,
    }
    return Finding(kind, False, Message("levels_alike", values))


def treatments(judge: Judge) -> list[Finding]:
    """Any firm interaction, then each column: for the outcome, and for other traits where firm."""
    analysis, columns = judge.analysis, judge.analysis.labels.factors
    if not analysis.treatments:
        return []
    leading, found, last = [], [], []
    for split in analysis.treatments.interactions():
        keys, firm = next(iter(split.levels.values())).keys, judge.of_split(split).firm
        values = {"name": split.name, "first": keys["treatment"]}
        if firm:
            values |= _listed(split) | {"level": keys["level"], "versus": keys["versus"]}
            leading.append(Finding(TREATMENT, True, Message("interaction", values)))
        elif _is_of_outcome(judge, split):
            values |= {"column": split.factor.name, "missed": split.largest_gap(CLEAR, False)[0]}
            last.append(Finding(TREATMENT, False, Message("no_interaction", values)))
    # The combinations stand in for a column that was not grown with all the levels of the others.
    margins = Counter(one.name for one in analysis.treatments.means if one.factor in columns)
    for split in sorted(analysis.treatments.means, key=lambda one: not _is_of_outcome(judge, one)):
        is_told = split.factor in columns or margins[split.name] < len(analysis.labels.treatments)
        if is_told and (_is_of_outcome(judge, split) or judge.of_split(split).firm):
            found.append(_compared(judge, split))
    return leading[:MOST] + found[: 2 * MOST] + last[:MOST]


def _compared(judge: Judge, split: Split) -> Finding:
    gap, claim, analysis = split.clearest, judge.of_split(split), judge.analysis
    others = [one.name for one in analysis.labels.treatments if one is not split.factor]
    base, (trait,) = split.levels[gap.second].draws, gap.scales[0].weights
    has_percent = analysis.record.has_percent(trait, base)
    values = _listed(split) | hanging(judge, claim)
    values |= {
        "name": split.name,
        "first": gap.first,
        "second": gap.second,
        "percent": 100 * claim.estimate.mean / base.mean() if has_percent else None,
        "missed": split.largest_gap(CLEAR)[0],
        "others": others if split.factor in analysis.labels.factors else [],
    }
    return Finding(TREATMENT, claim.firm, Message("treatment", values))


def of_varieties(judge: Judge) -> list[Finding]:
    """Where the varieties' effects clearly differ from level to level."""
    found = []
    for split in judge.analysis.levels.of_varieties:
        claim, keys = judge.of_split(split), next(iter(split.levels.values())).keys
        # A hint must still stand out among the varieties that were looked at.
        if claim.firm or split.score > -special.ndtri((1 - CLEAR) / 2 / split.tests):
            several = len(judge.analysis.labels.categories) > 1
            values = _listed(split) | {
                "variety": keys["variety"],
                "crop": keys["category"] if several else None,
                "measure": split.name,
                "doubt": claim.doubt,
            }
            found.append(Finding("variety", claim.firm, Message("varieties_by_level", values)))
    return found
