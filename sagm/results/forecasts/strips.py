"""How wide should the strips be? Each crop's traits, border effect and land equivalent ratio."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from sagm.arrays import Array, Draws
from sagm.errors import InputError
from sagm.model.labels import Labels
from sagm.model.terms import touching
from sagm.results.forecasts.exposure import assumed_gain, assumption, has_contact
from sagm.results.forecasts.impacts import stacked_draws
from sagm.results.forecasts.layouts import Layout, across_strips, on_grid, strip_layout
from sagm.results.forecasts.prediction import expected, layout_design, layout_terms
from sagm.results.record import Record, described

WIDTHS = (1, 2, 3, 4, 6, 8, 12)  # Those of the report.


def strips(record: Record, widths: Sequence[int], level: float, gain: str | None) -> pd.DataFrame:
    labels, gain = record.labels, assumed_gain(record, gain)
    if not record.model.means:
        raise InputError("SAGM fits no intercepts, so it cannot compare layouts. Use sagm.fit.")
    widths = np.atleast_1d(np.asarray(widths, dtype=object)).tolist()
    if not widths:
        raise InputError("Give at least one strip width, as in strips([1, 2, 4]).")
    layouts = [strip_layout(labels, width) for width in widths]
    sole, draws = _sole_plots(labels), stacked_draws(record, cheap=False, few=400)
    interior, reference, kinds = _references(record, draws, sole)
    grown, frames = _grown_widths(labels, sole), []
    for width, layout in zip(widths, layouts, strict=True):
        means, borders = _in_layout(record, draws, layout, sole, gain)
        usable = (reference > 0).all(axis=0) & (means > 0).all(axis=0) & record.never_negative
        ratios = np.where(usable, means / np.where(usable, reference, 1), np.nan)
        measures = [
            *((name, "mean", means[:, c], "") for c, name in enumerate(labels.categories)),
            *(
                (
                    name,
                    "border effect",
                    borders[:, c] - interior[:, c],
                    "interior plots" if has_contact(record)[c] else "none",
                )
                for c, name in enumerate(labels.categories)
            ),
            # Strips of one width give each crop half of the land.
            (
                "both",
                "land equivalent ratio",
                ratios.mean(axis=1),
                " and ".join(dict.fromkeys(kinds)),
            ),
        ]
        for name, measure, values, against in measures:
            frame = {
                "width": int(width),
                "category": name,
                "trait": labels.traits,
                "measure": measure,
                **described(values, level),
                "reference": against,
                "extrapolated": not grown[0] <= width <= grown[1],
                "assumes": assumption(record, layout, gain),
            }
            frames.append(pd.DataFrame(frame))
    return pd.concat(frames, ignore_index=True)


def _in_layout(
    record: Record, draws: Draws, layout: Layout, sole: Array, gain: str = "adds"
) -> tuple[Array, Array]:
    """(draw, category, trait): the mean of all plots, and of those on the border."""
    lags, members = layout_terms(record, layout), np.eye(2)[layout.category]
    averaging = np.hstack([members, members * touching(lags)[:, None]])
    averaging = averaging / np.maximum(averaging.sum(axis=0), 1)
    Z = layout_design(record, layout, lags, gain, like=~sole)
    values = expected(record, draws, lags, Z, averaging, np.array([0, 1, 0, 1]))
    values = record.labels.units.measured(values)
    return values[:, :2], values[:, 2:]


def _references(record: Record, draws: Draws, sole: Array) -> tuple[Array, Array, list[str]]:
    """Each crop deep inside a strip; each crop on its own; and what stands for the latter."""
    labels, interior = record.labels, np.empty((len(draws["Psi"]), 2, record.model.p))
    ring = strip_layout(labels, 1)
    for crop in (0, 1):
        alone = ring._replace(category=np.full(len(ring.category), crop))
        interior[:, crop] = _in_layout(record, draws, alone, sole)[0][:, crop]
    interior[:, ~has_contact(record)] = np.nan
    reference, kinds = (
        interior.copy(),
        ["interior plots" if has else "none" for has in has_contact(record)],
    )
    members = np.eye(2)[labels.category] * sole[:, None]
    if members.any():
        averaging = members / np.maximum(members.sum(axis=0), 1)
        values = expected(record, draws, record.model.lags, record.model.Z, averaging, np.arange(2))
        for c in np.flatnonzero(members.any(axis=0)):
            reference[:, c], kinds[c] = labels.units.measured(values[:, c]), "sole crop"
    return interior, reference, kinds


def _sole_plots(labels: Labels) -> Array:
    """The plots of a group, or of a separate piece of land, that holds one crop alone."""
    part = np.unique(labels.block, return_inverse=True)[1]
    if not part.any():
        part = csgraph.connected_components(labels.links, directed=False)[1]
    sizes = np.bincount(part)
    share = np.bincount(part, labels.category) / sizes
    return np.asarray(((share % 1 == 0) & (sizes > 2))[part])


def _grown_widths(labels: Labels, sole: Array) -> tuple[int, int]:
    """The narrowest and widest runs of one crop across the strips, leaving out rare ones."""
    if not on_grid(labels):
        return 1, 1
    axis = across_strips(labels)
    block = np.unique(labels.block, return_inverse=True)[1]
    keys = np.column_stack(
        [block, labels.position[:, 1 - axis], labels.position[:, axis], labels.category]
    )
    keys = keys[~sole][np.lexsort(keys[~sole].T[2::-1])]
    starts = np.r_[True, (np.diff(keys, axis=0) != [0, 0, 1, 0]).any(axis=1)]
    widths, counts = np.unique(np.bincount(np.cumsum(starts))[1:], return_counts=True)
    common = widths[counts * widths >= 0.05 * len(keys)]
    return (
        (int(common.min()), int(common.max())) if len(common) else (int(widths[0]), int(widths[-1]))
    )
