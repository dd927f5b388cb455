"""The field book that `sagm.plan` writes. Its headings give every column's role."""

from collections.abc import Mapping
from typing import Any

from sagm.field.files.columns import readings_of
from sagm.field.limits import MAX_TREATMENTS
from sagm.field.text import clean, header_key, no_label

# A book starts with these. A treatment comes after the optional ones, and the traits after GUARD.
FIRST = ("plot", "block", "row", "col", "crop")
SITE, SEASON, VARIETY, WIDTH, SHARE = OPTIONAL = ("site", "season", "variety", "width", "share")
GUARD, IS_GUARD = "guard", "yes"
# In strips, each crop's share of the land. In a shared plot, its share of its sowing rate alone.
MIXED_SHARE = 0.5


def book_roles(cells: Mapping[str, list[str]]) -> dict[str, Any] | None:
    """`read_trial`'s arguments, or None for any other table. A trait that is blank is left out."""
    names, ours = list(cells), {header_key(name): name for name in cells}
    if not {*FIRST, GUARD} <= ours.keys():
        return None
    others = [name for name in names if header_key(name) not in (*FIRST, *OPTIONAL, GUARD)]
    treatments = [
        name
        for name in others
        if names.index(name) < names.index(ours[GUARD]) and _has_levels(cells[name])
    ]
    crops = cells[ours["crop"]]
    roles: dict[str, Any] = {
        "traits": [name for name in others if name not in treatments and _is_measured(cells[name])],
        "category": ours["crop"] if len(set(filter(None, crops))) > 1 else None,
        "row": ours["row"],
        "col": ours["col"],
        "group": [ours[name] for name in (SITE, "block") if name in ours],
        "season": ours.get(SEASON),
        "variety": ours.get(VARIETY),
        "treatment": [*treatments, *filter(None, [ours.get(WIDTH)])],
        "share": _shares(crops, cells[ours[SHARE]]) if SHARE in ours else None,
        "missing": "drop",
    }
    return {role: value for role, value in roles.items() if value or role == "traits"}


def _has_levels(cells: list[str]) -> bool:
    """A few blanks do not undo a treatment. The fit will ask for them."""
    filled = list(filter(None, cells))
    count = len(set(filled))
    return 2 * len(filled) > len(cells) and 2 * count <= len(filled) and count <= MAX_TREATMENTS + 1


def _is_measured(cells: list[str]) -> bool:
    """A column of remarks is no trait."""
    filled = [cell for cell in cells if not no_label(clean(cell))]
    return 2 * sum(cell.lstrip("-+.,")[:1].isdigit() for cell in filled) > len(filled)


def _shares(crops: list[str], cells: list[str]) -> dict[str, float] | None:
    """Each crop's share in the mixture, which the grower may have changed. Sole plots have 1."""
    rates: dict[str, set[float]] = {}
    for crop, cell in zip(crops, cells, strict=True):
        if readings := readings_of(clean(cell)):  # A share has no thousands: 0.500 is a half.
            rates.setdefault(crop, set()).add(min(readings.values()))
    mixed = {crop: (own - {1.0}) or own for crop, own in sorted(rates.items())}
    if not mixed or any(len(own) > 1 for own in mixed.values()):
        return None
    return {crop: own.pop() for crop, own in mixed.items()}
