"""The findings on varieties as neighbours. They were randomised, so no order is assumed."""

from typing import Any

import numpy as np
from scipy import special

from sagm.arrays import Array
from sagm.messages import Finding, Message
from sagm.model.components import ACROSS, ALONG
from sagm.results.estimates.tables import CLEAR
from sagm.results.estimates.varieties import Crop
from sagm.results.record import described
from sagm.results.verdicts.judge import ALLOWANCE, Estimate, Judge

_MOST_NAMED = 5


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


def _of_trait(judge: Judge, crop: Crop, trait: int) -> list[Finding]:
    """They differ if their effects vary, or go with their own. Only then is any singled out."""
    labels = judge.analysis.labels
    effects = crop.effects[..., trait] - crop.effects[..., trait].mean(axis=1, keepdims=True)
    own, beside, count = effects[..., 0], effects[..., 1], len(crop.names)
    moments = np.column_stack([(beside * v).sum(axis=1) / (count - 1) for v in (beside, own)])
    variance, covariance = _estimates(moments)
    each, limit = _estimates(beside), -special.ndtri(ALLOWANCE / 2 / count)
    # The clearest variety's score, as if it had been the only one tested.
    best = -special.ndtri(min(count * special.ndtr(-max(one.score for one in each)), 0.5))
    doubt = judge.doubt({labels.traits[trait]}, max(variance.score, covariance.score, best))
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


def _pure_stands(judge: Judge, crop: Crop) -> Finding:
    labels = judge.analysis.labels
    effects = crop.effects[..., outcome := labels.outcome(crop.category)]
    means = effects.mean(axis=0)
    values = {
        "crop": _parties(judge, crop)["crop"],
        "trait": labels.names(crop.category)[outcome],
        "as_grown": crop.names[np.argmax(means[:, 0])],
        "alone": crop.names[np.argmax(means[:, 2])],
        "chance": float(np.mean(effects[..., 2].argmax(axis=1) == means[:, 2].argmax())),
    }
    return Finding("variety", False, Message("best_variety", values))
