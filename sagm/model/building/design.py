"""The mean terms and their matrix Z: intercepts, groups, covariates and contact."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sagm.arrays import Array
from sagm.errors import InputError, listing
from sagm.field.text import natural_order
from sagm.messages import Message
from sagm.model.building.plots import Plots
from sagm.model.options import ModelOptions
from sagm.model.terms import (
    CONTACT,
    GROUP,
    INTERCEPT,
    LEVEL,
    NUMERIC,
    OUTSIDE_CONTACT,
    LagTerm,
    MeanTerm,
    contact,
    total_weights,
)

MAX_TERMS = 1000
_MAX_CELLS = 100_000_000
_MOST_ABSORBED = 0.8  # The share of the neighbours' averages that means may take up unasked.
_CONTACT_CELL = 10  # A crop's plots in one group, from which they get their own contact term.


@dataclass(frozen=True)
class Design:
    """Z has full column rank. `centred` marks the columns that no link crosses."""

    Z: Array
    terms: tuple[MeanTerm, ...]
    centred: Array
    levels: dict[str, list[str]]
    notes: list[str]
    cautions: list[Message]


def levels(values: Array) -> list[str]:
    return sorted(set(values.tolist()), key=natural_order)


def column(
    term: MeanTerm, category: Array, weight: Array, covariates: Mapping[str, Array]
) -> Array:
    """`weight` is each plot's contact with other categories."""
    values = np.ones(len(category))
    if term.covariate is not None:
        given = covariates[term.covariate]
        values = values * (given if term.level is None else given == term.level)
    if term.kind == CONTACT:
        values = values * weight
    if term.category is not None:
        values = values * (category == term.category)
    return values


def group_name(columns: Sequence[str]) -> str:
    return " / ".join(columns)


def neighbour_shares(lags: Sequence[LagTerm], categories: Sequence[str]) -> dict[str, Array]:
    """By name, each category's share of every plot's neighbours of other categories."""
    shares = {name: np.zeros(lags[0].W.shape[0]) for name in categories}
    for term in lags:
        if not term.same:
            shares[categories[term.source]] += term.W.sum(axis=1)
    return shares


def design(
    plots: Plots,
    lags: Sequence[LagTerm],
    outside_contact: Mapping[str, Array],
    options: ModelOptions,
) -> Design:
    """The richest means that the data allow, or with means="pooled", only those asked for."""
    builder = _Builder(plots, lags, outside_contact)
    auto, separate = options.means == "auto", options.theta == "separate"
    # Factors go first, so that a number which they determine is the term reported.
    names = sorted(plots.covariates, key=lambda name: not builder.is_factor(name))
    split = dict.fromkeys(names, separate)
    builder.check_size(builder.terms(split), names)
    cautions = []
    group = group_name(plots.trial._options.group)
    blocks = plots.position.size or plots.trial._options.shared  # Otherwise a group is a pot.
    if auto and blocks and group not in split and len(set(plots.group)) > 1:
        builder.covariates[group] = plots.group
        factors = sum(map(builder.is_factor, names))
        for by_category in (True, False)[: 2 - separate]:
            wider = dict([*split.items()][:factors]) | {group: by_category} | split
            if builder.allows(builder.terms(wider)):
                split = wider
                break
        else:
            count = len(set(plots.group))
            cautions.append(Message("no_group_means", {"group": group, "count": count}))
    for name in split if auto else ():
        if not split[name] and builder.allows(builder.terms(split | {name: True})):
            split[name] = True
    if auto and len(plots.categories) > 1 and (shared := [n for n in split if not split[n]]):
        cautions.append(Message("shared_means", {"names": shared}))

    closed = [name for name in split if auto and split[name] and builder.is_closed(name)]
    terms = builder.terms(split)
    at = len(plots.categories)
    if options.contact or (options.contact is None and len(plots.categories) > 1):
        borders = builder.contact_terms(forced=bool(options.contact))
        if options.contact or builder.allows(terms + borders):
            terms[at:at] = borders
            finer = builder.contact_by_level(closed)
            terms += finer if builder.allows(terms + finer) else []
    extra = builder.outside_terms()
    terms += extra if builder.allows(terms + extra) else []

    Z = builder.matrix(terms)
    kept = independent(Z)
    asked = [t.kind in (LEVEL, NUMERIC) or (t.kind == CONTACT and options.contact) for t in terms]
    dropped = [
        term.name
        for term, lost in zip(terms, ~kept & np.array(asked, dtype=bool), strict=True)
        if lost
    ]
    terms = [term for term, keep in zip(terms, kept, strict=True) if keep]
    note = f"These terms add nothing to the others, and were left out: {listing(dropped)}."
    return Design(
        Z[:, kept],
        tuple(terms),
        np.array(
            [t.kind == INTERCEPT or (t.kind != CONTACT and t.covariate in closed) for t in terms]
        ),
        {name: levels(builder.covariates[name]) for name in split if builder.is_factor(name)},
        [note] if dropped else [],
        cautions,
    )


