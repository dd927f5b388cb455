"""From a Trial and the user's options to a standardised Model and its Labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sagm.design.design import Design
from sagm.graph.model.building.checks import (
    check_design,
    check_gaps,
    check_size,
    check_traits,
    variety_hint,
)
from sagm.graph.model.building.means import Means, means_of
from sagm.graph.model.building.outside import Outside, outside_neighbours
from sagm.graph.model.building.plots import Plots
from sagm.graph.model.building.random_effects import random_effects
from sagm.graph.model.building.soil_choice import chosen_soil
from sagm.graph.model.building.soil_response import RESPONSE_SD, response_terms
from sagm.graph.model.building.structure import structure_of
from sagm.graph.model.choices import Choices
from sagm.graph.model.feedback.blocks import odd_share
from sagm.graph.model.labels import Labels
from sagm.graph.model.options import ModelOptions
from sagm.graph.model.restrictions import FREE, PINNED
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import GROUP, LEVEL, neighbour_shares, total_weights
from sagm.graph.model.units import (
    Units,
    baseline_of,
    category_scales,
    local_contrasts,
    pooled_scale,
    season_stretch,
)
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import side_by_side
from sagm.reading.known import KnownEffect
from sagm.reading.roles import outcomes
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError, listing
from sagm.runtime.messages import Message


class Study(NamedTuple):
    """One model, ready to sample, with the cautions that need no draws.

    `readings` are its rival `OrderComparison`, if the default for the diagonal had them weighed.
    """

    model: Model
    labels: Labels
    cautions: Sequence[Message] = ()
    readings: Any = None


@dataclass(frozen=True)
class Prepared:
    """A trial with the options applied that all its pairs share. Its X has the logarithms."""

    trial: Trial
    design: Design
    options: ModelOptions
    usable: Array
    logged: Array
    known: Sequence[KnownEffect]
    notes: Sequence[str]


def build(prepared: Prepared, categories: tuple[str, ...]) -> Study:
    """The model of one category, of one pair, or of many categories jointly."""
    trial, options = prepared.trial, prepared.options
    plots = Plots.of(trial, prepared.design, categories, prepared.usable)
    X, category = plots.X, plots.category
    if (trial.own_traits or trial.options.shared) and len(categories) == 2:
        options = replace(options, theta="separate")
    check_size(*X.shape)
    check_gaps(X)
    structure = structure_of(plots, options, prepared.known)
    lags = structure.lags
    check_traits(X, trial.traits)
    outside = Outside((), {})
    if structure.spatial != "none":
        outside = outside_neighbours(plots, prepared.usable)
    near = neighbour_shares(lags, categories) if len(categories) > 2 else outside.contact
    means = means_of(plots, lags, near, options)
    random = random_effects(plots, means.too_small)
    table = structure.table(None)
    allowed = (table.role[table.index] != PINNED).any(axis=0)
    outside_allowed = np.tile(allowed, (len(outside.terms), 1, 1))
    model = Model(
        X,
        lags,
        table.extended(outside_allowed, options.psi_sd),
        options.prior_on(structure.support()),
        means.Z,
        category * (options.theta == "separate"),
        means.terms,
        outside.terms,
        any(term.kind in (LEVEL, GROUP) for term in means.terms),
    )
    soil, cautions = chosen_soil(model, plots, options.soil)
    model, stretch = _on_one_scale(replace(model, soil=soil, random=random), plots, means)
    units, notes = _units(model, plots, means, prepared, "category")
    try:
        table = structure.table(units.psi(lags))
    except InputError:  # Tied effects that agree in the user's units need one scale to agree here.
        units = _units(model, plots, means, prepared, "pooled")[0]
        table = structure.table(units.psi(lags))
        notes = ["The categories share their scales, since known effects are tied across them."]
    model = replace(
        model,
        X=(model.X - means.Z @ units.baseline) / units.scale[category],
        table=table.extended(outside_allowed, options.psi_sd),
    )
    if not trial.options.shared and (response := response_terms(model, category)):
        # Any other entry would close a loop with Psi, and so belong in det R.
        entries = np.eye(model.p, dtype=bool) | (allowed & table.is_ordered(lags))
        table = model.table.extended(entries[None], RESPONSE_SD)
        model = replace(model, table=table, outside=model.outside + response)

    cautions += means.cautions + _block_bias(model) + structure.cautions() + variety_hint(trial)
    free_diagonal = structure.constraint == "informative" and (
        len(categories) == 1 or structure.diagonal == "zero"
    )
    choices = Choices(
        constraint=structure.constraint,
        triangular=list(options.triangular),
        diagonal="free" if free_diagonal else structure.diagonal,
        psi_sd=float(options.psi_sd),
        spatial=structure.spatial,
        theta=options.theta,
        same=bool(options.same),
        sides=bool(options.sides),
        joint=bool(options.joint),
        scale="category",
        soil="field" if model.has_soil else "none",
        soil_asked=options.soil,
        log=[trait for trait, log in zip(trial.traits, prepared.logged, strict=True) if log],
        data=replace(trial.options, missing=str(options.missing)),
        source=trial.table.name,
        levels=means.levels,
        outcomes=outcomes(trial, categories),
    )
    labels = Labels(
        traits=trial.traits,
        categories=categories,
        plots=trial.ids[plots.rows],
        category=category,
        units=units,
        links=plots.links,
        position=plots.position,
        recorded=trial.recorded[plots.rows],
        block=plots.group,
        lines=np.array([str(trial.table.lines[row]) for row in plots.rows]),
        line_unit=trial.table.unit,
        own_traits=plots.own_traits,
        seasons=tuple(plots.seasons),
        season=None if stretch is None else plots.season,
        stretch=stretch,
        factors=plots.factors,
        choices=choices,
        notes=(*trial.notes, *prepared.notes, *means.notes, *notes),
    )
    return Study(model, labels, cautions)


def _on_one_scale(model: Model, plots: Plots, means: Means) -> tuple[Model, Array | None]:
    """With each season's spread about its means brought to the average season's."""
    if not plots.seasons:
        return model, None
    centre = means.Z @ baseline_of(model.X, means)
    stretch = season_stretch(model.X - centre, plots.season, plots.category)
    X = centre + (model.X - centre) / stretch[plots.season, plots.category]
    return replace(model, X=X), stretch


def _units(
    model: Model, plots: Plots, means: Means, prepared: Prepared, kind: str
) -> tuple[Units, list[str]]:
    """For a model whose X is still in the user's units. It also checks what the design leaves."""
    X, category, traits = model.X, plots.category, plots.trial.traits
    for c in range(len(plots.categories)):
        for j in np.flatnonzero(np.isnan(X[category == c]).all(axis=0))[:1]:
            raise InputError(
                f"Trait {traits[j]} is missing for a whole category, {plots.categories[c]}. "
                "Leave the trait out.",
                option="traits",
            )
    centre = np.array([np.nanmean(X[category == c], axis=0) for c in np.unique(category)])
    scale, error, notes = pooled_scale(X, category, traits), np.zeros(model.p), []
    check_traits(X - centre[category], traits)
    check_design(replace(model, X=X - centre[category]), traits)
    baseline = baseline_of(X, means)
    if kind == "category":
        centred = X - means.Z @ baseline
        filled = np.nan_to_num(centred)
        # Only a cause that the trait cannot act back on may stand in an ordinary regression.
        allowed = (model.table.role[model.table.index] != PINNED) & ~np.eye(model.p, dtype=bool)
        allowed[: len(model.lags)] &= model.table.is_ordered(model.lags)
        causes, allowed = model.regressors(filled), allowed.reshape(-1, model.p)
        levels = model.random_design
        if 2 * levels.shape[1] >= model.n:  # Too little would be left, so only own effects count.
            levels = model.own_levels
        allowed = np.vstack([allowed, np.ones((levels.shape[1], model.p), dtype=bool)])
        local = local_contrasts(plots.position, plots.group, category) if model.has_soil else None
        causes = side_by_side(causes, levels)
        scale, error, shared = category_scales(centred, category, means, causes, allowed, local)
        error *= _unshared(filled / scale[category], plots.links, category)
        if shared.any():
            notes.append(
                f"One category has no variation left in {listing(np.array(traits)[shared])}, so "
                "one scale serves both."
            )
    return Units(centre, baseline, scale, error, prepared.logged), notes


def _unshared(X: Array, links: Sparse, category: Array) -> Array:
    """sqrt(1 - r^2): two categories' sds err together as far as neighbours are correlated."""
    i, j = links.nonzero()
    i, j = i[category[i] != category[j]], j[category[i] != category[j]]
    if not len(i):
        return np.ones(X.shape[1])
    r = (X[i] * X[j]).sum(axis=0) / np.maximum(np.square(X[i]).sum(axis=0), 1e-300)
    return np.asarray(np.sqrt(1 - np.minimum(r**2, 1)))


def _block_bias(model: Model) -> list[Message]:
    """A caution where block effects would bias the self-effects, and cannot be netted out."""
    self_effects = model.table.role[np.diagonal(model.lag_index, axis1=1, axis2=2)] == FREE
    corrected = model.net_determinant and (model.ordered or len(model.lags) == 1)
    if corrected or not self_effects.any():
        return []
    if odd_share(total_weights(model.lags), model.span) < 1:
        return []
    return [Message("block_bias")]
