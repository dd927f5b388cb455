"""Every table that a result has, by the name of its file. The page and the folder read these."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from sagm.design.factors import SEASON
from sagm.graph.estimates.impacts import impacts
from sagm.graph.estimates.names import named
from sagm.graph.estimates.rankings import rankings
from sagm.graph.estimates.soil import shares
from sagm.graph.model.restrictions import PINNED
from sagm.graph.model.terms import opposed
from sagm.graph.record import Record
from sagm.graph.verdicts import judged
from sagm.harvest.estimates.forecasts import WIDTHS, has_strips
from sagm.harvest.estimates.quantities import CLEAR
from sagm.harvest.verdicts import tables as of_harvest
from sagm.numerics.arrays import Array
from sagm.report.answer import answer_table
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits, members

Tables = dict[str, pd.DataFrame]
_BY_LEVEL = (
    "The p value is that of no difference between the levels, and the largest gap is the most by "
    "which two of them could differ."
)
# Each table's title and caption, in the report's order. One with no title is only in its file.
TABLES = {
    "answer": ("", ""),
    "means": ("Means", "Each observed mean of n values, and the fitted one."),
    "terms": (
        "Tests of the terms, and variance components",
        "A fixed term has a p value. A random one has its standard deviation in the trait's units.",
    ),
    "mixture": (
        "What the mixture gives",
        "A relative yield is what a crop gives from a unit of mixed land, over what it gives from "
        "a unit of its own. Their sum is the land equivalent ratio. The net effect is the total, "
        "less what the crops give apart.",
    ),
    "presence": (
        "Each crop beside the other",
        "Its mean there, less that alone. If less of it was sown, a loss here need not be harm.",
    ),
    "presence-by-depth": ("Row by row", "Each row from the other crop, less the crop alone."),
    "treatments": ("Treatments", "Each level's mean, and each difference between two levels."),
    "interactions": ("Interactions", _BY_LEVEL),
    "by-level": ("Level by level", _BY_LEVEL),
    "seasons": ("Season by season", _BY_LEVEL),
    "variety-pairs": (
        "Pairs of varieties",
        "Chance is that of being the best pair. One that was not grown is predicted from its two "
        "varieties.",
    ),
    "varieties": (
        "Varieties",
        "Differences from an average variety. The effect on neighbours is on each one. Expected is "
        "the trait itself there, and chance is that of being the highest.",
    ),
    "heritability": ("Heritability", "That of a variety's mean, and the sd among the varieties."),
    "edges-and-gaps": ("Beside open ground", "What plots gain there. All else is adjusted for it."),
    "strips": (
        "Other widths of strip",
        "With 90% intervals. The border effect is a border plot less the crop alone. Where a width "
        "rests on an assumption, the last column names it. No forecast reaches past the deepest "
        "row that was grown.",
    ),
    "predictions": ("Other layouts", "Expected traits, with 90% intervals."),
    "effects": (
        "Effects of traits",
        "Effects between plots are in your units, and those within a plot are partial "
        "correlations. Lower and upper are the {level} interval, which selects an effect if it "
        "excludes zero. It is clear if its 95% interval does, and firm if the findings stand "
        "behind it. Narrowing is how much of its prior's spread the data removed.",
    ),
    "contrasts": (
        "Does it matter who the neighbour is?",
        "Each effect of another category, less that of the plot's own kind.",
    ),
    "rankings": (
        "Aggressors and sufferers",
        "Each category's effect on the others, and theirs on it, in standard deviations. Gap is "
        "its distance from the rest. Presence is what it does by being there, whatever its traits.",
    ),
    "asymmetry": (
        "Is the effect asymmetric?",
        "Psi1, the effect of the second category on the first, minus Psi2, the reverse. The "
        "verdict is judged in each category's own standard deviations.",
    ),
    "impacts": (
        "Impacts",
        "The change in a category's mean, with 90% intervals, when every plot of one category "
        "gains one unit of the cause. Direct is a plot's response to its own change, and indirect "
        "is its response to the others'. The field settles at these only if spillovers fade.",
    ),
    "impacts-by-order": ("", ""),
    "shares": ("Shares of the variation", "The part of each trait's variation in the graph."),
    "soil": ("", ""),
    "moran": (
        "Spatial structure left in the residuals",
        "Moran's I is near zero when the graph has accounted for the pattern in the field.",
    ),
    "predictive-checks": (
        "Posterior predictive checks",
        "Each observed statistic, beside its mean and 90% interval in fields simulated from the "
        "graph. A failed check marks a feature that the graph does not reproduce.",
    ),
    "missing-values": ("Missing values", "Estimates with 90% intervals."),
    "parameters": ("Every parameter of the graph", "With 90% intervals."),
    "comparison": (
        "Which model predicts best?",
        "Leave-one-plot-out cross-validation. The preferred model is the smallest that is behind "
        "the best by no more than twice the standard error of that gap.",
    ),
}


def tables_of(
    result: Fit | PairFits,
    level: float,
    comparison: pd.DataFrame | None = None,
    layouts: Mapping[str, Any] | None = None,
) -> Tables:
    """Those of several pairs' graphs come under one another. An empty one is left out."""
    found: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}
    for fit in members(result):
        own = _of_harvest(fit) if fit.harvest_part else {}
        own |= _of_graph(fit, level) if fit.graph_part else {}
        own["by-level"], seasons = by_level(fit, False), by_level(fit, True)
        own["seasons"] = seasons.drop(columns="by").rename(columns={"level": "season"})
        pair = (
            {"pair": " and ".join(fit.categories)} if fit is not result and fit.graph_part else {}
        )
        for name, table in own.items():
            found[name] += [table.assign(**pair)] * bool(len(table))
    found["comparison"] += [] if comparison is None else [comparison.reset_index()]
    for name, layout in (layouts or {}).items():
        table = result.predict(layout)
        found["predictions"].append(table.assign(layout=name)[["layout", *table.columns]])
    return {name: pd.concat(parts, ignore_index=True) for name, parts in found.items() if parts}


