"""The sentences on treatments, and on effects that differ by treatment, season or site."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from sagm.errors import listing
from sagm.wording.doubts import DOUBTS, change_per_step, higher_or_lower, number, without_them
from sagm.wording.headings import unit_of

Levels = Mapping[str, list[float]]  # Each one's mean and 95% interval.


def _each(column: str, texts: Mapping[str, str], more: int) -> str:
    parts = [
        f"{text} where {'it' if at else column} is {level}"
        for at, (level, text) in enumerate(texts.items())
    ]
    return "; ".join(parts) + f"; and between those at {more} more levels" * bool(more)


def _depends(doubt: str | None) -> str:
    return "seems to depend" if doubt else "depends"


def _why(doubt: str | None) -> str:
    return f" {DOUBTS[doubt]}" if doubt in DOUBTS else ""


def _ratios(name: str, column: str, levels: Levels, more: int) -> str:
    texts = {
        level: f"{mean:.2f} ({'95% interval ' * (not at)}{lower:.2f} to {upper:.2f})"
        for at, (level, (mean, lower, upper)) in enumerate(levels.items())
    }
    return f"{name} is {_each(column, texts, more)}"


def _verdicts(column: str, pays: list[str], loses: list[str]) -> str:
    parts = [
        f"firmly {verdict} where {column} is {listing(names)}"
        for verdict, names in (("pays", pays), ("gives less", loses))
        if names
    ]
    return f", so mixing {', and '.join(parts)}" if parts else ""


def _ratio_differs(differs: bool, pays: list[str], loses: list[str], **each: Any) -> str:
    verdicts = _verdicts(each["column"], pays, loses)
    return f"What mixing gives depends on {each['column']}: the {_ratios(**each)}{verdicts}."


def _ratio_by_level(differs: bool, pays: list[str], loses: list[str], **each: Any) -> str:
    return f"The {_ratios(**each)}."


def _ratio_by_system(differs: bool, pays: list[str], loses: list[str], **each: Any) -> str:
    return f"The {_ratios(**each)}. These do not firmly differ."


def _presence_differs(
    source: str,
    target: str,
    trait: str,
    reference: str,
    percents: Mapping[str, float],
    in_strips: bool,
    doubt: str | None,
    column: str,
    levels: Levels,
    more: int,
) -> str:
    def gain(level: str) -> str:
        share = "" if math.isnan(percents[level]) else f" ({number(abs(percents[level]), 2)}%)"
        return higher_or_lower(levels[level], unit_of(trait), beside=share)

    return (
        f"What {source} does to {target} {_depends(doubt)} on {column}. "
        f"{'Beside' if in_strips else 'Mixed with'} {source}, and against its {reference}, {trait} "
        f"in {target} is {_each(column, {level: gain(level) for level in levels}, more)}."
    ) + _why(doubt)


def _effect_differs(
    source: str,
    target: str,
    cause: str,
    trait: str,
    logged: list[bool],
    single: bool,
    doubt: str | None,
    column: str,
    levels: Levels,
    more: int,
) -> str:
    changes = {
        level: change_per_step(estimate, logged, cause, trait) for level, estimate in levels.items()
    }
    step, who = next(iter(changes.values()))[0], "plots" if single else source
    return (
        f"The effect of the neighbours' {cause} {_depends(doubt)} on {column}. Where the "
        f"neighbouring {who} are {step} higher in {cause}, {trait}"
        f"{f' in {target}' * (not single)} is "
        f"{_each(column, {level: change for level, (_, change) in changes.items()}, more)}."
    ) + _why(doubt)


def _new_level(name: str, column: str, count: int, new: list[float]) -> str:
    is_ratio = name.startswith("land equivalent")
    lower, upper = (f"{v:.2f}" if is_ratio else number(v) for v in new[1:])
    what = f"the {name}" if is_ratio else f"the effect on {name}"
    return (
        f"For a new {column} like these {count}, {what} would lie between {lower} and {upper} (95% "
        "interval)."
    )


def _levels_alike(
    name: str, column: str, what: str, missed: float, is_relative: bool, doubt: str | None
) -> str:
    subject, unit = {
        "mixture": (f"The {name} does not firmly differ", ""),
        "presence": (f"The effect on {name} does not firmly differ", " percentage points"),
    }[what]
    text = (
        f"{subject} by {column}. The trial could have missed a difference of up to "
        f"{number(missed, 2)}{unit * is_relative}."
    )
    return text + _why(doubt)


def _subject(trait: str, crop: str | None, system: str) -> str:
    """As in "yield of wheat (sole wheat)". A heading that names its crop is left as it is."""
    whose = f" of {crop}" if crop and crop.casefold() not in trait.casefold() else ""
    return f"{trait}{whose}" + f" ({system})" * bool(system)


def _difference(
    trait: str,
    level: str,
    versus: str,
    estimate: list[float],
    percent: float | None,
    doubt: str | None,
    without: dict[str, Any] | None,
) -> str:
    share = "" if percent is None else f" ({number(abs(percent), 2)}%)"
    return higher_or_lower(
        estimate, unit_of(trait), than=f" at {level} than at {versus}", beside=share
    )


def _treatment(
    column: str,
    levels: Levels,
    more: int,
    differences: list[dict[str, Any]],
    missed: float,
    others: list[str],
    **subject: Any,
) -> str:
    name, unit = _subject(**subject), unit_of(subject["trait"])
    means = listing(f"{number(figures[0])}{unit} at {level}" for level, figures in levels.items())
    over = f", averaged over {listing(others)}" if others else ""
    shown = f"The {'highest and lowest ' * bool(more)}means are {means}{over}."
    clear = [
        one for one in differences if one["estimate"][1] * one["estimate"][2] > 0 or one["without"]
    ]
    if not clear:
        return (
            f"There is no clear effect of {column} on {name}. {shown} The trial could have missed "
            f"a difference of up to {number(missed, 2)}."
        )
    doubts = [one["doubt"] for one in clear]
    gaps = "; ".join(_difference(subject["trait"], **one) for one in differences)
    sentences = [
        f"{column} {'seems to change' if all(doubts) else 'changes'} {name}: it is {gaps}.",
        shown,
    ]
    for one in [one for one in clear if one["without"]][:1]:
        again = higher_or_lower(one["without"]["estimate"], than=f" at {one['level']}")
        sentences.append(without_them(one["without"], again))
    if all(doubts):
        sentences.append(DOUBTS[doubts[0]])
    elif unsure := [one["level"] for one in clear if one["doubt"]]:
        sentences.append(f"The difference at {listing(unsure)} is not firm.")
    return " ".join(sentences)


def _interaction(
    first: str,
    level: str,
    versus: str,
    column: str,
    levels: Levels,
    more: int,
    doubt: str | None,
    **subject: Any,
) -> str:
    each = _each(column, {at: higher_or_lower(estimate) for at, estimate in levels.items()}, more)
    return (
        f"The effect of {first} {_depends(doubt)} on {column}. At {level} against {versus}, "
        f"{_subject(**subject)} is {each}."
    ) + _why(doubt)


def _no_interaction(first: str, column: str, missed: float, **subject: Any) -> str:
    return (
        f"The effect of {first} on {_subject(**subject)} does not firmly depend on {column}. The "
        f"trial could have missed a difference of up to {number(missed, 2)} in that effect."
    )


def _varieties_by_level(
    variety: str,
    crop: str | None,
    doubt: str | None,
    column: str,
    levels: Levels,
    more: int,
) -> str:
    each = _each(column, {at: higher_or_lower(estimate) for at, estimate in levels.items()}, more)
    text = (
        f"How the varieties{f' of {crop}' if crop else ''} compare "
        f"{_depends(doubt)} on {column}. Against the average variety, "
        f"{variety} is {each}."
    )
    return text + _why(doubt)


SENTENCES: dict[str, Callable[..., str]] = {
    "ratio_differs": _ratio_differs,
    "ratio_by_level": _ratio_by_level,
    "ratio_by_system": _ratio_by_system,
    "presence_differs": _presence_differs,
    "effect_differs": _effect_differs,
    "new_level": _new_level,
    "levels_alike": _levels_alike,
    "treatment": _treatment,
    "interaction": _interaction,
    "no_interaction": _no_interaction,
    "varieties_by_level": _varieties_by_level,
}
