"""The fixed terms of the mean and their matrix Z: intercepts, groups, covariates and contact."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, listing
from sagm.field.text import natural_order
from sagm.messages import Message
from sagm.model.building.exposures import Exposures
from sagm.model.building.plots import Plots
from sagm.model.building.surroundings import near_terms, surroundings
from sagm.model.building.treatments import is_constant
from sagm.model.factors import SITE, Factor, combined, crossings
from sagm.model.layout import Layout
from sagm.model.options import ModelOptions
from sagm.model.span import Span, independent
from sagm.model.terms import (
    CONTACT,
    EXPOSURES,
    GROUP,
    INTERCEPT,
    LEVEL,
    NEAR,
    NUMERIC,
    MeanTerm,
    total_weights,
)

MAX_TERMS = 1000
_MAX_CELLS = 100_000_000
_MOST_ABSORBED = 0.8  # The share of the neighbours' averages that means may take up unasked.


@dataclass(frozen=True)
class Design:
    """Z has full column rank. `centred` marks the columns that no link crosses."""

    Z: Sparse
    terms: tuple[MeanTerm, ...]
    centred: Array
    levels: dict[str, list[str]]
    notes: list[str]
    cautions: list[Message]
    nearby: list[Factor]  # The neighbours that were not measured, and that have terms.


def levels(values: Array) -> list[str]:
    return sorted(set(values.tolist()), key=natural_order)


def design(plots: Plots, layout: Layout, options: ModelOptions) -> Design:
    """The richest means that the data allow, or with means="pooled", only those asked for."""
    auto, separate = options.means != "pooled", options.theta == "separate"
    group, blocks = plots.blocks(options.means == "auto")
    sites = [one for one in plots.factors(options.means == "auto") if one.role == SITE]
    treatments = crossings(plots.treatments)
    nearby = [
        one
        for one in surroundings(plots)
        if options.means == "auto" or one.name in plots.trial._unmeasured
    ]
    given = {one.name: one.labels for one in (*nearby, *sites, *treatments)}
    builder = _Builder(plots, replace(layout, given={**given, group: blocks, **plots.covariates}))
    # Factors go first, so that a number which they determine is the term reported. Treatments come
    # last of those, so that it shows if the others determine them.
    factors = [name for name in plots.covariates if builder.is_factor(name)]
    applied = [one.name for one in treatments if not one.is_of_mixtures]
    names = list(dict.fromkeys([*factors, *applied, *plots.covariates]))
    split = {name: separate or name in applied for name in names}
    builder.check_size(builder.terms(split), names)
    cautions = []
    if auto and group not in split and (count := len(set(blocks))) > 1:
        for by_category in (True, False)[: 2 - separate]:
            wider = dict([*split.items()][: len(factors)]) | {group: by_category} | split
            if builder.allows(builder.terms(wider)):
                split = wider
                break
        else:
            cautions.append(Message("no_group_means", {"group": group, "count": count}))
    for name in split if auto else ():
        if not split[name] and builder.allows(builder.terms(split | {name: True})):
            split[name] = True
    if auto and len(plots.categories) > 1 and (shared := [n for n in split if not split[n]]):
        cautions.append(Message("shared_means", {"names": shared}))

    closed = [name for name in split if auto and split[name] and builder.is_closed(name)]
    terms, exposures = builder.terms(split), Exposures(plots, builder.layout, options)
    meeting = _meeting(builder, exposures, terms, options)
    terms[len(plots.categories) : len(plots.categories)] = meeting
    for treatment in treatments[-1:]:
        finer = exposures.by_treatment(meeting, treatment)
        if treatment.is_of_mixtures and not finer:
            raise InputError(
                f'Only the mixtures have the treatment "{treatment.name}", and this fit has no '
                "term for being mixed. Leave out contact= and means=, or the sole plots.",
                option="treatment",
            )
        terms += finer if treatment.is_of_mixtures or builder.allows(terms + finer) else []
    own_sites = [one.name for one in sites if options.means == "auto" and split.get(group)]
    for name in dict.fromkeys(own_sites + [name for name in closed if name not in applied]):
        finer = exposures.by_level(meeting, name)
        terms += finer if builder.allows(terms + finer) else []
    extra = exposures.of_other_categories()
    terms += extra if builder.allows(terms + extra) else []

    for neighbour in nearby:
        near = list(near_terms(plots, neighbour, builder.layout.columns(terms)))
        terms += near if near and builder.allows(terms + near) else []

    Z = builder.layout.columns(terms)
    kept = independent(Z)
    for term in (t for t, keep in zip(terms, kept, strict=True) if t.kind == LEVEL and not keep):
        if term.covariate in applied:
            raise _confounded(builder, [name for name in split if builder.is_factor(name)])
    asked = [t.kind in (LEVEL, NUMERIC) or (t.kind == CONTACT and options.contact) for t in terms]
    dropped = [
        term.name
        for term, lost in zip(terms, ~kept & np.array(asked, dtype=bool), strict=True)
        if lost
    ]
    terms = [term for term, keep in zip(terms, kept, strict=True) if keep]
    note = f"These terms add nothing to the others, and were left out: {listing(dropped)}."
    centred = [
        t.kind == INTERCEPT or (t.kind not in EXPOSURES and t.setting in closed) for t in terms
    ]
    return Design(
        Z[:, np.flatnonzero(kept)],
        tuple(terms),
        np.array(centred),
        {name: levels(builder.layout.given[name]) for name in split if builder.is_factor(name)},
        [note] if dropped else [],
        cautions,
        [one for one in nearby if any(t.kind == NEAR and t.covariate == one.name for t in terms)],
    )


def _meeting(
    builder: "_Builder", exposures: Exposures, terms: list[MeanTerm], options: ModelOptions
) -> list[MeanTerm]:
    """The terms for meeting the other crop, or other varieties, that the plots can bear."""
    if options.contact is False:
        return []
    borders = exposures.borders() if options.contact or len(exposures.owners) > 1 else []
    if not options.contact and not builder.allows(terms + borders):
        return []
    inner = exposures.inner_rows()
    return borders + inner if builder.allows(terms + borders + inner) else borders


def _confounded(builder: "_Builder", factors: list[str]) -> InputError:
    plots, treatments = builder.plots, builder.plots.treatments
    others = [name for name in factors if name not in [t.name for t in crossings(treatments)]]
    pairs = [
        (one.name, name)
        for one in treatments
        for name in others
        if is_constant(one.of_plot, builder.layout.given[name])
    ]
    name, other = pairs[0] if pairs else (combined(treatments).name, listing(others or ["mixing"]))
    return InputError(
        f"this treatment cannot be told from {other}, "
        f"since its levels were not all compared within one {other}. Leave it out of --treatment "
        f"(treatment=), and the findings are given for each {other} instead.",
        place=f'{plots.trial._table.name}, column "{name}"',
        option="treatment",
    )


class _Builder:
    """Makes the terms of groups and covariates, and judges whether the plots can bear any terms."""

    def __init__(self, plots: Plots, layout: Layout) -> None:
        self.plots, self.layout, self.W = plots, layout, total_weights(layout.lags)
        self.category, self.seen = plots.category, ~np.isnan(plots.X)
        self.limit = min(MAX_TERMS, _MAX_CELLS // len(self.category))
        self._treatments = [one.name for one in crossings(plots.treatments)]
        self._judged: dict[tuple[MeanTerm, ...], bool] = {}

    def is_factor(self, name: str) -> bool:
        return self.layout.given[name].dtype.kind == "U"

    def is_closed(self, name: str) -> bool:
        """Whether neighbours always share this factor's level."""
        if not self.is_factor(name):
            return False
        codes = np.unique(self.layout.given[name], return_inverse=True)[1]
        i, j = self.plots.links.nonzero()
        return bool((codes[i] == codes[j]).all())

    def terms(self, split: Mapping[str, bool]) -> list[MeanTerm]:
        """The intercepts, and each named covariate: for each category where `split` says so."""
        owners = list(enumerate(self.plots.owners))
        terms = [MeanTerm(owner + INTERCEPT, INTERCEPT, category=c) for c, owner in owners]
        for name, by_category in split.items():
            values = self.layout.given[name]
            kind = LEVEL if name in self.plots.covariates or name in self._treatments else GROUP
            for c, owner in owners if by_category and len(owners) > 1 else [(None, "")]:
                if self.is_factor(name):
                    others = levels(values if c is None else values[self.category == c])[1:]
                    terms += [MeanTerm(f"{owner}{name} = {x}", kind, name, x, c) for x in others]
                else:
                    terms.append(MeanTerm(owner + name, NUMERIC, name, None, c))
        return terms

    def check_size(self, terms: Sequence[MeanTerm], names: Sequence[str]) -> None:
        if len(terms) > self.limit:
            raise InputError(
                f"The covariates {listing(names)} make {len(terms):,} terms. The limit is "
                f"{self.limit:,}. Leave out a factor with many levels.",
                option="covariates",
            )

    def allows(self, terms: Sequence[MeanTerm]) -> bool:
        """Whether each term has data for every trait, and enough is left to compare neighbours."""
        if (key := tuple(terms)) not in self._judged:
            self._judged[key] = len(terms) <= self.limit and self._bears(self.layout.columns(terms))
        return self._judged[key]

    def _bears(self, Z: Sparse) -> bool:
        span = Span(Z)
        if span.trace(self.W.T @ Z) > _MOST_ABSORBED * self.W.power(2).sum():
            return False
        for c in range(len(self.plots.categories)):
            here = self.category == c
            left = here.sum() - span.trace(Z[here]) - (~self.seen[here]).sum(axis=0).max()
            if left + 1e-6 < max(here.sum() / 3, self.seen.shape[1] + 2):
                return False
        return all(seen.all() or Span(Z[seen]).rank == span.rank for seen in self.seen.T)
