"""The sentence for each code of `findings()`."""

import math
from collections.abc import Callable
from typing import Any

from sagm.errors import listing
from sagm.messages import Message
from sagm.wording import levels, mixture, presence, varieties
from sagm.wording.doubts import (
    DOUBTS,
    basis_of,
    better_order,
    change_per_step,
    higher_or_lower,
    number,
    without_them,
)

_SIDES = {
    None: "",
    "row-": " in the row before",
    "row+": " in the row after",
    "col-": " in the column before",
    "col+": " in the column after",
}
_NO_GRAPH = {
    "no_neighbours": "no plot has a neighbour. That needs positions, or pots.",
    "unequal_traits": "that needs equally many traits of each crop, which are paired in order.",
    "one_trait_shared": "each crop has one trait, and they share their plots.",
    "one_trait_varieties": "that needs a second trait, such as height, beside the varieties.",
    "few_plots": "too few plots are mixed.",
    "pair": "each pair of crops has a graph of its own.",
}


def worded(message: Message) -> str:
    return _SENTENCES[message.code](**message.values)


def _parties(source: str, target: str, single: bool) -> tuple[str, str]:
    return ("neighbouring plots", "a plot") if single else (source, target)


def _all_fixed(source: str, target: str, single: bool) -> str:
    who, whom = _parties(source, target, single)
    return f"No effect of {who} on {whom} was estimated: the model fixes them all."


def _missed(cause: str, trait: str, logged: list[bool], missed: float, in_sds: float) -> str:
    step, size = ("10%", math.log(1.1)) if logged[0] else ("unit", 1.0)
    change = number(size * missed, 2)
    if logged[1]:
        change = f"{number(100 * math.expm1(min(size * missed, 700)), 2)}%"
    return (
        f"The trial could have missed one of up to {in_sds:.2f} sds per sd: {change} in {trait} "
        f"for each {step} of {cause}."
    )


def _no_effect(source: str, target: str, single: bool, **size: Any) -> str:
    who, whom = _parties(source, target, single)
    return f"There is no clear effect of {who} on {whom} through the measured traits. " + _missed(
        **size
    )


def _no_trait_effect(source: str, target: str, single: bool, **size: Any) -> str:
    who, whom = _parties(source, target, single)
    return f"Beyond that, no trait of {who} has a clear effect on {whom}. {_missed(**size)}"


def _no_firm_effect(source: str, target: str, single: bool) -> str:
    who, whom = _parties(source, target, single)
    return f"There is no firm sign that a trait of {who} acts on {whom}."


def _affects(source: str, target: str, single: bool) -> str:
    if single:
        return "Neighbouring plots affect each other."
    return f"{source} affects {'its own kind' if source == target else target}."


def _contrast(
    source: str,
    target: str,
    cause: str,
    trait: str,
    estimate: list[float],
    logged: list[bool],
    side: str | None,
    doubt: str | None,
) -> str:
    step, change = change_per_step(estimate, logged, cause, trait)
    text = (
        f"When the neighbours{_SIDES[side]} are {step} higher in {cause}, {trait} in {target} is "
        f"{change} if they are {source} than if they are {target}."
    )
    return f"{text} {DOUBTS[doubt]}" if doubt else text


def _sides_differ(cause: str, trait: str, sides: list[str]) -> str:
    return (
        f"The sides differ: the effect of {cause} on {trait} is higher from a neighbour"
        f"{_SIDES[sides[0]]} than from one{_SIDES[sides[1]]}."
    )


def _in_sds(estimate: list[float]) -> str:
    return f"{estimate[0]:.2f} sds per sd (95% interval {estimate[1]:.2f} to {estimate[2]:.2f})"


def _average_effect(cause: str, trait: str, estimate: list[float], doubt: str | None) -> str:
    text = f"On average, the neighbours' {cause} changes {trait} by {_in_sds(estimate)}."
    return f"{text} {DOUBTS[doubt]}" if doubt else text


def _stands_out(category: str, role: str, cause: str, trait: str, estimate: list[float]) -> str:
    effect = f"its {cause} on its neighbours' {trait}"
    if role == "sufferer":
        effect = f"its neighbours' {cause} on its {trait}"
    return f"{category} stands out from the rest: the effect of {effect} is {_in_sds(estimate)}."


def _stands_out_by_presence(category: str, trait: str, estimate: list[float]) -> str:
    gap = higher_or_lower(estimate, " sds", " than among the rest", digits=2)
    return (
        f"{category} stands out by being there: with it on every side, a plot's {trait} would be "
        f"{gap}. Fewer sides count in proportion."
    )


