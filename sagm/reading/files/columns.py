"""A table's columns as numbers or labels. What could mean two things is refused."""

import numbers
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.table import Table
from sagm.reading.text import (
    NO_NUMBER,
    SHEET_ERROR,
    YES_NO,
    Percentage,
    Uncalculated,
    clean,
    label_key,
    no_label,
    whole,
)
from sagm.runtime.errors import listing

_TRUTH, _PLAIN, _SHARE, _PERCENT = "true or false", "a plain number", "a percentage", "in percent"
_READ_AS = {
    _TRUTH: "holds yes or no: yes is read as 1, and no as 0",
    _SHARE: "is formatted as percent: 47% is read as 0.47",
    _PERCENT: "is in percent: 47% is read as 47",
}
_MARKS = {".": "written with a decimal point", ",": "written with a decimal comma"}
_SAY_WHICH = 'which mark is the decimal one, with --decimal or decimal=: "." or ",".'
_SENTINELS = (-99.0, -99.9, -999.0, -999.9, -9999.0, -99999.0)
_GROUPERS = " '\N{RIGHT SINGLE QUOTATION MARK}"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # Digits and signs.


def _pattern(point: str, grouper: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouper}{_GROUPERS}]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def numbers_by_mark(text: str) -> dict[str, float]:
    """The number that `text` is under each decimal mark that can read it."""
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").removeprefix("'")
    text = text.translate(_FULL_WIDTH)
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


class _Number(NamedTuple):
    """How a cell is written, and its value under each decimal mark. A missing one has neither."""

    kind: str
    readings: dict[str, float]


