"""Whether a figure of the harvest is firm, and if not, why.

A trial's first question has the usual 5% to itself, so its 95% interval and its verdict agree. That
is the land equivalent ratio, or in a trial without one, all that is asked of the harvested trait.
The other questions share smaller allowances, by Bonferroni's bound.
"""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sagm.design.factors import Factor
from sagm.design.varieties import varieties_of
from sagm.harvest.estimates import mixture, pairs, presence, treatments, varieties
from sagm.harvest.estimates.mixture import RATIO, Mixture
from sagm.harvest.estimates.quantities import CLEAR, Quantity, Split, interval
from sagm.harvest.estimates.treatments import Interaction, Levels
from sagm.harvest.estimates.varieties import Varieties
from sagm.harvest.fitted import Fitted, Harvest
from sagm.numerics.arrays import Array
from sagm.reading.text import of_crop
from sagm.runtime.errors import InputError, unknown_name

# The chance of a false firm claim: on the first question; on whether its answer differs by level;
# on the rest of the harvested trait; and on all the other traits together.
FIRST, BY_LEVEL, FURTHER, OTHER_TRAITS = 0.05, 0.03, 0.015, 0.01
# How far the best variety or pair is ahead of all the rest. Since that compares it with each of
# them in every draw, it needs no further allowance for their number.
LEAD = "lead"
_FEWEST_IN_A_TAIL = 8  # draws. A tail that is further out is reached from there, as a normal one.
_MOST_LEVELS = 30  # Factors with more are worked out only when asked for.


class Claim(NamedTuple):
    """`estimate` is the gap's, with its 95% interval. `without` is the same without the doubtful
    values, if they move it.
    """

    estimate: list[float]
    doubt: str | None
    without: list[float] | None = None

    @property
    def firm(self) -> bool:
        return self.doubt is None

    @property
    def clear(self) -> bool:
        return self.estimate[1] * self.estimate[2] > 0


def reach_of(chance: float, draws: int) -> tuple[float, float]:
    """The tail of so many draws that a test reads, and by how much it stretches that."""
    tail = max(chance / 2, _FEWEST_IN_A_TAIL / draws)
    return tail, float(special.ndtri(chance / 2) / special.ndtri(tail))


def sign_of(gap: Array, chance: float) -> int:
    """1 or -1 if the central interval that leaves out this `chance` excludes zero, and else 0."""
    tail, stretch = reach_of(chance, len(gap))
    lower, median, upper = np.quantile(gap, [tail, 0.5, 1 - tail])
    return int(median + (lower - median) * stretch > 0) - int(
        median + (upper - median) * stretch < 0
    )


