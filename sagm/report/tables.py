"""Every table that a result has, by the name of its file. The page and the folder read these."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sagm.arrays import Array
from sagm.design.factors import SEASON
from sagm.harvest.estimates.forecasts import WIDTHS, has_strips
from sagm.harvest.estimates.quantities import CLEAR
from sagm.harvest.verdicts import tables as of_harvest
from sagm.model.terms import opposed
from sagm.results.estimates.names import named
from sagm.results.fit import Fit, analysis_of
from sagm.results.pairs import PairFits, members
from sagm.results.verdicts import judged

Tables = dict[str, pd.DataFrame]


def tables_of(result: Fit | PairFits, level: float) -> Tables:
    """Those of several pairs' graphs come under one another. An empty one is left out."""
    found: dict[str, list[pd.DataFrame]] = {}
    for fit in members(result):
        own = (_of_harvest(fit) if fit._harvest else {}) | (
            _of_graph(fit, level) if fit._graph else {}
        )
        own["by-level"] = by_level(fit, of_seasons=False)
        own["seasons"] = (
            by_level(fit, of_seasons=True).drop(columns="by").rename(columns={"level": "season"})
        )
        pair = {"pair": " and ".join(fit.categories)} if fit is not result and fit._graph else {}
        for name, table in own.items():
            if len(table):
                found.setdefault(name, []).append(table.assign(**pair))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in found.items()}


def _of_harvest(fit: Fit) -> Tables:
    judge = fit._of_harvest
    tables = {
        "means": fit.means(),
        "terms": fit.terms(),
        "presence": fit.presence(),
        "edges-and-gaps": of_harvest.surroundings(judge, CLEAR),
    }
    if len(by_depth := fit.presence(by="depth")) > len(tables["presence"]):
        tables["presence-by-depth"] = by_depth
    for name, has_it, table in (
        ("mixture", judge.mixtures(), fit.mixture),
        ("treatments", judge.treatments, fit.treatments),
        ("varieties", judge.varieties, fit.varieties),
        ("variety-pairs", judge.ranks_pairs, lambda: fit.mixture(by="variety")),
        ("strips", has_strips(judge.design), lambda: fit.strips(WIDTHS)),
    ):
        tables |= {name: table()} if has_it else {}
    return tables


def _of_graph(fit: Fit, level: float) -> Tables:
    analysis = analysis_of(fit)
    tables = {
        "effects": fit.effects(level),
        "moran": fit.moran(),
        "predictive-checks": fit.predictive_checks(),
        "missing-values": fit.missing_values(),
    }
    for name, has_it, table in (
        ("asymmetry", opposed(analysis.model.lags), lambda: analysis.asymmetry(CLEAR)),
        ("soil", analysis.model.has_soil, analysis.soil),
        ("contrasts", analysis.labels.choices.same, lambda: analysis.contrasts(CLEAR)),
        ("rankings", analysis.is_ranked, analysis.rankings),
        ("impacts", analysis.has_impacts, analysis.impacts),
        ("impacts-by-order", analysis.has_impacts, lambda: analysis.impacts(orders=6)),
    ):
        tables |= {name: named(analysis.labels, table())} if has_it else {}
    return tables


def by_level(fit: Fit, of_seasons: bool) -> pd.DataFrame:
    """The main estimates of both models: in each season, or at each level of the other factors."""
    parts = [of_harvest.by_level(fit._of_harvest)] if fit._harvest else []
    parts += [judged.by_level(analysis_of(fit))] if fit._graph else []
    table = pd.concat([one for one in parts if len(one)] or parts[:1], ignore_index=True)
    factors = fit.design.conditions if fit._harvest else analysis_of(fit).labels.factors
    is_season = table["by"].isin([one.name for one in factors if one.role == SEASON])
    return table[is_season == of_seasons].reset_index(drop=True)


def predictions(result: Fit | PairFits, layouts: Mapping[str, Any]) -> pd.DataFrame:
    frames = [result.predict(layout).assign(layout=name) for name, layout in layouts.items()]
    table = pd.concat(frames, ignore_index=True)
    return table[["layout", *table.columns[:-1]]]


def placed(fit: Fit) -> tuple[Array, Array, Array, bool]:
    """Each plot's position, group and category, and whether the crops share their plots."""
    if fit._graph:
        labels = analysis_of(fit).labels
        return labels.position, labels.block, labels.category, labels.shared
    trial = fit.design.trial
    return trial._position, trial._group, trial.category, trial._options.shared
