"""The Fit: the one object through which users reach every result."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from sagm.graph.checks import model_checks
from sagm.graph.engine.terms import kinds_of, program_of
from sagm.graph.estimates import tables
from sagm.graph.estimates.effects import between, contrasts, table_of
from sagm.graph.estimates.impacts import impacts
from sagm.graph.estimates.names import named
from sagm.graph.estimates.soil import soil_table
from sagm.graph.record import Record
from sagm.graph.verdicts import judged
from sagm.graph.verdicts.diagnostics import Diagnostics, together
from sagm.graph.verdicts.judge import Judge, claim_count
from sagm.results.harvest import HarvestResult
from sagm.results.result import Result
from sagm.runtime.errors import InputError, check_count, check_positive
from sagm.runtime.files import PathLike, write_text
from sagm.runtime.messages import Message
from sagm.runtime.warning import warn
from sagm.wording.findings import worded

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr
    from arviz import ELPDData, InferenceData


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The posterior of a trial. `sagm.fit`, `sagm.SAGM` and `sagm.load` make one.

    It holds two models. The harvest's says what each system, treatment and variety gave. The graph
    says through which traits neighbours act, and is left out where it has nothing to estimate.
    `level` is always the probability of a central credible interval.

    Example:
        >>> fit = sagm.fit("plots.csv", traits=["height", "yield"], category="crop",
        ...                row="row", col="col")
        >>> print(fit.diagnostics, fit.findings())
    """

    graph_part: Judge | None
    harvest_part: HarvestResult | None = None
    _pair: tuple[str, ...] | None = None

    @property
    def graphs(self) -> dict[str, Judge]:
        return {"": self.graph_part} if self.graph_part else {}

    @property
    def graph_judge(self) -> Judge:
        if not self.graph_part:
            assert self.harvest_part
            reason = Message("no_graph", {"reason": self.harvest_part.no_graph or "pair"})
            raise InputError(f"{worded(reason)} means() and terms() have the harvest's figures.")
        return self.graph_part

    @property
    def record(self) -> Record:
        return self.graph_judge.record

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Whether the samplers converged, and whether the models fit."""
        parts = (self.harvest_part, self.graph_part)
        return together([one.diagnostics for one in parts if one and one.diagnostics])

    @property
    def traits(self) -> tuple[str, ...]:
        """The traits' names, in the order given. Crops' own names are joined: "pods / ears"."""
        return self.record.labels.traits if self.graph_part else self.design.trial.traits

    @property
    def categories(self) -> tuple[str, ...]:
        """A, then B. Psi1 is the effect of B on A."""
        return self.record.labels.categories if self.graph_part else self._pair or self.design.crops

    @property
    def settings(self) -> dict[str, Any]:
        """The model's options and the sampler's, with the seed that repeats this fit."""
        if not self.graph_part:
            harvest, trial = self.harvest_judge.harvest, self.design.trial
            data = asdict(trial.options) | {"source": trial.table.name}
            return {
                "soil_asked": "auto" if harvest.with_soil else "none",
                "data": data,
            } | harvest.settings.to_dict()
        record, sampling = self.record, self.record.sampling
        chosen = asdict(record.model.prior) | record.labels.choices.to_dict()
        return chosen | sampling.settings.to_dict() | {"determinant": sampling.determinant}

    @property
    def draws(self) -> "xr.Dataset":
        """The graph's draws in the user's units, labelled by chain, draw, direction and trait."""
        from sagm.graph.labelled import datasets

        return datasets(self.record)["posterior"]

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Every entry of Psi, Theta and Gamma.

        Args:
            level: The probability of the interval.

        Returns:
            A row per parameter, with its estimates, R-hat and effective sample sizes.

        Example:
            >>> fit.summary().loc["Psi[bean height -> wheat yield]"]
        """
        return tables.summary(self.record, level)

    def effects(self, level: float = 0.5, by: str | None = None) -> pd.DataFrame:
        """Between-plot effects and within-plot partial correlations.

        Args:
            level: An effect is `selected` when this interval excludes zero: at 0.5, the
                paper's rule. It is `clear` when its 95% interval does too.
            by: The column of a treatment, season or group, for the free between-plot effects at
                each of its levels.

        Returns:
            A row per effect, in the user's units; those of a logged trait are natural logarithms.
            `lower_95` and `upper_95` are its 95% interval, whatever the level.
            An effect is `firm` if the findings stand behind it, with its direction and its traits.
            A fit that has no graph has no rows.

        Example:
            >>> fit.effects(0.95).query("kind == 'between' and clear")
        """
        if by is not None:
            return judged.effects_by(self.graph_judge, level, by)
        if not self.graph_part:
            return judged.with_verdicts([], set(), level, sides=False)
        return judged.effects(self.graph_part, level)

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
        return tables.asymmetry(self.record, level)

    def contrasts(self, level: float = 0.95) -> pd.DataFrame:
        """Each effect of another category, less that of the plot's own kind. It needs `same`.

        Args:
            level: The probability of the interval.

        Returns:
            The columns of `effects` that come before `firm`, in the user's units.

        Example:
            >>> sagm.fit(trial, same=True).contrasts().query("clear")
        """
        sides = self.record.labels.choices.sides
        return self._named(table_of(contrasts(self.record), level, sides))

    def missing_values(self, level: float = 0.9) -> pd.DataFrame:
        """The cells that `missing="model"` estimated. Their draws are `draws["X_missing"]`.

        Args:
            level: The probability of the interval.

        Returns:
            A row per cell, with its plot, trait and estimate.

        Example:
            >>> fit.missing_values().query("trait == 'yield'")
        """
        return self._named(tables.missing_values(self.record, level))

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
        table = impacts(self.record, check_positive("level", level, below=1), orders)
        if (stable := self.diagnostics.prob_stable) < 0.95:
            warn(
                f"Spillovers fade with distance with probability {stable:.2f} only. Where they do "
                "not, the orders do not add up to the total, and the field need not settle at it.",
                stacklevel=2,
            )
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
        return self._named(soil_table(self.record, level))

    def moran(self) -> pd.DataFrame:
        """Moran's I of each trait's residuals, among neighbours and two steps away.

        Returns:
            A row per trait and distance. `structure_left` marks a failed check.

        Example:
            >>> fit.moran().query("structure_left")
        """
        return model_checks.moran(self.record).copy()

    def predictive_checks(self, level: float = 0.9) -> pd.DataFrame:
        """Statistics of the data beside those of fields simulated from the posterior.

        Args:
            level: The probability of the simulated fields' interval.

        Returns:
            A row per category, trait and statistic. `failed` marks a failed check.

        Example:
            >>> fit.predictive_checks().query("failed")
        """
        return self._named(model_checks.predictive_checks(self.record, level))

    def loo(self) -> "ELPDData":
        """Leave-one-out cross-validation, from each plot's density given all the others.

        Returns:
            ArviZ's estimate, with a value for each plot.

        Example:
            >>> print(fit.loo())
        """
        from sagm.graph.checks.loo import loo

        return loo(self.record)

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
        from sagm.graph.estimates.graphs import graph

        return graph(self.record.labels, self.effects(level), kind)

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
        from sagm.graph.estimates.graphs import graphml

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
        from sagm.graph.estimates.graphs import separated

        if category is None and self.record.model.n_theta > 1:
            raise InputError("Each category has its own graph in this fit. Pass category=.")
        within, labels = self.graph("within", level), self.record.labels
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
        from sagm.graph.checks.loo import with_log_likelihood
        from sagm.graph.labelled import arviz_container, datasets

        record = self.record
        return with_log_likelihood(record) if log_likelihood else arviz_container(datasets(record))

    def stan_code(self) -> str:
        """The whole Stan program that was sampled. `sagm.export` writes it, with its data.

        Returns:
            Its text. A fit saved by version 0.2 or earlier gives today's program for its terms.

        Example:
            >>> print(fit.stan_code())
        """
        return self.record.sampling.stan_code or program_of(kinds_of(self.record.model))

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        return named(self.record.labels, table)

    def __repr__(self) -> str:
        if not self.graph_part:
            return f"{self.design!r}\n{self.diagnostics!r}"
        record, model = self.record, self.record.model
        chosen = self.effects().query("selected and kind == 'between'")
        top = chosen.sort_values("standardised", key=abs, ascending=False).head(8)
        top.index = [record.effect_name(*between(record)[row].at) for row in top.index]
        shown = top[["mean", "lower", "upper", "clear", "firm"]].to_string(float_format="%.3g")
        chains, length = record.stats["lp"].shape
        return (
            f"Fit of {model.n} plots and {model.p} traits ({', '.join(self.categories)}), "
            f"{model.prior.kind} prior, {chains} chains of {length} draws\n{self.diagnostics!r}\n"
            f"{len(chosen)} between-plot effects selected"
            + (f"; the largest, with 50% intervals:\n{shown}" if len(top) else ".")
        )


def with_harvest(graphs: Sequence[Judge], harvest: HarvestResult | None) -> list[Fit]:
    """One allowance for chance covers all these graphs. It is halved if the harvest has claims."""
    claims = sum(claim_count(one.record) for one in graphs)
    claims *= 2 if harvest and harvest.judge.tests_anything else 1
    crops = harvest.judge.design.crops if harvest else ()
    return [
        Fit(
            Judge(one.record, one.diagnostics, claims),
            harvest,
            names if len(names := one.record.labels.categories) < len(crops) else None,
        )
        for one in graphs
    ]
