"""Whether an effect in the graph is firm, and if not, why. One allowance covers all its claims."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from sagm.graph.analysis import Analysis
from sagm.graph.engine.search.orders import MARGIN, OtherOrder
from sagm.graph.estimates.effects_by_level import EffectSplit
from sagm.graph.model.restrictions import FREE
from sagm.graph.model.terms import contrasted, opposed, sided
from sagm.graph.record import described, pooled
from sagm.graph.verdicts import proxies
from sagm.graph.verdicts.diagnostics import Diagnostics
from sagm.harvest.estimates.quantities import CLEAR, FIGURES
from sagm.numerics.arrays import Array

ALLOWANCE = 0.05  # The chance that a report on pure noise makes any firm claim.
CLEARLY = 2.0  # log units, by which one reading clearly leads another
# These doubts pass to comparisons of effects.
_INHERITED = ("order", "self_effects", "values", "proxy", "levels")


@dataclass(frozen=True)
class Estimate:
    """`score` is its distance from no effect, in sds. One draw has no sd, and shows nothing."""

    mean: float
    sd: float
    lower: float
    upper: float
    score: float

    @classmethod
    def each(cls, figures: dict[str, Array]) -> list["Estimate"]:
        rows = np.column_stack([figures[name] for name in FIGURES]).tolist()
        return [cls(mean, sd, low, up, abs(mean) / sd if sd else 0.0) for mean, sd, low, up in rows]

    @property
    def clear(self) -> bool:
        return self.lower * self.upper > 0

    @property
    def figures(self) -> list[float]:
        return [self.mean, self.lower, self.upper]


@dataclass(frozen=True)
class Claim:
    """`without` is the estimate without the doubtful plots, if they move it.

    `stands` is whether there is such an effect, even if its size or its trait is in doubt.
    """

    estimate: Estimate
    doubt: str | None
    without: Estimate | None = None
    stands: bool = False

    @property
    def firm(self) -> bool:
        return self.doubt is None

    @property
    def clear(self) -> bool:
        return self.estimate.clear or bool(self.without)


@dataclass(frozen=True)
class Effect:
    """A free entry of Psi. A `mutual` one is a self-effect that has no direction.

    `partners` are the causes from which it cannot be told.
    """

    term: int
    cause: int
    trait: int
    standardised: float
    mutual: bool
    claim: Claim
    other_order: OtherOrder | None = None
    partners: tuple[int, ...] = ()


def claim_count(analysis: Analysis) -> int:
    """How many things a fit tests: its distinct free effects, and the differences among them."""
    model = analysis.model
    free, index = model.table.role[model.lag_index] == FREE, model.lag_index
    count = len(np.unique(index[free]))
    for k, m in opposed(model.lags) + contrasted(model.lags) + sided(model.lags):
        count += int((free[k] & free[m] & (index[k] != index[m])).sum())
    if analysis.is_ranked:
        count += len(analysis.rankings())
    # All the differences between levels count as one claim.
    return count + bool(analysis.tested) + proxies.set_count(analysis)


def threshold_of(analysis: Analysis, claims: int) -> float:
    """Bonferroni's bound on a score, with Student's tail for the smallest category's plots."""
    model, labels = analysis.model, analysis.labels
    plots = np.bincount(labels.category[labels.category >= 0]).min(initial=model.n)
    dof = max(plots * (1 - model.Z.shape[1] / model.n) - model.p, 2)
    return float(-special.stdtrit(dof, ALLOWANCE / 2 / claims))


