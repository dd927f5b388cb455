"""From a Trial and the user's options to a standardised Model and its Labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sagm.design.design import Design
from sagm.graph.model.building.cautions import cautions_of
from sagm.graph.model.building.checks import check_gaps, check_residuals, check_size, check_traits
from sagm.graph.model.building.means import Means
from sagm.graph.model.building.outside import outside_neighbours
from sagm.graph.model.building.plots import Plots
from sagm.graph.model.building.random_effects import random_effects
from sagm.graph.model.building.scales import category_scales, season_stretch
from sagm.graph.model.building.soil_choice import chosen_soil
from sagm.graph.model.building.soil_response import RESPONSE_SD, response_terms
from sagm.graph.model.building.structure import Structure
from sagm.graph.model.choices import Choices
from sagm.graph.model.labels import Labels
from sagm.graph.model.options import ModelOptions
from sagm.graph.model.restrictions import PINNED
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import GROUP, LEVEL, neighbour_shares
from sagm.graph.model.units import Units
from sagm.numerics.arrays import Array
from sagm.reading.known import KnownEffect
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError, listing
from sagm.runtime.messages import Message


class Study(NamedTuple):
    """One model, ready to sample, with the cautions that need no draws.

    `orders` is the `OrderComparison` of its traits, if the default for the diagonal needed one.
    """

    model: Model
    labels: Labels
    cautions: Sequence[Message] = ()
    orders: Any = None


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
    if (trial.own_traits or trial.options.shared) and len(categories) == 2:
        options = replace(options, theta="separate")
    plots = Plots(trial, prepared.design, categories, prepared.usable)
    X, category, rows = plots.X, plots.category, plots.rows
    check_size(*X.shape)
    check_gaps(X)
    structure = Structure(plots, options, prepared.known)
    check_traits(X, trial.traits)

    lags = structure.lags
    outside, beside = outside_neighbours(plots) if structure.spatial != "none" else ((), {})
    if len(categories) > 2:
        beside = neighbour_shares(lags, categories)
    means = Means(plots, lags, beside, options)
    model = Model(
        X=X,
        lags=lags,
        table=structure.table(len(outside)),
        prior=options.prior_on(structure.support()),
        Z=means.Z,
        group=category * (options.theta == "separate"),
        means=tuple(means.terms),
        outside=outside,
        net_determinant=any(term.kind in (LEVEL, GROUP) for term in means.terms),
        random=random_effects(plots, means.too_small),
    )
    soil, cautions = chosen_soil(model, plots, options.soil)
    centre = check_residuals(model, plots)

    baseline, stretch = means.baseline(X), None
    X = X - means.Z @ baseline
    if plots.season:
        stretch = season_stretch(X, plots.season.of_plot, category)
        X /= stretch[plots.season.of_plot, category]
    model = replace(model, X=X, soil=soil)
    scale, error, shared = category_scales(model, plots)
    units = Units(centre, baseline, scale, error, prepared.logged)
    notes = [*trial.notes, *prepared.notes]
    if dropped := listing(means.dropped):
        notes.append(f"These terms add nothing to the others, and were left out: {dropped}.")
    if flat := listing(np.array(trial.traits)[shared]):
        notes.append(f"One category has no variation left in {flat}, so one scale serves both.")
    try:
        table = structure.table(len(outside), units)
    except InputError:  # Tied effects that agree in the user's units need one scale to agree here.
        units = replace(units, scale=np.tile(units.pooled, (len(scale), 1)), scale_error=0 * error)
        table = structure.table(len(outside), units)
        notes.append("The categories share their scales, since known effects are tied across them.")
    model = replace(model, X=X / units.scale[category], table=table)
    if not trial.options.shared:
        model = _with_soil_response(model, category)

    choices = Choices(
        constraint=structure.constraint,
        triangular=list(options.triangular),
        diagonal="free" if structure.frees_diagonal else structure.diagonal,
        psi_sd=float(options.psi_sd),
        spatial=structure.spatial,
        theta=options.theta,
        same=bool(options.same),
        sides=bool(options.sides),
        joint=bool(options.joint),
        soil="field" if model.has_soil else "none",
        soil_asked=options.soil,
        log=[trait for trait, log in zip(trial.traits, prepared.logged, strict=True) if log],
        data=replace(trial.options, missing=str(options.missing)),
        source=trial.table.name,
        levels=means.levels,
    )
    factors = (one.among(rows) for one in prepared.design.factors)
    labels = Labels(
        traits=trial.traits,
        categories=categories,
        plots=trial.ids[rows],
        category=category,
        units=units,
        links=plots.links,
        position=plots.position,
        recorded=trial.recorded[rows],
        block=plots.group,
        lines=np.array([str(trial.table.lines[row]) for row in rows.tolist()]),
        line_unit=trial.table.unit,
        own_traits=[trial.own_traits[name] for name in categories] if trial.own_traits else None,
        seasons=plots.season.levels if plots.season else (),
        season=plots.season.of_plot if plots.season else None,
        stretch=stretch,
        factors=tuple(one for one in factors if len(one.levels) > 1),
        choices=choices,
        notes=tuple(notes),
    )
    return Study(model, labels, cautions + means.cautions + cautions_of(model, plots, choices))


def _with_soil_response(model: Model, category: Array) -> Model:
    if not (response := response_terms(model, category)):
        return model
    # Any other entry would close a loop with Psi, and so belong in det R.
    allowed = (model.table.role[model.lag_index] != PINNED).any(axis=0)
    entries = np.eye(model.p, dtype=bool) | (allowed & model.table.is_ordered(model.lags))
    table = model.table.extended(entries[None], RESPONSE_SD)
    return replace(model, table=table, outside=model.outside + response)
