"""The findings on varieties: as neighbours, in pure stands, by level, and in pairs."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from sagm.arrays import Array
from sagm.design.varieties import ACROSS, ALONG
from sagm.harvest.estimates.comparisons import SOLE_PLOTS
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.estimates.quantities import CLEAR, interval
from sagm.harvest.estimates.varieties import AS_GROWN, ON_NEIGHBOURS, PURE_STAND, Varieties
from sagm.harvest.terms import NEIGHBOURS
from sagm.harvest.verdicts.judge import FIRST, Judge
from sagm.harvest.verdicts.relatives import helped_by_relatives
from sagm.harvest.verdicts.values import listed
from sagm.messages import Finding, Message

_MOST_NAMED, _MOST_LEADING = 5, 8
_REAL_CHANCE, _LIKELY = 0.5, 0.8  # of being the best: for one variety, and for a leading group


def varieties(judge: Judge) -> list[Finding]:
    """For the outcome, and for any other trait in which they firmly differ as neighbours."""
    by_crop: dict[int, list[Finding]] = {}
    for one in judge.varieties:
        said = as_neighbours(judge, one) if ON_NEIGHBOURS in one.expected else []
        own = by_crop.setdefault(one.crop, [])
        own += said if one.fitted.response.is_outcome or (said and said[0].firm) else []
    for one in judge.varieties:
        if one.fitted.response.is_outcome and AS_GROWN in one.expected:
            by_crop[one.crop].append(_best(judge, one))
    crops = sorted(by_crop.values(), key=lambda said: not any(one.firm for one in said))
    return [*itertools.chain(*crops), *_by_level(judge), *_best_pairs(judge)]


def _scores(draws: Array) -> Array:
    return np.asarray(np.abs(draws.mean(axis=0)) / (draws.std(axis=0) + 1e-300))


def score_of_differing(effects: Array) -> float:
    """From draws (draw, variety) about their mean: the score of their variance, or that of the
    clearest variety as if it had been the only one tested.
    """
    best = -special.ndtri(min(effects.shape[1] * special.ndtr(-_scores(effects).max()), 0.5))
    return float(max(_scores(np.square(effects).sum(axis=1)), best))


def as_neighbours(judge: Judge, crop: Varieties) -> list[Finding]:
    """They differ if their effects vary, or go with their own. Only then is any singled out."""
    design, fitted, names = judge.design, crop.fitted, crop.factor.levels
    beside, whose = crop.differences(ON_NEIGHBOURS)[0], crop.expected[ON_NEIGHBOURS][0]
    own = crop.differences(AS_GROWN)[0] if AS_GROWN in crop.expected else 0 * beside
    covariance = (own * beside).sum(axis=1)
    threshold = -special.ndtri(judge.allowance(fitted) / 2)
    is_chance = max(score_of_differing(beside), float(_scores(covariance))) <= threshold
    doubt = judge.doubt_of(fitted) or (
        "chance" if is_chance else "relatives" if helped_by_relatives(crop) else None
    )
    values: dict[str, Any] = {
        "crop": design.crops[crop.crop] if len(design.crops) > 1 else None,
        "neighbour": design.crops[whose] if len(design.crops) == 2 else None,
        "trait": fitted.response.names[whose],
    }
    spread: dict[str, Any] = {"spread": interval(beside.std(axis=1, ddof=1))}
    if is_chance:
        return [Finding("variety", False, Message("varieties_alike", values | spread))]
    middle, lower, upper = interval(covariance)
    spread |= {
        "doubt": doubt,
        "way": _main_way(crop),
        "with_own": np.sign(middle) * (lower * upper > 0),
    }
    found = [Finding("variety", not doubt, Message("varieties_differ", values | spread))]
    stands_out = _scores(beside) > max(threshold, -special.ndtri(FIRST / 2 / len(names)))
    for sign in (-1, 1) if not doubt else ():
        chosen = np.flatnonzero(stands_out & (sign * beside.mean(axis=0) > 0))
        named = sorted(
            ((names[at], interval(beside[:, at])) for at in chosen), key=lambda one: -abs(one[1][0])
        )
        if named:
            shown = {"named": named[:_MOST_NAMED], "more": max(len(named) - _MOST_NAMED, 0)}
            found.append(Finding("variety", True, Message("varieties_stand_out", values | shown)))
    return found


def _main_way(crop: Varieties) -> str | None:
    """The direction in which one crop's varieties clearly differ more, if there is one."""
    sds = {term.kind: crop.fitted.effects(term)[0].std(axis=1) for term in crop.terms(NEIGHBOURS)}
    if {ALONG, ACROSS} - set(sds):
        return None
    along = np.mean(sds[ALONG] > sds[ACROSS])
    return ALONG if along > CLEAR else ACROSS if along < 1 - CLEAR else None


