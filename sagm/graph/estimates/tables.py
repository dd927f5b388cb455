"""The tables of estimates: effects, asymmetry, every parameter, and the unknown cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sagm.graph.model.identification import left_to_prior, narrowing, weak_near_zero
from sagm.graph.model.restrictions import FREE, PINNED, ROLES
from sagm.graph.model.terms import opposed
from sagm.graph.record import Record, described, partial_correlations, pooled
from sagm.graph.variables import unit_errors
from sagm.harvest.estimates.quantities import CLEAR
from sagm.numerics.arrays import Array
from sagm.numerics.convergence import convergence
from sagm.runtime.errors import InputError


class Identification(NamedTuple):
    """For each entry of Psi: how far the data narrowed it, and whether it is left to the prior."""

    narrowing: Array
    weak: Array


def identification(record: Record) -> Identification:
    model, effects = record.model, record.effects
    thetas, radius = record.standard["Theta"].mean(axis=(0, 1)), record.draws["spectral_radius"]
    if record.made_in > 1:
        narrowed, weak = narrowing(model, effects), left_to_prior(model, effects, thetas, radius)
    else:  # A fit of format 1 keeps the figures that it was given.
        prior = model.table.sd.copy()
        if model.shrunk.any():
            prior[model.shrunk] = np.sqrt(np.mean(effects[:, model.shrunk] ** 2))
        narrowed = np.clip(1 - effects.std(axis=0) / prior, 0, 1)
        weak = weak_near_zero(model, effects, thetas.mean(axis=0)) & (np.mean(radius < 1) >= 0.5)
    return Identification(narrowed[model.lag_index], weak[model.lag_index])


def estimated(draws: Array, level: float, possible: Array | bool = True) -> dict[str, Array]:
    narrow, wide = described(draws, level), described(draws, max(level, CLEAR))
    selected, clear = (possible & (d["lower"] * d["upper"] > 0) for d in (narrow, wide))
    positive = (draws > 0).mean(axis=0).ravel()
    return narrow | {"selected": selected, "clear": clear, "prob_positive": positive}


def effects(record: Record, known: Identification, level: float) -> pd.DataFrame:
    model, labels = record.model, record.labels
    traits, directions = np.array(labels.traits), np.array(record.directions)
    role = model.table.role[model.lag_index].ravel()
    k, i, j = np.indices(model.lag_index.shape).reshape(3, -1)
    frames = [
        {
            "kind": "between",
            "from_category": directions[k, 0],
            "from_trait": traits[i],
            "to_category": directions[k, 1],
            "to_trait": traits[j],
            **estimated(pooled(record.draws["Psi"]), level, role != PINNED),
            "standardised": record.standard["Psi"].mean(axis=(0, 1)).ravel(),
            "role": np.array(ROLES)[role],
            "narrowing": known.narrowing.ravel(),
            "identified": ~known.weak.ravel() & (role == FREE),
        }
    ]
    i, j = np.triu_indices(model.p, 1)
    within = pooled(partial_correlations(record.draws["Theta"]))[..., i, j]
    for c, category in enumerate(labels.categories if len(i) else ()):
        estimates = estimated(within[:, c % model.n_theta], level)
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
    table = pd.concat(map(pd.DataFrame, frames), ignore_index=True)
    if labels.choices.sides:
        sides = np.array([term.side for term in model.lags])[k].tolist()
        table["side"] = sides + [""] * (len(table) - len(sides))
    return table


def asymmetry(record: Record, known: Identification, level: float) -> pd.DataFrame:
    """The verdict rests on the standardised difference, which a crop's size does not change."""
    if not (pairs := opposed(record.model.lags)):
        raise InputError(
            "This fit has no two effects in opposite directions, so it has no asymmetry. Fit with "
            "a category."
        )
    frames = []
    for pair in pairs:
        term, frame = record.model.lags[pair[0]], _asymmetry(record, known, list(pair), level)
        if len(record.labels.categories) > 2:
            frame["pair"] = " and ".join(record.labels.direction(term)[::-1])
        frames.append(frame.assign(side=term.side) if term.side else frame)
    return pd.concat(frames, ignore_index=True)


def _asymmetry(
    record: Record, known: Identification, both: list[int], level: float
) -> pd.DataFrame:
    model, traits = record.model, np.array(record.labels.traits)
    index, standard = model.lag_index[both], record.standard["Psi"][:, :, both]
    if "scale_noise" in record.inner:
        standard = standard * np.exp(-unit_errors(model, record.inner["scale_noise"])[:, :, both])
    psi, standard = pooled(record.draws["Psi"][:, :, both]), pooled(standard)
    fixed = (model.table.role[index] != FREE).any(axis=0) | (index[0] == index[1])
    weak = known.weak[both].any(axis=0)
    decided_by = np.where(fixed, "restriction", np.where(weak, "prior", "data")).ravel()
    i, j = np.indices(fixed.shape).reshape(2, -1)
    first, second = psi.mean(axis=0).reshape(2, -1)
    gap = psi[:, 0] - psi[:, 1]
    verdict = estimated(standard[:, 0] - standard[:, 1], level, decided_by == "data")
    return pd.DataFrame(
        {
            "from_trait": traits[i],
            "to_trait": traits[j],
            "psi1": first,
            "psi2": second,
            **described(gap, level),
            "prob_positive": (gap > 0).mean(axis=0).ravel(),
            "asymmetric": verdict["selected"],
            "decided_by": decided_by,
            "standardised": verdict["mean"],
            "standardised_sd": verdict["sd"],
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
    traits, means = labels.traits, record.model.means
    names = [f"Psi[{record.effect_name(*at)}]" for at in np.ndindex(draws["Psi"].shape[2:])]
    i, j = (side.tolist() for side in np.triu_indices(len(traits)))
    for c in labels.categories if record.model.n_theta > 1 else [""]:
        owner, own = f"{c}: " * bool(c), labels.names(c)
        names += [f"Theta[{owner}{own[a]}, {own[b]}]" for a, b in zip(i, j, strict=True)]
    names += [f"Gamma[{t.name} -> {trait}]" for t in means for trait in labels.names(t.category)]
    parts = [draws["Psi"], draws["Theta"][..., i, j], *([draws["Gamma"]] if means else [])]
    columns = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=2)
    checks = dict(zip(("rhat", "ess_bulk", "ess_tail"), convergence(columns), strict=True))
    return pd.DataFrame(
        described(pooled(columns), level) | checks, pd.Index(names, name="parameter")
    )
