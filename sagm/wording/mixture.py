"""The sentences on whether mixing gives more than growing apart."""

from collections.abc import Callable
from typing import Any

from sagm.errors import listing
from sagm.wording.doubts import DOUBTS, flag, higher_or_lower, number
from sagm.wording.headings import unit_of


def _ratio(gain: list[float]) -> str:
    """From the ratio's distance from 1."""
    mean, lower, upper = (1 + value for value in gain)
    return f"{mean:.2f}, 95% interval {lower:.2f} to {upper:.2f}"


def _outcome(outcomes: list[str]) -> str:
    return listing(dict.fromkeys(outcomes))


def _land_equivalent(
    crops: list[str],
    outcomes: list[str],
    in_strips: bool,
    estimate: list[float],
    doubt: str | None,
    without: dict[str, Any] | None,
    replicates: int,
    samples: list[tuple[str, int]],
    at_fault: list[str],
    changed_by: list[str],
    break_even: tuple[str, float] | None,
) -> str:
    gain, lower, upper = estimate
    mixture = f"{'strips' if in_strips else 'mixtures'} of {listing(crops)}"
    apart = f"the {'two' if len(crops) == 2 else 'crops'} grown apart"
    basis = [f"{replicates} mixed {'main ' * in_strips}plots"] * (replicates > 1)
    basis += [f"on average over each {name} like these {count}" for name, count in samples]
    figures = "; ".join([f"land equivalent ratio {_ratio(estimate)}", *basis])
    amount = f"{abs(gain):.0%} {'more' if gain > 0 else 'less'}"
    if doubt is None:
        return f"{mixture[0].upper()}{mixture[1:]} give {amount} than {apart} ({figures})."
    if doubt == "inner_rows":
        return (
            f"With no sole plots of {listing(at_fault)}, the trial cannot say whether mixing pays. "
            f"Against inner rows, which may gain or lose too, the {mixture} have a land equivalent "
            f"ratio of {_ratio(estimate)}."
        )
    if doubt == "levels":
        return (
            f"The {mixture} have no one firm figure, since it averages over levels of "
            f"{listing(changed_by)} that differ ({figures})."
        )
    if doubt == "outcome":
        return (
            "No trait is known to be the harvest, so there is no verdict on mixing. For "
            f"{_outcome(outcomes)}, the {mixture} have a land equivalent ratio of "
            f"{_ratio(estimate)}."
        )
    if doubt in ("shares", "chance") and break_even:
        return (
            f"Whether the {mixture} give more than {apart} depends on the shares of the land, "
            f"which the file does not give. They break even where {break_even[0]} has "
            f"{break_even[1]:.0%} of it, and give more above that."
        )
    reason = _REASONS.get(doubt, DOUBTS.get(doubt, "")).format(crops=listing(at_fault))
    if without:
        reason = (
            f"Doubtful values move this ({without['places']}): without them it is "
            f"{_ratio(without['estimate'])}."
        ) + f" {reason}" * (doubt != "values")
    if lower * upper <= 0:
        text = f"The trial does not show that {mixture} give more or less than {apart}"
        return f"{text} ({figures})." + f" {reason}" * (doubt != "chance")
    return f"The {mixture} seem to give {amount} than {apart} ({figures}). {reason}"


_REASONS = {
    "one_sole_plot": "With one sole plot of {crops}, the interval cannot include how much such "
    "plots differ, so this is not firm.",
    "chance": "That is not firm: among all that was tested, chance alone could give it.",
}


def _variety_mixture(
    trait: str,
    is_ratio: bool,
    mixed: float,
    alone: float,
    estimate: list[float],
    doubt: str | None,
    without: dict[str, Any] | None,
) -> str:
    figures = f"ratio {_ratio(estimate)}" if is_ratio else higher_or_lower(estimate)
    clear, way = estimate[1] * estimate[2] > 0, "higher" if estimate[0] > 0 else "lower"
    verdict = (
        f"{'seems' if doubt else 'is'} {way} than" if clear else "does not clearly differ from"
    )
    text = (
        f"In mixtures of varieties, {trait} {verdict} that of the same varieties in pure stands: "
        f"{number(mixed)}{unit_of(trait)} against {number(alone)} ({figures})."
    )
    return f"{text} {DOUBTS[doubt]}" if doubt in DOUBTS and (clear or doubt != "chance") else text


