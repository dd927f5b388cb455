"""The findings on what the neighbours' traits do: effects, and self-effects with no direction."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from sagm.graph.record import described, pooled
from sagm.graph.verdicts import proxies
from sagm.graph.verdicts.judge import CLEARLY, Claim, Effect, Estimate, Judge
from sagm.harvest.estimates.quantities import CLEAR
from sagm.runtime.messages import Finding, Message

MOST = 8  # sentences of one kind


def hanging(judge: Judge, claim: Claim) -> dict[str, Any]:
    """A claim's values for its sentence: its estimate, its doubt, and any doubtful plots."""
    values: dict[str, Any] = {
        "estimate": claim.estimate.figures,
        "doubt": claim.doubt,
        "without": None,
    }
    if claim.without and (without := judge.analysis.without):
        values["without"] = {
            "estimate": claim.without.figures,
            "places": judge.analysis.labels.places(without.cleaned.doubtful),
        }
    return values


def link(judge: Judge, term: int, cause: int, trait: int) -> dict[str, Any]:
    """An entry of Psi, by its names. With one crop, that has none."""
    labels, lag = judge.analysis.labels, judge.analysis.model.lags[term]
    source, target = labels.direction(lag) if len(labels.categories) > 1 else (None, None)
    return {
        "source": source,
        "target": target,
        "cause": labels.traits[cause],
        "trait": labels.traits[trait],
        "logged": labels.units.logged[[cause, trait]].tolist(),
        "side": lag.side,
    }


def _basis(judge: Judge, effect: Effect) -> dict[str, Any]:
    """What an effect's direction rests on, and any better reading."""
    labels, rival = judge.analysis.labels, effect.other_order
    basis: dict[str, Any] = {"restriction": labels.choices.constraint, "verdict": None}
    if labels.choices.constraint == "triangular":
        basis["before"] = effect.cause < effect.trait
    if rival:
        verdict = "alike" if effect.claim.doubt != "order" else "better"
        if abs(rival.lead) > CLEARLY:
            verdict = "clearly better" if rival.lead > 0 else "worse"
        basis |= {"verdict": verdict, "order": labels.listed(rival.order)}
    return basis


def mutual(judge: Judge) -> list[Finding]:
    """One for each clear self-effect, however many directions share it."""
    model, found, said = judge.analysis.model, [], set()
    for one in judge.effects:
        at = one.term, one.cause, one.trait
        if not one.mutual or not one.claim.clear or model.lag_index[at] in said:
            continue
        said.add(model.lag_index[at])
        values = link(judge, *at) | hanging(judge, one.claim)
        values |= {"soil": model.has_soil, "basis": _basis(judge, one)}
        found.append(Finding("mutual", one.claim.firm, Message("mutual", values)))
    return sorted(found, key=lambda finding: not finding.firm)[:MOST]


def direction(judge: Judge, source: int, target: int, acts_otherwise: bool) -> list[Finding]:
    """Only clear effects are stated: the paper's 50% rule also selects half of the null ones.

    `acts_otherwise` is whether the harvest shows an effect of the source, or of its varieties.
    """
    ends = [(term.source, term.target) for term in judge.analysis.model.lags]
    effects = [one for one in judge.effects if ends[one.term] == (source, target)]
    stated = [one for one in effects if one.claim.clear and not one.mutual]
    details = [*_together(judge, effects), *(_effect(judge, one) for one in stated)]
    details.sort(key=lambda finding: not finding.firm)
    if details:
        # An effect that firmly differs between levels is there at one of them, at least.
        firm = details[0].firm or any(e.claim.stands or e.claim.doubt == "levels" for e in stated)
        parties = {name: details[0].message.values[name] for name in ("source", "target")}
        head = Finding("effect", firm, Message("affects" if firm else "no_firm_effect", parties))
        return [head, *details[:MOST]]
    back = [one for one in judge.effects if ends[one.term] == (target, source)]
    if any(one.claim.doubt == "order" for one in back):
        return []  # The better reading has an effect in this direction.
    otherwise = any(one.claim.clear or one.claim.doubt == "levels" for one in effects)
    unclear = [one for one in effects if not one.claim.clear and one.claim.doubt != "levels"]
    code = "no_trait_effect" if otherwise or acts_otherwise else "no_effect"
    return [Finding("effect", False, Message(code, _missed(judge, unclear)))] if unclear else []


