"""The page's plan of a trial. The server keeps none: the same choices give the same plan."""

import hashlib
import re
from pathlib import Path
from typing import Any

import sagm
from sagm.app.shelf import Shelf
from sagm.app.views import data_address, one_at_a_time
from sagm.options.planned import PLAN
from sagm.options.typed import keywords
from sagm.runtime.errors import InputError

_MOST_PAGES = 8  # Of the map, shared among the sites. The download has them all.


def _plan(choices: dict[str, Any], shelf: Shelf) -> "sagm.Plan":
    texts = {name: str(choices.get(name, "")).strip() for name in PLAN}
    given = keywords({name: text for name, text in texts.items() if text}, PLAN)
    if like := texts["like"]:
        given["like"] = like.isdecimal() and shelf.file(int(like), "fit.nc")
        if not given["like"]:
            raise InputError(f"Fit {like} is no longer there. Choose another.", option="like")
    try:
        return sagm.plan(str(choices.get("kind")), **given)
    except InputError as error:
        raise InputError(str(error), option=error.option or "kind") from None


def shown(choices: dict[str, Any], shelf: Shelf) -> dict[str, Any]:
    with one_at_a_time:
        planned = _plan(choices, shelf)
        maps = [[*map(data_address, site)] for site in planned.map_images(_MOST_PAGES)]
        curve = data_address(planned.file("power.svg"))
        return planned.described() | {"curve": curve, "maps": maps}


def download_name(choices: dict[str, Any], name: str) -> str:
    """The files of one plan start alike, and unlike those of any other."""
    return f"plan-{hashlib.sha256(ascii(sorted(choices.items())).encode()).hexdigest()[:6]}-{name}"


def file(choices: dict[str, Any], shelf: Shelf, name: str) -> bytes:
    with one_at_a_time:
        return _plan(choices, shelf).file(name)


def next_trial(saved: Path) -> dict[str, Any]:
    options, lost = sagm.next_trial(sagm.load(saved))
    emptied = dict.fromkeys(("crops", "widths", "varieties", "treatment", "traits"), "")
    boxes = {name: as_typed(value) for name, value in options.items()}
    return {"boxes": emptied | boxes if boxes else {}, "lost": lost}


def as_typed(value: Any) -> str:
    """As the boxes read it. A name is in quotes if it would otherwise be taken apart."""
    if isinstance(value, dict):
        return "; ".join(f"{name}={as_typed(own)}" for name, own in value.items())
    if isinstance(value, list):
        return ", ".join(map(as_typed, value))
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"]|\s(and|&|\+)\s', text) else text
