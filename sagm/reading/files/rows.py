"""What each row of a file is: a header, a plot, or something that is left out with a note."""

import itertools
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from sagm.reading.files.header import Header, Wanted
from sagm.reading.files.sources import Reading
from sagm.reading.limits import check_rows
from sagm.reading.text import NO_NUMBER, SHEET_ERROR, clean, header_key, is_number, spans
from sagm.runtime.errors import InputError, listing

Skipped = defaultdict[str, list[int]]  # The lines that were left out, by what they are.


@dataclass
class Block:
    """A header on `line`, and the rows below it. The rows above every header have line 0."""

    line: int
    header: list[Any]
    lines: list[int] = field(default_factory=list)
    rows: list[list[Any]] = field(default_factory=list)

    def pop(self, at: int) -> int:
        self.rows.pop(at)
        return self.lines.pop(at)

    def column(self, at: int) -> list[Any]:
        return [cells[at] if at < len(cells) else None for cells in self.rows]

    @property
    def has_numbers(self) -> bool:
        return any(is_number(cell) for cells in self.rows for cell in cells)


def tables(
    best: Header, wanted: Wanted, alone: bool, notes: list[str]
) -> tuple[list[Block], Skipped]:
    """The stacked tables of plots, or the one under the `best` header `alone`."""
    reading = best.reading
    (above, *blocks), skipped = split(best, wanted, notes)
    whole = [b for b in blocks if (b.line == best.line if alone else not wanted.lacking(b.header))]
    kept = [block for block in whole if block.has_numbers] or [b for b in whole if b.rows]
    if not kept:
        text = "this header has no rows below it. It needs one for each plot."
        raise InputError(text, place=reading.place(best.line))
    if not alone:
        _check_titles(reading, above, kept[0], len(wanted.names))
    skipped["rows above the header" if alone else "titles"] += above.lines
    size, starts = sum(len(block.rows) for block in kept), {block.line for block in kept}
    for block in blocks:
        if block.line not in starts:
            if not alone:
                _check_other_table(reading, block, wanted, size)
            skipped["another table" if block.rows else "titles"] += [block.line, *block.lines]
        elif reading.delimiter:
            _check_widths(reading, block, notes)
    if len(kept) > 1:
        lines = f"{reading.unit} {spans(sorted(starts))}"
        notes.append(f"The tables with headers on {lines} were joined by column name.")
    return kept, skipped


def _filled(cells: list[Any]) -> list[str]:
    return [text for text in map(clean, cells) if text]


def _is_figure(cell: Any) -> bool:
    """A quick test, which most rows of plots pass, and which no ordinary heading does."""
    if isinstance(cell, str):
        return cell[:1] in "0123456789-" and cell[-1:].isdigit()
    return isinstance(cell, int | float)


def split(best: Header, wanted: Wanted, notes: list[str]) -> tuple[list[Block], Skipped]:
    """The rows above every header, and then each header with its own."""
    reading, known = best.reading, set(map(header_key, _filled(best.cells)))
    blocks, skipped = [Block(0, [])], Skipped(list)
    probes: list[int] = []  # Columns in which a figure shows that a row is no header.
    for line, cells in reading.rows():
        block = blocks[-1]
        plain = any(at < len(cells) and _is_figure(cells[at]) for at in probes)
        if not plain or line == best.line or str(cells[0] or _filled(cells)[0])[0] in "#/":
            if not (filled := _filled(cells)):
                continue
            names, lacking = set(map(header_key, filled)), len(wanted.lacking(cells))
            alike = lacking < len(wanted.names) and len(names & known) >= max(2, len(names) / 2)
            # Headings merged down over a row of units make that row look like a header.
            below_header = not block.rows and not wanted.lacking(block.header)
            if line == best.line or not lacking or (alike and not below_header):
                blocks.append(Block(line, cells))
                headed = (at for at, cell in enumerate(cells) if header_key(cell) in known)
                probes = [] if any(map(_is_figure, cells)) else list(headed)
                continue
            if _is_comment(filled, len(known)):
                skipped["comments"].append(line)
                continue
        block.lines.append(line)
        block.rows.append(cells)
        check_rows(reading.name, len(block.rows))
    for block in blocks[1:]:
        _trim(block, block is blocks[-1], skipped)
        longer = (len(cells) == len(block.header) + 1 and cells[-1].strip() for cells in block.rows)
        if reading.delimiter not in (None, ",") and block.rows and all(longer):
            notes.append("Each row's first cell has no heading, and was read as R's row name.")
            block.rows = [cells[1:] for cells in block.rows]
    return blocks, skipped


