"""Known effects by name, from a small table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.reading.files.columns import Cells
from sagm.reading.files.table import read_table
from sagm.reading.text import clean, matching
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError, unknown_name


class KnownEffect(NamedTuple):
    """In the user's units. Traits are indices into the trial's."""

    from_category: str
    to_category: str
    from_trait: int
    to_trait: int
    mean: float
    sd: float


def read_known(source: Any, trial: Trial) -> list[KnownEffect]:
    """Two categories need a from_category column, and more need a to_category too."""
    if isinstance(source, Mapping | list | tuple):
        try:
            source = pd.DataFrame(source)
        except ValueError as error:
            text = f"known must be a table with a row per effect: {error}."
            raise InputError(text, option="known") from None
    sides = ["from_category", "to_category"]
    needed = min(len(trial.categories) - 1, 2)
    table = read_table(
        source, ["from_trait", "to_trait", "mean", "sd", *sides[:needed]], sides[needed:]
    )
    values = Cells(table, trial.options.decimal).numbers(["mean", "sd"])

    def named(row: int, column: str, valid: Sequence[str]) -> str:
        cell = table.columns[column][row]
        if len(found := matching(cell, valid)) == 1:
            return valid[found[0]]
        raise unknown_name("there is no", clean(cell), valid, place=table.place(row, column))

    effects: dict[tuple[Any, ...], tuple[int, KnownEffect]] = {}
    for row, (mean, sd) in enumerate(zip(values["mean"], values["sd"], strict=True)):
        given = [named(row, side, trial.categories) for side in sides if side in table.columns]
        origin = given[0] if given else trial.categories[0]
        target = [*given[1:], *(c for c in trial.categories if c != origin), origin][0]
        if trial.pairs and not {(origin, target), (target, origin)} & set(trial.pairs):
            cure = "So the model has no such effect. Correct the row, or remove it."
            text = f"{origin} and {target} are not two neighbouring categories. {cure}"
            raise table.error(row, None, text, "known")
        if np.isnan(mean) or not sd > 0:
            text = "a known effect needs a mean, and an sd above 0. Correct it."
            raise table.error(row, None, text, "known")
        own = trial.own_traits or {name: list(trial.traits) for name in trial.categories}
        i, j = (
            own[crop].index(named(row, side, own[crop]))
            for crop, side in ((origin, "from_trait"), (target, "to_trait"))
        )
        effect = KnownEffect(origin, target, i, j, float(mean), float(sd))
        if (first := effects.setdefault(effect[:4], (row, effect))[0]) != row:
            text = f"{table.place(row)} repeats the effect of {table.line(first)}."
            raise table.error(row, None, f"{text} Remove one.", "known")
    return [effect for _, effect in effects.values()]
