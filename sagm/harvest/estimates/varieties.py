"""What each variety does to its own plot, to each neighbour, and in a pure stand."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sagm.design.factors import Factor
from sagm.design.varieties import BOTH_WAYS, ON_OTHERS, reach_in, varieties_of
from sagm.harvest.estimates.comparisons import scopes
from sagm.harvest.estimates.quantities import Quantity, Split, summarised
from sagm.harvest.fitted import Fitted
from sagm.harvest.terms import CROSSED, NEIGHBOURS, OWN, PAIR, Term
from sagm.numerics.arrays import Array
from sagm.numerics.span import marks

MEASURES = AS_GROWN, ON_NEIGHBOURS, PURE_STAND = "own", "on neighbours", "pure stand"
COLUMNS = ("variety", "category", "trait", "measure")
_FEW_PARTNERS = 3  # So few are no sample of others, and a variety's effect is its mean with them.


@dataclass(frozen=True, eq=False)
class Varieties:
    """One crop's, `among` some points. With `by`, those are at one level of that.

    Effects are (fit, draw, variety), on the scale of the link.
    """

    fitted: Fitted
    crop: int
    factor: Factor
    among: Array
    by: Factor | None = None

    def terms(self, role: str, crop: int | None = None) -> list[Term]:
        whose = self.crop if crop is None else crop
        return [one for one in self.fitted.model.terms if (one.role, one.crop) == (role, whose)]

    def _averaged(self, term: Term, side: int, shares: Array) -> Array:
        """A crossed term for each variety on one `side` of it, at the other side's `shares`."""
        assert term.keys is not None
        weights = marks(term.keys[side], len(self.factor.levels)).toarray()
        return np.asarray(self.fitted.effects(term) @ (weights * shares[term.keys[1 - side], None]))

    def own(self, points: Array) -> Array:
        """With the interactions, averaged over these points."""
        fitted, sizes = self.fitted, self.fitted.size * points
        total = sum(map(fitted.effects, self.terms(OWN)), np.zeros(1))
        for term in self.terms(CROSSED):
            assert term.over is not None
            if not term.is_error or (self.by and self.by.name == term.kind):
                shares = np.bincount(term.over[fitted.first], sizes, term.over.max() + 1)
                total = total + self._averaged(term, 0, shares / sizes.sum())
        return np.asarray(total)

    def with_few(self, side: int) -> Array | float:
        """What the pairs add on average: to the variety's own crop, or with 1, to the other."""
        crops = len(self.fitted.design.crops)
        for term in self.terms(PAIR, crops - 1 - self.crop if side else None):
            assert term.keys is not None
            if (count := term.keys[1 - side].max() + 1) <= _FEW_PARTNERS and crops == 2:
                return self._averaged(term, side, np.full(count, 1 / count))
        return 0.0

    def neighbours(self, points: Array) -> dict[Term, float]:
        """How many neighbours of each kind a plot at these points has."""
        rows = self.fitted.rows(points)[self.fitted.model.rows]
        return {
            term: float(term.design[rows].sum() / max(rows.sum(), 1))
            for term in self.terms(NEIGHBOURS)
        }

    def _points(self, crops: Array, mixed: bool) -> Array:
        """Those of that kind, or else all."""
        points = self.among & crops
        return preferred if (preferred := points & (self.fitted.mixed == mixed)).any() else points

    def in_pure_stand(self, points: Array) -> Array:
        """A plot's neighbours are then all of its own variety, and as many as a usual plot has."""
        fitted, counts = self.fitted, self.neighbours(points)
        counts = {term: count for term, count in counts.items() if term.kind != ON_OTHERS and count}
        links = np.sum([one.sum(axis=1) for one in reach_in(fitted.design).values()], axis=0)
        usual = np.median(links[fitted.rows(points)]) / _total(counts) if counts else 0.0
        return np.asarray(
            self.own(points) + sum(usual * n * fitted.effects(t) for t, n in counts.items())
        )

    @property
    def shows_pure_stands(self) -> bool:
        """Whether they were grown alone, or at least had neighbours of their own crop."""
        fitted = self.fitted
        alone = (self.among & (fitted.crop == self.crop) & ~fitted.mixed).any()
        return bool(alone or any(term.kind != ON_OTHERS for term in self.terms(NEIGHBOURS)))

    @cached_property
    def expected(self) -> dict[str, tuple[int, Array]]:
        """By measure: the crop that it is in, and the trait there, as (fit, draw, variety)."""
        fitted, found = self.fitted, {}
        own, is_single = fitted.crop == self.crop, len(fitted.design.crops) == 1

        def around(points: Array, effects: Array) -> tuple[int, Array]:
            crop = int(fitted.crop[points][0])
            return crop, fitted.around(fitted.mean(fitted.size * points, self.by), effects, crop)

        if (mixed := self._points(own, True)).any() and self.terms(OWN):
            found[AS_GROWN] = around(mixed, self.own(mixed) + self.with_few(0))
        beside = self._points(own == is_single, True)
        if total := _total(counts := self.neighbours(beside)):
            effects = sum(count * fitted.effects(term) for term, count in counts.items())
            found[ON_NEIGHBOURS] = around(beside, np.asarray(effects + self.with_few(1)) / total)
        if AS_GROWN in found:
            alone = self._points(own, False)
            found[PURE_STAND] = around(alone, self.in_pure_stand(alone))
        return found

    def differences(self, measure: str) -> Array:
        """From the average variety, in the user's units."""
        means = self.expected[measure][1]
        return np.asarray(means - means.mean(axis=-1, keepdims=True))

    def table(self, level: float) -> Iterator[pd.DataFrame]:
        for measure, (crop, means) in self.expected.items():
            whole = summarised(means[0], level)
            unknown = measure == PURE_STAND and not self.shows_pure_stands
            unknown |= measure == ON_NEIGHBOURS and len(self.fitted.design.crops) > 2
            keys = (
                self.factor.levels,
                self.fitted.category(self.crop),
                self.fitted.response.names[crop],
                measure,
            )
            yield pd.DataFrame(
                dict(zip(COLUMNS, keys, strict=True))
                | summarised(self.differences(measure)[0], level)
                | {
                    f"expected{ending}": np.nan if unknown else whole[name]
                    for name, ending in (("mean", ""), ("lower", "_lower"), ("upper", "_upper"))
                }
                | {"chance": np.nan if unknown else chances(means[0])}
            )

    def spread(self, measure: str) -> Array:
        """Draws of the sd among these varieties."""
        return np.asarray(self.differences(measure)[0].std(axis=1, ddof=1))

    def heritability(self, measure: str) -> float:
        """Of a variety's mean: the share of the true variance that the estimates recover.

        It is one less the error variance of a prediction over the genetic variance (Cullis, Smith
        and Coombes 2006), with both taken from the draws of the varieties that were grown.
        """
        effects = self.differences(measure)[0]
        return float(effects.mean(axis=0).var() / (effects.var(axis=1).mean() + 1e-300))


