"""What people type, on the command line or the page, as the library's arguments.

Each function reads one kind of text. What is unclear is refused, and never guessed.
"""

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from sagm.runtime.errors import InputError, listing
from sagm.runtime.option import Option

_T = TypeVar("_T")
_LONGEST = 100_000  # metres or plots, of anything in a field
_FEWEST_CM = 5  # A smaller number with no unit is in metres, even in a list that ends in cm.
_UNIT = re.compile(r"(cm|m|metres?|meters?|plots?)\s*$", re.IGNORECASE)
_TIMES = r"[x*\u00d7]|by"


def names_in(text: str) -> list[str]:
    """a,b or, for a name with a comma in it, a,"b, c"."""
    try:
        names = next(csv.reader([text], skipinitialspace=True), [])
    except csv.Error:
        raise InputError(f"{text[:60]!r} cannot be read. Put commas between the names.") from None
    return [name.strip() for name in names if name.strip()]


def _by_crop(pairs: Iterable[tuple[str, _T]]) -> dict[str, _T]:
    """A crop's second value never replaces its first."""
    found: dict[str, _T] = {}
    for crop, value in pairs:
        if crop.strip() in found:
            raise InputError(f'"{crop.strip()}" is given twice. Give it once.')
        found[crop.strip()] = value
    return found


def _columns(texts: list[str]) -> list[str]:
    return [name for text in texts for name in names_in(text)]


def _traits(texts: list[str]) -> list[str] | dict[str, list[str]]:
    """Two or more of the form CROP=A,B give each crop its own. Any others are then every crop's."""
    parts = [text.partition("=") for text in texts]
    own = [part for part in parts if part[0] and part[2] and "," not in part[0]]
    if len(own) < 2:
        return _columns(texts)
    traits: dict[str, list[str]] = {crop.strip(): [] for crop, _, _ in own}
    for part in parts:
        for crop in [part[0].strip()] if part in own else traits:
            traits[crop] += names_in(part[2] if part in own else "".join(part))
    return traits


def _crops_columns(texts: list[str]) -> dict[str, str] | None:
    """If each text has the form CROP=COL."""
    pairs = [text.partition("=")[::2] for text in texts]
    return _by_crop(pairs) if all(column for _, column in pairs) else None


def _variety(texts: list[str]) -> Any:
    """The reader refuses a list of several."""
    return _crops_columns(texts) or (texts if len(texts) > 1 else texts[0])


def _merge(texts: list[str]) -> dict[str, str]:
    renamed: dict[str, str] = {}
    for text in texts:
        new, _, olds = text.partition("=")
        if not new.strip() or not names_in(olds):
            raise InputError(f'"{text}" must look like short=Dwarf,Topless or "tall=*".')
        for old in names_in(olds):
            if (first := renamed.setdefault(old, new.strip())) != new.strip():
                raise InputError(f'"{old}" is in both {first} and {new}. Choose one.')
    return renamed


def _shares(texts: list[str]) -> dict[str, float]:
    """From "maize=0.6,bean=0.4". A share may also be a percentage, as in "maize=60%"."""
    shares = []
    for part in _columns(texts):
        crop, _, share = part.rpartition("=")
        if not crop:
            raise InputError(f'"{part}" names no crop. Write them as in maize=0.6,bean=0.4.')
        shares.append((crop, _number(share.rstrip("% ")) / (100 if "%" in share else 1)))
    return _by_crop(shares)


def _integer(text: str) -> int:
    if not isinstance(number := _number(text), int):
        raise InputError(f'"{text.strip()}" is not a whole number.')
    return number


def _level(text: str) -> float:
    if not 0 < (level := _number(text)) < 1:
        raise InputError(f"{text} must be between 0 and 1, such as 0.9.")
    return level


def _numbers(text: str) -> list[float]:
    return [_number(part) for part in text.split(",")]


