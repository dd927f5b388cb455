"""A plan's map of the field, and its curve of power."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from sagm.field import book
from sagm.planning.design import Design
from sagm.report.chain import wrapped
from sagm.report.style import as_plain_text, drawing

_PAGE = 10.5, 7.3  # inches
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * 0.47
_MOST_LABELLED = 1500  # plots. In a larger field, only the ends of each row show their numbers.
_GUARD, _MIXED, _LINES = "#e4e4e4", "#c9b6e4", "#666666"


def field_map(design: Design, rows: pd.DataFrame) -> Figure:
    """Of one site in one season. A plot has its number, and any varieties, below its treatment."""
    by_plot = rows.groupby("plot")
    plots = by_plot.first().assign(crops=by_plot.size())
    shades = dict(zip(design.crops, ("#f5d98b", "#a6d6a0"), strict=False))
    fill = plots["crop"].map(shades).mask(plots["crops"] > 1, _MIXED)
    is_guard = plots[book.GUARD] != ""
    labels = plots.index.to_series().astype(str)
    if design.varieties:
        numbers = {
            (crop, name): str(at + 1)
            for crop, names in zip(design.crops, design.varieties, strict=True)
            for at, name in enumerate(names)
        }
        sown = [numbers[one] for one in zip(rows["crop"], rows[book.VARIETY], strict=True)]
        labels += "\nv" + pd.Series(sown, rows["plot"]).groupby(level=0).agg("+".join)
    if len(plots) > _MOST_LABELLED:
        lines = labels.groupby([plots["block"], plots["row"]])
        labels = pd.concat([lines.head(1), lines.tail(1)])
    extent = plots[["col", "row"]].max().to_numpy() + 1
    page = _PAGE if extent[0] >= extent[1] else _PAGE[::-1]
    side = min(0.9 * (page / extent).min(), 0.7)  # inches
    with drawing([*design.crops, *design.levels]):
        figure = Figure(np.maximum(side * extent + [0.9, 1.2], [4.5, 2.5]), layout="constrained")
        ax = figure.subplots()
        squares = plots[["col", "row"]].to_numpy()[:, None] + _SQUARE
        for part, hatch in ((~is_guard, None), (is_guard, "////")):
            style: dict[str, Any] = {"hatch": hatch, "edgecolors": _LINES, "linewidths": 0.3}
            ax.add_collection(
                PolyCollection(list(squares[part]), facecolors=list(fill[part]), **style)
            )
        text: dict[str, Any] = {"ha": "center", "va": "center", "in_layout": False}
        for plot, label in labels.items():
            ax.text(
                plots.at[plot, "col"], plots.at[plot, "row"], label, size=min(21 * side, 9), **text
            )
        for names, part in plots.groupby(["block", *filter(None, [design.treatment])]):
            title = ", ".join([f"block {names[0]}", *names[1:]])
            place = part["col"].min() - 0.47, part["row"].min() - 0.55
            ax.text(*place, wrapped(title, 40, 1), size=min(30 * side, 9), in_layout=False)
        ax.set(
            xlim=(0.4, extent[0] - 0.4), ylim=(extent[1] - 0.4, -0.2), xlabel="col", ylabel="row"
        )
        ax.set_title(f"Site {plots[book.SITE].iloc[0]}" if book.SITE in plots else "")
        ax.locator_params(integer=True)
        ax.spines[:].set_visible(False)
        keys = [Patch(color=shade, label=wrapped(crop, 24, 1)) for crop, shade in shades.items()]
        keys += [Patch(color=_MIXED, label=wrapped(" + ".join(design.crops), 40, 1))] * bool(
            plots["crops"].max() > 1
        )
        guard = Patch(
            facecolor=_GUARD, edgecolor=_LINES, hatch="////", label="guard: not harvested"
        )
        keys += [guard] * bool(is_guard.any())
        figure.legend(
            keys, [str(key.get_label()) for key in keys], loc="outside lower center", ncols=3
        )
    return as_plain_text(figure)


def power_curve(curve: pd.DataFrame, blocks: int) -> Figure:
    with drawing(curve["question"]):
        figure = Figure((6.5, 4.2), layout="constrained")
        ax = figure.subplots()
        for at, (question, part) in enumerate(curve.groupby("question", sort=False)):
            style: dict[str, Any] = {
                "color": colormaps["tab10"](at),
                "marker": "osD^v<>"[at],
                "markersize": 4,
            }
            ax.plot(part["blocks"], part["power"], label=wrapped(question, 40, 1), **style)
        ax.axvline(blocks, color="#777777", linestyle=":")
        ax.set(xlabel="blocks", ylabel="chance of a firm answer", ylim=(-0.02, 1.02))
        ax.set_xticks(curve["blocks"].unique())
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return as_plain_text(figure)
