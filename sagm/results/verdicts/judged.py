"""The tables that users get with a verdict on each row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sagm.errors import InputError, check_positive
from sagm.model.factors import Factor
from sagm.results.estimates import mixture as of_mixture
from sagm.results.estimates import pairs
from sagm.results.estimates import presence as of_presence
from sagm.results.estimates import treatments as of_treatments
from sagm.results.estimates import varieties as of_varieties
from sagm.results.estimates.comparisons import mixes_varieties
from sagm.results.estimates.levels import Make
from sagm.results.estimates.names import named
from sagm.results.estimates.quantities import Quantity, table_of
from sagm.results.estimates.surroundings import is_category
from sagm.results.estimates.tables import estimated
from sagm.results.verdicts.judge import Judge


def effects(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    if by is not None:
        return _effects_by(judge, level, judge.analysis.levels.named(by))
    table, firm = judge.analysis.effects(level), judge.firm_entries().ravel().tolist()
    return named(judge.analysis.labels, table).assign(
        firm=firm + [False] * (len(table) - len(firm))
    )


def _effects_by(judge: Judge, level: float, factor: Factor) -> pd.DataFrame:
    analysis, rows, levels = judge.analysis, [], []
    if not (splits := analysis.levels.effects(factor)):
        raise _pooled_only("effects of traits", factor, "it has no free ones, or too many")
    for split in splits:
        k, i, j = split.entry or (0, 0, 0)
        directed = i != j or analysis.model.lags[k].same or "<->" not in split.name
        for name, one in split.levels.items():
            figures = {key: v[0] for key, v in estimated(one.draws[:, None], level).items()}
            firm = directed and judge.at_level(split, one).firm
            rows.append(one.keys | figures | {"firm": firm})
            levels.append(name)
    table = pd.DataFrame(rows)
    order = [column for column in effects(judge, level) if column in table]
    return _with_column(named(analysis.labels, table[order]), factor.name, levels)


def presence(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    analysis = judge.analysis
    if by not in (None, "depth"):
        factor = analysis.levels.named(str(by), ("depth",))
        rows = _by_level(judge, of_presence.presence, factor)
        rows = [one for one in rows if one.keys["depth"] == 1]
        table = _table(judge, rows, level, of_presence.COLUMNS)
        return _with_column(table, factor.name, [one.level for one in rows])
    rows = [*analysis.presence, *filter(is_category, analysis.nearness)]
    rows = [one for one in rows if by or one.keys["depth"] == 1]
    return _table(judge, rows, level, [*of_presence.COLUMNS, *filter(None, [by])])


def surroundings(judge: Judge, level: float) -> pd.DataFrame:
    """The gains at the field's open edges, and beside gaps."""
    rows = [one for one in judge.analysis.nearness if not is_category(one)]
    return _table(judge, rows, level, of_presence.COLUMNS)


def mixture(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    analysis, count = judge.analysis, len(judge.analysis.labels.categories)
    if (count == 1 and not mixes_varieties(analysis.record)) or not analysis.model.means:
        raise InputError(
            "A mixture needs a trial of two crops or more, or of varieties both mixed and in pure "
            "stands. Fit it with sagm.fit, and name the column of crops (category=) or of "
            "varieties (variety=)."
        )
    columns = [*of_mixture.COLUMNS, *["pair"] * (count > 2)]
    if by is None:
        return _table(judge, analysis.mixture, level, columns)
    if by in ("variety", *analysis.labels.choices.reading.variety_columns):
        rows = analysis.variety_pairs
        table = _table(judge, rows, level, [*columns, "grown", "chance"])
        for name, key in zip(pairs.columns_of(analysis.record), ("first", "second"), strict=True):
            table = _with_column(table, name, [one.keys[key] for one in rows])
        return table
    factor = analysis.levels.named(by, ("variety",) * bool(analysis.model.varieties))
    rows = _by_level(judge, of_mixture.mixture, factor)
    table = _table(judge, rows, level, columns)
    return _with_column(table, factor.name, [one.level for one in rows])


def varieties(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    analysis, pooled = judge.analysis, judge.analysis.varieties(level)
    if by is None:
        return pooled
    factor = analysis.levels.named(by)
    if not (found := analysis.levels.varieties(factor)):
        raise _pooled_only("varieties", factor, "too few of them have several plots at one level")
    parts = {
        name: of_varieties.table(analysis.record, crops, level) for name, crops in found.items()
    }
    levels = [name for name, part in parts.items() for _ in range(len(part))]
    return _with_column(pd.concat(parts.values(), ignore_index=True), factor.name, levels)


def treatments(judge: Judge, level: float) -> pd.DataFrame:
    if not (found := judge.analysis.treatments):
        raise InputError(
            "This fit has no treatment. Name its column with treatment= (--treatment)."
        )
    record = judge.analysis.record
    rows = [row for means in found.means for row in of_treatments.rows_of(record, means)]
    table = _table(judge, rows, level, of_treatments.COLUMNS)
    # A ratio is as firm as the difference in the row before it.
    is_ratio = table["measure"] == of_treatments.RATIO
    return table.assign(firm=table["firm"].mask(is_ratio, table["firm"].shift(fill_value=False)))


def _by_level(judge: Judge, make: Make, factor: Factor) -> list[Quantity]:
    levels = judge.analysis.levels
    if not (rows := levels.rows(make, factor)) and levels.rows(make):
        reason = "a level has too few plots, or only one main plot of each kind"
        raise _pooled_only("effects of mixing", factor, reason)
    return rows


def _pooled_only(what: str, factor: Factor, reason: str) -> InputError:
    return InputError(
        f"This fit cannot give the {what} for each {factor.name}, since {reason}. Leave out by=, "
        "or name that column with treatment= when fitting."
    )


def _with_column(table: pd.DataFrame, name: str, values: Sequence[str | None]) -> pd.DataFrame:
    """The user's column may have the name of one of ours."""
    return table.assign(**{f"{name} (level)" if name in table else name: list(values)})


def _table(
    judge: Judge, rows: Sequence[Quantity], level: float, columns: Sequence[str]
) -> pd.DataFrame:
    table = table_of(rows, check_positive("level", level, below=1), columns)
    table["firm"] = np.array([judge.of(one).firm for one in rows], dtype=bool)
    if "clear" in table:
        table["clear"] = np.array([judge.of(one).estimate.clear for one in rows], dtype=bool)
    return named(judge.analysis.labels, table)