def _is_comment(filled: list[str], columns: int) -> bool:
    first = filled[0]
    if re.fullmatch(r"# ?\w?\d+", first) and 2 * len(filled) > columns:
        return False  # A plot's number.
    if first.startswith(("# ", "//")) or (len(filled) == 1 and first.startswith(("```", "~~~"))):
        return True
    error = SHEET_ERROR.fullmatch(first) and len(filled) > 1
    return first.startswith("#") and 2 * len(filled) <= columns and not error


def _trim(block: Block, last: bool, skipped: Skipped) -> None:
    """Leave out lone cells below the table, and a first row of words such as "cm" on numbers."""
    while (
        block.rows and len(_filled(block.header)) > 2 and len(lone := _filled(block.rows[-1])) < 2
    ):
        if last and " " not in lone[0]:  # It could be a plot's number.
            break
        skipped["footnotes" if last else "titles"].append(block.pop(-1))
    if len(block.rows) < 2:
        return
    for at, (cell, heading) in enumerate(itertools.zip_longest(block.rows[0], block.header)):
        if (text := clean(cell)).casefold() in NO_NUMBER or text == clean(heading):
            continue
        on_numbers = any(is_number(cells[at]) for cells in block.rows[1:20] if at < len(cells))
        if is_number(text) or SHEET_ERROR.fullmatch(text) or text[0] == "=" or not on_numbers:
            return
    skipped["units"].append(block.pop(0))


def _check_titles(reading: Reading, above: Block, first: Block, wanted: int) -> None:
    """Refuse rows above the header that have numbers and text just where the plots do."""

    def pattern(cells: list[Any]) -> set[tuple[int, bool]]:
        return {(at, is_number(cell)) for at, cell in enumerate(cells) if clean(cell)}

    usual = set().union(*map(pattern, first.rows[:20]))
    for line, cells in zip(above.lines, above.rows, strict=True):
        found, filled = pattern(cells), _filled(cells)
        counts_columns = filled == [str(at + 1) for at in range(len(filled))]
        figures = sum(number for _, number in found)
        if len(found) >= max(wanted, 3) and figures > 1 and found <= usual and not counts_columns:
            raise InputError(
                f"{reading.place(line)} looks like a plot, but is above the header on "
                f"{reading.unit} {first.line}. Move the header to the top, or remove the row.",
                place=reading.place(line),
            )


def _check_other_table(reading: Reading, block: Block, wanted: Wanted, plots: int) -> None:
    """A table that lacks wanted columns may be left out only if it is a small summary."""
    lacking = [f'"{name}"' for name in wanted.lacking(block.header)]
    narrow = len(lacking) > 1 and len(_filled(block.header)) < len(wanted.names)
    if lacking and block.has_numbers and not (narrow and 2 * len(block.rows) < plots):
        raise InputError(
            f"{reading.place(block.line)} starts a table with no column {listing(lacking)}. "
            "Stacked tables are joined by name, so give each the same names, with an empty column "
            "for what was not measured. Or read one table alone, with --header (header=).",
            place=reading.place(block.line),
        )


def _check_widths(reading: Reading, block: Block, notes: list[str]) -> None:
    """A row of the wrong length may have its cells under the wrong names."""
    header, usual = block.header, Counter(map(len, block.rows)).most_common(1)[0][0]
    width, short = max(at + 1 for at, cell in enumerate(header) if clean(cell)), []
    # Some programs leave off a row's trailing empty cells, but then they always do.
    trims = reading.delimiter != " " and all(cells[-1].strip() for cells in block.rows)
    for line, cells in zip(block.lines, block.rows, strict=True):
        if len(cells) > max(len(header), usual) or "".join(cells[len(header) :]).strip():
            cure = "Put quotes around a cell that holds the delimiter, such as a decimal comma."
        elif len(cells) < width and not trims:
            cure = "Add the missing cells, empty or as NA, or remove the line."
        else:
            short += [line] * (len(cells) < width)
            continue
        text = f"{reading.place(line)} has {len(cells)} cells, but the header has {width}. {cure}"
        raise InputError(text, place=reading.place(line))
    if short:
        notes.append(f"The last cells were taken to be empty in the short line {spans(short)}.")