def _effect(
    source: str,
    target: str,
    single: bool,
    cause: str,
    trait: str,
    estimate: list[float],
    logged: list[bool],
    side: str | None,
    misfit: list[str],
    partners: list[str],
    **hanging: Any,
) -> str:
    who, whom = _parties(source, target, single)
    step, change = change_per_step(estimate, logged, cause, trait)
    where = who if single else f"the neighbouring {who}"
    sentences = [
        f"Where {cause} is {step} higher in {where}{_SIDES[side]}, {trait} in {whom} is {change}.",
        *_hangs_on(who, whom, cause, trait, logged, **hanging),
    ]
    if partners:
        sentences.append(
            f"But {cause} goes with {listing(partners)}, and measuring error in one trait can "
            "hand its effect to another."
        )
    if misfit:
        sentences.append(f"The model fits {listing(misfit)} poorly, so the interval is rough.")
    return " ".join(sentences)


def _hangs_on(
    who: str,
    whom: str,
    cause: str,
    trait: str,
    logged: list[bool],
    doubt: str | None,
    without: dict[str, Any] | None,
    basis: dict[str, Any],
) -> list[str]:
    """What follows the sentence on what was seen."""
    sentences = []
    if without:
        sentences.append(
            without_them(without, change_per_step(without["estimate"], logged, cause, trait)[1])
        )
    if doubt == "order":
        reading = f"{trait} in {whom} acts on {cause} in {who}"
        return [*sentences, better_order(basis, f", in which {reading}")]
    if doubt == "self_effects":
        return [
            *sentences,
            "A reading in which a trait competes with itself next door fits better, and needs no "
            f'effect of {cause}. To fit it, use --diagonal shared (diagonal="shared").',
        ]
    if doubt in DOUBTS:
        sentences.append(DOUBTS[doubt])
    return sentences if doubt else [*sentences, basis_of(who, cause, trait, basis)]


def _together(
    source: str,
    target: str,
    single: bool,
    causes: list[str],
    signs: list[int],
    cause: str,
    trait: str,
    estimate: list[float],
    logged: list[bool],
    side: str | None,
    **hanging: Any,
) -> str:
    (who, whom), logged = _parties(source, target, single), [False, logged[1]]
    steps = listing(
        f"{name} is one sd {'higher' if sign > 0 else 'lower'}"
        for name, sign in zip(causes, signs, strict=True)
    )
    where = who if single else f"the neighbouring {who}"
    sentences = [
        f"Where {steps} in {where}{_SIDES[side]}, {trait} in {whom} is "
        f"{change_per_step(estimate, logged)[1]}.",
        "That holds for these traits together. They are strongly correlated, and measuring error "
        "in one can hand its effect to another, so the trial cannot say which of them acts.",
        *_hangs_on(who, whom, cause, trait, logged, **hanging),
    ]
    return " ".join(sentences)


def _mutual(
    names: list[str],
    categories: list[str],
    own_kind: bool,
    soil: bool,
    estimate: list[float],
    doubt: str | None,
    without: dict[str, Any] | None,
    basis: dict[str, Any],
) -> str:
    between = "neighbouring plots"
    if len(categories) > 1:
        between += " of one kind" if own_kind else " of different kinds"
    if len(categories) == 2 and not own_kind:
        between = f"neighbouring {categories[0]} and {categories[1]}"
    rises = estimate[0] > 0
    goes = "higher" if rises else "lower"
    seen = f"In {between}, {' / '.join(names)} is {goes} in one where it is higher in the other"
    if len(names) == len(categories) == 2 and not own_kind:
        first, second = (f"{name} in {crop}" for name, crop in zip(names, categories, strict=True))
        seen = f"Where {first} is higher, {second} next to it is {goes}"
    sentences = [f"{seen}: {_in_sds(estimate)}."]
    if without:
        sentences.append(without_them(without, _in_sds(without["estimate"])))
    if doubt == "order":
        return " ".join([*sentences, better_order(basis, ", with no such effect")])
    if doubt in DOUBTS:
        sentences.append(DOUBTS[doubt])
    if rises and not soil and not doubt:
        sentences.append("Anything that neighbours share, such as a good pot, would look the same.")
    elif not rises and not doubt:
        sentences.append("That is how competition shows.")
    if not own_kind:
        sentences.append("This has no direction: either may act on the other, or both.")
    return " ".join(sentences)


def _more_effects(source: str, target: str, single: bool, count: int) -> str:
    who, whom = _parties(source, target, single)
    return f"The table has {count} more clear effects of {who} on {whom}."


