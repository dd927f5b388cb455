"""The draws that users see: their dimensions, the labels along those, and their units."""

from typing import Any

import numpy as np

from sagm.design.varieties import ON_OTHERS
from sagm.graph.model.labels import Labels, on_side
from sagm.graph.model.restrictions import FREE
from sagm.graph.model.soil.covariance import SHAPES
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Draws

# After chain and draw. Any other draw is kept, but not shown.
DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("Psi", "alpha"), ("direction", "from_trait", "to_trait")),
    **dict.fromkeys(("Theta", "lambda_sq"), ("category", "trait", "other_trait")),
    "tau_sq": ("category",),
    "omega_sq": (),
    "Gamma": ("term", "trait"),
    "X_missing": ("cell",),
    "Sigma": ("soil_part", "trait", "other_trait"),
    "soil_shape": ("shape",),
    "variety_sd": ("variety_of", "variety_effect", "trait"),
    "random_sd": ("random_effect", "trait"),
    "spectral_radius": (),
}


def coordinates_of(model: Model, labels: Labels) -> dict[str, Any]:
    """The labels along each dimension."""
    return {
        **dict.fromkeys(("trait", "other_trait", "from_trait", "to_trait"), labels.traits),
        "plot": labels.plots,
        "direction": [" -> ".join(labels.direction(term)) + on_side(term) for term in model.lags],
        "category": labels.categories[: model.n_theta],
        "term": [term.name for term in model.means],
        "cell": [
            f"{labels.plots[plot]}: {labels.names(labels.category[plot])[trait]}"
            for plot, trait in zip(*model.missing, strict=True)
        ],
        "soil_part": model.soil.parts if model.soil else (),
        "shape": SHAPES,
        "variety_of": [labels.categories[crop] for crop in model.varieties],
        "variety_effect": next((one.kinds for one in model.varieties.values()), ()),
        "random_effect": [one.name for one in model.random if not one.is_variety],
    }


def units_of(model: Model, labels: Labels, inner: Draws) -> dict[str, tuple[Array | float, Array]]:
    """The zero and the unit of each draw that has them: it is zero + unit * the model's value."""
    units, cells = labels.units, model.missing
    psi = units.psi(model.lags)
    if "scale_noise" in inner:
        psi = psi * np.exp(tied_errors(model, inner["scale_noise"]))
    of_varieties = [
        [units.of(labels.other(crop) if kind == ON_OTHERS else crop) for kind in one.kinds]
        for crop, one in model.varieties.items()
    ]
    of_others = [units.of(one.category) for one in model.random if not one.is_variety]
    return {
        "Psi": (0.0, psi),
        "Theta": (0.0, units.theta(model.n_theta)),
        "Gamma": (units.baseline, np.array([units.of(term.category) for term in model.means])),
        "X_missing": ((model.Z @ units.baseline)[cells], labels.plot_scale[cells]),
        "Sigma": (0.0, np.outer(units.pooled, units.pooled)),
        "variety_sd": (0.0, np.array(of_varieties)),
        "random_sd": (0.0, np.array(of_others)),
    }


def unit_errors(model: Model, scale_noise: Array) -> Array:
    """The error in the log unit of each entry of Psi, as (..., term, p, p)."""
    half = (scale_noise[..., :, None] + scale_noise[..., None, :]) / 2
    return np.stack([(term.source - term.target) * half for term in model.lags], axis=-3)


def tied_errors(model: Model, scale_noise: Array) -> Array:
    """The part of `unit_errors` that reaches Psi in the user's units.

    Tied entries are equal on the estimated scales, so an error in the scales moves them apart.
    Any other entry is fitted freely, and makes up for such an error.
    """
    index, errors = model.lag_index, unit_errors(model, scale_noise)
    result = np.zeros_like(errors)
    for at in np.flatnonzero(np.bincount(index.ravel()) > 1):
        if model.table.role[at] == FREE:
            tied = errors[..., index == at]
            result[..., index == at] = tied - tied.mean(axis=-1, keepdims=True)
    return result
