"""Whether a row's values are a figure, such as the mean, of rows that it could stand for."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.field.files.columns import readings_of
from sagm.field.text import clean


class Figures:
    """`measured` holds the columns of traits. `keys` are ways to group rows, each as codes."""

    def __init__(self, measured: list[list[Any]], keys: list[Array], trait: Array) -> None:
        self.cells, self.keys, self.trait = measured, keys, trait

    @cached_property
    def values(self) -> Array:
        return np.column_stack([_numbers(cells) for cells in self.cells])

    def matched(self, tried: Array, plain: Array) -> dict[str, Array]:
        """For each figure and `tried` row: the log of the chance that a plot would match as well.

        It is 0 where the row is not that figure of any set of the `plain` rows.
        """
        rows = np.flatnonzero(tried)
        own, chance = self.values[rows], dict[str, Array]()
        shown, recorded = self._last_places(rows), self._last_places(np.flatnonzero(plain)[:50])
        density, ties = self._crowding(own, plain)
        # A value of one digit, such as 1, is near some figure wherever the plots' values lie.
        density = np.maximum(density, 0.25 / np.maximum(np.abs(own), shown))
        for key in self._groupings(tried):
            for name, figure, growth in _figures(self.values[plain], key[plain], key[rows]):
                # The figure may have been worked out before the plots' values were rounded.
                slack = 0.51 * shown + 0.5 * growth * recorded.min(axis=0) + 1e-9 * np.abs(own)
                fits = (np.isnan(own) | (np.abs(own - figure) <= slack)).all(axis=1)
                each = np.where(np.isnan(own), 1, np.clip(2 * slack * density, ties, 1))
                found = np.where(fits, np.log(each).sum(axis=1), 0)
                chance[name] = np.minimum(chance.get(name, 0), found)
        return chance

    def are_copies(self, rows: Array, plain: Array) -> bool:
        """Whether each row has the very values of some plot, as a second dead plant would."""
        own, plots = (np.nan_to_num(self.values[at]).T for at in (rows, plain))
        return bool(pd.MultiIndex.from_arrays(own).isin(pd.MultiIndex.from_arrays(plots)).all())

    def _last_places(self, rows: Array) -> Array:
        """The unit of each cell's last digit."""
        texts = [[clean(cells[row]).rstrip(" %") for cells in self.cells] for row in rows]
        digits = [
            [len(t.replace(",", ".").partition(".")[2].rpartition(".")[2]) for t in r]
            for r in texts
        ]
        return 10.0 ** -np.array(digits)

    def _crowding(self, own: Array, plain: Array) -> tuple[Array, Array]:
        """How dense the plots' values are at each of these, and the share that equal it."""
        density, ties = np.ones(own.shape), np.ones(own.shape)
        for at, column in enumerate(self.values[plain].T):
            if len(seen := np.sort(column[~np.isnan(column)])) and (sd := seen.std()):
                z = np.minimum(np.abs(own[:, at] - seen.mean()) / sd, 3)
                density[:, at] = np.exp(-(z**2) / 2) / (2.5 * sd)
                equal = np.searchsorted(seen, own[:, at], "right") - np.searchsorted(
                    seen, own[:, at]
                )
                ties[:, at] = np.maximum(equal - 1, 0) / len(seen) + 1e-12
        return density, ties

    def _groupings(self, tried: Array) -> Iterator[Array]:
        """By labels, and by the run of plots above a row or below it."""
        above = np.cumsum(~tried & np.r_[True, tried[:-1]])
        below = np.cumsum(tried & np.r_[True, ~tried[:-1]])
        for key in self.keys:
            for run in (0 * above, above, below):
                yield combined([self.trait, key, run])


def combined(keys: list[Array]) -> Array:
    codes = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        codes = pd.factorize(codes * (key.max() + 2) + key + 1)[0]
    return codes


def _numbers(cells: list[Any]) -> Array:
    """NaN for anything else. The reader proper refuses what is doubtful."""
    found = {cell: readings_of(clean(cell).rstrip(" %")) for cell in dict.fromkeys(cells)}
    mark = "," if any(list(readings) == [","] for readings in found.values()) else "."
    values = {cell: r.get(mark, next(iter(r.values()), np.nan)) for cell, r in found.items()}
    return np.array([values[cell] for cell in cells])


def _figures(
    values: Array, key: Array, wanted: Array
) -> Iterator[tuple[str, Array, Array | float]]:
    """Each figure of the `wanted` groups, and the factor by which it passes on rounding errors."""
    size = max(key.max(initial=0), wanted.max()) + 1
    found = np.full((6, len(wanted), values.shape[1]), np.nan)
    for at, column in enumerate(values.T):
        seen, groups = column[~np.isnan(column)], key[~np.isnan(column)]
        count = np.bincount(groups, minlength=size)
        mean = np.bincount(groups, seen, size) / np.maximum(count, 1)
        squares = np.bincount(groups, (seen - mean[groups]) ** 2, size)
        enough = count[wanted] > 1
        ordered, used = seen[np.lexsort((seen, groups))], wanted[enough]
        first, n = (np.cumsum(count) - count)[used], count[used]
        middle = (ordered[first + n // 2] + ordered[first + (n - 1) // 2]) / 2
        found[:, enough, at] = (
            n,
            mean[used],
            squares[used],
            ordered[first],
            ordered[first + n - 1],
            middle,
        )
    found[:, ~(found[4] > found[3]).any(axis=1)] = np.nan  # Copies of one row prove nothing.
    n, mean, squares, least, most, middle = found
    variance, root = squares / (n - 1), np.sqrt(n)
    cv = np.sqrt(variance) / np.where(mean == 0, np.nan, np.abs(mean))
    yield from (
        ("mean", mean, 1 / root),
        ("sum", n * mean, root),
        ("median", middle, 0.0),
        ("sd", np.sqrt(variance), 1 / root),
        ("population sd", np.sqrt(squares / n), 1 / root),
        ("se", np.sqrt(variance) / root, 1 / n),
        ("variance", variance, 0.0),
        ("cv", cv, 0.0),
        ("cv in percent", 100 * cv, 0.0),
        ("minimum", least, 0.0),
        ("maximum", most, 0.0),
    )
