"""A Factor: a treatment, season, site or other column of labels, by which figures may differ."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.reading.text import key, natural_order

SYSTEM, TREATMENT = "system", "treatment"
SEASON, SITE, COVARIATE = "season", "site", "covariate"
BESIDE = "beside"  # The levels are the steps from a neighbour that was not measured.
_FEWEST_OF_POPULATION = 4
_CONTROL = re.compile(r"none|nil|no|control|check|untreated|n?0+([.,]0+)?")


@dataclass(frozen=True, eq=False)
class Factor:
    """`of_plot` indexes `levels`. It is -1 in a plot that has none, as far from a hedge.

    Attributes:
        role: One of this module's constants.
        limit: For a treatment, a doubt that the design leaves about its levels' differences.
    """

    name: str
    role: str
    levels: tuple[str, ...]
    of_plot: Array
    limit: str | None = None

    @classmethod
    def of(cls, name: str, role: str, labels: Array) -> "Factor":
        return cls(name, role, *levels_of(labels))

    def among(self, rows: Array) -> "Factor":
        """For some of the plots, with only the levels that those have."""
        return Factor.of(self.name, self.role, self.labels[rows])

    @property
    def labels(self) -> Array:
        """Each plot's level as text, which is empty where it has none."""
        return np.asarray(np.array([*self.levels, ""])[self.of_plot])

    @property
    def is_sample(self) -> bool:
        """Whether these are so many sites or seasons that they stand for others like them."""
        return self.role in (SITE, SEASON) and len(self.levels) >= _FEWEST_OF_POPULATION

    @property
    def control(self) -> int | None:
        """The one level that is named as the control, if there is one."""
        found = [at for at, name in enumerate(self.levels) if _CONTROL.fullmatch(key(name))]
        # Among systems, 0 may be one crop's rows or rate: the other crop alone, and no control.
        found = [at for at in found if self.role != SYSTEM or self.levels[at].isalpha()]
        return found[0] if len(found) == 1 else None


def levels_of(labels: Array) -> tuple[tuple[str, ...], Array]:
    """The levels in their natural order, and each plot's. An empty label is no level."""
    levels = sorted(set(labels.tolist()) - {""}, key=_in_order)
    return tuple(levels), pd.Index(levels).get_indexer(labels)


def _in_order(label: str) -> tuple[object, ...]:
    """Numbers go by their size, so that 0.25 comes before 0.5."""
    is_number = re.fullmatch(r"-?\d+([.,]\d+)?", label)
    return (0, float(label.replace(",", ".")), label) if is_number else (1, *natural_order(label))


def group_name(columns: Sequence[str]) -> str:
    return " / ".join(columns)


def combined(factors: Sequence[Factor]) -> Factor:
    """The combinations of their levels that were grown. A plot that lacks one level has none."""
    if len(factors) == 1:
        return factors[0]
    codes = np.column_stack([one.of_plot for one in factors])
    has_all = (codes >= 0).all(axis=1)
    cells, found = np.unique(codes[has_all], axis=0, return_inverse=True)
    of_plot = np.full(len(codes), -1)
    of_plot[has_all] = found.ravel()
    names = [[one.levels[at] for one, at in zip(factors, cell, strict=True)] for cell in cells]
    return Factor(
        group_name([one.name for one in factors]),
        factors[0].role,
        tuple(map(group_name, names)),
        of_plot,
        next((one.limit for one in factors if one.limit), None),
    )


def numbered(*columns: Array) -> Array:
    """A number for each distinct row of these columns, in sorted order."""
    number = np.zeros(len(columns[0]), dtype=int)
    for column in columns:
        codes, distinct = pd.factorize(column, sort=True, use_na_sentinel=False)
        number = pd.factorize(number * len(distinct) + codes, sort=True)[0]
    return number


def firsts(level: Array) -> Array:
    """The first row of each level."""
    return np.asarray(np.unique(level, return_index=True)[1])


def count_of(*columns: Array) -> int:
    """How many distinct rows these columns have."""
    return int(numbered(*columns).max(initial=-1)) + 1


def is_constant(values: Array, within: Array) -> bool:
    """Whether each level of `within` has a single one of these values."""
    return count_of(within, values) == count_of(within)
