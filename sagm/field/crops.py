"""Crops that have traits of their own, or that share their plots."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.errors import InputError, listing, unknown_name
from sagm.field.options import ReadOptions
from sagm.field.text import key, labels_meant, natural_order
from sagm.field.values import Values

_FEWEST_SHARED, _SMALLEST_SHARE = 3, 0.2  # Fewer positions with two crops are slips.
_STARTS_AGAIN = re.compile(r"year|season|site|location|block|rep|trial|env|field|date|tray")


def share_plots(values: Values, options: ReadOptions, neighbours_chosen: bool) -> bool:
    """Whether they do: in one row, or in rows that have one position."""
    in_one_row = bool(options.own_traits and not options.category)
    if not in_one_row and not _share_positions(values, options):
        return False
    if neighbours_chosen:
        raise InputError(
            "The crops share their plots, and are each other's neighbours there. Leave out "
            "--neighbours (neighbours=). If the rows at one position are different plots, tell "
            "them apart with --group or --season."
        )
    return True


def _share_positions(values: Values, options: ReadOptions) -> bool:
    if not options.category or not options.axes or not options.traits:
        return False
    rows = pd.DataFrame(values.position).assign(group=values.group).dropna()
    if not rows.duplicated().any():
        return False
    place = rows.groupby(list(rows), sort=False).ngroup()
    rows = rows.assign(crop=values.category[rows.index])
    if rows.duplicated().any() and not (options.long or options.average):
        return False
    mixed = rows["crop"].groupby(place).nunique() > 1
    if mixed.sum() < _FEWEST_SHARED or mixed.mean() < _SMALLEST_SHARE:
        return False
    # Two years of a rotation look the same, but for a column that tells the rows apart.
    return not any(
        (pd.Series(cells)[rows.index].groupby(place).nunique()[mixed] > 1).all()
        for name, cells in values.table.others.items()
        if _STARTS_AGAIN.search(key(name))
    )


def plot_numbers(values: Values, rows: Array, options: ReadOptions) -> Array:
    """For shared plots, in the order in which they first come."""
    if not options.category:
        return np.asarray(pd.factorize(rows)[0])
    places = pd.DataFrame(values.position).assign(group=values.group)
    return np.asarray(places.groupby(list(places), sort=False, dropna=False).ngroup().to_numpy())


def of_each(what: str, given: Iterable[str], crops: Iterable[str]) -> dict[str, str]:
    """For each name that the user gave, the crop as the file spells it."""
    crops, found = list(crops), {}
    for name in given:
        if not (alike := labels_meant(name, crops)):
            raise unknown_name(f"{what} names the unknown crop", name, crops)
        found[name] = alike[0]
    return found


def own_traits(crops: Iterable[str], options: ReadOptions) -> dict[str, list[str]] | None:
    """In the order of the categories."""
    if not options.own_traits:
        return None
    crops = sorted(set(crops), key=natural_order)
    spelt = of_each("traits", options.own_traits, crops)
    own = {spelt[name]: traits for name, traits in options.own_traits.items()}
    if lacking := [crop for crop in crops if crop not in own]:
        raise InputError(
            f"traits names no columns for {listing(lacking)}. Name them, or remove those rows."
        )
    return {crop: own[crop] for crop in crops}


def joined_names(own: Iterable[list[str]]) -> list[str]:
    """One name for each trait of all the crops, such as "pods / ears"."""
    names = [" / ".join(dict.fromkeys(names)) for names in zip(*own, strict=True)]
    return [f"{n} ({at + 1})" if names.count(n) > 1 else n for at, n in enumerate(names)]


def by_crop(values: Values, options: ReadOptions) -> tuple[Values, Array]:
    """A row for each crop of each plot, with its own traits; and the row that it came from."""
    assert options.own_traits
    rows = np.arange(len(values.group))
    if not options.category:
        crops = np.array(list(options.own_traits))
        grown = np.column_stack(
            [
                ~np.isnan([values.traits[name] for name in names]).all(axis=0)
                for names in options.own_traits.values()
            ]
        )
        for crop in crops[~grown.any(axis=0)][:1]:
            raise InputError(f"{values.table.name} has no values for {crop}. Check its columns.")
        # A plot with no values at all is a gap, and no sole crop.
        rows, which = np.nonzero(grown | ~grown.any(axis=1, keepdims=True))
        values = replace(values.take(rows), category=crops[which])
    own = own_traits(values.category.tolist(), options) or {}
    traits = {
        name: np.select(
            [values.category == crop for crop in own],
            [values.traits[names[at]] for names in own.values()],
        )
        for at, name in enumerate(joined_names(own.values()))
    }
    return replace(values, traits=traits), rows
