"""A table's columns as numbers or labels. What could mean two things is refused."""

import numbers
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.errors import InputError, listing
from sagm.field.files.table import Table
from sagm.field.text import (
    NO_NUMBER,
    SHEET_ERROR,
    Percentage,
    Uncalculated,
    clean,
    key,
    label_key,
    no_label,
    whole,
)

_SENTINELS = (-99.0, -99.9, -999.0, -999.9, -9999.0, -99999.0)
_TWO_YEARS = re.compile(r"(?:19|20)?(\d\d) ?[-/_.\N{EN DASH}] ?(?:19|20)?(\d\d)")
_GROUPERS = " '\N{RIGHT SINGLE QUOTATION MARK}"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # Digits and signs.


def _pattern(point: str, grouper: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouper}{_GROUPERS}]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_PLAIN = re.compile(r"[^0-9.\-\n]")
_DECIMAL_POINT = re.compile(r"\.(?!\d{3}$)|^-?0?\.|\d{4}\.", re.MULTILINE)  # Unlike in 1.250.


def readings_of(text: str) -> dict[str, float]:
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

    def absent(self, text: str) -> bool:
        return text.casefold() in NO_NUMBER or text.casefold() in self.na

    def mostly_numbers(self, name: str) -> bool:
        texts = Counter(map(clean, self.table.columns[name]))
        votes = [
            n if readings_of(text.removesuffix("%").rstrip()) else -n
            for text, n in texts.items()
            if not self.absent(text)
        ]
        return sum(votes) > 0

    def numbers(self, names: Sequence[str], covariates: Sequence[str] = ()) -> dict[str, Array]:
        """These columns as floats. One column's decimal mark settles doubts in another."""
        values, parsed, marks = {}, {}, {}
        for name in names:
            self._check_kinds(name)
            if plain := self._plain(name):
                values[name], marks[name] = plain
            else:
                parsed[name] = self._parsed(name, name in covariates)
                marks[name] = self._marks(name, parsed[name])
        anywhere = set().union(*marks.values())
        for name, readings in parsed.items():
            values[name] = self._values(name, readings, marks[name] or anywhere)
        return {name: self._checked(name, values[name]) for name in names}

    def _check_kinds(self, name: str) -> None:
        """A workbook's truth values and percentages are numbers too, but of another kind."""
        cells, kinds = self.table.columns[name], {bool: "true or false", Percentage: "a percentage"}
        if not (special := kinds.keys() & set(map(type, cells))):
            return
        found = {
            row: kinds.get(type(cell), "a plain number")
            for row, cell in enumerate(cells)
            if not self.absent(clean(cell))
            and (isinstance(cell, numbers.Real) or readings_of(clean(cell)))
        }
        if bool not in special:  # Zero is the same either way.
            found = {row: kind for row, kind in found.items() if cells[row] != 0}
        self._check_one_convention(name, found, "Write the whole column in one way.")
        if "a percentage" in found.values():
            self.table.notes.append(
                f'Column "{name}" is formatted as percent: 47% is read as 0.47.'
            )

    def _marks(self, name: str, parsed: dict[object, dict[str, float]]) -> set[str]:
        """The decimal mark, if any cell shows it."""
        shown = {cell: next(iter(found)) for cell, found in parsed.items() if len(found) == 1}
        if len(set(shown.values())) > 1:
            words = {".": "written with a decimal point", ",": "written with a decimal comma"}
            cells = enumerate(self.table.columns[name])
            found = {row: words[shown[cell]] for row, cell in cells if cell in shown}
            self._check_one_convention(name, found, "Use one decimal mark in the whole column.")
        return set(shown.values())

    def _check_one_convention(self, name: str, found: dict[int, str], cure: str) -> None:
        """`found` has each row's. The first cell that differs from the commonest is refused."""
        kinds = Counter(found.values())
        if len(kinds) < 2:
            return
        usual = kinds.most_common(1)[0][0]
        row = next(at for at, kind in found.items() if kind != usual)
        other = next(at for at, kind in found.items() if kind == usual)
        cell = self.table.columns[name][row]
        shown = f"{100 * cell:g}%" if isinstance(cell, Percentage) else clean(cell)
        raise InputError(
            f'"{shown}" is {found[row]}, but the cell on '
            f"{self.table.unit} {self.table.lines[other]} is {usual}. {cure}",
            place=self.table.place(row, name),
        )

    def _check_thousands(self, name: str, values: Array) -> None:
        """1.015 beside 986 is probably a thousand and fifteen."""
        whole_numbers = values[values % 1 == 0]
        broken, large = values % 1 > 0, whole_numbers[whole_numbers >= 100]
        if self.decimal or self.table.unit == "index" or not broken.any() or not len(large):
            return
        thousands = (1000 * values[broken]).round(6)
        if (
            2 * len(large) > len(whole_numbers)
            and large.max() < 1000 <= thousands.min()
            and (thousands % 1 == 0).all()
            and (thousands % 10 > 0).any()
            and thousands.max() < 100 * np.median(large)
        ):
            row = int(np.argmax(broken))
            raise InputError(
                f'"{clean(self.table.columns[name][row])}" could be '
                f"{values[row]:g} or {thousands[0]:g}, beside values such as {large[0]:g}. Remove "
                "any marks between thousands, or say which mark is the decimal one, with "
                '--decimal or decimal=: "." or ",".',
                place=self.table.place(row, name),
                option="decimal",
            )

    def _has_decimal_commas(self) -> bool:
        """Whether the table shows them, by its delimiter or in a column that is not used."""
        unused = (cell for cells in self.table.others.values() for cell in cells[:200])
        return self.table.delimiter == ";" or any(
            isinstance(cell, str) and list(readings_of(cell.strip())) == [","] for cell in unused
        )

    def _plain(self, name: str) -> tuple[Array, set[str]] | None:
        """The quick way, for a column that can be read in only one way, and its decimal mark."""
        cells = self.table.columns[name]
        kinds = set(map(type, cells)) - {type(None)}
        if kinds <= {int, float}:
            return np.array(cells, dtype=float), set()
        if kinds != {str} or self.decimal == ",":
            return None
        cells = [None if cell in ("", "NA") else cell for cell in cells]
        text = "\n".join(filter(None, cells))
        if _NOT_PLAIN.search(text) or ("." in text and not _DECIMAL_POINT.search(text)):
            return None
        try:
            return np.array(cells, dtype=float), {"."} & set(text)
        except ValueError:
            return None

    def check_calculated(self, name: str, cell: object) -> None:
        """Refuse a spreadsheet's error, and a formula that has no result."""
        if isinstance(cell, Uncalculated):
            fault = (
                "is a formula that was never calculated. Open the workbook in a spreadsheet, "
                "recalculate it, and save it."
            )
        elif SHEET_ERROR.fullmatch(clean(cell)) and not self.absent(clean(cell)):
            fault = "is a spreadsheet's error. Correct the formula, or type the value."
        else:
            return
        row = self.table.columns[name].index(cell)
        raise InputError(f'"{clean(cell)}" {fault}', place=self.table.place(row, name))

    def _parsed(self, name: str, covariate: bool) -> dict[object, dict[str, float]]:
        """The readings of each distinct cell that is text and not missing."""
        cells = self.table.columns[name]
        distinct = dict.fromkeys(cells)
        texts = {cell: clean(cell) for cell in distinct if not isinstance(cell, numbers.Real)}
        texts = {cell: text for cell, text in texts.items() if not self.absent(text)}
        bare = any(isinstance(cell, numbers.Real) for cell in distinct)
        if texts and not bare and all(text.endswith("%") for text in texts.values()):
            texts = {cell: text[:-1].rstrip() for cell, text in texts.items()}
            self.table.notes.append(f'Column "{name}" is in percent: 47% is read as 47.')
        parsed: dict[object, dict[str, float]] = {}
        for cell, text in texts.items():
            parsed[cell] = {m: v for m, v in readings_of(text).items() if self.decimal in (None, m)}
            if not parsed[cell]:
                self.check_calculated(name, cell)
                cure = "Correct it, or leave the cell empty."
                if readings_of(text):
                    cure = f'The decimal mark is set to "{self.decimal}". Correct one or the other.'
                elif text.endswith("%"):
                    cure = "Write the whole column with % or without."
                elif covariate:
                    cure += f" If the column holds labels, name it in --factors {name} (factors=)."
                place = self.table.place(cells.index(cell), name)
                raise InputError(f'"{clean(cell)}" is not a number. {cure}', place=place)
        return parsed

    def _values(self, name: str, parsed: dict[object, dict[str, float]], marks: set[str]) -> Array:
        cells, settled = self.table.columns[name], {}
        commas = not marks and self._has_decimal_commas()
        for cell, found in parsed.items():
            if len(set(found.values())) > 1:
                # 1.234 is a decimal, except among decimal commas. 1,234 is open.
                plain = "." in str(cell) and not commas
                choice = marks or ({"."} if plain else set())
                if len(choice) != 1:
                    raise InputError(
                        f'"{clean(cell)}" could be '
                        f"{found['.']:g} or {found[',']:g}. Say which mark is the decimal one, "
                        'with --decimal or decimal=: "." or ",".',
                        place=self.table.place(cells.index(cell), name),
                        option="decimal",
                    )
                found = {mark: found[mark] for mark in choice}
            settled[cell] = next(iter(found.values()))
        return np.array(
            [
                float(cell) if isinstance(cell, numbers.Real) else settled.get(cell, np.nan)
                for cell in cells
            ]
        )

    def _checked(self, name: str, values: Array) -> Array:
        values[np.isin(values, [v for text in self.na for v in readings_of(text).values()])] = (
            np.nan
        )
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise InputError(
                f"{self.table.place(row, name)} is infinite. Correct it, or leave the cell empty.",
                place=self.table.place(row, name),
            )
        self._check_thousands(name, values)
        coded = np.isin(values, _SENTINELS)
        if coded.any() and not (values[~coded] < values[coded].max() / 3).any():
            row = int(np.argmax(coded))
            raise InputError(
                f"{values[row]:g} looks like a code for a missing "
                f"value. If it is, say so with --na={values[row]:g}, or na=. If it is a "
                f"measurement, write it as {values[row] - 1e-6:.6f}.",
                place=self.table.place(row, name),
                option="na",
            )
        return values

    def labels(self, name: str, *, required: bool = True, unique: bool = False) -> Array:
        """The column as text, with "" for a missing label, and one spelling for each label.

        Where each should be `unique`, as ids are, 1 and 01 stay two labels.
        """
        cells = self.table.columns[name]
        codes, distinct = pd.factorize(pd.Series(cells, dtype=object), use_na_sentinel=False)
        texts = [whole(clean(cell)) for cell in distinct]
        spellings: dict[str, Counter[str]] = {}
        for cell, text, count in zip(distinct, texts, np.bincount(codes).tolist(), strict=True):
            if not no_label(text, self.na):
                if text[0] in "#=E":
                    self.check_calculated(name, cell)
                spelling = text if self.match_case else key(text) if unique else label_key(text)
                spellings.setdefault(spelling, Counter())[text] += count
        chosen: dict[str, str] = {}
        for counts in spellings.values():
            usual = max(sorted(counts), key=counts.__getitem__)
            chosen |= dict.fromkeys(counts, usual)
        if merged := [" = ".join(counts) for counts in spellings.values() if len(counts) > 1]:
            self.table.notes.append(
                f'In column "{name}", labels that differ only in letter case, spaces or leading '
                f"zeros were read as one: {listing(merged, 4)}. --match-case, or match_case=True, "
                "keeps them apart."
            )
        stems = {name.rstrip(".,;:") for name in spellings if name[-1] in ".,;:"}
        if twins := sorted(stems & spellings.keys()):
            self.table.notes.append(
                f'Column "{name}" has {listing(twins, 4)} both with and without punctuation after '
                "it. These were read as different labels. If they are the same, correct them."
            )
        values = np.array([chosen.get(text, "") for text in texts])[codes]
        for row in np.flatnonzero(values == "")[: int(required)]:
            raise InputError(
                f'"{clean(cells[row])}" is not a label, and every '
                f"plot needs one. {self.table.quoted(row)} Fill it in, or remove the row if it is "
                "not a plot. --missing drop leaves out such rows where they have no traits.",
                place=self.table.place(row, name),
            )
        return values

    def varieties(self, name: str) -> Array:
        """As `labels`, but a mark such as * or - names no variety."""
        labels = self.labels(name, required=False)
        marks = [text for text in set(labels.tolist()) if self.absent(text) and not text.isalpha()]
        return np.where(np.isin(labels, marks), "", labels)

    def seasons(self, name: str) -> Array:
        """As `labels`, but 2021/22, 2021-22 and 2021/2022 are one season."""
        labels, spellings = self.labels(name), dict[str, list[str]]()
        for text, _ in Counter(labels.tolist()).most_common():
            years = None if self.match_case else _TWO_YEARS.fullmatch(text)
            spellings.setdefault("/".join(years.groups()) if years else text, []).append(text)
        for usual, *others in (alike for alike in spellings.values() if len(alike) > 1):
            labels = np.where(np.isin(labels, others), usual, labels)
            self.table.notes.append(
                f'In column "{name}", {listing([usual, *others])} were read as one season. '
                "--match-case, or match_case=True, keeps them apart."
            )
        return labels
