"""The Trial: one row per plot, read and checked, with its neighbours."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, check_choice, check_positive, listing
from sagm.field.columns import Cells
from sagm.field.links import listed_links
from sagm.field.neighbours import by_rule, is_rule
from sagm.field.options import ReadOptions
from sagm.field.placing import (
    check_positions,
    lettered_positions,
    merged_categories,
    plot_ids,
    within_groups,
)
from sagm.field.table import Table, read_table
from sagm.field.text import clean, key, natural_order

MISSING = ("error", "drop", "model")
Names = str | Sequence[str]
_FACTOR_NAME = re.compile(
    r"(block|blk|rep|replicate|replication|site|location|year|variety|cultivar|gen|genotype|"
    r"treatment|tray|pot|batch)[ _.]?(id|no|nr|number)?"
)


@dataclass(frozen=True, repr=False, eq=False)
class Trial:
    """What `read_trial` returns, in the order of the file's rows.

    Attributes:
        traits, categories: Their names. With no category column there is one, "all".
        X: Plots by traits, with NaN for a missing value.
        ids, category: Each plot's id, and its index into `categories`.
        links: A sparse matrix, with entry (i, j) above 0 where j is a neighbour of i.
        notes: Each choice that the reader made.
    """

    traits: tuple[str, ...]
    categories: tuple[str, ...]
    X: Array
    ids: Array
    category: Array
    links: Sparse
    notes: tuple[str, ...]
    _position: Array
    _group: Array
    _covariates: dict[str, Array]
    _table: Table
    _options: ReadOptions

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The pairs of categories that are neighbours somewhere, as in [("bean", "wheat")]."""
        ends = np.sort(self.category[np.array(self.links.nonzero())], axis=0)
        return [
            (self.categories[a], self.categories[b]) for a, b in np.unique(ends, axis=1).T if a != b
        ]

    @property
    def isolated(self) -> Array:
        """Which plots have no neighbour of another category, or with one category, none at all."""
        i, j = self.links.nonzero()
        reached = i[(self.category[i] != self.category[j]) | (len(self.categories) == 1)]
        return np.bincount(reached, minlength=len(self.X)) == 0

    def __repr__(self) -> str:
        single = len(self.categories) == 1
        lines = [
            f"{len(self.X)} plots; neighbours: {self._options.neighbours}, {self.links.nnz} links"
        ]
        for c, name in enumerate(self.categories[:20]):
            here = self.category == c
            lines.append(
                f"  {name}: {here.sum()} plots, {self.isolated[here].sum()} with no neighbour"
                + ("" if single else " of another category")
            )
        if len(self.categories) > 2:
            lines.append(
                f"  {len(self.categories)} categories, in {len(self.pairs)} neighbouring pairs"
            )
        for name, column in zip(self.traits, self.X.T, strict=True):
            seen = column[~np.isnan(column)]
            figures = (
                f"mean {seen.mean():.6g}, from {seen.min():.6g} to {seen.max():.6g}, "
                if len(seen)
                else ""
            )
            lines.append(f"  trait {name}: {figures}{len(column) - len(seen)} missing")
        for name, values in self._covariates.items():
            factor = f"a factor with {len(set(values) - {''})} levels"
            lines.append(
                f"  covariate {name}: "
                f"{factor if values.dtype.kind == 'U' else 'a number, with one slope'}"
            )
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])


