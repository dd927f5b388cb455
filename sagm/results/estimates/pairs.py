"""Which two varieties to sow together: what each pair gives, whether it was grown or not."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError
from sagm.model.components import PARTNER, VARIETY
from sagm.model.layout import Layout, Like
from sagm.results.estimates.comparisons import Comparison
from sagm.results.estimates.mixture import MIXED, RATIO, TOTAL, mixture, pairs_of
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.varieties import pure_stands
from sagm.results.forecasts.expected import expected
from sagm.results.forecasts.layouts import grown
from sagm.results.record import Record

MOST_PAIRS = 1000
_BATCH, _MOST_UNASKED = 1500, 50_000  # plots: in one layout, and in all


def parties(record: Record, found: list[Comparison]) -> list[Comparison]:
    """The two sides of the mixture. With one crop, both are that crop. Empty if there are none."""
    if len(record.labels.categories) > 2 or not record.model.varieties:
        return []
    return [*next(iter(pairs_of(found)), ())] or [o for o in found if o.source == o.target] * 2


def columns_of(record: Record) -> list[str]:
    """The table's names for the two varieties."""
    names = record.labels.categories
    return list(names) if len(names) == 2 else ["variety", "partner"]


def pairs_in(record: Record, sides: list[Comparison]) -> list[tuple[int, int]]:
    """The places of the two varieties in their crops. A crop that has none is -1."""
    effects = [record.model.varieties.get(one.target) for one in sides]
    first, second = (range(len(one.levels)) if one else [-1] for one in effects)
    if sides[0] is sides[1]:
        return list(itertools.combinations(first, 2))
    return list(itertools.product(first, second))


def are_ranked_unasked(record: Record, found: list[Comparison]) -> bool:
    """Where more of the outcome is better, and the work is small."""
    sides = parties(record, found)
    if not sides or not record.labels.knows_outcome or not record.is_harvest(sides[0].target):
        return False
    count = len(pairs_in(record, sides))
    return 1 < count <= MOST_PAIRS and count * len(_usual_stand(record, sides)[0]) <= _MOST_UNASKED


def of_pairs(record: Record, found: list[Comparison]) -> list[Quantity]:
    """The mixture's rows for each pair. Those that are ranked have their `chance` of being best."""
    if not (sides := parties(record, found)):
        raise InputError(
            "Pairs of varieties need a mixture of two crops with varieties, or one crop's "
            "varieties both mixed and in pure stands. Name their column with variety= (--variety)."
        )
    if len(pairs := pairs_in(record, sides)) > MOST_PAIRS:
        raise InputError(
            f"The varieties make {len(pairs):,} pairs, and at most {MOST_PAIRS:,} are ranked. Use "
            "varieties() to choose some, and fit their plots."
        )
    effects, met = [record.model.varieties.get(one.target) for one in sides], _met(record, sides)
    alone = [
        pure_stands(record, effect, one.plots, one) if effect and one.reference else None
        for one, effect in zip(sides, effects, strict=True)
    ]
    rows = []
    for pair, mixed in zip(pairs, _mixed(record, sides, pairs), strict=True):
        own = [
            replace(
                one,
                rows=[one.plots],
                mixed=mixed[:, [side]],
                alone=_whole_alone(one) if stands is None else stands[:, [1 + pair[side]]],
            )
            for side, (one, stands) in enumerate(zip(sides, alone, strict=True))
        ]
        if sides[0] is sides[1]:
            both = {name: (getattr(own[0], name) + getattr(own[1], name)) / 2 for name in _MEANS}
            own = [replace(own[0], **both)]
        names = [one.levels[at] if one else "" for one, at in zip(effects, pair, strict=True)]
        keys = {"first": names[0], "second": names[1], "grown": pair in met, "chance": np.nan}
        rows += [replace(q, keys=q.keys | keys, tests=len(pairs)) for q in mixture(record, own)]
    return _ranked(rows, (MIXED if sides[0] is sides[1] else TOTAL, RATIO))


_MEANS = ("mixed", "alone")


def _whole_alone(one: Comparison) -> Array:
    sizes = np.sum(one.rows, axis=1)
    return np.asarray(sizes / sizes.sum() @ one.alone)[:, None]


