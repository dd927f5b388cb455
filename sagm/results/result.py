"""What `Fit` and `PairFits` share: the findings, the methods, saving, and the harvest's tables."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import pandas as pd

from sagm.design.design import Design
from sagm.graph.verdicts.findings import findings
from sagm.graph.verdicts.judge import Judge
from sagm.harvest.estimates import forecasts
from sagm.harvest.responses import WHOLE_PLOT
from sagm.harvest.verdicts import tables
from sagm.harvest.verdicts.judge import Judge as HarvestJudge
from sagm.results.harvest import HarvestResult
from sagm.results.methods import methods
from sagm.results.order import arranged
from sagm.runtime.errors import InputError, check_positive
from sagm.runtime.files import PathLike


class Result(ABC):
    """The harvest's tables say what each system, treatment and variety gave.

    No figure in them depends on the graph. Each `mean` is the posterior median, and `level` is the
    probability of a central interval.
    """

    harvest_part: HarvestResult | None
    _pair: tuple[str, ...] | None = None  # The only crops whose rows are wanted.
    _pair_notes: dict[str, tuple[str, ...]] | None = None  # Only `PairFits` has them.

    @property
    @abstractmethod
    def graphs(self) -> dict[str, Judge]:
        """By the names of their pairs of crops. That of a single fit has an empty name."""

    @property
    def harvest_judge(self) -> HarvestJudge:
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

    def findings(self, level: float = 0.5, *, full: bool = False) -> pd.DataFrame:
        """The report's statements: the answer, what to sow, through which traits, and advice.

        Args:
            level: The interval by which the paper's rule counts further effects as hints.
            full: Give every statement. Otherwise there are at most eight, unless further traits
                have more that are firm.

        Returns:
            A row per statement: `kind`, `firm`, `text`, `code`, and its `part` of the report.
            `firm` is true only for a claim that holds after allowing for all that was tested.
            `PairFits` also has `pair`, which is empty for the harvest.

        Example:
            >>> fit.findings().query("firm")["text"]
        """
        check_positive("level", level, below=1)
        said = self.harvest_part.findings if self.harvest_part else []
        one_trait = bool(self.harvest_part and len(self.design.trial.traits) == 1)
        of_graphs = {pair: findings(judge, level, said) for pair, judge in self.graphs.items()}
        table = arranged(said, of_graphs, one_trait, full)
        return table.drop(columns="pair") if self._pair_notes is None else table

    def methods(self) -> str:
        """A paragraph for a paper's methods.

        Returns:
            The design as it was understood, the model and its priors, the sampler and its checks,
            the versions and the citation. Of several pairs' graphs, it gives the worst figures.

        Example:
            >>> print(fit.methods())
        """
        return methods(self.harvest_part, list(self.graphs.values()))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one NetCDF file, which `sagm.load` opens.

        Args:
            path: The file to write.
            overwrite: Replace a file that is already there.

        Example:
            >>> fit.save("fit.nc")
        """
        from sagm.results.storage.netcdf import Saved, write

        graphs = list(self.graphs.values())
        write(path, Saved(graphs, self.harvest_part, self._pair_notes, self._pair), overwrite)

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
