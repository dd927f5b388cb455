"""A first guess at the columns' roles, from their headings and cells. The page shows it."""

import re
from typing import Any

from sagm.field.files.columns import readings_of
from sagm.field.text import NO_NUMBER, key
from sagm.field.varieties import VARIETY_NAME

_AXES = {
    "row": r"(^|[ _.])(row|fila|rij|reihe|y|lat(itude)?|north(ing)?)s?([ _.]?(no|nr|number))?$",
    "col": r"(^|[ _.])(col(umn)?|columna|kolom|spalte|range|x|lon(g|gitude)?|east(ing)?)s?"
    r"([ _.]?(no|nr|number))?$",
}
_CROP = r"^(crop|species|category|cultivo|gewas|culture|kultur)(?![a-z])"
_SEASON = r"^(year|season|yr|jaar|jahr|año|année)(?![a-z])"
_GROUP = r"^(pot|block|blk|site|location|loc|rep(licate)?|tray|trial|env|field|pair)(?![a-z])"
_NUMBERING = r"^(plot|plant|unit|index|no|nr|number|column \d+)$|id$"
_HARVEST = r"yield|mass|weight|harvest|opbrengst|ertrag|rend"
_MOST_TRAITS = 6

Columns = dict[str, list[str]]


def guessed(columns: Columns) -> dict[str, Any]:
    """The roles, by the names of the page's controls."""
    left = dict(columns)

    def take(pattern: str) -> str | None:
        found = [n for n in left if re.search(pattern, key(n)) and len(labels(left[n])) > 1]
        for name in found[:1]:
            del left[name]
        return next(iter(found), None)

    roles: dict[str, Any] = {role: take(pattern) for role, pattern in _AXES.items()}
    crop, variety, season = take(_CROP), take(VARIETY_NAME.pattern), take(_SEASON)
    if variety and not crop and len(labels(columns[variety])) == 2:
        crop, variety = variety, None
    groups = list(iter(lambda: take(_GROUP), None))
    if not crop and not variety:
        texts = [name for name, cells in left.items() if not is_numeric(cells)]
        crop = next((name for name in texts if len(labels(left[name])) == 2), None)
    placing = [name for name in roles.values() if name]
    if season and (
        not placing or _distinct(columns, [*placing, season]) > _distinct(columns, placing)
    ):
        roles["season"] = season
    group = (
        groups[:1]
        if not placing
        else _separating(columns, [*placing, *filter(None, [season])], groups)
    )
    return roles | {
        "category": crop,
        "variety": [variety] if variety else [],
        "group": group,
        "traits": _traits(left),
    }


def labels(cells: list[str]) -> list[str]:
    return [text for text in dict.fromkeys(cells) if text.casefold() not in NO_NUMBER]


def is_numeric(cells: list[str]) -> bool:
    votes = [bool(readings_of(text.rstrip(" %"))) for text in labels(cells[:500])]
    return 2 * sum(votes) > len(votes)


def _distinct(columns: Columns, names: list[str]) -> int:
    return len(set(zip(*(columns[name] for name in names), strict=True)))


def _separating(columns: Columns, placing: list[str], groups: list[Any]) -> list[str]:
    """The groups in which the positions start again."""
    found: list[str] = []
    for name in groups:
        if _distinct(columns, [*placing, *found, name]) > 1.2 * _distinct(columns, placing + found):
            found.append(name)
    return found


def _traits(columns: Columns) -> list[str]:
    """Numbers with several values, in the file's order, but with the harvest last."""
    found = [
        name
        for name, cells in columns.items()
        if is_numeric(cells) and len(labels(cells)) > 4 and not re.search(_NUMBERING, key(name))
    ]
    return sorted(found, key=lambda name: bool(re.search(_HARVEST, key(name))))[-_MOST_TRAITS:]
