"""Which columns say where the plots are: positions and their groups, or pots."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sagm.reading.guess.column import Column, combinations, determine, distinct
from sagm.reading.text import SEASON

_ROW = r"\b(rows?|fila|rij|reihe|y|lat(itude)?|north(ing)?)\b"
_COL = r"\b(col(umn)?s?|columna|kolom|spalte|x|lon(g|gitude)?|east(ing)?|pass|bed)\b"
_EITHER = r"\b(range|tier|bay)\b"
BLOCK = r"^(block|blk|blok|bloc|rep|replicate|replication)\b"
SITE = r"\b(site|location|loc|farm|trial|expt?|experiment|env|environment)\b|^field$"
GROUP = rf"{BLOCK}|{SITE}|\b(tray|bench)\b"
POT = r"\b(pot|pair|container)\b|^box$"
_LARGEST_POT = 16  # plants
_NEARLY_ALL = 0.9
_MOST_TRIED = 12  # columns


class Places(NamedTuple):
    """`is_sure` is false if only their values say so."""

    axes: dict[str, Column]
    season: Column | None
    groups: list[Column]
    is_sure: bool = True

    @property
    def columns(self) -> list[Column]:
        return [*self.axes.values(), *filter(None, [self.season]), *self.groups]

    @property
    def is_scattered(self) -> bool:
        """Whether the positions lie in no rows and columns."""
        counts = [len(one.levels) for one in self.axes.values()]
        return len(counts) == 2 and min(counts) > max(distinct([*self.axes.values()]) / 2, 12)


def _may_be_axis(column: Column) -> bool:
    """Numbers, letters, or labels such as R12."""
    spelt = all(len(text) < 3 or text[-1].isdigit() for text in column.levels)
    return column.numbers is not None or spelt


def positions(
    columns: Sequence[Column], named: Sequence[Column], sites: Sequence[Column], by_values: bool
) -> Places | None:
    """The pair that best makes a grid. `named` are the columns whose headings give another role."""
    able = [one for one in columns if _may_be_axis(one) and not determine(sites, one)]
    rows, cols = ([c for c in able if c.says(f"{axis}|{_EITHER}")] for axis in (_ROW, _COL))
    pairs = [pair for pair in itertools.product(rows, cols) if pair[0] is not pair[1]]
    if pairs:
        row, col = max(pairs, key=lambda pair: (round(_fill(pair), 1), not pair[0].says(_COL)))
        return _with_groups({"row": row, "col": col}, columns)
    if not by_values or not able:
        return None
    count = len(columns[0].cells)
    # A single line of plots, as of drill rows
    for one in (one for one in rows + cols if one.is_numbering and len(one.levels) > 4):
        line = _with_groups({"row" if one in rows else "col": one}, columns)
        if distinct(line.columns) == count:
            return line._replace(is_sure=one.says(r"^(row|col|column)$"))
    unnamed = [
        one
        for one in able
        if one not in named and not one.says(POT) and (one.is_numbering or one in rows + cols)
    ]
    for pair in itertools.combinations(unnamed[:_MOST_TRIED], 2):
        if _fill(pair) > 0.7 and distinct(pair) == count:
            row, col = pair[::-1] if pair[0] in cols or pair[1] in rows else pair
            return Places({"row": row, "col": col}, None, [], False)
    return None


def _fill(pair: Sequence[Column]) -> float:
    """The share of their grid that two columns fill. A mere numbering of the rows makes no grid."""
    if max(len(one.levels) for one in pair) == len(pair[0].cells):
        return 0.0
    return distinct(pair) / (len(pair[0].levels) * len(pair[1].levels))


def _with_groups(axes: dict[str, Column], columns: Sequence[Column]) -> Places:
    """Each group is a site, or a column in which the positions start again."""
    found, count = Places(axes, None, []), len(columns[0].cells)
    labels = [c for c in columns if c not in axes.values() and c.may_be_labels]
    for one in sorted(
        labels, key=lambda c: (not c.says(SEASON.pattern), not c.says(GROUP), c.numbers is not None)
    ):
        before, after = distinct(found.columns), distinct([*found.columns, one])
        is_site = one.says(SITE) and not determine(found.columns[len(axes) :], one)
        if (
            after <= (1.02 if one.says(GROUP) and not one.says(BLOCK) else 1.2) * before
            and not is_site
        ):
            continue
        if one.says(SEASON.pattern) and not found.season:
            found = found._replace(season=one)
        elif one.says(GROUP):
            found = found._replace(groups=[*found.groups, one])
        elif _is_in_runs(one) and after > _NEARLY_ALL * count:
            found = found._replace(groups=[*found.groups, one], is_sure=False)
    return found


def _is_in_runs(column: Column) -> bool:
    """Whether its levels come one after another, as the sites of stacked tables do."""
    return bool(
        np.count_nonzero(np.diff(column.codes)) < len(column.levels) < len(column.cells) / 4
    )


def pots(columns: Sequence[Column], named: Sequence[Column]) -> Places | None:
    """The smallest groups that hold several plants, with any block in which they start again."""

    def size(group: Sequence[Column]) -> float:
        return float(np.median(np.bincount(combinations(group))))

    able = [one for one in columns if one.may_be_labels and (one.codes >= 0).all()]
    others = [one for one in able if one.says(GROUP) or one.says(SEASON.pattern)]
    sure = [one for one in able if one.says(POT)]
    likely = [one for one in able if one not in named and (one.numbers is None or one.is_numbering)]
    for pot in sure or sorted([*likely, *others], key=lambda one: -len(one.levels))[:1]:
        group = [pot]
        for one in (one for one in others if one is not pot):
            if distinct([one, *group]) > 1.2 * distinct(group) and size([one, *group]) >= 2:
                group.insert(-1, one)
        if size(group) >= 2 and (sure or size(group) <= _LARGEST_POT):
            season = next((one for one in group if one.says(SEASON.pattern)), None)
            return Places({}, season, [one for one in group if one is not season], bool(sure))
    return None
