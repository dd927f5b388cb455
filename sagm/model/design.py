"""The design matrix Z: intercepts, covariates and the contact term."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sagm.arrays import Array
from sagm.errors import InputError, listing
from sagm.field.text import natural_order
from sagm.model.labels import CONTACT, INTERCEPT, Term

MAX_TERMS = 1000
_MAX_CELLS = 100_000_000


def levels(values: Array) -> list[str]:
    return sorted(set(values.tolist()), key=natural_order)


def column(term: Term, category: Array, touching: Array, covariates: Mapping[str, Array]) -> Array:
    if term.covariate is not None:
        values = covariates[term.covariate]
        values = values if term.level is None else values == term.level
    else:
        values = touching if term.kind == CONTACT else np.ones(len(category))
    return np.asarray(
        values * (1.0 if term.category is None else category == term.category), dtype=float
    )


def design(
    categories: Sequence[str],
    category: Array,
    touching: Array,
    covariates: Mapping[str, Array],
    *,
    contact: bool,
    by_category: bool,
) -> tuple[Array, tuple[Term, ...], list[str]]:
    """Z with full column rank, its terms, and notes on the terms that others made redundant."""
    owners = list(enumerate(f"{name}: " if len(categories) > 1 else "" for name in categories))
    kinds = (INTERCEPT, CONTACT)[: 1 + contact]
    terms = [Term(owner + kind, kind, category=c) for kind in kinds for c, owner in owners]
    # Factors go first, so that a number which they determine is the term reported.
    for name, values in sorted(covariates.items(), key=lambda item: item[1].dtype.kind != "U"):
        for c, owner in owners if by_category else [(None, "")]:
            if values.dtype.kind == "U":
                others = levels(values if c is None else values[category == c])[1:]
                terms += [
                    Term(f"{owner}{name} = {level}", "level", name, level, c) for level in others
                ]
            else:
                terms.append(Term(owner + name, "numeric", name, None, c))
    if len(terms) > MAX_TERMS or len(terms) * len(category) > _MAX_CELLS:
        raise InputError(
            f"The covariates {listing(covariates)} make {len(terms):,} terms. The limit is "
            f"{min(MAX_TERMS, _MAX_CELLS // len(category)):,}. Leave out a factor with many levels."
        )
    Z = np.column_stack([column(term, category, touching, covariates) for term in terms])
    kept = _independent(Z)
    dropped = [term.name for term, keep in zip(terms, kept, strict=True) if not keep]
    notes = [
        f"These terms add nothing to the others, and were left out: {listing(dropped)}."
    ] * bool(dropped)
    return Z[:, kept], tuple(term for term, keep in zip(terms, kept, strict=True) if keep), notes


def _independent(Z: Array) -> Array:
    """Which columns add to the ones before them."""
    root: Any = np.linalg.qr(Z, mode="r")
    basis, kept = np.empty((len(root), 0)), []
    for values in root.T:
        left = values - basis @ (basis.T @ values)
        left -= basis @ (basis.T @ left)
        kept.append(np.linalg.norm(left) > 1e-9 * np.linalg.norm(values))
        if kept[-1]:
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
    return np.array(kept)
