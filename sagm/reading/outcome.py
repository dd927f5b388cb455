"""What the grower harvests, and each crop's share of the land or of its sowing rate."""

import re
from collections.abc import Mapping, Sequence

from sagm.reading.crops import of_each
from sagm.reading.text import key, matching
from sagm.runtime.errors import InputError, listing, unknown_name

Outcome = list[str] | dict[str, str] | None
YIELD_NAME = re.compile(r"yield|yld|ertrag|opbrengst|rendement|rendimi?ento|产量")
HEIGHT_NAME = re.compile(r"height|^ph\b|höhe|hoogte|hauteur|altura")
STRAW_NAME = re.compile(r"straw(?!berr)|stover|haulm")


def outcome_traits(names: Mapping[str, Sequence[str]], given: Outcome) -> dict[str, int] | None:
    """Each crop's harvested trait, as its place in that crop's `names`. None if nothing tells."""
    if isinstance(given, dict):
        spelt = of_each("outcome", given, names)
        found = {spelt[crop]: _place(name, names[spelt[crop]]) for crop, name in given.items()}
    elif given:
        every = list(dict.fromkeys(name for own in names.values() for name in own))
        meant = [every[_place(name, every)] for name in given]
        places = {c: [own.index(n) for n in meant if n in own] for c, own in names.items()}
        for crop in (crop for crop, own in places.items() if len(own) > 1):
            whose = f" of {crop}" * (len(names) > 1)
            raise InputError(
                f"outcome names {listing(meant)}{whose}. Keep the harvested one.", option="outcome"
            )
        found = {crop: own[0] for crop, own in places.items() if own}
    else:
        places = {crop: _like_yield(own) for crop, own in names.items()}
        if any(len(own) > 1 for own in places.values()):
            return None
        found = {crop: own[0] for crop, own in places.items() if own}
    if len(found) < len(names) and len(set(found.values())) > 1:
        if given:
            lacking = listing(crop for crop in names if crop not in found)
            raise InputError(
                f"outcome names no trait of {lacking}. Name one for each crop.", option="outcome"
            )
        return None
    # The crops' traits are paired in order, so one crop's outcome tells the others'.
    paired = {crop: min(at, len(own) - 1) for crop, own in names.items() for at in found.values()}
    return paired | found or None


def _like_yield(names: Sequence[str]) -> list[int]:
    """A crop's only trait counts too, unless it is a height. Straw gives way to grain."""
    if len(names) == 1:
        return [0] * (not HEIGHT_NAME.search(key(names[0])))
    found = [at for at, name in enumerate(names) if YIELD_NAME.search(key(name))]
    return [at for at in found if not STRAW_NAME.search(key(names[at]))] or found


def stand_in(names: Sequence[str]) -> int:
    """Where nothing tells which trait is the harvest: the last yield, or else the last trait."""
    return max(_like_yield(names) or [len(names) - 1])


def _place(name: str, names: Sequence[str]) -> int:
    if len(found := matching(name, names)) != 1:
        what = "outcome must be one of the traits, and not"
        raise unknown_name(what, name, list(names), option="outcome")
    return found[0]


def crop_shares(
    share: Mapping[str, float], crops: Sequence[str], of_land: bool
) -> dict[str, float]:
    """By each crop's name as the file spells it. Shares `of_land` must make up the whole."""
    if len(crops) == 1:
        raise InputError(
            "share is for a mixture of crops, and this trial has one. Leave it out.", option="share"
        )
    spelt = of_each("share", share, crops)
    found = {spelt[name]: value for name, value in share.items()}
    if lacking := [crop for crop in crops if crop not in found]:
        raise InputError(
            f"share gives none for {listing(lacking)}. Give one for each crop.", option="share"
        )
    if of_land and len(crops) == 2 and abs((total := sum(found.values())) - 1) > 0.02:
        raise InputError(
            f"In strips, share is each crop's part of the land, but these add up to {total:g}. "
            "Make them add up to 1.",
            option="share",
        )
    return found
