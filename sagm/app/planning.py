"""The page's plan of a trial. The server keeps none: the same choices give the same plan."""

import base64
import hashlib
from typing import Any

from sagm.app.choices import ChoiceError
from sagm.app.shelf import Shelf
from sagm.app.views import one_at_a_time
from sagm.cli.arguments import names_in, plan_keywords
from sagm.errors import InputError
from sagm.planning.files import FILES, maps
from sagm.planning.plan import Plan, plan
from sagm.report.style import for_a_page, svg

_PERCENTS, _COUNTS = ("gain", "cv", "main_plot_cv", "power"), ("blocks", "seasons", "sites", "seed")


def _number(name: str, text: str) -> float:
    try:
        return float(text.replace(",", ".").rstrip("% "))
    except ValueError:
        raise ChoiceError(name, f'"{text}" is not a number.') from None


def _value(name: str, text: str, shelf: Shelf) -> Any:
    if name in _PERCENTS:
        if not 0 <= (percent := _number(name, text)) < 100 or (
            not percent and name != "main_plot_cv"
        ):
            raise ChoiceError(name, "This must be above 0% and below 100%.")
        return percent / 100
    if name in _COUNTS:
        return _number(name, text)
    if name in ("widths", "field"):
        return [_number(name, part) for part in text.replace(",", " ").split()]
    if name == "like":
        if not (path := text.isdecimal() and shelf.file(int(text), "fit.nc")):
            raise ChoiceError(name, f"Fit {text} is no longer there. Choose another.")
        return path
    if name in ("crops", "traits"):
        return names_in(text)
    return text.split(";") if name == "varieties" else text


def _plan(choices: dict[str, Any], shelf: Shelf) -> Plan:
    known = (
        *_PERCENTS,
        *_COUNTS,
        "widths",
        "field",
        "like",
        "crops",
        "traits",
        "varieties",
        "treatment",
    )
    texts = {name: str(choices.get(name, "")).strip() for name in known}
    options = {name: _value(name, text, shelf) for name, text in texts.items() if text}
    try:
        return plan(str(choices.get("kind")), **plan_keywords(options))
    except InputError as error:
        raise ChoiceError(error.option or "kind", str(error)) from None


def shown(choices: dict[str, Any], shelf: Shelf) -> dict[str, Any]:
    with one_at_a_time:
        planned = _plan(choices, shelf)
        with for_a_page():
            pictures = {"curve": FILES["power.svg"](planned), "map": svg(maps(planned)[0])}
        return planned._described() | {
            name: "data:image/svg+xml;base64," + base64.b64encode(image).decode()
            for name, image in pictures.items()
        }


def download_name(choices: dict[str, Any], name: str) -> str:
    """The files of one plan start alike, and unlike those of any other."""
    return f"plan-{hashlib.sha256(ascii(sorted(choices.items())).encode()).hexdigest()[:6]}-{name}"


def file(choices: dict[str, Any], shelf: Shelf, name: str) -> bytes | None:
    with one_at_a_time:
        return FILES[name](_plan(choices, shelf)) if name in FILES else None
