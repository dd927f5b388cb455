"""A trait across a strip: from the border with another category to the middle."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sagm.arrays import Array
from sagm.errors import InputError
from sagm.report.chain import POSITIVE, wrapped
from sagm.report.maps import panels
from sagm.results.analysis import Analysis
from sagm.results.estimates.presence import Border
from sagm.results.fit import Fit, analysis_of

_PLACES = ("border", "2nd", "3rd", "further in")
_SHARED = ("mixed", "alone")
_MOST_PANELS, _MOST_DOTS = 6, 150


def border(fit: Fit, _: float) -> Figure:
    """The last trait whose gain is firm, or else the last of all."""
    analysis, table = analysis_of(fit), fit.presence()
    if table.empty:
        raise InputError("This picture needs plots both beside another category and away from it.")
    trait = max(
        (np.flatnonzero(table["firm"]) % len(fit.traits)).tolist(), default=len(fit.traits) - 1
    )
    scores = (table["mean"] / table["sd"]).abs().to_numpy()[trait :: len(fit.traits)]
    shown = [analysis.borders[at] for at in np.sort(np.argsort(-scores)[:_MOST_PANELS])]
    figure, axes = panels(len(shown), 2, (4.5, 3.3))
    for ax, one in zip(axes, shown, strict=True):
        _draw(ax, analysis, one, trait)
    if len(fit.categories) == len(shown) == 2:  # The two borders then meet, as in the field.
        axes[0].invert_xaxis()
    figure.supxlabel(
        "Grey dots are plots, net of soil and covariates; blue ones are means, with 95% intervals",
        size=9,
    )
    return figure


def _draw(ax: Axes, analysis: Analysis, one: Border, trait: int) -> None:
    labels, values = analysis.labels, _adjusted(analysis, one)[:, trait]
    means, rng = [], np.random.default_rng(0)
    for at, plots in enumerate(_places(analysis, one)):
        seen = values[plots & ~np.isnan(values)]
        if len(seen) > 1:
            dots = rng.permutation(seen)[:_MOST_DOTS]
            ax.plot(at + rng.uniform(-0.16, 0.16, len(dots)), dots, ".", color="#BBBBBB", ms=4)
            means.append((at, seen.mean(), 1.96 * seen.std(ddof=1) / np.sqrt(len(seen))))
    x, y, error = np.reshape(means, (-1, 3)).T
    ax.errorbar(x, y, error, color=POSITIVE, marker="o", lw=2, zorder=3)
    ax.set_xticks(x, [(_SHARED if labels.shared else _PLACES)[int(at)] for at in x])
    ax.set(
        xlim=(-0.5, x.max(initial=0) + 0.5), ylabel=wrapped(labels.names(one.target)[trait], 30, 2)
    )
    title = f"{labels.categories[one.target]}, beside {labels.categories[one.source]}"
    ax.set_title(wrapped(title, 40, 2), size=11)


def _places(analysis: Analysis, one: Border) -> list[Array]:
    """The plots at each number of steps from the border."""
    places, left = [one.beside], one.inside.copy()
    for _ in () if analysis.labels.shared else _PLACES[1:-1]:
        places.append(left & (analysis.labels.links @ (1.0 * places[-1]) > 0))
        left &= ~places[-1]
    return [*places, left]


def _adjusted(analysis: Analysis, one: Border) -> Array:
    """The traits as measured, at the category's average soil, site and covariates."""
    record, labels = analysis.record, analysis.labels
    others = [not term.kind.endswith("contact") for term in record.model.means]
    shift = record.model.Z[:, others] @ record.draws["Gamma"].mean(axis=(0, 1))[others]
    if varieties := record.model.varieties:
        effects = record.inner["varieties"].mean(axis=(0, 1)).reshape(-1, record.model.p)
        shift += varieties.design @ effects * labels.plot_scale
    if record.model.has_soil:
        shift += analysis.soil_map
    shift -= shift[labels.category == one.target].mean(axis=0)
    return labels.units.measured(record.unscaled(record.model.X) - shift)
