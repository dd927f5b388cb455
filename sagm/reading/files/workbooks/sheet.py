"""One sheet of a workbook, whatever its kind."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Sheet:
    """Only filled cells are held. Rows count from 1, as they are shown, and columns from 0."""

    title: str
    cells: dict[int, dict[int, Any]] = field(default_factory=dict)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)  # Top left, bottom right.
    hidden: set[int] = field(default_factory=set)
    visible: bool = True
    filled_down: dict[int, set[int]] = field(default_factory=dict)  # Each column's rows.

    def rows(self) -> Iterator[tuple[int, list[Any]]]:
        """A label that is merged down a column applies to each of its rows."""
        numbers = sorted(self.cells)
        for top, left, bottom, _ in self.merged:
            if left in self.cells.get(top, ()):
                for number in numbers[bisect_right(numbers, top) : bisect_right(numbers, bottom)]:
                    self.cells[number][left] = self.cells[top][left]
                    self.filled_down.setdefault(left, set()).add(number)
        for number in numbers:
            cells = self.cells[number]
            yield number, list(map(cells.get, range(max(cells) + 1)))
