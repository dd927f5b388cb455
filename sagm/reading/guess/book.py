"""The roles in a plan's field book, which the grower may have added to or rearranged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading import book
from sagm.reading.guess.column import Column
from sagm.reading.text import header_key

_LARGEST_SHARE = 2.0  # A larger number is a percentage.


def book_roles(columns: Sequence[Column]) -> dict[str, Any] | None:
    """`read_trial`'s arguments, or None for any other table. A trait that is blank is left out."""
    ours = {header_key(one.name): one for one in columns}
    if not {*book.FIRST, book.GUARD} <= ours.keys():
        return None
    headings = {*book.FIRST, *map(header_key, book.OPTIONAL), book.GUARD}
    if book.SYSTEM in ours and not any(
        cell.startswith(book.SOLE) for cell in ours[book.SYSTEM].cells
    ):
        headings.remove(book.SYSTEM)  # It is the grower's own treatment.
    others = [one for name, one in ours.items() if name not in headings]
    others = [one for one in others if one.levels and not one.is_aside]
    planned = columns[: columns.index(ours[book.GUARD])]
    treatments = [
        one.name
        for one in others
        if one.is_factor
        and (one.is_balanced(ours["block"]) or (one in planned and _looks_planned(one)))
    ]
    is_plot = np.array(ours[book.GUARD].cells) == ""
    roles: dict[str, Any] = {
        "traits": [
            one.name
            for one in others
            if one.name not in treatments
            and one.numbers is not None
            and np.isfinite(one.numbers[is_plot]).any()
        ],
        "category": ours["crop"].name if len(ours["crop"].levels) > 1 else None,
        "group": [ours[name].name for name in (book.SITE, "block") if name in ours],
        "treatment": treatments + [ours[name].name for name in ours.keys() & {book.WIDTH}],
    }
    named = ("row", "col", book.SEASON, book.VARIETY, book.SYSTEM)
    roles |= {name: ours[name].name for name in named if name in ours and name in headings}
    if book.SHARE in ours:
        roles["share"] = _shares(ours["crop"], ours[book.SHARE])
    elif spacing := ours.get(header_key(book.SPACING)):
        roles["share"] = _land_shares(ours["crop"], spacing, is_plot)
    return {role: value for role, value in roles.items() if value or role == "traits"}


def _looks_planned(column: Column) -> bool:
    """Text, or numbers that would be equally common but for some rows that were deleted."""
    counts = np.bincount(column.codes[column.codes >= 0])
    return column.numbers is None or bool(counts.max() <= 1.5 * counts.min())


def _land_shares(crops: Column, spacing: Column, is_plot: Array) -> dict[str, float] | None:
    """A plan's strips have equally many rows of each crop. None if a crop has several spacings."""
    if spacing.numbers is None:
        return None
    found = pd.Series(spacing.numbers, crops.cells)[is_plot].groupby(level=0).agg(["min", "max"])
    if not ((found["min"] == found["max"]) & (found["min"] > 0)).all():
        return None
    return {str(crop): float(share) for crop, share in (found["min"] / found["min"].sum()).items()}


def _shares(crops: Column, column: Column) -> dict[str, float] | None:
    """Each crop's share in the mixture. Sole plots have 1. None if the mixtures differ."""
    if column.numbers is None:
        return None
    is_percent = np.char.endswith(column.cells, "%") | (column.numbers > _LARGEST_SHARE)
    shares = pd.Series(column.numbers / np.where(is_percent, 100, 1), crops.cells).dropna()
    mixed = {str(crop): set(own) - {1.0} or {1.0} for crop, own in shares.groupby(level=0)}
    return None if max(map(len, mixed.values())) > 1 else {c: own.pop() for c, own in mixed.items()}
