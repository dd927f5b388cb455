"""How much the plots of a field vary by chance: as given, or as in an earlier fit."""

import os
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sagm.design.design import Design
from sagm.design.factors import count_of, numbered
from sagm.design.ground import is_grid
from sagm.design.strata import BLOCK, MAIN_PLOT
from sagm.harvest.fitted import Fitted
from sagm.harvest.scales import SIGNED
from sagm.harvest.terms import LAND, indicator
from sagm.numerics.arrays import Array
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits, load
from sagm.runtime.errors import InputError, check_positive

# The medians of eleven one-crop fields: the CV of the plots in a patch, and that of the patches in
# a block over it. LASTING is the share of a plot's variance that it keeps from season to season:
# the median of the four fields that have two years.
CV, MAIN_PLOT_RATIO, LASTING = 0.18, 0.44, 0.25
_PATCH, _PATCHES_IN_A_BLOCK = (3, 4), 5  # A patch has the rows and columns of a sole main plot.
_DRAWS, _FEWEST_DOF = 200, 3


class Noise(NamedTuple):
    """`cv` and `main_plot_cv` are fractions of the mean yield, and `source` says whence they come.

    Each row of `factors` is a likely pair of multiples of their squares. The first is 1, 1.
    A `cv` from a trial of varieties `has_guards`: it includes what unseen neighbours did.
    """

    cv: float
    main_plot_cv: float
    source: str
    factors: Array = np.ones((1, 2))
    has_guards: bool = False


def noise_of(cv: float | None, main_plot_cv: float | None, like: Any) -> Noise:
    if like is not None:
        if cv is not None or main_plot_cv is not None:
            raise InputError("An earlier fit gives the noise. Leave out the CV.", option="cv")
        if not isinstance(like, Fit | PairFits | str | os.PathLike):
            raise InputError("The earlier trial must be a fit, or its saved file.", option="like")
        result = (like if isinstance(like, Fit | PairFits) else load(like)).harvest_part
        if not (fitted := result and result.judge.harvest.outcome) or not fitted.posterior.ok:
            raise InputError(
                "That fit cannot be trusted, or is not of a trial. Give a CV instead.",
                option="like",
            )
        return _of_fit(fitted)
    source = "as is usual in real fields" if cv is None else "as given"
    cv = CV if cv is None else check_fraction("cv", cv)
    if main_plot_cv is None:
        main_plot_cv = MAIN_PLOT_RATIO * cv
    elif main_plot_cv != 0:
        main_plot_cv = check_fraction("main_plot_cv", main_plot_cv)
    return Noise(cv, main_plot_cv, source)


def check_fraction(name: str, value: object) -> float:
    try:
        return check_positive(name, value, below=1)
    except InputError as error:
        raise InputError(f"{error} It is a fraction: 0.2 for 20%.", option=name) from None


def _of_fit(fitted: Fitted) -> Noise:
    """For each draw of the fit's sds: the variances that its errors, soil and other terms of the
    land would give in an analysis of variance, within main plots and between those of a block.
    """
    model, draws = fitted.model, fitted.posterior.draws
    if fitted.scale.kind == SIGNED:
        raise InputError(
            f"That fit's {fitted.response.name} has negative values, and so no CV. Give one.",
            option="like",
        )
    some = np.linspace(0, draws["sds"].shape[1] - 1, _DRAWS).astype(int)
    land = [at for at, term in enumerate(model.terms) if term.role == LAND]
    squares = draws["sds"][0, some][:, land].astype(float) ** 2
    errors = draws["errors"][0, some] ** 2 @ np.bincount(model.group) / len(model.rows)
    block, patch = (numbered(one[model.rows]) for one in _blocks_and_patches(fitted.design))
    dof, rest = count_of(patch) - count_of(block), len(patch) - count_of(patch)
    if not (has_patches := min(dof, rest) >= _FEWEST_DOF):
        patch, rest = block, len(block) - count_of(block)

    def explained(level: Array) -> Array:
        """The expected sum of squares of these groups' means."""
        unit = sparse.diags_array(np.bincount(level) ** -0.5) @ indicator(level).T
        return np.asarray(squares @ [((unit @ model.terms[at].design) ** 2).sum() for at in land])

    of_land = (explained(np.arange(len(patch))) - explained(patch)) / max(rest, 1)
    within, between = errors + of_land, MAIN_PLOT_RATIO**2 * (errors + of_land)
    if has_patches:
        mean_square = (explained(patch) - explained(block)) / dof
        between = np.maximum(mean_square - of_land, 1e-6 * within) * count_of(patch) / len(patch)
    variances = np.column_stack([within, between]) / (
        1 if fitted.scale.is_log else model.y.mean() ** 2
    )
    usual = np.median(variances, axis=0)
    source = "as in the earlier fit" + ", which cannot show how main plots vary" * (not has_patches)
    cv, main_plot_cv = np.sqrt(usual).tolist()
    factors = np.vstack([usual, variances]) / usual
    return Noise(cv, main_plot_cv, source, factors, bool(model.correlated))


def _blocks_and_patches(design: Design) -> tuple[Array, Array]:
    """Of each crop in each season. A grid with no main plots is cut up as a plan would cut it."""
    groups = [one.of_plot for one in design.strata if one.role == BLOCK]
    block = numbered(design.crop, *groups, *(one.of_plot for one in design.conditions))
    if main_plots := [one.of_plot for one in design.strata if one.role == MAIN_PLOT]:
        return block, numbered(block, *main_plots)
    if not is_grid(position := design.trial.position):
        return block, block
    row, col = ((position - position.min(axis=0)) // _PATCH).T
    return numbered(block, row, col // _PATCHES_IN_A_BLOCK), numbered(block, row, col)
