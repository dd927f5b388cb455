"""What to expect of other layouts. No forecast reaches past the deepest row that was grown."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.design.design import Design
from sagm.design.factors import numbered
from sagm.design.ground import is_grid
from sagm.harvest.estimates.comparisons import INNER_ROWS, SOLE_PLOTS, compared, reference_of
from sagm.harvest.estimates.layouts import Layout, layout_of, sides_of, strip_runs
from sagm.harvest.estimates.mixture import BOTH, RATIO
from sagm.harvest.estimates.presence import at_each_distance
from sagm.harvest.estimates.quantities import figures_of
from sagm.harvest.fitted import Fitted, Harvest
from sagm.harvest.terms import NEAR, SLOPE
from sagm.numerics.arrays import Array
from sagm.runtime.errors import InputError, listing

WIDTHS = (1, 2, 3, 4, 6, 8, 12)  # Those of the report.
_ALIKE = 0.25  # Border plots within this share of the trial's exposure need no assumption.
_ADDS = "a second side adds between nothing and as much as the first"
_INNER = "inner rows are like the crop alone"
_NOT_GROWN = "no forecast: no such row was grown"
_REFERENCES = {SOLE_PLOTS: "sole crop", INNER_ROWS: "interior plots", None: "none"}


class Forecast(NamedTuple):
    """Of some plots of one crop, as (fit, draw). `alone` is the same plots' reference."""

    mean: Array
    alone: Array
    reference: str | None
    assumes: list[str]


def has_strips(design: Design) -> bool:
    """Whether the trial can say how strips of another width would do."""
    is_placed = len(design.crops) == 2 and design.in_strips and is_grid(design.trial.position)
    return bool(is_placed and design.mixed.any() and (design.depth != 1).any())


def forecast(fitted: Fitted, layout: Layout, plots: Array) -> Forecast:
    """The average of each kind of plot among these."""
    plots = np.flatnonzero(plots)
    kinds = (layout.partner, layout.steps, *layout.given.values(), *layout.nearby.values())
    kind = numbered(*(one[plots] for one in kinds))
    parts = [_of_one_kind(fitted, layout, plots[kind == at]) for at in np.unique(kind)]
    shares = np.bincount(kind) / len(kind)
    mean, alone = (np.tensordot(shares, [one[at] for one in parts], 1) for at in (0, 1))
    assumes = list(dict.fromkeys(text for one in parts for text in one.assumes))
    assumes = [_NOT_GROWN] if _NOT_GROWN in assumes else assumes
    return Forecast(mean, alone, parts[0].reference, assumes)


def _of_one_kind(fitted: Fitted, layout: Layout, plots: Array) -> Forecast:
    design, first = fitted.design, plots[0]
    crop, steps = int(layout.crop[first]), layout.steps[first]
    among = np.all(
        [fitted.crop == crop, *(fitted.at(f) == at[first] for f, at in layout.given.items())], 0
    )
    by = next((one for one in layout.given if one in design.conditions), None)
    reference, controls = reference_of(fitted, crop)
    nothing = np.full(fitted.posterior.draws["means"].shape[:2], np.nan)
    if not steps:
        if not reference or not (controls & among).any():
            return Forecast(nothing, nothing, None, [_NOT_GROWN])
        mean = _moved(fitted, layout, plots, fitted.mean(fitted.size * controls * among, by))
        return Forecast(mean, mean, reference, [_INNER] * (reference == INNER_ROWS))
    among &= fitted.mixed & (fitted.partner == layout.partner[first])
    # Of several widths that reach this deep, the one that is most like the layout.
    own = layout.steps[(layout.crop == crop) & (layout.steps > 0)]
    grown = {
        one: design.steps[fitted.rows(among & (fitted.sown == one))]
        for one in np.unique(fitted.sown[among])
    }
    if not (deep := [one for one, rows in grown.items() if rows.max() >= own.max()]):
        return Forecast(nothing, nothing, reference, [_NOT_GROWN])
    among &= fitted.sown == min(deep, key=lambda one: abs(grown[one].mean() - own.mean()))
    depths = fitted.depth[among]
    (one,) = compared(fitted, among & (fitted.depth == depths[np.abs(depths - steps).argmin()]), by)
    mean, alone, assumes = one.mixed, nothing if one.alone is None else one.alone, []
    if steps == 1:
        exposure = layout.sides[plots].mean() / max(
            sides_of(design.trial)[fitted.rows(one.points)].mean(), 1e-9
        )
        if abs(exposure - 1) > _ALIKE and layout.sides[plots].any():
            assumes = [_NOT_GROWN if one.alone is None else _ADDS]
            times = 1 + (exposure - 1) * np.random.default_rng(0).random(mean.shape[-1])
            if fitted.scale.is_log:  # A loss takes its share of what is left, so none passes zero.
                ratio = mean / np.maximum(alone, 1e-300)
                mean = alone * np.where(ratio > 1, 1 + times * (ratio - 1), ratio**times)
            else:
                mean = fitted.scale.shifted(alone, times * (mean - alone))
    mean, alone = (_moved(fitted, layout, plots, draws) for draws in (mean, alone))
    return Forecast(mean, alone, one.reference, assumes)