class Judge:
    """`claims` counts all that the report tests, in this fit and any others."""

    def __init__(self, analysis: Analysis, diagnostics: Diagnostics, claims: int = 0) -> None:
        self.analysis, self.diagnostics = analysis, diagnostics
        self._stricter: dict[int, Judge] = {}
        self.claims = max(claims or claim_count(analysis), 1)
        self.threshold = threshold_of(analysis, self.claims)

    def among(self, tests: int) -> "Judge":
        """For a claim that is the best of that many."""
        if tests > 1 and tests not in self._stricter:
            self._stricter[tests] = Judge(self.analysis, self.diagnostics, self.claims * tests)
        return self._stricter.get(tests, self)

    @cached_property
    def patterned(self) -> set[str]:
        """The traits with spatial structure left. A check that the fit skipped is run now."""
        moran = None if self.diagnostics.model_ok else self.analysis.moran()
        return set() if moran is None else set(moran["trait"][moran["structure_left"]])

    @cached_property
    def misfit(self) -> set[str]:
        """The traits that fail a predictive check. That qualifies a claim, and does not undo it."""
        checks = self.analysis.predictive_checks() if self.diagnostics.model_ok is False else None
        return set() if checks is None else set(checks["trait"][checks["failed"]])

    def doubt(self, traits: set[str], score: float, identified: bool = True) -> str | None:
        """What can be said against any claim about these traits."""
        if not self.diagnostics.ok:
            return "sampler"
        if not identified:
            return "prior"
        if not score > self.threshold:
            return "chance"
        again = "repeated_places" in self.diagnostics.codes and self.analysis.repeats
        if again and not score / np.sqrt(again.rows) > self.threshold:  # As if in one season.
            return "repeats"
        return "structure" if traits & self.patterned else None

    def comparison_doubt(
        self, cause: str, trait: str, score: float, identified: bool = True
    ) -> str | None:
        """For a difference or an average of the effects of `cause` on `trait`."""
        if doubt := self.doubt({cause, trait}, score, identified):
            return doubt
        names = self.analysis.labels.traits
        for effect in self.effects:
            if (names[effect.cause], names[effect.trait]) == (cause, trait) and (
                effect.claim.doubt in _INHERITED or effect.claim.without
            ):
                return "effects"
        if self.analysis.labels.shared:
            return "shared"
        if cause == trait:
            return "blocks" if "block_bias" in self.diagnostics.codes else None
        readings = self.analysis.readings if self.analysis.is_pooled else None
        rival = readings and readings.other_order(0, names.index(cause), names.index(trait))
        return "effects" if rival and rival.lead > MARGIN else None

    @cached_property
    def effects(self) -> list[Effect]:
        """The largest first. One that differs between levels is not firm as a pooled figure."""
        index = self.analysis.model.lag_index
        differ = {index[one.entry] for one in self.differing}
        return [
            replace(one, claim=replace(one.claim, doubt="levels", stands=False))
            if index[one.term, one.cause, one.trait] in differ
            else one
            for one in self._pooled_effects
        ]

    @cached_property
    def _pooled_effects(self) -> list[Effect]:
        analysis, model = self.analysis, self.analysis.model
        free = model.table.role[model.lag_index] == FREE
        estimates = Estimate.each(described(pooled(analysis.draws["Psi"])[:, free], CLEAR))
        others: list[Estimate | None] = [None] * len(estimates)
        if self.diagnostics.ok and analysis.without:
            others = [*Estimate.each(described(analysis.without.psi[:, free], CLEAR))]
        sizes = analysis.standard["Psi"].mean(axis=(0, 1))
        uses = np.bincount(model.lag_index.ravel())[model.lag_index]
        found = []
        for (k, i, j), estimate, other in zip(
            np.argwhere(free).tolist(), estimates, others, strict=True
        ):
            names = {analysis.labels.traits[i], analysis.labels.traits[j]}
            claim = self.claim(estimate, other, names, not analysis.identification.weak[k, i, j])
            mutual = i == j and bool(model.lags[k].same or uses[k, i, j] > 1)
            effect = Effect(k, i, j, float(sizes[k, i, j]), mutual, claim)
            found.append(self._with_partners(self.with_rivals(effect)))
        return sorted(found, key=lambda effect: -abs(effect.standardised))

    def claim(
        self, estimate: Estimate, other: Estimate | None, traits: set[str], identified: bool = True
    ) -> Claim:
        """`other` is the estimate without the doubtful plots."""
        doubt = self.doubt(traits, estimate.score, identified)
        if other is None or not (estimate.clear or other.score > self.threshold):
            return Claim(estimate, doubt, stands=not doubt)
        holds = other.score > self.threshold and other.mean * estimate.mean > 0
        gap = abs(other.mean - estimate.mean) / min(other.sd, estimate.sd)
        # Any change of the data moves an estimate a little, and may tip one that is borderline.
        if gap < 1 and (holds or doubt or gap < 0.5):
            return Claim(estimate, doubt, stands=not doubt)
        agrees = other.lower < estimate.upper and estimate.lower < other.upper
        # A dead plot's zero is no measurement, so a size that it moves is never firm.
        agrees = agrees and not (self.analysis.without and self.analysis.without.has_dead)
        stands = holds and not doubt
        if doubt in (None, "chance") and not (stands and agrees):
            doubt = "values"
        return Claim(estimate, doubt, other, stands)

    def with_rivals(self, effect: Effect) -> Effect:
        """With the verdict of the rival readings."""
        claim, at = effect.claim, (effect.term, effect.cause, effect.trait)
        score = max(claim.estimate.score, claim.without.score if claim.without else 0)
        if claim.doubt in ("sampler", "prior") or not score > self.threshold:
            return effect
        if self.analysis.labels.shared:
            return replace(effect, claim=replace(claim, doubt="shared", stands=False))
        readings, own = self.analysis.readings, effect.cause == effect.trait
        rival, doubt = readings.other_order(*at) if readings else None, None
        if rival and rival.lead > MARGIN:
            doubt = "order"
        elif own and claim.estimate.mean > 0 and self._soil_left_out:
            doubt = "soil"
        elif own:
            doubt = "blocks" if "block_bias" in self.diagnostics.codes else None
        elif (
            readings
            and not self.analysis.model.has_self_effects
            and {effect.cause, effect.trait} & set(readings.competing)
            and abs(readings.score_beside_self_effects(*at)) < self.threshold
        ):
            doubt = "self_effects"
        if doubt:
            claim = replace(claim, doubt=doubt, stands=False)
        return replace(effect, claim=claim, other_order=rival)

    @property
    def _soil_left_out(self) -> bool:
        """Only where there are positions can a fit allow for it."""
        return bool(self.analysis.labels.position.size and not self.analysis.model.has_soil)

    def _with_partners(self, effect: Effect) -> Effect:
        if not effect.claim.stands or effect.cause == effect.trait:
            return effect
        at = effect.term, effect.cause, effect.trait
        if not (partners := proxies.partners(self.analysis, *at, self.threshold)):
            return effect
        claim = replace(effect.claim, doubt="proxy", stands=False)
        return replace(effect, claim=claim, partners=partners)

    @cached_property
    def differing(self) -> list[EffectSplit]:
        """The effects that firmly differ between levels."""
        return (
            [one for one in self.analysis.splits if not self.of_split(one)]
            if self.diagnostics.ok
            else []
        )

    def of_split(self, split: EffectSplit) -> str | None:
        """Why its levels do not firmly differ, or None if they do. All splits are one claim."""
        count = len(split.levels)
        estimate = Estimate(1.0, 1.0, 0.0, 0.0, split.score)
        return self._of_entry(
            split, estimate, len(self.analysis.splits) * count * (count - 1) // 2
        ).doubt

    def at_level(self, split: EffectSplit, level: str) -> Claim:
        (estimate,) = Estimate.each(described(split.levels[level][:, None], CLEAR))
        return self._of_entry(split, estimate, len(split.levels))

    def _of_entry(self, split: EffectSplit, estimate: Estimate, tests: int) -> Claim:
        """An effect of a trait must also outlast the rival readings."""
        claim = self.among(tests).claim(
            estimate, None, {self.analysis.labels.traits[split.entry[2]]}
        )
        return (
            self.with_rivals(Effect(*split.entry, 0.0, False, claim)).claim if claim.firm else claim
        )

    @property
    def better_order(self) -> OtherOrder | None:
        """The order that clearly fits better, or that may be the cure for a misfit."""
        needed = MARGIN if self.diagnostics.model_ok is False else CLEARLY
        rivals = [
            one.other_order
            for one in self._pooled_effects
            if one.other_order and one.other_order.lead > needed
        ]
        return max(rivals, key=lambda rival: rival.lead, default=None)

    def firm_entries(self) -> Array:
        """Which entries of Psi the findings stand behind, with their direction."""
        model = self.analysis.model
        firm = np.zeros(model.lag_index.shape, dtype=bool)
        for one in self.effects:
            directed = not one.mutual or model.lags[one.term].same
            firm[one.term, one.cause, one.trait] = one.claim.firm and directed
        return firm