def _ranked(rows: list[Quantity], measures: tuple[str, str]) -> list[Quantity]:
    """Those measures first, each from the best pair down."""
    found = []
    for measure in measures:
        own = [one for one in rows if one.keys["measure"] == measure]
        own.sort(key=lambda one: -one.draws.mean())
        wins = np.argmax([one.draws for one in own], axis=0) if own else np.zeros(0)
        found += [
            replace(one, keys=one.keys | {"chance": float(np.mean(wins == np.array(at)))})
            for at, one in enumerate(own)
        ]
    return found + [one for one in rows if one.keys["measure"] not in measures]


def _varieties(record: Record) -> Array:
    """Each plot's place among its crop's varieties, or -1."""
    return np.asarray(np.max([one.of_plot for one in record.model.varieties.values()], axis=0))


def _met(record: Record, sides: list[Comparison]) -> set[tuple[int, int]]:
    """The pairs that were neighbours somewhere."""
    labels, variety = record.labels, _varieties(record)
    i, j = labels.links.nonzero()
    kept = (labels.category[i] == sides[0].target) & (labels.category[j] == sides[1].target)
    return set(zip(variety[i[kept]].tolist(), variety[j[kept]].tolist(), strict=True))


def _usual_stand(record: Record, sides: list[Comparison]) -> tuple[Array, Array]:
    """The plots of a mixed stand of the usual size, and which side of the mixture each is."""
    labels, stand = record.labels, record.labels.arranged.stand
    whole = np.intersect1d(stand[sides[0].plots], stand[sides[1].plots])
    sizes = np.bincount(stand)[whole]
    plots = np.flatnonzero(stand == whole[np.argmax(sizes == np.bincount(sizes).argmax())])
    if sides[0] is sides[1]:
        return plots, np.unique(_varieties(record)[plots], return_inverse=True)[1] % 2
    return plots, 1 * (labels.category[plots] == sides[1].target)


def _mixed(
    record: Record, sides: list[Comparison], pairs: list[tuple[int, int]]
) -> Iterator[Array]:
    """For each pair, (draw, side, trait): a usual stand of the trial, sown with those two."""
    plots, side = _usual_stand(record, sides)
    size, rng = max(_BATCH // len(plots), 1), np.random.default_rng([record.seed, 5])
    for start in range(0, len(pairs), size):
        batch = np.array(pairs[start : start + size])
        sown = {VARIETY: batch[:, side].ravel(), PARTNER: batch[:, 1 - side].ravel()}
        layout = _copies(record, plots, len(batch), sides[0].plots | sides[1].plots)
        number = (2 * np.arange(len(batch))[:, None] + side).ravel()
        sets = [number == at for at in range(2 * len(batch))]
        means = expected(record, replace(layout, sown=sown), sets)
        for at, pair in enumerate(batch.tolist()):
            unknown = [
                _if_not_grown(record, one.target, pair[s], pair[1 - s], rng)
                for s, one in enumerate(sides)
            ]
            yield means[:, 2 * at : 2 * at + 2] + np.stack(unknown, axis=1)


def _if_not_grown(
    record: Record, category: int, own: int, partner: int, rng: np.random.Generator
) -> Array:
    """(draw, trait): the pair's own effect, from its prior, where the trial says nothing of it."""
    draws = record.forecast_draws
    for at, effect in enumerate(one for one in record.model.random if not one.is_variety):
        crossing = effect.crossing
        if crossing and (crossing.name, effect.category) == (PARTNER, category):
            sds = draws["random_sd"][:, at] * record.labels.units.scale[category]
            is_known = (own, partner) in zip(crossing.variety, crossing.level, strict=True)
            return np.asarray(sds * rng.normal(size=sds.shape) * (not is_known))
    return np.zeros((len(draws["Psi"]), record.model.p))


def _copies(record: Record, plots: Array, count: int, among: Array) -> Layout:
    """That many of one stand, each like the average `among` the trial's plots."""
    trial, each = grown(record), np.tile(plots, count)

    def repeated(links: Sparse) -> Sparse:
        return sparse.csr_array(sparse.kron(sparse.eye_array(count), links[plots][:, plots]))

    return Layout(
        trial.category[each],
        tuple(replace(term, W=repeated(term.W)) for term in trial.lags),
        trial.contact[each],
        {},
        trial.partner[each],
        trial.depth[each],
        Like.own_crop(trial.category, among, trial.category[each]),
        {kind: repeated(links) for kind, links in trial.reach.items()},
    )
