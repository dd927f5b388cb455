"""Which reading of a file is meant, and where its header has each wanted column."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sagm.errors import InputError, listing, unknown_name
from sagm.field.files.sources import Reading
from sagm.field.text import clean, header_key, is_number, key

_HEADER_WITHIN = 200  # rows
_Found = tuple[tuple[Any, int, list[Any]], Reading]  # A header's score, line and cells.


def best_header(
    name: str, ways: list[Reading], wanted: Sequence[str]
) -> tuple[Reading, int, list[Any]]:
    """The row that names most of the wanted columns, and the reading in which it does."""
    keys, found, failure = set(map(header_key, wanted)), [], None
    for reading in ways:
        rows: list[tuple[int, list[Any]]] = []
        try:
            rows.extend(itertools.islice(reading.rows(), _HEADER_WITHIN))
        except InputError as error:  # Perhaps only because this is the wrong delimiter.
            failure = failure or error
        scored = []
        # With no names to look for, the header is known by the numbers below it.
        heads = set() if keys else _above_numbers(rows)
        for (line, cells), (_, below) in itertools.pairwise([*rows, (0, [])]):
            names = {header_key(cell) for cell in cells} - {""}
            fits = len(below) >= len(cells) and reading.delimiter != " "
            # Prose cut at its spaces can name every column too, so it must have rows like it below.
            if names and (
                reading.delimiter != " "
                or len(rows[-1][1]) <= len(cells) + 1 >= len(below) >= len(cells)
            ):
                words = sum(any(map(str.isalpha, name)) for name in names)
                scored.append(
                    (
                        (
                            len(keys & names),
                            reading.delimiter != " ",
                            words > 1,
                            line in heads,
                            fits,
                            words,
                        ),
                        line,
                        cells,
                    )
                )
        if scored:
            found.append((max(scored, key=lambda entry: entry[0]), reading))
    if not found:
        raise failure or InputError(
            f"{name} is empty. It needs a header row, then one row per plot.", place=name
        )
    found = _visible_first(found, len(keys))
    whole = [reading.name for (score, _, _), reading in found if score[0] == len(keys)]
    if ways[0].delimiter is None and len(whole) > 1:
        raise InputError(
            f"These columns are in {listing(whole)}. Choose one with --sheet, or sheet=.",
            option="sheet",
        )
    if any(reading.delimiter != " " and score[0] and score[2] for (score, _, _), reading in found):
        found = [entry for entry in found if entry[1].delimiter != " "]
    (_, line, header), reading = max(found, key=lambda entry: entry[0][0])
    return reading, line, header


def _above_numbers(rows: list[tuple[int, list[Any]]]) -> set[int]:
    """The lines of words that stand right above numbers, or above a shorter row of units."""
    filled = [
        (line, texts) for line, cells in rows if (texts := [*filter(None, map(clean, cells))])
    ]
    found: set[int] = set()
    for (line, texts), (next_line, below) in reversed(list(itertools.pairwise(filled))):
        above_units = next_line in found and len(below) < len(texts)
        if not any(map(is_number, texts)) and (above_units or any(map(is_number, below))):
            found.add(line)
    return found


def _visible_first(found: list[_Found], wanted: int) -> list[_Found]:
    """A hidden sheet is often an old draft, so it never stands in for one that is shown."""
    shown = [entry for entry in found if not entry[1].sheet or entry[1].sheet.visible]
    best = max((score[0] for (score, _, _), _ in shown), default=0)
    for (score, _, _), hidden in found if wanted / 2 < best < wanted else ():
        if score[0] == wanted:
            raise InputError(
                f"Only {hidden.name} has all these columns, and it is hidden. A sheet that is "
                "shown has most of them. Check the names, or choose a sheet with --sheet (sheet=).",
                option="sheet",
            )
    return shown if best > wanted / 2 else found


def column_places(
    place: str, header: list[Any], wanted: Sequence[str], optional: Sequence[str]
) -> dict[str, int]:
    forms, positions = (clean, key, header_key), dict[str, int]()
    spelt = defaultdict[tuple[object, str], list[int]](list)
    for form, (at, cell) in itertools.product(forms, enumerate(header)):
        spelt[form, form(cell)].append(at)
    for name in (*wanted, *optional):
        # The strictest match wins, so that "N" and "n" can both be columns.
        matches = next(filter(None, (spelt[form, form(name)] for form in forms)), [])
        if len(matches) > 1:
            raise InputError(
                f'columns {listing(at + 1 for at in matches)} are all named "{name}". '
                "Rename the ones that you do not mean.",
                place=place,
            )
        if matches:
            positions[name] = matches[0]
        elif name in wanted:
            raise _no_column(place, name, [c for c in map(clean, header) if c])
    first: dict[int, str] = {}
    for name, at in positions.items():
        if (other := first.setdefault(at, name)) != name:
            raise InputError(
                f'"{other}" and "{name}" are the same column. Spell it one way.', place=place
            )
    return positions


def _no_column(place: str, name: str, names: list[str]) -> InputError:
    for whole in names:
        if "," in whole and key(name) in map(key, whole.split(",")):
            return InputError(
                f'there is no column "{name}", but there is "{whole}". In a list of '
                f"""names, put quotes around one with a comma: --traits 'first,"{whole}"'.""",
                place=place,
            )
    return unknown_name("there is no column", name, names, place=place)