def _hints(level: float, count: int) -> str:
    effects = "effect" if count == 1 else "effects"
    return (
        f"The {100 * level:g}% rule selects {count} more neighbour {effects}, drawn faint. It "
        f"also selects about {100 * (1 - level):.0f}% of effects that are truly zero, so take "
        "these as hints."
    )


def _within(category: str | None, traits: list[str], estimate: list[float]) -> str:
    mean, lower, upper = estimate
    plot = f"a plot of {category}" if category else "a plot"
    moves = "rise together" if mean > 0 else "move in opposite directions"
    return (
        f"Within {plot}, {traits[0]} and {traits[1]} {moves} (partial correlation {mean:.2f}, "
        f"95% interval {lower:.2f} to {upper:.2f})."
    )


def _no_within() -> str:
    return "Within a plot, no two traits clearly depend on each other."


def _asymmetric(effects: list[list[str]]) -> str:
    names = listing((f"{cause} on {trait}" for cause, trait in effects), 8)
    return f"The two directions clearly differ in the effect of {names}."


def _no_firm_asymmetry() -> str:
    return "There is no firm sign that the two directions differ."


def _asymmetry_assumed() -> str:
    return (
        "Whether the two directions differ is decided here by the restriction or the prior, not "
        "by the data."
    )


def _fading(probability: float) -> str:
    verdict = "may not fade"
    if probability >= 0.95:
        verdict = "fade"
    elif probability <= 0.05:
        verdict = "do not fade"
    return (
        f"Spillovers {verdict} with distance (the probability that they do is {probability:.2f})."
    )


def _outside(categories: list[str]) -> str:
    return f"These findings are adjusted for the neighbouring {listing(categories)}."


def _soil(traits: list[str], shares: list[float]) -> str:
    parts = listing(f"{share:.0%} in {name}" for name, share in zip(traits, shares, strict=True))
    return f"The effects are net of the soil, whose share of the variation is {parts}."


def _soil_left_out() -> str:
    return "This fit has no term for the soil, so a fertile patch can pass for a neighbour effect."


def _no_positions() -> str:
    return (
        "With no positions, a shared environment cannot be told from a neighbour effect: plants "
        "in a good pot all do well."
    )


def _not_converged() -> str:
    return "The graph's sampler failed its checks, so no finding on the effects of traits is firm."


def _misfit(traits: list[str]) -> str:
    return f"The graph does not fit {listing(traits)} well, so read its findings with the cautions."


_SENTENCES: dict[str, Callable[..., str]] = {
    "all_fixed": _all_fixed,
    "no_effect": _no_effect,
    "no_trait_effect": _no_trait_effect,
    "together": _together,
    "mutual": _mutual,
    **levels.SENTENCES,
    **mixture.SENTENCES,
    **presence.SENTENCES,
    **varieties.SENTENCES,
    "stands_out_by_presence": _stands_out_by_presence,
    "shared_plots": lambda: (
        "The crops share their plots, and what their errors share cannot be told from an effect of "
        "a trait: in a good plot both do well. So no such effect is firm."
    ),
    "discrete": lambda trait, kind: (
        f"{trait} is read as {kind}: its variance follows its mean, and higher is not taken to be "
        "better."
    ),
    "no_firm_effect": _no_firm_effect,
    "affects": _affects,
    "effect": _effect,
    "kind_matters": lambda: "It matters who the neighbour is.",
    "no_firm_contrast": lambda: (
        "There is no firm sign that another crop's traits act differently from those of a plot's "
        "own kind."
    ),
    "no_contrast_possible": lambda: (
        "No side has neighbours of both kinds, so the kinds cannot be compared."
    ),
    "contrast": _contrast,
    "sides_differ": _sides_differ,
    "no_firm_sides": lambda: "There is no firm sign that the sides differ.",
    "average_effect": _average_effect,
    "no_average_effect": lambda: "No trait has a clear effect on average over the pairs.",
    "stands_out": _stands_out,
    "no_firm_ranking": lambda: "No category firmly stands out as an aggressor or a sufferer.",
    "more_effects": _more_effects,
    "hints": _hints,
    "within": _within,
    "no_within": _no_within,
    "asymmetric": _asymmetric,
    "no_firm_asymmetry": _no_firm_asymmetry,
    "asymmetry_assumed": _asymmetry_assumed,
    "fading": _fading,
    "outside": _outside,
    "soil": _soil,
    "soil_left_out": _soil_left_out,
    "no_positions": _no_positions,
    "not_converged": _not_converged,
    "misfit": _misfit,
    "harvest_not_converged": lambda: (
        "The harvest's sampler failed its checks, so its findings are not firm."
    ),
    "no_graph": lambda reason: (
        f"Through which traits neighbours act was not estimated: {_NO_GRAPH[reason]}"
    ),
}
