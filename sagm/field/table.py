"""From rows of cells to the named columns: which reading, which header, which rows."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sagm.errors import InputError, listing, unknown_name
from sagm.field.sources import Reading, readings
from sagm.field.text import NO_NUMBER, clean, header_key, key

_HEADER_WITHIN = 200  # rows
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*")


@dataclass(frozen=True)
class Table:
    """The wanted columns under the names by which they were asked for, as they were written."""

    name: str
    columns: dict[str, list[Any]]
    lines: Sequence[object]
    delimiter: str | None = None
    unit: str = "line"
    notes: list[str] = field(default_factory=list)

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}" + (
            f', column "{column}"' if column else ""
        )


def read_table(
    source: Any,
    wanted: Sequence[str],
    optional: Sequence[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, wanted, optional)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data must be a file's path or a DataFrame, not a {type(source).__name__}."
        )
    path, notes = Path(source).expanduser(), list[str]()
    reading, line, header = _best_header(path.name, readings(path, sheet, encoding, notes), wanted)
    unit = "row" if reading.delimiter is None else "line"
    positions = _positions(f"{reading.name}, {unit} {line}", header, wanted, optional)
    rows = _data_rows(reading, unit, line, header, notes)
    if not rows:
        raise InputError(f"{reading.name} has a header on {unit} {line}, but no rows below it.")
    columns = {name: [cells[at] for _, cells in rows] for name, at in positions.items()}
    return Table(
        reading.name, columns, [number for number, _ in rows], reading.delimiter, unit, notes
    )


def _from_frame(frame: pd.DataFrame, wanted: Sequence[str], optional: Sequence[str]) -> Table:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    flat = frame.reset_index(named) if named else frame
    positions = _positions("The DataFrame", list(flat.columns), wanted, optional)
    filled = flat.notna().any(axis=1).to_numpy()
    if not filled.any():
        raise InputError("The DataFrame has no rows.")
    part = flat.iloc[filled, list(positions.values())]
    cells = part.astype(object).where(part.notna(), None)
    columns = {name: cells.iloc[:, at].tolist() for at, name in enumerate(positions)}
    return Table("The DataFrame", columns, frame.index[filled].tolist(), unit="index")


def _best_header(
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
                        (len(keys & names), reading.delimiter != " ", words > 1, fits, words),
                        line,
                        cells,
                    )
                )
        if scored:
            found.append((max(scored, key=lambda entry: entry[0]), reading))
    if not found:
        raise failure or InputError(
            f"{name} is empty. It needs a header row, then one row per plot."
        )
    whole = [reading.name for (score, _, _), reading in found if score[0] == len(keys)]
    if ways[0].delimiter is None and len(whole) > 1:
        raise InputError(
            f"These columns are in {listing(whole)}. Choose one with --sheet, or sheet=."
        )
    if any(reading.delimiter != " " and score[0] and score[2] for (score, _, _), reading in found):
        found = [entry for entry in found if entry[1].delimiter != " "]
    (_, line, header), reading = max(found, key=lambda entry: entry[0][0])
    return reading, line, header


def _positions(
    place: str, header: list[Any], wanted: Sequence[str], optional: Sequence[str]
) -> dict[str, int]:
    positions = {}
    for name in (*wanted, *optional):
        # The strictest match wins, so that "N" and "n" can both be columns.
        matches = next(
            filter(
                None,
                (
                    [at for at, cell in enumerate(header) if form(cell) == form(name)]
                    for form in (clean, key, header_key)
                ),
            ),
            [],
        )
        if len(matches) > 1:
            raise InputError(
                f'{place}: columns {listing(at + 1 for at in matches)} are all named "{name}". '
                "Rename the ones that you do not mean."
            )
        if matches:
            positions[name] = matches[0]
        elif name in wanted:
            raise unknown_name(
                f"{place}: there is no column", name, [c for c in map(clean, header) if c]
            )
    for (a, at), (b, other) in itertools.combinations(positions.items(), 2):
        if at == other:
            raise InputError(f'{place}: "{a}" and "{b}" are the same column. Spell it one way.')
    return positions


def _data_rows(
    reading: Reading, unit: str, header_line: int, header: list[Any], notes: list[str]
) -> list[tuple[int, list[Any]]]:
    """The rows below the header, each as wide as it. Every row that is left out is noted."""
    width, rows, skipped = len(header), [], []
    names = [key(cell) for cell in header]
    named = sum(map(bool, names))
    for line, cells in reading.rows():
        filled = [cell for cell in cells if cell is not None and str(cell).strip()]
        if line <= header_line or not filled:
            continue
        first = clean(filled[0])
        comment = first.startswith(("# ", "//")) or (
            first.startswith("#") and 2 * len(filled) <= named
        )
        if comment or (
            first.casefold() in names and list(map(key, filled)) == list(filter(None, names))
        ):
            skipped.append(line)
        else:
            rows.append((line, cells, len(filled)))
    # A lone cell below the table is a footnote, unless it could be a plot's number.
    while rows and named > 2 and rows[-1][2] == 1 and " " in "".join(map(clean, rows[-1][1])):
        skipped.append(rows.pop()[0])
    if len(rows) > 1 and _gives_units(rows[0][1], rows[1][1]):
        skipped.append(rows.pop(0)[0])
    if skipped:
        notes.append(
            f"Left out as comments, units or repeated headers: {unit} {listing(sorted(skipped))}."
        )
    if (
        reading.delimiter not in (None, ",")
        and rows
        and all(len(cells) == width + 1 and cells[-1].strip() for _, cells, _ in rows)
    ):
        notes.append(
            "Every row has one cell more than the header. The first was read as R's row name."
        )
        return [(line, cells[1:]) for line, cells, _ in rows]
    if reading.delimiter is not None:
        _check_widths(reading, [row[:2] for row in rows], header, notes)
    return [(line, cells + [None] * (width - len(cells))) for line, cells, _ in rows]


def _gives_units(first: list[Any], second: list[Any]) -> bool:
    """Whether the first row holds only dashes, and words such as "cm" above numbers."""
    words = [
        (text, clean(below))
        for cell, below in itertools.zip_longest(first, second)
        if (text := clean(cell)).casefold() not in NO_NUMBER
    ]
    return all(_NUMBER.fullmatch(below) and not _NUMBER.match(text) for text, below in words)


def _check_widths(
    reading: Reading, rows: list[tuple[int, list[str]]], header: list[str], notes: list[str]
) -> None:
    """A row of the wrong length may have its cells under the wrong names."""
    width = max(at + 1 for at, cell in enumerate(header) if clean(cell))
    # Some programs leave off a row's trailing empty cells, but then they always do.
    trims = reading.delimiter != " " and all(cells[-1].strip() for _, cells in rows)
    lengths = [len(cells) for _, cells in rows]
    usual = max(set(lengths), key=lengths.count, default=0)
    for line, cells in rows:
        long = len(cells) > len(header) and (
            "".join(cells[len(header) :]).strip() or len(cells) > usual
        )
        if long or (len(cells) < width and not trims):
            raise InputError(
                f"{reading.name}, line {line} has {len(cells)} cells, but the header has {width}. "
                + (
                    "Put quotes around a cell that holds the delimiter, such as a decimal comma."
                    if long
                    else "Add the missing cells, empty or as NA, or remove the line."
                )
            )
    if short := [line for line, cells in rows if len(cells) < width]:
        notes.append(f"The last cells were taken to be empty in the short line {listing(short)}.")
