"""Whether an effect in the graph is firm, and if not, why. One allowance covers all its claims."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from sagm.graph.checks import model_checks
from sagm.graph.checks.repeats import repeats
from sagm.graph.engine.search.orders import MARGIN, OtherOrder
from sagm.graph.estimates.by_level import Split, tested_factors, tested_splits
from sagm.graph.estimates.effects import Effect, can_differ, free, paired
from sagm.graph.estimates.rankings import rankings
from sagm.graph.estimates.without_doubtful import without
from sagm.graph.model.terms import contrasted, opposed, sided
from sagm.graph.record import Record
from sagm.graph.verdicts import proxies
from sagm.graph.verdicts.diagnostics import Diagnostics
from sagm.numerics.arrays import Array

ALLOWANCE = 0.05  # The chance that a report on pure noise makes any firm claim.
CLEARLY = 2.0  # log units, by which one order of the traits clearly leads another
# These doubts about an effect pass to the comparisons that it is part of.
_INHERITED = ("order", "self_effects", "values", "proxy", "levels")


@dataclass(frozen=True)
class Claim:
    """An effect with its verdict. It is firm if there is no `doubt`, which is a key of `DOUBTS`.

    Attributes:
        stands: Whether there is such an effect, even if its size is in doubt.
        without: The effect without the doubtful plots, if they move it.
        other_order: The best order of the traits that would turn it round.
        partners: The causes from which it cannot be told.
    """

    effect: Effect
    doubt: str | None
    stands: bool
    without: Effect | None = None
    other_order: OtherOrder | None = None
    partners: tuple[int, ...] = ()

    @property
    def firm(self) -> bool:
        return self.doubt is None

    @property
    def clear(self) -> bool:
        return self.effect.clear or bool(self.without)

    def doubted(self, doubt: str | None) -> "Claim":
        """With a doubt, if there is one, about the effect's very existence."""
        return replace(self, doubt=doubt, stands=False) if doubt else self


def claim_count(record: Record) -> int:
    """How many things a fit tests: its distinct free effects, and the differences among them."""
    lags = record.model.lags
    pairs = paired(record, opposed(lags) + contrasted(lags) + sided(lags))
    count = len({one.parameter for one in free(record)}) + sum(can_differ(*two) for two in pairs)
    count += len(rankings(record)) if record.is_ranked else 0
    # All the differences between levels count as one claim.
    return count + bool(tested_factors(record)) + proxies.set_count(record)


