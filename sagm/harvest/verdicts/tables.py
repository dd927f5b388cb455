"""The tables of the harvest that users get, with a verdict on each row that makes a claim."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sagm.design.factors import SYSTEM, Factor
from sagm.design.varieties import VARIETY, varieties_of
from sagm.harvest.estimates import mixture as of_mixture
from sagm.harvest.estimates import pairs, tables
from sagm.harvest.estimates import presence as of_presence
from sagm.harvest.estimates import treatments as of_treatments
from sagm.harvest.estimates import varieties as of_varieties
from sagm.harvest.estimates.quantities import (
    CLEAR,
    FIGURES,
    Quantity,
    Split,
    figures_of,
    interval,
    table_of,
)
from sagm.harvest.estimates.varieties import PURE_STAND, Varieties
from sagm.harvest.verdicts.judge import Judge
from sagm.runtime.errors import InputError

POOLED, NEW = "all", "a new one"


def _table(
    judge: Judge, rows: Sequence[Quantity], level: float, columns: Sequence[str]
) -> pd.DataFrame:
    table = table_of(rows, level, columns)
    for verdict in ("firm", "clear"):
        if verdict in table:
            table[verdict] = np.array([getattr(judge.of(one), verdict) for one in rows], dtype=bool)
    return table


def _with_column(table: pd.DataFrame, name: str, values: Sequence[str | None]) -> pd.DataFrame:
    return table.assign(**{tables.heading(name, list(table)): list(values)})


def _is_variety(judge: Judge, by: str | None) -> bool:
    return by in (VARIETY, *judge.design.trial.options.variety_columns)


def _also(judge: Judge) -> tuple[str, ...]:
    return (VARIETY,) * bool(varieties_of(judge.design))


def means(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    factor: Factor | None = None
    if _is_variety(judge, by) and (crops := varieties_of(judge.design)):
        factor = next(iter(crops.values()))
    elif by is not None:
        factor = judge.named(by, _also(judge))
    return pd.concat(
        [tables.means(one, level, factor) for one in judge.harvest.fitted], ignore_index=True
    )


def terms(judge: Judge) -> pd.DataFrame:
    rows = [row for one in judge.harvest.fitted for row in tables.terms(one)]
    return pd.DataFrame(rows, columns=tables.TERM_COLUMNS)


def mixture(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    if not judge.design.mixtures:
        raise InputError(
            "A mixture needs a trial of two crops or more, or of varieties both mixed and in pure "
            "stands. Name the column of crops (category=) or of varieties (variety=)."
        )
    columns = [*of_mixture.COLUMNS, *["pair"] * (len(judge.design.crops) > 2)]
    if _is_variety(judge, by):
        table = _table(judge, judge.pairs, level, [*columns, "grown", "chance"])
        for name, key in zip(pairs.columns_of(judge.harvest), ("first", "second"), strict=True):
            table = _with_column(table, name, [one.keys[key] for one in judge.pairs])
        return table
    factor = None if by is None else judge.named(by, _also(judge))
    rows = [row for one in judge.mixtures(factor) for row in one.rows]
    table = _table(judge, rows, level, columns)
    return _with_column(table, str(by), [one.level for one in rows]) if factor else table


def presence(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    factor = None if by in (None, "depth") else judge.named(str(by), ("depth",))
    hedges = [
        one for one in judge.nearness if one.keys["from_category"] in judge.design.trial.unmeasured
    ]
    rows = [*judge.presence(factor), *hedges * (not factor)]
    rows = in_order(judge, [one for one in rows if by == "depth" or one.keys["depth"] == 1])
    table = _table(judge, rows, level, [*of_presence.COLUMNS, *["depth"] * (by == "depth")])
    if len(crops := judge.design.crops) > 2:
        ends = zip(table["from_category"], table["to_category"], strict=True)
        table["pair"] = [
            " and ".join(
                sorted(both, key=lambda name: crops.index(name) if name in crops else np.inf)
            )
            for both in ends
        ]
    return _with_column(table, str(by), [one.level for one in rows]) if factor else table


def in_order(judge: Judge, gains: list[Quantity]) -> list[Quantity]:
    """By level, then crop, neighbour and row. The traits come as they were listed."""
    levels = list(dict.fromkeys(one.level for one in gains))

    def place(one: Quantity) -> tuple[object, ...]:
        keys, crops = one.keys, judge.design.crops
        crop = crops.index(keys["to_category"]) if keys["to_category"] in crops else -1
        trait = list(judge.design.trial.trait_names(crop)).index(keys["trait"]) if crop >= 0 else 0
        return levels.index(one.level), crop, keys["from_category"], keys["depth"], trait

    return sorted(gains, key=place)


def surroundings(judge: Judge, level: float) -> pd.DataFrame:
    """The gains at the field's open edges, and beside gaps."""
    rows = [
        one
        for one in judge.nearness
        if one.keys["from_category"] not in judge.design.trial.unmeasured
    ]
    return _table(judge, rows, level, of_presence.COLUMNS)


