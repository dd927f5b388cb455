"""Values that can be read, but that are probably not what they seem."""

import re

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.table import Table
from sagm.runtime.errors import InputError, listing

_CODES = [9, 99, 99.9, 99.99, 888, 999, 999.9, 999.99, 8888, 9999, 9999.9, 99999, 999999]
_NEARLY_ONE = 0.99  # A correlation. Wet and dry weights of real crops stay below it.
_FEWEST = 5


def far_values(values: Array, *classes: Array) -> Array:
    """A mask of the values far outside the rest, unless they are most of one class.

    The classes are categories first, then any others, such as groups.
    """
    far, seen = _far(values), ~np.isnan(values)
    for labels in classes if far.any() else ():
        by_class = pd.Series((far & ~_coded(values))[seen]).groupby(labels[seen])
        usual = by_class.mean()[(by_class.size() >= 3)] > 0.5
        far &= ~np.isin(labels, usual.index[usual]) | np.isin(np.abs(values), _CODES[4:])
    if classes:  # A value that is ordinary for a tall crop may be absurd for a short one.
        for rows in pd.Series(values).groupby(classes[0]).indices.values():
            if 20 <= len(rows) < len(values) and (own := _far(values[rows])).mean() <= 0.05:
                far[rows] |= own
    return far


def _coded(values: Array) -> Array:
    """Values that often stand for a missing one."""
    return np.asarray(np.isin(np.abs(values), _CODES) | (values == -1))


def _far(values: Array) -> Array:
    coded = _coded(values)
    rest = np.sort(values[~coded & ~np.isnan(values)])
    if len(rest) < _FEWEST:
        return np.zeros(len(values), dtype=bool)
    for _ in range(2):  # One tail can hide the other.
        rest = rest[: _within(rest, skewed=rest[0] > 0)]
        rest = rest[len(rest) - _within(-rest[::-1], skewed=False) :]
    low, high = rest[0], rest[-1]
    above = (values > high + (high - low) / 2) & (values >= 99)
    below = (values < 0) & (low >= 0) & ((values < -1) | (low > 0))
    limit = _gap_needed(len(rest)) * (high - low)
    outside = (values > high + limit * coded) | (values < low - limit * coded)
    return np.asarray((outside & (high > low)) | (coded & (above | below)))


def _gap_needed(count: int) -> float:
    """In ranges of the other values. A short column leaves wide gaps by chance."""
    return 2.0 if count < 12 else 1.3 if count < 30 else 1.0


def _within(ordered: Array, skewed: bool) -> int:
    """How many of the sorted values come before a wide gap near their upper end."""
    gaps, spread = np.diff(ordered), ordered[:-1] - ordered[0]
    count = np.arange(1, len(ordered))
    needed = _gap_needed(len(ordered) - 1)
    wide = gaps > needed * spread
    wide &= (count >= max(0.7 * len(ordered), _FEWEST)) & (np.cumsum(gaps > 0) >= 3)
    if skewed:  # The long tail of a mass is no fault, so the gap must show in logarithms too.
        wide &= np.diff(np.log(ordered)) > needed**2 / 2 * np.log(ordered[:-1] / ordered[0])
    return int(count[wide][0]) if wide.any() else len(ordered)


def named_far(table: Table, name: str, values: Array, far: Array) -> str:
    rows, rest = np.flatnonzero(far).tolist(), values[~far]
    cells = listing((f"{table.unit} {table.lines[row]} has {values[row]:.10g}" for row in rows), 8)
    return (
        f'In column "{name}", {cells}, far outside the values like it (the others run from '
        f"{np.nanmin(rest):.6g} to {np.nanmax(rest):.6g}). Check for a slip or two readings in one "
        f"cell. If it is a code for a missing value, say so with --na={values[rows[0]]:.10g} (na=)."
    )


def nearly_collinear(X: Array, traits: list[str], category: Array, group: Array) -> list[str]:
    """Pairs of traits that move as one within categories, and within groups if those are large."""
    frame = pd.DataFrame(X)
    cells = frame.groupby([category, group])
    if 4 * cells.ngroups > len(X):
        cells = frame.groupby(category)
    centred = frame - cells.transform("mean")
    r = centred.corr(min_periods=cells.ngroups + 6).to_numpy()
    return [
        f"Traits {traits[i]} and {traits[j]} are nearly collinear (correlation {r[i, j]:.4f}), so "
        "their effects can hardly be told apart. If one is worked out from the other, leave it out."
        for i, j in np.argwhere(np.triu(np.abs(r) > _NEARLY_ONE, 1))
    ]


def check_years(table: Table, name: str, labels: Array) -> None:
    """A year that one row holds, far from the others, is a slip."""
    counts = pd.Series(labels).value_counts()
    years = [int(text) for text in counts.index[counts > 1] if re.fullmatch(r"(19|20)\d\d", text)]
    for text in counts.index[counts == 1] if len(years) == (counts > 1).sum() > 0 else ():
        if text.isdecimal() and not min(years) - 1 <= int(text) <= max(years) + 1:
            raise InputError(
                f"only this row has {text}, and the others have {listing(sorted(years))}. Correct "
                "it, or remove the row if it is of another trial.",
                place=table.place(int(np.argmax(labels == text)), name),
            )
