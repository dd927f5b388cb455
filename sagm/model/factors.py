"""A Factor: a treatment, season, site or other column of labels, by which figures may differ."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.field.text import key, natural_order

TREATMENT, SEASON, SITE, BLOCK, COVARIATE = "treatment", "season", "site", "block", "covariate"
BESIDE = "beside"  # The levels are the steps from a neighbour that was not measured.
_BLOCK_NAME = re.compile(r"block|blk|blok|bloc|^rep(?![a-z])|replic|tray|bench|plot|^pot(?![a-z])")


@dataclass(frozen=True, eq=False)
class Factor:
    """`of_plot` indexes `levels`. It is -1 in sole plots if only the mixtures have this treatment,
    and in plots that are far from such a neighbour.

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

    @property
    def labels(self) -> Array:
        """Each plot's level as text, which is empty where it has none."""
        return np.asarray(np.array([*self.levels, ""])[self.of_plot])

    @property
    def is_of_mixtures(self) -> bool:
        return bool((self.of_plot < 0).any())

    def with_controls(self, level: int) -> Array:
        """The plots of one level, and the sole plots that all the levels are compared with."""
        return np.asarray((self.of_plot == level) | (self.of_plot < 0))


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


def crossings(columns: Sequence[Factor]) -> list[Factor]:
    """The combinations that the mean has terms for. All plots have those of the first, if it is
    not `is_of_mixtures`. The last is of all the columns.
    """
    of_all = [one for one in columns if not one.is_of_mixtures]
    parts = [of_all, columns] if 0 < len(of_all) < len(columns) else [columns]
    return [combined(part) for part in parts if part]


def role_of_group(column: str) -> str:
    """Only its heading can tell a block from a site."""
    return BLOCK if _BLOCK_NAME.search(key(column)) else SITE
