"""The graph's tables that users get with a verdict on each row."""

import pandas as pd

from sagm.design.factors import Factor
from sagm.graph.analysis import Analysis
from sagm.graph.estimates.names import named
from sagm.graph.estimates.tables import estimated
from sagm.graph.record import described
from sagm.graph.verdicts.judge import Judge
from sagm.harvest.estimates.quantities import CLEAR, FIGURES
from sagm.harvest.estimates.tables import heading
from sagm.harvest.verdicts.tables import POOLED
from sagm.runtime.errors import InputError, unknown_name

_MOST_EFFECTS = 6  # of each factor, in the table by level


def effects(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    labels = judge.analysis.labels
    if by is None:
        table, firm = judge.analysis.effects(level), judge.firm_entries().ravel().tolist()
        wide, firm = judge.analysis.effects(CLEAR), firm + [False] * (len(table) - len(firm))
        return named(labels, table).assign(
            firm=firm, lower_95=wide["lower"], upper_95=wide["upper"]
        )
    for factor in (one for one in labels.factors if one.name == by):
        return _effects_by(judge, level, factor)
    if labels.factors:
        raise unknown_name("This fit cannot give that by", by, [one.name for one in labels.factors])
    raise InputError(
        f"This fit has no treatment, season or group to give that by, so by={by!r} means "
        "nothing. Name the column with treatment= when fitting, or leave out by=."
    )


def _effects_by(judge: Judge, level: float, factor: Factor) -> pd.DataFrame:
    analysis, rows, levels = judge.analysis, [], []
    if not (splits := analysis.effects_by(factor)):
        raise InputError(
            f"This fit cannot give the effects of traits for each {factor.name}, since it has no "
            "free ones, or too many. Leave out by=."
        )
    for split in splits:
        k, i, j = split.entry
        directed = i != j or analysis.model.lags[k].same or "<->" not in split.name
        for name, draws in split.levels.items():
            figures = {key: one[0] for key, one in estimated(draws[:, None], level).items()}
            firm = directed and judge.at_level(split, name).firm
            rows.append(
                split.keys | figures | {"standardised": split.standard[name].mean(), "firm": firm}
            )
            levels.append(name)
    table = pd.DataFrame(rows)
    table = named(analysis.labels, table[[name for name in effects(judge, level) if name in table]])
    return table.assign(**{heading(factor.name, list(table)): levels})


def by_level(analysis: Analysis) -> pd.DataFrame:
    """The most prominent effects: pooled, and at each level of each factor."""
    rows = []
    for factor in analysis.tested:
        own = [one for one in analysis.splits if one.factor is factor]
        own.sort(
            key=lambda one: -max(abs(one.pooled.mean()) / (one.pooled.std() + 1e-300), one.score)
        )
        rows += [
            {"by": factor.name, "estimate": split.name, "level": name}
            | {key: one[0] for key, one in described(draws[:, None], CLEAR).items()}
            for split in own[:_MOST_EFFECTS]
            for name, draws in ({POOLED: split.pooled} | split.levels).items()
        ]
    return pd.DataFrame(rows, columns=["by", "estimate", "level", *FIGURES])
