"""The pictures of a fit. None of them touches pyplot's global state."""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sagm.design.varieties import varieties_of
from sagm.graph.estimates.impacts import impacts
from sagm.graph.model.labels import on_side
from sagm.graph.model.restrictions import PINNED
from sagm.graph.record import described, partial_correlations
from sagm.harvest.estimates.quantities import CLEAR
from sagm.numerics.arrays import Array
from sagm.report import comparisons, trials
from sagm.report.catalogue import picture_kinds
from sagm.report.chain import chain_graph
from sagm.report.harvest import border, means, ratio
from sagm.report.maps import field_map, soil_map
from sagm.report.parts import ARROW, SIGNED, forest, panels, wrapped
from sagm.report.style import as_plain_text, drawing, for_a_page, svg
from sagm.results.fit import Fit
from sagm.runtime.errors import InputError, check_choice

_CHAINS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")
_MOST_INTERVALS = 40


def plot(fit: Fit, kind: str = "chain", level: float = 0.5) -> Figure:
    """Draw one picture of a fit.

    Args:
        fit: One `Fit`.
        kind: "chain", "field", "soil", "psi", "partial", "intervals", "impacts" or "trace";
            or where the fit has them, "ratio", "means", "border", "contrasts", "mixing",
            "strips", "varieties", "pairs", "seasons" or "levels".
        level: The interval that selects an effect.

    Returns:
        A Matplotlib figure, which pyplot does not hold.

    Example:
        >>> sagm.plot(fit, "chain", level=0.95).savefig("chain.png")
    """
    check_choice("picture", kind, tuple(PICTURES | COMPARISONS))
    if not isinstance(fit, Fit):
        raise InputError(
            'plot draws one Fit. Choose a pair, as in fits["wheat", "bean"], or pass est.fit.'
        )
    if not fit.graph_part and kind in PICTURES and kind != "field":
        raise InputError(
            f'"{kind}" is a picture of the graph, and this fit has none. Choose from: '
            f"{', '.join(picture_kinds(fit))}."
        )
    with drawing(_words(fit)):
        return as_plain_text((PICTURES | COMPARISONS)[kind](fit, level))


def as_svg(fit: Fit, kind: str, level: float) -> bytes:
    with for_a_page(), drawing(_words(fit)):
        return svg((PICTURES | COMPARISONS)[kind](fit, level))


def as_pdf(fit: Fit, kind: str, level: float) -> bytes:
    image = io.BytesIO()
    with for_a_page(), drawing(_words(fit)):
        (PICTURES | COMPARISONS)[kind](fit, level).savefig(image, format="pdf")
    return image.getvalue()


def _words(fit: Fit) -> tuple[str, ...]:
    if not fit.harvest_part:
        return (*fit.traits, *fit.categories)
    design = fit.design
    factors = (
        design.system,
        *design.treatments,
        *design.conditions,
        *varieties_of(design).values(),
    )
    levels = [word for one in factors for word in (one.name, *one.levels)]
    return (*fit.traits, *design.crops, *design.trial.plot_traits, *levels)


def _matrices(
    traits: Sequence[tuple[Sequence[str], Sequence[str]]],
    titles: Sequence[str],
    matrices: Array,
    unit: str,
    axes_names: tuple[str, str],
) -> Figure:
    """Heat maps on one scale, each with the `traits` of its rows and its columns. NaN is grey."""
    p = matrices.shape[-1]
    names = [[[wrapped(name, 26, 2) for name in side] for side in both] for both in traits]
    margin = 0.075 * max(len(line) for name in np.ravel(names) for line in name.splitlines())
    side = 2.2 + 0.3 * min(p, 16)
    figure, axes = panels(len(matrices), 2, (side + margin / 2 + 1.0, side + 0.6 * margin + 0.6))
    limit = max(np.abs(np.nan_to_num(matrices)).max(), 0.5)
    for ax, title, matrix, (down, across) in zip(axes, titles, matrices, names, strict=True):
        shown = ax.imshow(matrix, SIGNED, vmin=-limit, vmax=limit, aspect="auto")
        ax.set_xticks(range(p), across, rotation=45, ha="right", rotation_mode="anchor", size=9)
        ax.set_yticks(range(p), down if ax is axes[0] or down != names[0][0] else [""] * p, size=9)
        ax.set(xlabel=axes_names[0], ylabel=axes_names[1] * (ax is axes[0]))
        ax.set_title(wrapped(title, 36), size=11)
        for i, j in np.argwhere(~np.isnan(matrix) & (p <= 12)):
            ink, size = (
                "white" if abs(matrix[i, j]) > 0.75 * limit else "black",
                10 if p < 7 else 7.5,
            )
            ax.text(j, i, f"{matrix[i, j]:.2f}", ha="center", va="center", size=size, color=ink)
    figure.colorbar(shown, ax=axes, label=unit, shrink=0.7)
    return figure


def _direction_titles(fit: Fit) -> list[str]:
    record = fit.record
    if len(fit.categories) == 1:
        return [f"Neighbour effects{on_side(term)}" for term in record.model.lags]
    return [
        f"{source} {ARROW} {target}{on_side(term)}"
        for (source, target), term in zip(record.directions, record.model.lags, strict=True)
    ]


