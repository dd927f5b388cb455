"""What each row of a file is: a header, a plot, or something that is left out with a note."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sagm.errors import InputError, listing
from sagm.field import limits
from sagm.field.files.sources import Reading
from sagm.field.text import NO_NUMBER, SHEET_ERROR, clean, header_key, is_number, key, spans

Skipped = defaultdict[str, list[int]]  # The lines that were left out, by what they are.
_DIGITS = frozenset("0123456789-")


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

    @property
    def names(self) -> set[str]:
        return set(map(header_key, self.header)) - {""}

    @property
    def has_numbers(self) -> bool:
        return any(is_number(cell) for cells in self.rows for cell in cells)


def tables(
    reading: Reading, line: int, header: list[Any], wanted: Sequence[str], notes: list[str]
) -> tuple[list[Block], Skipped]:
    """The stacked tables of plots, each row as wide as its header. `header` is the best one."""
    skipped: Skipped = defaultdict(list)
    keys = set(map(header_key, wanted))
    above, *blocks = _split(reading, line, header, wanted, skipped)
    for block in blocks:
        _trim(block, block is blocks[-1], skipped)
    whole = [block for block in blocks if keys <= block.names]
    kept = [block for block in whole if block.has_numbers] or [b for b in whole if b.rows]
    if not kept:
        raise InputError(
            f"{reading.name} has a header on {reading.unit} {line}, but no rows below it.",
            place=reading.name,
        )
    _check_titles(reading, above, kept[0], len(keys))
    skipped["titles"] += above.lines
    size = sum(len(block.rows) for block in kept)
    for block in blocks:
        if not any(block is other for other in kept):
            _check_other_table(reading, block, wanted, size)
            skipped["another table" if block.rows else "titles"] += [block.line, *block.lines]
    for block in kept:
        _square(reading, block, notes)
    return kept, skipped


def _filled(cells: list[Any]) -> list[str]:
    return [text for text in map(clean, cells) if text]


def _is_figure(cell: Any) -> bool:
    """A quick test, which most rows of plots pass, and which no ordinary heading does."""
    if isinstance(cell, str):
        return cell[:1] in _DIGITS and cell[-1].isdigit()
    return isinstance(cell, int | float)


def _split(
    reading: Reading, best_line: int, best: list[Any], wanted: Sequence[str], skipped: Skipped
) -> list[Block]:
    keys, known = set(map(header_key, wanted)), Block(best_line, best).names
    blocks, count = [Block(0, [])], 0
    probe = None  # Where this table has the first wanted column.
    for line, cells in reading.rows():
        block = blocks[-1]
        plain = probe is not None and probe < len(cells) and _is_figure(cells[probe])
        if not plain or str(cells[0] or _filled(cells)[0]).startswith(("#", "//")):
            if not (filled := _filled(cells)):
                continue
            names = set(map(header_key, filled))
            alike = names & keys and len(names & known) >= max(2, len(names) / 2)
            # Headings merged down over a row of units make that row look like a header.
            below_header = keys <= block.names and not block.rows
            if line == best_line or keys <= names or (alike and not below_header):
                blocks.append(Block(line, cells))
                places = [at for at, c in enumerate(cells) if key(c) == key(wanted[0])]
                probe = places[0] if places and not any(map(_is_figure, wanted)) else None
                continue
            if _is_comment(filled, len(known)):
                skipped["comments"].append(line)
                continue
        block.lines.append(line)
        block.rows.append(cells)
        count += 1
        if count > limits.MAX_PLOTS and block.line:
            limits.check_rows(reading.name, count - len(blocks[0].rows))
    return blocks


def _is_comment(filled: list[str], columns: int) -> bool:
    first = filled[0]
    if re.fullmatch(r"# ?\w?\d+", first) and 2 * len(filled) > columns:
        return False  # A plot's number.
    if first.startswith(("# ", "//")) or (len(filled) == 1 and first.startswith(("```", "~~~"))):
        return True
    error = SHEET_ERROR.fullmatch(first) and len(filled) > 1
    return first.startswith("#") and 2 * len(filled) <= columns and not error


def _trim(block: Block, last: bool, skipped: Skipped) -> None:
    """Leave out a row of units, and lone cells below the table."""
    while block.rows and len(block.names) > 2 and len(filled := _filled(block.rows[-1])) == 1:
        if last and " " not in filled[0]:  # It could be a plot's number.
            break
        skipped["footnotes" if last else "titles"].append(block.pop(-1))
    if len(block.rows) > 1 and _gives_units(block.header, block.rows[0], block.rows[1:20]):
        skipped["units"].append(block.pop(0))


def _gives_units(header: list[Any], first: list[Any], below: list[list[Any]]) -> bool:
    """Whether the first row holds only dashes, the headings, and words such as "cm" on numbers."""
    for at, (cell, heading) in enumerate(itertools.zip_longest(first, header)):
        text = clean(cell)
        if text.casefold() in NO_NUMBER or text == clean(heading):
            continue
        on_numbers = any(is_number(cells[at]) for cells in below if at < len(cells))
        if is_number(text) or SHEET_ERROR.fullmatch(text) or text[0] == "=" or not on_numbers:
            return False
    return True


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
                f"{reading.name}, {reading.unit} {line} looks like a plot, but is above the header "
                f"on {reading.unit} {first.line}. Move the header to the top, or remove the row.",
                place=f"{reading.name}, {reading.unit} {line}",
            )


def _check_other_table(reading: Reading, block: Block, wanted: Sequence[str], plots: int) -> None:
    """A table that lacks wanted columns may be left out only if it is a small summary."""
    lacking = [f'"{name}"' for name in wanted if header_key(name) not in block.names]
    small = len(lacking) > 1 and len(block.names) < len(wanted) and 2 * len(block.rows) < plots
    if lacking and block.has_numbers and not small:
        raise InputError(
            f"{reading.name}, {reading.unit} {block.line} starts a table with no column "
            f"{listing(lacking)}. Stacked tables are joined by name, so give each the same names, "
            "with an empty column for what was not measured, or remove that table.",
            place=f"{reading.name}, {reading.unit} {block.line}",
        )


def has_row_names(reading: Reading, header: list[Any], rows: list[list[Any]]) -> bool:
    """R leaves the column of row names without a heading."""
    return reading.delimiter not in (None, ",") and all(
        len(cells) == len(header) + 1 and cells[-1].strip() for cells in rows
    )


def _square(reading: Reading, block: Block, notes: list[str]) -> None:
    width = len(block.header)
    if has_row_names(reading, block.header, block.rows):
        notes.append(
            "Every row has one cell more than the header. The first was read as R's row name."
        )
        block.rows = [cells[1:] for cells in block.rows]
    lengths = Counter(map(len, block.rows))
    if set(lengths) != {width}:
        if reading.delimiter is not None:
            _check_widths(reading, block, lengths.most_common(1)[0][0], notes)
        block.rows = [(cells + [None] * (width - len(cells)))[:width] for cells in block.rows]


def _check_widths(reading: Reading, block: Block, usual: int, notes: list[str]) -> None:
    """A row of the wrong length may have its cells under the wrong names."""
    header, rows = block.header, list(zip(block.lines, block.rows, strict=True))
    width = max(at + 1 for at, cell in enumerate(header) if clean(cell))
    # Some programs leave off a row's trailing empty cells, but then they always do.
    trims = reading.delimiter != " " and all(cells[-1].strip() for _, cells in rows)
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
                ),
                place=f"{reading.name}, line {line}",
            )
    if short := [line for line, cells in rows if len(cells) < width]:
        notes.append(f"The last cells were taken to be empty in the short line {spans(short)}.")