def read_trial(
    source: Any,
    traits: Names,
    category: str | None = None,
    row: str | None = None,
    col: str | None = None,
    *,
    group: Names = (),
    id: str | None = None,
    neighbours: Any = None,
    covariates: Names = (),
    factors: Names | None = None,
    merge: Mapping[str, str] | None = None,
    missing: str = "error",
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na: Names = (),
    match_case: bool = False,
    decay: float | None = None,
) -> Trial:
    """Read a field trial with one row per plot, from CSV, TSV, xlsx or a DataFrame.

    Args:
        source: A path or a DataFrame.
        traits: The measured columns. Under the default restriction their order matters.
        category: The column of crops. Leave it out for the single-Psi model.
        row, col: The columns of positions.
        group: Columns, such as block or site, that neighbours never cross.
        id: The column of ids to which a neighbour file or graph refers.
        neighbours: "rook" (the default with positions), "queen", "row", "col", "diagonal",
            "group" (the default without), "knn:K", "radius:R", a .gal file, an edge list or a
            libpysal graph.
        covariates: Columns to adjust for.
        factors: The covariates whose numbers are labels. By default, those that are the group
            or have a name such as block, rep, site or year. Text is always a factor.
        merge: A new category for each old one. The key "*" stands for all the others.
        missing: What `fit` does with a missing trait: "error", "drop" the plot, or "model" it.
        sheet, decimal, encoding: For a file that does not make them plain.
        na: Further spellings of a missing value, such as "-999".
        match_case: Keep apart labels that differ only in letter case.
        decay: With knn or radius, weight each neighbour by 1 / distance^decay.

    Returns:
        The `Trial`. Printing it says what was read.

    Example:
        >>> trial = sagm.read_trial("plots.csv", ["height", "yield"], "crop", "row", "col")
    """
    if not _names("traits", traits):
        raise InputError('Name at least one trait, as in traits=["height", "yield"].')
    check_choice("missing", missing, MISSING)
    if decimal is not None:
        check_choice("decimal mark", decimal, (".", ","))
    as_factors = None if factors is None else _names("factors", factors)
    adjusted = _names("covariates", covariates)
    options = ReadOptions(
        traits=_names("traits", traits),
        category=_name("category", category),
        row=_name("row", row),
        col=_name("col", col),
        id=_name("id", id),
        group=_names("group", group),
        covariates=adjusted + [name for name in as_factors or () if name not in adjusted],
        factors=as_factors,
        merge=_renaming({} if merge is None else merge),
        missing=missing,
        decimal=decimal,
        na=[key(text) for text in np.atleast_1d(np.array(na, dtype=object))],
        match_case=bool(match_case),
        decay=None if decay is None else check_positive("decay", decay, below=20),
    )
    if decay is not None and not str(neighbours).lower().startswith(("knn:", "radius:")):
        raise InputError(
            "decay weights neighbours by distance, so it needs neighbours by knn:K or radius:R."
        )
    if options.merge and category is None:
        raise InputError("merge renames categories, so it needs the category column too.")
    trial = assembled(source, options, neighbours, sheet=sheet, encoding=encoding)
    _check_contact(trial, category)
    return trial


def within_radius(trial: Trial, radius: float) -> Trial:
    """The same plots, with all those within `radius` as neighbours."""
    rule, options = f"radius:{check_positive('Each of radii', radius):g}", trial._options
    check_positions(trial._table, rule, trial._position, trial._group, options)
    links = by_rule(rule, trial._position, pd.factorize(trial._group)[0], options.decay)
    result = replace(trial, links=links, _options=replace(options, neighbours=rule))
    _check_contact(result, options.category)
    return result


def _renaming(merge: Any) -> dict[str, str]:
    if not isinstance(merge, Mapping) or not all(np.ndim(new) == 0 for new in merge.values()):
        raise InputError(
            'merge must give each old category its new name, as in {"Dwarf": "short", "*": '
            f'"tall"}}, not {merge!r}.'
        )
    return {clean(old): clean(new) for old, new in merge.items()}


def _name(role: str, given: Any) -> str | None:
    return None if given is None else _names(role, [given])[0]


def _names(role: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str | int) else given
    if (
        isinstance(names, set | frozenset)
        or not np.iterable(names)
        or not all(isinstance(name, str | int) and clean(name) for name in names)
    ):
        raise InputError(f"{role} must be given by column name, in order, not as {given!r}.")
    cleaned = [clean(name) for name in names]
    if twice := sorted({name for name in cleaned if cleaned.count(name) > 1}):
        raise InputError(f"{role} names {listing(twice)} twice. Name each column once.")
    return cleaned


