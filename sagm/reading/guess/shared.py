"""Do crops share each row, each with its own columns?"""

import re
from collections.abc import Sequence

import numpy as np

from sagm.numerics.arrays import Array
from sagm.reading.guess.column import Column
from sagm.reading.outcome import YIELD_NAME
from sagm.reading.text import NO_CROP, names_in_label

_MEASURES = re.compile(
    rf"[(\[].*|{YIELD_NAME.pattern}|\b(grains?|seeds?|plant|dry|fresh|straw|fruit|mean|height|"
    r"(bio)?mass|weight|matter|dm|of|t|kg|g|q|cm|ha|m2|plot)\b"
)
_ONTOLOGY = re.compile(r"CO_(\d+):")
# The Crop Ontology's numbers, which Breedbase puts in its headings.
_CROPS = {"320": "rice", "321": "wheat", "322": "maize", "323": "barley", "324": "sorghum"}
_CROPS |= {"335": "bean", "336": "soybean", "340": "cowpea", "350": "oat"}
_COMMON = (*_CROPS.values(), "pea", "lentil", "rye", "vetch", "clover", "grass", "millet", "corn")
_FEWEST_ALONE, _ALIKE = 0.04, 0.9  # Shares of the plots


def shared_plots(traits: Sequence[Column], labels: Sequence[Column]) -> dict[str, list[Column]]:
    """Each crop's columns: those that name it, and those that are blank where they are."""
    sides = _by_names(traits, labels)
    sides = sides if len(sides) > 1 else _by_blanks(traits)
    for one in traits if sides else ():
        alike = {
            crop: np.mean(one.is_absent == ~_grown(own))
            for crop, own in sides.items()
            if not _grown(own).all()
        }
        is_free = not any(one in own for own in sides.values()) and not one.says(NO_CROP.pattern)
        if is_free and one.is_absent.any() and max(alike.values(), default=0) > _ALIKE:
            sides[max(alike, key=alike.__getitem__)].append(one)
    return sides


def _grown(columns: Sequence[Column]) -> Array:
    return np.asarray(~np.all([one.is_absent for one in columns], axis=0))


def _stem(column: Column) -> str:
    """What its heading has beside the measurement and its unit."""
    ontology = _ONTOLOGY.search(column.name)
    stem = " ".join(_MEASURES.sub(" ", column.words).split())
    return stem or _CROPS.get(ontology[1] if ontology else "", "")


def _by_names(traits: Sequence[Column], labels: Sequence[Column]) -> dict[str, list[Column]]:
    """A crop is a common one, or stands in a label, or has a yield that only some plots have."""
    text = " ".join(word for one in labels for word in (one.words, *one.levels[:200]))
    harvests = [one for one in traits if one.says(YIELD_NAME.pattern)]
    spelt: dict[str, str] = {}
    stems = [stem for one in harvests or traits if (stem := _stem(one))]
    for stem in (stem for stem in stems if len(stem) == 1):  # As in "myield", beside "maize".
        named = [one.words for one in labels if one.words in _COMMON and one.words[0] == stem]
        spelt |= {stem: named[0]} if len(named) == 1 else {}
    stems = [spelt.get(stem, stem) for stem in stems]
    crops = names_in_label(text, [stem for stem in stems if len(stem) > 2])
    crops += [stem for stem in stems if stem.split()[-1].removesuffix("s") in _COMMON]
    partial = [one for one in harvests if _stem(one) and one.is_absent.mean() > 2 * _FEWEST_ALONE]
    if len(partial) > 1 and np.any([one.is_absent for one in partial], axis=0).mean() > 0.3:
        crops += map(_stem, partial) if _grown(partial).mean() > 0.7 + _FEWEST_ALONE else ()
    crops = [stem for stem in dict.fromkeys(stems) if stem in crops and not NO_CROP.fullmatch(stem)]
    sides: dict[str, list[Column]] = {}
    for one in traits:
        if named := names_in_label(spelt.get(stem := _stem(one), stem), crops):
            sides.setdefault(max(named, key=len), []).append(one)
    return sides


def _by_blanks(traits: Sequence[Column]) -> dict[str, list[Column]]:
    """Two sets of columns. Each is alone in some rows, and they are together in others."""
    partial = [one for one in traits if one.is_absent.mean() >= _FEWEST_ALONE]
    alike = [np.mean(one.is_absent == partial[0].is_absent) > _ALIKE for one in partial]
    sides = [[one for one, at in zip(partial, alike, strict=True) if at == s] for s in (1, 0)]
    if not all(sides):
        return {}
    first, second = map(_grown, sides)
    alone = min((first & ~second).mean(), (second & ~first).mean())
    # Values that were merely lost are few, or are often lost together.
    is_design = alone >= _FEWEST_ALONE and (~first & ~second).mean() < alone / 3
    have_harvests = all(any(one.says(YIELD_NAME.pattern) for one in side) for side in sides)
    is_even = len(sides[0]) == len(sides[1]) == len(traits) / 2 and alone >= 0.1
    if not (is_design and (have_harvests or is_even) and (first & second).any()):
        return {}
    names = [_stem(side[0]) if len(set(map(_stem, side))) == 1 else "" for side in sides]
    names = names if len(set(names)) == 2 and min(map(len, names)) > 1 else ["", ""]
    usual = ("first crop", "second crop")
    return {name or other: side for name, other, side in zip(names, usual, sides, strict=True)}


def varieties_of_crops(
    sides: dict[str, list[Column]], varieties: Sequence[Column]
) -> dict[str, Column]:
    """Each crop gets the column that names it, or else that is filled where it was grown."""
    scores = [
        (bool(names_in_label(one.words, [crop])), np.mean((one.codes >= 0) == _grown(own)), -at, -c)
        for at, one in enumerate(varieties)
        for c, (crop, own) in enumerate(sides.items())
    ]
    found: dict[int, Column] = {}
    for *_, at, c in sorted(scores, reverse=True):
        if varieties[-at] not in found.values():
            found.setdefault(-c, varieties[-at])
    return {crop: found[c] for c, crop in enumerate(sides) if c in found}
