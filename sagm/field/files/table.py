"""A file or a DataFrame as named columns, with a count of what became of its rows."""

import contextlib
import gc
import itertools
import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import pandas as pd

from sagm.arrays import Array
from sagm.errors import InputError, listing
from sagm.field.files.header import best_header, column_places
from sagm.field.files.rows import Block, tables
from sagm.field.files.sources import Reading, readings
from sagm.field.files.workbooks.sheet import Sheet
from sagm.field.limits import check_rows
from sagm.field.text import clean, header_key, is_number, key, spans

Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class Table:
    """The wanted columns under the names by which they were asked for, as they were written.

    `others` are the unused columns, which show rows of totals and the table's shape. `headers` and
    `left_out` count the non-empty rows that are not in `lines`.
    """

    name: str
    columns: Columns
    lines: Sequence[object]
    delimiter: str | None = None
    unit: str = "line"
    notes: list[str] = field(default_factory=list)
    others: Columns = field(default_factory=dict)
    headers: int = 0
    left_out: int = 0

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}" + (
            f', column "{column}"' if column else ""
        )

    def quoted(self, row: int) -> str:
        """A sentence with the row's first cells, by which a footer is known at once."""
        cells = [clean(column[row]) for column in (self.others | self.columns).values()]
        cells.sort(key=lambda text: not text[:1].isalpha())
        return "The row holds " + listing((f'"{text[:40]}"' for text in cells if text), 4) + "."

    def only(self, kept: Array) -> "Table":
        """The rows of a mask."""
        mask = kept.tolist()

        def part(columns: Columns) -> Columns:
            return {name: list(itertools.compress(cells, mask)) for name, cells in columns.items()}

        lines = list(itertools.compress(self.lines, mask))
        return replace(self, columns=part(self.columns), others=part(self.others), lines=lines)

    def without(self, rows: Array, what: str) -> "Table":
        """Leave out the rows of a mask, with a note of `what` they are."""
        if not rows.any():
            return self
        if rows.all():
            raise InputError(
                f"{self.name} has only {what}. Check the names of the columns.", place=self.name
            )
        lines = list(itertools.compress(self.lines, rows.tolist()))
        self.notes.append(_left_out(what, self.unit, lines))
        return replace(self.only(~rows), left_out=self.left_out + len(lines))


def _left_out(what: str, unit: str, lines: Sequence[object]) -> str:
    total = f" ({len(lines)} in all)" if len(lines) > 3 else ""
    return f"Left out as {what}: {unit} {spans(lines)}{total}."


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """The garbage collector would walk all rows so far, again and again, and find nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_uncollected()
def read_table(
    source: Any,
    wanted: Sequence[str],
    optional: Sequence[str] = (),
    *,
    measured: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    """`measured` are the wanted columns that hold values, and not labels."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, wanted, optional)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data must be a file's path or a DataFrame, not a {type(source).__name__}."
        )
    path, notes = Path(source).expanduser(), list[str]()
    reading, line, header = best_header(path.name, readings(path, sheet, encoding, notes), wanted)
    unit = reading.unit
    if reading.sheet:
        concealed = "" if reading.sheet.visible else ", which is hidden,"
        notes.append(f'The sheet "{reading.sheet.title}"{concealed} was read.')
    place = f"{reading.name}, {unit} {line}"
    if not set(map(header_key, wanted)) <= set(map(header_key, header)):
        below = [cells for at, cells in itertools.islice(reading.rows(), 20_000) if at > line]
        _check_not_long(place, header, list(itertools.zip_longest(*below)), wanted)
    names = list(column_places(place, header, wanted, optional))
    blocks, skipped = tables(reading, line, header, wanted, notes)
    notes += [_left_out(what, unit, sorted(lines)) for what, lines in skipped.items() if lines]
    if len(blocks) > 1:
        starts = spans(block.line for block in blocks)
        notes.append(f"The tables with headers on {unit} {starts} were joined by column name.")
    columns, others = _joined(reading, blocks, names, measured, notes)
    lines = [number for block in blocks for number in block.lines]
    if reading.sheet and (hidden := sorted(reading.sheet.hidden.intersection(lines))):
        notes.append(
            f"Row {spans(hidden)}: hidden or filtered out in the workbook, and read like the rest. "
            "Delete any that should not count."
        )
    left_out = sum(map(len, skipped.values()))
    return Table(
        reading.name, columns, lines, reading.delimiter, unit, notes, others, len(blocks), left_out
    )


def _joined(
    reading: Reading,
    blocks: list[Block],
    names: list[str],
    measured: Sequence[str],
    notes: list[str],
) -> tuple[Columns, Columns]:
    """The used columns and the others, each from every table."""
    used: Columns = {name: [] for name in names}
    others: Columns = {}
    done = 0
    for block in blocks:
        place = f"{reading.name}, {reading.unit} {block.line}"
        asked = {at: name for name, at in column_places(place, block.header, names, ()).items()}
        for at, heading in enumerate(map(clean, block.header)):
            cells = list(map(itemgetter(at), block.rows))
            if at in asked:
                if reading.sheet and asked[at] in measured:
                    cells = _unmerged(reading.sheet, block, at, cells, notes)
                used[asked[at]] += cells
                _check_heading(reading, block, at, notes)
            elif any(cells):
                column = others.setdefault(heading or f"column {at + 1}", [])
                column[done:] = [None] * (done - len(column)) + cells
            if reading.delimiter:
                notes += _swallowed(reading.delimiter, block, at, cells)
        done += len(block.rows)
    return used, {name: cells + [None] * (done - len(cells)) for name, cells in others.items()}


