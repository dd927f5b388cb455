"""Do two crops share each row, each with its own columns?"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sagm.arrays import Array
from sagm.field.guess.column import Column
from sagm.field.outcome import YIELD_NAME

_MEASURES = re.compile(r"^(grain|seed|plant|dry|fresh|total|mean|yield|height|mass|biomass)$")
_ONTOLOGY = re.compile(r"CO_(\d+):")
# The Crop Ontology's numbers, which Breedbase puts in its headings.
_CROPS = {"320": "rice", "321": "wheat", "322": "maize", "323": "barley", "324": "sorghum"}
_CROPS |= {"335": "bean", "336": "soybean", "340": "cowpea", "350": "oat"}


class Shared(NamedTuple):
    """By crop. `by_zeros` is whether a crop that was not sown seems to have a 0."""

    traits: dict[str, list[Column]]
    varieties: dict[str, Column]
    by_zeros: bool


def shared_plots(
    traits: Sequence[Column], varieties: Sequence[Column], labels: Sequence[Column]
) -> Shared | None:
    """A crop's columns are blank in the other's sole plots; or each has its own varieties."""
    for by_zeros in (False, True):
        if sides := _by_blanks(traits, by_zeros):
            names = _names(sides)
            own = _varieties_by_blanks(sides, varieties, by_zeros)
            crops = dict(zip(names, sides, strict=True))
            return Shared(crops, {names[at]: one for at, one in own.items()}, by_zeros)
    harvests = [one for one in traits if YIELD_NAME.search(one.words)]
    stems = [YIELD_NAME.sub("", one.words).strip() for one in harvests]
    owners = [[one for one in labels if stem and one.words.startswith(stem)] for stem in stems]
    if len(set(stems)) != 2 or len(stems) != 2 or any(len(found) != 1 for found in owners):
        return None
    names = [found[0].words.split()[0] for found in owners]
    sides = [
        [one for one in traits if one is harvest or one.words.split()[0] == stem]
        for harvest, stem in zip(harvests, stems, strict=True)
    ]
    columns = {name: found[0] for name, found in zip(names, owners, strict=True)}
    return Shared(dict(zip(names, sides, strict=True)), columns, False)


def _absent(column: Column, by_zeros: bool) -> Array:
    return np.asarray((column.codes < 0) | (by_zeros and column.numbers == 0))


def _by_blanks(traits: Sequence[Column], by_zeros: bool) -> list[list[Column]]:
    """Two sets of columns. Each is alone in some rows, and they are together in others."""
    absent = [_absent(one, by_zeros) for one in traits]
    if len(traits) < 2 or not any(map(np.any, absent)):
        return []
    alike = [np.mean(one == absent[0]) for one in absent]
    other = absent[int(np.argmin(alike))]
    second = [np.mean(one == other) > like for one, like in zip(absent, alike, strict=True)]
    sides = [[t for t, at in zip(traits, second, strict=True) if at == side] for side in (0, 1)]
    if not all(sides):
        return []
    first_out, second_out = (np.all([_absent(t, by_zeros) for t in side], axis=0) for side in sides)
    alone = min((first_out & ~second_out).mean(), (second_out & ~first_out).mean())
    # Values that were merely lost are few, or are often lost together.
    is_design = alone >= 0.04 and (first_out & second_out).mean() < alone / 3
    have_harvests = all(any(YIELD_NAME.search(one.words) for one in side) for side in sides)
    equal = len(sides[0]) == len(sides[1])
    is_shared = is_design and (have_harvests or (equal and alone >= 0.1 and not by_zeros))
    return sides if is_shared and (~first_out & ~second_out).any() else []


def _names(sides: list[list[Column]]) -> list[str]:
    """The word that all of a crop's headings start with, unless that names a measurement."""
    names = []
    for at, side in enumerate(sides):
        word, *others = {YIELD_NAME.sub(" ", one.words).split(" ")[0] for one in side}
        known = not others and len(word) > 1 and not _MEASURES.match(word)
        ontology = _ONTOLOGY.search(side[0].name)
        other = _CROPS.get(ontology[1] if ontology else "", f"{('first', 'second')[at]} crop")
        names.append(word if known else other)
    return names if names[0] != names[1] else ["first crop", "second crop"]


def _varieties_by_blanks(
    sides: list[list[Column]], varieties: Sequence[Column], by_zeros: bool
) -> dict[int, Column]:
    """Each crop gets the column of varieties that is filled where it was grown."""
    grown = [~np.all([_absent(one, by_zeros) for one in side], axis=0) for side in sides]

    def agreement(at: int, column: Column) -> float:
        return float(np.mean((column.codes >= 0) == grown[at]))

    if len(varieties) == 1:
        return {max((0, 1), key=lambda at: agreement(at, varieties[0])): varieties[0]}
    orders = [varieties[:2], varieties[1::-1]] if varieties else [[]]
    return dict(enumerate(max(orders, key=lambda two: sum(map(agreement, (0, 1), two)))))