class Judge:
    """It holds every estimate that the findings test, so each is worked out once."""

    def __init__(self, harvest: Harvest) -> None:
        self.harvest, self.design = harvest, harvest.design
        self._mixtures: dict[Factor | None, list[Mixture]] = {}
        self._presence: dict[Factor | None, list[Quantity]] = {}
        self._claims: dict[Quantity, Claim] = {}

    @property
    def factors(self) -> list[Factor]:
        """All by which a figure can be given."""
        design = self.design
        has_systems = bool(design.system_columns) or len(design.systems) > 1
        return [*[design.system] * has_systems, *design.treatments, *design.conditions]

    def named(self, by: str, also: tuple[str, ...] = ()) -> Factor:
        for factor in self.factors:
            if by in (factor.name, *self.design.system_columns * (factor is self.design.system)):
                return factor
        valid = [*(one.name for one in self.factors), *also]
        if by in (*self.design.trial.options.group, *self.design.trial.covariates):
            raise InputError(
                f"This fit cannot give that for each {by}, since no {by} repeats the comparison. "
                "Leave out by=."
            )
        if valid:
            raise unknown_name("This fit cannot give that by", by, valid)
        raise InputError(
            f"This fit has no treatment, season or site to give that by, so by={by!r} means "
            "nothing. Name the column with treatment= when fitting, or leave out by=."
        )

    def mixtures(self, by: Factor | None = None) -> list[Mixture]:
        if by not in self._mixtures:
            self._mixtures[by] = mixture.mixtures(self.harvest, by)
        return self._mixtures[by]

    def presence(self, by: Factor | None = None) -> list[Quantity]:
        if by not in self._presence:
            self._presence[by] = [
                one for f in self.harvest.fitted for one in presence.presence(f, by)
            ]
        return self._presence[by]

    @cached_property
    def nearness(self) -> list[Quantity]:
        return [one for fitted in self.harvest.fitted for one in presence.nearness(fitted)]

    @cached_property
    def treatments(self) -> list[Levels]:
        return [one for fitted in self.harvest.fitted for one in treatments.levels_of(fitted)]

    @cached_property
    def interactions(self) -> list[Interaction]:
        return [split for one in self.treatments for split in treatments.interactions(one)]

    @cached_property
    def varieties(self) -> list[Varieties]:
        return [one for fitted in self.harvest.fitted for _, one in varieties.varieties(fitted)]

    @cached_property
    def pairs(self) -> list[Quantity]:
        return pairs.of_pairs(self.harvest, self.mixtures())

    @property
    def ranks_pairs(self) -> bool:
        """Unasked: where more of the outcome is better, and the pairs are few."""
        outcome, count = self.harvest.outcome, len(pairs.pairs_in(self.harvest))
        is_harvest = outcome and outcome.response.is_harvest and self.harvest.knows_outcome
        return bool(1 < count <= pairs.MOST_UNASKED and is_harvest and self.mixtures())

    @property
    def _tested(self) -> list[Factor]:
        return [one for one in self.factors if len(one.levels) <= _MOST_LEVELS]

    @cached_property
    def ratio_splits(self) -> list[Split]:
        found = []
        for factor in self._tested:
            for whole in self.mixtures():
                own = {
                    str(one.level): one.row(RATIO)
                    for one in self.mixtures(factor)
                    if one.name == whole.name
                }
                levels = {name: one for name, one in own.items() if one}
                name = RATIO + f" of {whole.name}" * (len(self.design.crops) > 2)
                found += [Split(factor, name, levels, whole.row(RATIO))] * (len(levels) > 1)
        return found

    @cached_property
    def gain_splits(self) -> list[Split]:
        """Each gain at the border, by each factor. They count as one claim."""
        found = []
        for factor in self._tested:
            for whole in (one for one in self.presence() if one.keys["depth"] == 1):
                levels = {
                    str(one.level): one for one in self.presence(factor) if _same_gain(one, whole)
                }
                keys = whole.keys
                name = (
                    f"{of_crop(keys['to_category'], keys['trait'])} beside {keys['from_category']}"
                )
                found += [(factor, name, levels, whole)] * (len(levels) > 1)
        counts = Counter(one[3].fitted for one in found)
        return [Split(*one, tests=counts[one[3].fitted]) for one in found]

    @cached_property
    def variety_splits(self) -> list[Split]:
        if not (outcome := self.harvest.outcome):
            return []
        factors = (one for one in self._tested if one is not self.design.system)
        return [split for factor in factors for split in varieties.splits(outcome, factor)]

    @cached_property
    def _ratio_count(self) -> int:
        ratios = (one.row(RATIO) for one in self.mixtures())
        return sum(bool(one and one.limit not in ("inner_rows", "outcome")) for one in ratios)

    @cached_property
    def _counts(self) -> Counter[Fitted]:
        """How many things the findings test in each response."""
        gains = [
            one
            for one in self.presence()
            if one.keys["depth"] == 1 or one.fitted.response.is_outcome
        ]
        counts = Counter(one.fitted for one in (*gains, *self.nearness))
        columns = (self.design.system, *self.design.treatments)
        counts.update(one.fitted for one in self.treatments if one.factor in columns)
        counts.update(one.first.fitted for one in (*self.interactions, *self.variety_splits))
        counts.update({one.first.fitted for one in self.gain_splits})
        counts.update(one.fitted for one in self.varieties * 2)
        return counts

    @property
    def tests_anything(self) -> bool:
        """From the design alone, so that it needs no draws."""
        design = self.design
        compares = design.treatments or varieties_of(design) or design.trial.unmeasured
        return bool(compares or len(design.systems) > 1 or design.depth.max() > 1)

    def allowance(self, fitted: Fitted) -> float:
        """For each claim on this response, other than a ratio."""
        if fitted.response.is_outcome:
            return (FURTHER if self._ratio_count else FIRST) / max(self._counts[fitted], 1)
        others = sum(count for one, count in self._counts.items() if not one.response.is_outcome)
        return OTHER_TRAITS / max(others, 1)

    def chance_for(self, quantity: Quantity) -> float:
        if quantity.keys.get("measure") == LEAD:
            return FIRST
        if quantity.keys.get("measure") != RATIO:
            return self.allowance(quantity.fitted) / quantity.tests
        return FIRST / max(self._ratio_count, 1) / quantity.tests

    def of(self, quantity: Quantity) -> Claim:
        if quantity not in self._claims:
            self._claims[quantity] = self._judged(quantity)
        return self._claims[quantity]

    def _judged(self, quantity: Quantity) -> Claim:
        if quantity.gap is None:
            return Claim(interval(quantity.draws[0]), "no_claim")
        chance, estimate = self.chance_for(quantity), interval(quantity.gap[0])
        signs, without = [sign_of(gap, chance) for gap in quantity.gap], None
        is_lead = quantity.keys.get("measure") == LEAD  # Its size is no part of the claim.
        if len(signs) > 1:
            other, sds = interval(quantity.gap[1]), quantity.gap.std(axis=1)
            # Any change of the data moves an estimate a little, and may tip one that is borderline.
            moved = abs(other[0] - estimate[0]) / (sds.min() + 1e-300)
            if moved > (1 if signs[0] == signs[1] else 0.5) or sds[0] > 2 * sds[1]:
                without = None if is_lead and signs[0] == signs[1] else other
        # Where one crop has nearly all the land, the claim is one on that crop alone.
        of_each = min(chance, FURTHER / max(len(quantity.extremes), 1))
        doubts = {
            self.doubt_of(quantity.fitted): True,
            quantity.limit: True,
            "levels": quantity.level is None and self.changed_by(quantity),
            "values": without,
            "chance": signs[0] < 1 if is_lead else not signs[0],
            "shares": any(sign_of(gap[0], of_each) != signs[0] for gap in quantity.extremes),
        }
        doubt = next((code for code, holds in doubts.items() if code and holds), None)
        return Claim(estimate, doubt, without)

    def doubt_of(self, fitted: Fitted) -> str | None:
        """What can be said against any claim on a response."""
        if not fitted.posterior.ok:
            return "sampler"
        return "misfit" if fitted.posterior.long_tail else None

    def of_split(self, split: Split) -> str | None:
        """Why its levels do not firmly differ, or None if they do."""
        chance = self.allowance(split.first.fitted) / split.tests
        if split in self.ratio_splits:
            chance = BY_LEVEL / len(self.ratio_splits)
        # What is wrong with a reference that all the levels share cancels out.
        shared = (
            "outer_rows",
            "inner_rows",
            "share",
            *["one_sole_plot"] * (split.factor is self.design.system),
        )
        limits = [one.limit for one in split.levels.values() if one.limit not in shared]
        doubts = [
            self.doubt_of(split.first.fitted),
            "chance" * (split.p_values[0] >= chance),
            *limits,
            "values" * (split.p_values[-1] >= max(chance, 1 - CLEAR)),
        ]
        return next(filter(None, doubts), None)

    def changed_by(self, quantity: Quantity) -> list[str]:
        """The columns between whose levels a pooled figure firmly differs.

        Many sites or seasons do not count, since its interval allows for how they differ.
        """
        keys = quantity.keys
        if keys.get("measure") == LEAD:
            splits = [
                one
                for one in self.variety_splits
                if keys["category"] in (None, one.first.keys["category"])
            ]
        elif "pair" in keys:
            splits = [one for one in self.ratio_splits if one.first.keys["pair"] == keys["pair"]]
            splits += [
                one
                for one in self.gain_splits
                if one.first.fitted is quantity.fitted
                and one.first.keys["to_category"] == keys["category"]
            ]
        elif "treatment" in keys:
            same = ("treatment", "category", "trait", "system")
            splits = [
                one
                for one in self.interactions
                if one.factor in self.design.conditions
                and all(one.first.keys[k] == keys[k] for k in same)
            ]
        else:
            splits = [
                one for one in self.gain_splits if _same_gain(one.first, quantity, depth=False)
            ]
        return list(
            dict.fromkeys(
                one.factor.name
                for one in splits
                if not one.factor.is_sample and not self.of_split(one)
            )
        )


def _same_gain(first: Quantity, second: Quantity, depth: bool = True) -> bool:
    names = ("from_category", "to_category", "trait", *["depth"] * depth)
    return all(first.keys[name] == second.keys[name] for name in names)
