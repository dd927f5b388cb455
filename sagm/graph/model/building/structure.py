"""The lag terms of a fit and their restriction, with the options' defaults filled in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from sagm.graph.model import pooling
from sagm.graph.model.building.plots import Plots
from sagm.graph.model.feedback.determinant import MAX_TABLE_PLOTS
from sagm.graph.model.options import ModelOptions
from sagm.graph.model.restrictions import (
    EffectTable,
    Known,
    effect_table,
    too_few_known,
)
from sagm.graph.model.terms import (
    LagTerm,
    Links,
    contrasted,
    lag_terms_of,
    terms_by_link,
    total_weights,
    touching,
)
from sagm.numerics.arrays import Array, Sparse
from sagm.reading.known import KnownEffect
from sagm.runtime.errors import InputError, listing
from sagm.runtime.messages import Message

_MOST = 0.55  # Alternating columns have about half of their links within a crop.
_CONFOUNDED, _PARTLY = 0.1, 0.5  # The overlap between the directions of two kinds of link.


@dataclass(frozen=True)
class Structure:
    plots: Plots
    options: ModelOptions
    lags: tuple[LagTerm, ...]
    constraint: str
    diagonal: str
    spatial: str
    known: Sequence[KnownEffect]

    def table(self, units: Array | None) -> EffectTable:
        """`units` are those of Psi. Without them the table has the right roles, and no more."""
        options, p, names = self.options, len(self.plots.trial.traits), self.plots.categories
        entries = []
        for effect in self.known:
            for k, term in enumerate(self.lags):
                if (names[term.source], names[term.target]) == effect[:2]:
                    at = k, effect.from_trait, effect.to_trait
                    prior = (
                        (0.0, 1.0)
                        if units is None
                        else (effect.mean / units[at], effect.sd / units[at])
                    )
                    entries.append(Known(*at, *prior))
        sd, spatial = float(options.psi_sd), self.spatial
        table = effect_table(
            p,
            self.constraint,
            options.triangular,
            entries,
            n_psi=len(self.lags),
            diagonal=self.diagonal,
            sd=sd,
            spatial=spatial,
            lags=self.lags if options.by_link else (),
        )
        if not options.by_link:
            return table
        if not table.is_ordered(self.lags):
            raise InputError(
                f"With {options.by_link}, each known effect must be of an earlier trait on a later "
                "one. Remove the others, or change the order of the traits.",
                option="known",
            )
        if options.joint and spatial == "two" and p > 1:
            return pooling.pooled(table, self.lags, len(names), sd)
        return table

    def support(self) -> str:
        if self.options.support:
            return self.options.support
        stable = self.table(None).is_ordered(self.lags) or _has_twins(total_weights(self.lags))
        return "stable" if stable else "positive"

    def cautions(self) -> list[Message]:
        plots, cautions = self.plots, []
        if self.constraint == "informative" and self.spatial == "two":
            cautions += too_few_known(self.table(None), len(self.lags))
        i, j = plots.trial.links.nonzero()
        share = float(np.mean(plots.trial.category[i] == plots.trial.category[j]))
        if (
            len(plots.categories) > 1
            and not self.options.same
            and plots.trial.variety is None
            and plots.design.mixed[plots.rows].all()
            and share > _MOST
        ):
            cautions.append(Message("same_links_unused", {"share": share}))
        if contrasted(self.lags) and plots.position.size and not self.options.sides:
            links = Links.of(plots.links, plots.position)
            same = plots.category[links.plot] == plots.category[links.neighbour]
            down = links.on("row-") + links.on("row+")
            overlap = 1 - abs(down[same].mean() - down[~same].mean())
            if overlap < _PARTLY:
                code = "kind_confounded" if overlap < _CONFOUNDED else "kind_partly_confounded"
                cautions.append(Message(code))
        return cautions


def structure_of(plots: Plots, options: ModelOptions, given: Sequence[KnownEffect]) -> Structure:
    single, p = len(plots.categories) == 1, len(plots.trial.traits)
    if single and (options.theta == "separate" or options.spatial == "two"):
        raise InputError(
            "A precision matrix or a Psi for each category needs a category column. Name one.",
            option="category",
        )
    if options.constraint == "informative" and not single and not given and not options.by_link:
        raise InputError(
            "The informative constraint needs known effects. Give them with --known, or known=.",
            option="known",
        )
    known = [k for k in given if {k.from_category, k.to_category} <= set(plots.categories)]
    nothing_else = p == 1 and not known and plots.trial.variety is None
    diagonal = options.diagonal or ("shared" if nothing_else else "zero")
    if options.by_link:
        constraint, lags = "triangular", _terms_by_link(plots, options, diagonal)
    else:
        all_free = known or (single and plots.trial.variety is None)
        constraint = options.constraint or ("informative" if all_free else "triangular")
        lags = lag_terms_of(plots.links, plots.category, len(plots.categories))
    if not lags or not touching(lags).any():
        raise InputError(
            "No neighbours are left once the plots with missing values are out. Use --missing "
            "model.",
            option="missing",
        )
    spatial = options.spatial or ("one" if single else "two")
    return Structure(plots, options, lags, constraint, diagonal, spatial, known)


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
    links = Links.of(plots.links, plots.position, plots.link_totals)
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


def _has_twins(W: Sparse) -> bool:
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
