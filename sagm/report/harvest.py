"""Pictures of the harvest: the ratio, the means, and the gains across a strip."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sagm.design.factors import firsts, numbered
from sagm.harvest.estimates.comparisons import reference_of
from sagm.harvest.estimates.mixture import RATIO, RELATIVE
from sagm.harvest.estimates.quantities import Quantity, interval
from sagm.harvest.verdicts.tables import in_order
from sagm.numerics.arrays import Array
from sagm.report.answer import answering, label_of
from sagm.report.parts import POSITIVE, panels, wrapped
from sagm.results.fit import Fit
from sagm.runtime.errors import InputError

_MOST_PANELS, _MOST_DOTS, _MOST_MEANS = 6, 150, 24
_CROPS = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#BBBBBB")


def _scattered(at: float, values: Array) -> tuple[Array, Array]:
    """Some of the values, and places for them near `at`."""
    rng = np.random.default_rng(0)
    dots = rng.permutation(values[~np.isnan(values)])[:_MOST_DOTS]
    return at + rng.uniform(-0.16, 0.16, len(dots)), dots


def means(fit: Fit, _: float) -> Figure:
    """The outcome of each crop, by system and treatment. Of too many, by those that interact."""
    fitted, design = fit.harvest_judge.harvest.fitted[0], fit.design
    firm = [one for one in fit.harvest_judge.interactions if not fit.harvest_judge.of_split(one)]
    names = {name for one in firm for name in (one.factor.name, one.first.keys["treatment"])}
    factors = [design.system] * (len(design.systems) > 1)
    factors += sorted(design.treatments, key=lambda one: one.name not in names)
    while (
        len(factors) > 1
        and np.bincount(fitted.crop[firsts(numbered(fitted.crop, fitted.strata(factors)))]).max()
        > _MOST_MEANS
    ):
        factors.pop()
    crops, cell = np.unique(fitted.crop)[:_MOST_PANELS].tolist(), fitted.strata(factors)
    tallest = max(len(np.unique(cell[fitted.crop == crop])) for crop in crops)
    figure, axes = panels(len(crops), 2, (4.6, 1.1 + 0.2 * tallest))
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
        labels = (", ".join(one.levels[fitted.at(one)[at][0]] for one in factors) for at in sets)
        ax.set_yticks(range(len(sets)), [wrapped(name, 28, 1) for name in labels], size=9)
        ax.set(ylim=(len(sets) - 0.4, -0.6), xlabel=wrapped(fitted.response.names[crop], 40, 1))
        ax.set_title(wrapped(design.crops[crop], 40, 1) * (len(design.crops) > 1), size=11)
    return figure


def ratio(fit: Fit, _: float) -> Figure:
    """Each crop's relative yield, end to end, and the interval of their sum."""
    judge = fit.harvest_judge
    rows = [(levels, one, whole) for levels, one in answering(judge) if (whole := one.row(RATIO))]
    if not (rows := rows[:_MOST_MEANS]):
        raise InputError("This fit has no land equivalent ratio. That needs each crop alone too.")
    figure, (ax,) = panels(1, 1, (6.4, 1.3 + 0.4 * len(rows)))
    bars, names = {}, []
    for at, (levels, one, whole) in enumerate(rows):
        parts = one.estimates(RELATIVE)
        for (crop, share), end in zip(parts.items(), np.cumsum([*parts.values()]), strict=True):
            colour = _CROPS[fit.design.crops.index(crop) % len(_CROPS)]
            bars[wrapped(crop, 24, 1)] = ax.barh(at, share, 0.6, end - share, color=colour)[0]
        middle, lower, upper = interval(whole.draws[0])
        ax.plot([lower, upper], [at, at], color="black", lw=2)
        ax.plot(middle, at, "o", color="black", ms=5)
        names.append(", ".join([*levels.values(), label_of(judge, one.parts[0].points)]))
    ax.axvline(1, color="#555555", lw=1, ls="--")
    ax.set_yticks(range(len(rows)), [wrapped(name, 28, 2) for name in names], size=10)
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"{RATIO}, with its 95% interval")
    figure.legend(bars.values(), bars, loc="outside upper center", ncols=4, frameon=False)
    return figure


def border(fit: Fit, _: float) -> Figure:
    """The outcome, unless only another trait's gain is firm. The figures are those of the table."""
    judge, by_side = fit.harvest_judge, dict[tuple[str, str], list[Quantity]]()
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
