"""The spatial chain graph, drawn as in the paper."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from sagm.report.parts import NEGATIVE, POSITIVE, wrapped
from sagm.results.fit import Fit
from sagm.runtime.errors import InputError

DOTTED, DASHED = (0, (0.1, 2)), (0, (4, 2.5))


def chain_graph(fit: Fit, level: float) -> Figure:
    """One column of traits per category. Arrows cross the middle; within edges arc outside."""
    if len(fit.categories) > 2:
        raise InputError('The chain graph has room for two categories. Draw "mixing" instead.')
    names = fit.record.labels.names
    p, single = len(fit.traits), len(fit.categories) == 1
    height = 1.9 + 0.72 * max(p, 2)
    figure = Figure(figsize=(9, height), layout="constrained")
    ax = figure.add_subplot(xlim=(-4.5, 4.5), ylim=(p - 0.5, -0.85))
    ax.axis("off")
    titles = ("the plot", "its neighbours") if single else fit.categories
    inner, outer = 1.35, 3.15
    for side, title in zip((-1, 1), titles, strict=True):
        middle = side * (inner + outer) / 2
        ax.text(
            middle, -0.55, wrapped(title, 26, 2), ha="center", va="bottom", weight="bold", size=12
        )
        for row, trait in enumerate(names(0 if single else int(side > 0))):
            ax.bar(
                middle,
                0.74,
                outer - inner,
                row - 0.37,
                color="#F2F2F2",
                edgecolor="#777777",
                zorder=3,
            )
            ax.text(
                middle,
                row,
                wrapped(trait, 22),
                ha="center",
                va="center",
                size=9 if len(trait) > 22 else 10.5,
                zorder=4,
            )

    effects = fit.effects(level)
    own_kind = (effects["kind"] == "between") & (effects["from_category"] == effects["to_category"])
    effects = effects if single else effects[~own_kind]
    effects = effects.assign(
        solid=effects["firm"] | (effects["clear"] & (effects["kind"] == "within"))
    )
    effects = effects[effects["selected"]].sort_values("solid", kind="stable")
    mutual = {e.effect.at[2]: e.firm for e in fit.graph_judge.effects if not e.effect.directed}
    largest = max(1.0, np.abs(effects["standardised"].to_numpy()).max(initial=0))
    for edge in effects.itertuples():
        i, j = (
            names(edge.from_category).index(edge.from_trait),
            names(edge.to_category).index(edge.to_trait),
        )
        side = -1 if edge.to_category == fit.categories[0] else 1
        colour, alpha = POSITIVE if edge.mean > 0 else NEGATIVE, 1.0 if edge.solid else 0.3
        width = 1.2 + (4.5 if p < 6 else 2.5) * abs(edge.standardised) / largest
        style: dict[str, Any] = {"color": colour, "alpha": alpha, "lw": width}
        if edge.kind == "within":
            turn = np.linspace(0, np.pi, 80)
            reach = 0.3 + 0.95 * (j - i) / max(p - 1, 2)
            ax.plot(
                side * (outer + reach * np.sin(turn)),
                i + (j - i) * (1 - np.cos(turn)) / 2,
                ls=DOTTED,
                dash_capstyle="round",
                **style,
            )
            continue
        if i == j and i in mutual:  # One line with no head stands for both directions.
            style["alpha"] = 1.0 if mutual[i] else 0.3
            ax.plot([-inner, inner] * (side > 0), [i, i] * (side > 0), **style)
            continue
        # Arrows leave above a box's middle and arrive below it, fanned out by their other end.
        start = (-side * inner, i - 0.2 + 0.12 * (j - i) / p)
        end = (side * inner, j + 0.14 + 0.22 * (i - j) / p)
        shaft = FancyArrowPatch(
            start,
            end,
            arrowstyle="-",
            shrinkA=0,
            shrinkB=11 + width,
            capstyle="butt",
            ls="-" if side < 0 else DASHED,
            **style,
        )
        head = FancyArrowPatch(
            start,
            end,
            arrowstyle="-|>,head_length=0.6,head_width=0.3",
            shrinkB=0,
            mutation_scale=18 + 2 * width,
            color=colour,
            alpha=alpha,
            lw=0,
        )
        shaft.set_gid(
            f"{edge.from_category} {edge.from_trait} -> {edge.to_category} {edge.to_trait}"
        )
        ax.add_patch(shaft)
        ax.add_patch(head)

    a, b = (wrapped(title, 30, 1) for title in titles)
    keys = [
        ("#444444", "-", 1.0, f"{b} \N{RIGHTWARDS ARROW} {a}"),
        *([] if single else [("#444444", DASHED, 1.0, f"{a} \N{RIGHTWARDS ARROW} {b}")]),
        ("#444444", DOTTED, 1.0, "within a plot"),
        (POSITIVE, "-", 1.0, "positive"),
        (NEGATIVE, "-", 1.0, "negative"),
        ("#444444", "-", 0.3, "faint: not firm"),
    ]
    handles = [
        Line2D([], [], color=c, ls=ls, alpha=alpha, lw=2.2, dash_capstyle="round")
        for c, ls, alpha, _ in keys
    ]
    figure.legend(
        handles,
        [key[3] for key in keys],
        loc="outside lower center",
        ncols=3,
        frameon=False,
        handlelength=3.2,
    )
    return figure
