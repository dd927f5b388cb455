"""What people type, on the command line or the page, as the library's arguments."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from sagm.options.planned import PLAN
from sagm.runtime.errors import InputError, listing

_T = TypeVar("_T")
_LONGEST = 100_000  # metres or plots, of anything in a field
_FEWEST_CM = 5  # A smaller number with no unit is in metres, even in a list that ends in cm.
_UNIT = re.compile(r"(cm|m|metres?|meters?|plots?)$", re.IGNORECASE)
_TIMES = r"[x*\u00d7]|by"


class Kind(NamedTuple):
    """How a kind of option is typed.

    Attributes:
        metavar: What stands for its value in the help.
        parse: Reads the text of one flag. After a ValueError, the user is told what is `wanted`.
        action: "append" or "extend", if the flag may be repeated.
        combine: Makes the argument out of all that was parsed.
    """

    metavar: str | None
    parse: Callable[[str], Any] = str
    action: str | None = None
    combine: Callable[[Any], Any] | None = None
    wanted: str = ""


def names_in(text: str) -> list[str]:
    """a,b or, for a name with a comma in it, a,"b, c"."""
    try:
        names = next(csv.reader([text], skipinitialspace=True), [])
    except csv.Error:
        raise InputError(
            f"{text[:60]!r} has a line break, or is too long. Put commas between the names."
        ) from None
    return [name.strip() for name in names if name.strip()]


def by_crop(what: str, pairs: Iterable[tuple[str, _T]]) -> dict[str, _T]:
    """A crop's second value never replaces its first."""
    found: dict[str, _T] = {}
    for crop, value in pairs:
        if crop.strip() in found:
            raise InputError(f'The {what} of "{crop.strip()}" is given twice. Give it once.')
        found[crop.strip()] = value
    return found


def shares_in(text: str) -> dict[str, float]:
    """From "maize=0.6,bean=0.4". A share may also be a percentage, as in "maize=60%"."""
    shares = []
    for part in names_in(text):
        crop, _, share = part.rpartition("=")
        try:
            shares.append((crop, float(share.rstrip("% ")) / (100 if "%" in share else 1)))
        except ValueError:
            crop = ""
        if not crop:
            raise InputError(f'--share must look like maize=0.6,bean=0.4, and has "{part}".')
    return by_crop("share", shares)


