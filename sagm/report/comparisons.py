"""Pictures that compare: kinds of neighbour, many categories, and widths of strip."""

import numpy as np
from matplotlib.figure import Figure

from sagm.graph.estimates.effects import between, table_of
from sagm.graph.estimates.rankings import rankings
from sagm.harvest.estimates.forecasts import WIDTHS
from sagm.harvest.responses import outcomes
from sagm.reading.text import of_crop
from sagm.report.parts import ARROW, POSITIVE, SIGNED, forest, panels, wrapped
from sagm.results.fit import Fit
from sagm.runtime.errors import InputError, listing

_MOST_CONTRASTS, _MOST_MAPS = 16, 3


def contrasts(fit: Fit, _: float) -> Figure:
    table = fit.contrasts()
    table = table.loc[
        (table["mean"] / table["sd"]).abs().nlargest(_MOST_CONTRASTS).index.sort_values()
    ]
    unit = table["standardised"] / table["mean"]
    table = table.assign(**{name: table[name] * unit for name in ("mean", "lower", "upper")})
    names = [
        f"{of_crop(r.from_category, r.from_trait)} {ARROW} {of_crop(r.to_category, r.to_trait)} "
        + getattr(r, "side", "")
        for r in table.itertuples()
    ]
    figure, (ax,) = panels(1, 1, (9, 1.2 + 0.34 * len(table)))
    forest(ax, names, table, width=60)
    ax.set_xlabel(
        "less the effect of the plot's own kind, in standard deviations, with 95% intervals"
    )
    return figure


def mixing(fit: Fit, _: float) -> Figure:
    """What each category does by being there. Then, for each effect of a trait that is clear on
    average or sets a category apart: the pairs as a heat map, and the two rankings.
    """
    record = fit.record
    if not record.is_ranked:
        raise InputError("This picture is of a joint fit. Fit with joint=True.")
    ranks, count = rankings(record), len(fit.categories)
    by_trait = ranks[ranks["as"] != "presence"]
    scores = (by_trait["gap"] / by_trait["gap_sd"]).where(
        by_trait["as"] != "average", by_trait["mean"] / by_trait["sd"]
    )
    needed = np.where(by_trait["as"] == "average", 1.96, fit.graph_judge.threshold)
    chosen = by_trait.loc[scores[scores.abs() > needed].abs().sort_values(ascending=False).index]
    chosen = chosen.drop_duplicates(["from_trait", "to_trait"])[:_MOST_MAPS]
    figure = Figure(figsize=(11, (2.2 + 0.17 * count) * (1 + len(chosen))), layout="constrained")
    grid = figure.add_gridspec(1 + len(chosen), 3, width_ratios=[1.6, 1, 1])
    outcome = fit.traits[(outcomes(fit.design) or [-1])[0]]
    if len(part := ranks[(ranks["as"] == "presence") & (ranks["to_trait"] == outcome)]):
        ax = figure.add_subplot(grid[0, :])
        forest(ax, part["category"], part)
        ax.set_xlabel(
            f"{wrapped(outcome, 30, 1)} among each category, less that among the rest, in sds"
        )
    rows = [[figure.add_subplot(grid[1 + at, c]) for c in range(3)] for at in range(len(chosen))]
    effects = table_of(between(record), 0.5)
    for (heat, *axes), cause, trait in zip(
        rows, chosen["from_trait"], chosen["to_trait"], strict=True
    ):
        orders = []
        for ax, role in zip(axes, ("aggressor", "sufferer"), strict=True):
            part = ranks[
                (ranks["as"] == role)
                & (ranks["from_trait"] == cause)
                & (ranks["to_trait"] == trait)
            ]
            orders.append(part["category"].tolist())
            forest(ax, orders[-1], part)
            ax.set_title(f"as {role}", size=10)
            ax.set_xlabel("standard deviations, 95% intervals")
        part = effects[(effects["from_trait"] == cause) & (effects["to_trait"] == trait)]
        cells = part.pivot_table("standardised", "from_category", "to_category").reindex(
            index=orders[0], columns=orders[1]
        )
        limit = max(float(np.nanmax(np.abs(cells))), 0.1)
        shown = heat.imshow(cells, SIGNED, vmin=-limit, vmax=limit, aspect="auto")
        heat.set_yticks(range(count), [wrapped(name, 24, 1) for name in orders[0]], size=9)
        across = [wrapped(name, 24, 1) for name in orders[1]]
        heat.set_xticks(range(count), across, rotation=45, ha="right", size=9)
        heat.set(xlabel="on this category; grey pairs never touch", ylabel="from this neighbour")
        heat.set_title(wrapped(f"{cause} {ARROW} {trait}", 40, 2), size=10)
        figure.colorbar(shown, ax=heat)
    return figure


def strips(fit: Fit, _: float) -> Figure:
    """The outcome: each crop's mean, and the land equivalent ratio."""
    table, outcome = (
        fit.strips(WIDTHS).dropna(subset="mean"),
        fit.harvest_judge.harvest.fitted[0].response,
    )
    table = table[
        table["trait"].isin([outcome.name, *outcome.names.values()])
        & (table["measure"] != "border effect")
    ]
    parts = [part for _, part in table.groupby(["measure", "category"], sort=False)]
    if not parts:
        raise InputError("This trial has no rows from which to forecast strips.")
    figure, axes = panels(len(parts), 3, (3.2, 3.0))
    for ax, part in zip(axes, parts, strict=True):
        ax.fill_between(
            part["width"], part["lower"], part["upper"], color=POSITIVE, alpha=0.15, lw=0
        )
        ax.plot(part["width"], part["mean"], color=POSITIVE)
        faces = np.where(part["extrapolated"], "white", POSITIVE)
        ax.scatter(part["width"], part["mean"], c=faces, edgecolors=POSITIVE, zorder=3)
        measure, category = part["measure"].iloc[0], part["category"].iloc[0]
        if measure != "mean":
            ax.axhline(1, color="#777777", lw=1)
        title = of_crop(category, part["trait"].iloc[0]) if measure == "mean" else measure
        ax.set_title(wrapped(title, 30, 2), size=10)
        ax.set_xticks(table["width"].unique())
    label = "strip width in plots, with 90% intervals; open dots are widths that were not grown"
    if len(resting := table[table["assumes"] != ""]):
        widths = listing(resting["width"].unique())
        label += f"\nAt a width of {widths}, it is assumed that {resting['assumes'].iloc[0]}."
    figure.supxlabel(label, size=10)
    return figure
