"""The distribution of E: independent plots, or strata of waves that share soil or seasons."""

import numpy as np

from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.model.soil.covariance import SD_RATE, SHAPES, slope_places, slope_sds
from sagm.numerics.arrays import Array, Draws


def errors(peak: Peak) -> Term:
    """The paper's errors, which are independent from plot to plot."""
    return Term({"dof": peak.model.strata.dof})


def strata(peak: Peak) -> Term:
    """Each stratum's covariance is that of the errors, plus multiples of some shared parts."""
    model, mode, p = peak.model, peak.mode.soil, peak.model.p
    assert mode and model.soil
    layout, kept = model.soil, np.flatnonzero(mode.strata.dof)
    # The search carries the soil's shapes even where there are only seasons.
    first = 0 if model.has_soil else len(SHAPES)
    root = mode.root[first:, first:]
    given = np.hstack([mode.on_errors, mode.on_effects[:, peak.effects.order]])[first:]
    slope_at = np.eye(p, dtype=int)
    slope_at[slope_places(model.trait_rank)] = 2 + np.arange(p * (p - 1) // 2)
    data = {
        "n_part": len(layout.parts),
        "n_stratum": len(kept),
        "n_shape": len(SHAPES) - first,
        "n_free": len(root),
        "n_given": given.shape[1],
        "n_slope": p * (p - 1) // 2,
        "row_stratum": 1 + peak.rows.stratum,
        "stratum_dof": mode.strata.dof[kept],
        "rows_in_mean": np.zeros(len(kept)) if layout.in_mean is None else layout.in_mean[kept],
        "dof": model.strata.dof,
        "part_intercept": mode.intercept[first:],
        "part_whitening": np.hstack([root, given]),
        "slope_at": 1 + slope_at.ravel("F"),
        "slope_on": 1 + slope_places(model.trait_rank)[1],
        "slope_sd": slope_sds(model.trait_rank),
        "slope_centre": mode.frame.centre,
        "slope_knee": mode.frame.knee,
        "part_sd_rate": SD_RATE,
    }
    return Term(
        data,
        start={"z_part": np.zeros(len(root))},
        outputs=("part_covariance",),
        # The parts can trade places, so what must converge is each trait's total variance.
        checked=lambda values: [np.einsum("cdkjj->cdj", _covariances(values))],
        draws=lambda values, rng: {"Sigma": _covariances(values)},
        log_volume=float(np.linalg.slogdet(root)[1]),
    )


def _covariances(values: Draws) -> Array:
    """Each part's Sigma, from the lower triangle that Stan writes."""
    lower, p = values["part_covariance"], values["Psi"].shape[-1]
    (i, j), sigma = np.tril_indices(p), np.empty((*lower.shape[:3], p, p))
    sigma[..., i, j] = sigma[..., j, i] = lower
    return sigma


def soil(peak: Peak) -> Term:
    """The parts that are smooth over the field, or that whole rows and columns share."""
    assert peak.mode.soil and peak.model.soil
    layout, kept = peak.model.soil, peak.mode.soil.strata.dof > 0
    data = {
        "n_cell": len(layout.weight),
        "n_soil_stratum": int(kept.sum()),
        "n_line": layout.lines.shape[1],
        "n_soil_part": len(layout.parts) - layout.seasons,
        "is_layered": int(layout.in_mean is not None),
        "cell_r": layout.roughness[:, 0],
        "cell_c": layout.roughness[:, 1],
        "cell_weight": layout.weight,
        "cell_leak": layout.leak[kept],
        "line_loading": layout.lines[kept],
    }
    return Term(
        data,
        outputs=("soil_shape",),
        draws=lambda values, rng: {"soil_shape": values["soil_shape"]},
    )


def seasons(peak: Peak) -> Term:
    """The last part is what lasts in a plot. Its sum with the lasting soil must converge."""
    assert peak.model.soil is not None
    lasts = peak.model.soil.lasts
    return Term(
        {}, checked=lambda values: [np.einsum("cdkjj->cdj", _covariances(values)[:, :, lasts])]
    )
