"""Which reading of a file is meant, and where its header has each wanted column."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sagm.reading.files.sources import Reading, Row
from sagm.reading.text import clean, header_key, is_number, key, matching
from sagm.runtime.errors import InputError, listing, unknown_name

TRAIT_COLUMN = re.compile(r"(observation)?(trait|variable|measure(ment)?|parameter)s?(name|id)?")
VALUE_COLUMN = re.compile(r"(trait|observation)?(values?|result)")
_HEADER_WITHIN = 200  # rows
# The numbers in CO2, m-2 and ha-1 count no subsamples. A unit may follow one that does.
_NUMBERED = re.compile(
    r"(.+?)(?<![\W_]m)(?<![\W_]ha)(?:(?<=[a-z]{4})|[ _.-]+|[ _]?(\())"
    r"(?:(?:q|quad|quadrat|r|rep|s|sample|subsample|plant)[ _.]?)?(\d\d?)(?(2)\))( ?\(\D.*\))?",
    re.IGNORECASE,
)


def stem(heading: str) -> str:
    """The heading without a subsample's number: "yield" for "yield_2" or "yield (quadrat 2)"."""
    return found[1] + (found[4] or "") if (found := _NUMBERED.fullmatch(heading)) else heading


def headings(header: Sequence[Any]) -> list[str]:
    """As text. Repeats are numbered as pandas does it: yield, yield.1, yield.2."""
    names, seen = list(map(clean, header)), Counter[str]()
    for at, name in enumerate(names):
        if name and seen[name]:
            numbered = (f"{name}.{count}" for count in itertools.count(seen[name]))
            names[at] = next(other for other in numbered if other not in names)
        seen[name] += 1
    return names


class Wanted(NamedTuple):
    """The columns to look for. Those in `averaged` may each be several, of subsamples."""

    names: Sequence[str] = ()
    optional: Sequence[str] = ()
    averaged: Sequence[str] = ()

    def lacking(self, header: Sequence[Any]) -> list[str]:
        keys = set(map(header_key, headings(header)))
        stems = {header_key(stem(clean(cell))) for cell in header} if self.averaged else set()
        absent = (name for name in self.names if header_key(name) not in keys)
        return [n for n in absent if n not in self.averaged or header_key(n) not in stems]

    def places(self, place: str, header: Sequence[Any]) -> dict[str, list[int]]:
        """Each name's column, or the columns of its subsamples."""
        names, found = headings(header), dict[str, list[int]]()
        for name in (*self.names, *self.optional):
            matches = matching(name, header) or matching(name, names)
            if name in self.averaged:
                matches = _subsamples(name, names, matches)
            elif len(matches) > 1:
                raise InputError(
                    f'columns {listing(at + 1 for at in matches)} are all named "{name}". Rename '
                    "the ones that you do not mean. If they are a trait's subsamples, use their "
                    "mean with --average (average=True).",
                    place=place,
                    option="average",
                )
            for other in (other for other in found if set(found[other]) & set(matches)):
                text = f'"{other}" and "{name}" are the same column. Name it once.'
                raise InputError(text, place=place)
            if matches:
                found[name] = matches
            elif name in self.names:
                raise _no_column(place, name, list(filter(None, names)))
        return found


def _subsamples(name: str, names: list[str], matches: list[int]) -> list[int]:
    """Beside "yield 1", a plain "yield" is their mean or sum. Before "yield.1" it is the first."""
    numbered = {
        at: found
        for at, heading in enumerate(names)
        if (found := _NUMBERED.fullmatch(heading)) and header_key(stem(heading)) == header_key(name)
    }
    has_first = any(int(n[3]) == 1 and not n[0].endswith(".1") for n in numbered.values())
    if matches and numbered and (has_first or matches[0] > min(numbered)):
        return matches
    return sorted({*matches, *numbered})


