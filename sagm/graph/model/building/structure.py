"""The lag terms of a fit and their restriction, with the options' defaults filled in."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph

from sagm.graph.model import pooling
from sagm.graph.model.building.plots import Plots
from sagm.graph.model.feedback.determinant import MAX_TABLE_PLOTS
from sagm.graph.model.options import ModelOptions
from sagm.graph.model.restrictions import (
    PINNED,
    EffectTable,
    Known,
    effect_table,
)
from sagm.graph.model.terms import (
    LagTerm,
    Links,
    lag_terms_of,
    terms_by_link,
    total_weights,
    touching,
)
from sagm.graph.model.units import Units
from sagm.numerics.arrays import Sparse
from sagm.reading.known import KnownEffect
from sagm.runtime.errors import InputError, listing


class Structure:
    """`constraint`, `diagonal` and `spatial` are the options of those names, or their defaults."""

    def __init__(self, plots: Plots, options: ModelOptions, known: Sequence[KnownEffect]) -> None:
        names, has_varieties = plots.categories, plots.trial.variety is not None
        self.options, self.names, self.p = options, names, len(plots.trial.traits)
        single = len(names) == 1
        if single and (options.theta == "separate" or options.spatial == "two"):
            raise InputError(
                "A precision matrix or a Psi for each category needs a category column. Name one.",
                option="category",
            )
        if options.constraint == "informative" and not single and not known:
            raise InputError(
                "The informative constraint needs known effects. Give them with --known (known=).",
                option="known",
            )
        self.known = [one for one in known if {one.from_category, one.to_category} <= set(names)]
        only_self_effect = self.p == 1 and not self.known and not has_varieties
        all_free = (self.known or (single and not has_varieties)) and not options.by_link
        self.diagonal = options.diagonal or ("shared" if only_self_effect else "zero")
        self.constraint = options.constraint or ("informative" if all_free else "triangular")
        self.spatial = options.spatial or ("one" if single else "two")
        self.frees_diagonal = self.constraint == "informative" and (
            single or self.diagonal == "zero"
        )
        if options.by_link:
            self.lags = _terms_by_link(plots, options, self.diagonal)
        else:
            self.lags = lag_terms_of(plots.links, plots.category, len(names))
        if not self.lags or not touching(self.lags).any():
            raise InputError(
                "No neighbours are left once the plots with missing values are out. Use --missing "
                "model.",
                option="missing",
            )

    def table(self, outside: int = 0, units: Units | None = None) -> EffectTable:
        """That of the lags and of so many `outside` terms, whose effects have the same restriction.

        Known effects are in the user's units, or standardised if `units` are given.
        """
        options, p, lags, sd = self.options, self.p, self.lags, float(self.options.psi_sd)
        unit = units.psi(lags) if units else np.ones((len(lags), p, p))
        known = [
            Known(*at, effect.mean / unit[at], effect.sd / unit[at])
            for effect in self.known
            for k, term in enumerate(lags)
            if (self.names[term.source], self.names[term.target]) == effect[:2]
            for at in [(k, effect.from_trait, effect.to_trait)]
        ]
        table = effect_table(
            p,
            self.constraint,
            options.triangular,
            known,
            n_psi=len(lags),
            diagonal=self.diagonal,
            sd=sd,
            spatial=self.spatial,
            lags=lags if options.by_link else (),
        )
        if options.by_link and not table.is_ordered(lags):
            raise InputError(
                f"With {options.by_link}, each known effect must be of an earlier trait on a later "
                "one. Remove the others, or change the order of the traits.",
                option="known",
            )
        if options.joint and self.spatial == "two" and p > 1:
            table = pooling.pooled(table, lags, len(self.names), sd)
        allowed = (table.role[table.index] != PINNED).any(axis=0)
        return table.extended(np.tile(allowed, (outside, 1, 1)), sd)

    def support(self) -> str:
        if self.options.support:
            return self.options.support
        stable = self.table().is_ordered(self.lags) or _in_pots(total_weights(self.lags))
        return "stable" if stable else "positive"


def _terms_by_link(plots: Plots, options: ModelOptions, diagonal: str) -> tuple[LagTerm, ...]:
    """For same, sides and joint. It refuses what they cannot identify, or not fit quickly."""
    single, p, n = len(plots.categories) == 1, len(plots.trial.traits), len(plots.rows)
    if single and (options.same or options.joint):
        raise InputError(
            "same and joint tell categories apart, so they need --category (category=).",
            option="category",
        )
    if p == 1 and options.sides:
        raise InputError(
            "With one trait, the only effect is its own on itself, which cannot differ by side "
            "and keep a fast determinant. Add an earlier trait such as height, or use "
            "same=True alone.",
            option="sides",
        )
    if options.sides and plots.trial.options.shared:
        raise InputError(
            "Crops that share a plot have no sides. Leave out --sides (sides=).", option="sides"
        )
    if options.sides and (not plots.position.size or np.isnan(plots.position).any()):
        raise InputError(
            "sides needs a position for every plot. Give --row and --col (row=, col=).",
            option="row",
        )
    if options.joint and options.theta == "separate" and len(plots.categories) > 2:
        raise InputError(
            'A joint fit has one Theta. For theta="separate", fit the pairs apart.', option="theta"
        )
    if options.same and diagonal == "shared" and n > MAX_TABLE_PLOTS:
        raise InputError(
            f"Self-effects for two kinds of neighbour have a fast determinant up to "
            f'{MAX_TABLE_PLOTS:,} plots, and there are {n:,}. Use diagonal="zero", or fit a part.',
            option="diagonal",
        )
    totals = plots.trial.links[plots.rows] @ (1.0 * plots.usable)  # Other categories count too.
    links = Links.of(plots.links, plots.position, totals)
    lags = terms_by_link(links, plots.category, same=options.same or single, sides=options.sides)
    if options.same and not any(term.same for term in lags):
        raise InputError(
            f"No plot of {listing(plots.categories)} has a neighbour of its own kind, so same has "
            "nothing to estimate. Choose wider neighbours, such as rook, or leave same out.",
            option="neighbours",
        )
    if len(lags) * p * p > pooling.MAX_ENTRIES:
        raise InputError(
            f"{len(lags)} kinds of neighbour and {p} traits make {len(lags) * p * p:,} entries of "
            f"Psi, and the limit is {pooling.MAX_ENTRIES:,}. Fit fewer traits, or merge "
            "categories.",
            option="traits",
        )
    return lags


def _in_pots(W: Sparse) -> bool:
    """Whether most linked plots lie in pots: closed sets in which all that can touch do.

    An effect and its reciprocal then fit about equally well, and only one of them is stable.
    """
    near = ((W + W.T) > 0).astype(float)
    degree = near.sum(axis=1)
    part = csgraph.connected_components(near, directed=False)[1]
    size = np.bincount(part)[part]
    # All touch all, or each touches all of the other side: its neighbours' degree is the rest.
    complete = (degree == size - 1) | (near @ degree == degree * (size - degree))
    whole = np.bincount(part, ~complete)[part] == 0
    return bool(whole[degree > 0].mean() > 0.5)
