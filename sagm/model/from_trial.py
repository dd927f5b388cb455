"""From a Trial and the user's options to a standardised Model and its Labels."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, listing
from sagm.field.known import KnownEffect
from sagm.field.trial import Trial
from sagm.messages import Message
from sagm.model.blocks import odd_share
from sagm.model.checks import check_design, check_size, check_traits
from sagm.model.design import Design, design
from sagm.model.labels import Labels
from sagm.model.options import ModelOptions
from sagm.model.outside import Outside, outside_neighbours
from sagm.model.plots import Plots
from sagm.model.restrictions import FREE, PINNED, EffectTable, Known, effect_table, too_few_known
from sagm.model.soil.choice import chosen_soil
from sagm.model.soil.response import RESPONSE_SD, response_terms
from sagm.model.spec import Model
from sagm.model.terms import CONTACT, GROUP, LEVEL, LagTerm, lag_terms_of, touching
from sagm.model.units import Units, baseline_of, category_scales, local_contrasts, pooled_scale


class Study(NamedTuple):
    """One model, ready to sample, with the cautions that need no draws."""

    model: Model
    labels: Labels
    cautions: Sequence[Message] = ()


@dataclass(frozen=True)
class Prepared:
    """A trial with the options applied that all its pairs share. Its X has the logarithms."""

    trial: Trial
    options: ModelOptions
    usable: Array
    logged: Array
    known: Sequence[KnownEffect]
    notes: Sequence[str]


@dataclass(frozen=True)
class _Restriction:
    """The options that shape Psi, with their defaults filled in."""

    constraint: str
    diagonal: str
    spatial: str
    known: Sequence[KnownEffect]

    def table(self, plots: Plots, options: ModelOptions, units: Array | None) -> EffectTable:
        """`units` are those of Psi. Without them the table has the right roles, and no more."""
        entries = []
        for k in self.known:
            at = plots.categories.index(k.to_category), k.from_trait, k.to_trait
            mean, sd = (0.0, 1.0) if units is None else (k.mean / units[at], k.sd / units[at])
            entries.append(Known(*at, mean, sd))
        return effect_table(
            len(plots.trial.traits),
            self.constraint,
            options.triangular,
            entries,
            n_psi=len(plots.categories),
            diagonal=self.diagonal,
            sd=float(options.psi_sd),
            spatial=self.spatial,
        )


def build(prepared: Prepared, categories: tuple[str, ...]) -> Study:
    """The model of one category or one pair."""
    trial, options = prepared.trial, prepared.options
    plots = Plots.of(trial, categories, prepared.usable)
    X, category = plots.X, plots.category
    check_size(*X.shape)
    restriction = _restriction(plots, options, prepared.known)
    lags = lag_terms_of(plots.links, category, len(categories))
    if not touching(lags).any():
        raise InputError(
            "No neighbours are left once the plots with missing values are out. Use --missing "
            "model."
        )
    check_traits(X, trial.traits)
    outside = Outside((), {})
    if options.means == "auto" and restriction.spatial != "none":
        outside = outside_neighbours(plots, prepared.usable)
    means = design(plots, lags, outside.contact, options)
    table = restriction.table(plots, options, None)
    allowed = (table.role[table.index] != PINNED).any(axis=0)
    outside_allowed = np.tile(allowed, (len(outside.terms), 1, 1))
    support = options.support or _default_support(table, lags)
    model = Model(
        X,
        lags,
        table.extended(outside_allowed, options.psi_sd),
        options.prior_on(support),
        means.Z,
        category * (options.theta == "separate"),
        means.terms,
        outside.terms,
        options.means == "auto" and any(term.kind in (LEVEL, GROUP) for term in means.terms),
    )
    soil, cautions = chosen_soil(model, plots.position, plots.group, options.soil)
    model = replace(model, soil=soil)
    units, notes = _units(model, plots, means, prepared, options.scale)
    try:
        table = restriction.table(plots, options, units.psi(lags))
    except InputError:  # Tied effects that agree in the user's units need one scale to agree here.
        units = _units(model, plots, means, prepared, "pooled")[0]
        table = restriction.table(plots, options, units.psi(lags))
        notes = ["The categories share their scales, since known effects are tied across them."]
    model = replace(
        model,
        X=(X - means.Z @ units.baseline) / units.scale[category],
        table=table.extended(outside_allowed, options.psi_sd),
    )
    if response := response_terms(model, category):
        # Any other entry would close a loop with Psi, and so belong in det R.
        entries = np.eye(model.p, dtype=bool) | (allowed & table.is_ordered(len(lags)))
        table = model.table.extended(entries[None], RESPONSE_SD)
        model = replace(model, table=table, outside=model.outside + response)

    cautions += means.cautions + _block_bias(model)
    if restriction.constraint == "informative" and restriction.spatial == "two":
        cautions += too_few_known(table, len(lags))
    free_diagonal = restriction.constraint == "informative" and (
        len(categories) == 1 or restriction.diagonal == "zero"
    )
    choices = {
        "constraint": restriction.constraint,
        "triangular": list(options.triangular),
        "diagonal": "free" if free_diagonal else restriction.diagonal,
        "psi_sd": float(options.psi_sd),
        "spatial": restriction.spatial,
        "theta": options.theta,
        "contact": bool(options.contact or any(term.kind == CONTACT for term in means.terms)),
        "scale": options.scale,
        "means": options.means,
        "soil": "field" if soil else "none",
        "soil_asked": options.soil,
        "log": [trait for trait, log in zip(trial.traits, prepared.logged, strict=True) if log],
        "data": asdict(trial._options) | {"missing": options.missing, "source": trial._table.name},
        "levels": means.levels,
    }
    labels = Labels(
        traits=trial.traits,
        categories=categories,
        plots=trial.ids[plots.rows],
        category=category,
        units=units,
        links=plots.links,
        position=plots.position,
        block=plots.group,
        choices=choices,
        notes=(*trial.notes, *prepared.notes, *means.notes, *notes),
    )
    return Study(model, labels, cautions)


def _restriction(plots: Plots, options: ModelOptions, given: Sequence[KnownEffect]) -> _Restriction:
    single = len(plots.categories) == 1
    if single and (options.theta == "separate" or options.spatial == "two"):
        raise InputError(
            "A precision matrix or a Psi for each category needs a category column. Name one."
        )
    if options.constraint == "informative" and not single and not given:
        raise InputError(
            "The informative constraint needs known effects. Give them with --known, or known=."
        )
    known = [k for k in given if {k.from_category, k.to_category} <= set(plots.categories)]
    one_trait = len(plots.trial.traits) == 1
    return _Restriction(
        options.constraint or ("informative" if single or known else "triangular"),
        options.diagonal or ("shared" if one_trait and not known else "zero"),
        options.spatial or ("one" if single else "two"),
        known,
    )


def _default_support(table: EffectTable, lags: Sequence[LagTerm]) -> str:
    weights = sum((term.W for term in lags[1:]), lags[0].W)
    return "stable" if table.is_ordered(len(lags)) or _has_twins(weights) else "positive"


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


def _units(
    model: Model, plots: Plots, means: Design, prepared: Prepared, kind: str
) -> tuple[Units, list[str]]:
    """For a model whose X is still in the user's units. It also checks what the design leaves."""
    X, category, traits = model.X, plots.category, plots.trial.traits
    for c in range(len(plots.categories)):
        for j in np.flatnonzero(np.isnan(X[category == c]).all(axis=0))[:1]:
            raise InputError(
                f"Trait {traits[j]} is missing for a whole category, {plots.categories[c]}. "
                "Leave the trait out."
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
        allowed[: len(model.lags)] &= model.table.is_ordered(len(model.lags))
        local = local_contrasts(plots.position, plots.group, category) if model.soil else None
        scale, error, shared = category_scales(
            centred, category, means, model.regressors(filled), allowed.reshape(-1, model.p), local
        )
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
    if odd_share(sum(model.W[1:], model.W[0]), model.Z) < 1:
        return []
    return [Message("block_bias", {"pooled": not model.net_determinant})]
