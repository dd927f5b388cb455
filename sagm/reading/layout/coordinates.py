"""Positions as people write them: numbers, letters, labels such as R12, and degrees."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.columns import Cells
from sagm.reading.options import ReadOptions
from sagm.reading.text import clean, key
from sagm.runtime.errors import InputError, listing

_EQUATOR, _FLATTENING = 6_378_137.0, 1 / 298.257223563  # The radius in metres, on WGS84.
_GPS_TIE = 0.002  # Metres. Rounding to 8 decimals of a degree moves a distance by less.
_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50}
_LABEL = re.compile(r"([^\W\d_]\D*|#|)(-?\d+(?:[.,]\d+)?)( ?[^\W\d_]+\.?|)")
_ANGLE = re.compile(
    r"([nsew-]?) ?(\d+(?:\.\d+)?) ?°? ?(?:(\d+(?:\.\d+)?) ?['\u2019\u2032] ?)?"
    r"(?:(\d+(?:\.\d+)?) ?(?:[\"\u201d]|['\u2032]{2}) ?)?([nsew]?)"
)
_LATITUDE = re.compile(r"(?<![a-z])lat(?![a-z])|latitud|breitengrad|breedtegraad")
_LONGITUDE = re.compile(r"(?<![a-z])(lon|long|lng)(?![a-z])|longitud|längengrad|lengtegraad")


def spelt_positions(cells: Cells, name: str) -> Array | None:
    """A column of letters, labels or angles as numbers, or None if it is none of these."""
    column = cells.table.columns[name]
    distinct = dict.fromkeys(column)
    texts = {cell: key(cell) for cell in distinct}
    present = {text for text in texts.values() if not cells.absent(text)}
    present |= {text for text in texts.values() if text in ("na", "nd") and "nb" in present}
    if not any(re.search(r"[^\d\s.,+\-]", text) for text in present):
        return None
    readers: list[Callable[[set[str]], dict[str, float] | None]] = [_roman, _letters, _labels]
    if _LATITUDE.search(key(name)) or _LONGITUDE.search(key(name)) or "°" in "".join(present):
        readers = [_angles]
    for reader in readers:
        if numbers := reader(present):
            last = max(distinct, key=lambda cell: numbers.get(texts[cell], -np.inf))
            if max(map(len, present)) > 1:
                cells.table.notes.append(
                    f'Column "{name}" was read as numbers: "{clean(last)}" is '
                    f"{numbers[texts[last]]:.10g}."
                )
            if reader is _letters:
                cells.table.notes.extend(_skipped_letters(name, set(numbers.values())))
            return np.array([numbers.get(texts[cell], np.nan) for cell in column])
    return None


def _skipped_letters(name: str, places: set[float]) -> list[str]:
    """Plans often skip I and O, which look like digits. But a path may have that letter too."""
    gaps = [at for at in range(2, 26) if at not in places and {at - 1, at + 1} <= places]
    if not gaps or 2 * len(gaps) >= len(places) - 1:
        return []
    return [
        f'Column "{name}" skips {listing(chr(64 + at) for at in gaps)}. That was read as a gap in '
        "the field, which neighbours do not cross. If there is none, use numbers for the letters."
    ]


def _all(pattern: str, texts: Iterable[str]) -> bool:
    return all(re.fullmatch(pattern, text) for text in texts)


def _roman(texts: set[str]) -> dict[str, float] | None:
    if not _all("[ivxl]+", texts) or "ii" not in texts:
        return None
    digits = {text: np.array([_ROMAN[letter] for letter in text]) for text in texts}
    return {t: float(np.where(d < np.r_[d[1:], 0], -d, d).sum()) for t, d in digits.items()}


def _letters(texts: set[str]) -> dict[str, float] | None:
    """After Z come AA, AB, AC as in a spreadsheet, or AA, BB, CC."""
    if not _all("[a-z]{1,2}", texts):
        return None
    doubled = "bb" in texts and _all(r"(.)\1?", texts)
    numbers = {}
    for text in texts:
        rounds = 0 if len(text) == 1 else 1 if doubled else ord(text[0]) - 96
        numbers[text] = 26.0 * rounds + ord(text[-1]) - 96
    return numbers


def _labels(texts: set[str]) -> dict[str, float] | None:
    """R12, Range 3 or 1.5 m, with the same word throughout."""
    numbers, words = {}, []
    for text in texts:
        if not (found := _LABEL.fullmatch(text)):
            return None
        words.append(re.sub(r"[\W_]", "", found[1] + found[3]))
        numbers[text] = float(found[2].replace(",", "."))
    return numbers if len(set(words) - {""}) == 1 and 2 * words.count("") <= len(words) else None


def _angles(texts: set[str]) -> dict[str, float] | None:
    numbers = {}
    for text in texts:
        if not (found := _ANGLE.fullmatch(text.replace(",", "."))):
            return None
        size = sum(float(part or 0) / 60**at for at, part in enumerate(found.groups()[1:4]))
        numbers[text] = -size if set(found[1] + found[5]) & set("-sw") else size
    return numbers


def _latitude_axis(position: Array, options: ReadOptions, notes: list[str]) -> int | None:
    """Which of the two axes is the latitude, or None if the positions are not in degrees."""
    if options.degrees is False or not (options.row and options.col):
        return None
    names, seen = [key(options.row), key(options.col)], position[~np.isnan(position).any(axis=1)]
    if not len(seen):
        return None
    size = np.abs(seen).max(axis=0)
    possible = [axis for axis in (0, 1) if size[axis] <= 90 and size[1 - axis] <= 360]
    named = [a for a in (0, 1) if _LATITUDE.search(names[a]) and _LONGITUDE.search(names[1 - a])]
    if options.degrees:
        if (axis := [*named, 0][0]) not in possible:
            raise InputError(
                f'"{options.axes[axis]}" reaches {size[axis]:g} and "{options.axes[1 - axis]}" '
                f"{size[1 - axis]:g}, which no latitude and longitude do. Leave out degrees.",
                option="degrees",
            )
        return axis
    if not possible or (seen % 1 == 0).all():
        return None
    if named:
        return named[0] if named[0] in possible else None
    extent = np.abs((seen - seen[0] + 180) % 360 - 180).max()
    if extent < 0.05 and size.max() > 1:  # No field is 5 cm across.
        northing = [
            axis for axis in possible if re.search(r"(?<![a-z])y(?![a-z])|north", names[axis])
        ]
        if northing or len(possible) == 1:
            return (northing or possible)[0]
        notes.append(
            "The positions look like degrees, but were taken as plain distances. If they are, "
            "give the latitude as the row and the longitude as the col, with --degrees."
        )
    return None


def in_one_unit(
    position: Array, group: Array, options: ReadOptions, notes: list[str]
) -> tuple[Array, float]:
    """The positions as lengths, and how near two distances must be to count as tied.

    Degrees become metres north and east, each on its own axis. Each group is taken as flat.
    """
    if (latitude := _latitude_axis(position, options, notes)) is None:
        return position, 0.0
    notes.append(
        f'"{options.axes[latitude]}" and "{options.axes[1 - latitude]}" were read as latitude and '
        "longitude, and turned into metres. If they are not, add --no-degrees (degrees=False)."
    )
    north, east = position[:, latitude], position[:, 1 - latitude]
    east = (east - east[~np.isnan(east)][0] + 180) % 360 - 180  # A field may cross 180 degrees.
    middle = np.radians(pd.Series(north).groupby(group).transform("mean").to_numpy())
    eccentricity = _FLATTENING * (2 - _FLATTENING)  # squared
    shrunk = 1 - eccentricity * np.sin(middle) ** 2
    along_meridian = _EQUATOR * (1 - eccentricity) / shrunk**1.5
    along_parallel = _EQUATOR * np.cos(middle) / np.sqrt(shrunk)
    arcs = [(north - np.nanmin(north)) * along_meridian, (east - np.nanmin(east)) * along_parallel]
    return np.radians(np.column_stack(arcs[:: 1 - 2 * latitude])), _GPS_TIE
