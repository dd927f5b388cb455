"""Which rows are the same piece of land: in several seasons, or under two crops at once."""

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.options import ReadOptions
from sagm.reading.text import numbered
from sagm.reading.values import Values
from sagm.runtime.errors import InputError


def places(values: Values, position: Array, options: ReadOptions) -> Array:
    """A place is known by its position, or else by its id, or else by what it was sown with."""
    assert options.season
    table, season = values.table, values.covariates[options.season]
    keys = [*[values.category] * (not options.shared), *values.sown_labels(options)]
    if position.size and not np.isnan(position).any():
        keys = list(position.T)
    elif values.ids is not None:
        keys = [values.ids]
    place = numbered(values.site, *keys)
    once = pd.DataFrame({"place": place, "season": season, "crop": values.category})
    once = once if options.shared else once.drop(columns="crop")
    for later in np.flatnonzero(once.duplicated())[:1]:
        earlier = int(np.argmax((once == once.iloc[later]).all(axis=1)))
        raise InputError(
            f"{table.place(later)} is the same plot as {table.unit} {table.lines[earlier]}, in the "
            f"same season ({season[later]}). Correct one. If they are different plots, tell them "
            "apart with --row and --col, or with --id.",
            place=table.place(later),
            option="row",
        )
    if (once.groupby("place")["season"].nunique() < 2).all():
        raise InputError(
            "no plot is in more than one season. Give a "
            "plot the same position, or id, in each. If the seasons were on different land, name "
            "the column with --group instead.",
            place=f'{table.name}, column "{options.season}"',
            option="group",
        )
    return np.asarray(place)
