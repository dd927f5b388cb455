"""A table's columns as numbers or labels. What could mean two things is refused."""

import numbers
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sagm.arrays import Array
from sagm.errors import InputError, listing
from sagm.field.table import Table
from sagm.field.text import NO_NUMBER, clean, key, no_label, whole

_SENTINELS = (-99.0, -99.9, -999.0, -999.9, -9999.0, -99999.0)
_GROUPERS = " '\N{RIGHT SINGLE QUOTATION MARK}"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # Digits and signs.


def _pattern(point: str, grouper: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouper}{_GROUPERS}]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _readings(text: str) -> dict[str, float]:
    """The number that `text` is under each decimal mark that can read it."""
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").removeprefix("'")
    text = text.translate(_FULL_WIDTH)
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


@dataclass(frozen=True)
class Cells:
    """Reads a table's cells. `na` holds further spellings of a missing value, in lower case."""

    table: Table
    decimal: str | None = None
    na: frozenset[str] = frozenset()
    match_case: bool = False

    def _absent(self, text: str) -> bool:
        return text.casefold() in NO_NUMBER or text.casefold() in self.na

    def mostly_numbers(self, name: str) -> bool:
        texts = Counter(map(clean, self.table.columns[name]))
        votes = [
            n if _readings(text) else -n for text, n in texts.items() if not self._absent(text)
        ]
        return sum(votes) > 0

    def numbers(self, names: Sequence[str]) -> dict[str, Array]:
        """These columns as floats. One column's decimal mark settles doubts in another."""
        parsed = {name: self._parsed(name) for name in names}
        marks = {
            name: {next(iter(r)) for r in readings.values() if len(r) == 1}
            for name, readings in parsed.items()
        }
        anywhere = set().union(*marks.values())
        return {name: self._values(name, parsed[name], marks[name] or anywhere) for name in names}

    def _parsed(self, name: str) -> dict[object, dict[str, float]]:
        """The readings of each distinct cell that is text and not missing."""
        parsed: dict[object, dict[str, float]] = {}
        for row, cell in enumerate(self.table.columns[name]):
            if (
                isinstance(cell, numbers.Real)
                or cell in parsed
                or self._absent(text := clean(cell))
            ):
                continue
            found = {m: v for m, v in _readings(text).items() if self.decimal in (None, m)}
            if not found:
                cure = "Correct it, or leave the cell empty."
                if text.startswith("="):
                    cure = "Open and save the workbook in a spreadsheet, so that it is calculated."
                elif _readings(text):
                    cure = f'The decimal mark is set to "{self.decimal}". Correct one or the other.'
                raise InputError(f'{self.table.place(row, name)}: "{text}" is not a number. {cure}')
            parsed[cell] = found
        return parsed

    def _values(self, name: str, parsed: dict[object, dict[str, float]], marks: set[str]) -> Array:
        cells, settled = self.table.columns[name], {}
        for cell, found in parsed.items():
            if len(set(found.values())) > 1:
                # With no other sign, 1.234 is a decimal, except among semicolons. 1,234 is open.
                plain = "." in str(cell) and self.table.delimiter != ";"
                choice = marks or ({"."} if plain else set())
                if len(choice) != 1:
                    raise InputError(
                        f'{self.table.place(cells.index(cell), name)}: "{clean(cell)}" could be '
                        f"{found['.']:g} or {found[',']:g}. Say which mark is the decimal one, "
                        'with --decimal or decimal=: "." or ",".'
                    )
                found = {mark: found[mark] for mark in choice}
            settled[cell] = next(iter(found.values()))
        values = np.array(
            [
                float(cell) if isinstance(cell, numbers.Real) else settled.get(cell, np.nan)
                for cell in cells
            ]
        )
        values[np.isin(values, [v for text in self.na for v in _readings(text).values()])] = np.nan
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise InputError(
                f"{self.table.place(row, name)} is infinite. Correct it, or leave the cell empty."
            )
        coded = np.isin(values, _SENTINELS)
        if coded.any() and not (values[~coded] < values[coded].max() / 3).any():
            row = int(np.argmax(coded))
            raise InputError(
                f"{self.table.place(row, name)}: {values[row]:g} looks like a code for a missing "
                f"value. If it is, say so with --na={values[row]:g}, or na=. If it is a "
                f"measurement, write it as {values[row] - 1e-6:.6f}."
            )
        return values

    def labels(self, name: str, *, required: bool = True) -> Array:
        """The column as text, with "" for a missing label, and one spelling for each label."""
        cells = self.table.columns[name]
        texts = [whole(clean(cell)) for cell in cells]
        spellings: dict[str, Counter[str]] = {}
        for text, count in Counter(texts).items():
            if not no_label(text, self.na):
                spellings.setdefault(text if self.match_case else key(text), Counter())[text] = (
                    count
                )
        chosen: dict[str, str] = {}
        for counts in spellings.values():
            usual = max(sorted(counts), key=counts.__getitem__)
            chosen |= dict.fromkeys(counts, usual)
        if merged := [" = ".join(counts) for counts in spellings.values() if len(counts) > 1]:
            self.table.notes.append(
                f'In column "{name}", labels that differ only in letter case were read as one: '
                f"{listing(merged, 4)}. --match-case, or match_case=True, keeps them apart."
            )
        stems = {name.rstrip(".,;:") for name in spellings if name[-1] in ".,;:"}
        if twins := sorted(stems & spellings.keys()):
            self.table.notes.append(
                f'Column "{name}" has {listing(twins, 4)} both with and without punctuation after '
                "it. These were read as different labels. If they are the same, correct them."
            )
        values = np.array([chosen.get(text, "") for text in texts])
        for row in np.flatnonzero(values == "")[: int(required)]:
            raise InputError(
                f'{self.table.place(row, name)}: "{texts[row]}" is not a label, and every plot '
                "needs one. Fill it in, or remove the row if it is not a plot."
            )
        return values
