"""The sentences on treatments, and on effects that differ by treatment, season or site."""

from collections.abc import Callable, Mapping
from typing import Any

from sagm.reading.text import of_crop
from sagm.runtime.errors import listing
from sagm.wording.doubts import why, without_them
from sagm.wording.effects import Link
from sagm.wording.headings import unit_of
from sagm.wording.phrases import (
    Sentence,
    as_ratio,
    could_have_missed,
    higher_or_lower,
    is_clear,
    number,
)

Levels = Mapping[str, list[float]]  # Each one's estimate and 95% interval.


def _each(said: Callable[[str], str], column: str, levels: Levels, more: int) -> str:
    """`said` words one level's figure."""
    parts = (
        f"{said(level)} {'for' if at else f'where {column} is'} {level}"
        for at, level in enumerate(levels)
    )
    return "; ".join(parts) + "; and between those at the other levels" * bool(more)


def _changes(levels: Levels, unit: str = "", **each: Any) -> str:
    return _each(lambda level: higher_or_lower(levels[level], unit), levels=levels, **each)


def _the(system: str) -> str:
    return f"the {system}" if system in ("mixture", "mix", "strips", "intercrop") else system


def _depends(doubt: str | None) -> str:
    return "seems to depend" if doubt else "depends"


def _ratios(
    name: str, differs: bool, pays: list[str], loses: list[str], levels: Levels, **each: Any
) -> str:
    first = next(iter(levels))
    figures = _each(lambda level: as_ratio(levels[level], level == first), levels=levels, **each)
    if not differs:
        return f"The {name} is {figures}. These do not firmly differ."
    text = f"What mixing gives depends on {each['column']}: the {name} is {figures}."
    for verdict, names in (("pays", pays), ("gives less", loses)):
        text += f" Mixing firmly {verdict} where {each['column']} is {listing(names)}." * bool(
            names
        )
    return text


def _presence_differs(
    source: str,
    target: str,
    trait: str,
    reference: str,
    percents: Mapping[str, float],
    in_strips: bool,
    doubt: str | None,
    **each: Any,
) -> str:
    def gain(level: str) -> str:
        return higher_or_lower(each["levels"][level], unit_of(trait), percent=percents[level])

    return (
        f"What {source} does to {target} {_depends(doubt)} on {each['column']}. "
        f"{'Beside' if in_strips else 'Mixed with'} {source}, and against {reference}, "
        f"{of_crop(target, trait)} is {_each(gain, **each)}.{why(doubt)}"
    )


def _effect_differs(
    doubt: str | None, column: str, levels: Levels, more: int, **values: Any
) -> str:
    link = Link(**values)
    changes = _each(lambda level: link.change(levels[level]), column, levels, more)
    return (
        f"The effect of {link.neighbours} {_depends(doubt)} on {column}. Where that is "
        f"{link.step()} higher, {link.own} is {changes}.{why(doubt)}"
    )


def _new_level(name: str, column: str, new: list[float]) -> str:
    is_ratio = name.startswith("land equivalent")
    lower, upper = (f"{v:.2f}" if is_ratio else number(v) for v in new[1:])
    return (
        f"For a new {column} like these, the {'effect on ' * (not is_ratio)}{name} would lie "
        f"between {lower} and {upper} (95% interval)."
    )


def _levels_alike(
    name: str, column: str, is_ratio: bool, missed: float, is_relative: bool, doubt: str | None
) -> str:
    unit = " percentage points" * (is_relative and not is_ratio)
    return (
        f"The {'effect on ' * (not is_ratio)}{name} does not firmly differ by {column}. "
        f"{could_have_missed(missed, unit)}{why(doubt)}"
    )


def _in_system(
    unit: str, at: str, differences: list[dict[str, Any]], missed: float, **_: Any
) -> str:
    """What follows "it is", for the levels of a treatment in one system."""
    clear = [one for one in differences if is_clear(one["estimate"]) or one["without"]]
    if not clear:
        return f"not clearly changed. {could_have_missed(missed, unit)}"
    text = "; ".join(
        higher_or_lower(
            one["estimate"], unit, f" {at} {one['level']} than {at} {one['versus']}", one["percent"]
        )
        for one in differences
    )
    moved = next((one for one in clear if one["without"]), clear[0])
    text += "." + without_them(
        moved["without"], lambda again: higher_or_lower(again, unit, f" {at} {moved['level']}")
    )
    if all(one["doubt"] for one in clear):
        return text + why(clear[0]["doubt"])
    unsure = [one["level"] for one in clear if one["doubt"]]
    return text + f" The difference {at} {listing(unsure)} is not firm." * bool(unsure)


def _treatment(
    trait: str,
    crop: str | None,
    column: str | None,
    others: list[str],
    systems: list[dict[str, Any]],
) -> str:
    """With no `column`, the levels are the systems themselves."""
    name, unit, at = of_crop(crop, trait), unit_of(trait), "at" if column else "in"
    first = systems[0]
    shown = [one for part in systems for one in part["differences"]]
    means = listing(f"{number(v[0])}{unit} {at} {level}" for level, v in first["levels"].items())
    over = f", averaged over {listing(others)}" * bool(others)
    means = f" The {'highest and lowest ' * bool(first['more'])}means are {means}{over}."
    where = f" in {listing(_the(one['system']) for one in systems)}" * bool(first["system"])
    if not any(is_clear(one["estimate"]) or one["without"] for one in shown):
        missed = could_have_missed(max(one["missed"] for one in systems), unit)
        means *= len(systems) == 1
        cause = column or "what was sown"
        return f"There is no clear effect of {cause} on {name}{where}.{means} {missed}"
    verb = "seems to change" if all(one["doubt"] for one in shown) else "changes"
    column = column or "What was sown"
    if len(systems) == 1:
        return f"{column} {verb} {name}{where}: it is {_in_system(unit, at, **first)}{means}"
    each = (f" In {_the(one['system'])} it is {_in_system(unit, at, **one)}" for one in systems)
    return f"{column} {verb} {name}{over}.{''.join(each)}"


def _subject(trait: str, crop: str | None, system: str) -> str:
    return of_crop(crop, trait) + f" in {_the(system)}" * bool(system)


def _interaction(
    first: str,
    level: str,
    versus: str,
    doubt: str | None,
    trait: str,
    crop: str | None,
    system: str,
    **each: Any,
) -> str:
    return (
        f"The effect of {first} {_depends(doubt)} on {each['column']}. At {level} against "
        f"{versus}, {_subject(trait, crop, system)} is {_changes(unit=unit_of(trait), **each)}."
        + why(doubt)
    )


SENTENCES: dict[str, Sentence] = {
    "ratio_differs": _ratios,
    "ratio_by_system": _ratios,
    "presence_differs": _presence_differs,
    "effect_differs": _effect_differs,
    "new_level": _new_level,
    "levels_alike": _levels_alike,
    "treatment": _treatment,
    "interaction": _interaction,
    "no_interaction": lambda first, column, missed, **subject: (
        f"The effect of {first} on {_subject(**subject)} does not firmly depend on {column}. "
        + could_have_missed(missed, " in that effect")
    ),
    "varieties_by_level": lambda variety, crop, doubt, **each: (
        f"How the varieties{f' of {crop}' if crop else ''} compare {_depends(doubt)} on "
        f"{each['column']}. Against the average variety, {variety} is {_changes(**each)}."
        + why(doubt)
    ),
}
