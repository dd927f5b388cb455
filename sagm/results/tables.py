"""The tables of estimates: effects, asymmetry, every parameter, and the unknown cells."""

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.engine.convergence import convergence
from sagm.errors import InputError
from sagm.model.identification import left_to_prior, narrowing
from sagm.model.restrictions import FREE, PINNED, ROLES
from sagm.results.record import Record, described, partial_correlations, pooled

CLEAR = 0.95  # An effect is called clear when this interval excludes zero.


def _estimates(draws: Array, level: float, possible: Array | bool = True) -> dict[str, Array]:
    narrow, wide = described(draws, level), described(draws, max(level, CLEAR))
    selected, clear = (possible & (d["lower"] * d["upper"] > 0) for d in (narrow, wide))
    positive = (draws > 0).mean(axis=0).ravel()
    return narrow | {"selected": selected, "clear": clear, "prob_positive": positive}


def effects(record: Record, level: float) -> pd.DataFrame:
    model, labels = record.model, record.labels
    traits, directions = np.array(labels.traits), np.array(labels.directions)
    role = model.table.role[model.table.index].ravel()
    k, i, j = np.indices(model.table.index.shape).reshape(3, -1)
    frames = [
        {
            "kind": "between",
            "from_category": directions[k, 0],
            "from_trait": traits[i],
            "to_category": directions[k, 1],
            "to_trait": traits[j],
            **_estimates(pooled(record.draws["Psi"]), level, role != PINNED),
            "standardised": record.standard["Psi"].mean(axis=(0, 1)).ravel(),
            "role": np.array(ROLES)[role],
            "narrowing": narrowing(model, record.standard).ravel(),
            "identified": ~left_to_prior(model, record.standard).ravel() & (role == FREE),
        }
    ]
    i, j = np.triu_indices(model.p, 1)
    within = pooled(partial_correlations(record.draws["Theta"]))[..., i, j]
    for c, category in enumerate(labels.categories if len(i) else ()):
        estimates = _estimates(within[:, c % model.n_theta], level)
        frames.append(
            {
                "kind": "within",
                "from_category": category,
                "from_trait": traits[i],
                "to_category": category,
                "to_trait": traits[j],
                **estimates,
                "standardised": estimates["mean"],
                "role": "free",
                "narrowing": np.nan,
                "identified": True,
            }
        )
    return pd.concat(map(pd.DataFrame, frames), ignore_index=True)


def asymmetry(record: Record, level: float) -> pd.DataFrame:
    table, traits = record.model.table, np.array(record.labels.traits)
    if len(record.model.W) == 1:
        raise InputError("This fit has one Psi, so it has no asymmetry. Fit with a category.")
    psi = pooled(record.draws["Psi"])
    fixed = (table.role[table.index] != FREE).any(axis=0) | (table.index[0] == table.index[1])
    weak = left_to_prior(record.model, record.standard).any(axis=0)
    decided_by = np.where(fixed, "restriction", np.where(weak, "prior", "data")).ravel()
    i, j = np.indices(fixed.shape).reshape(2, -1)
    first, second = psi.mean(axis=0).reshape(2, -1)
    estimates = _estimates(psi[:, 0] - psi[:, 1], level, decided_by == "data")
    del estimates["clear"]
    estimates["asymmetric"] = estimates.pop("selected")
    return pd.DataFrame(
        {
            "from_trait": traits[i],
            "to_trait": traits[j],
            "psi1": first,
            "psi2": second,
            **estimates,
            "decided_by": decided_by,
        }
    )


def missing_values(record: Record, level: float) -> pd.DataFrame:
    labels, (plots, traits) = record.labels, record.model.missing
    draws = pooled(record.draws["X_missing"]) if len(plots) else np.empty((1, 0))
    return pd.DataFrame(
        {
            "plot": labels.plots[plots],
            "category": np.array(labels.categories)[labels.category[plots]],
            "trait": np.array(labels.traits)[traits],
            **described(draws, level),
        }
    )


def summary(record: Record, level: float) -> pd.DataFrame:
    labels, draws = record.labels, record.draws
    traits = labels.traits
    names = [f"Psi[{labels.effect(*at)}]" for at in np.ndindex(draws["Psi"].shape[2:])]
    i, j = np.triu_indices(len(traits))
    for owner in [f"{c}: " for c in labels.categories] if record.model.n_theta > 1 else [""]:
        names += [f"Theta[{owner}{traits[a]}, {traits[b]}]" for a, b in zip(i, j, strict=True)]
    names += [f"Gamma[{term.name} -> {trait}]" for term in labels.terms for trait in traits]
    parts = [draws["Psi"], draws["Theta"][..., i, j], *([draws["Gamma"]] if labels.terms else [])]
    columns = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)
    checks = dict(zip(("rhat", "ess_bulk", "ess_tail"), convergence(columns), strict=True))
    return pd.DataFrame(
        described(pooled(columns), level) | checks, pd.Index(names, name="parameter")
    )