def _moved(fitted: Fitted, layout: Layout, plots: Array, mean: Array) -> Array:
    """From the trial's average covariates and hedges to those of these plots."""
    design, crop = fitted.design, int(layout.crop[plots[0]])
    here = fitted.model.crop == crop
    for term in (term for term in fitted.model.terms if term.role in (SLOPE, NEAR)):
        assert term.keys is not None
        if (term.role, term.crop) == (SLOPE, crop) and term.name in layout.numbers:
            usual = np.mean(design.trial.covariates[term.name][fitted.model.rows[here]])
            step = (layout.numbers[term.name][plots].mean() - usual) / term.keys[0]
            mean = fitted.shifted(mean, step * fitted.effects(term)[..., 0], crop)
        elif term.role == NEAR and term.name in design.trial.unmeasured:
            steps = layout.nearby[term.name][plots[0]] if term.name in layout.nearby else 0
            means = at_each_distance(fitted, term, crop, mean)
            mean = means.get(int(steps), means[0])
    return mean


def _each_crop(harvest: Harvest, layout: Layout) -> Iterator[tuple[Fitted, int]]:
    for crop in np.unique(layout.crop).tolist():
        order = list(harvest.design.trial.trait_names(crop))
        own = [one for one in harvest.fitted if crop in one.response.names]
        own.sort(key=lambda one: order.index(one.response.names[crop]))
        yield from ((one, crop) for one in own)


def predict(harvest: Harvest, source: Any, level: float) -> pd.DataFrame:
    layout, rows = layout_of(harvest.design, source), []
    for fitted, crop in _each_crop(harvest, layout):
        found = forecast(fitted, layout, plots := layout.crop == crop)
        rows.append(
            {"category": fitted.category(crop), "trait": fitted.response.names[crop]}
            | figures_of(found.mean[0], level)
            | {
                "interior_share": np.mean(layout.steps[plots] != 1),
                "assumes": listing(found.assumes),
            }
        )
    return pd.DataFrame(rows)


def strips(harvest: Harvest, widths: Sequence[int], level: float) -> pd.DataFrame:
    design, rows = harvest.design, []
    if not (widths := np.atleast_1d(np.asarray(widths, dtype=object)).tolist()):
        raise InputError("Give at least one strip width, as in strips([1, 2, 4]).")
    layouts = [layout_of(design, width) for width in widths]
    narrowest, widest = _grown_widths(design)
    # At equal numbers of rows, the land goes by how wide each crop's rows are.
    land = design.shares((0, 1), design.mixed).land / np.bincount(design.crop[design.mixed])
    for width, layout in zip(widths, layouts, strict=True):
        measures, harvests = [], []
        for fitted, crop in _each_crop(harvest, layout):
            whole, border = (
                forecast(fitted, layout, (layout.crop == crop) & some)
                for some in (True, layout.steps == 1)
            )
            keys = fitted.category(crop), fitted.response.names[crop]
            measures.append((*keys, "mean", whole.mean, "", whole.assumes))
            gain = border.mean - border.alone
            measures.append(
                (*keys, "border effect", gain, _REFERENCES[border.reference], border.assumes)
            )
            harvests += [whole] * fitted.response.is_harvest
        if len(harvests) == 2 and harvest.outcome and harvest.knows_outcome:
            ratios = [harvest.outcome.ratio(one.mean, one.alone) for one in harvests]
            known = [harvests[0].mean * np.nan if one is None else one for one in ratios]
            ratio = np.tensordot(land / land.sum(), known, 1)
            references = listing(dict.fromkeys(_REFERENCES[one.reference] for one in harvests))
            assumes = list(dict.fromkeys(text for one in harvests for text in one.assumes))
            measures.append(
                (BOTH, harvest.outcome.response.name, RATIO, ratio, references, assumes)
            )
        rows += [
            {"width": int(width), "category": category, "trait": trait, "measure": measure}
            | figures_of(draws[0], level)
            | {
                "reference": against,
                "extrapolated": not narrowest <= width <= widest,
                "assumes": listing(assumes),
            }
            for category, trait, measure, draws, against, assumes in measures
        ]
    return pd.DataFrame(rows)


def _grown_widths(design: Design) -> tuple[int, int]:
    """The narrowest and the widest strips, leaving out rare ones."""
    if not is_grid(design.trial.position):
        return 1, 1
    widths, counts = np.unique(runs := strip_runs(design)[0], return_counts=True)
    common = widths[counts * widths >= 0.05 * runs.sum()]
    common = common if len(common) else widths
    return int(common.min()), int(common.max())