def _of_harvest(fit: Fit) -> Tables:
    judge, by_depth = fit.harvest_judge, fit.presence(by="depth")
    tables = {
        "answer": answer_table(judge),
        "means": fit.means(),
        "terms": fit.terms(),
        "presence": fit.presence(),
        "interactions": of_harvest.by_level([*judge.interactions, *judge.variety_splits]),
        "edges-and-gaps": of_harvest.surroundings(judge, CLEAR),
    }
    for name, has_it, table in (
        ("presence-by-depth", len(by_depth) > len(tables["presence"]), by_depth.copy),
        ("mixture", judge.mixtures(), fit.mixture),
        ("treatments", judge.treatments, fit.treatments),
        ("varieties", judge.varieties, fit.varieties),
        ("heritability", judge.varieties, fit.heritability),
        ("variety-pairs", judge.ranks_pairs, lambda: fit.mixture(by="variety")),
        ("strips", has_strips(judge.design), lambda: fit.strips(WIDTHS)),
    ):
        tables |= {name: table()} if has_it else {}
    return tables


def _of_graph(fit: Fit, level: float) -> Tables:
    """What the model holds at a fixed value is no estimate, and has no row."""
    record, labels, traits = fit.record, fit.record.labels, list(fit.traits)
    spreads = record.has_effects and record.has_impacts
    tables = {
        "effects": fit.effects(level),
        "moran": fit.moran(),
        "predictive-checks": fit.predictive_checks().drop(columns="sd"),
        "missing-values": fit.missing_values(),
        "parameters": fit.summary().reset_index(),
        "shares": pd.DataFrame({"trait": traits} | shares(record) if shares(record) else {}),
    }
    for name, has_it, table in (
        ("asymmetry", opposed(record.model.lags), lambda: fit.asymmetry(CLEAR)),
        ("soil", record.model.has_soil, fit.soil),
        ("contrasts", record.labels.choices.same, lambda: fit.contrasts(CLEAR)),
        ("rankings", record.is_ranked, lambda: named(labels, rankings(record))),
        ("impacts", spreads, lambda: named(labels, impacts(record, 0.9, None))),
        ("impacts-by-order", spreads, lambda: named(labels, impacts(record, 0.9, 6))),
    ):
        tables |= {name: table()} if has_it else {}
    return {name: table[_is_estimated(record, name, table)] for name, table in tables.items()}


def _is_estimated(record: Record, name: str, table: pd.DataFrame) -> Array:
    """For each row: whether it rests on an effect that was not pinned at zero."""
    model, labels = record.model, record.labels
    free, found = model.table.role[model.lag_index] != PINNED, np.ones(len(table), dtype=bool)
    if name in ("effects", "parameters"):  # Both begin with every entry of Psi.
        found[: free.size] = free.ravel()
    elif name == "asymmetry":
        found = (table["decided_by"] != "restriction").to_numpy()
    elif name.startswith("impacts"):
        steps = np.zeros((len(labels.categories), model.p) * 2)
        for term, allowed in zip(model.lags, free, strict=True):
            steps[term.source, :, term.target] += allowed
        nodes = [(c, trait) for c in labels.categories for trait in labels.names(c)]
        links = steps.reshape(len(nodes), -1)
        reach = np.isfinite(csgraph.shortest_path(links)) @ links > 0
        at = {node: place for place, node in enumerate(nodes)}
        for place, row in enumerate(table.itertuples()):
            reached = reach[:, at[row.to_category, row.to_trait]]
            if row.kind == "trait":
                found[place] = reached[at[row.from_category, row.cause]]
            elif row.impact == "indirect" or row.from_category != row.to_category:
                found[place] = reached.any()
        # An indirect impact is a difference, which leaves rounding where there is none.
        largest = table.groupby(["cause", "to_trait"])["sd"].transform("max")
        found &= (table["sd"] > 1e-12 * largest).to_numpy()
    return found


def by_level(fit: Fit, of_seasons: bool) -> pd.DataFrame:
    """The main estimates of both models: in each season, or at each level of the other factors."""
    splits = (
        [*fit.harvest_judge.ratio_splits, *fit.harvest_judge.gain_splits]
        if fit.harvest_part
        else []
    )
    parts = [
        of_harvest.by_level(splits),
        *([judged.by_level(fit.record)] if fit.graph_part else []),
    ]
    table = pd.concat([one for one in parts if len(one)] or parts[:1], ignore_index=True)
    factors = fit.design.conditions if fit.harvest_part else fit.record.labels.factors
    is_season = table["by"].isin([one.name for one in factors if one.role == SEASON])
    return table[is_season == of_seasons].reset_index(drop=True)


def placed(fit: Fit) -> tuple[Array, Array, Array, bool]:
    """Each plot's position, group and category, and whether the crops share their plots."""
    if fit.graph_part:
        labels = fit.record.labels
        return labels.position, labels.block, labels.category, labels.shared
    trial = fit.design.trial
    return trial.position, trial.group, trial.category, trial.options.shared
