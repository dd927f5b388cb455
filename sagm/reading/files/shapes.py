"""Tables with several rows for a plot: one for each trait, or one for each plant."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.files.columns import Cells
from sagm.reading.files.table import Table
from sagm.reading.options import ReadOptions
from sagm.reading.text import clean, header_key
from sagm.runtime.errors import InputError, listing, unknown_name


def spread(cells: Cells, options: ReadOptions) -> Table:
    """A long table with a column for each trait, in which each row fills only its own."""
    table, (naming, holding) = cells.table, options.long
    names = Cells(table, match_case=True).labels(naming, required=False)
    present = [name for name in dict.fromkeys(names.tolist()) if name]
    values = np.array(table.columns[holding], dtype=object)
    for row in np.flatnonzero(names == "").tolist():
        if not cells.absent(clean(values[row])):
            raise table.error(row, naming, "this names no trait for its value. Fill it in.")
    columns = {name: column for name, column in table.columns.items() if name not in options.long}
    unused = set(present)
    for trait in options.traits:
        # As with headings, "N" and "n" are one trait unless both are asked for.
        rivals = set(options.traits) - {trait}
        spellings = [n for n in present if header_key(n) == header_key(trait) and n not in rivals]
        if not spellings:
            lacks = f'the column "{naming}" has no trait'
            raise unknown_name(lacks, trait, present, place=table.name, option="traits")
        columns[trait] = np.where(np.isin(names, spellings), values, np.array(None)).tolist()
        unused -= set(spellings)
    if unused:
        table.notes.append(
            f"{np.isin(names, list(unused)).sum()} rows hold traits that were not asked for: "
            f"{listing(sorted(unused))}."
        )
    return replace(table, columns=columns)


class Rows:
    """The rows of each plot. `first` masks each plot's first row, and `plot` numbers each row's."""

    def __init__(self, table: Table, keys: list[Array]) -> None:
        frame = pd.DataFrame(dict(enumerate(keys)))
        self.table = table
        self.plot = frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()
        self.first = ~pd.Index(self.plot).duplicated()

    def shared(self, name: str | None, values: Array) -> Array:
        """What describes a plot must be the same on each of its rows that gives it."""
        given = values != "" if values.dtype.kind == "U" else ~np.isnan(values)
        source = np.flatnonzero(self.first)
        plots, firsts = np.unique(self.plot[given], return_index=True)
        source[plots] = np.flatnonzero(given)[firsts]
        for row in np.flatnonzero(given & (values != values[source[self.plot]]))[:1]:
            other = source[self.plot[row]]
            raise InputError(
                f'"{clean(values[row])}" differs from '
                f'"{clean(values[other])}" on {self.table.unit} {self.table.lines[other]}, which '
                "is the same plot. Correct one, or if they are different plots, name the column "
                "that tells them apart with --group (group=).",
                place=self.table.place(row, name),
                option="group",
            )
        return np.asarray(values[source])

    def counts(self, values: Array) -> Array:
        return np.bincount(self.plot, ~np.isnan(values)).astype(int)

    def mean(self, values: Array) -> Array:
        return np.asarray(pd.Series(values).groupby(self.plot).mean().to_numpy())

    def check_single(self, name: str, values: Array) -> None:
        rows = np.flatnonzero(~np.isnan(values))
        for row in rows[pd.Index(self.plot[rows]).duplicated()][:1]:
            earlier = rows[self.plot[rows] == self.plot[row]][0]
            raise InputError(
                f'{self.table.place(row)} gives "{name}" for the same plot as {self.table.unit} '
                f"{self.table.lines[earlier]}. To use their mean, add --average (average=True). "
                "If they are different plots, tell them apart with --group or --id.",
                place=self.table.place(row),
                option="average",
            )