def _crop_yields(
    crops: list[str],
    outcomes: list[str],
    in_strips: bool,
    mixed: list[float],
    alone: list[float],
    references: list[str],
) -> str:
    parts = [
        f"{crop} gives {number(with_other)}{unit_of(trait)} against {number(own)} in its "
        f"{reference}"
        for crop, trait, with_other, own, reference in zip(
            crops, outcomes, mixed, alone, references, strict=True
        )
    ]
    where = "In a plot of the strips" if in_strips else "In the mixture"
    return f"{where}, {', '.join(parts[:-1])}, and {parts[-1]} ({_outcome(outcomes)})."


def _outcome_unknown(outcomes: list[str]) -> str:
    return (
        f"Those figures are for {_outcome(outcomes)}, which came last. Name the harvested trait "
        "with --outcome (outcome=)."
    )


def _share_flag(crops: list[str], shares: list[float]) -> str:
    return flag("share", ",".join(f"{c}={s:g}" for c, s in zip(crops, shares, strict=True)))


def _land_shares(crops: list[str], land: list[float], basis: str, most: float) -> str:
    parts = (
        f"{share:.0%}{' of the land' * (not at)} to {crops[at]}" for at, share in enumerate(land)
    )
    text = f"The ratio gives {listing(parts)}"
    if basis != "counts":
        return f"{text}, {'as you gave it' if basis == 'given' else 'by the spacing of the rows'}."
    return (
        f"{text}, taking all plots to have equal areas. It is firm only if it holds whether a crop "
        f"has {1 - most:.0%} or {most:.0%}. Give the true shares with --share (share=)."
    )


def _sowing_rates(crops: list[str]) -> str:
    halves = _share_flag(crops, [round(1 / len(crops), 2)] * len(crops))
    return (
        "The ratio is that of the rates that were sown. To see whether each crop gains, give its "
        f"share of its rate alone, as in {halves} (share=)."
    )


def _held_equal(equal: list[str], unequal: list[str]) -> str:
    sentences = []
    if equal:
        sentences.append(f"Each crop is compared with itself alone at the same {listing(equal)}.")
    if unequal:
        sentences.append(
            f"{listing(unequal)} differs between sole and mixed plots by design, so it is not held "
            "equal: its effect counts as part of mixing."
        )
    return " ".join(sentences)


def _lacks_sole_plots(crops: list[str], lacking: list[str], elsewhere: bool) -> str:
    where = " in the same sites and seasons as the mixture" * elsewhere
    return (
        f"The trial cannot say whether mixing {listing(crops)} pays. A land equivalent ratio needs "
        f"sole plots of {listing(lacking)}{where}."
    )


def _over_the_best(
    sole: list[str], estimate: list[float], doubt: str | None, without: dict[str, Any] | None
) -> str:
    best = f"sole {sole[0]}" if len(sole) == 1 else f"the best of sole {listing(sole)}"
    text = (
        "Adding up the crops in their own units, the mixture's total over "
        f"{best} is {_ratio(estimate)}."
    )
    is_clear = estimate[1] * estimate[2] > 0
    return f"{text} {DOUBTS[doubt]}" if doubt and (is_clear or doubt != "chance") else text


def _without_controls(left_out: dict[str, list[str]]) -> str:
    where = listing(f"{name} is {listing(levels, 6)}" for name, levels in left_out.items())
    return (
        f"The ratio leaves out the mixtures where {where}, which lack sole plots to compare with."
    )


def _random_effects(counts: list[tuple[str, int, bool]]) -> str:
    named = [
        f"the {count} main plots" + f" ({name})" * (name != "main plot")
        if is_main_plot
        else f"the {count} levels of {name}"
        for name, count, is_main_plot in counts
    ]
    return f"The intervals allow for differences among {listing(named)}, as random effects."


SENTENCES: dict[str, Callable[..., str]] = {
    "land_equivalent": _land_equivalent,
    "no_ratio": lambda: (
        "There is no land equivalent ratio: the harvest has values below zero, or a crop gave "
        "nothing alone."
    ),
    "no_harvest": lambda: (
        "The outcome is a count, a score or a height, so there is no verdict on mixing. If it is "
        "the harvest, name it with --outcome (outcome=)."
    ),
    "lacks_sole_plots": _lacks_sole_plots,
    "over_the_best": _over_the_best,
    "without_controls": _without_controls,
    "best_sole_system": lambda crop, label: (
        f"{crop} was grown alone in several ways. The mixture is compared with the best: {label}."
    ),
    "variety_mixture": _variety_mixture,
    "crop_yields": _crop_yields,
    "outcome_unknown": _outcome_unknown,
    "land_shares": _land_shares,
    "sowing_rates": _sowing_rates,
    "held_equal": _held_equal,
    "random_effects": _random_effects,
}
