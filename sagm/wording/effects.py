"""The sentences on the graph: through which traits neighbours act, and what limits that."""

import math
from typing import Any, NamedTuple

from sagm.reading.text import of_crop
from sagm.runtime.errors import listing
from sagm.wording.doubts import why, without_them
from sagm.wording.messages import NO_SOIL
from sagm.wording.phrases import Sentence, change_per_step, number, to_fit, with_interval

_SIDES = {
    None: "",
    "row-": " in the row before",
    "row+": " in the row after",
    "col-": " in the column before",
    "col+": " in the column after",
}
_RESTRICTIONS = {
    "symmetric": "the restriction ties it to the effect with the two traits exchanged",
    "informative": "of the other effects that were fitted or given as known",
}
_OTHER_ORDER = {
    None: "",
    "worse": " The other order fits the data worse.",
    "alike": " The other order fits about as well, so the data do not confirm it.",
}
_SDS = " standard deviations"


class Link(NamedTuple):
    """The effect of a trait of the `source` on one of the `target`. With one crop they are None."""

    source: str | None
    target: str | None
    cause: str
    trait: str
    logged: list[bool]
    side: str | None = None

    @property
    def neighbours(self) -> str:
        whose = "neighbouring" if self.source else "the neighbours'"
        return f"{whose} {of_crop(self.source, self.cause)}{_SIDES[self.side]}"

    @property
    def own(self) -> str:
        return of_crop(self.target or "a plot's", self.trait)

    def step(self) -> str:
        return change_per_step([1, 1, 1], self.logged, self.cause)[0]

    def change(self, estimate: list[float]) -> str:
        return change_per_step(estimate, self.logged, trait=self.trait)[1]

    def seen(self, estimate: list[float]) -> str:
        return (
            f"Where {self.neighbours} is {self.step()} higher, {self.own} is "
            f"{self.change(estimate)}"
        )


def _parties(source: str | None, target: str | None) -> str:
    return f"{source or 'neighbouring plots'} on {target or 'a plot'}"


def _missed(missed: float, **values: Any) -> str:
    link = Link(**values)
    size = missed * (math.log(1.1) if link.logged[0] else 1)
    change = (
        f"{number(100 * math.expm1(min(size, 700)), 2)}%" if link.logged[1] else number(size, 2)
    )
    return (
        f"The trial could have missed one of up to {change} in {link.own} for each "
        f"{link.step().removeprefix('one ')} of {link.neighbours}."
    )


def _affects(source: str | None, target: str | None) -> str:
    if not source:
        return "Neighbouring plots affect each other."
    return f"{source} affects {'its own kind' if source == target else target}."


def _better_order(basis: dict[str, Any], reading: str) -> str:
    better = "clearly better" if basis["verdict"] == "clearly better" else "a little better"
    return f" Another order of the traits, {reading}, fits {better}. {to_fit(basis['order'])}"


def _direction(link: Link, doubt: str | None, basis: dict[str, Any]) -> str:
    """Why an effect's direction is in doubt, or else what it rests on."""
    if doubt == "order":
        return _better_order(basis, f"in which {link.own} acts on {link.neighbours}")
    if doubt == "self_effects":
        return (
            " A reading in which a trait competes with itself next door fits better, and needs no "
            f'effect of {link.cause}. To fit it, use --diagonal shared (diagonal="shared").'
        )
    if doubt:
        return why(doubt)
    reason = _RESTRICTIONS.get(basis["restriction"], _RESTRICTIONS["informative"])
    if "before" in basis and link.cause != link.trait:
        reason = f"{link.cause} was listed {'before' if basis['before'] else 'after'} {link.trait}"
    who = link.source or "neighbouring plots"
    return f" This is read as an effect of {who}, because {reason}.{_OTHER_ORDER[basis['verdict']]}"


def _effect(claim: dict[str, Any], misfit: list[str], partners: list[str], **names: Any) -> str:
    link = Link(**names)
    text = f"{link.seen(claim['estimate'])}.{without_them(claim['without'], link.change)}"
    text += _direction(link, claim["doubt"], claim["basis"])
    if partners:
        text += (
            f" But {link.cause} goes with {listing(partners)}, and measuring error in one trait "
            "can hand its effect to another."
        )
    if misfit:
        text += f" The model fits {listing(misfit)} poorly, so the interval is rough."
    return text


def _together(claim: dict[str, Any], causes: list[str], signs: list[int], **names: Any) -> str:
    names["logged"] = [False, names["logged"][1]]
    link = Link(**names)
    steps = listing(
        f"{name} is one standard deviation {'higher' if sign > 0 else 'lower'}"
        for name, sign in zip(causes, signs, strict=True)
    )
    return (
        f"Where {steps} in neighbouring {link.source or 'plots'}{_SIDES[link.side]}, {link.own} is "
        f"{link.change(claim['estimate'])}. That holds for these traits together. They are "
        "strongly correlated, and measuring error in one can hand its effect to another, so the "
        f"trial cannot say which of them acts.{without_them(claim['without'], link.change)}"
        + _direction(link, claim["doubt"], claim["basis"])
    )


