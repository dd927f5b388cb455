"""Each plot's variety."""

import re

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.crops import of_each
from sagm.reading.limits import MAX_LEVELS
from sagm.reading.options import ReadOptions
from sagm.reading.text import numbered
from sagm.reading.values import Values
from sagm.runtime.errors import InputError

VARIETY_NAME = re.compile(
    r"variet|cultivar|genotype|accession|germplasm|^(gen|geno|var|cv|entry|line|clone)(?![a-z])"
)


def varieties_of(values: Values, options: ReadOptions) -> Array | None:
    """It is "" throughout a crop that has one variety, or none."""
    if not options.variety:
        return None
    table, crops = values.table, list(dict.fromkeys(values.category.tolist()))
    if isinstance(options.variety, dict):
        spelt = of_each("variety", options.variety, crops)
        columns = {spelt[name]: column for name, column in options.variety.items()}
    else:
        columns = dict.fromkeys(crops, options.variety)
        _check_no_stray(values, options.variety)
    found, count = np.full(len(values.category), "", dtype=object), 0
    for crop, column in columns.items():
        here, names = values.category == crop, values.labels[column]
        if (names[here] == "").any() and (names[here] != "").any():
            raise InputError(
                f"{table.place(int(np.argmax(here & (names == ''))), column)} names no variety. "
                "Fill it in, or remove the row. --missing drop leaves out such rows where they "
                "have no traits.",
                place=table.place(int(np.argmax(here & (names == ""))), column),
            )
        if (own := len(set(names[here]))) > 1:
            found[here], count = names[here], count + own
    if not 1 < count <= MAX_LEVELS:
        cure = "Leave out --variety." if count < 2 else "Fit parts of the trial."
        raise InputError(
            f"a fit takes 2 to {MAX_LEVELS:,} varieties, and there are {max(count, 1):,}. {cure}",
            place=f'{table.name}, column "{options.variety_columns[0]}"',
            option="variety",
        )
    return found.astype(str)


def _check_no_stray(values: Values, column: str) -> None:
    """Crops may use the same codes. But one row with another crop's variety is a slip."""
    names, table = values.labels[column], values.table
    own, everywhere = (
        np.bincount(at)[at] for at in (numbered(names, values.category), numbered(names))
    )
    usual = pd.Series(own).groupby(values.category).transform("median").to_numpy()
    for row in np.flatnonzero((own == 1) & (everywhere > 2) & (usual > 2) & (names != ""))[:1]:
        other = np.flatnonzero((names == names[row]) & (values.category != values.category[row]))[0]
        raise InputError(
            f'"{names[row]}" is a variety of {values.category[row]} only here, but of '
            f"{values.category[other]} on {table.unit} {table.lines[other]}. Correct one.",
            place=table.place(row, column),
        )
