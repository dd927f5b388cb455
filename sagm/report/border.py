"""A trait across a strip: from the border with another category to the middle, and alone."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sagm.arrays import Array
from sagm.errors import InputError
from sagm.model.terms import EXPOSURES
from sagm.report.chain import POSITIVE, wrapped
from sagm.report.maps import panels
from sagm.results.analysis import Analysis
from sagm.results.estimates.comparisons import Comparison
from sagm.results.estimates.surroundings import FURTHER
from sagm.results.fit import Fit, analysis_of

_MOST_PANELS, _MOST_DOTS = 6, 150


def border(fit: Fit, _: float) -> Figure:
    """The outcome, unless only another trait's gain is firm. The figures are those of the table."""
    analysis, table = analysis_of(fit), fit.presence(by="depth")
    if (table := table[table["reference"] != FURTHER]).empty:
        raise InputError("This picture needs plots both beside another category and away from it.")
    labels, compared = analysis.labels, [one for one in analysis.comparisons if one.reference]
    parts = [rows for _, rows in table.groupby(["from_category", "to_category"], sort=False)]
    drawn = []
    for one, rows in zip(compared, parts, strict=True):
        firm = (np.flatnonzero(rows["firm"]) % len(fit.traits)).tolist()
        trait = labels.outcome(one.target)
        trait = trait if trait in firm or not firm else max(firm)
        drawn.append((one, trait, rows[trait :: len(fit.traits)]))
    scores = [abs(rows["mean"].iloc[0] / rows["sd"].iloc[0]) for *_, rows in drawn]
    drawn = [drawn[at] for at in np.sort(np.argsort(scores)[::-1][:_MOST_PANELS])]
    figure, axes = panels(len(drawn), 2, (4.5, 3.3))
    adjusted = _adjusted(analysis)
    for ax, (one, trait, rows) in zip(axes, drawn, strict=True):
        _draw(ax, analysis, one, trait, rows, adjusted[:, trait])
    if len(fit.categories) == len(drawn) == 2:  # The two borders then meet, as in the field.
        axes[0].invert_xaxis()
    figure.supxlabel(
        "Grey dots are plots, net of soil and covariates. Blue ones are differences from the crop "
        "alone, with 95% intervals.",
        size=9,
    )
    return figure


def _draw(
    ax: Axes, analysis: Analysis, one: Comparison, trait: int, rows: pd.DataFrame, values: Array
) -> None:
    labels, rng, count = analysis.labels, np.random.default_rng(0), len(rows)
    border = values[one.rows[0]]
    values = values - np.nanmean(border) + rows["mean"].iloc[0]
    for at, plots in enumerate([*one.rows[:count], one.controls]):
        dots = rng.permutation(values[plots & ~np.isnan(values)])[:_MOST_DOTS]
        if at < count or not labels.choices.shares or labels.choices.reading.in_strips:
            ax.plot(at + rng.uniform(-0.16, 0.16, len(dots)), dots, ".", color="#BBBBBB", ms=4)
    ax.axhline(0, color="#777777", lw=1)
    ax.vlines(range(count), rows["lower"], rows["upper"], color=POSITIVE, lw=2, zorder=3)
    ax.plot(range(count), rows["mean"], "o-", color=POSITIVE, zorder=3)
    names = ["border" if labels.choices.reading.in_strips else "mixed"]
    names += [f"row {at + 1}" + "+" * (at + 1 == len(one.rows)) for at in range(1, count)]
    ax.set_xticks(range(count + 1), [*names, str(one.reference)])
    gain = f"gain in {labels.names(one.target)[trait]}"
    ax.set(xlim=(-0.5, count + 0.5), ylabel=wrapped(gain, 30, 2))
    title = f"{labels.categories[one.target]}, beside {labels.categories[one.source]}"
    ax.set_title(wrapped(title, 40, 2), size=11)


def _adjusted(analysis: Analysis) -> Array:
    """The traits as measured, at each category's average soil, site, variety and covariates."""
    record, labels, model = analysis.record, analysis.labels, analysis.model
    others = np.flatnonzero([term.kind not in EXPOSURES for term in model.means])
    shift = model.Z[:, others] @ record.draws["Gamma"].mean(axis=(0, 1))[others]
    if model.random:
        shift += model.random_design @ record.inner["random"].mean(axis=(0, 1)) * labels.plot_scale
    if model.has_soil:
        shift += analysis.soil_map
    shift -= pd.DataFrame(shift).groupby(labels.category).transform("mean").to_numpy()
    return labels.units.measured(record.unscaled(model.X) - shift)