def assembled(
    source: Any, options: ReadOptions, neighbours: Any, *, layout_only: bool = False, **file: Any
) -> Trial:
    """The trial that checked `options` describe. A layout needs no traits, covariates or groups."""
    traits, covariates, groups = (
        options.traits * (not layout_only),
        options.covariates,
        options.group,
    )
    axes = [name for name in (options.row, options.col) if name]
    placing = [*filter(None, [options.category, options.id]), *axes]
    if both := [name for name in traits if name in (*placing, *groups, *covariates)]:
        raise InputError(
            f"{listing(both)} cannot be a trait and also describe the plots. Give it one role."
        )
    wanted = list(dict.fromkeys([*traits, *placing, *([] if layout_only else groups + covariates)]))
    table = read_table(source, wanted, [n for n in groups + covariates if n not in wanted], **file)
    groups, covariates = (
        [name for name in names if name in table.columns] for names in (groups, covariates)
    )
    cells = Cells(table, options.decimal, frozenset(options.na), options.match_case)
    factors = [name for name in covariates if _is_factor(name, cells, options, source)]
    lettered = {
        name: found
        for name in axes
        if (found := lettered_positions(table.columns[name])) is not None
    }
    numbers = lettered | cells.numbers(
        [
            n
            for n in (*traits, *axes, *covariates)
            if n not in lettered and (n in axes or n not in factors)
        ]
    )
    n = len(table.lines)
    labels = cells.labels(options.category) if options.category else np.full(n, "all")
    labels = merged_categories(labels, options.merge, strict=not layout_only)
    categories = tuple(sorted(set(labels.tolist()), key=natural_order))
    group = np.array(
        [" / ".join(p) for p in zip(*map(cells.labels, groups), strict=True)] or [""] * n
    )
    position = np.empty((n, 0))
    if axes:
        position = np.column_stack(
            [numbers[axis] if axis else np.ones(n) for axis in (options.row, options.col)]
        )
    if neighbours is None:
        neighbours = "rook" if axes else "group"
    ids = plot_ids(cells, options.id, source, group, by_id=not is_rule(neighbours))
    if is_rule(neighbours):
        name = neighbours.lower()
        check_positions(table, name, position, group, options)
        links = by_rule(name, position, pd.factorize(group)[0], options.decay)
    else:
        links, name = listed_links(neighbours, ids)
        links = within_groups(links, group, table.notes)
    return Trial(
        traits=tuple(traits),
        categories=categories,
        X=np.array([numbers[name] for name in traits]).reshape(len(traits), n).T,
        ids=ids,
        category=pd.Index(categories).get_indexer(labels),
        links=links,
        _position=position,
        _group=group,
        _covariates={
            c: cells.labels(c, required=False) if c in factors else numbers[c] for c in covariates
        },
        notes=tuple(dict.fromkeys(table.notes)),
        _table=Table(table.name, {}, table.lines, unit=table.unit),
        _options=replace(options, neighbours=name, factors=factors),
    )


def _is_factor(name: str, cells: Cells, options: ReadOptions, source: Any) -> bool:
    if not cells.mostly_numbers(name):
        return True
    if options.factors is not None:
        return name in options.factors
    typed = isinstance(source, pd.DataFrame) and name in source.select_dtypes("category")
    return typed or name in options.group or bool(_FACTOR_NAME.fullmatch(key(name)))


def _check_contact(trial: Trial, column: str | None) -> None:
    rule = trial._options.neighbours
    if not trial.links.nnz:
        raise InputError(
            f'No plot has a neighbour under "{rule}". Check the positions and groups, or choose '
            "other neighbours, such as diagonal or knn:4."
        )
    if column and len(trial.categories) == 1:
        raise InputError(
            f'Every plot is in the category "{trial.categories[0]}". Leave out the category to '
            "fit the single-Psi model."
        )
    if column and not trial.pairs:
        raise InputError(
            f'The categories {listing(trial.categories)} never touch under "{rule}", so they '
            "cannot affect each other. Choose other neighbours, or check the group."
        )
