"""What one cell says: its text, whether it is a missing value, and its key for matching."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.runtime.errors import listing

_NO_LABEL = frozenset({"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "<na>", "\\n", "."})
# "-" or "none" can name a treatment, but never a number.
_MARKS = {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", "*", "#na", "#nv"}
NO_NUMBER = _NO_LABEL | _MARKS | {"none", "nil", "missing", "n.a", "nd", "n.d.", "n/d", "k.a."}
YES_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\u00ad\u200b\u200e\u200f\u2060\ufeff\ufffe\uffff]")
# How exports stop a spreadsheet from retyping a cell, or from running it as a formula.
_AS_TEXT = re.compile(r"=\"(.*)\"|'([=+\-@].*)")

# Such as #REF!, #DIV/0! and #NAME?, in any language. #N/A is a missing value.
SHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/.]*[!?]|#GETTING_DATA|Err:\d{3}|#{3,}")
AMOUNT = re.compile(r"yield|yld|mass|weight|harvest|matter|opbrengst|ertrag|rend|^(gy|dm)\b|产量")
SEASON = re.compile(r"\b(year|season|yr|jaar|jahr|año|année)\b")
SUBSAMPLE = re.compile(r"^(quadrat|sub ?sample|sample|plant)([ _.]?(id|no|nr|number))?$")
NO_CROP = re.compile(r"weeds?|unsown( species)?|volunteers?|unkraut|onkruid|adventices|malezas?")


class Uncalculated(str):
    """A workbook's formula that has no stored result."""


class Percentage(float):
    """A workbook's number that is shown in percent: 0.47 as 47%."""


def clean(cell: object) -> str:
    """The cell as text, without stray spaces. 3.0 is "3", as a spreadsheet shows it."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(float(cell))
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", str(cell))).split())
    return found[1] or found[2] or "" if (found := _AS_TEXT.fullmatch(text)) else text


def key(cell: object) -> str:
    """What two spellings of one label share: "Rye" and "rye" do, and so do 3 and "3.0"."""
    return whole(unicodedata.normalize("NFKC", clean(cell)).casefold())


def label_key(cell: object) -> str:
    """Looser than `key`: "Rep 1", "rep1" and "Rep 01" are one label. 1.01 and 1.1 are not."""
    unpadded = re.sub(r"(?<!\d)(?<!\d[.,])0+(?=\d)", "", key(cell))
    return re.sub(r"(?<!\d) | (?!\d)", "", unpadded)


def header_key(cell: object) -> str:
    """Looser than `key`: "Plant height", "plant_height" and "plant.height" are one name."""
    return re.sub(r"[\s_.\-]+", "", key(cell).lstrip("#")) or key(cell)


def matching(name: object, names: Sequence[object], loosest: Any = header_key) -> list[int]:
    """Where `names` has this one. The strictest match wins, so "N" and "n" can both be names."""
    for form in (clean, key, loosest):
        if found := [at for at, other in enumerate(names) if form(other) == form(name)]:
            return found
    return []


def names_in_label(label: str, names: Iterable[str]) -> list[str]:
    """Those that stand in it as words, as oat and pea do in "Oats+peas 2:1"."""
    letter, text = r"[^\W\d_]", key(label)
    return [n for n in names if re.search(rf"(?<!{letter}){re.escape(key(n))}s?(?!{letter})", text)]


def numbered(*columns: Array) -> Array:
    """A number for each combination of their values, in the order in which those first come."""
    found = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        found = pd.factorize(found * len(distinct) + codes)[0]
    return found


def firsts(*columns: Array) -> Array:
    """A mask of the first row that has each combination of their values."""
    return np.asarray(~pd.Index(numbered(*columns)).duplicated())


def count_within(groups: Array, *columns: Array) -> Array:
    """For each row, how many combinations of their values its group has."""
    codes = numbered(groups)
    return np.bincount(codes[firsts(codes, *columns)])[codes]


def joined(columns: Sequence[Array], count: int) -> Array:
    """One label for each of `count` rows, such as "north / 2", from those in several columns."""
    labels = columns[0] if columns else np.full(count, "")
    for column in columns[1:]:
        labels = np.char.add(np.char.add(labels, " / "), column)
    return labels


def whole(text: str) -> str:
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", text)


def no_label(text: str, also: Iterable[str] = ()) -> bool:
    return text.casefold() in _NO_LABEL or text.casefold() in also


def is_number(cell: object) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*", clean(cell)))


def spans(numbers: Iterable[object]) -> str:
    """Line numbers as prose, with runs joined: "2, 5 to 9 and 12"."""
    runs: list[list[Any]] = []
    for number in numbers:
        if runs and isinstance(number, int) and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return listing(
        part for run in runs for part in (run if len(run) < 3 else [f"{run[0]} to {run[-1]}"])
    )


def natural_order(text: str) -> tuple[object, ...]:
    """A sort key under which "B2" comes before "b10"."""
    parts = re.split(r"(\d+)", text.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], text


def of_crop(crop: str | None, trait: str) -> str:
    """As in "wheat yield". A heading that names its crop, as "wheat_yield" does, is left alone."""
    if not crop or re.search(rf"(?<![^\W_]){re.escape(crop)}(?![^\W_])", trait, re.IGNORECASE):
        return trait
    return f"{crop} {trait}"
