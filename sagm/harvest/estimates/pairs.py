"""Which two varieties to sow together: what each pair gives, whether it was grown or not."""

import itertools
from dataclasses import replace

import numpy as np

from sagm.design.varieties import varieties_of
from sagm.harvest.estimates.comparisons import Comparison
from sagm.harvest.estimates.mixture import MIXED, RATIO, TOTAL, Mixture, measures
from sagm.harvest.estimates.quantities import Quantity
from sagm.harvest.estimates.varieties import Varieties, chances
from sagm.harvest.fitted import Fitted, Harvest
from sagm.harvest.terms import PAIR
from sagm.numerics.arrays import Array
from sagm.runtime.errors import InputError

MOST_PAIRS, MOST_UNASKED = 1000, 200


def columns_of(harvest: Harvest) -> list[str]:
    """The table's names for the two varieties."""
    return list(harvest.design.crops) if len(harvest.design.crops) == 2 else ["variety", "partner"]


def pairs_in(harvest: Harvest) -> list[tuple[int, int]]:
    """The places of the two varieties in their crops. A crop that has none counts as one."""
    design, crops = harvest.design, varieties_of(harvest.design)
    if not crops or len(design.crops) > 2 or not design.mixtures or not harvest.outcome:
        return []
    counts = [len(crops[c].levels) if c in crops else 1 for c in range(len(design.crops))]
    if len(counts) == 1:
        return list(itertools.combinations(range(counts[0]), 2))
    return list(itertools.product(range(counts[0]), range(counts[1])))


def of_pairs(harvest: Harvest, whole: list[Mixture]) -> list[Quantity]:
    """The mixture's rows for each pair. Those that are ranked have their `chance` of being best."""
    design, fitted, pairs = harvest.design, harvest.outcome, pairs_in(harvest)
    if not pairs or not whole or not fitted:
        raise InputError(
            "Pairs of varieties need a mixture of two crops with varieties, or one crop's "
            "varieties both mixed and in pure stands. Name their column with variety= (--variety)."
        )
    if len(pairs) > MOST_PAIRS:
        raise InputError(
            f"The varieties make {len(pairs):,} pairs, and at most {MOST_PAIRS:,} are ranked. Use "
            "varieties() to choose some, and fit their plots."
        )
    crops = {
        c: Varieties(fitted, c, one, fitted.size > 0) for c, one in varieties_of(design).items()
    }
    mixture, places, rng = (
        whole[0],
        np.array(pairs),
        np.random.default_rng([harvest.settings.seed, 5]),
    )
    sides = mixture.parts * (3 - len(mixture.parts))
    means = [
        _means(fitted, crops, one, sides[1 - at].crop, places[:, at], places[:, 1 - at], rng)
        for at, one in enumerate(sides)
    ]
    if len(mixture.parts) == 1:
        means = [
            tuple(
                None if a is None or b is None else (a + b) / 2 for a, b in zip(*means, strict=True)
            )
        ]
    variety = np.max([np.maximum(one.factor.of_plot, 0) for one in crops.values()], axis=0)
    i, j = design.trial.links.nonzero()
    kept = (design.crop[i] == sides[0].crop) & (design.crop[j] == sides[1].crop)
    met, rows = set(zip(variety[i[kept]].tolist(), variety[j[kept]].tolist(), strict=True)), []
    for at, pair in enumerate(pairs):
        parts = [
            one._replace(mixed=mixed[..., at], alone=None if alone is None else alone[..., at])
            for one, (mixed, alone) in zip(mixture.parts, means, strict=True)
            if mixed is not None
        ]
        names = [
            crops[one.crop].factor.levels[v] if one.crop in crops else ""
            for one, v in zip(sides, pair, strict=True)
        ]
        keys = {"first": names[0], "second": names[1], "grown": pair in met, "chance": np.nan}
        rows += [
            replace(
                one,
                keys=one.keys | keys,
                tests=len(pairs),
                level=" with ".join(filter(None, names)),
            )
            for one in measures(harvest, fitted, mixture.name, parts, mixture.shares)
        ]
    return _ranked(rows, (TOTAL if len(mixture.parts) == 2 else MIXED, RATIO))


def _means(
    fitted: Fitted,
    crops: dict[int, Varieties],
    side: Comparison,
    other: int,
    own: Array,
    partner: Array,
    rng: np.random.Generator,
) -> tuple[Array | None, ...]:
    """One crop mixed and alone, as (fit, draw, pair)."""
    effects, alone, points = np.zeros((*side.mixed.shape, len(own))), side.alone, side.points > 0
    if alone is not None:
        alone = alone[..., None] + effects
    if varieties := crops.get(side.crop):
        effects = effects + varieties.own(points)[..., own]
        for term in varieties.terms(PAIR):
            assert term.keys is not None
            sds = fitted.posterior.draws["sds"][..., fitted.model.terms.index(term), None]
            table = sds * rng.standard_normal(
                effects.shape[1:]
            )  # The prior, where it was not grown.
            column = {pair: at for at, pair in enumerate(zip(*term.keys.tolist(), strict=True))}
            at = np.array(
                [column.get(pair, -1) for pair in zip(own.tolist(), partner.tolist(), strict=True)]
            )
            effects = effects + np.where(at >= 0, fitted.effects(term)[..., at], table)
        if side.alone is not None and side.controls is not None:
            alone = fitted.around(
                side.alone, varieties.in_pure_stand(side.controls > 0), side.crop
            )[..., own]
    alike = _share_alike(fitted, points) if other == side.crop else 1.0
    for crop, which, share in (
        (other, partner, 1 - alike * (other == side.crop)),
        (side.crop, own, alike),
    ):
        for term, count in crops[crop].neighbours(points).items() if crop in crops else ():
            effects = effects + share * count * fitted.effects(term)[..., which]
    return fitted.around(side.mixed, effects, side.crop), alone


def _share_alike(fitted: Fitted, points: Array) -> float:
    """Where one crop's varieties are mixed: the share of a plant's neighbours of its own."""
    trial, rows = fitted.design.trial, fitted.rows(points)
    assert trial.variety is not None
    i, j = trial.links.nonzero()
    return float(np.mean((trial.variety[i] == trial.variety[j])[rows[i]]))


def _ranked(rows: list[Quantity], ranked: tuple[str, str]) -> list[Quantity]:
    """Those measures first, each from the best pair down."""
    found = []
    for measure in ranked:
        own = sorted(
            (one for one in rows if one.keys["measure"] == measure), key=lambda one: -one.estimate
        )
        wins = chances(np.column_stack([one.draws[0] for one in own])).tolist() if own else []
        found += [
            replace(one, keys=one.keys | {"chance": chance})
            for one, chance in zip(own, wins, strict=True)
        ]
    return found + [one for one in rows if one.keys["measure"] not in ranked]