def _number(text: str) -> float:
    """A comma is a decimal mark, unless it could mark thousands."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text.strip()):
        raise InputError(f'"{text.strip()}" could be thousands or decimals. Use no comma.')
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
    length = number / 100 if unit and unit[1].lower() == "cm" else number
    if not 0 < length <= _LONGEST:
        raise InputError(f"{text.strip()} must be above 0, and at most {_LONGEST:,}.")
    return length


def _field(text: str) -> list[float]:
    """Where an x parts the sides, a comma is a decimal mark."""
    sides = re.split(_TIMES, text := text.strip(), flags=re.IGNORECASE)
    if len(sides) == 1:
        sides = re.split(r"[,;]|\s(?=\d)", re.sub(r"\s*([,;])\s*|\s+", lambda m: m[1] or " ", text))
    if len(sides) != 2:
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
    return _by_crop(zip(crops, lengths, strict=True))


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


def _joined(read: Callable[[str], _T]) -> Callable[[list[str]], _T]:
    """Giving a plan's flag again is like a semicolon in its box."""
    return lambda texts: read("; ".join(texts).strip())


class Kind(NamedTuple):
    """`read` takes one text, or the list of them if the flag `repeats`. The help has `metavar`."""

    metavar: str | None
    read: Callable[[Any], Any] = str
    repeats: bool = False


# A "switch" is a flag with no value, and "either" is one that has a --no- form too.
KINDS = {
    "switch": Kind(None, bool),
    "either": Kind(None, lambda text: text == "yes"),
    "choice": Kind(None),
    "text": Kind("TEXT"),
    "texts": Kind("TEXT", list, True),
    "rule": Kind("RULE"),
    "file": Kind("FILE"),
    "folder": Kind("DIR", lambda text: Path(text).expanduser()),
    "picture": Kind("FILE.png", lambda text: Path(text).expanduser()),
    "integer": Kind("N", _integer),
    "number": Kind("X", _number),
    "level": Kind("P", _level),
    "distances": Kind("X,Y", _numbers),
    "radii": Kind("R,R", lambda texts: _numbers(",".join(texts)), True),
    "column": Kind("COL"),
    "columns": Kind("A,B", _columns, True),
    "pair": Kind("A,B", names_in),
    "traits": Kind("[CROP=]A,B", _traits, True),
    "outcome": Kind("[CROP=]COL", lambda texts: _crops_columns(texts) or _columns(texts), True),
    "variety": Kind("[CROP=]COL", _variety, True),
    "share": Kind("CROP=X", _shares, True),
    "merge": Kind("NEW=A,B", _merge, True),
    "names": Kind("A,B", _joined(_names), True),
    "fraction": Kind("X|X%", _fraction),
    "fraction or 0": Kind("X|X%", lambda text: _fraction(text, may_be_zero=True)),
    "widths": Kind("N,N", _joined(_widths), True),
    "varieties": Kind("N|[CROP=]A,B", _joined(_varieties), True),
    "levels": Kind("NAME=A,B", _joined(_treatment), True),
    "sides": Kind("AxB", _field),
    "spacing": Kind("[CROP=]M", _joined(_spacing), True),
    "length": Kind("M", _length),
}


def value_of(name: str, kind: str, typed: str | list[str]) -> Any:
    """From a box's text, or one for each time that a flag was given. An error has its `option`."""
    texts, (_, read, repeats) = [typed] if isinstance(typed, str) else typed, KINDS[kind]
    try:
        if len(texts) > 1 and not repeats and kind != "switch":
            raise InputError("It is given twice. Give it once.")
        if any(len(one.strip().splitlines()) > 1 for one in texts):
            raise InputError("A name or a number has a line break in it. Keep it on one line.")
        return read(texts if repeats else texts[0])
    except InputError as error:
        place = name.replace("_", " ").capitalize().replace("Cv", "CV").replace("cv", "CV")
        raise InputError(f"{place}: {error}", option=name) from None


def keywords(typed: Mapping[str, Any], options: Mapping[str, Option]) -> dict[str, Any]:
    """The values of these options. Any other name passes as it is."""
    values = {
        name: value_of(name, str(options[name].kind), texts) if name in options else texts
        for name, texts in typed.items()
    }
    field = "".join(typed.get("field", "")).lower()  # Its unit must be the one that a plan takes.
    if "m" in field and "spacing" not in typed:
        raise InputError(
            "A field in metres needs the spacing of the rows. Give that too, such as 0.75, or give "
            "the field in plots.",
            option="spacing",
        )
    if "plot" in field and "spacing" in typed:
        raise InputError("With a spacing, the field is in metres: 20 x 50 m.", option="field")
    return values
