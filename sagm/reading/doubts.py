"""Values that can be read, but that are probably not what they seem."""

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.limits import MAX_TRAITS
from sagm.reading.text import numbered
from sagm.reading.values import Values
from sagm.runtime.errors import listing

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
    """Values beyond a wide gap in the sorted column, and codes that lie outside the rest."""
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
    """As a multiple of the other values' range. A short column leaves wide gaps by chance."""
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


def far_notes(values: Values) -> list[str]:
    """A note for each used column of numbers that has values far outside the rest."""
    options, table, traits, notes = values.options, values.table, values.traits, []
    columns = {name: one for name, one in values.covariates.items() if one.dtype.kind == "f"}
    columns |= {n: values.position[:, at] for at, n in enumerate((options.row, options.col)) if n}
    classes = _classes(values)
    if options.shared:  # A 0 may be an unsown crop, and a crop yields far more alone than mixed.
        traits = {name: np.where(one == 0, np.nan, one) for name, one in traits.items()}
        classes.append(np.isnan(list(traits.values())).sum(axis=0))
    for name, column in (traits | columns).items():
        rows = np.flatnonzero(far_values(column, *classes))
        # A dose or a second field can set many values of the design apart on purpose.
        if len(rows) and (name in traits or len(rows) <= max(1, len(column) / 20)):
            cells = listing((f"{table.line(row)} has {column[row]:.10g}" for row in rows), 8)
            rest, code = np.delete(column, rows), column[rows[0]]
            notes.append(
                f'In column "{name}", {cells}, far outside the values like it (the others run from '
                f"{np.nanmin(rest):.6g} to {np.nanmax(rest):.6g}). Check for a slip or two "
                "readings in one cell. If it is a code for a missing value, say so with "
                f"--na={code:.10g} (na=)."
            )
    return notes


def _classes(values: Values) -> list[Array]:
    """Each row's category, its group, and both together."""
    category, group = numbered(values.category), numbered(values.group)
    return [category, group, numbered(category, group)]


def nearly_collinear(traits: dict[str, Array], values: Values) -> list[str]:
    """Pairs of traits that move as one within categories, and within groups if those are large."""
    if not 1 < len(names := list(traits)) <= MAX_TRAITS:
        return []
    category, _, cell = classes = _classes(values)
    frame = pd.DataFrame(traits).mask(
        np.transpose([far_values(v, *classes) for v in traits.values()])
    )
    cells = frame.groupby(category if 4 * (cell.max() + 1) > len(frame) else cell)
    r = (frame - cells.transform("mean")).corr(min_periods=cells.ngroups + 6).to_numpy()
    return [
        f"Traits {names[i]} and {names[j]} are nearly collinear (correlation {r[i, j]:.4f}), so "
        "their effects can hardly be told apart. If one is worked out from the other, leave it out."
        for i, j in np.argwhere(np.triu(np.abs(r) > _NEARLY_ONE, 1))
    ]
