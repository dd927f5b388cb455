"""Pictures of the harvest: the means of systems and treatments, and the gains across a strip."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sagm.arrays import Array
from sagm.design.factors import firsts, numbered
from sagm.errors import InputError
from sagm.harvest.estimates.comparisons import reference_of
from sagm.harvest.estimates.quantities import Quantity, interval
from sagm.harvest.verdicts.tables import in_order
from sagm.report.chain import POSITIVE, wrapped
from sagm.report.maps import panels
from sagm.results.fit import Fit

_MOST_PANELS, _MOST_DOTS, _MOST_MEANS = 6, 150, 24


def _scattered(at: float, values: Array) -> tuple[Array, Array]:
    """Some of the values, and places for them near `at`."""
    rng = np.random.default_rng(0)
    dots = rng.permutation(values[~np.isnan(values)])[:_MOST_DOTS]
    return at + rng.uniform(-0.16, 0.16, len(dots)), dots


def means(fit: Fit, _: float) -> Figure:
    """The outcome of each crop, by system and treatment. Of too many, by the first columns."""
    fitted, design = fit._of_harvest.harvest.fitted[0], fit.design
    factors = [*[design.system] * (len(design.systems) > 1), *design.treatments]
    while (
        len(factors) > 1
        and np.bincount(fitted.crop[firsts(numbered(fitted.crop, fitted.strata(factors)))]).max()
        > _MOST_MEANS
    ):
        factors.pop()
    crops, cell = np.unique(fitted.crop)[:_MOST_PANELS].tolist(), fitted.strata(factors)
    tallest = max(len(np.unique(cell[fitted.crop == crop])) for crop in crops)
    figure, axes = panels(len(crops), 2, (4.6, 1.3 + 0.28 * tallest))
    for ax, crop in zip(axes, crops, strict=True):
        sets = [
            (fitted.crop == crop) & (cell == one) for one in np.unique(cell[fitted.crop == crop])
        ]
        for at, points in enumerate(sets):
            ax.plot(
                *_scattered(at, fitted.response.values[fitted.rows(points)])[::-1],
                ".",
                color="#BBBBBB",
                ms=5,
            )
            middle, lower, upper = interval(fitted.mean(fitted.size * points)[0])
            ax.plot([lower, upper], [at, at], color=POSITIVE, lw=2)
            ax.plot(middle, at, "o", color=POSITIVE)
        names = (
            ", ".join(one.levels[fitted.at(one)[points][0]] for one in factors) for points in sets
        )
        ax.set_yticks(range(len(sets)), [wrapped(name, 28, 1) for name in names], size=9)
        ax.set(ylim=(len(sets) - 0.4, -0.6), xlabel=wrapped(fitted.response.names[crop], 40, 1))
        ax.set_title(wrapped(design.crops[crop], 40, 1) * (len(design.crops) > 1), size=11)
    return figure


def border(fit: Fit, _: float) -> Figure:
    """The outcome, unless only another trait's gain is firm. The figures are those of the table."""
    judge, by_side = fit._of_harvest, dict[tuple[str, str], list[Quantity]]()
    for gain in in_order(judge, judge.presence()):
        side = gain.keys["to_category"], gain.keys["from_category"]
        by_side.setdefault(side, []).append(gain)
    if not by_side:
        raise InputError("This picture needs plots both beside another category and away from it.")
    drawn = []
    for gains in by_side.values():
        shown = max(
            gains, key=lambda one: (judge.of(one).firm, one.fitted.response.is_outcome)
        ).fitted
        drawn.append([one for one in gains if one.fitted is shown])
    drawn = [
        drawn[at] for at in np.sort(np.argsort([-one[0].score for one in drawn])[:_MOST_PANELS])
    ]
    figure, axes = panels(len(drawn), 2, (4.5, 3.3))
    for ax, gains in zip(axes, drawn, strict=True):
        _draw(ax, gains)
    if len(fit.categories) == len(drawn) == 2:  # The two borders then meet, as in the field.
        axes[0].invert_xaxis()
    figure.supxlabel(
        "Grey dots are plots. Blue ones are differences from the crop alone, with 95% intervals.",
        size=9,
    )
    return figure


def _draw(ax: Axes, gains: list[Quantity]) -> None:
    fitted, keys = gains[0].fitted, gains[0].keys
    design, figures = fitted.design, np.array([interval(one.draws[0]) for one in gains])
    crop = design.crops.index(keys["to_category"])
    sets = [*(one.keys["points"] for one in gains), reference_of(fitted, crop)[1]]
    for at, (points, centre) in enumerate(zip(sets, [*figures[:, 0], 0], strict=True)):
        values = fitted.response.values[fitted.rows(points)]
        ax.plot(*_scattered(at, values - np.nanmean(values) + centre), ".", color="#BBBBBB", ms=4)
    ax.axhline(0, color="#777777", lw=1)
    ax.vlines(range(len(gains)), figures[:, 1], figures[:, 2], color=POSITIVE, lw=2, zorder=3)
    ax.plot(figures[:, 0], "o-", color=POSITIVE, zorder=3)
    names = ["border" if design.in_strips else "mixed"]
    names += [f"row {one.keys['depth']}" + "+" * one.keys["and_further"] for one in gains[1:]]
    ax.set_xticks(range(len(sets)), [*names, keys["reference"]])
    ax.set(xlim=(-0.5, len(sets) - 0.5), ylabel=wrapped(f"gain in {keys['trait']}", 30, 2))
    ax.set_title(wrapped(f"{keys['to_category']}, beside {keys['from_category']}", 40, 2), size=11)
