"""What one column's values and its heading say of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.field.files.columns import readings_of
from sagm.field.text import NO_NUMBER, key

_ID, NUMBER = r"\b(id|gid|code|index)\b|^#", r"\b(no|nr|num|number)\b"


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
        """Each row's place in `levels`, or -1 for a blank."""
        return np.asarray(pd.Index(self.levels, dtype=object).get_indexer(self.cells))

    @cached_property
    def numbers(self) -> Array | None:
        """NaN where a cell is none. None unless most of the cells are."""
        found = [
            next(iter(readings_of(text.rstrip(" %")).values()), np.nan) for text in self.levels
        ]
        values = np.append(found, np.nan)[self.codes]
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

    @property
    def may_be_labels(self) -> bool:
        """Text, or whole numbers that repeat."""
        repeats = 2 * len(self.levels) <= len(self.cells)
        return self.numbers is None or (self.is_whole and repeats)


def distinct(columns: Sequence[Column]) -> int:
    """The number of combinations of their values."""
    return int(combinations(columns).max() + 1) if columns else 1


def combinations(columns: Sequence[Column]) -> Array:
    found = np.zeros(len(columns[0].cells), dtype=int)
    for one in columns:
        found = pd.factorize(found * (len(one.levels) + 1) + one.codes)[0]
    return np.asarray(found)
