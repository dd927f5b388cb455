"""What one column's values and its heading say of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.columns import numbers_by_mark
from sagm.reading.text import NO_NUMBER, YES_NO, key, label_key, numbered

_ID, NUMBER = r"\b(id|gid|code|index)\b|^#", r"\b(no|nr|num|number)\b"
_ASIDE = r"\b(dates?|datum|time(stamp)?|remarks?|notes?|comments?|observer|recorder)\b"
_DATE = re.compile(r"\d{1,4}([-./])\w{1,9}\1\d{1,4}( .*)?")


def labels(cells: list[str]) -> list[str]:
    return [text for text in dict.fromkeys(cells) if text.casefold() not in NO_NUMBER]


@dataclass(eq=False)
class Column:
    name: str
    cells: list[str]

    @cached_property
    def words(self) -> str:
        """The heading in small letters and single words: "rowNumber" is "row number"."""
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name.partition("|")[0])
        return " ".join(re.sub(r"[_./-]", " ", key(parted)).split())

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.words))

    @cached_property
    def levels(self) -> list[str]:
        return labels(self.cells)

    @cached_property
    def codes(self) -> Array:
        """A number for each row's label however it is spelt, or -1 for a blank."""
        spellings = pd.factorize(np.array([*map(label_key, self.levels)], dtype=object))[0]
        return np.asarray(np.append(spellings, -1)[self._places])

    @cached_property
    def _places(self) -> Array:
        return np.asarray(pd.Index(self.levels, dtype=object).get_indexer(self.cells))

    @cached_property
    def numbers(self) -> Array | None:
        """NaN where a cell is none. None unless most of the cells are."""
        found = [
            min(numbers_by_mark(text.rstrip(" %")).values(), default=np.nan) for text in self.levels
        ]
        if all(text.casefold() in YES_NO for text in self.levels):
            found = [YES_NO[text.casefold()] for text in self.levels]
        values = np.append(found, np.nan)[self._places]
        return values if 2 * np.isfinite(values).sum() > (self.codes >= 0).sum() else None

    @cached_property
    def is_whole(self) -> bool:
        return self.numbers is not None and not np.nanmax(self.numbers % 1)

    @cached_property
    def is_numbering(self) -> bool:
        """Whole numbers that run on with few skips, each used about as often as the next."""
        if self.numbers is None or not self.is_whole:
            return False
        seen = self.numbers[np.isfinite(self.numbers)]
        values, counts = np.unique(seen, return_counts=True)
        runs_on = np.mean(np.diff(values) == 1) > 0.8 if len(values) > 1 else True
        # A count or a score is neither this even, nor sorted.
        even = counts.std() <= 0.25 * np.sqrt(counts.mean()) and (len(values) > 2 or values[0] == 1)
        in_order = (np.diff(seen) >= 0).all() and len(seen) > 12
        named = self.says(_ID) or (self.says(NUMBER) and counts.std() <= 0.3 * counts.mean())
        return bool((runs_on and even) or in_order or named)

    @cached_property
    def is_absent(self) -> Array:
        """Blanks and zeros."""
        return np.asarray((self.codes < 0) | (self.numbers == 0))

    @property
    def is_aside(self) -> bool:
        """Dates and remarks. A sowing date may be a treatment."""
        is_date = all(map(_DATE.fullmatch, self.levels[:50]))
        return (is_date or self.says(_ASIDE)) and not self.says(r"\b(sow|plant)ing\b")

    @property
    def is_factor(self) -> bool:
        """Whether most rows have one of its levels, and each level has several."""
        filled = (self.codes >= 0).sum()
        return bool(2 * filled > len(self.cells) and 2 < 2 * len(self.levels) <= filled)

    def is_balanced(self, blocks: "Column") -> bool:
        """Whether each block has its levels about equally often, as it has a treatment's."""
        counts = pd.crosstab(blocks.codes, self.codes).drop(columns=-1, errors="ignore").to_numpy()
        counts = counts[:, counts.sum(axis=0) > 1]  # A control may have a single plot.
        is_even = (np.ptp(counts, axis=1) <= counts.mean(axis=1) / 5) & counts.all(axis=1)
        return bool(is_even.mean() > 0.7 and counts.shape[1] > 1)

    @property
    def may_be_labels(self) -> bool:
        """Text, or whole numbers that repeat."""
        repeats = 2 * len(self.levels) <= len(self.cells)
        return self.numbers is None or (self.is_whole and repeats)


def distinct(columns: Sequence[Column]) -> int:
    """The number of combinations of their values."""
    return int(combinations(columns).max() + 1) if columns else 1


def determine(columns: Sequence[Column], other: Column) -> bool:
    """Whether rows that agree in these columns agree in the other."""
    return distinct([*columns, other]) == distinct(columns)


def combinations(columns: Sequence[Column]) -> Array:
    return numbered(*(one.codes for one in columns))
