"""The graph's tables that users get with a verdict on each row."""

import pandas as pd

from sagm.graph.estimates.by_level import splits_by, tested_factors, tested_splits
from sagm.graph.estimates.effects import Effect, between, table_of, within
from sagm.graph.estimates.names import named
from sagm.graph.record import Record
from sagm.graph.verdicts.judge import Judge
from sagm.harvest.estimates.quantities import CLEAR, FIGURES
from sagm.harvest.estimates.tables import heading
from sagm.harvest.verdicts.tables import POOLED
from sagm.runtime.errors import InputError, unknown_name

_MOST_EFFECTS = 6  # of each factor, in the table by level


def effects(judge: Judge, level: float) -> pd.DataFrame:
    labels, rows = judge.record.labels, between(judge.record) + within(judge.record)
    firm = {one.effect for one in judge.effects if one.firm and one.effect.directed}
    return named(labels, with_verdicts(rows, firm, level, labels.choices.sides))


def with_verdicts(rows: list[Effect], firm: set[Effect], level: float, sides: bool) -> pd.DataFrame:
    wide, is_firm = table_of(rows, CLEAR), pd.Series([one in firm for one in rows], dtype=bool)
    table = table_of(rows, level, sides)
    return table.assign(firm=is_firm, lower_95=wide["lower"], upper_95=wide["upper"])


def effects_by(judge: Judge, level: float, by: str) -> pd.DataFrame:
    labels = judge.record.labels
    if not labels.factors:
        raise InputError(
            f"This fit has no treatment, season or group to give that by, so by={by!r} means "
            "nothing. Name the column with treatment= when fitting, or leave out by=."
        )
    if by not in (names := [one.name for one in labels.factors]):
        raise unknown_name("This fit cannot give that by", by, names)
    if not (splits := splits_by(judge.record, by)):
        raise InputError(
            f"This fit cannot give the effects of traits for each {by}, since it has no free "
            "ones, or too many. Leave out by=."
        )
    rows = [one for split in splits for one in split.levels.values()]
    table = table_of(rows, level, labels.choices.sides)
    table = table.drop(columns=["role", "narrowing", "identified"])
    table["firm"] = [
        one.directed and not judge.level_doubt(one, len(split.levels))
        for split in splits
        for one in split.levels.values()
    ]
    table[heading(by, list(table))] = [name for split in splits for name in split.levels]
    return named(labels, table)


def by_level(record: Record) -> pd.DataFrame:
    """The most prominent effects: pooled, and at each level of each factor."""
    rows = []
    for factor in tested_factors(record):
        splits = [one for one in tested_splits(record) if one.factor is factor]
        splits.sort(key=lambda one: -max(one.pooled.score, one.score))
        for split in splits[:_MOST_EFFECTS]:
            name = record.effect_name(*split.pooled.at)
            name = name if split.pooled.directed else name.replace(" -> ", " <-> ")
            rows += [
                (factor.name, name, level, one.mean, one.sd, *one.interval)
                for level, one in ({POOLED: split.pooled} | split.levels).items()
            ]
    return pd.DataFrame(rows, columns=["by", "estimate", "level", *FIGURES])
