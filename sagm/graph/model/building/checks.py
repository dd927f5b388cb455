"""What must hold of a model's data before sampling starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sagm.graph.model.likelihood import projected
from sagm.graph.model.missing import mean_filled
from sagm.graph.model.restrictions import FREE
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array
from sagm.numerics.span import Span
from sagm.reading.limits import MAX_PLOTS, check_trait_count
from sagm.reading.text import key
from sagm.reading.trial import Trial
from sagm.reading.varieties import VARIETY_NAME
from sagm.runtime.errors import InputError, listing
from sagm.runtime.messages import Message

_MANY, _RARE = 8, 30  # categories, and the plots of each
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
            raise InputError(f"Trait {name} has no values. Leave it out.", option="traits")
        if np.ptp(seen) <= 1e-13 * np.abs(seen).max():
            raise InputError(
                f"Trait {name} is constant ({seen[0]:g}). Leave it out.", option="traits"
            )
        if not 1e-50 < np.ptp(seen) < 1e50:
            raise InputError(
                f"Trait {name} spans {np.ptp(seen):g}. Give it in a more usual unit.",
                option="traits",
            )
    whole = X[~np.isnan(X).any(axis=1)]
    if len(whole) > X.shape[1] + 1 and (found := dependence(whole - whole.mean(axis=0))):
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


def dependence(columns: Array) -> tuple[int, Array] | None:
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


def check_design(model: Model, traits: Sequence[str]) -> None:
    """Refuse data that the intercepts and covariates leave nothing of."""
    for g in range(model.n_theta):
        Z = model.Z[model.group == g]
        whole = Span(Z)
        for name, column in zip(traits, model.X[model.group == g].T, strict=True):
            seen = ~np.isnan(column)
            if seen.sum() < whole.rank + 2:
                raise InputError(
                    f"Trait {name} has {seen.sum()} values for {whole.rank} intercepts and "
                    "covariate terms, and needs 2 more than that. Use fewer covariates, or "
                    "merge categories.",
                    option="covariates",
                )
            span = whole if seen.all() else Span(Z[seen])
            fixed = np.linalg.norm(span.net(column[seen])) <= _EXACT * np.linalg.norm(column[seen])
            if fixed or span.rank < whole.rank:
                cause = (
                    "is fixed by the categories and covariates. Leave it out, or drop a covariate"
                    if span.rank == whole.rank
                    else "is missing for a whole category or factor level. Leave those plots "
                    'out (missing="drop"), or drop the trait or the factor'
                )
                raise InputError(f"Trait {name} {cause}.", option="traits")


def variety_hint(trial: Trial) -> list[Message]:
    """Varieties that were given as categories, or as a covariate."""
    options, sizes = trial.options, np.bincount(trial.category)
    if options.variety:
        return []
    if options.category and len(sizes) >= _MANY and np.median(sizes) <= _RARE:
        return [Message("like_varieties", {"column": options.category, "role": "category"})]
    return [
        Message("like_varieties", {"column": name, "role": "covariate"})
        for name in options.factors or ()
        if VARIETY_NAME.search(key(name))
    ][:1]


def improper_traits(model: Model) -> list[int]:
    """The traits whose residuals can reach zero, which the flat prior on Theta cannot bear.

    One dimension left over is as bad: one other trait then explains it, along a single edge
    whose horseshoe tail is too heavy to make the posterior proper.
    """
    if model.prior.theta_rate is not None:
        return []
    free = (model.table.role[model.table.index] == FREE).reshape(-1, model.p)
    found = set()
    for rows, span, columns in projected(model, mean_filled(model)):
        for j, own in enumerate(columns[:, -model.p :].T):
            regressors = columns[:, : -model.p][:, free[:, j]]
            weights, _, rank, _ = np.linalg.lstsq(regressors, own)
            exact = np.linalg.norm(own - regressors @ weights) <= 1e-9 * np.linalg.norm(own)
            if exact or (model.p > 1 and len(rows) - span.rank - rank <= 1):
                found.add(j)
    return sorted(found)
