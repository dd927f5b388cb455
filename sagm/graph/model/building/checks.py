"""What must hold of a model's data before sampling starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sagm.graph.model.building.plots import Plots
from sagm.graph.model.likelihood import Likelihood
from sagm.graph.model.missing import mean_filled
from sagm.graph.model.restrictions import FREE
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array
from sagm.numerics.span import Span
from sagm.reading.limits import MAX_PLOTS, check_trait_count
from sagm.runtime.errors import InputError, listing

MAX_MISSING = 5_000
_EXACT = 1e-7  # A relative residual this small is an identity, stored to 8 digits or more.


def check_size(n: int, p: int) -> None:
    if n > MAX_PLOTS:
        raise InputError(
            f"There are {n:,} plots, and the limit is {MAX_PLOTS:,}. Fit parts of the field."
        )
    check_trait_count(p)
    if n < 3 or p < 1:
        raise InputError(f"A fit needs at least 3 plots and 1 trait, but has {n} and {p}.")


def check_traits(X: Array, traits: Sequence[str]) -> None:
    """Refuse a trait that is constant or that the others determine. NaN is a missing value."""
    for name, column in zip(traits, X.T, strict=True):
        seen = column[~np.isnan(column)]
        if not len(seen):
            raise _refused(name, "has no values")
        if np.ptp(seen) <= 1e-13 * np.abs(seen).max():
            raise _refused(name, f"is constant ({seen[0]:g})")
        if not 1e-50 < np.ptp(seen) < 1e50:
            raise _refused(name, f"spans {np.ptp(seen):g}", "Give it in a more usual unit")
    whole = X[~np.isnan(X).any(axis=1)]
    if len(whole) > X.shape[1] + 1 and (found := _dependence(whole - whole.mean(axis=0))):
        at, weights = found
        parts = [(w, traits[i]) for i, w in enumerate(weights) if w]
        if parts:
            formula = " + ".join(f"{w:.4g} * {name}".removeprefix("1 * ") for w, name in parts)
            formula = formula.replace("+ -1 * ", "- ").replace("+ -", "- ")
            offset = whole[:, at].mean() - whole[:, :at].mean(axis=0) @ weights
            if abs(offset) > 1e-6 * whole[:, at].std():
                formula += " + a constant"
            raise InputError(
                f"Traits {listing([*(name for _, name in parts), traits[at]])} are collinear "
                f"({traits[at]} = {formula}). Leave one out.",
                option="traits",
            )


def _dependence(columns: Array) -> tuple[int, Array] | None:
    """The first column that is a combination of those before it, and that combination."""
    size = np.linalg.norm(columns, axis=0)
    size = np.where(size > 0, size, 1.0)
    root: Any = np.linalg.qr(columns / size, mode="r")
    for at in np.flatnonzero(np.abs(np.diag(root)) < _EXACT)[:1]:
        weights = np.linalg.solve(root[:at, :at], root[:at, at])
        return int(at), np.where(np.abs(weights) > 1e-5, weights * size[at] / size[:at], 0.0)
    return None


def check_gaps(X: Array) -> None:
    if (count := int(np.isnan(X).sum())) > MAX_MISSING:
        raise InputError(
            f"{count:,} cells are missing, and at most {MAX_MISSING:,} can be modelled. Leave out "
            'the traits with most gaps, or use missing="drop".',
            option="missing",
        )


def check_residuals(model: Model, plots: Plots) -> Array:
    """Refuse a trait that the means leave nothing of. It returns each category's mean."""
    X, category, traits = model.X, plots.category, plots.trial.traits
    for c, name in enumerate(plots.categories):
        for j in np.flatnonzero(np.isnan(X[category == c]).all(axis=0))[:1]:
            raise _refused(traits[j], f"is missing for a whole category, {name}")
    centre = np.array([np.nanmean(X[category == c], axis=0) for c in np.unique(category)])
    centred = X - centre[category]
    for j in np.flatnonzero(np.nanstd(centred, axis=0) <= 1e-9 * np.nanstd(X, axis=0))[:1]:
        raise _refused(traits[j], "is constant within each category")
    check_traits(centred, traits)
    for rows in (model.group == g for g in range(model.n_theta)):
        whole = Span(Z := model.Z[rows])
        for name, column in zip(traits, centred[rows].T, strict=True):
            seen = ~np.isnan(column)
            if seen.sum() < whole.rank + 2:
                raise InputError(
                    f"Trait {name} has {seen.sum()} values for {whole.rank} intercepts and "
                    "covariate terms, and needs 2 more than that. Use fewer covariates, or "
                    "merge categories.",
                    option="covariates",
                )
            span = whole if seen.all() else Span(Z[seen])
            if span.rank < whole.rank:
                cure = 'Leave those plots out (missing="drop"), or drop the trait or the factor'
                raise _refused(name, "is missing for a whole category or factor level", cure)
            if np.linalg.norm(span.net(column[seen])) <= _EXACT * np.linalg.norm(column[seen]):
                cure = "Leave it out, or drop a covariate"
                raise _refused(name, "is fixed by the categories and covariates", cure)
    return centre


def _refused(trait: str, cause: str, cure: str = "Leave it out") -> InputError:
    return InputError(f"Trait {trait} {cause}. {cure}.", option="traits")


def improper_traits(model: Model) -> list[int]:
    """The traits whose residuals can reach zero, where a flat prior on Theta is improper.

    One dimension left over is as bad: one other trait then explains it, along a single edge
    whose horseshoe tail is too heavy to make the posterior proper.
    """
    if model.prior.theta_rate is not None:
        return []
    free = (model.table.role[model.table.index] == FREE).reshape(-1, model.p)
    found = set()
    likelihood = Likelihood.of(model, mean_filled(model))
    for columns, dof in zip(likelihood.roots, likelihood.dof.round(), strict=True):
        for j, own in enumerate(columns[:, -model.p :].T):
            regressors = columns[:, : -model.p][:, free[:, j]]
            weights, _, rank, _ = np.linalg.lstsq(regressors, own, rcond=1e-12)
            exact = np.linalg.norm(own - regressors @ weights) <= 1e-9 * np.linalg.norm(own)
            if exact or (model.p > 1 and dof - rank <= 1):
                found.add(j)
    return sorted(found)
