"""Crops that have traits of their own, and which of them each row was sown with."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.errors import InputError, listing, unknown_name
from sagm.field.options import ReadOptions
from sagm.field.text import labels_meant, natural_order, spans
from sagm.field.values import Values, measured_crops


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
    names = [" / ".join(dict.fromkeys(filter(None, at))) for at in itertools.zip_longest(*own)]
    return [f"{n} ({at + 1})" if names.count(n) > 1 else n for at, n in enumerate(names)]


def _by_label(values: Values, options: ReadOptions) -> Array:
    """(row, crop): a system's crops are those that its plots yield. Without one, those with values.

    A treatment counts as the system if its levels were sown with different crops. Zeros stand for
    a crop that was not sown only in a file that does not use blanks for that.
    """
    has_values, own = measured_crops(values, options), (options.own_traits or {}).values()
    nonzero = np.column_stack(
        [np.nan_to_num([values.traits[name] for name in names]).any(axis=0) for names in own]
    )
    for name in options.sown_columns:
        level = pd.factorize(values.labels[name])[0]
        uses_blanks = not pd.DataFrame(has_values).groupby(level).any().to_numpy().all()
        yields = pd.DataFrame(has_values if uses_blanks else nonzero)
        sown = yields.groupby(level).transform("any")
        # A label such as "sole" or "N0" covers plots of several systems.
        complete = (
            ((yields == sown).all(axis=1) & sown.any(axis=1)).groupby(level).transform("mean")
        )
        if name == options.system:
            return np.where((complete > 0).to_numpy()[:, None], sown, has_values)
        if (complete > 0.5).all() and len(sown.drop_duplicates()) > 1:
            return np.asarray(sown.to_numpy())
    return has_values


def without_unsown(values: Values, options: ReadOptions) -> Values:
    """With blanks for the zeros of crops that were not sown."""
    unsown = measured_crops(values, options) & ~_by_label(values, options)
    traits = dict(values.traits)
    for (crop, names), rows in zip((options.own_traits or {}).items(), unsown.T, strict=True):
        if rows.any():
            traits |= {name: np.where(rows, np.nan, traits[name]) for name in names}
            lines = spans(itertools.compress(values.table.lines, rows))
            values.table.notes.append(
                f"Every plot with the label of {values.table.unit} {lines} has 0 for {crop}, so "
                "that was read as not sown there. If it failed, leave only unsown crops blank."
            )
    return replace(values, traits=traits)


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
    """A row for each crop of each plot, with its own traits; and the row that it came from.

    A crop that has fewer traits than another is blank in the rest.
    """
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
        sown = sown | _by_label(values, options)
        # A plot with no values at all, and no variety, is a gap, and no sole crop.
        rows, which = np.nonzero(sown | ~sown.any(axis=1, keepdims=True))
        values = replace(values.take(rows), category=crops[which])
    own = own_traits(values.category.tolist(), options) or {}
    traits = {
        name: np.select(
            [values.category == crop for crop in own],
            [values.traits[names[at]] if names[at:] else np.nan for names in own.values()],
        )
        for at, name in enumerate(joined_names(own.values()))
    }
    return replace(values, traits=traits), rows
