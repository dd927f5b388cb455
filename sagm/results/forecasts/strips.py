"""How wide should the strips be? Each crop's traits, border effect and land equivalent ratio."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.errors import InputError
from sagm.model.arrangement import across_strips, is_grid
from sagm.model.labels import Labels
from sagm.results.estimates.comparisons import SOLE_PLOTS, Comparison
from sagm.results.forecasts.expected import expected
from sagm.results.forecasts.gain import assumed_gain, assumption
from sagm.results.forecasts.layouts import laid_out, strip_sketch
from sagm.results.record import Record, described

WIDTHS = (1, 2, 3, 4, 6, 8, 12)  # Those of the report.


def strips(
    record: Record, found: list[Comparison], widths: Sequence[int], level: float, gain: str | None
) -> pd.DataFrame:
    """`found` are the trial's own comparisons, from which each crop alone is taken."""
    labels, gain = record.labels, assumed_gain(record, gain)
    if not record.model.means:
        raise InputError("SAGM fits no intercepts, so it cannot compare layouts. Use sagm.fit.")
    widths = np.atleast_1d(np.asarray(widths, dtype=object)).tolist()
    if not widths:
        raise InputError("Give at least one strip width, as in strips([1, 2, 4]).")
    sketches = [strip_sketch(labels, width) for width in widths]
    alone = np.full((len(record.forecast_draws["Psi"]), 2, record.model.p), np.nan)
    references = ["none"] * 2
    for one in (one for one in found if one.reference):
        alone[:, one.target] = one.whole(one.alone)
        references[one.target] = "sole crop" if one.reference == SOLE_PLOTS else "interior plots"
    narrowest, widest = _grown_widths(labels)
    frames = []
    for width, sketch in zip(widths, sketches, strict=True):
        layout = laid_out(record, sketch, gain, ~labels.arranged.sole)
        crops = [layout.category == crop for crop in (0, 1)]
        sets = [*crops, *(crop & (layout.depth == 1) for crop in crops)]
        means, borders = np.split(labels.units.measured(expected(record, layout, sets)), 2, axis=1)
        usable = (alone > 0).all(axis=0) & (means > 0).all(axis=0) & record.never_negative
        ratios = np.where(usable, means / np.where(usable, alone, 1), np.nan)
        measures = [
            *((name, "mean", means[:, c], "") for c, name in enumerate(labels.categories)),
            *(
                (name, "border effect", borders[:, c] - alone[:, c], references[c])
                for c, name in enumerate(labels.categories)
            ),
            # Strips of one width give each crop half of the land.
            (
                "both",
                "land equivalent ratio",
                ratios.mean(axis=1),
                " and ".join(dict.fromkeys(references)),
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
                "extrapolated": not narrowest <= width <= widest,
                "assumes": assumption(record, sketch.category, sketch.links, gain),
            }
            frames.append(pd.DataFrame(frame))
    return pd.concat(frames, ignore_index=True)


def strip_runs(labels: Labels) -> tuple[Array, Array]:
    """The width and the category of each run of one crop across the strips, on a grid."""
    axis = across_strips(labels.links, labels.position, labels.category)
    position, found = labels.position, labels.arranged
    keys = np.column_stack(
        [found.main_plot, position[:, 1 - axis], position[:, axis], labels.category]
    )[~found.sole]
    keys = keys[np.lexsort(keys.T[2::-1])]
    starts = np.r_[True, (np.diff(keys, axis=0) != [0, 0, 1, 0]).any(axis=1)]
    return np.bincount(np.cumsum(starts))[1:], keys[starts, 3].astype(int)


def _grown_widths(labels: Labels) -> tuple[int, int]:
    """The narrowest and the widest strips, leaving out rare ones."""
    if not is_grid(labels.position):
        return 1, 1
    widths, counts = np.unique(runs := strip_runs(labels)[0], return_counts=True)
    common = widths[counts * widths >= 0.05 * runs.sum()]
    common = common if len(common) else widths
    return int(common.min()), int(common.max())