def _unmerged(sheet: Sheet, block: Block, at: int, cells: list[Any], notes: list[str]) -> list[Any]:
    """A value that is merged down a column was measured once."""
    copies = sheet.filled_down.get(at, set())
    if lines := [line for line in block.lines if line in copies]:
        notes.append(
            f'In column "{clean(block.header[at])}", row {spans(lines)} is merged with the cell '
            "above, and was read as empty. If it has that value too, unmerge the cells and type it."
        )
    return [None if line in copies else cell for line, cell in zip(block.lines, cells, strict=True)]


def _check_heading(reading: Reading, block: Block, at: int, notes: list[str]) -> None:
    """One heading may stand over several columns, such as one for each plant."""
    heading, header = clean(block.header[at]), block.header
    if at + 1 < len(header) and clean(header[at + 1]):
        return
    merges = reading.sheet.merged if reading.sheet else []
    right = max(
        (m.right for m in merges if m.top <= block.line <= m.bottom and m.left == at), default=at
    )
    if reading.sheet:  # A sheet's rows were cut to the header's last name.
        stored = [reading.sheet.cells[line] for line in block.lines]
        if any(at < column <= right for cells in stored for column in cells):
            raise InputError(
                f'the heading "{heading}" is merged over '
                f"{right - at + 1} columns of values. Give each its own name. For several plants "
                "of a plot, add a column with their mean, or give each a row and use --average.",
                place=f"{reading.name}, row {block.line}",
            )
        beside = [cells.get(at + 1) for cells in stored]
    else:
        beside = [cells[at + 1] for cells in block.rows if at + 1 < len(cells)]
    if any(map(is_number, beside[:1000])):
        notes.append(
            f'The column after "{heading}" has numbers but no name, and was not read. If it is '
            f'more of "{heading}", such as a second plant, add a column with their mean.'
        )


def _swallowed(delimiter: str, block: Block, at: int, cells: list[str | None]) -> list[str]:
    """Two stray quote marks make valid CSV, with the plots between them inside one cell."""
    if "\n" not in "".join(filter(None, cells)):
        return []
    notes = []
    for line, cell in zip(block.lines, cells, strict=True):
        inner = [text.split(delimiter) for text in (cell or "").split("\n")[1:]]
        if any(len(parts) > max(at, 1) and any(map(is_number, parts)) for parts in inner):
            notes.append(
                f"Left out as part of a quoted cell that starts on line {line}: line "
                f"{spans(range(line + 1, line + 1 + len(inner)))}. If those are plots, remove the "
                "quote marks."
            )
    return notes[:12]


def _check_not_long(
    place: str, header: list[Any], columns: Sequence[Sequence[Any]], wanted: Sequence[str]
) -> None:
    """A name that is no heading may be a cell in the column of traits of a long table."""
    names = [clean(heading) for heading in header]
    absent = set(map(header_key, wanted)) - set(map(header_key, names))
    for at, (name, cells) in enumerate(zip(names, columns, strict=False)):
        found = [cell for cell in cells if isinstance(cell, str) and header_key(cell) in absent]
        if len(found) > 2:
            values = [n for n in names if key(n) in ("value", "values", "result")] + names[at + 1 :]
            raise InputError(
                f'there is no column "{clean(found[0])}", but the column "{name}" holds '
                "that name. This is long format, with a row for each plot and trait. Name the "
                f"columns of traits and of values, as in --long {name},{[*values, 'value'][0]} "
                "(long= in Python).",
                place=place,
                option="long",
            )


def _from_frame(frame: pd.DataFrame, wanted: Sequence[str], optional: Sequence[str]) -> Table:
    name = "The DataFrame"
    named = [
        level for level in frame.index.names if level is not None and level not in frame.columns
    ]
    flat = frame.reset_index(named) if named else frame
    filled = flat.notna().any(axis=1).to_numpy()
    check_rows(name, int(filled.sum()))
    header = list(flat.columns)
    if not set(map(header_key, wanted)) <= set(map(header_key, header)):
        _check_not_long(name, header, flat.head(20_000).T.to_numpy().tolist(), wanted)
    places = column_places(name, header, wanted, optional)
    if not filled.any():
        raise InputError("The DataFrame has no rows.")
    columns = {asked: _cells(flat.iloc[filled, at]) for asked, at in places.items()}
    used = set(places.values())
    others = {
        clean(heading): _cells(flat.iloc[filled, at])
        for at, (heading, kind) in enumerate(zip(header, flat.dtypes, strict=True))
        if at not in used and kind.kind != "f"
    }
    return Table(name, columns, frame.index[filled].tolist(), unit="index", others=others)


def _cells(column: pd.Series) -> list[Any]:
    cells: list[Any] = column.astype(object).where(column.notna(), None).tolist()
    if all(issubclass(kind, Hashable) for kind in set(map(type, cells))):
        return cells
    return [cell if isinstance(cell, Hashable) else str(cell) for cell in cells]
