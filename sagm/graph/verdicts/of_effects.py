"""The findings on what the neighbours' traits do: effects, and self-effects with no direction."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from sagm.graph.estimates.by_level import tested_splits
from sagm.graph.estimates.effects import Effect
from sagm.graph.estimates.without_doubtful import without
from sagm.graph.record import Record, pooled
from sagm.graph.verdicts import proxies
from sagm.graph.verdicts.judge import CLEARLY, Claim, Judge
from sagm.harvest.estimates.quantities import CLEAR
from sagm.runtime.messages import Finding, Message

MOST = 8  # sentences of one kind


def link(record: Record, effect: Effect) -> dict[str, Any]:
    """An effect's names, for its sentence. A lone crop is not named."""
    several = len(record.labels.categories) > 1
    return {
        "source": effect.from_category if several else None,
        "target": effect.to_category if several else None,
        "cause": effect.from_trait,
        "trait": effect.to_trait,
        "logged": record.labels.units.logged[list(effect.at[1:])].tolist(),
        "side": effect.side or None,
    }


def firm_first(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: not finding.firm)[:MOST]


def _stated(record: Record, claim: Claim, code: str, **more: Any) -> Finding:
    """A claim with its figures, any doubtful plots, and what its direction rests on."""
    labels, effect, other = record.labels, claim.effect, claim.other_order
    basis: dict[str, Any] = {"restriction": labels.choices.constraint, "verdict": None}
    if labels.choices.constraint == "triangular":
        basis["before"] = effect.at[1] < effect.at[2]
    if other:
        verdict = "better" if claim.doubt == "order" else "alike"
        if abs(other.lead) > CLEARLY:
            verdict = "clearly better" if other.lead > 0 else "worse"
        basis |= {"verdict": verdict, "order": labels.listed(other.order)}
    values = {"estimate": effect.figures, "doubt": claim.doubt, "basis": basis, "without": None}
    if claim.without and (refit := without(record)):
        places = labels.places(refit.cleaned.doubtful)
        values["without"] = {"estimate": claim.without.figures, "places": places}
    kind = "mutual" if code == "mutual" else "effect"
    return Finding(kind, claim.firm, Message(code, link(record, effect) | {"claim": values} | more))


def mutual(judge: Judge) -> list[Finding]:
    """One for each clear self-effect, however many directions share it."""
    record, claims = judge.record, dict[int, Claim]()
    for claim in (one for one in judge.effects if one.effect.mutual and one.clear):
        claims.setdefault(claim.effect.parameter, claim)
    soil = record.model.has_soil
    return firm_first([_stated(record, one, "mutual", soil=soil) for one in claims.values()])


def direction(judge: Judge, source: str, target: str, acts_otherwise: bool) -> list[Finding]:
    """Only clear effects are stated: the paper's 50% rule also selects half of the null ones.

    `acts_otherwise` is whether the harvest shows an effect of the source, or of its varieties.
    """
    claims, back = (
        [one for one in judge.effects if (one.effect.from_category, one.effect.to_category) == ends]
        for ends in ((source, target), (target, source))
    )
    stated = [one for one in claims if one.clear and not one.effect.mutual]
    if details := firm_first(_together(judge, claims) + [_effect(judge, one) for one in stated]):
        # An effect that firmly differs between levels is there at one of them, at least.
        firm = details[0].firm or any(one.stands or one.doubt == "levels" for one in stated)
        parties = {name: details[0].message.values[name] for name in ("source", "target")}
        head = Finding("effect", firm, Message("affects" if firm else "no_firm_effect", parties))
        return [head, *details]
    unclear = [one.effect for one in claims if not one.clear and one.doubt != "levels"]
    # If the way back has a better order, that order has an effect in this direction.
    if not unclear or any(one.doubt == "order" for one in back):
        return []
    code = "no_trait_effect" if acts_otherwise or len(unclear) < len(claims) else "no_effect"
    return [Finding("effect", False, Message(code, _missed(judge.record, unclear)))]


def by_level(judge: Judge) -> list[Finding]:
    """The effects that differ by level, with each level's figure."""
    found, splits = [], tested_splits(judge.record) if judge.diagnostics.ok else []
    for split in splits:
        tests = len(splits) * len(split.levels) * (len(split.levels) - 1) / 2
        if split.score > -special.ndtri((1 - CLEAR) / 2 / tests):
            values = link(judge.record, split.pooled) | {
                "column": split.factor.name,
                "levels": {name: one.figures for name, one in [*split.levels.items()][:MOST]},
                "more": max(len(split.levels) - MOST, 0),
                "doubt": (doubt := judge.split_doubt(split)),
            }
            found.append(Finding("effect", not doubt, Message("effect_differs", values)))
    return firm_first(found)


def _missed(record: Record, effects: list[Effect]) -> dict[str, Any]:
    """The largest effect, in sds, that the 95% intervals leave open."""
    units = record.labels.units.psi(record.model.lags)
    bounds = {one: max(-one.interval[0], one.interval[1]) for one in effects}
    worst = max(effects, key=lambda one: bounds[one] / units[one.at])
    return link(record, worst) | {"missed": bounds[worst]}


def _effect(judge: Judge, claim: Claim) -> Finding:
    names = dict.fromkeys([claim.effect.from_trait, claim.effect.to_trait])
    misfit = [name for name in names if name in judge.misfit and not claim.without]
    partners = [judge.record.labels.traits[m] for m in claim.partners]
    return _stated(judge.record, claim, "effect", misfit=misfit, partners=partners)


def _together(judge: Judge, claims: list[Claim]) -> list[Finding]:
    """What holds for each set of correlated causes, unless one of them stands on its own."""
    standing, sets = {one.effect.at for one in claims if one.stands}, set()
    for one in claims:
        k, i, j = one.effect.at
        others = one.partners or proxies.companions(judge.record, one.effect)
        if one.partners or not any((k, m, j) in standing for m in (i, *others)):
            sets.add((k, j, tuple(sorted({i, *others} - {j}))))
    found = []
    for k, j, causes in sorted(sets):
        is_subset = any((k, j) == other[:2] and set(causes) < set(other[2]) for other in sets)
        if len(causes) > 1 and not is_subset:
            parts = [one for one in claims if one.effect.at in [(k, i, j) for i in causes]]
            found += _of_set(judge, parts, list(causes))
    return found


def _of_set(judge: Judge, parts: list[Claim], causes: list[int]) -> list[Finding]:
    """The effect of one sd of each cause, in the direction in which it goes with the first."""
    record, strongest = judge.record, max((one.effect for one in parts), key=lambda one: one.score)
    (k, _, j), names = strongest.at, [record.labels.traits[i] for i in causes]
    source, steps = record.model.lags[k].source, np.zeros(record.model.p)
    signs = [-1 if r < 0 else 1 for r in proxies.correlations(record)[source, causes[0], causes]]
    steps[causes] = signs * record.labels.units.scale[source, causes]
    draws = pooled(record.draws["Psi"])[:, k, :, j] @ steps
    claim = judge.claim(replace(strongest, draws=draws, identified=True), steps)
    if not (claim.stands or (claim.clear and any(one.partners for one in parts))):
        return []
    return [
        _stated(record, judge.with_other_explanations(claim), "together", causes=names, signs=signs)
    ]