def _mutual(claim: dict[str, Any], soil: bool, **names: Any) -> str:
    link, doubt = Link(**names), claim["doubt"]
    text = f"{link.seen(claim['estimate'])}.{without_them(claim['without'], link.change)}"
    if doubt == "order":
        return text + _better_order(claim["basis"], "with no such effect")
    if not doubt and claim["estimate"][0] < 0:
        text += " That is how competition shows."
    elif not doubt and not soil:
        text += " Anything that neighbours share, such as a good pot, would look the same."
    undirected = " This has no direction: either may act on the other, or both."
    return text + why(doubt) + undirected * (link.source != link.target)


def _contrast(estimate: list[float], doubt: str | None, **values: Any) -> str:
    link = Link(**values)
    return (
        f"When the neighbours{_SIDES[link.side]} are {link.step()} higher in {link.cause}, "
        f"{link.own} is {link.change(estimate)} if they are {link.source} than if they are "
        f"{link.target}.{why(doubt)}"
    )


def _in_sds(whose: str, cause: str, trait: str, estimate: list[float]) -> str:
    return (
        f"where {whose} {cause} is one standard deviation higher, {trait} changes by "
        + with_interval(estimate, _SDS)
    )


def _stands_out(category: str, role: str, cause: str, trait: str, estimate: list[float]) -> str:
    ends = ("its neighbours'", "its") if role == "sufferer" else ("its", "its neighbours'")
    effect = _in_sds(ends[0], cause, f"{ends[1]} {trait}", estimate)
    return f"{category} stands out from the rest: {effect}."


def _within(category: str | None, traits: list[str], estimate: list[float]) -> str:
    mean, lower, upper = estimate
    plot = f"a plot of {category}" if category else "a plot"
    moves = "rise together" if mean > 0 else "move in opposite directions"
    return (
        f"Within {plot}, {traits[0]} and {traits[1]} {moves} (partial correlation {mean:.2f}, "
        f"95% interval {lower:.2f} to {upper:.2f})."
    )


def _fading(probability: float) -> str:
    verdict = "fade" if probability >= 0.95 else "may not fade"
    verdict = "do not fade" if probability <= 0.05 else verdict
    return (
        f"Spillovers {verdict} with distance (the probability that they do is {probability:.2f})."
    )


def _shares(traits: list[str], shares: list[float]) -> str:
    return listing(f"{share:.0%} in {name}" for name, share in zip(traits, shares, strict=True))


SENTENCES: dict[str, Sentence] = {
    "affects": _affects,
    "effect": _effect,
    "together": _together,
    "mutual": _mutual,
    "no_firm_effect": lambda **ends: (
        f"There is no firm sign of an effect of {_parties(**ends)} through a trait."
    ),
    "no_effect": lambda **link: (
        f"There is no clear effect of {_parties(link['source'], link['target'])} through the "
        f"measured traits. {_missed(**link)}"
    ),
    "no_trait_effect": lambda **link: (
        f"Beyond that, no trait of {link['source'] or 'the neighbours'} has a clear effect on "
        f"{link['target'] or 'a plot'}. {_missed(**link)}"
    ),
    "contrast": _contrast,
    "kind_matters": "It matters who the neighbour is.",
    "no_firm_contrast": "There is no firm sign that another crop's traits act differently from "
    "those of a plot's own kind.",
    "no_contrast_possible": "No side has neighbours of both kinds, so the kinds cannot be "
    "compared.",
    "sides_differ": lambda cause, trait, sides: (
        f"The sides differ: the effect of {cause} on {trait} is higher from a neighbour"
        f"{_SIDES[sides[0]]} than from one{_SIDES[sides[1]]}."
    ),
    "no_firm_sides": "There is no firm sign that the sides differ.",
    "average_effect": lambda doubt, **effect: (
        "On average, " + _in_sds("the neighbours'", **effect) + f".{why(doubt)}"
    ),
    "no_average_effect": "No trait has a clear effect on average over the pairs.",
    "stands_out": _stands_out,
    "stands_out_by_presence": lambda category, trait, estimate: (
        f"{category} stands out by being there. With it on every side, a plot's {trait} would "
        f"differ from that among the rest by {with_interval(estimate, _SDS)}. Fewer sides count "
        "in proportion."
    ),
    "no_firm_ranking": "No category firmly stands out as an aggressor or a sufferer.",
    "asymmetric": "The two directions clearly differ in the effect of {effects}.",
    "no_firm_asymmetry": "There is no firm sign that the two directions differ.",
    "hints": "The paper's rule selects an effect if its {level:.0%} interval excludes zero. It "
    "also selects many effects that are truly zero, so those that are not clear are only hints.",
    "within": _within,
    "no_within": "Within a plot, no two traits clearly depend on each other.",
    "fading": _fading,
    "outside": "The effects of traits are adjusted for the neighbouring {categories}.",
    "soil": lambda **shares: (
        "The effects of traits are net of the soil, whose share of the variation is "
        f"{_shares(**shares)}."
    ),
    "lasting": lambda **shares: (
        f"Part of the variation lasts from season to season: {_shares(**shares)}. The estimates "
        "allow for that, so the seasons count for less than as many separate trials."
    ),
    "soil_left_out": NO_SOIL,
    "no_positions": "With no positions, a shared environment cannot be told from a neighbour "
    "effect: plants in a good pot all do well.",
    "shared_plots": "The crops share their plots, and what their errors share cannot be told from "
    "an effect of a trait: in a good plot both do well. So no such effect is firm.",
    "not_converged": "The graph's sampler failed its checks, so no finding on the effects of "
    "traits is firm.",
    "misfit": "The graph does not fit {traits} well, so read its findings with the cautions.",
}