def _psi(fit: Fit, _: float) -> Figure:
    record = fit.record
    roles = record.model.table.role[record.model.lag_index]
    means = np.where(roles == PINNED, np.nan, record.standard["Psi"].mean(axis=(0, 1)))
    return _matrices(
        [(record.labels.names(a), record.labels.names(b)) for a, b in record.directions],
        _direction_titles(fit),
        means,
        "standard deviations; grey is held at 0",
        ("the plot's own trait", "the neighbours' trait"),
    )


def _partial(fit: Fit, _: float) -> Figure:
    means = partial_correlations(fit.record.draws["Theta"]).mean(axis=(0, 1))
    means[:, range(len(fit.traits)), range(len(fit.traits))] = np.nan
    titles = fit.categories if len(means) == 2 else ["Within a plot"]
    names = [fit.record.labels.names(c if len(means) == 2 else None) for c in range(len(means))]
    return _matrices([(own, own) for own in names], titles, means, "partial correlation", ("", ""))


def _largest(fit: Fit, count: int) -> list[tuple[int, int, int]]:
    """The entries of Psi that are not pinned, at most `count`, those farthest from zero first."""
    model, psi = fit.record.model, fit.record.draws["Psi"]
    score = np.abs(psi.mean(axis=(0, 1))) / (psi.std(axis=(0, 1)) + 1e-300)
    entries = [
        (int(k), int(i), int(j))
        for k, i, j in np.argwhere(model.table.role[model.lag_index] != PINNED)
    ]
    return sorted(entries, key=lambda at: -score[at])[:count]


def _intervals(fit: Fit, level: float) -> Figure:
    entries, standard = sorted(_largest(fit, _MOST_INTERVALS)), fit.record.standard["Psi"]
    if not entries:
        raise InputError("This fit holds every neighbour effect at zero, so it has none to draw.")
    draws = np.column_stack([standard[:, :, k, i, j].ravel() for k, i, j in entries])
    names = [fit.record.effect_name(*at).replace("->", ARROW) for at in entries]
    figure, (ax,) = panels(1, 1, (9, 1.1 + 0.34 * len(entries)))
    forest(ax, names, pd.DataFrame(described(draws, CLEAR)), width=60)
    inner = described(draws, level)
    ax.hlines(range(len(names)), inner["lower"], inner["upper"], color="black", lw=4.5, alpha=0.4)
    some = f"\nThese are the {len(names)} best-supported effects." * (len(names) == _MOST_INTERVALS)
    ax.set_xlabel(f"standard deviations, with {level:.0%} (thick) and 95% (thin) intervals{some}")
    return figure


def _impacts(fit: Fit, _: float) -> Figure:
    record = fit.record
    table = impacts(record, 0.9, 6).query("kind == 'trait' and impact == 'total' and order > 0")

    def scale(category: str, trait: str) -> Array:
        places = table[category].map(fit.categories.index), table[trait].map(fit.traits.index)
        return np.asarray(record.labels.units.scale[places])

    ratio = scale("from_category", "cause") / scale("to_category", "to_trait")
    table = table.assign(size=table["mean"].abs() * ratio)
    figure, (ax,) = panels(1, 1, (7, 3.2))
    handles = []
    for (_name, part), colour, marker in zip(
        table.groupby("from_category", sort=False), _CHAINS, "os", strict=False
    ):
        handles += ax.plot(part.groupby("order")["size"].max(), marker=marker, color=colour)
    ax.legend(
        handles, [f"a change in {wrapped(name, 40, 1)}" for name in fit.categories], frameon=False
    )
    ax.set(
        xlabel="steps from plot to plot",
        ylabel="largest spillover, in standard deviations",
        ylim=(0, None),
    )
    return figure


def _trace(fit: Fit, _: float) -> Figure:
    record = fit.record
    series = [
        (record.effect_name(*at), record.draws["Psi"][:, :, at[0], at[1], at[2]])
        for at in _largest(fit, 6)
    ]
    series += [
        (f"Theta: {record.labels.names(0)[0]}", record.draws["Theta"][:, :, 0, 0, 0]),
        ("log density", record.stats["lp"]),
    ]
    figure, axes = panels(len(series), 2, (4.6, 1.9))
    # Working out a layout for so many panels would take longer than drawing them.
    figure.set_layout_engine(None)
    inch = 1 / figure.get_figheight()
    figure.subplots_adjust(0.08, 0.55 * inch, 0.98, 1 - 0.4 * inch, wspace=0.2, hspace=0.55)
    for ax, (name, chains) in zip(axes, series, strict=True):
        for at, chain in enumerate(chains):
            ax.plot(chain, lw=0.4, alpha=0.7, color=_CHAINS[at % len(_CHAINS)], rasterized=True)
        ax.set_title(wrapped(name, 54, 2), size=9, y=1)
        ax.locator_params(nbins=3)
    figure.supxlabel("draw, with one colour for each chain", size=10)
    return figure


COMPARISONS = {
    "ratio": ratio,
    "means": means,
    "pairs": trials.pairs,
    "border": border,
    "varieties": trials.varieties,
    "seasons": trials.seasons,
    "levels": trials.levels,
    "contrasts": comparisons.contrasts,
    "mixing": comparisons.mixing,
    "strips": comparisons.strips,
}
PICTURES = {
    "chain": chain_graph,
    "field": field_map,
    "soil": soil_map,
    "psi": _psi,
    "partial": _partial,
    "intervals": _intervals,
    "impacts": _impacts,
    "trace": _trace,
}