@dataclass(frozen=True)
class Cells:
    """Reads a table's cells. `na` holds further spellings of a missing value, in lower case."""

    table: Table
    decimal: str | None = None
    na: frozenset[str] = frozenset()
    match_case: bool = False

    def absent(self, text: str) -> bool:
        return text.casefold() in NO_NUMBER or text.casefold() in self.na

    def mostly_numbers(self, name: str) -> bool:
        texts = [text for text in map(clean, self.table.columns[name]) if not self.absent(text)]
        return 2 * sum(bool(numbers_by_mark(text.rstrip(" %"))) for text in texts) > len(texts)

    def numbers(self, names: Sequence[str], covariates: Sequence[str] = ()) -> dict[str, Array]:
        """These columns as floats. One column's decimal mark settles doubts in another."""
        parts = {name: self.table.subsamples.get(name, [name]) for name in names}
        parsed = {n: self._parsed(n, n in covariates) for own in parts.values() for n in own}
        shown = {mark for _, marks in parsed.values() for mark in marks}
        values = {
            name: self._checked(name, self._values(name, cells, marks or shown))
            for name, (cells, marks) in parsed.items()
        }
        for name, own in parts.items():
            if own != [name]:
                values[name] = np.array(pd.DataFrame({n: values[n] for n in own}).mean(axis=1))
                self.table.notes.append(f'"{name}" is the mean of the columns {listing(own)}.')
        return {name: values[name] for name in names}

    def _refuse(self, name: str, cell: object, fault: str, option: str = "") -> NoReturn:
        cells = enumerate(self.table.columns[name])
        row = next(at for at, other in cells if type(other) is type(cell) and other == cell)
        shown = f"{100 * cell:g}%" if isinstance(cell, Percentage) else clean(cell)
        raise self.table.error(row, name, f'"{shown}" {fault}', option)

    def _check_calculated(self, name: str, cell: object) -> None:
        """Refuse a spreadsheet's error, and a formula that has no result."""
        if isinstance(cell, Uncalculated):
            cure = "Open the workbook in a spreadsheet, recalculate it, and save it."
            self._refuse(name, cell, f"is a formula that was never calculated. {cure}")
        if SHEET_ERROR.fullmatch(clean(cell)) and not self.absent(clean(cell)):
            cure = "Correct the formula, or type the value."
            self._refuse(name, cell, f"is a spreadsheet's error. {cure}")

    def _number(self, name: str, covariate: bool, cell: object) -> _Number:
        if self.absent(text := clean(cell)):
            return _Number("", {})
        if text.casefold() in YES_NO:
            return _Number(_TRUTH, dict.fromkeys(_MARKS, YES_NO[text.casefold()]))
        if isinstance(cell, numbers.Real):
            kind = _SHARE if isinstance(cell, Percentage) else _PLAIN
            return _Number(kind, dict.fromkeys(_MARKS, float(cell)))
        readings = numbers_by_mark(text.removesuffix("%").rstrip())
        if readings and self.decimal in (None, *readings):
            allowed = {self.decimal: readings[self.decimal]} if self.decimal else readings
            return _Number(_PERCENT if text.endswith("%") else _PLAIN, allowed)
        self._check_calculated(name, cell)
        cure = "Correct it, or leave the cell empty."
        if readings:
            cure = f'The decimal mark is set to "{self.decimal}". Correct one or the other.'
        elif covariate:
            cure += f" If the column holds labels, name it in --factors {name} (factors=)."
        self._refuse(name, cell, f"is not a number. {cure}")

    def _parsed(self, name: str, covariate: bool) -> tuple[list[_Number], set[str]]:
        """Each cell, and the decimal mark if any cell shows it."""
        number = lru_cache(maxsize=None, typed=True)(partial(self._number, name, covariate))
        cells = list(map(number, self.table.columns[name]))
        truths = any(cell.kind == _TRUTH for cell in cells)  # Else zero is the same either way.
        kinds = [cell.kind if truths or any(cell.readings.values()) else "" for cell in cells]
        cure = "in one way." if truths else "with % or without."
        if usual := _READ_AS.get(self._one_way(name, kinds, f"Write the whole column {cure}")):
            self.table.notes.append(f'Column "{name}" {usual}.')
        marks = [_MARKS.get("".join(cell.readings), "") for cell in cells]
        shown = self._one_way(name, marks, "Use one decimal mark in the whole column.")
        return cells, {mark for mark in _MARKS if _MARKS[mark] == shown}

    def _one_way(self, name: str, ways: list[str], cure: str) -> str:
        """How the column is written. The first cell that differs from the commonest is refused."""
        usual, *others = [way for way, _ in Counter(filter(None, ways)).most_common()] or [""]
        for row in sorted(map(ways.index, others))[:1]:
            other = self.table.line(ways.index(usual))
            fault = f"is {ways[row]}, but the cell on {other} is {usual}. {cure}"
            self._refuse(name, self.table.columns[name][row], fault)
        return usual

    def _values(self, name: str, cells: list[_Number], marks: set[str]) -> Array:
        doubtful = [at for at, (_, found) in enumerate(cells) if len({*found.values()}) > 1]
        if len(marks) != 1 and doubtful:
            # 1.234 is a decimal, unless the table shows decimal commas. 1,234 is open.
            unused = (cell for column in self.table.others.values() for cell in column[:200])
            commas = any(list(numbers_by_mark(clean(cell))) == [","] for cell in unused)
            doubt = marks or commas or self.table.delimiter == ";"
            for cell, found in ((self.table.columns[name][at], cells[at][1]) for at in doubtful):
                if doubt or "." not in str(cell):
                    fault = f"could be {found['.']:g} or {found[',']:g}. Say {_SAY_WHICH}"
                    self._refuse(name, cell, fault, "decimal")
        mark = "," if marks == {","} else "."
        return np.array([found[mark] if found else np.nan for _, found in cells])

    def _checked(self, name: str, values: Array) -> Array:
        codes = [code for text in self.na for code in numbers_by_mark(text).values()]
        values[np.isin(values, codes)] = np.nan
        cells, coded = self.table.columns[name], np.isin(values, _SENTINELS)
        for row in np.flatnonzero(np.isinf(values))[:1]:
            self._refuse(name, cells[row], "is infinite. Correct it, or leave the cell empty.")
        # 1.015 beside 986 is probably a thousand and fifteen.
        whole_numbers, broken = values[values % 1 == 0], np.flatnonzero(values % 1 > 0)
        large, thousands = whole_numbers[whole_numbers >= 100], (1000 * values[broken]).round(6)
        if (
            not (self.decimal or self.table.unit == "index")
            and 2 * len(large) > len(whole_numbers)
            and (thousands % 1 == 0).all()
            and (thousands % 10 > 0).any()
            and large.max() < 1000 <= thousands.min() <= thousands.max() < 100 * np.median(large)
        ):
            either = (
                f"{values[broken[0]]:g} or {thousands[0]:g}, beside values such as {large[0]:g}"
            )
            cure = f"Remove any marks between thousands, or say {_SAY_WHICH}"
            self._refuse(name, cells[broken[0]], f"could be {either}. {cure}", "decimal")
        if coded.any() and not (values[~coded] < values[coded].max() / 3).any():
            code = values[row := int(np.argmax(coded))]
            text = (
                f"{code:g} looks like a code for a missing value. If it is, say so with "
                f"--na={code:g}, or na=. If it is a measurement, write it as {code - 1e-6:.6f}."
            )
            raise self.table.error(row, name, text, "na")
        return values

    def labels(
        self, name: str, *, required: bool = True, coded: bool = True, form: Any = label_key
    ) -> Array:
        """The column as text, with "" for a missing label.

        Labels that have the same `form` all get their commonest spelling. Unless the column is
        `coded`, the user's codes for a missing value are labels in it, as a rate of 0 is.
        """
        cells = self.table.columns[name]
        codes, distinct = pd.factorize(pd.Series(cells, dtype=object), use_na_sentinel=False)
        texts = [whole(clean(cell)) for cell in distinct]
        spellings: dict[str, Counter[str]] = {}
        for cell, text, count in zip(distinct, texts, np.bincount(codes).tolist(), strict=True):
            if not no_label(text, self.na if coded else ()):
                self._check_calculated(name, cell)
                spelling = text if self.match_case else form(text)
                spellings.setdefault(spelling, Counter())[text] += count
        chosen: dict[str, str] = {}
        for counts in spellings.values():
            usual = max(sorted(counts), key=counts.__getitem__)
            chosen |= dict.fromkeys(counts, usual)
        if merged := [" = ".join(counts) for counts in spellings.values() if len(counts) > 1]:
            self.table.notes.append(
                f'In column "{name}", labels that differ only in letter case, spaces or how a '
                f"number is written were read as one: {listing(merged, 4)}. --match-case, or "
                "match_case=True, keeps them apart."
            )
        stems = {name.rstrip(".,;:") for name in spellings if name[-1] in ".,;:"}
        if twins := sorted(stems & spellings.keys()):
            self.table.notes.append(
                f'Column "{name}" has {listing(twins, 4)} both with and without punctuation after '
                "it. These were read as different labels. If they are the same, correct them."
            )
        values = np.array([chosen.get(text, "") for text in texts])[codes]
        for row in np.flatnonzero(values == "")[: int(required)]:
            fault = (
                f'"{clean(cells[row])}" is not a label, and every plot needs one. '
                f"{self.table.quoted(row)} Fill it in, or remove the row if it is not a plot. "
                "--missing drop leaves out such rows where they have no traits."
            )
            raise self.table.error(row, name, fault)
        return values

    def varieties(self, name: str) -> Array:
        """As `labels`, but a mark such as * or - names no variety."""
        labels = self.labels(name, required=False)
        marks = [text for text in set(labels.tolist()) if self.absent(text) and not text.isalpha()]
        return np.where(np.isin(labels, marks), "", labels)
