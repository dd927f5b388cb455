"""What a mixture gives, beside its crops grown apart."""

from collections.abc import Iterator

import numpy as np

from sagm.arrays import Array
from sagm.results.estimates.comparisons import SOLE_PLOTS, Comparison
from sagm.results.estimates.quantities import FIGURES, Quantity
from sagm.results.estimates.shares import COUNTS, plots_per_stand, shares
from sagm.results.record import Record

COLUMNS = ("measure", "category", "reference", *FIGURES, "firm")
ALONE, MIXED, RELATIVE, TOTAL = "alone", "mixed", "relative yield", "total"
NET, RATIO, BOTH = "net effect", "land equivalent ratio", "both"
Pair = tuple[Comparison, Comparison]
# A ratio's draws explode where the yield alone nears zero. That yield is held above this share of
# its mean, and there is no ratio if more than this share of the draws fall below.
LEAST_ALONE, _RARELY = 0.2, 0.01


def pairs_of(found: list[Comparison]) -> list[Pair]:
    by_ends = {(one.source, one.target): one for one in found}
    return [
        (one, by_ends[one.target, one.source])
        for one in sorted(found, key=lambda one: (one.target, one.source))
        if one.target < one.source and (one.target, one.source) in by_ends
    ]


def mixture(record: Record, found: list[Comparison]) -> list[Quantity]:
    crops = [quantity for pair in pairs_of(found) for quantity in of_pair(record, pair)]
    return crops + [q for one in found if one.source == one.target for q in _of_one(record, one)]


def _of_one(record: Record, one: Comparison) -> Iterator[Quantity]:
    """One crop's varieties, mixed, beside the same plants in pure stands."""
    trait, name = record.labels.outcome(0), record.labels.categories[0]
    mixed, alone = (one.whole(means)[:, trait] for means in (one.mixed, one.alone))

    def keys(measure: str) -> dict[str, str]:
        reference = one.reference or "none"
        return {"measure": measure, "category": name, "reference": reference, "pair": name}

    if one.reference:
        yield Quantity(keys(ALONE), alone)
    yield Quantity(keys(MIXED), mixed)
    if one.reference:
        weights, limit = {trait: one.weights(one.plots)}, _limit(record, [one], True)
        yield Quantity(keys(NET), mixed - alone, 0.0, weights, limit)
        if record.has_percent(trait, alone) and record.is_harvest(0):
            yield Quantity(keys(RATIO), mixed / alone, 1.0, weights, limit, is_ratio=True)


def of_pair(record: Record, pair: Pair) -> Iterator[Quantity]:
    labels, share = record.labels, shares(record.labels, pair)
    names = [labels.categories[one.target] for one in pair]
    traits = [labels.outcome(one.target) for one in pair]
    mixed = np.array([one.whole(one.mixed)[:, j] for one, j in zip(pair, traits, strict=True)])
    alone = np.array([one.whole(one.alone)[:, j] for one, j in zip(pair, traits, strict=True)])
    least = np.maximum(LEAST_ALONE * alone.mean(axis=1, keepdims=True), 1e-300)
    has_ratio = record.never_negative[traits] & (np.mean(alone > least, axis=1) > 1 - _RARELY)
    has_ratio &= [record.is_harvest(one.target) for one in pair]
    relative = (
        share.plots[:, None] * mixed / np.where(has_ratio[:, None], alone.clip(least), np.inf)
    )
    # In shared plots, only the grower knows how much of each crop was sown.
    knows_due = share.source != COUNTS or labels.choices.reading.in_strips

    def quantity(
        measure: str, draws: Array, crops: list[int], neutral: Array | float | None = None
    ) -> Quantity:
        references = dict.fromkeys(pair[c].reference or "none" for c in crops)
        keys = {
            "measure": measure,
            "category": names[crops[0]] if len(crops) == 1 else BOTH,
            "reference": " and ".join(references),
            "pair": " and ".join(names),
            "partner": names[1 - crops[0]],
        }
        if neutral is None:
            return Quantity(keys, draws)
        weights: dict[int, Array] = {}
        for c in crops:
            size = share.plots[c] * labels.units.scale[pair[c].target, traits[c]]
            size /= (
                alone[c].mean() if measure == RATIO and not labels.units.logged[traits[c]] else 1
            )
            weights[traits[c]] = weights.get(traits[c], 0) + size * pair[c].weights(pair[c].plots)
        limit = _limit(record, [pair[c] for c in crops], knows_due or measure == RATIO)
        return Quantity(keys, draws, neutral, weights, limit, is_ratio=measure in (RELATIVE, RATIO))

    for c, one in enumerate(pair):
        if one.reference:
            yield quantity(ALONE, alone[c], [c])
        due = share.due[c] / share.plots[c] * alone[c]
        yield quantity(MIXED, mixed[c], [c], due if one.reference else None)
        if has_ratio[c]:
            yield quantity(RELATIVE, relative[c], [c], share.due[c])
    # A unit of land is one plot of strips, one shared plot, or one pot with all its plants.
    unit = np.array([_plots_in_a_unit(record, one) for one in pair])
    total = (unit * share.plots) @ mixed
    yield quantity(TOTAL, total, [0, 1])
    if all(one.reference for one in pair):
        yield quantity(NET, total - (unit * share.land) @ alone, [0, 1], 0.0)
    if has_ratio.all():
        yield quantity(RATIO, relative.sum(axis=0), [0, 1], 1.0)


def _plots_in_a_unit(record: Record, one: Comparison) -> float:
    """Of the crop alone."""
    labels = record.labels
    if labels.choices.reading.in_strips or one.reference != SOLE_PLOTS:
        return 1.0
    return plots_per_stand(labels, one.controls)


def _limit(record: Record, crops: list[Comparison], knows_due: bool) -> str | None:
    if any(one.reference != SOLE_PLOTS for one in crops):
        return "inner_rows"
    if not record.labels.knows_outcome:
        return "outcome"
    return next((one.limit for one in crops if one.limit), None if knows_due else "share")