def _total(counts: dict[Term, float]) -> float:
    """Of the neighbours, with each counted once."""
    return sum(count for term, count in counts.items() if term.kind != BOTH_WAYS)


def chances(draws: Array) -> Array:
    """That each is the highest, from draws (draw, entry)."""
    return np.bincount(draws.argmax(axis=1), minlength=draws.shape[1]) / len(draws)


def varieties(fitted: Fitted, by: Factor | None = None) -> Iterator[tuple[str | None, Varieties]]:
    """Each crop's, in the whole trial; or at each level, if they have an interaction with that."""
    for crop, factor in varieties_of(fitted.design).items():
        for level, among in scopes(fitted, by):
            one = Varieties(fitted, crop, factor, among, by)
            if one.expected and (
                not by or any(term.kind == by.name for term in one.terms(CROSSED))
            ):
                yield level, one


def splits(fitted: Fitted, by: Factor) -> Iterator[Split]:
    """For each crop, the variety whose own effect differs most from level to level."""
    found = [(str(level), one) for level, one in varieties(fitted, by) if AS_GROWN in one.expected]
    for crop in dict.fromkeys(one.crop for _, one in found):
        parts = {level: one for level, one in found if one.crop == crop}
        gaps = {level: one.differences(AS_GROWN) for level, one in parts.items()}
        stacked = np.array([draws[0] for draws in gaps.values()])
        left = stacked - stacked.mean(axis=0)
        at = int(np.argmax(np.square(left.mean(axis=1) / (left.std(axis=1) + 1e-300)).sum(axis=0)))
        names, levels = next(iter(parts.values())).factor.levels, {}
        for level, one in parts.items():
            keys = {"variety": names[at], "category": fitted.category(crop)}
            gap, usual = gaps[level][..., at], one.expected[AS_GROWN][1].mean(axis=-1)
            levels[level] = Quantity(fitted, keys, gap, gap, relative=fitted.ratio(gap, usual))
        # With two varieties, one's effect is the other's turned round.
        if len(levels) > 1:
            yield Split(
                by,
                f"{names[at]} less the average variety",
                levels,
                tests=len(names) if len(names) > 2 else 1,
            )