def plan_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `plan`. A flag that may be repeated gives a list of texts.

    Any other name, and `like`, passes as it is. Each error has its `option`.
    """
    options = dict(given)
    for name, read in _READERS.items():
        if not read or name not in given:
            continue
        texts = [given[name]] if isinstance(given[name], str) else given[name]
        try:
            if any(len(one.strip().splitlines()) > 1 for one in texts):
                raise InputError("A name or a number has a line break in it. Keep it on one line.")
            options[name] = read("; ".join(texts).strip())
        except InputError as error:
            place = name.replace("_", " ").capitalize().replace("Cv", "CV").replace("cv", "CV")
            raise InputError(f"{place}: {error}", option=name) from None
    field, is_spaced = given.get("field", "").lower(), "spacing" in given
    if "m" in field and not is_spaced:
        raise InputError(
            "A field in metres needs the spacing of the rows. Give that too, such as 0.75, or give "
            "the field in plots.",
            option="spacing",
        )
    if "plot" in field and is_spaced:
        raise InputError("With a spacing, the field is in metres: 20 x 50 m.", option="field")
    return options


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text.replace(",", "."))):
            return int(number) if number.is_integer() and abs(number) < 2**53 else number
    except ValueError:
        pass
    raise InputError(f'"{text.strip()}" is not a number.')


def _fraction(text: str, may_be_zero: bool = False) -> float:
    """0.8, 80 and 80% are the same."""
    number, is_percent = _number(text.rstrip("% ")), "%" in text
    if number == 1 and not is_percent:
        raise InputError("1 could mean 1% or 100%. Write it with its % sign.")
    fraction = number / 100 if is_percent or number > 1 else number
    if not 0 <= fraction < 1 or not (fraction or may_be_zero):
        raise InputError(f"{text} must be above 0% and below 100%.")
    return fraction


def _length(text: str, among: str = "") -> float:
    """In metres or plots. With no unit it has that of the list it is `among`: "75, 30 cm"."""
    number = _number(_UNIT.sub("", text.strip()))
    unit = _UNIT.search(text.strip()) or _UNIT.search(among * (number >= _FEWEST_CM))
    length = number / 100 if unit and unit[0].lower() == "cm" else number
    if not 0 < length <= _LONGEST:
        raise InputError(f"{text.strip()} must be above 0, and at most {_LONGEST:,}.")
    return length


def _field(text: str) -> list[float]:
    """Where an x parts the sides, a comma is a decimal mark."""
    sides = re.split(_TIMES, text, flags=re.IGNORECASE)
    if len(sides) == 1:
        sides = re.split(r"[,;]|\s(?=\d)", re.sub(r"\s*([,;])\s*|\s+", lambda m: m[1] or " ", text))
    if len(sides) != 2 or any(re.search(r",\d{3}", side) for side in sides):
        raise InputError(f'"{text}" is not a length and a width. Write them as in 20 x 50.')
    return [_length(side, text) for side in sides]


def _widths(text: str) -> list[float]:
    widths = []
    pairs = re.sub(rf"\s*(?:{_TIMES}|:)\s*", ":", re.sub(r"rows?|\band\b", " ", text.lower()))
    for pair in re.findall(r"[^\s,;]+", pairs):
        first, *others = map(_number, pair.split(":"))
        if any(other != first for other in others):
            raise InputError(
                f"{pair} has strips of unequal width. A plan gives both crops as many rows, as in "
                "3:3. To compare two widths, write 2, 4."
            )
        widths.append(first)
    return widths


def _spacing(text: str) -> float | list[float] | dict[str, float]:
    if re.fullmatch(r"[1-9],\d+ ?m?", text):
        raise InputError(f"{text} could be one spacing or two. Write 1.5 for one, or 1, 5 for two.")
    pointed = re.sub(r"(?<![\w.])0,(?=\d)", "0.", text)  # No spacing is 0, so 0,75 is one number.
    parts = [name.rpartition("=") for part in _parts(pointed) for name in names_in(part)]
    lengths = [_length(length, text) for *_, length in parts]
    if not any(crops := [crop for crop, *_ in parts]):
        return lengths[0] if len(lengths) == 1 else lengths
    if not all(crops):
        raise InputError("Name the crop of each, as in maize=0.75, bean=0.3.")
    return by_crop("spacing", zip(crops, lengths, strict=True))


def _parts(text: str) -> list[str]:
    """Those between the semicolons that are not in quotes."""
    return [part.strip() for part in re.findall(r'(?:"[^"]*"|[^;])+', text) if part.strip()]


def _names(text: str) -> list[str]:
    """As in "height, pods and yield". Quotes keep an "and" in a name."""
    parts = (part if '"' in part else re.sub(r"\s(and|&|\+)\s", ",", part) for part in _parts(text))
    return [name for part in parts for name in names_in(part)]


def _labels(text: str) -> list[str]:
    """As in "low and high". In a list with commas, "N and P" is one label."""
    return names_in(text) if "," in text else _names(text)


def _grouped(text: str) -> dict[str, list[str]]:
    """From "a=x,y; b=z". Labels with no name before them have the empty name."""
    found: dict[str, list[str]] = {}
    for part in _parts(text):
        name, labels = part.split("=", 1) if "=" in part else ("", part)
        found.setdefault(name.strip(), []).extend(_labels(labels))
    return found


def _treatment(text: str) -> dict[str, list[str]]:
    if "" in (found := _grouped(text)):
        raise InputError("Give its name and then its levels, as in nitrogen=low,high.")
    if len(found) > 1:
        raise InputError(
            f"A plan takes one treatment, and {listing(found)} were given. Choose one, or make "
            "each combination a level."
        )
    return found


def _varieties(text: str) -> Any:
    """One number is how many there are. Anything else is their names."""
    if sum(part.isdecimal() for part in _parts(text)) > 1:
        raise InputError("Their number is given twice. For two crops, write maize=4; bean=5.")
    found = {
        crop: _number(names[0]) if len(names) == 1 and names[0].isdecimal() else names
        for crop, names in _grouped(text).items()
    }
    if "" in found and len(found) > 1:
        raise InputError("Name the crop of each, as in maize=A,B; bean=C,D.")
    return found.get("", found)


# A plan's flags stay text, and are read as the page's boxes are.
PLAN_KINDS = {
    "names": Kind("A,B", action="append", combine=_names),
    "fraction": Kind("X|X%", combine=_fraction),
    "fraction or 0": Kind("X|X%", combine=lambda text: _fraction(text, may_be_zero=True)),
    "count": Kind("N", combine=_number),
    "widths": Kind("N,N", action="append", combine=_widths),
    "varieties": Kind("N|[CROP=]A,B", action="append", combine=_varieties),
    "levels": Kind("NAME=A,B", action="append", combine=_treatment),
    "sides": Kind("AxB", combine=_field),
    "spacing": Kind("[CROP=]M", action="append", combine=_spacing),
    "length": Kind("M", combine=_length),
}
_READERS = {name: PLAN_KINDS[o.kind].combine for name, o in PLAN.items() if o.kind in PLAN_KINDS}
