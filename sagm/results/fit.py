"""The Fit: the one object through which users reach every result."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from sagm.engine.posterior import sample_posterior
from sagm.engine.settings import Settings
from sagm.errors import InputError, SagmWarning, check_count
from sagm.files import PathLike, write_text
from sagm.model.labels import Labels
from sagm.model.spec import Model
from sagm.results import impacts, model_checks, tables
from sagm.results.diagnostics import Diagnostics, diagnose
from sagm.results.record import Record, in_user_units

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The posterior of one model. `sagm.fit`, `sagm.SAGM` and `sagm.load` make one.

    `level` is always the probability of a central credible interval.
    """

    _record: Record
    diagnostics: Diagnostics

    @property
    def traits(self) -> tuple[str, ...]:
        return self._record.labels.traits

    @property
    def categories(self) -> tuple[str, ...]:
        """A, then B. Psi1 is the effect of B on A."""
        return self._record.labels.categories

    @property
    def settings(self) -> dict[str, Any]:
        """The model's options and the sampler's, with the seed that repeats this fit."""
        return (
            asdict(self._record.model.prior) | self._record.labels.choices | self._record.settings
        )

    @property
    def draws(self) -> "xr.Dataset":
        """The draws in the user's units, labelled by chain, draw, direction and trait."""
        from sagm.results.labelled import datasets

        return datasets(self._record)["posterior"]

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Every entry of Psi, Theta and Gamma, with R-hat and effective sample sizes."""
        return tables.summary(self._record, level)

    def effects(self, level: float = 0.5) -> pd.DataFrame:
        """Between-plot effects and within-plot partial correlations.

        An effect is `selected` when its interval excludes zero: at 0.5, the paper's rule.
        It is `clear` when its 95% interval does too.
        """
        return tables.effects(self._record, level)

    def asymmetry(self, level: float = 0.95) -> pd.DataFrame:
        """Psi1 - Psi2 for each pair of traits, and whether the data decide it."""
        return tables.asymmetry(self._record, level)

    def missing_values(self, level: float = 0.9) -> pd.DataFrame:
        """The cells that `missing="model"` estimated. Their draws are `draws["X_missing"]`."""
        return tables.missing_values(self._record, level)

    def impacts(self, level: float = 0.9, *, orders: int | None = None) -> pd.DataFrame:
        """The direct, indirect and total effect of one unit more of a trait or covariate.

        The change is made to every plot of `from_category`. With `orders`, the table has
        the parts that travel 0, 1, ... that many steps from plot to plot.
        """
        orders = None if orders is None else check_count("orders", orders, 0, 100)
        table = impacts.impacts(self._record, level, orders)
        self._warn_if_unstable()
        return table

    def predict(
        self, layout: Any, level: float = 0.9, *, interior: str = "average"
    ) -> pd.DataFrame:
        """The expected traits of each category in another layout.

        `layout` is a file or DataFrame with the trial's layout columns, or a number: the
        width, in plots, of alternating strips. `interior` says how to treat plots that do
        not touch the other category, unless the fit has a contact term for them: as if
        such neighbours were "average", or "absent", with every trait at zero.
        """
        from sagm.results.prediction import predict

        table = predict(self._record, layout, level, interior)
        self._warn_if_unstable()
        return table

    def moran(self) -> pd.DataFrame:
        """Moran's I of each trait's residuals, among neighbours and two steps away."""
        return model_checks.moran(self._record)

    def predictive_checks(self, level: float = 0.9) -> pd.DataFrame:
        """Statistics of the data beside those of fields simulated from the posterior."""
        return model_checks.predictive_checks(self._record, level)

    def loo(self) -> Any:
        """ArviZ's leave-one-out estimate, from each plot's density given all the others."""
        from sagm.results.loo import loo

        return loo(self._record)

    def graph(self, kind: str = "chain", level: float = 0.5) -> "nx.Graph[tuple[str, str]]":
        """The "chain", "within" or "between" graph, on nodes (category, trait)."""
        from sagm.results.graphs import graph

        return graph(self._record.labels, self.effects(level), kind)

    def write_graphml(
        self, path: PathLike, kind: str = "chain", level: float = 0.5, *, overwrite: bool = False
    ) -> None:
        from sagm.results.graphs import graphml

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

        They are then independent given `given` and the neighbours.
        """
        from sagm.results.graphs import separated

        if category is None and self._record.model.n_theta > 1:
            raise InputError("Each category has its own graph in this fit. Pass category=.")
        within, labels = self.graph("within", level), self._record.labels
        return separated(
            within, labels, self.categories[0] if category is None else category, a, b, given
        )

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """InferenceData, or a DataTree from ArviZ 1.0 on."""
        from sagm.results.labelled import arviz_container, datasets
        from sagm.results.loo import with_log_likelihood

        record = self._record
        return with_log_likelihood(record) if log_likelihood else arviz_container(datasets(record))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one NetCDF file, which `sagm.load` opens."""
        from sagm.results.storage import write_records

        write_records(path, [(self._record, self.diagnostics)], None, overwrite)

    def _warn_if_unstable(self) -> None:
        if (stable := self.diagnostics.prob_stable) < 0.95:
            warnings.warn(
                f"Spillovers fade with distance with probability {stable:.2f} only. Where they do "
                "not, the orders do not add up to the total, and the field need not settle at it.",
                SagmWarning,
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


def effect_lines(labels: Labels, effects: pd.DataFrame) -> list[str]:
    """One aligned line for each effect: its name, mean, interval and verdict."""
    rows = list(effects.itertuples())
    names = [
        f"{labels.trait(r.from_category, r.from_trait)} {'->' if r.kind == 'between' else '--'} "
        f"{labels.trait(r.to_category, r.to_trait)}"
        for r in rows
    ]
    return [
        f"  {name:<{max(map(len, names))}}  {r.mean:>9.3g}  {f'[{r.lower:.3g}, {r.upper:.3g}]':<22}"
        + ("selected, clear" if r.clear else "selected" if r.selected else "")
        for name, r in zip(names, rows, strict=True)
    ]


def run(
    model: Model,
    labels: Labels,
    settings: Settings,
    cautions: Sequence[str] = (),
    *,
    moran: bool = False,
) -> Fit:
    """Sample and diagnose. The caller passes the messages on, with `warn`."""
    posterior = sample_posterior(model, settings)
    recorded = asdict(settings) | {"determinant": posterior.determinant}
    record = Record(
        model, labels, in_user_units(model, labels, posterior.draws), posterior.stats, recorded
    )
    diagnostics = diagnose(model, labels, posterior, list(cautions))
    if moran:
        left = model_checks.moran_caution(record)
        diagnostics = replace(diagnostics, cautions=(*diagnostics.cautions, *left))
    return Fit(record, diagnostics)


def warn(diagnostics: Diagnostics, said: Sequence[str] = ()) -> None:
    """Warn the user's own line of code of each message that has not been `said`."""
    for message in diagnostics.messages:
        if message not in said:
            lead = "This fit cannot be trusted. " if message in diagnostics.problems else ""
            warnings.warn(lead + message, SagmWarning, stacklevel=3)
