"""Maps of the field: the traits as measured, and the soil beside them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from sagm.graph.estimates.soil import shares, soil_fields
from sagm.numerics.arrays import Array
from sagm.report.parts import panels, wrapped
from sagm.report.tables import placed
from sagm.results.fit import Fit
from sagm.runtime.errors import InputError

_MOST_DOTS = 2500


class _Plan:
    """Where each plot is drawn. Groups that reuse their positions are set side by side."""

    def __init__(self, fit: Fit) -> None:
        position, group, category, shared = placed(fit)
        if not position.size or np.isnan(position).any():
            raise InputError("This fit has no positions to draw. Read the trial with row and col.")
        y, x = position.T.copy()
        blocks = np.unique(group, return_inverse=True)[1]
        if shared:  # Each crop gets a map of its own.
            blocks += category * (blocks.max() + 1)
        self.apart = len(np.unique(position, axis=0)) < len(x) and blocks.any()
        if self.apart:
            tall, wide = np.ptp(y) + 2, np.ptp(x) + 2
            across = max(1, round(np.sqrt((blocks.max() + 1) * tall / wide * 1.5)))
            y, x = y + blocks // across * tall, x + blocks % across * wide
        self.x, self.y, self.category, self.names = x, y, category, fit.categories
        self.shape = (np.ptp(y) + 1) / (np.ptp(x) + 1)
        whole = (position % 1 == 0).all()
        self.gridded = whole and (np.ptp(x) + 1) * (np.ptp(y) + 1) < 50 * len(x)
        self.dotted = len(fit.categories) == 2 and len(x) <= _MOST_DOTS

    def panels(self, count: int, columns: int) -> tuple[Figure, list[Axes]]:
        height = 1.0 + np.clip(7 / columns * self.shape, 0.7, 4.5)
        figure, axes = panels(count, columns, (9 / columns, height))
        if self.dotted:
            figure.supxlabel(f"Dots mark {wrapped(self.names[1], 60, 1)}.", size=9)
        return figure, axes

    def draw(self, ax: Axes, values: Array, title: str, signed: bool = False) -> None:
        x, y = self.x, self.y
        colours, norm = ("BrBG", CenteredNorm()) if signed else ("viridis", None)
        shown: ScalarMappable
        if self.gridded:
            cells = np.full((int(np.ptp(y)) + 1, int(np.ptp(x)) + 1), np.nan)
            cells[(y - y.min()).astype(int), (x - x.min()).astype(int)] = values
            extent = (x.min() - 0.5, x.max() + 0.5, y.max() + 0.5, y.min() - 0.5)
            shown = ax.imshow(
                cells, colours, norm, extent=extent, aspect="auto", interpolation="nearest"
            )
        else:
            size = np.clip(20_000 / len(x), 2, 120)
            shown = ax.scatter(
                x,
                y,
                size,
                values,
                marker="s",
                cmap=colours,
                norm=norm,
                linewidths=0,
                rasterized=True,
            )
            ax.invert_yaxis()
        if self.dotted and not signed:
            second, size = self.category == 1, np.clip(2500 / len(x), 2, 14)
            ax.scatter(
                x[second],
                y[second],
                size,
                "white",
                edgecolors="black",
                linewidths=0.3,
                rasterized=True,
            )
        for axis, name in ((ax.xaxis, "column"), (ax.yaxis, "row")):
            ticks = NullLocator() if self.apart else MaxNLocator(5, integer=True, min_n_ticks=1)
            axis.set_major_locator(ticks)
            axis.set_label_text("" if self.apart else name)
        ax.set_title(title, size=10)
        ax.figure.colorbar(shown, ax=ax)


def field_map(fit: Fit, _: float) -> Figure:
    plan, observed = _Plan(fit), fit.record.observed if fit.graph_part else fit.design.trial.X
    columns = 1 if plan.shape < 0.3 else 2 if plan.shape < 1.3 else 3
    figure, axes = plan.panels(len(fit.traits), columns)
    for ax, trait, values in zip(axes, fit.traits, observed.T, strict=True):
        plan.draw(ax, values, wrapped(trait, 90 // columns - 6, 2))
    return figure


def soil_map(fit: Fit, _: float) -> Figure:
    record = fit.record
    soil, plan = soil_fields(record).mean(axis=0) * record.labels.plot_scale, _Plan(fit)
    figure, axes = plan.panels(2 * len(fit.traits), 2)
    for j, trait in enumerate(fit.traits):
        plan.draw(axes[2 * j], record.observed[:, j], wrapped(trait, 39, 2))
        scale = ", on the log scale" if record.labels.units.logged[j] else ""
        title = f"its soil{scale}: {shares(record)['soil'][j]:.0%} of the variation"
        plan.draw(axes[2 * j + 1], soil[:, j], title, signed=True)
    return figure
