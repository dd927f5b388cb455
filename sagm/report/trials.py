"""Pictures of the varieties and their pairs, and of the estimates at each level of a factor."""

import pandas as pd
from matplotlib.figure import Figure

from sagm.harvest.estimates.comparisons import SOLE_PLOTS
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.estimates.varieties import MEASURES
from sagm.harvest.verdicts.tables import NEW, POOLED
from sagm.reading.text import natural_order
from sagm.report.parts import SIGNED, forest, panels, wrapped
from sagm.report.tables import by_level
from sagm.results.fit import Fit
from sagm.runtime.errors import InputError
from sagm.wording.phrases import number

_MOST_VARIETIES, _MOST_CROPS, _MOST_PANELS = 40, 3, 12


def varieties(fit: Fit, _: float) -> Figure:
    """The outcome, with the varieties in the order of their effects on neighbours."""
    table, outcome = fit.varieties(), fit.harvest_judge.harvest.fitted[0].response
    table = table[table["trait"].isin(outcome.names.values())]
    measures = [one for one in MEASURES if one in set(table["measure"])]
    crops = list(table.groupby("category", sort=False))[:_MOST_CROPS]
    sizes = [min(rows["variety"].nunique(), _MOST_VARIETIES) + 5 for _, rows in crops]
    figure = Figure(figsize=(7.5, 0.5 + 0.2 * sum(sizes)), layout="constrained")
    grid = figure.subplots(
        len(crops), len(measures), squeeze=False, sharey="row", height_ratios=sizes
    )
    for (crop, rows), axes in zip(crops, grid, strict=True):
        ranking = MEASURES[1] if MEASURES[1] in set(rows["measure"]) else MEASURES[0]
        order = rows[rows["measure"] == ranking].sort_values("mean")["variety"].tolist()
        if len(order) > _MOST_VARIETIES:
            order = order[: _MOST_VARIETIES // 2] + order[-_MOST_VARIETIES // 2 :]
        for ax, measure in zip(axes, measures, strict=True):
            if measure not in set(rows["measure"]):
                ax.set_axis_off()
                continue
            part = rows[rows["measure"] == measure].set_index("variety").loc[order]
            forest(ax, order, part)
            whose = f"{crop}: " if len(fit.categories) > 1 else ""
            ax.set_title(wrapped(f"{whose}{measure}", 32, 2), size=10)
            ax.set_xlabel(wrapped(part["trait"].iloc[0], 32, 1), size=9)
    some = table["variety"].nunique() > _MOST_VARIETIES
    label = f"; of each crop, the {_MOST_VARIETIES} most extreme neighbours" * some
    figure.supxlabel(f"differences from an average variety, with 95% intervals{label}", size=10)
    return figure


def pairs(fit: Fit, _: float) -> Figure:
    """A grid of the two varieties, for each measure by which the pairs are ranked."""
    table = fit.mixture(by="variety").dropna(subset="chance")
    table = table[(table["measure"] != RATIO) | (table["reference"] == SOLE_PLOTS)]
    down, across = table.columns[-2:]
    rows, columns = (sorted(set(table[name]), key=natural_order) for name in (down, across))
    parts = list(table.groupby("measure", sort=False))
    figure, axes = panels(len(parts), 2, (1.4 + 0.48 * len(columns), 1.4 + 0.34 * len(rows)))
    for ax, (measure, part) in zip(axes, parts, strict=True):
        cells = part.pivot_table("mean", down, across).reindex(index=rows, columns=columns)
        centre = 1 if measure == RATIO else part["mean"].mean()
        reach = 1.6 * (part["mean"] - centre).abs().max()
        ax.imshow(cells, SIGNED, vmin=centre - reach, vmax=centre + reach, aspect="auto")
        for one in part.to_dict("records"):
            text = f"{one['mean']:.2f}" if measure == RATIO else number(one["mean"])
            place = columns.index(one[across]), rows.index(one[down])
            weight = "bold" if one["chance"] == part["chance"].max() else None
            text = text if one["grown"] else f"({text})"
            ax.text(*place, text, ha="center", va="center", size=9, weight=weight)
        ticks = [wrapped(name, 16, 1) for name in columns]
        ax.set_xticks(range(len(columns)), ticks, rotation=30, ha="right", size=9)
        ax.set_yticks(range(len(rows)), [wrapped(name, 20, 1) for name in rows], size=9)
        ax.set(xlabel=wrapped(across, 30, 1), ylabel=wrapped(down, 30, 1))
        ax.set_title({"mixed": "mean"}.get(measure, measure), size=10)
    if not table["grown"].all():
        figure.supxlabel("Pairs in brackets were not grown together.", size=9)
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
        # A mean has no pooled row, and no value that stands for no effect.
        null = 1.0 * name.startswith(RATIO) if POOLED in set(part["level"]) else None
        forest(ax, part["level"], part, null)
        ax.locator_params(axis="x", nbins=5)
        ax.set_title(wrapped(f"{name}, by {by}", 44, 2), size=10)
    figure.supxlabel("in the traits' units, with 95% intervals", size=10)
    return figure