class _Builder:
    """Makes the candidate terms of one fit, and judges whether its plots can bear them."""

    def __init__(self, plots: Plots, lags: Sequence[LagTerm], outside: Mapping[str, Array]) -> None:
        self.plots, self.contact, self.outside = plots, contact(lags), outside
        self.W = total_weights(lags)
        self.covariates = plots.covariates
        self.category, self.seen = plots.category, ~np.isnan(plots.X)
        several = len(plots.categories) > 1
        self.owners = [f"{name}: " if several else "" for name in plots.categories]
        self.limit = min(MAX_TERMS, _MAX_CELLS // len(self.category))

    def is_factor(self, name: str) -> bool:
        return self.covariates[name].dtype.kind == "U"

    def is_closed(self, name: str) -> bool:
        """Whether neighbours always share this factor's level."""
        if not self.is_factor(name):
            return False
        codes = np.unique(self.covariates[name], return_inverse=True)[1]
        i, j = self.plots.links.nonzero()
        return bool((codes[i] == codes[j]).all())

    def terms(self, split: Mapping[str, bool]) -> list[MeanTerm]:
        """The intercepts, and each named covariate: for each category where `split` says so."""
        owners = list(enumerate(self.owners))
        terms = [MeanTerm(owner + INTERCEPT, INTERCEPT, category=c) for c, owner in owners]
        for name, by_category in split.items():
            values = self.covariates[name]
            kind = LEVEL if name in self.plots.trial._covariates else GROUP
            for c, owner in owners if by_category and len(owners) > 1 else [(None, "")]:
                if self.is_factor(name):
                    others = levels(values if c is None else values[self.category == c])[1:]
                    terms += [MeanTerm(f"{owner}{name} = {x}", kind, name, x, c) for x in others]
                else:
                    terms.append(MeanTerm(owner + name, NUMERIC, name, None, c))
        return terms

    def contact_terms(self, forced: bool) -> list[MeanTerm]:
        """One for each category that has both border and interior plots."""
        return [
            MeanTerm(owner + CONTACT, CONTACT, category=c)
            for c, owner in enumerate(self.owners)
            if forced or self._has_both(self.category == c, 1)
        ]

    def contact_by_level(self, names: Sequence[str]) -> list[MeanTerm]:
        """The border effect may differ from one site to the next."""
        terms = []
        for name in names:
            for c, owner in enumerate(self.owners):
                values = self.covariates[name]
                found, sizes = np.unique(values[self.category == c], return_counts=True)
                for level in levels(found[sizes >= _CONTACT_CELL]):
                    if self._has_both((self.category == c) & (values == level), 3):
                        title = f"{owner}{CONTACT} in {name} = {level}"
                        terms.append(MeanTerm(title, CONTACT, name, level, c))
        return terms

    def outside_terms(self) -> list[MeanTerm]:
        """The mean effect of having a neighbour of a category outside this fit.

        In a joint fit it is that of each category on all the others alike. A category with
        interior plots can show more, and gets a term for each neighbour too.
        """
        if len(self.owners) > 2:
            return [
                *(MeanTerm(f"{CONTACT} with {n}", OUTSIDE_CONTACT, n) for n in self.outside),
                *(
                    MeanTerm(f"{owner}{CONTACT} with {name}", OUTSIDE_CONTACT, name, None, c)
                    for c, owner in enumerate(self.owners)
                    if self._has_both(self.category == c, 3)
                    for name, near in self.outside.items()
                    if near[self.category == c].any()
                ),
            ]
        return [
            MeanTerm(f"{owner}{CONTACT} with {name}", OUTSIDE_CONTACT, name, None, c)
            for name, near in self.outside.items()
            for c, owner in enumerate(self.owners)
            if np.ptp(1 * near[self.category == c])
        ]

    def matrix(self, terms: Sequence[MeanTerm]) -> Array:
        sources = {OUTSIDE_CONTACT: self.outside}
        return np.column_stack(
            [
                column(term, self.category, self.contact, sources.get(term.kind, self.covariates))
                for term in terms
            ]
        )

    def check_size(self, terms: Sequence[MeanTerm], names: Sequence[str]) -> None:
        if len(terms) > self.limit:
            raise InputError(
                f"The covariates {listing(names)} make {len(terms):,} terms. The limit is "
                f"{self.limit:,}. Leave out a factor with many levels."
            )

    def allows(self, terms: Sequence[MeanTerm]) -> bool:
        """Whether each term has data for every trait, and enough is left to compare neighbours."""
        if len(terms) > self.limit:
            return False
        Z = self.matrix(terms)
        Z = Z[:, independent(Z)]
        basis = np.linalg.qr(Z)[0]
        if np.square(self.W.T @ basis).sum() > _MOST_ABSORBED * self.W.power(2).sum():
            return False
        spare = 1 - np.square(basis).sum(axis=1)
        for c in range(len(self.owners)):
            here = self.category == c
            left = spare[here].sum() - (~self.seen[here]).sum(axis=0).max()
            if left + 1e-6 < max(here.sum() / 3, self.seen.shape[1] + 2):
                return False
        return all(seen.all() or independent(Z[seen]).all() for seen in self.seen.T)

    def _has_both(self, here: Array, fewest: int) -> bool:
        border = self.contact[here & self.seen.all(axis=1)] > 0
        return bool(min(border.sum(), (~border).sum()) >= fewest)


def independent(Z: Array) -> Array:
    """Which columns add to the ones before them."""
    root: Any = np.linalg.qr(Z, mode="r")
    basis, kept = np.empty((len(root), len(root))), np.zeros(Z.shape[1], dtype=bool)
    for at, values in enumerate(root.T):
        known = basis[: kept.sum()]
        left = values - (known @ values) @ known
        left -= (known @ left) @ known
        if np.linalg.norm(left) > 1e-9 * np.linalg.norm(values):
            basis[kept.sum()] = left / np.linalg.norm(left)
            kept[at] = True
    return kept