def treatments(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    if not judge.treatments:
        raise InputError(
            "This fit has no treatment. Name its column with treatment= (--treatment)."
        )
    found = judge.treatments
    if by is not None:
        factor = judge.named(by)
        found = [
            part
            for one in found
            if one.factor is not factor
            for part in one.at_each(factor).values()
        ]
    rows = [row for one in found for row in one.rows()]
    columns = [*of_treatments.COLUMNS, *[SYSTEM] * (len(judge.design.systems) > 1 and by != SYSTEM)]
    table = _table(judge, rows, level, columns)
    table = table if by is None else _with_column(table, by, [one.level for one in rows])
    return table.assign(percent=[one.keys.get("percent", np.nan) for one in rows])


def _varieties(judge: Judge) -> list[Varieties]:
    if not judge.varieties:
        raise InputError("This fit has no varieties. Name their column with variety= (--variety).")
    return judge.varieties


def varieties(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    found: list[tuple[str | None, Varieties]] = [(None, one) for one in _varieties(judge)]
    if by is not None:
        factor = judge.named(by)
        if not (
            found := [
                one for f in judge.harvest.fitted for one in of_varieties.varieties(f, factor)
            ]
        ):
            raise InputError(
                f"This fit cannot give the varieties for each {by}, since too few of them have "
                "several plots at one level. Leave out by=."
            )
    frames = [
        part if by is None else _with_column(part, by, [name] * len(part))
        for name, one in sorted(found, key=lambda one: one[1].crop)
        for part in one.table(level)
    ]
    return pd.concat(frames, ignore_index=True)


def heritability(judge: Judge) -> pd.DataFrame:
    rows = []
    for one in _varieties(judge):
        for measure in (m for m in one.expected if m != PURE_STAND or one.shows_pure_stands):
            trait = one.fitted.response.names[one.expected[measure][0]]
            keys = trait, one.fitted.category(one.crop), measure, len(one.factor.levels)
            rows.append((*keys, one.heritability(measure), *interval(one.spread(measure))))
    names = ["trait", "category", "measure", "varieties", "heritability", "sd", "lower", "upper"]
    return pd.DataFrame(rows, columns=names)


def by_level(splits: Sequence[Split]) -> pd.DataFrame:
    """Estimates pooled, by level, and for a new season or site. The first row of each has the test
    that its levels are alike.
    """
    rows = []
    for split in splits:
        test = {"p": max(split.p_values[0], tables.LEAST_P), "largest_gap": split.largest_gap}
        own = ({POOLED: split.pooled} if split.pooled else {}) | split.levels
        figures = {name: one.keys | one.figures(CLEAR) for name, one in own.items()}
        if split.new is not None:
            figures[NEW] = figures_of(split.new, CLEAR)
        rows += [
            one
            | {"by": split.factor.name, "estimate": split.name, "level": name}
            | ({} if at else test)
            for at, (name, one) in enumerate(figures.items())
        ]
    return pd.DataFrame(
        rows, columns=["by", "estimate", "level", *FIGURES, "percent", "p", "largest_gap"]
    )
