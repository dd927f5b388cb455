"""The page's plan of a trial. The server keeps none: the same choices give the same plan."""

import base64
import hashlib
import itertools
from typing import Any

from sagm.app.shelf import Shelf
from sagm.app.views import one_at_a_time
from sagm.options.planned import PLAN
from sagm.options.typed import keywords
from sagm.planning.plan import FILES, Plan, plan
from sagm.report.style import for_a_page, svg
from sagm.runtime.errors import InputError

_MOST_PAGES = 8  # Of the map, shared among the sites. The download has them all.


def _plan(choices: dict[str, Any], shelf: Shelf) -> Plan:
    texts = {name: str(choices.get(name, "")).strip() for name in PLAN}
    given = keywords({name: text for name, text in texts.items() if text}, PLAN)
    if like := texts["like"]:
        given["like"] = like.isdecimal() and shelf.file(int(like), "fit.nc")
        if not given["like"]:
            raise InputError(f"Fit {like} is no longer there. Choose another.", option="like")
    try:
        return plan(str(choices.get("kind")), **given)
    except InputError as error:
        raise InputError(str(error), option=error.option or "kind") from None


def _address(image: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image).decode()


def shown(choices: dict[str, Any], shelf: Shelf) -> dict[str, Any]:
    with one_at_a_time:
        planned = _plan(choices, shelf)
        with for_a_page():
            each = max(_MOST_PAGES // len(sites := planned.maps()), 1)
            pages = [[_address(svg(one)) for one in itertools.islice(site, each)] for site in sites]
        return planned.described() | {
            "curve": _address(planned.file("power.svg")),
            "maps": pages,
        }


def download_name(choices: dict[str, Any], name: str) -> str:
    """The files of one plan start alike, and unlike those of any other."""
    return f"plan-{hashlib.sha256(ascii(sorted(choices.items())).encode()).hexdigest()[:6]}-{name}"


def file(choices: dict[str, Any], shelf: Shelf, name: str) -> bytes | None:
    with one_at_a_time:
        return _plan(choices, shelf).file(name) if name in FILES else None
