"""The Fit: the one object through which users reach every result."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from sagm.engine.program import with_includes
from sagm.errors import InputError, check_count, check_positive
from sagm.files import PathLike, write_text
from sagm.model.labels import Labels
from sagm.results.analysis import Analysis
from sagm.results.estimates import tables
from sagm.results.estimates.names import named
from sagm.results.forecasts.prediction import contradicted, predict
from sagm.results.methods import methods
from sagm.results.record import Record
from sagm.results.verdicts import judged
from sagm.results.verdicts.diagnostics import Diagnostics
from sagm.results.verdicts.findings import findings
from sagm.results.verdicts.judge import Judge
from sagm.warning import warn

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr
    from arviz import ELPDData, InferenceData


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The posterior of one model. `sagm.fit`, `sagm.SAGM` and `sagm.load` make one.

    `level` is always the probability of a central credible interval.

    Attributes:
        diagnostics: Whether the sampler converged, and whether the model fits.

    Example:
        >>> fit = sagm.fit("plots.csv", traits=["height", "yield"], category="crop",
        ...                row="row", col="col")
        >>> print(fit.diagnostics, fit.findings())
    """

    _analysis: Analysis
    diagnostics: Diagnostics

    @property
    def _record(self) -> Record:
        return self._analysis.record

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._analysis, self.diagnostics)

    @property
    def traits(self) -> tuple[str, ...]:
        """The traits' names, in the order given. Crops' own names are joined: "pods / ears"."""
        return self._record.labels.traits

    @property
    def categories(self) -> tuple[str, ...]:
        """A, then B. Psi1 is the effect of B on A."""
        return self._record.labels.categories

    @property
    def settings(self) -> dict[str, Any]:
        """The model's options and the sampler's, with the seed that repeats this fit."""
        record, sampling = self._record, self._record.sampling
        chosen = asdict(record.model.prior) | record.labels.choices.to_dict()
        return chosen | sampling.settings.to_dict() | {"determinant": sampling.determinant}

    @property
    def draws(self) -> "xr.Dataset":
        """The draws in the user's units, labelled by chain, draw, direction and trait."""
        from sagm.results.storage.labelled import datasets

        return datasets(self._record)["posterior"]

    def findings(self, level: float = 0.5) -> pd.DataFrame:
        """The report's statements.

        Args:
            level: The interval by which the paper's rule counts further effects as hints.

        Returns:
            A row per statement: `kind`, `firm`, `text` and `code`. `firm` is true only for a
            claim about neighbours that holds after allowing for all that were tested.

        Example:
            >>> fit.findings().query("firm")["text"]
        """
        return findings(self._judge, level)

    def presence(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """What a plot gains or loses beside another category: a border plot less the crop alone.

        It is the total, with what passes through the neighbours' traits.

        Args:
            level: The probability of the interval.
            by: "depth" gives each row from the border that the layout can show. The column of a
                treatment, season or group gives each of its levels.

        Returns:
            A row per direction and trait, in the user's units and in `percent`. `reference` says
            whether sole plots or inner rows stand for the crop alone. A category that has neither
            has no rows.

        Example:
            >>> fit.presence().query("firm")
        """
        return judged.presence(self._judge, level, by)

    def mixture(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """What the mixture gives of the outcome, beside the two crops grown apart.

        Args:
            level: The probability of the interval.
            by: The column of a treatment, season or group, for each of its levels. "variety" ranks
                the pairs of varieties, with the `chance` that each is best and whether it was
                `grown`.

        Returns:
            For each crop, the `measure`s "alone", "mixed" and "relative yield". For both, the
            "total", the "net effect" and the "land equivalent ratio". `firm` marks a gain or loss
            that the findings would stand behind. It needs sole plots as the `reference`.

        Example:
            >>> fit.mixture().query("measure == 'land equivalent ratio'")
        """
        return judged.mixture(self._judge, level, by)

    def treatments(self, level: float = 0.95) -> pd.DataFrame:
        """The mean of each level of a treatment, and their differences. It needs `treatment`.

        Args:
            level: The probability of the interval.

        Returns:
            For each category and trait, a row for each `measure`: the "mean" of a `level`, and its
            "difference" from each earlier one (`versus`). A count or a score has a "ratio" too.
            Several columns are given one by one, and then as their combinations.

        Example:
            >>> fit.treatments().query("firm")
        """
        return judged.treatments(self._judge, level)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Every entry of Psi, Theta and Gamma.

        Args:
            level: The probability of the interval.

        Returns:
            A row per parameter, with its estimates, R-hat and effective sample sizes.

        Example:
            >>> fit.summary().loc["Psi[bean height -> wheat yield]"]
        """
        return tables.summary(self._record, level)

    def effects(self, level: float = 0.5, by: str | None = None) -> pd.DataFrame:
        """Between-plot effects and within-plot partial correlations.

        Args:
            level: An effect is `selected` when this interval excludes zero: at 0.5, the
                paper's rule. It is `clear` when its 95% interval does too.
            by: The column of a treatment, season or group, for the free between-plot effects at
                each of its levels.

        Returns:
            A row per effect, in the user's units; those of a logged trait are natural logarithms.
            An effect is `firm` if the findings stand behind it, with its direction and its traits.

        Example:
            >>> fit.effects(0.95).query("kind == 'between' and clear")
        """
        return judged.effects(self._judge, level, by)

    def varieties(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """Each variety's effects, as differences from an average variety. It needs `variety`.

        Args:
            level: The probability of the interval.
            by: The column of a treatment, season or site, for each of its levels.

        Returns:
            A row per variety, trait and `measure`: its "own" effect, its effect "on neighbours"
            (on each one; with two crops, on those of the other), and their sum in a "pure stand".
            `expected` is the trait itself there, with its own interval.

        Example:
            >>> fit.varieties().query("measure == 'on neighbours'").sort_values("mean")
        """
        return judged.varieties(self._judge, level, by)

    def asymmetry(self, level: float = 0.95) -> pd.DataFrame:
        """Psi1 - Psi2 for each pair of traits, and whether the data decide it.

        Args:
            level: The probability of the interval.

        Returns:
            A row per pair of traits. `asymmetric` is judged in each category's own sds, so that
            a crop's size cannot decide it; `standardised` is that difference.

        Example:
            >>> fit.asymmetry().query("asymmetric")
        """
        return self._analysis.asymmetry(level)

    def contrasts(self, level: float = 0.95) -> pd.DataFrame:
        """Each effect of another category, less that of the plot's own kind. It needs `same`.

        Args:
            level: The probability of the interval.

        Returns:
            The columns of `effects`, in the user's units.

        Example:
            >>> sagm.fit(trial, same=True).contrasts().query("clear")
        """
        return self._named(self._analysis.contrasts(level))

    def strips(
        self, widths: Sequence[int] = (1, 2, 4, 8), level: float = 0.9, *, gain: str | None = None
    ) -> pd.DataFrame:
        """What to expect from alternating strips of each width.

        Args:
            widths: In plots, the same for both crops.
            level: The probability of the interval.
            gain: Whether a plot's gain from the other crop "adds" up over its neighbours, which
                is the default, or "saturates" at the first.

        Returns:
            A row per width, category, trait and `measure`: the crop's "mean", its "border
            effect", and for both, the "land equivalent ratio". `reference` says what stands for
            the crop alone, and `extrapolated` marks widths beyond those grown. `assumes` names
            the `gain` for each width that rests on it.

        Example:
            >>> fit.strips([2, 4, 6]).query("measure == 'land equivalent ratio'")
        """
        return self._named(self._analysis.strips(widths, level, gain))

    def missing_values(self, level: float = 0.9) -> pd.DataFrame:
        """The cells that `missing="model"` estimated. Their draws are `draws["X_missing"]`.

        Args:
            level: The probability of the interval.

        Returns:
            A row per cell, with its plot, trait and estimate.

        Example:
            >>> fit.missing_values().query("trait == 'yield'")
        """
        return self._named(tables.missing_values(self._record, level))

    def impacts(self, level: float = 0.9, *, orders: int | None = None) -> pd.DataFrame:
        """The effect of one unit more of a trait or covariate, in every plot of a category.

        Args:
            level: The probability of the interval.
            orders: Give the parts that travel 0, 1, ... this many steps from plot to plot.

        Returns:
            A row for the direct, indirect and total impact of each cause on each trait.

        Example:
            >>> fit.impacts().query("impact == 'total' and cause == 'height'")
        """
        orders = None if orders is None else check_count("orders", orders, 0, 100)
        table = self._analysis.impacts(check_positive("level", level, below=1), orders)
        self._warn_if_unstable()
        return self._named(table)

    def predict(
        self, layout: Any, level: float = 0.9, *, interior: str = "average", gain: str | None = None
    ) -> pd.DataFrame:
        """The expected traits of each category in another layout.

        Args:
            layout: A file or DataFrame with the trial's layout columns, or a number: the width,
                in plots, of alternating strips.
            level: The probability of the interval.
            interior: How to treat plots that do not touch the other category, unless the fit
                has a contact term for them: as if such neighbours were "average", or "absent",
                with every trait at zero. That warns where the trial contradicts it.
            gain: As for `strips`.

        Returns:
            A row per category and trait. For a logged trait it is the geometric mean.

        Example:
            >>> fit.predict(4)
        """
        table = predict(self._record, layout, level, interior, gain)
        if contradicted(self._record, table).any():
            warn(
                'The trial contradicts interior="absent": it has interior plots of its own, or '
                'never saw values like these. Use interior="average".',
                stacklevel=2,
            )
        self._warn_if_unstable()
        return self._named(table)

    def soil(self, level: float = 0.9) -> pd.DataFrame:
        """What the soil adds to each trait of each plot, in the user's units.

        Args:
            level: The probability of the interval.

        Returns:
            A row per plot and trait. `share` is how much of that trait's variance, net of means
            and covariates, the soil explains in the whole field.

        Example:
            >>> fit.soil().pivot(index=["trait", "row"], columns="col", values="mean")
        """
        return self._named(self._analysis.soil(level))

    def moran(self) -> pd.DataFrame:
        """Moran's I of each trait's residuals, among neighbours and two steps away.

        Returns:
            A row per trait and distance. `structure_left` marks a failed check.

        Example:
            >>> fit.moran().query("structure_left")
        """
        return self._analysis.moran()

    def predictive_checks(self, level: float = 0.9) -> pd.DataFrame:
        """Statistics of the data beside those of fields simulated from the posterior.

        Args:
            level: The probability of the simulated fields' interval.

        Returns:
            A row per category, trait and statistic. `failed` marks a failed check.

        Example:
            >>> fit.predictive_checks().query("failed")
        """
        return self._named(self._analysis.predictive_checks(level))

    def loo(self) -> "ELPDData":
        """Leave-one-out cross-validation, from each plot's density given all the others.

        Returns:
            ArviZ's estimate, with a value for each plot.

        Example:
            >>> print(fit.loo())
        """
        from sagm.results.checks.loo import loo

        return loo(self._record)

    def graph(self, kind: str = "chain", level: float = 0.5) -> "nx.Graph[tuple[str, str]]":
        """The selected effects as a graph.

        Args:
            kind: "chain", "within" or "between".
            level: The interval that selects an edge.

        Returns:
            A NetworkX graph on nodes (category, trait).

        Example:
            >>> list(fit.graph("between", 0.95).edges)
        """
        from sagm.results.estimates.graphs import graph

        return graph(self._record.labels, self.effects(level), kind)

    def write_graphml(
        self, path: PathLike, kind: str = "chain", level: float = 0.5, *, overwrite: bool = False
    ) -> None:
        """Write `graph(kind, level)` for Gephi, Cytoscape or igraph.

        Args:
            path: The file to write.
            kind, level: As for `graph`.
            overwrite: Replace a file that is already there.

        Example:
            >>> fit.write_graphml("chain.graphml", level=0.95)
        """
        from sagm.results.estimates.graphs import graphml

        write_text(path, graphml(self.graph(kind, level)), overwrite)

    def separated(
        self,
        a: str | Iterable[str],
        b: str | Iterable[str],
        given: str | Iterable[str] = (),
        *,
        category: str | None = None,
        level: float = 0.5,
    ) -> bool:
        """Whether `given` separates traits `a` from traits `b` in the within-plot graph.

        That graph is of the errors: what is left of each trait once the neighbours' effects and
        the means are taken out. It does not say that the traits are independent when the
        neighbours are held fixed, since two traits that both affect a neighbour are not.

        Args:
            a, b, given: A trait's name, or several.
            category: Whose graph, if each category has its own.
            level: The interval that selects an edge.

        Returns:
            True if the errors of `a` and `b` are independent, given those of `given`.

        Example:
            >>> fit.separated("height", "yield", given="leaf_area", level=0.95)
        """
        from sagm.results.estimates.graphs import separated

        if category is None and self._record.model.n_theta > 1:
            raise InputError("Each category has its own graph in this fit. Pass category=.")
        within, labels = self.graph("within", level), self._record.labels
        return separated(
            within, labels, self.categories[0] if category is None else category, a, b, given
        )

    def to_arviz(self, *, log_likelihood: bool = False) -> "InferenceData | xr.DataTree":
        """The draws, the sampler's statistics and the data, for ArviZ.

        Args:
            log_likelihood: Add each plot's density given all the others.

        Returns:
            InferenceData, or a DataTree from ArviZ 1.0 on.

        Example:
            >>> arviz.summary(fit.to_arviz(), var_names=["Psi"])
        """
        from sagm.results.checks.loo import with_log_likelihood
        from sagm.results.storage.labelled import arviz_container, datasets

        record = self._record
        return with_log_likelihood(record) if log_likelihood else arviz_container(datasets(record))

    def methods(self) -> str:
        """A paragraph for a paper's methods.

        Returns:
            The design as it was understood, the model and its priors, the sampler and its checks,
            the versions and the citation.

        Example:
            >>> print(fit.methods())
        """
        return methods([self._record], self.diagnostics)

    def stan_code(self) -> str:
        """The whole Stan program that was sampled. `sagm.export` writes it, with its data.

        Returns:
            Its text. A fit saved by version 0.2 or earlier gives sagm.stan, which it ran.

        Example:
            >>> print(fit.stan_code())
        """
        return self._record.sampling.stan_code or with_includes("sagm.stan")

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one NetCDF file, which `sagm.load` opens.

        Args:
            path: The file to write.
            overwrite: Replace a file that is already there.

        Example:
            >>> fit.save("fit.nc")
        """
        from sagm.results.storage.netcdf import write_records

        write_records(path, [(self._record, self.diagnostics)], None, overwrite)

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        return named(self._record.labels, table)

    def _warn_if_unstable(self) -> None:
        if (stable := self.diagnostics.prob_stable) < 0.95:
            warn(
                f"Spillovers fade with distance with probability {stable:.2f} only. Where they do "
                "not, the orders do not add up to the total, and the field need not settle at it.",
                stacklevel=3,
            )

    def __repr__(self) -> str:
        model, effects = self._record.model, self.effects()
        chosen = effects[effects["selected"] & (effects["kind"] == "between")]
        top = chosen.sort_values("standardised", key=abs, ascending=False).head(8)
        chains, length = self._record.stats["lp"].shape
        lines = [
            f"Fit of {model.n} plots and {model.p} traits ({', '.join(self.categories)}), "
            f"{model.prior.kind} prior, {chains} chains of {length} draws",
            repr(self.diagnostics),
            f"{len(chosen)} between-plot effects selected"
            + ("; the largest:" if len(top) else "."),
            *effect_lines(self._record.labels, top),
        ]
        return "\n".join(lines)


def analysis_of(fit: Fit) -> Analysis:
    """For the package's own later stages: the report, the command line and the R mirror."""
    return fit._analysis


def effect_lines(labels: Labels, effects: pd.DataFrame) -> list[str]:
    """One aligned line for each effect: its name, mean, interval and verdict."""
    rows = list(effects.itertuples())
    names = [
        f"{labels.trait(r.from_category, r.from_trait)} {'->' if r.kind == 'between' else '--'} "
        f"{labels.trait(r.to_category, r.to_trait)} {getattr(r, 'side', '')}".rstrip()
        for r in rows
    ]
    return [
        f"  {name:<{max(map(len, names))}}  {r.mean:>9.3g}  {f'[{r.lower:.3g}, {r.upper:.3g}]':<22}"
        + ", ".join(verdict for verdict in ("selected", "clear", "firm") if getattr(r, verdict))
        for name, r in zip(names, rows, strict=True)
    ]
