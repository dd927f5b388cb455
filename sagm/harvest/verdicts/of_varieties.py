"""The findings on varieties: as neighbours, in pure stands, by level, and in pairs."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from sagm.design.shares import COUNTS
from sagm.design.varieties import ACROSS, ALONG, BOTH_WAYS
from sagm.harvest.estimates.comparisons import SOLE_PLOTS
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.estimates.quantities import CLEAR, Quantity, interval
from sagm.harvest.estimates.varieties import AS_GROWN, ON_NEIGHBOURS, PURE_STAND, Varieties, chances
from sagm.harvest.fitted import Fitted
from sagm.harvest.terms import NEIGHBOURS
from sagm.harvest.verdicts.judge import FIRST, LEAD, Judge
from sagm.harvest.verdicts.relatives import helped_by_relatives
from sagm.harvest.verdicts.values import listed
from sagm.numerics.arrays import Array
from sagm.runtime.messages import Finding, Message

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
    return [*_best_pairs(judge), *_by_level(judge), *itertools.chain(*crops)]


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
    spread: dict[str, Any] = {"spread": interval(crop.spread(ON_NEIGHBOURS))}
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
    sizes = np.median(beside, axis=0)
    ranked = [at for at in np.argsort(-np.abs(sizes)) if stands_out[at] and not doubt]
    for way, sign in (("lower", -1), ("higher", 1)):
        values[way] = [(names[at], sizes[at]) for at in ranked if sign * sizes[at] > 0][
            :_MOST_NAMED
        ]
    values["more"] = len(ranked) - len(values["lower"] + values["higher"])
    return found + [Finding("variety", True, Message("varieties_stand_out", values))] * bool(ranked)


def _main_way(crop: Varieties) -> str | None:
    """The direction in which one crop's varieties clearly differ more, if there is one."""
    effects = {term.kind: crop.fitted.effects(term)[0] for term in crop.terms(NEIGHBOURS)}
    if {ALONG, ACROSS} - set(effects):
        return None
    sds = {way: (effects[way] + effects[BOTH_WAYS]).std(axis=1) for way in (ALONG, ACROSS)}
    along = np.mean(sds[ALONG] > sds[ACROSS])
    return ALONG if along > CLEAR else ACROSS if along < 1 - CLEAR else None


def _leading(
    judge: Judge,
    fitted: Fitted,
    crop: str | None,
    names: list[str],
    draws: Array,
    limit: str | None,
) -> dict[str, Any]:
    """The likeliest best, from draws (fit, draw, entry). It is firm if its lead over the rest is.

    If none has a real chance, the fewest that are likely to include the best.
    """
    odds = chances(draws[0])
    order = np.argsort(-odds, kind="stable")
    count = 1 if odds.max() >= _REAL_CHANCE else 1 + np.argmax(odds[order].cumsum() > _LIKELY)
    chosen = order[: min(count, _MOST_LEADING)]
    lead = draws[..., order[0]] - draws[..., order[1:]].max(axis=-1)
    claim = judge.of(Quantity(fitted, {"measure": LEAD, "category": crop}, lead, lead, limit))
    return {
        "best": [(names[at], odds[at]) for at in chosen if odds[chosen].sum() >= _REAL_CHANCE],
        "estimate": interval(draws[0, :, order[0]]),
        "doubt": claim.doubt,
    }


def _best(judge: Judge, crop: Varieties) -> Finding:
    """Where more is not known to be better, the lowest is named too."""
    names, response = list(crop.factor.levels), crop.fitted.response
    as_grown, name = crop.expected[AS_GROWN][1][0], judge.design.crops[crop.crop]
    ranked = crop.expected[PURE_STAND if crop.shows_pure_stands else AS_GROWN][1]
    limit = "relatives" if helped_by_relatives(crop) else None
    values = _leading(judge, crop.fitted, name, names, ranked, limit) | {
        "crop": name if len(judge.design.crops) > 1 else None,
        "trait": response.names[crop.crop],
        "alone": crop.shows_pure_stands,
        "as_grown": names[int(np.argmax(np.median(as_grown, axis=0)))],
        "lowest": None if response.is_harvest else names[np.median(ranked[0], axis=0).argmin()],
    }
    return Finding("variety", not values["doubt"], Message("best_variety", values))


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
    rows = judge.pairs if judge.ranks_pairs else []
    ranked = (one for one in rows if not np.isnan(one.keys["chance"]))
    for measure, group in itertools.groupby(ranked, lambda one: one.keys["measure"]):
        rows = list(group)
        if measure == RATIO and rows[0].keys["reference"] != SOLE_PLOTS:
            continue
        names = [
            f"{one.level}" + " (never grown together)" * (not one.keys["grown"]) for one in rows
        ]
        limit = rows[0].limit if measure == RATIO else None
        if judge.design.in_strips and judge.mixtures()[0].shares.source == COUNTS:
            limit = limit or "shares" * (len(judge.design.crops) > 1)
        draws = np.stack([one.draws for one in rows], axis=-1)
        values = _leading(judge, rows[0].fitted, None, names, draws, limit) | {
            "measure": measure,
            "highest": rows[0].estimate,
            "worst": (names[-1], rows[-1].estimate),
            "losers": [
                name
                for name, one in zip(names[::-1], rows[::-1], strict=True)
                if measure == RATIO and one.estimate < 1 and judge.of(one).firm
            ],
        }
        yield Finding("variety", not values["doubt"], Message("best_pair", values))