def by_level(judge: Judge) -> list[Finding]:
    """The effects that differ by level, with each level's figure. Firm ones come first."""
    found, splits = [], judge.analysis.splits
    for split in splits if judge.diagnostics.ok else ():
        tests = len(splits) * len(split.levels) * (len(split.levels) - 1) / 2
        if split.score > -special.ndtri((1 - CLEAR) / 2 / tests):
            each = Estimate.each(described(np.column_stack([*split.levels.values()]), CLEAR))
            levels = dict(zip(split.levels, (one.figures for one in each), strict=True))
            values = link(judge, *split.entry) | {
                "column": split.factor.name,
                "levels": dict([*levels.items()][:MOST]),
                "more": max(len(levels) - MOST, 0),
                "doubt": (doubt := judge.of_split(split)),
            }
            found.append(Finding("effect", not doubt, Message("effect_differs", values)))
    return sorted(found, key=lambda finding: not finding.firm)[:MOST]


def _missed(judge: Judge, effects: list[Effect]) -> dict[str, Any]:
    """The largest effect, in sds, that the 95% intervals leave open."""
    units = judge.analysis.labels.units.psi(judge.analysis.model.lags)
    bounds = {
        (one.term, one.cause, one.trait): max(-one.claim.estimate.lower, one.claim.estimate.upper)
        for one in effects
    }
    worst = max(bounds, key=lambda at: bounds[at] / units[at])
    return link(judge, *worst) | {"missed": bounds[worst]}


def _effect(judge: Judge, effect: Effect) -> Finding:
    values = link(judge, effect.term, effect.cause, effect.trait) | hanging(judge, effect.claim)
    names = dict.fromkeys([values["cause"], values["trait"]])
    values |= {
        "misfit": [name for name in names if name in judge.misfit and not effect.claim.without],
        "basis": _basis(judge, effect),
        "partners": [judge.analysis.labels.traits[m] for m in effect.partners],
    }
    return Finding("effect", effect.claim.firm, Message("effect", values))


def _together(judge: Judge, effects: list[Effect]) -> list[Finding]:
    """What holds for each set of causes that go together, unless one is firm on its own."""
    analysis, labels = judge.analysis, judge.analysis.labels
    firm = {(one.term, one.cause, one.trait) for one in effects if one.claim.stands}
    sets = set()
    for one in effects:
        k, j = one.term, one.trait
        others = one.partners or proxies.companions(analysis, k, one.cause, j)
        if one.partners or not any((k, i, j) in firm for i in (one.cause, *others)):
            sets.add((k, j, frozenset({one.cause, *others} - {j})))
    found = []
    for k, j, members in sorted(sets, key=lambda one: (*one[:2], sorted(one[2]))):
        if len(members) < 2 or any((k, j) == other[:2] and members < other[2] for other in sets):
            continue
        causes = sorted(members)
        signs, draws = proxies.together(analysis, pooled(analysis.draws["Psi"]), k, causes, j)
        other = None
        if judge.diagnostics.ok and analysis.without:
            again = proxies.together(analysis, analysis.without.psi, k, causes, j)[1]
            other = Estimate.each(described(again, CLEAR))[0]
        names = [labels.traits[i] for i in causes]
        estimate = Estimate.each(described(draws, CLEAR))[0]
        claim = judge.claim(estimate, other, {*names, labels.traits[j]})
        parts = [e for e in effects if (e.term, e.trait) == (k, j) and e.cause in members]
        strongest = max(parts, key=lambda one: one.claim.estimate.score)
        lead = judge.with_rivals(replace(strongest, claim=claim))
        if claim.stands or (claim.clear and any(one.partners for one in parts)):
            values = link(judge, k, lead.cause, j) | hanging(judge, lead.claim)
            values |= {"causes": names, "signs": signs.tolist(), "basis": _basis(judge, lead)}
            found.append(Finding("effect", lead.claim.firm, Message("together", values)))
    return found
