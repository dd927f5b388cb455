"""Each crop in a mixture, beside that crop alone under the same treatments and conditions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sagm.design.factors import Factor, count_of, is_constant
from sagm.design.ground import outer_rows
from sagm.design.strata import BLOCK, MAIN_PLOT, Stratum
from sagm.design.surroundings import blanks_at_border
from sagm.harvest.fitted import Fitted
from sagm.numerics.arrays import Array

SOLE_PLOTS, INNER_ROWS = "sole plots", "inner rows"
_FEWEST_PLOTS = 3  # in the inner rows
_NEARLY_ALL = 0.9


class Comparison(NamedTuple):
    """`points` and `controls` are weights on the grid, and `mixed` and `alone` their means.

    Attributes:
        reference: What stands for the crop alone, if anything does.
        limit: Why a difference from the reference cannot be firm, if it cannot.
    """

    crop: int
    points: Array
    mixed: Array
    reference: str | None = None
    controls: Array | None = None
    alone: Array | None = None
    limit: str | None = None


def scopes(fitted: Fitted, by: Factor | None) -> Iterator[tuple[str | None, Array]]:
    """Each level's name and its points, or the whole grid."""
    if by is None:
        yield None, fitted.size > 0
    else:
        yield from ((name, fitted.at(by) == at) for at, name in enumerate(by.levels))


def reference_of(fitted: Fitted, crop: int) -> tuple[str | None, Array]:
    """Of several sole systems, such as sowing rates, the one that gave most."""
    design, own = fitted.design, fitted.crop == crop
    if len(systems := np.unique(fitted.sown[own & ~fitted.mixed])):
        sets = [own & (fitted.sown == one) for one in systems]
        return SOLE_PLOTS, max(
            sets, key=lambda at: np.nanmean(fitted.response.values[fitted.rows(at)])
        )
    inner = own & design.inner[fitted.first]
    return INNER_ROWS if fitted.size[inner].sum() >= _FEWEST_PLOTS else None, inner


def compared(fitted: Fitted, mixed: Array, by: Factor | None = None) -> list[Comparison]:
    """One for each crop of these mixed points. All are over the same treatments and conditions:
    those that have every crop both mixed and alone.
    """
    design, crops = fitted.design, np.unique(fitted.crop[mixed]).tolist()
    references = {c: reference_of(fitted, c) for c in crops}
    strata = fitted.strata((*design.treatments, *design.conditions))
    for factors, limit in ((None, None), (design.conditions, "level_without_controls")):
        usable, chosen = mixed.copy(), {}
        for c, (name, controls) in references.items():
            is_matched = factors is None or np.isin(strata[mixed], strata[controls]).all()
            chosen[c] = strata if is_matched or factors is None else fitted.strata(factors)
            usable &= np.isin(strata, strata[mixed & (fitted.crop == c)])
            usable &= np.isin(chosen[c], chosen[c][controls]) if name else True
        if usable.any():
            limits = {c: None if chosen[c] is strata else limit for c in crops}
            return [
                _comparison(fitted, c, usable, *references[c], chosen[c], by, limits[c])
                for c in crops
            ]
    return [_comparison(fitted, c, mixed, None, mixed, strata, by, None) for c in crops]


def _comparison(
    fitted: Fitted,
    crop: int,
    mixed: Array,
    reference: str | None,
    controls: Array,
    strata: Array,
    by: Factor | None,
    limit: str | None,
) -> Comparison:
    points = fitted.size * (mixed & (fitted.crop == crop))
    if not reference:
        return Comparison(crop, points, fitted.mean(points, by))
    sizes = fitted.size * controls
    weights = (
        sizes * (np.bincount(strata, points) / np.maximum(np.bincount(strata, sizes), 1))[strata]
    )
    limit = _limit(fitted, crop, fitted.rows(points), fitted.rows(weights), reference) or limit
    means = fitted.mean(points, by), fitted.mean(weights, by)
    return Comparison(crop, points, means[0], reference, weights, means[1], limit)


def _limit(fitted: Fitted, crop: int, mixed: Array, controls: Array, reference: str) -> str | None:
    design, trial = fitted.design, fitted.design.trial
    if trial.gaps.any() and any(
        one.values["crop"] == design.crops[crop] for one in blanks_at_border(trial)
    ):
        return "blanks"
    if reference == INNER_ROWS:
        is_outer = outer_rows(trial.links, trial.position, design.crop)
        return "outer_rows" if is_outer[controls].mean() > _NEARLY_ALL else None
    unit = replicates(fitted)
    for rows, code in ((controls, "one_sole_plot"), (mixed, "one_mixed_plot")):
        if count_of(unit[rows]) == 1:
            return code
    for block in (one.of_plot for one in design.strata if one.role == BLOCK):
        is_single = min(count_of(block[controls]), count_of(block[mixed])) == 1
        if is_single and not np.isin(block[controls], block[mixed]).any():
            return "apart"
    return "main_plots" if _of_systems(fitted, design.left_out) else None


def _of_systems(fitted: Fitted, strata: Sequence[Stratum]) -> list[Array]:
    whole = (one.of_plot for one in strata if one.role == MAIN_PLOT)
    return [level for level in whole if is_constant(fitted.design.sown, level)]


def replicates(fitted: Fitted) -> Array:
    """For each row, the largest piece of land that was sown with one system."""
    design = fitted.design
    return min(
        [design.stands.land, *_of_systems(fitted, design.strata + design.left_out)], key=count_of
    )


def rows_of(fitted: Fitted, parts: Sequence[Comparison]) -> Array:
    """The trial's mixed rows that these comparisons rest on."""
    return fitted.rows(np.sum([one.points for one in parts], axis=0))
