"""The findings on varieties as neighbours. They were randomised, so no order is assumed."""

import itertools
from typing import Any

import numpy as np
from scipy import special

from sagm.arrays import Array
from sagm.messages import Finding, Message
from sagm.model.components import ACROSS, ALONG
from sagm.results.estimates import pairs
from sagm.results.estimates.comparisons import SOLE_PLOTS
from sagm.results.estimates.mixture import RATIO
from sagm.results.estimates.tables import CLEAR
from sagm.results.estimates.varieties import Crop, shows_pure_stands
from sagm.results.record import described
from sagm.results.verdicts.judge import ALLOWANCE, Estimate, Judge

_MOST_NAMED, _MOST_LEADING = 5, 8
_REAL_CHANCE, _LIKELY = 0.5, 0.8  # of being the best: for one variety, and for a leading group


def varieties(judge: Judge) -> dict[int, list[Finding]]:
    """By category: for the outcome, and for any other in which they firmly differ."""
    analysis, by_crop = judge.analysis, dict[int, list[Finding]]()
    for crop in analysis.variety_crops if analysis.model.varieties else ():
        found = by_crop[crop.category] = []
        outcome = analysis.labels.outcome(analysis.labels.other(crop.category))
        for trait in sorted(range(analysis.model.p), key=lambda j: (j != outcome, -j)):
            said = _of_trait(judge, crop, trait)
            found += said if said[0].firm or trait == outcome else []
        found.append(_pure_stands(judge, crop))
    return by_crop


def _estimates(draws: Array) -> list[Estimate]:
    return Estimate.each(described(draws, CLEAR))


def _parties(judge: Judge, crop: Crop) -> dict[str, Any]:
    labels = judge.analysis.labels
    other = labels.other(crop.category)
    several = len(labels.categories) > 1
    return {
        "crop": labels.categories[crop.category] if several else None,
        "neighbour": labels.categories[other] if several and other is not None else None,
    }


def score_of_differing(effects: Array) -> float:
    """From draws (draw, variety) about their mean: the score of their variance, or that of the
    clearest variety as if it had been the only one tested.
    """
    draws = np.column_stack([np.square(effects).sum(axis=1), effects])
    sds = draws.std(axis=0)
    scores = np.abs(draws.mean(axis=0)) / np.where(sds > 0, sds, np.inf)
    best = -special.ndtri(min(effects.shape[1] * special.ndtr(-scores[1:].max()), 0.5))
    return float(max(scores[0], best))


def _of_trait(judge: Judge, crop: Crop, trait: int) -> list[Finding]:
    """They differ if their effects vary, or go with their own. Only then is any singled out."""
    labels = judge.analysis.labels
    effects = crop.effects[..., trait] - crop.effects[..., trait].mean(axis=1, keepdims=True)
    own, beside, count = effects[..., 0], effects[..., 1], len(crop.names)
    moments = np.column_stack([(beside * v).sum(axis=1) / (count - 1) for v in (beside, own)])
    covariance = _estimates(moments)[1]
    each, limit = _estimates(beside), -special.ndtri(ALLOWANCE / 2 / count)
    doubt = judge.doubt({labels.traits[trait]}, max(score_of_differing(beside), covariance.score))
    if not doubt and trait in judge.analysis.helped_by_relatives:
        doubt = "relatives"
    values = _parties(judge, crop) | {
        "trait": labels.names(labels.other(crop.category))[trait],
        "logged": bool(labels.units.logged[trait]),
    }
    spread: dict[str, Any] = {"spread": _estimates(np.sqrt(moments[:, 0]))[0].figures}
    if doubt == "chance":
        return [Finding("variety", False, Message("varieties_alike", values | spread))]
    spread |= {
        "doubt": doubt,
        "way": _main_way(judge, trait),
        "with_own": np.sign(covariance.mean) * covariance.clear,
    }
    found = [Finding("variety", not doubt, Message("varieties_differ", values | spread))]
    in_table = _estimates(crop.effects[..., 1, trait])
    for sign in (-1, 1) if not doubt else ():
        named = [
            (name, row.figures)
            for name, one, row in zip(crop.names, each, in_table, strict=True)
            if one.score > max(limit, judge.threshold) and one.mean * sign > 0
        ]
        named.sort(key=lambda variety: -abs(variety[1][0]))
        if named:
            listed = {"named": named[:_MOST_NAMED], "more": max(len(named) - _MOST_NAMED, 0)}
            found.append(Finding("variety", True, Message("varieties_stand_out", values | listed)))
    return found


def _main_way(judge: Judge, trait: int) -> str | None:
    """The direction in which one crop's varieties clearly differ more, if there is one."""
    if not any(ALONG in one.kinds for one in judge.analysis.model.varieties.values()):
        return None
    along, across = np.moveaxis(judge.analysis.draws["variety_sd"][:, :, 0, 1:, trait], -1, 0)
    return (
        ALONG
        if np.mean(along > across) > CLEAR
        else ACROSS
        if np.mean(along < across) > CLEAR
        else None
    )


def _leading(names: list[str], chances: Array) -> dict[str, Any]:
    """The likeliest best. If none has a real chance, the fewest that are likely to include it."""
    order = np.argsort(-chances, kind="stable")
    count = 1 if chances.max() >= _REAL_CHANCE else 1 + np.argmax(chances[order].cumsum() > _LIKELY)
    chosen = order[: min(count, _MOST_LEADING)]
    return {"best": [names[at] for at in chosen], "chance": float(chances[chosen].sum())}


def _pure_stands(judge: Judge, crop: Crop) -> Finding:
    """Where more is not known to be better, the lowest is named too."""
    record, labels = judge.analysis.record, judge.analysis.labels
    outcome, is_shown = labels.outcome(crop.category), shows_pure_stands(record, crop.category)
    expected = labels.units.measured(crop.usual + crop.effects)[..., outcome]
    ranked = expected[..., 2 if is_shown else 0]
    chances = np.bincount(ranked.argmax(axis=1), minlength=len(crop.names)) / len(ranked)
    values = _leading(crop.names, chances) | {
        "crop": _parties(judge, crop)["crop"],
        "trait": labels.names(crop.category)[outcome],
        "alone": is_shown,
        "estimate": _estimates(ranked)[int(chances.argmax())].figures,
        "as_grown": crop.names[np.argmax(expected[..., 0].mean(axis=0))],
        "lowest": None if record.is_harvest(crop.category) else crop.names[ranked.mean(0).argmin()],
    }
    return Finding("variety", False, Message("best_variety", values))


def best_pairs(judge: Judge) -> list[Finding]:
    """By what they give together, and by their ratio where there are sole plots."""
    analysis, found = judge.analysis, []
    if not pairs.are_ranked_unasked(analysis.record, analysis.comparisons):
        return []
    ranked = (one for one in analysis.variety_pairs if not np.isnan(one.keys["chance"]))
    for measure, group in itertools.groupby(ranked, lambda one: one.keys["measure"]):
        rows = list(group)
        if measure == RATIO and rows[0].keys["reference"] != SOLE_PLOTS:
            continue
        names = [
            " with ".join(filter(None, (one.keys["first"], one.keys["second"])))
            + " (never grown together)" * (not one.keys["grown"])
            for one in rows
        ]
        chances = np.array([one.keys["chance"] for one in rows])
        values = _leading(names, chances) | {
            "measure": measure,
            "count": len(rows),
            "estimate": _estimates(rows[chances.argmax()].draws[:, None])[0].figures,
        }
        found.append(Finding("variety", False, Message("best_pair", values)))
    return found
