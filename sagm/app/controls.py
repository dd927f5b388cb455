"""The page's controls: one for each option that declares one, and a few that help those."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from sagm.options.declared import OPTIONS
from sagm.runtime.option import FILE, FITTING, MEASURED, MODEL, PLACES, Option

# The kind of control for each kind of option. Any other is a box of text.
_KINDS = {
    **dict.fromkeys(("columns", "traits", "outcome", "variety"), "columns"),
    **dict.fromkeys(("column", "pair"), "column"),
    **dict.fromkeys(("choice", "rule", "either"), "choice"),
    **dict.fromkeys(("integer", "number"), "number"),
    "switch": "check",
    "merge": "names",
}
_RULES = {  # Messages use the names in brackets.
    "": "Plots that share a side (rook), or a pot",
    "row": "Adjacent plots in the same row",
    "col": "Adjacent plots in the same column",
    "queen": "Plots that share a side or a corner (queen)",
    "diagonal": "Plots that share only a corner (diagonal)",
    "group": "All in the same block, site or pot",
    "knn": "The nearest few (knn)",
    "radius": "All within a distance (radius)",
}
_DEGREES = {"": "As the headings say", "yes": "Latitude and longitude", "no": "Plain distances"}


@dataclass(frozen=True)
class Control:
    """A choice's `options` have their words, and "" is its default. "names" rename labels."""

    name: str
    section: str
    label: str
    kind: str
    hint: str = ""
    options: dict[str, str] = field(default_factory=dict)


def _controls(name: str, option: Option) -> Iterator[Control]:
    if not option.control:
        return
    choices = {"" if v == option.default else str(v): words for v, words in option.choices.items()}
    choices.pop("informative", None)  # It needs a file of known effects.
    control = Control(
        name, *option.control, _KINDS.get(str(option.kind), "text"), option.text, choices
    )
    if name == "long":
        yield replace(control, name="long_traits")
        yield Control("long_values", FILE, "Column of their values", "column")
    elif name == "na":
        yield replace(control, hint="Such as -999. Put spaces between several.")
    elif name == "neighbours":
        yield replace(control, options=_RULES)
        unit = "A distance is in the positions' units."
        yield Control("reach", PLACES, "How many, or how far", "number", unit)
    else:
        yield replace(control, options=_DEGREES) if name == "degrees" else control


_OWN_TRAITS = Control(
    "own_traits", FILE, "Each crop has its own traits", "check", "Then say whose each trait is."
)
_DECLARED = (one for name, option in OPTIONS.items() for one in _controls(name, option))
CONTROLS = {one.name: one for one in (_OWN_TRAITS, *_DECLARED)}


def sections() -> list[dict[str, Any]]:
    """The form. The sheet and the header's line are not in it, but stand with the file."""
    return [
        {
            "title": title,
            "folded": title in (FILE, MODEL),
            "controls": [vars(one) for one in CONTROLS.values() if one.section == title],
        }
        for title in (MEASURED, PLACES, FITTING, FILE, MODEL)
    ]
