"""Crops that have traits of their own."""

from collections.abc import Iterable
from itertools import zip_longest

import numpy as np

from sagm.numerics.arrays import Array
from sagm.reading.options import ReadOptions
from sagm.reading.text import label_key, matching, natural_order
from sagm.reading.values import Values
from sagm.runtime.errors import InputError, listing, unknown_name


def of_each(what: str, given: Iterable[str], crops: Iterable[str]) -> dict[str, str]:
    """For each name that the user gave, the crop as the file spells it."""
    crops, found = list(crops), {}
    for name in given:
        if not (alike := matching(name, crops, label_key)):
            raise unknown_name(f"{what} names the unknown crop", name, crops, option=what)
        found[name] = crops[alike[0]]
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


def paired(values: Values) -> dict[str, Array]:
    """Each row's traits. Where crops have their own, one that has fewer is blank in the rest."""
    if not (own := own_traits(values.category.tolist(), values.options)):
        return {name: values.traits[name] for name in values.options.traits}
    # One name serves each trait of all the crops, such as "pods / ears".
    names = [" / ".join(dict.fromkeys(filter(None, at))) for at in zip_longest(*own.values())]
    return {
        name + f" ({at + 1})" * (names.count(name) > 1): np.select(
            [values.category == crop for crop in own],
            [values.traits[its[at]] if its[at:] else np.nan for its in own.values()],
        )
        for at, name in enumerate(names)
    }
