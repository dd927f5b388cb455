"""A file or a DataFrame as named columns, with a count of what became of its rows."""

import contextlib
import gc
import itertools
import os
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.header import TRAIT_COLUMN, VALUE_COLUMN, Wanted, best_header, headings
from sagm.reading.files.rows import Block, Skipped, tables
from sagm.reading.files.sources import Reading, readings
from sagm.reading.files.workbooks.sheet import Sheet
from sagm.reading.limits import check_rows
from sagm.reading.text import clean, header_key, is_number, key, spans
from sagm.runtime.errors import InputError, check_count, listing

Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class Table:
    """The wanted columns under the names by which they were asked for, as they were written.

    `others` are the unused columns, which show rows of totals and the table's shape. `headers` and
    `left_out` count the non-empty rows that are not in `lines`. `subsamples` names the columns of
    each trait that has several.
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
    subsamples: dict[str, list[str]] = field(default_factory=dict)

    def place(self, row: int, column: str | None = None) -> str:
        line = f"{self.name}, {self.unit} {self.lines[row]}"
        return f'{line}, column "{column}"' if column else line

    def error(self, row: int, column: str | None, text: str, option: str = "") -> InputError:
        return InputError(text, place=self.place(row, column), option=option or None)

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
    averaged: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
) -> Table:
    """`measured` are the wanted columns that hold values, and not labels.

    Each of the `averaged` may be several columns. The line of a `header` picks one table alone.
    """
    asked, notes = Wanted(wanted, optional, averaged), list[str]()
    if isinstance(source, pd.DataFrame):
        if header is not None:
            raise InputError("header is a line of a file. Leave it out.", option="header")
        reading, skipped = Reading("The DataFrame", lambda: iter(())), Skipped(list)
        first, *_ = blocks = [_frame_block(reading.name, source)]
    elif isinstance(source, str | os.PathLike):
        line = None if header is None else check_count("header", header, 1)
        best = best_header(readings(Path(source).expanduser(), sheet, encoding), asked, line)
        reading, first = best.reading, Block(best.line, best.cells)
        first.rows = [
            cells for at, cells in itertools.islice(reading.rows(), 20_000) if at > best.line
        ]
    else:
        kind = type(source).__name__
        raise InputError(f"The data must be a file's path or a DataFrame, not a {kind}.")
    _check_not_long(reading.place(first.line), first, asked)
    places = asked.places(reading.place(first.line), first.header)
    if first.line:
        notes += reading.notes
        blocks, skipped = tables(best, asked, header is not None, notes)
    notes += [_left_out(what, reading.unit, sorted(at)) for what, at in skipped.items() if at]
    lines = [number for block in blocks for number in block.lines]
    table = Table(reading.name, {}, lines, reading.delimiter, reading.unit, notes)
    _join(table, reading, blocks, Wanted(list(places), (), averaged), measured)
    if page := reading.sheet:
        concealed = "" if page.visible else ", which is hidden,"
        notes.insert(0, f'The sheet "{page.title}"{concealed} was read.')
        if hidden := sorted(page.hidden.intersection(lines)):
            notes.append(
                f"Row {spans(hidden)}: hidden or filtered out in the workbook, and read like the "
                "rest. Delete any that should not count."
            )
    left_out = sum(map(len, skipped.values()))
    return replace(table, headers=len(blocks) * bool(first.line), left_out=left_out)


def _frame_block(name: str, frame: pd.DataFrame) -> Block:
    named = [level for level in frame.index.names if level not in (None, *frame.columns)]
    flat = frame.reset_index(named) if named else frame
    filled = flat.notna().any(axis=1).to_numpy()
    check_rows(name, int(filled.sum()))
    if not filled.any():
        raise InputError(f"{name} has no rows.")
    cells = flat[filled].astype(object).where(flat[filled].notna().to_numpy(), None).to_numpy()
    if not all(issubclass(kind, Hashable) for kind in set(map(type, cells.flat))):
        cells = [
            [cell if isinstance(cell, Hashable) else str(cell) for cell in row] for row in cells
        ]
    return Block(0, list(flat.columns), frame.index[filled].tolist(), list(map(list, cells)))


def _join(
    table: Table, reading: Reading, blocks: list[Block], wanted: Wanted, measured: Sequence[str]
) -> None:
    """Fill the table's columns from every block."""
    done = 0
    for block in blocks:
        names, used = headings(block.header), dict[int, str]()
        for name, places in wanted.places(reading.place(block.line), block.header).items():
            if name in wanted.averaged and (len(places) > 1 or len(blocks) > 1):
                used |= {at: names[at] for at in places}
                parts = table.subsamples.setdefault(name, [])
                parts += [names[at] for at in places if names[at] not in parts]
            else:
                used[places[0]] = name
        for at, heading in enumerate(names):
            cells = block.column(at)
            if reading.delimiter:
                table.notes.extend(_swallowed(reading.delimiter, block, at, cells))
            if at in used and block.line:
                _check_heading(reading, block, at, table.notes)
            if reading.sheet and at in used and used[at] not in {*wanted.names} - {*measured}:
                cells = _unmerged(reading.sheet, block, at, cells, table.notes)
            if at in used or heading or any(cells):
                columns = table.columns if at in used else table.others
                column = columns.setdefault(used.get(at) or heading or f"column {at + 1}", [])
                column[done:] = [None] * (done - len(column)) + cells
        done += len(block.rows)
    for column in (*table.columns.values(), *table.others.values()):
        column += [None] * (done - len(column))
    for name, parts in table.subsamples.items():
        table.columns.setdefault(name, table.columns[parts[0]])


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
    heading, *after = map(clean, block.header[at : at + 2])
    if any(after):
        return
    for top, left, bottom, right in reading.sheet.merged if reading.sheet else ():
        over = top <= block.line <= bottom and left == at
        if over and any(clean(cell) for row in block.rows for cell in row[at + 1 : right + 1]):
            raise InputError(
                f'the heading "{heading}" is merged over {right - at + 1} columns of values. Give '
                f'each its own name. For subsamples, write "{heading} 1", "{heading} 2" and so on, '
                "and use their mean with --average.",
                place=reading.place(block.line),
            )
    if any(map(is_number, block.column(at + 1)[:1000])):
        notes.append(
            f'The column after "{heading}" has numbers but no name, and was not read. If it is '
            "a second plant or quadrat, give it the same name, and use --average."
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


def _check_not_long(place: str, block: Block, wanted: Wanted) -> None:
    """A long table has a column that names traits. Its values are not one trait."""
    names, keys = headings(block.header), set(map(header_key, wanted.names))
    absent = set(map(header_key, wanted.lacking(names)))
    values = [name for name in names if VALUE_COLUMN.fullmatch(header_key(name))]
    as_one_trait = any(header_key(name) in keys for name in values)
    for at, name in enumerate(names) if absent or as_one_trait else ():
        traits = [] if header_key(name) in keys else [*filter(None, map(key, block.column(at)))]
        mixes = as_one_trait and TRAIT_COLUMN.fullmatch(header_key(name)) and len(set(traits)) > 1
        if mixes or sum(header_key(trait) in absent for trait in traits) > 2:
            raise InputError(
                f'this is long format, with a row for each plot and trait: the column "{name}" '
                f"holds {listing(dict.fromkeys(traits), 5)}. Name those with --traits, and add "
                f"--long {name},{[*values, *names[at + 1 :], 'value'][0]} (long= in Python).",
                place=place,
                option="long",
            )
