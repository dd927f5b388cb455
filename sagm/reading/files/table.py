"""A file or a DataFrame as named columns, with a count of what became of its rows."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.header import TRAIT_COLUMN, VALUE_COLUMN, Wanted, best_header, headings
from sagm.reading.files.rows import Block, Skipped, tables
from sagm.reading.files.sources import Reading, of_sheet, readings
from sagm.reading.limits import check_rows
from sagm.reading.text import clean, firsts, header_key, is_number, key, numbered, spans
from sagm.runtime.errors import InputError, check_count, listing

Columns = dict[str, list[Any]]
_Record = TypeVar("_Record")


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

    def line(self, rows: Any) -> str:
        """Where a row is, or several, or those of a mask: "line 4 to 7"."""
        rows = np.atleast_1d(np.arange(len(self.lines))[rows]).tolist()
        return f"{self.unit} {spans(self.lines[row] for row in rows)}"

    def place(self, row: int | None, column: str | None = None) -> str:
        line = self.name if row is None else f"{self.name}, {self.line(row)}"
        return f'{line}, column "{column}"' if column else line

    def error(self, row: int | None, column: str | None, text: str, option: str = "") -> InputError:
        return InputError(text, place=self.place(row, column), option=option or None)

    def first_repeat(self, *keys: Array) -> Iterator[tuple[int, str]]:
        """The first row, if any, whose keys an earlier row has too. With that row's line."""
        codes = numbered(*keys)
        for row in np.flatnonzero(~firsts(codes))[:1].tolist():
            yield row, self.line(np.argmax(codes == codes[row]))

    def quoted(self, row: int) -> str:
        """A sentence with the row's first cells, by which a footer is known at once."""
        cells = [clean(column[row]) for column in (self.others | self.columns).values()]
        cells.sort(key=lambda text: not text[:1].isalpha())
        return "The row holds " + listing((f'"{text[:40]}"' for text in cells if text), 4) + "."

    def only(self, rows: Array) -> "Table":
        """The rows of a mask, or those with these indices."""
        kept = np.arange(len(self.lines))[rows].tolist()
        columns, others = (
            {name: cells and [cells[row] for row in kept] for name, cells in part.items()}
            for part in (self.columns, self.others)
        )
        return replace(self, columns=columns, others=others, lines=[self.lines[r] for r in kept])

    def without(self, rows: Array, what: str) -> "Table":
        """Leave out the rows of a mask, with a note of `what` they are."""
        if not rows.any():
            return self
        if rows.all():
            text = f"{self.name} has only {what}. Check the names of the columns."
            raise self.error(None, None, text)
        self.notes.append(_left_out(what, self.unit, [*itertools.compress(self.lines, rows)]))
        return replace(self.only(~rows), left_out=self.left_out + int(rows.sum()))


def _left_out(what: str, unit: str, lines: Sequence[object]) -> str:
    total = f" ({len(lines)} in all)" if len(lines) > 3 else ""
    return f"Left out as {what}: {unit} {spans(lines)}{total}."


def take(record: _Record, rows: Array) -> _Record:
    """Some rows of a dataclass, whose arrays, dicts of arrays and Table have one for each plot."""

    def part(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: part(one) for name, one in value.items()}
        if isinstance(value, Table):
            return value.only(rows)
        return value[rows] if isinstance(value, np.ndarray) else value

    whole: Any = record
    return replace(whole, **{one.name: part(getattr(whole, one.name)) for one in fields(whole)})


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
    asked, line = Wanted(wanted, optional, averaged), header
    if isinstance(source, pd.DataFrame):
        if header is not None:
            raise InputError("header is a line of a file. Leave it out.", option="header")
        reading, first = Reading("The DataFrame", lambda: iter(())), frame_block(source)
    else:
        line = None if header is None else check_count("header", header, 1)
        best = best_header(of_sheet(readings(source, encoding), sheet), asked, line)
        reading, start = best.reading, itertools.islice(best.reading.rows(), 20_000)
        first = Block(best.line, best.cells, rows=[cells for at, cells in start if at > best.line])
    _check_not_long(reading.place(first.line), first, asked)
    found = Wanted(list(asked.places(reading.place(first.line), first.header)), (), averaged)
    notes, blocks, skipped = list(reading.notes), [first], Skipped(list)
    if first.line:
        blocks, skipped = tables(best, asked, line is not None, notes)
    notes += [_left_out(what, reading.unit, sorted(at)) for what, at in skipped.items() if at]
    lines = [number for block in blocks for number in block.lines]
    check_rows(reading.name, len(lines))
    table = Table(reading.name, {}, lines, reading.delimiter, reading.unit, notes)
    _join(table, reading, blocks, found, measured)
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


def frame_block(frame: pd.DataFrame) -> Block:
    """Its rows that are not empty. The named levels of its index count as columns."""
    named = [level for level in frame.index.names if level not in (None, *frame.columns)]
    flat = frame.reset_index(named) if named else frame
    if not (filled := flat.notna().any(axis=1).to_numpy()).any():
        raise InputError("The DataFrame has no rows.")
    cells = flat[filled].astype(object).where(flat[filled].notna().to_numpy(), None).to_numpy()
    if not all(issubclass(kind, Hashable) for kind in set(map(type, cells.flat))):
        cells = [[one if isinstance(one, Hashable) else str(one) for one in row] for row in cells]
    return Block(0, list(flat.columns), frame.index[filled].tolist(), list(map(list, cells)))


def _join(
    table: Table, reading: Reading, blocks: list[Block], wanted: Wanted, measured: Sequence[str]
) -> None:
    """Fill the table's columns from every block, by their names."""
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
            if at in used and (used[at] in measured or used[at] not in wanted.names):
                cells = _unmerged(reading, block, at, table.notes)
            if at in used or heading or any(cells):
                columns = table.columns if at in used else table.others
                column = columns.setdefault(used.get(at) or heading or f"column {at + 1}", [])
                column[done:] = [None] * (done - len(column)) + cells
        done += len(block.rows)
    for column in (*table.columns.values(), *table.others.values()):
        column += [None] * (done - len(column))
    for name, parts in table.subsamples.items():
        table.columns.setdefault(name, table.columns[parts[0]])


def _unmerged(reading: Reading, block: Block, at: int, notes: list[str]) -> list[Any]:
    """A column of values. One that is merged down over several rows was measured once."""
    cells, copies = block.column(at), set[int]()
    for top, left, bottom, _ in reading.sheet.merged if reading.sheet else ():
        copies.update(range(top + 1, bottom + 1) if left == at else ())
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
