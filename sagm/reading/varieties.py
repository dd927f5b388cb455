"""Each plot's variety."""

import re

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.crops import of_each
from sagm.reading.limits import MAX_LEVELS
from sagm.reading.text import numbered
from sagm.reading.values import Values

VARIETY_NAME = re.compile(
    r"variet|cultivar|genotype|accession|germplasm|^(gen|geno|var|cv|entry|line|clone)(?![a-z])"
)


def varieties_of(values: Values) -> Array | None:
    """It is "" throughout a crop that has one variety, or none."""
    if not (given := values.options.variety):
        return None
    table, crops = values.table, list(dict.fromkeys(values.category.tolist()))
    if isinstance(given, dict):
        columns = {crop: given[name] for name, crop in of_each("variety", given, crops).items()}
    else:
        columns = dict.fromkeys(crops, given)
        _check_no_stray(values, given)
    found, count = np.full(len(values.category), "", dtype=object), 0
    for crop, column in columns.items():
        here, names = values.category == crop, values.labels[column]
        if len(own := set(names[here])) > 1:
            found[here], count = names[here], count + len(own)
            for row in np.flatnonzero(here & (names == ""))[:1]:
                text = (
                    f"{table.place(row, column)} names no variety. Fill it in, or remove the row. "
                    "--missing drop leaves out such rows where they have no traits."
                )
                raise table.error(row, column, text)
    if not 1 < count <= MAX_LEVELS:
        cure = "Leave out --variety." if count < 2 else "Fit parts of the trial."
        text = f"a fit takes 2 to {MAX_LEVELS:,} varieties, and there are {max(count, 1):,}. {cure}"
        raise table.error(None, values.options.variety_columns[0], text, "variety")
    return found.astype(str)


def _check_no_stray(values: Values, column: str) -> None:
    """Crops may use the same codes. But one row with another crop's variety is a slip."""
    names, crop, table = values.labels[column], values.category, values.table
    own, everywhere = (np.bincount(at)[at] for at in (numbered(names, crop), numbered(names)))
    usual = pd.Series(own).groupby(crop).transform("median").to_numpy()
    for row in np.flatnonzero((own == 1) & (everywhere > 2) & (usual > 2) & (names != ""))[:1]:
        other = np.argmax((names == names[row]) & (crop != crop[row]))
        text = f'"{names[row]}" is a variety of {crop[row]} only here, but of {crop[other]} on'
        raise table.error(row, column, f"{text} {table.line(other)}. Correct one.")
