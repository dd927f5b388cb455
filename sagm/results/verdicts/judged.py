"""The tables that users get with a verdict on each row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sagm.errors import InputError, check_choice, check_positive
from sagm.results.estimates import mixture as of_mixture
from sagm.results.estimates import presence as of_presence
from sagm.results.estimates.names import named
from sagm.results.estimates.quantities import Quantity, table_of
from sagm.results.verdicts.judge import Judge


def effects(judge: Judge, level: float) -> pd.DataFrame:
    table, firm = judge.analysis.effects(level), judge.firm_entries().ravel().tolist()
    return named(judge.analysis.labels, table).assign(
        firm=firm + [False] * (len(table) - len(firm))
    )


def presence(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    if by is not None:
        check_choice("value of by", by, ["depth"])
    rows = [one for one in judge.analysis.presence if by or one.keys["depth"] == 1]
    return _table(judge, rows, level, [*of_presence.COLUMNS, *filter(None, [by])])


def mixture(judge: Judge, level: float, by: str | None = None) -> pd.DataFrame:
    analysis = judge.analysis
    if len(analysis.labels.categories) == 1 or not analysis.model.means:
        raise InputError(
            "A mixture needs a trial of two crops or more. Fit it with sagm.fit, and name the "
            "column of crops (category=)."
        )
    if by is not None:
        raise InputError(f"This fit has no {by!r} to give the mixture by. Leave out by=.")
    joint = len(analysis.labels.categories) > 2
    return _table(judge, analysis.mixture, level, [*of_mixture.COLUMNS, *["pair"] * joint])


def _table(
    judge: Judge, rows: Sequence[Quantity], level: float, columns: Sequence[str]
) -> pd.DataFrame:
    table = table_of(rows, check_positive("level", level, below=1), columns)
    table["firm"] = np.array([judge.of(one).firm for one in rows], dtype=bool)
    if "clear" in table:
        table["clear"] = np.array([judge.of(one).estimate.clear for one in rows], dtype=bool)
    return named(judge.analysis.labels, table)
