"""A heading such as "Grain yield - t/ha|CO_321:0001218", as a short name and a unit."""

import re
from collections import Counter
from collections.abc import Iterable

_ONTOLOGY = re.compile(r"\s*\|\s*[A-Za-z_\d]+:\d+$")
_PART = (
    r"(?:[kmcdµu]?(?:g|m|l|mol|pa)|t|mg|dt|q|ha|ac|bu|lb|in|ft|d|days?|plants?|plots?|pots?|%|°c)"
)
_POWER = r"(?:\^?[-⁻]?[123¹²³])?"
_UNIT = rf"{_PART}{_POWER}(?:(?: ?/ ?| ){_PART}{_POWER})*"
_WITH_UNIT = re.compile(rf"(.+?)(?: ?\(({_UNIT})\)| ?\[({_UNIT})\]| - ({_UNIT}))", re.IGNORECASE)


class Name(str):
    """A trait's short name, which knows its unit."""

    unit = ""


def short_names(headings: Iterable[str]) -> dict[str, Name]:
    """By heading. Two that would get the same name keep their headings."""
    found = {}
    for heading in map(str, headings):
        bare = _ONTOLOGY.sub("", heading) or heading
        parts = _WITH_UNIT.fullmatch(bare)
        found[heading] = Name(parts[1] if parts else bare)
        found[heading].unit = next(filter(None, parts.groups()[1:])) if parts else ""
    uses = Counter(found.values())
    return {heading: name if uses[name] == 1 else Name(heading) for heading, name in found.items()}


def unit_of(trait: str) -> str:
    """What follows one of its figures. A difference in percent is in points."""
    unit = getattr(trait, "unit", "")
    return f" {'points' if unit == '%' else unit}" if unit else ""
