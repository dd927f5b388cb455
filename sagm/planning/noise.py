"""How much the plots of a field vary by chance: as given, or as in an earlier fit."""

import os
from typing import Any, NamedTuple

import numpy as np

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, check_positive
from sagm.model.arrangement import is_grid, numbered
from sagm.model.span import Span, marks, side_by_side
from sagm.results.fit import Fit, analysis_of
from sagm.results.pairs import PairFits, load, members
from sagm.results.record import Record

# The medians of eleven one-crop fields, by `patch_variances`: the CV of the plots in a patch, and
# that of the patches in a block over it. LASTING is the median of the four that have two years.
CV, MAIN_PLOT_RATIO, LASTING = 0.18, 0.44, 0.25
_PATCH, _PATCHES_IN_A_BLOCK = (3, 4), 5  # A patch has the rows and columns of a sole main plot.
_MOST_PLOTS, _FEWEST_DOF, _USUAL_DOF = 3000, 3, 3


class Noise(NamedTuple):
    """Fractions of the mean yield. `lasting` is the share of a plot's variance that it keeps from
    season to season. `source` says where they come from.
    """

    cv: float
    main_plot_cv: float
    lasting: float
    source: str


def noise_of(cv: float | None, main_plot_cv: float | None, like: Any) -> Noise:
    if like is not None:
        if cv is not None or main_plot_cv is not None:
            raise InputError("An earlier fit gives the noise. Leave out the CV.", option="cv")
        if not isinstance(like, Fit | PairFits | str | os.PathLike):
            raise InputError("like must be a fit, or the path of a saved one.", option="like")
        fits = members(like if isinstance(like, Fit | PairFits) else load(like))
        return max(map(_of_fit, fits))
    source = "as is usual in real fields" if cv is None else "as given"
    cv = CV if cv is None else check_fraction("cv", cv)
    if main_plot_cv is None:
        main_plot_cv = MAIN_PLOT_RATIO * cv
    elif main_plot_cv != 0:
        main_plot_cv = check_fraction("main_plot_cv", main_plot_cv)
    return Noise(cv, main_plot_cv, LASTING, source)


def check_fraction(name: str, value: object) -> float:
    try:
        return check_positive(name, value, below=1)
    except InputError as error:
        raise InputError(f"{error} It is a fraction: 0.2 for 20%.", option=name) from None


def _of_fit(fit: Fit) -> Noise:
    """Its soil counts as error within a main plot, and as the main plots' own between them."""
    record = analysis_of(fit).record
    model, labels = record.model, record.labels
    if not fit.diagnostics.ok or not model.means:
        raise InputError(
            "That fit cannot be trusted, or is not of a trial. Give a CV instead.", option="like"
        )
    left, found = _relative_residuals(record), labels.arranged
    if found.has_sole_main_plots:
        block, patch = numbered(labels.block), found.main_plot
    elif is_grid(labels.position):
        block, patch = patches(labels.position, labels.block)
    else:
        block = patch = numbered(labels.block)
    in_order = np.argsort(block, kind="stable")
    kept = in_order[np.isfinite(left[in_order])][:_MOST_PLOTS]
    within, between, dof = patch_variances(left[kept], block[kept], patch[kept], model.Z[kept])
    # A few main plots may well show no differences by chance, so the usual size counts too.
    between = (dof * between + _USUAL_DOF * MAIN_PLOT_RATIO**2 * within) / (dof + _USUAL_DOF)
    source = "as in the earlier fit" + ", which cannot show how main plots vary" * (not dof)
    return Noise(float(np.sqrt(within)), float(np.sqrt(between)), LASTING, source)


def _relative_residuals(record: Record) -> Array:
    """The harvest less all that was sown and treated, over its crop's mean. The land stays in.

    A trait's effect on itself next door may be soil too, and a plan knows no other traits yet. So
    the neighbours' traits stay in as well.
    """
    model, labels = record.model, record.labels
    X = model.X.copy()
    # One draw of the varieties' effects leaves errors of the right size. Their mean would not.
    effects = model.by_effect(record.some(1)[0]["random"]) if model.random else []
    for effect, values in zip(model.random, effects, strict=True):
        X -= effect.is_sown * (effect.design @ values.reshape(-1, model.p))
    left = np.empty(model.n)
    for crop in range(len(labels.categories)):
        here, trait = labels.category == crop, labels.outcome(crop)
        if not record.never_negative[trait]:
            raise InputError(
                f"That fit's {labels.traits[trait]} has negative values, and so no CV. Give one.",
                option="like",
            )
        mean = 1 if labels.units.logged[trait] else np.nanmean(record.observed[here, trait])
        left[here] = (X * labels.plot_scale)[here, trait] / mean
    return left


def patches(position: Array, group: Array) -> tuple[Array, Array]:
    """Each plot's block and patch, where a grid is cut up as a plan would cut it."""
    row, col = ((position - position.min(axis=0)) // _PATCH).T
    return numbered(group, row, col // _PATCHES_IN_A_BLOCK), numbered(group, row, col)


def patch_variances(
    values: Array, block: Array, patch: Array, Z: Sparse
) -> tuple[float, float, int]:
    """That of the plots in a patch, and that of the patches in a block, net of Z.

    They come from Henderson's third method. The last is the second's degrees of freedom, or 0.
    """
    blocks, cells = (marks(at := numbered(one), at.max() + 1) for one in (block, patch))
    coarse = Span(side_by_side(Z, blocks))
    fine = Span(side_by_side(Z, blocks, cells))
    total, within = (float(np.square(span.net(values)).sum()) for span in (coarse, fine))
    if min(fine.rank - coarse.rank, len(values) - fine.rank) < _FEWEST_DOF:
        span = Span(Z)
        return float(np.square(span.net(values)).sum()) / max(len(values) - span.rank, 1), 0.0, 0
    error = within / (len(values) - fine.rank)
    weight = len(values) - coarse.trace(cells.T @ coarse.columns)
    dof = fine.rank - coarse.rank
    return error, max(total - within - dof * error, 0) / weight, dof
