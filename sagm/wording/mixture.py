"""The sentences on whether mixing gives more than growing apart."""

from typing import Any

from sagm.reading.text import of_crop
from sagm.runtime.errors import listing
from sagm.wording.doubts import DOUBTS, why, without_them
from sagm.wording.headings import unit_of
from sagm.wording.phrases import Sentence, flag, higher_or_lower, is_clear, number

_REASONS = DOUBTS | {
    "one_sole_plot": "With one sole plot of {crops}, the interval cannot include how much such "
    "plots differ, so this is not firm.",
    "chance": "That is not firm: among all that was tested, chance alone could give it.",
}


def _ratio(gain: list[float]) -> str:
    """From the ratio's distance from 1."""
    mean, lower, upper = (1 + value for value in gain)
    return f"{mean:.2f}, 95% interval {lower:.2f} to {upper:.2f}"


def _unless_unclear(estimate: list[float], doubt: str | None) -> str:
    """That chance could give an estimate goes without saying, if it is not even clear."""
    return why(doubt) * (is_clear(estimate) or doubt != "chance")


def _land_equivalent(
    crops: list[str],
    outcomes: list[str],
    in_strips: bool,
    estimate: list[float],
    doubt: str | None,
    without: dict[str, Any] | None,
    replicates: int,
    samples: list[str],
    at_fault: list[str],
    changed_by: list[str],
    break_even: tuple[str, float] | None,
) -> str:
    mixture = f"{'strips' if in_strips else 'mixtures'} of {listing(crops)}"
    apart = f"the {'two' if len(crops) == 2 else 'crops'} grown apart"
    basis = [f"{replicates} mixed {'main ' * in_strips}plots"] * (replicates > 1)
    basis += [f"on average over each {name} like these" for name in samples]
    figures = "; ".join([f"land equivalent ratio {_ratio(estimate)}", *basis])
    amount = f"{abs(estimate[0]):.0%} {'more' if estimate[0] > 0 else 'less'}"
    if doubt is None:
        return f"{mixture[0].upper()}{mixture[1:]} give {amount} than {apart} ({figures})."
    has_ratio = f"the {mixture} have a land equivalent ratio of {_ratio(estimate)}."
    if doubt == "inner_rows":
        return (
            f"With no sole plots of {listing(at_fault)}, the trial cannot say whether mixing pays. "
            f"Against inner rows, which may gain or lose too, {has_ratio}"
        )
    if doubt == "levels":
        return (
            f"The {mixture} have no one firm figure, since it averages over levels of "
            f"{listing(changed_by)} that differ ({figures})."
        )
    if doubt == "outcome":
        return (
            "No trait is known to be the harvest, so there is no verdict on mixing. For "
            f"{listing(outcomes)}, {has_ratio}"
        )
    if doubt in ("shares", "chance") and break_even:
        return (
            f"Whether the {mixture} give more than {apart} depends on the shares of the land, "
            f"which the file does not give. They break even where {break_even[0]} has "
            f"{break_even[1]:.0%} of it, and give more above that."
        )
    reason = without_them(without, _ratio)
    if doubt != "chance" or is_clear(estimate):
        reason += " " + _REASONS[doubt].format(crops=listing(at_fault))
    if is_clear(estimate):
        return f"The {mixture} seem to give {amount} than {apart} ({figures}).{reason}"
    return (
        f"The trial does not show that {mixture} give more or less than {apart} ({figures})."
        + reason
    )


def _variety_mixture(
    trait: str,
    is_ratio: bool,
    mixed: float,
    alone: float,
    estimate: list[float],
    doubt: str | None,
    **_: Any,
) -> str:
    figures = f"ratio {_ratio(estimate)}" if is_ratio else higher_or_lower(estimate)
    verdict = f"{'seems' if doubt else 'is'} {'higher' if estimate[0] > 0 else 'lower'} than"
    verdict = verdict if is_clear(estimate) else "does not clearly differ from"
    return (
        f"In mixtures of varieties, {trait} {verdict} that of the same varieties in pure stands: "
        f"{number(mixed)}{unit_of(trait)} against {number(alone)} ({figures})."
        + _unless_unclear(estimate, doubt)
    )


def _crop_yield(
    crop: str, trait: str, mixed: float, alone: float | None, reference: str, kept: float | None
) -> str:
    text = f"{of_crop(crop, trait)} is {number(mixed)}{unit_of(trait)}"
    if alone is None:
        return text
    against = "against" if kept is None else f"or {kept:.0%} of its"
    return f"{text}{',' * (kept is not None)} {against} {number(alone)} in {reference}"


def _crop_yields(where: str, parts: list[dict[str, Any]]) -> str:
    return f"In {where}, {'; '.join(_crop_yield(**one) for one in parts)}."


def _land_shares(crops: list[str], land: list[float], basis: str) -> str:
    parts = (
        f"{share:.0%}{' of the land' * (not at)} to {crops[at]}" for at, share in enumerate(land)
    )
    text = f"The ratio gives {listing(parts)}"
    if basis != "counts":
        return f"{text}, by the spacing of the rows."
    return (
        f"{text}, taking all plots to have equal areas. It is firm only if it holds for nearly any "
        "shares. Give the true ones with --share (share=)."
    )


def _sowing_rates(crops: list[str]) -> str:
    halves = flag("share", ",".join(f"{crop}={1 / len(crops):.2g}" for crop in crops))
    return (
        "The ratio is that of the rates that were sown. A crop gains if it keeps more than its "
        f"share of its rate alone. To test that, give the shares, as in {halves} (share=)."
    )


def _over_the_best(sole: list[str], estimate: list[float], doubt: str | None, **_: Any) -> str:
    best = f"sole {sole[0]}" if len(sole) == 1 else f"the best of sole {listing(sole)}"
    return (
        f"Adding up the crops in their own units, the mixture's total over {best} is "
        f"{_ratio(estimate)}.{_unless_unclear(estimate, doubt)}"
    )


SENTENCES: dict[str, Sentence] = {
    "land_equivalent": _land_equivalent,
    "no_ratio": "There is no land equivalent ratio: the harvest has values below zero, or a crop "
    "gave nothing alone.",
    "no_harvest": "The outcome is a count, a score or a height, so there is no verdict on mixing. "
    "If it is the harvest, name it with --outcome (outcome=).",
    "lacks_sole_plots": lambda crops, lacking, elsewhere: (
        f"The trial cannot say whether mixing {listing(crops)} pays. A land equivalent ratio needs "
        f"sole plots of {listing(lacking)}"
        f"{' in the same sites and seasons as the mixture' * elsewhere}."
    ),
    "over_the_best": _over_the_best,
    "without_controls": "The ratio leaves out the mixtures where {left_out}, which lack sole plots "
    "to compare with.",
    "best_sole_system": "{crop} was grown alone in several ways. The mixture is compared with the "
    "best: {label}.",
    "variety_mixture": _variety_mixture,
    "crop_yields": _crop_yields,
    "outcome_unknown": "The figures on mixing are for {outcomes}, which came last. Name the "
    "harvested trait with --outcome (outcome=).",
    "land_shares": _land_shares,
    "sowing_rates": _sowing_rates,
    "held_equal": "Each crop is compared with itself alone at the same {covariates}.",
    "not_held_equal": "{covariates} differs between sole and mixed plots by design, so it is not "
    "held equal: its effect counts as part of mixing.",
}
