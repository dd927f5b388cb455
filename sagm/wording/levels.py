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
    subject = "What mixing gives" if differs else "What a crop yields in the mixture"
    verdicts = _verdicts(each["column"], pays, loses)
    return f"{subject} depends on {each['column']}: the {_ratios(**each)}{verdicts}."


def _ratio_by_level(differs: bool, pays: list[str], loses: list[str], **each: Any) -> str:
    return f"The {_ratios(**each)}."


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
    what = f"the {name}" if is_ratio else f"the effect on {name}" if "->" not in name else name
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
        "effect": ("No effect of a trait firmly differs", f" sds per sd in {name}"),
    }[what]
    text = (
        f"{subject} by {column}. The trial could have missed a difference of up to "
        f"{number(missed, 2)}{unit * is_relative}."
    )
    return text + _why(doubt)


def _treatment(
    name: str,
    column: str,
    levels: Levels,
    more: int,
    first: str,
    second: str,
    estimate: list[float],
    percent: float | None,
    missed: float,
    others: list[str],
    doubt: str | None,
    without: dict[str, Any] | None,
) -> str:
    means = listing(
        f"{number(figures[0])}{unit_of(name)} at {level}" for level, figures in levels.items()
    )
    over = f", averaged over {listing(others)}" if others else ""
    shown = f"The {'highest and lowest ' * bool(more)}means are {means}{over}."
    if estimate[1] * estimate[2] <= 0 and not without:
        return (
            f"There is no clear effect of {column} on {name}. {shown} The trial could have missed "
            f"a difference of up to {number(missed, 2)}."
        )
    share = "" if percent is None else f" ({number(abs(percent), 2)}%)"
    gap = higher_or_lower(
        estimate, unit_of(name), than=f" at {first} than at {second}", beside=share
    )
    sentences = [
        f"{column} {'seems to change' if doubt else 'changes'} {name}: it is {gap}.",
        shown,
    ]
    if without:
        sentences.append(without_them(without, higher_or_lower(without["estimate"])))
    return " ".join([*sentences, DOUBTS[doubt]] if doubt else sentences)


def _interaction(
    name: str, first: str, level: str, versus: str, column: str, levels: Levels, more: int
) -> str:
    each = _each(column, {at: higher_or_lower(estimate) for at, estimate in levels.items()}, more)
    return (
        f"The effect of {first} depends on {column}. At {level} against {versus}, {name} is {each}."
    )


def _no_interaction(name: str, first: str, column: str, missed: float) -> str:
    return (
        f"The effect of {first} on {name} does not firmly depend on {column}. The trial could have "
        f"missed a difference of up to {number(missed, 2)} in that effect."
    )


def _varieties_by_level(
    variety: str,
    crop: str | None,
    measure: str,
    doubt: str | None,
    column: str,
    levels: Levels,
    more: int,
) -> str:
    each = _each(column, {at: higher_or_lower(estimate) for at, estimate in levels.items()}, more)
    what = f"{variety} itself is" if measure == "own" else f"each neighbour of {variety} is"
    how = "compare" if measure == "own" else "compare as neighbours"
    text = (
        f"How the varieties{f' of {crop}' if crop else ''} {how} "
        f"{_depends(doubt)} on {column}. Against the average variety, "
        f"{what} {each}."
    )
    return text + _why(doubt)


SENTENCES: dict[str, Callable[..., str]] = {
    "ratio_differs": _ratio_differs,
    "ratio_by_level": _ratio_by_level,
    "presence_differs": _presence_differs,
    "effect_differs": _effect_differs,
    "new_level": _new_level,
    "levels_alike": _levels_alike,
    "treatment": _treatment,
    "interaction": _interaction,
    "no_interaction": _no_interaction,
    "varieties_by_level": _varieties_by_level,
}
