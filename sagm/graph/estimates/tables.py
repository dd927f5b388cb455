"""The graph's other tables: asymmetry, the unknown cells, and every parameter."""

import numpy as np
import pandas as pd

from sagm.graph.estimates.effects import can_differ, estimated, paired
from sagm.graph.model.terms import opposed
from sagm.graph.record import Record, described, pooled
from sagm.graph.variables import unit_errors
from sagm.numerics.convergence import convergence
from sagm.runtime.errors import InputError


def asymmetry(record: Record, level: float) -> pd.DataFrame:
    """The verdict rests on the standardised difference, which a crop's size does not change."""
    if not (pairs := paired(record, opposed(record.model.lags))):
        raise InputError(
            "This fit has no two effects in opposite directions, so it has no asymmetry. Fit with "
            "a category."
        )
    psi = record.standard["Psi"]
    if "scale_noise" in record.inner:
        psi = psi * np.exp(-unit_errors(record.model, record.inner["scale_noise"]))
    psi = pooled(psi)
    gaps = np.column_stack([a.draws - b.draws for a, b in pairs])
    standard_gaps = np.column_stack([psi[:, *a.at] - psi[:, *b.at] for a, b in pairs])
    by_data = np.array([a.identified and b.identified for a, b in pairs])
    is_open = np.array([can_differ(a, b) for a, b in pairs])
    verdict = estimated(standard_gaps, level, is_open & by_data)
    table = {
        "from_trait": [a.from_trait for a, _ in pairs],
        "to_trait": [a.to_trait for a, _ in pairs],
        "psi1": [a.mean for a, _ in pairs],
        "psi2": [b.mean for _, b in pairs],
        **described(gaps, level),
        "prob_positive": (gaps > 0).mean(axis=0),
        "asymmetric": verdict["selected"],
        "decided_by": np.where(is_open, np.where(by_data, "data", "prior"), "restriction"),
        "standardised": verdict["mean"],
        "standardised_sd": verdict["sd"],
    }
    if len(record.labels.categories) > 2:
        table["pair"] = [f"{a.to_category} and {a.from_category}" for a, _ in pairs]
    if record.labels.choices.sides:
        table["side"] = [a.side for a, _ in pairs]
    return pd.DataFrame(table)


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
