"""From a Trial and the user's options to a standardised Model and its Labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, check_choice, check_positive, listing
from sagm.field.known import KnownEffect
from sagm.field.trial import MISSING, Trial
from sagm.model.checks import check_design, check_size, check_traits
from sagm.model.design import design, levels
from sagm.model.labels import Labels
from sagm.model.restrictions import Known, effect_table
from sagm.model.spec import Model, Prior
from sagm.model.weights import row_normalised, split_by_category, touching

_FEWEST_PLOTS = 3


@dataclass(frozen=True)
class Options:
    """The model options of `sagm.fit`, which documents them."""

    prior: Prior
    constraint: str | None
    triangular: Sequence[str]
    diagonal: str | None
    known: Sequence[KnownEffect]
    psi_sd: float
    spatial: str | None
    theta: str
    contact: bool
    missing: str


def usable_plots(trial: Trial, missing: str) -> tuple[Array, list[str]]:
    """Which plots enter the fit, and a note on the rest."""
    check_choice("missing", missing, MISSING)
    names = [*trial.traits, *trial._covariates]
    blank = [v == "" if v.dtype.kind == "U" else np.isnan(v) for v in trial._covariates.values()]
    gaps = np.column_stack([np.isnan(trial.X) & (missing != "model"), *blank])
    usable, table = np.asarray(~gaps.any(axis=1)), trial._table
    places = listing(
        (f'{table.unit} {table.lines[row]} "{names[at]}"' for row, at in np.argwhere(gaps)), 8
    )
    if missing != "drop" and not usable.all():
        model = ", or estimate them with --missing model" * (not np.any(blank))
        raise InputError(
            f"{table.name} has {gaps.sum()} missing values: {places}. Fill them in, or leave those "
            f"plots out with --missing drop{model} (missing= in Python)."
            + " A missing covariate cannot be estimated."
            * bool(np.any(blank))
        )
    note = f"{(~usable).sum()} plots were left out for their missing values: {places}."
    return usable, [] if usable.all() else [note]


def weights(links: Sparse, category: Array, count: int) -> tuple[Sparse, ...]:
    return split_by_category(links, category) if count == 2 else (row_normalised(links),)


def build(trial: Trial, categories: tuple[str, ...], options: Options) -> tuple[Model, Labels]:
    """The model of one category or one pair."""
    check_choice("theta", options.theta, ("shared", "separate"))
    usable, notes = usable_plots(trial, options.missing)
    codes = [trial.categories.index(name) for name in categories]
    rows = np.flatnonzero(usable & np.isin(trial.category, codes))
    X, category, links = (
        trial.X[rows],
        1 * (trial.category[rows] != codes[0]),
        trial.links[rows][:, rows],
    )
    check_size(*X.shape)
    for c, name in enumerate(categories):
        if (count := int((category == c).sum())) < _FEWEST_PLOTS:
            where = trial._table.place(int(np.argmax(trial.category == codes[c])))
            raise InputError(
                f'{where}: the category "{name}" has {count} usable plots, and needs '
                f"{_FEWEST_PLOTS}. Correct it if it is misspelt, or merge it with another."
            )
    single, separate = len(categories) == 1, options.theta == "separate"
    if single and (separate or options.spatial == "two"):
        raise InputError(
            "A precision matrix or a Psi for each category needs a category column. Name one."
        )
    W = weights(links, category, len(categories))
    if not any(w.nnz for w in W):
        raise InputError(
            "No neighbours are left once the plots with missing values are out. Use --missing "
            "model."
        )
    check_traits(X, trial.traits)
    seen = ~np.isnan(X)
    members = np.eye(len(categories))[category]
    # Centring by category comes before the lag. Otherwise a constant added to one category
    # would set the plots with no neighbour apart from the rest.
    centre = members.T @ np.where(seen, X, 0.0) / np.maximum(members.T @ seen, 1)
    scale = np.nanstd(X - centre[category], axis=0, ddof=1)
    for j in np.flatnonzero(scale <= 1e-9 * np.nanstd(X, axis=0))[:1]:
        raise InputError(f"Trait {trial.traits[j]} is constant within each category. Leave it out.")
    check_traits(X - centre[category], trial.traits)
    covariates = {name: values[rows] for name, values in trial._covariates.items()}
    Z, terms, aliased = design(
        categories, category, touching(W), covariates, contact=options.contact, by_category=separate
    )

    known = [k for k in options.known if {k.from_category, k.to_category} <= set(categories)]
    constraint = options.constraint or ("informative" if single or known else "triangular")
    if options.constraint == "informative" and not single and not options.known:
        raise InputError(
            "The informative constraint needs known effects. Give them with --known, or known=."
        )
    diagonal = options.diagonal or ("shared" if len(trial.traits) == 1 and not known else "zero")
    spatial = options.spatial or ("one" if single else "two")
    entries = [
        Known(
            categories.index(k.to_category),
            k.from_trait,
            k.to_trait,
            *(np.array([k.mean, k.sd]) * scale[k.from_trait] / scale[k.to_trait]),
        )
        for k in known
    ]
    table = effect_table(
        X.shape[1],
        constraint,
        options.triangular,
        entries,
        n_psi=len(W),
        diagonal=diagonal,
        sd=check_positive("psi_sd", options.psi_sd),
        spatial=spatial,
    )
    model = Model((X - centre[category]) / scale, W, table, options.prior, Z, category * separate)
    check_design(model, trial.traits)
    choices = {
        "constraint": constraint,
        "triangular": list(options.triangular),
        "diagonal": "free"
        if constraint == "informative" and (single or diagonal == "zero")
        else diagonal,
        "psi_sd": float(options.psi_sd),
        "spatial": spatial,
        "theta": options.theta,
        "contact": bool(options.contact),
        "data": trial._options | {"missing": options.missing, "source": trial._table.name},
        "levels": {name: levels(v) for name, v in covariates.items() if v.dtype.kind == "U"},
    }
    return model, Labels(
        traits=trial.traits,
        categories=categories,
        plots=trial.ids[rows],
        category=category,
        centre=centre,
        scale=scale,
        links=links,
        position=trial._position[rows],
        block=trial._group[rows],
        terms=terms,
        choices=choices,
        notes=(*trial.notes, *notes, *aliased),
    )
