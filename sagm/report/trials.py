"""Pictures of the varieties, and of the estimates at each level of a season or a treatment."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sagm.errors import InputError
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.estimates.varieties import MEASURES
from sagm.harvest.verdicts.tables import NEW, POOLED
from sagm.report.chain import NEGATIVE, POSITIVE, wrapped
from sagm.report.maps import panels
from sagm.report.tables import by_level
from sagm.results.fit import Fit

_MOST_VARIETIES, _MOST_CROPS, _MOST_PANELS = 40, 3, 12


def varieties(fit: Fit, _: float) -> Figure:
    """The outcome, with the varieties in the order of their effects on neighbours."""
    table, outcome = fit.varieties(), fit._of_harvest.harvest.fitted[0].response
    table = table[table["trait"].isin(outcome.names.values())]
    measures = [one for one in MEASURES if one in set(table["measure"])]
    crops = list(table.groupby("category", sort=False))[:_MOST_CROPS]
    sizes = [min(rows["variety"].nunique(), _MOST_VARIETIES) + 5 for _, rows in crops]
    figure = Figure(figsize=(9, 0.5 + 0.2 * sum(sizes)), layout="constrained")
    grid = figure.subplots(
        len(crops), len(measures), squeeze=False, sharey="row", height_ratios=sizes
    )
    for (crop, rows), axes in zip(crops, grid, strict=True):
        order = (
            rows[
                rows["measure"]
                == (MEASURES[1] if MEASURES[1] in set(rows["measure"]) else MEASURES[0])
            ]
            .sort_values("mean")["variety"]
            .tolist()
        )
        if len(order) > _MOST_VARIETIES:
            order = order[: _MOST_VARIETIES // 2] + order[-_MOST_VARIETIES // 2 :]
        for ax, measure in zip(axes, measures, strict=True):
            if measure not in set(rows["measure"]):
                ax.set_axis_off()
                continue
            part = rows[rows["measure"] == measure].set_index("variety").loc[order]
            places, colours = np.arange(len(part)), np.where(part["mean"] > 0, POSITIVE, NEGATIVE)
            ax.hlines(places, part["lower"], part["upper"], color=colours, lw=2)
            ax.plot(part["mean"], places, "o", color="black", ms=3)
            ax.axvline(0, color="#777777", lw=1)
            whose = f"{crop}: " if len(fit.categories) > 1 else ""
            ax.set_title(wrapped(f"{whose}{measure}", 32, 2), size=10)
            ax.set_xlabel(wrapped(part["trait"].iloc[0], 32, 1), size=9)
        axes[0].set_yticks(range(len(order)), [wrapped(name, 24, 1) for name in order], size=8)
        axes[0].set_ylim(len(order) - 0.4, -0.6)
    some = table["variety"].nunique() > _MOST_VARIETIES
    label = f"; of each crop, the {_MOST_VARIETIES} most extreme neighbours" * some
    figure.supxlabel(f"differences from an average variety, with 95% intervals{label}", size=10)
    return figure


def seasons(fit: Fit, _: float) -> Figure:
    if (table := by_level(fit, of_seasons=True)).empty:
        raise InputError("This fit has no neighbour effects to show by season.")
    return _by_level(table)


def levels(fit: Fit, _: float) -> Figure:
    if (table := by_level(fit, of_seasons=False)).empty:
        raise InputError("This fit has no neighbour effects to show by a treatment's levels.")
    return _by_level(table)


def _by_level(table: pd.DataFrame) -> Figure:
    table = table[table["level"] != NEW]
    parts = list(table.groupby(["by", "estimate"], sort=False))[:_MOST_PANELS]
    figure, axes = panels(len(parts), 2, (4.5, 1.1 + 0.24 * max(len(part) for _, part in parts)))
    for ax, ((by, name), part) in zip(axes, parts, strict=True):
        places, pooled = np.arange(len(part)), part["level"] == POOLED
        colours, widths = np.where(pooled, POSITIVE, "#777777"), np.where(pooled, 3, 1.5)
        ax.hlines(places, part["lower"], part["upper"], color=colours, lw=widths)
        ax.plot(part["mean"], places, "o", color="black", ms=4)
        if pooled.any():  # A mean has no pooled row, and no value that stands for no effect.
            ax.axvline(1 if name.startswith(RATIO) else 0, color="#777777", lw=1)
        ax.set_yticks(places, [wrapped(level, 20, 1) for level in part["level"]], size=9)
        ax.set_ylim(len(part) - 0.4, -0.6)
        ax.locator_params(axis="x", nbins=5)
        ax.set_title(wrapped(f"{name}, by {by}", 44, 2), size=10)
    figure.supxlabel("in the traits' units, with 95% intervals", size=10)
    return figure