def _no_column(place: str, name: str, names: list[str]) -> InputError:
    for whole in (n for n in names if "," in n and key(name) in map(key, n.split(","))):
        return InputError(
            f'there is no column "{name}", but there is "{whole}". In a list of '
            f"""names, put quotes around one with a comma: --traits 'first,"{whole}"'.""",
            place=place,
        )
    return unknown_name("there is no column", name, names, place=place)


class Header(NamedTuple):
    """A row that may be the header. `rank` starts with the count of wanted names in it."""

    rank: tuple[int, ...]
    reading: Reading
    line: int
    cells: list[Any]


def best_header(ways: list[Reading], wanted: Wanted, line: int | None = None) -> Header:
    """The row that names most of the wanted columns, in the reading that suits it best."""
    found, failure, count = list[Header](), None, len(wanted.names)
    for reading in ways:
        rows: list[Row] = []
        try:
            from_line = (row for row in reading.rows() if row[0] >= (line or 0))
            rows.extend(itertools.islice(from_line, _HEADER_WITHIN))
        except InputError as error:  # Perhaps only because this is the wrong delimiter.
            failure = failure or error
        headers = [one for one in _headers(reading, rows, wanted) if line in (None, one.line)]
        found += [max(headers, key=lambda one: one.rank)] if headers else []
    if not found:
        cure = "Choose the line with the columns' names." if line else "It needs a header row."
        place = ways[0].place(line)
        raise failure or InputError(
            f"{place} is empty. {cure}", place=place, option="header" if line else None
        )
    # A hidden sheet is often an old draft, so it never stands in for one that is shown.
    shown = [one for one in found if not one.reading.sheet or one.reading.sheet.visible]
    if (most := max((one.rank[0] for one in shown), default=0)) > count / 2:
        for hidden in (one for one in found if most < count == one.rank[0]):
            raise InputError(
                f"Only {hidden.reading.name} has all these columns, and it is hidden. A sheet that "
                "is shown has most of them. Check the names, or choose one with --sheet (sheet=).",
                option="sheet",
            )
        found = shown
    if len(whole := [h.reading.name for h in found if h.reading.sheet and h.rank[0] == count]) > 1:
        text = f"These columns are in {listing(whole)}. Choose one with --sheet, or sheet=."
        raise InputError(text, option="sheet")
    # Spaces are the delimiter only where nothing else cuts the header.
    cut = [
        h for h in found if h.reading.delimiter != " " and h.rank[1] and h.rank[0] >= bool(count)
    ]
    return max(cut or found, key=lambda one: one.rank)


def _headers(reading: Reading, rows: list[Row], wanted: Wanted) -> Iterator[Header]:
    """With no names to look for, the header is known by the numbers below it."""
    heads, spaced = set() if wanted.names else _above_numbers(rows), reading.delimiter == " "
    for (line, cells), (_, below) in itertools.pairwise([*rows, (0, [])]):
        names, width = set(map(header_key, cells)) - {""}, len(cells)
        # Prose cut at its spaces can name every column too, so it must have rows like it below.
        if names and (not spaced or len(rows[-1][1]) <= width + 1 >= len(below) >= width):
            named = len(wanted.names) - len(wanted.lacking(cells))
            words = sum(any(map(str.isalpha, name)) for name in names)
            rank = named, words > 1, not spaced, line in heads, len(below) >= width, words
            yield Header(rank, reading, line, cells)


def _above_numbers(rows: list[Row]) -> set[int]:
    """The lines of words that stand right above numbers, or above a shorter row of units."""
    filled = [(at, texts) for at, cells in rows if (texts := [*filter(None, map(clean, cells))])]
    found: set[int] = set()
    for (line, texts), (next_line, below) in reversed(list(itertools.pairwise(filled))):
        above_units = next_line in found and len(below) < len(texts)
        if not any(map(is_number, texts)) and (above_units or any(map(is_number, below))):
            found.add(line)
    return found
