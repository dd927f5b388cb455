"""What a trial is to compare, checked: its crops, varieties, treatment, seasons and sites."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sagm.reading import book
from sagm.reading.limits import MAX_TREATMENTS
from sagm.reading.outcome import outcome_traits
from sagm.reading.text import clean, header_key, label_key, no_label
from sagm.runtime.errors import InputError, check_choice, check_count, check_positive, listing

STRIPS, MIXTURE, VARIETIES = KINDS = ("strips", "mixture", "varieties")
_WIDEST_STRIP, _MOST_TRAITS, _MOST_REPEATS = 12, 6, 10
_FEWEST_VARIETIES, _MOST_VARIETIES, _USUAL_VARIETIES = 4, 300, 12
_LONGEST_FIELD, _WIDEST_SPACING, _LONGEST_PLOT = 100_000, 20, 1000  # metres
_SAMPLE_LENGTH, _PLOT_LENGTH = 2.0, 5.0  # metres: of a plot in a strip, and of any other


@dataclass(frozen=True)
class Design:
    """All but the number of blocks.

    Attributes:
        varieties: Each crop's. They are empty in a trial without varieties.
        widths: Of the strips, in rows.
        treatment, levels: The treatment's heading, and its levels. Without one, there is one level.
        traits: The last is the harvest.
        field: The two sides of a site. They are in metres if the `spacing` is given, and else in
            plots. Its blocks follow one another along the first.
        spacing, plot_length: In metres: the distance between each crop's rows, and along a plot.
    """

    kind: str
    crops: tuple[str, ...]
    varieties: tuple[tuple[str, ...], ...]
    widths: tuple[int, ...]
    treatment: str | None
    levels: tuple[str, ...]
    seasons: int
    sites: int
    traits: tuple[str, ...]
    field: tuple[float, float] | None
    spacing: tuple[float, ...] | None
    plot_length: float
    seed: int


def checked_design(kind: str, **given: Any) -> Design:
    check_choice("kind", kind, KINDS)
    usual = ["wheat"] if kind == VARIETIES else ["maize", "bean"]
    crops = _names("crops", usual if given["crops"] is None else given["crops"])
    if len(crops) != len(usual):
        count = f"{('one crop', 'two crops')[len(usual) - 1]}, such as {listing(usual)}"
        raise InputError(f"A plan of {kind} takes {count}. Name so many.", option="crops")
    treatment, levels = _treatment(given["treatment"])
    traits = _traits(given["traits"])
    headings = [*book.FIRST, *map(header_key, book.OPTIONAL), book.GUARD]
    for option, name in [("treatment", treatment), *(("traits", name) for name in traits)]:
        if name and header_key(name) in headings:
            raise InputError(
                f'The field book already has a column "{name}". Choose another name.', option=option
            )
        headings.append(header_key(name))
    return Design(
        kind,
        crops,
        _varieties(kind, crops, given["varieties"]),
        _widths(kind, given["widths"]),
        treatment,
        levels,
        check_count("seasons", given["seasons"], 1, _MOST_REPEATS),
        check_count("sites", given["sites"], 1, _MOST_REPEATS),
        traits,
        _field(given["field"]),
        _spacing(crops, given["spacing"]),
        _plot_length(kind, given["plot_length"], given["spacing"]),
        check_count("seed", given["seed"], 0),
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _names(option: str, value: Any) -> tuple[str, ...]:
    """Names that the reader will take as they are, and keep apart."""
    names: dict[str, str] = {}
    for given in _listed(value):
        name = clean(given)
        if no_label(name) or not str(given).strip().isprintable():
            shown = str(given).encode("unicode_escape").decode()
            raise InputError(
                f'"{shown}" would not be read back as a name. Change it.', option=option
            )
        if label_key(name) in names:
            raise InputError(f'"{name}" is named twice. Rename one.', option=option)
        names[label_key(name)] = name
    return tuple(names.values())


def _treatment(value: Any) -> tuple[str | None, tuple[str, ...]]:
    if value is None:
        return None, ("",)
    if isinstance(value, Mapping) and len(value) == 1:
        ((name, levels),) = value.items()
        if 1 < len(levels := _names("treatment", levels)) <= MAX_TREATMENTS:
            return _names("treatment", name)[0], levels
    raise InputError(
        f"A plan takes one treatment, with 2 to {MAX_TREATMENTS} levels. Give its name and its "
        "levels, as in nitrogen=low,high.",
        option="treatment",
    )


def _traits(value: Any) -> tuple[str, ...]:
    traits = _names("traits", value)
    found = outcome_traits({"": traits}, None) if 0 < len(traits) <= _MOST_TRAITS else None
    if not found or found[""] != len(traits) - 1:
        raise InputError(
            f"A plan takes up to {_MOST_TRAITS} traits, of which the last is the harvest, and the "
            'only one with "yield" in its name. List them as in height, yield.',
            option="traits",
        )
    return traits


def _widths(kind: str, value: Any) -> tuple[int, ...]:
    if kind != STRIPS and value is not None:
        raise InputError("Only strips have widths. Leave them out.", option="widths")
    widths = _listed(2 if value is None else value) or [None]
    return tuple(sorted({check_count("widths", one, 1, _WIDEST_STRIP) for one in widths}))


def _varieties(kind: str, crops: tuple[str, ...], value: Any) -> tuple[tuple[str, ...], ...]:
    if value is None and kind != VARIETIES:
        return ()
    if kind == STRIPS:
        raise InputError(
            "Strips have one variety of each crop: plan a mixture.", option="varieties"
        )
    value = _USUAL_VARIETIES if value is None else value
    if not isinstance(value, Mapping) and (kind == VARIETIES or isinstance(value, numbers.Real)):
        value = dict.fromkeys(crops, value)
    if not isinstance(value, Mapping) or set(value) != set(crops):
        raise InputError(
            f"Give a number of varieties, or those of each of {listing(crops)}, as in "
            f"{crops[0]}=A,B.",
            option="varieties",
        )
    found, fewest = [], _FEWEST_VARIETIES if kind == VARIETIES else 2
    for crop in crops:
        own = value[crop]
        if isinstance(own, numbers.Real):
            count = check_count("varieties", own, fewest, _MOST_VARIETIES)
            own = [f"{crop} {at + 1}" for at in range(count)]
        found.append(_names("varieties", own))
        check_count("varieties", len(found[-1]), fewest, _MOST_VARIETIES)
    _names("varieties", [name for own in found for name in own])  # No two crops may share one.
    return tuple(found)


def _field(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    if len(sizes := _listed(value)) != 2:
        raise InputError("A field has two sides. Give both, such as 20 and 30.", option="field")
    first, second = (check_positive("field", one, _LONGEST_FIELD) for one in sizes)
    return first, second


def _spacing(crops: tuple[str, ...], value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    if isinstance(value, Mapping):
        value = [value[crop] for crop in crops] if set(value) == set(crops) else []
    if len(sizes := _listed(value)) not in (1, len(crops)):
        raise InputError(
            f"Give one spacing of the rows, or one for each of {listing(crops)}.", option="spacing"
        )
    sizes *= len(crops) // len(sizes)
    return tuple(check_positive("spacing", one, _WIDEST_SPACING) for one in sizes)


def _plot_length(kind: str, value: Any, spacing: Any) -> float:
    if value is None:
        return _SAMPLE_LENGTH if kind == STRIPS else _PLOT_LENGTH
    if spacing is None:
        raise InputError("A plan in metres needs the spacing of the rows too.", option="spacing")
    return check_positive("plot_length", value, _LONGEST_PLOT)
