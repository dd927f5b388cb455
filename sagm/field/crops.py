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
from sagm.field.values import Values, measured_crops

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
            "them apart with --group or --season.",
            option="neighbours",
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
    described = values.table.others | values.covariates | values.labels
    columns = {name: pd.Series(cells)[rows.index] for name, cells in described.items()}
    return not any(
        (cells.groupby(place).nunique()[mixed] > 1).all()
        and _starts_again(name, cells, rows, place)
        for name, cells in columns.items()
    )


def _starts_again(name: str, cells: pd.Series, rows: pd.DataFrame, place: pd.Series) -> bool:
    """Whether a column that tells apart the rows of a position is of sites or of years.

    Each of those has most of the positions, and several crops. A crop's varieties have neither. In
    a rotation a year may have one crop, and only the heading tells.
    """
    covered, crops = (part.groupby(cells).nunique() for part in (place, rows["crop"]))
    like_sites = covered.max() > place.nunique() / 2 and crops.max() > 1
    return bool(like_sites or _STARTS_AGAIN.search(key(name)))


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
            raise unknown_name(f"{what} names the unknown crop", name, crops, option=what)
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
            f"traits names no columns for {listing(lacking)}. Name them, or remove those rows.",
            option="traits",
        )
    return {crop: own[crop] for crop in crops}


def joined_names(own: Iterable[list[str]]) -> list[str]:
    """One name for each trait of all the crops, such as "pods / ears"."""
    names = [" / ".join(dict.fromkeys(names)) for names in zip(*own, strict=True)]
    return [f"{n} ({at + 1})" if names.count(n) > 1 else n for at, n in enumerate(names)]


def _sown(values: Values, options: ReadOptions, grown: Array) -> tuple[Values, Array]:
    """(row, crop): those with values, and those whose variety is named though its harvest was lost.

    Breedbase writes a sole crop's variety in the first crop's column. It is moved to its own.
    """
    assert options.own_traits
    if not isinstance(options.variety, dict):
        return values, grown
    crops, labels, sown = list(options.own_traits), dict(values.labels), grown.copy()
    spelt = of_each("variety", options.variety, crops)
    columns = {crops.index(spelt[name]): column for name, column in options.variety.items()}
    for c, column in columns.items():
        named = (values.labels[column] != "") & ~grown[:, c]
        foreign = named & ~np.isin(values.labels[column], values.labels[column][grown[:, c]])
        for other, own in columns.items():
            moved = foreign & grown[:, other] & (labels[own] == "")
            labels[own], named = np.where(moved, values.labels[column], labels[own]), named & ~moved
            if moved.any():
                values.table.notes.append(
                    f'In {moved.sum()} plots of {crops[other]} alone, its variety was read from "'
                    f'{column}".'
                )
        if list(columns.values()).count(column) > 1 or not named.any():
            continue
        # A trial in which this crop grew alone should have plots without it too.
        if (values.labels[column] != "").all() and (grown[:, c] & (grown.sum(axis=1) == 1)).any():
            values.table.notes.append(
                f'"{column}" is filled in even in the {named.sum()} plots that have no values for '
                f"{crops[c]}. Those were read as having none sown. If some lost their harvest, "
                "leave the variety blank in the others."
            )
        else:
            sown[:, c] |= named
    return replace(values, labels=labels), sown


def by_crop(values: Values, options: ReadOptions) -> tuple[Values, Array]:
    """A row for each crop of each plot, with its own traits; and the row that it came from."""
    assert options.own_traits
    rows = np.arange(len(values.group))
    if not options.category:
        crops = np.array(list(options.own_traits))
        grown = measured_crops(values, options)
        for crop in crops[~grown.any(axis=0)][:1]:
            raise InputError(
                f"{values.table.name} has no values for {crop}. Check its columns.",
                place=values.table.name,
                option="traits",
            )
        values, sown = _sown(values, options, grown)
        # A plot with no values at all, and no variety, is a gap, and no sole crop.
        rows, which = np.nonzero(sown | ~sown.any(axis=1, keepdims=True))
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