class Judge:
    """`claims` counts all that the report tests, in this fit and any others.

    `threshold` is the score that a firm claim needs.
    """

    def __init__(self, record: Record, diagnostics: Diagnostics, claims: int = 0) -> None:
        self.record, self.diagnostics = record, diagnostics
        self.claims = max(claims or claim_count(record), 1)
        self.threshold = self._bonferroni(self.claims)

    def _bonferroni(self, claims: int) -> float:
        """The bound on a score, with Student's tail for the smallest category's plots."""
        model, category = self.record.model, self.record.labels.category
        plots = np.bincount(category[category >= 0]).min(initial=model.n)
        dof = max(plots * (1 - model.Z.shape[1] / model.n) - model.p, 2)
        return float(-special.stdtrit(dof, ALLOWANCE / 2 / claims))

    @cached_property
    def patterned(self) -> set[str]:
        """The traits with spatial structure left. A check that the fit skipped is run now."""
        if self.diagnostics.model_ok:
            return set()
        return set(model_checks.moran(self.record).query("structure_left")["trait"])

    @cached_property
    def misfit(self) -> set[str]:
        """The traits that fail a predictive check. That qualifies a claim, and does not undo it."""
        if self.diagnostics.model_ok is not False:
            return set()
        return set(model_checks.predictive_checks(self.record).query("failed")["trait"])

    def doubt(
        self, traits: set[str], score: float, identified: bool = True, tests: int = 1
    ) -> str | None:
        """What can be said against any claim about these traits that is the best of `tests`."""
        threshold = self.threshold if tests == 1 else self._bonferroni(self.claims * tests)
        if not self.diagnostics.ok:
            return "sampler"
        if not identified:
            return "prior"
        if not score > threshold:
            return "chance"
        noise = max(model_checks.border_noise(self.record)[trait] for trait in traits)
        # The score's variance by chance. Both ends of a trait's effect on itself are noisy.
        variance = noise if len(traits) > 1 else 2 * noise**2 / (1 + noise)
        if not score / np.sqrt(variance) > threshold:
            return "noisy_borders"
        again = "repeated_places" in self.diagnostics.codes and repeats(self.record)
        if again and not score / np.sqrt(again.rows) > threshold:  # As if in one season.
            return "repeats"
        return "structure" if traits & self.patterned else None

    def comparison_doubt(
        self, cause: str, trait: str, score: float, identified: bool = True
    ) -> str | None:
        """For a difference or an average of the effects of `cause` on `trait`."""
        if doubt := self.doubt({cause, trait}, score, identified):
            return doubt
        for claim in self.effects:
            is_part = (claim.effect.from_trait, claim.effect.to_trait) == (cause, trait)
            if is_part and (claim.doubt in _INHERITED or claim.without):
                return "effects"
        if self.record.labels.shared:
            return "shared"
        if cause == trait:
            return "blocks" if "block_bias" in self.diagnostics.codes else None
        orders, names = self.record.is_pooled and self.record.orders, self.record.labels.traits
        reverse = orders and orders.other_order(0, names.index(cause), names.index(trait))
        return "effects" if reverse and reverse.lead > MARGIN else None

    @cached_property
    def effects(self) -> list[Claim]:
        """The free entries of Psi, largest first. One that differs by level is not firm pooled."""
        splits = tested_splits(self.record) if self.diagnostics.ok else []
        differ = {one.pooled.parameter for one in splits if not self.split_doubt(one)}
        return [
            one.doubted("levels") if one.effect.parameter in differ else one
            for one in self._pooled_effects
        ]

    @cached_property
    def _pooled_effects(self) -> list[Claim]:
        found = []
        for effect in sorted(free(self.record), key=lambda one: -abs(one.standardised)):
            alone = np.eye(self.record.model.p)[effect.at[1]]
            claim = self.with_other_explanations(self.claim(effect, alone))
            if claim.stands and (partners := proxies.partners(self.record, effect, self.threshold)):
                claim = replace(claim.doubted("proxy"), partners=partners)
            found.append(claim)
        return found

    def claim(self, effect: Effect, steps: Array) -> Claim:
        """Judged with and without the doubtful plots. It is the effect of `steps` in the causes."""
        (term, _, trait), names = effect.at, self.record.labels.traits
        traits = {names[at] for at in (trait, *np.flatnonzero(steps))}
        doubt = self.doubt(traits, effect.score, effect.identified)
        unmoved = Claim(effect, doubt, stands=not doubt)
        if not (refit := self.diagnostics.ok and without(self.record)):
            return unmoved
        other = replace(effect, draws=refit.psi[:, term, :, trait] @ steps)
        if not (effect.clear or other.score > self.threshold):
            return unmoved
        holds = other.score > self.threshold and other.mean * effect.mean > 0
        gap = abs(other.mean - effect.mean) / min(other.sd, effect.sd)
        # Any change of the data moves an estimate a little, and may tip one that is borderline.
        if gap < 1 and (holds or doubt or gap < 0.5):
            return unmoved
        overlap = other.interval[0] < effect.interval[1] and effect.interval[0] < other.interval[1]
        stands = holds and not doubt
        # A dead plot's zero is no measurement, so a size that it moves is never firm.
        if doubt in (None, "chance") and not (stands and overlap and not refit.has_dead):
            doubt = "values"
        return Claim(effect, doubt, stands, other)

    def with_other_explanations(self, claim: Claim) -> Claim:
        """A claim that stands out must also outlast the other explanations of the same data."""
        score = max(claim.effect.score, claim.without.score if claim.without else 0)
        if claim.doubt in ("sampler", "prior") or not score > self.threshold:
            return claim
        doubt, reverse = self._other_explanation(claim.effect, rises=claim.effect.mean > 0)
        return replace(claim.doubted(doubt), other_order=reverse)

    def _other_explanation(
        self, effect: Effect, rises: bool
    ) -> tuple[str | None, OtherOrder | None]:
        """What else could look like this effect, and the best order that would turn it round."""
        record, (_, cause, trait) = self.record, effect.at
        if record.labels.shared:
            return "shared", None
        orders = record.orders
        reverse = orders.other_order(*effect.at) if orders else None
        if reverse and reverse.lead > MARGIN:
            return "order", reverse
        if cause == trait:
            # Only where there are positions could the fit have allowed for the soil.
            if rises and record.labels.position.size and not record.model.has_soil:
                return "soil", reverse
            return "blocks" if "block_bias" in self.diagnostics.codes else None, reverse
        if (
            orders
            and not record.model.has_self_effects
            and {cause, trait} & set(orders.competing)
            and abs(orders.score_beside_self_effects(*effect.at)) < self.threshold
        ):
            return "self_effects", reverse
        return None, reverse

    def split_doubt(self, split: Split) -> str | None:
        """Why its levels do not firmly differ, or None if they do. All splits are one claim."""
        count, effect = len(split.levels), split.pooled
        tests = len(tested_splits(self.record)) * count * (count - 1) // 2
        doubt = self.doubt({effect.to_trait}, split.score, tests=tests)
        return doubt or self._other_explanation(effect, rises=True)[0]

    def level_doubt(self, effect: Effect, levels: int) -> str | None:
        """For the effect at one of that many levels."""
        doubt = self.doubt({effect.to_trait}, effect.score, tests=levels)
        return doubt or self._other_explanation(effect, rises=effect.mean > 0)[0]

    @property
    def better_order(self) -> OtherOrder | None:
        """The order that clearly fits better, or that may be the cure for a misfit."""
        needed = MARGIN if self.diagnostics.model_ok is False else CLEARLY
        orders = (one.other_order for one in self._pooled_effects)
        better = [order for order in orders if order and order.lead > needed]
        return max(better, key=lambda order: order.lead, default=None)
