"""What the pictures share: their colours, their names' wrapping, panels and forest plots."""

import itertools
import textwrap
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

# Okabe and Ito's blue and vermilion, which colour-blind readers can tell apart.
POSITIVE, NEGATIVE = "#0072B2", "#D55E00"
SIGNED = LinearSegmentedColormap.from_list("signed", [NEGATIVE, "#FFFFFF", POSITIVE]).with_extremes(
    bad="#DDDDDD"
)
GREY, ARROW = "#777777", "\N{RIGHTWARDS ARROW}"


def wrapped(text: str, width: int = 18, lines: int = 3) -> str:
    """A name on a few lines. If it is too long its middle goes, since ends differ most."""
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
    width = max(round(width / (1 + 1.2 * wide / max(len(text), 1))), 8)  # Chinese is twice as wide.
    if len(text) > width * lines - 6:
        keep = (width * lines - 7) // 2
        text = f"{text[:keep]}\N{HORIZONTAL ELLIPSIS}{text[-keep:]}"
    # textwrap breaks after a hyphen, and a name should break after an underscore too.
    parts = textwrap.wrap(text.replace("_", "-"), width, drop_whitespace=False)
    ends = itertools.accumulate(map(len, parts), initial=0)
    return "\n".join(filter(None, (text[a:b].strip() for a, b in itertools.pairwise(ends))))


def panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def forest(
    ax: Axes, names: Iterable[str], table: pd.DataFrame, null: float | None = 0, width: int = 24
) -> None:
    """Each row's estimate and interval, coloured by its side of the value of no effect, if any."""
    places, is_below = np.arange(len(table)), table["mean"] < (-np.inf if null is None else null)
    colours = np.where(is_below, NEGATIVE, POSITIVE)
    ax.hlines(places, table["lower"], table["upper"], color=colours, lw=2)
    ax.plot(table["mean"], places, "o", color="black", ms=4)
    if null is not None:
        ax.axvline(null, color=GREY, lw=1)
    ax.set_yticks(places, [wrapped(name, width, 1 + (width > 40)) for name in names], size=9)
    ax.set_ylim(len(table) - 0.4, -0.6)