def _leading(names: list[str], chances: Array) -> dict[str, Any]:
    """The likeliest best. If none has a real chance, the fewest that are likely to include it."""
    order = np.argsort(-chances, kind="stable")
    count = 1 if chances.max() >= _REAL_CHANCE else 1 + np.argmax(chances[order].cumsum() > _LIKELY)
    chosen = order[: min(count, _MOST_LEADING)]
    return {"best": [names[at] for at in chosen], "chance": float(chances[chosen].sum())}


def _best(judge: Judge, crop: Varieties) -> Finding:
    """Where more is not known to be better, the lowest is named too."""
    names, response = list(crop.factor.levels), crop.fitted.response
    as_grown, ranked = (
        crop.expected[one][1][0]
        for one in (AS_GROWN, PURE_STAND if crop.shows_pure_stands else AS_GROWN)
    )
    chances = np.bincount(ranked.argmax(axis=1), minlength=len(names)) / len(ranked)
    values = _leading(names, chances) | {
        "crop": judge.design.crops[crop.crop] if len(judge.design.crops) > 1 else None,
        "trait": response.names[crop.crop],
        "alone": crop.shows_pure_stands,
        "estimate": interval(ranked[:, chances.argmax()]),
        "as_grown": names[int(np.argmax(np.median(as_grown, axis=0)))],
        "lowest": None if response.is_harvest else names[int(np.median(ranked, axis=0).argmin())],
    }
    return Finding("variety", False, Message("best_variety", values))


def _by_level(judge: Judge) -> Iterator[Finding]:
    for split in judge.variety_splits:
        doubt, keys = judge.of_split(split), split.first.keys
        # A hint must still stand out among the varieties that were looked at.
        if not doubt or split.p_values[0] < (1 - CLEAR) / split.tests:
            crop = keys["category"] if len(judge.design.crops) > 1 else None
            values = listed(split.factor.name, split.levels) | {
                "variety": keys["variety"],
                "crop": crop,
                "doubt": doubt,
            }
            yield Finding("variety", not doubt, Message("varieties_by_level", values))


def _best_pairs(judge: Judge) -> Iterator[Finding]:
    """By what they give together, and by their ratio where there are sole plots."""
    ranked = (
        (one for one in judge.pairs if not np.isnan(one.keys["chance"]))
        if judge.ranks_pairs
        else ()
    )
    for measure, group in itertools.groupby(ranked, lambda one: one.keys["measure"]):
        rows = list(group)
        if measure != RATIO or rows[0].keys["reference"] == SOLE_PLOTS:
            names = [
                f"{one.level}" + " (never grown together)" * (not one.keys["grown"]) for one in rows
            ]
            chances = np.array([one.keys["chance"] for one in rows])
            best = {
                "measure": measure,
                "count": len(rows),
                "estimate": interval(rows[chances.argmax()].draws[0]),
            }
            yield Finding("variety", False, Message("best_pair", _leading(names, chances) | best))
