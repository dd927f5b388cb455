"""The harvest as a part of a result, and the methods through which users reach its figures."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sagm.design.design import Design
from sagm.graph.estimates.names import with_short_names
from sagm.graph.verdicts.diagnostics import Diagnostics
from sagm.harvest.estimates import forecasts
from sagm.harvest.fitted import Harvest
from sagm.harvest.responses import WHOLE_PLOT
from sagm.harvest.verdicts import findings, tables
from sagm.harvest.verdicts.judge import Judge
from sagm.runtime.errors import InputError
from sagm.runtime.messages import Finding, Message
from sagm.runtime.settings import Settings

SAMPLER = "sagm's Gibbs sampler"

_MOST_UNASKED = 20_000  # plots


@dataclass(frozen=True, eq=False)
class HarvestResult:
    """`diagnostics` is None where it is sampled only when asked, as in a fit of an older format.

    `no_graph` is the code of the reason why the graph was not fitted, if it was not.
    """

    judge: Judge
    diagnostics: Diagnostics | None = None
    no_graph: str | None = None

    @classmethod
    def of(
        cls, design: Design, settings: Settings, with_soil: bool, no_graph: str | None
    ) -> "HarvestResult":
        """Sample and diagnose. A large trial that compares nothing waits until it is asked."""
        start, judge = time.perf_counter(), Judge(Harvest(design, settings.unwatched(), with_soil))
        if len(design.crop) > _MOST_UNASKED and not (no_graph or judge.tests_anything):
            return cls(judge)
        posteriors = [one.posterior for one in judge.harvest.fitted]
        diagnostics = Diagnostics(
            max_rhat=max((one.max_rhat for one in posteriors), default=1.0),
            min_ess=min((one.min_ess for one in posteriors), default=float("inf")),
            engine=SAMPLER,
            seconds=time.perf_counter() - start,
            problem_messages=tuple(findings.problems(judge.harvest)),
            caution_messages=tuple(findings.cautions(judge)),
        )
        return cls(judge, diagnostics, no_graph)

    @property
    def ok(self) -> bool:
        return all(one.posterior.ok for one in self.judge.harvest.fitted)

    @cached_property
    def findings(self) -> list[Finding]:
        said = [Finding("qualification", False, Message("harvest_not_converged"))] * (not self.ok)
        said += findings.findings(self.judge)
        if self.no_graph:
            said.append(Finding("graph", False, Message("no_graph", {"reason": self.no_graph})))
        headings = [
            name for one in self.judge.harvest.fitted for name in one.response.names.values()
        ]
        return [one._replace(message=with_short_names(headings, one.message)) for one in said]


class HarvestTables:
    """What each system, treatment and variety gave. No figure here depends on the graph.

    Each `mean` is the posterior median, and `level` is the probability of a central interval.
    """

    harvest_part: HarvestResult | None
    _pair: tuple[str, ...] | None = None  # The only crops whose rows are wanted.

    @property
    def harvest_judge(self) -> Judge:
        if not self.harvest_part:
            raise InputError("SAGM fits no means, so it says nothing of the harvest. Use sagm.fit.")
        return self.harvest_part.judge

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self._pair:
            return table
        if "pair" in table:
            table = table[table["pair"] == " and ".join(self._pair)].drop(columns="pair")
        else:
            table = table[table["category"].isin([*self._pair, WHOLE_PLOT])]
        return table.reset_index(drop=True)

    @property
    def design(self) -> Design:
        """The systems, factors and groups, as they were understood. Print it to see them."""
        return self.harvest_judge.design

    def means(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """Observed and fitted means.

        Args:
            level: The probability of the interval.
            by: The column of a season or a site, or "variety", for each of its levels.

        Returns:
            A row per trait, crop, system and combination of treatments. `n` counts its values, and
            `observed` is their plain mean.

        Example:
            >>> fit.means().query("trait == 'yield'")
        """
        return self._own(tables.means(self.harvest_judge, level, by))

    def terms(self) -> pd.DataFrame:
        """The terms of each trait's mixed model.

        Returns:
            A row per trait, crop and `term`, with its number of `levels`. One whose `kind` is
            "fixed" has a `p` value. A "random" one has its `sd` in the trait's units, with a 95%
            interval.

        Example:
            >>> fit.terms().query("kind == 'fixed' and p < 0.05")
        """
        return self._own(tables.terms(self.harvest_judge))

    def mixture(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """What each mixture gives of the outcome, beside its crops grown apart.

        Args:
            level: The probability of the interval.
            by: The column of the systems, a treatment, a season or a site, for each of its levels.
                "variety" ranks the pairs of varieties, with the `chance` that each is best and
                whether it was `grown`.

        Returns:
            For each crop, the `measure`s "alone", "mixed" and "relative yield". For them together,
            the "total", the "net effect", the total "over the best sole crop", and the "land
            equivalent ratio". `firm` marks a gain or loss that the findings would stand behind. It
            needs sole plots as the `reference`. With more than two crops, `pair` names the mixture.

        Example:
            >>> fit.mixture().query("measure == 'land equivalent ratio'")
        """
        return self._own(tables.mixture(self.harvest_judge, level, by))

    def presence(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """What a plot gains or loses beside another category: a border plot less the crop alone.

        Args:
            level: The probability of the interval.
            by: "depth" gives each row from the border that the layout can show. The column of the
                systems, a treatment, a season or a site gives each of its levels.

        Returns:
            A row per direction and trait, in the user's units and in `percent`. `reference` says
            whether sole plots or inner rows stand for the crop alone. A category that has neither
            has no rows.

        Example:
            >>> fit.presence().query("firm")
        """
        return self._own(tables.presence(self.harvest_judge, level, by))

    def treatments(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """The mean of each level of a treatment, and their differences. It needs `treatment`.

        Args:
            level: The probability of the interval.
            by: The column of a season, a site or another treatment, for each of its levels.

        Returns:
            For each category, trait and `system`, a row for each `measure`: the "mean" of a
            `level`, and its "difference" from the control and from each earlier level (`versus`).
            A count, a score and a level against the control have a "ratio" too. Several columns are
            given one by one, and then as their combinations.

        Example:
            >>> fit.treatments().query("firm")
        """
        return self._own(tables.treatments(self.harvest_judge, level, by))

    def varieties(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """Each variety's effects, as differences from an average variety. It needs `variety`.

        Args:
            level: The probability of the interval.
            by: The column of a treatment, season or site, for each of its levels.

        Returns:
            A row per variety, trait and `measure`: its "own" effect, its effect "on neighbours"
            (on each one; with two crops, on those of the other), and their sum in a "pure stand".
            `expected` is the trait itself there, with its own interval, and `chance` is that of
            being the highest.

        Example:
            >>> fit.varieties().query("measure == 'on neighbours'").sort_values("mean")
        """
        return self._own(tables.varieties(self.harvest_judge, level, by))

    def heritability(self) -> pd.DataFrame:
        """How much the varieties differ, and how well the trial ranks them. It needs `variety`.

        Returns:
            A row per trait, crop and `measure` of `varieties()`: the `heritability` of a variety's
            mean, and the `sd` among the varieties in the trait's units, with a 95% interval.

        Example:
            >>> fit.heritability().query("measure == 'own'")
        """
        return self._own(tables.heritability(self.harvest_judge))

    def strips(self, widths: Sequence[int] = (1, 2, 4, 8), level: float = 0.9) -> pd.DataFrame:
        """What to expect from alternating strips of each width.

        Args:
            widths: In plots, the same for both crops.
            level: The probability of the interval.

        Returns:
            A row per width, category, trait and `measure`: the crop's "mean", its "border effect",
            and for the harvest of both, the "land equivalent ratio". `reference` says what stands
            for the crop alone, and `extrapolated` marks widths beyond those grown. A width with
            rows deeper than any that was grown has no figures. `assumes` says what one rests on.

        Example:
            >>> fit.strips([2, 4, 6]).query("measure == 'land equivalent ratio'")
        """
        return forecasts.strips(self.harvest_judge.harvest, widths, level)

    def predict(self, layout: Any, level: float = 0.9) -> pd.DataFrame:
        """The expected traits of each category in another layout.

        Args:
            layout: A file or DataFrame with the trial's layout columns, or a number: the width,
                in plots, of alternating strips.
            level: The probability of the interval.

        Returns:
            A row per category and trait. It has no figures where the layout has a kind of row that
            was not grown, and `assumes` then says so.

        Example:
            >>> fit.predict(4)
        """
        return forecasts.predict(self.harvest_judge.harvest, layout, level)
