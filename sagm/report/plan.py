"""The field as it was read, before any fit: in letters for a terminal, or as a picture."""

import contextlib
import string
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sagm.design.design import design_of
from sagm.design.strata import MAIN_PLOT
from sagm.numerics.arrays import Array
from sagm.reading.layout.neighbours import STEPS
from sagm.reading.text import natural_order
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError
from sagm.runtime.files import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS_IN_TEXT, _MOST_GROUPS_DRAWN, _MOST_LINKS_DRAWN = 4, 48, 100_000
_MOST_SIDE_BY_SIDE = 12  # groups. More are drawn as one field, if their positions allow that.
_TALLEST, _WIDEST = 32, 96


def _groups(trial: Trial) -> dict[str, Array]:
    """The rows of each group, of the plots that have positions."""
    if not trial.position.size:
        return {}
    placed = np.flatnonzero(~np.isnan(trial.position).any(axis=1))
    names = trial.group[placed]
    rows = pd.Series(names).groupby(names).indices
    return {name: placed[rows[name]] for name in sorted(rows, key=natural_order)}


def _kinds(trial: Trial) -> tuple[list[str], Array]:
    """What the plots are drawn as: their category, or "mixed" where the crops share one."""
    if not trial.options.shared:
        return list(trial.categories), trial.category
    return [*trial.categories, "mixed"], np.where(trial.isolated, trial.category, -1) % (
        len(trial.categories) + 1
    )


def _main_plots(trial: Trial) -> Array | None:
    """Each plot's main plot, where sole crops or treatments have those."""
    with contextlib.suppress(InputError):  # The fit will say what is wrong.
        found = (one.of_plot for one in design_of(trial).strata if one.role == MAIN_PLOT)
        return max(found, key=np.max, default=None)
    return None


def _is_northing(trial: Trial) -> bool:
    """Numbered rows run down the page, and distances up it, as on a map."""
    return trial.options.neighbours not in STEPS and bool((trial.position % 1).any())


def in_letters(trial: Trial) -> str:
    """A letter for each plot's category. A large or irregular field is scaled down."""
    if not (groups := _groups(trial)):
        return ""
    kinds, kind = _kinds(trial)
    letters = [name[0].upper() for name in kinds]
    if len(set(letters)) < len(letters) or not set(letters) <= set(string.ascii_uppercase):
        letters = [*string.ascii_uppercase, *"#" * len(letters)][: len(letters)]
    marks = np.array(letters)[kind]
    marks = np.where(trial.isolated, np.char.lower(marks), marks)
    lines = []
    for name, rows in list(groups.items())[:_MOST_GROUPS_IN_TEXT]:
        places = trial.position[rows] * [-1 if _is_northing(trial) else 1, 1]
        cells, scaled = _cells(places - places.min(axis=0), marks[rows])
        heading = (f"Group {name}" if name else "The field") + (", scaled to fit" if scaled else "")
        space = " " if 2 * cells.shape[1] <= _WIDEST else ""
        lines += [f"{heading}:", *("  " + space.join(row) for row in cells)]
    if (more := len(groups) - _MOST_GROUPS_IN_TEXT) > 0:
        lines.append(f"and {more} more groups; --map FILE.png draws up to {_MOST_GROUPS_DRAWN}.")
    legend = [f"{a} {name}" for a, name in zip(letters[:26], kinds, strict=False)]
    alone = "no neighbour" + " of another category" * (len(trial.categories) > 1)
    return "\n".join([*lines, f"  {', '.join(legend)}; small letters have {alone}; . is no plot"])


def _cells(places: Array, marks: Array) -> tuple[Array, bool]:
    extent = places.max(axis=0)
    step = np.maximum(extent / [_TALLEST - 1, _WIDEST - 1], 1)
    if irregular := (places % 1).any():  # In proportion, and no finer than the plots are dense.
        dense = max(np.sqrt(extent.prod() / len(places)), extent.max() / len(places)) / 2
        step[:] = max(extent[0] / (_TALLEST - 1), extent[1] / (_WIDEST / 2 - 1), dense)
    scaled, places = bool(irregular or (step > 1).any()), places / step
    row, col = np.round(places).astype(int).T
    cells = np.full((row.max() + 1, col.max() + 1), ".")
    cells[row, col] = marks
    return cells, scaled


def _outline(ax: "Axes", points: Array, main_plot: Array) -> None:
    from matplotlib.patches import Rectangle

    margin = 0.42 * np.array(
        [np.diff(np.unique(axis)).min(initial=np.ptp(axis) or 1) for axis in points.T]
    )
    for _, part in pd.DataFrame(points).groupby(main_plot):
        low, high = part.min().to_numpy() - margin, part.max().to_numpy() + margin
        ax.add_patch(Rectangle(tuple(low), *(high - low), fill=False, lw=1, zorder=3))


def write_map(trial: Trial, path: PathLike, overwrite: bool = False) -> None:
    """Draw the plots, coloured by category or else by variety, with their links and main plots.

    Args:
        trial: A `Trial` with positions.
        path: It ends in .png, .svg or .pdf.
        overwrite: Replace that file.

    Example:
        >>> sagm.write_map(trial, "field.png")
    """
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    from sagm.report.parts import panels, wrapped
    from sagm.report.style import drawing

    groups, path = _groups(trial), Path(path).expanduser()
    are_one_field = not pd.DataFrame(trial.recorded).duplicated().any()
    if len(groups) > _MOST_SIDE_BY_SIDE and are_one_field:
        groups = {"": np.concatenate(list(groups.values()))}
    groups = dict(list(groups.items())[:_MOST_GROUPS_DRAWN])
    if not groups:
        raise InputError("--map needs positions. Name them with --row and --col.", option="row")
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--map writes a picture, so {path} must end in .png, .svg or .pdf.")
    (kinds, kind), main_plot = _kinds(trial), _main_plots(trial)
    if len(kinds) == 1 and trial.variety is not None:
        kinds = sorted(set(trial.variety.tolist()), key=natural_order)
        kind = pd.Index(kinds).get_indexer(trial.variety)
    colours = colormaps["tab10" if len(kinds) <= 10 else "tab20"]
    points, names = trial.recorded[:, ::-1], (*kinds[:20], *groups, *trial.options.axes)
    side = 400 if len(groups) == 1 else 160  # Roughly a panel's width, in points.
    with drawing(names):
        figure, axes = panels(len(groups), 3, (7, 4.4) if len(groups) == 1 else (3, 2.8))
        for ax, (name, rows) in zip(axes, groups.items(), strict=True):
            i, j = trial.links[rows].nonzero()
            if len(i) <= _MOST_LINKS_DRAWN:
                ends = np.stack([points[rows[i]], points[j]], axis=1)
                ax.add_collection(LineCollection(list(ends), colors="#999999", linewidths=0.6))
            across = max(len(set(axis)) for axis in points[rows].T)
            on_grid = trial.options.neighbours in STEPS
            size = (
                np.clip(0.6 * side / (across if on_grid else 1.5 * len(rows) ** 0.5), 1.5, 11) ** 2
            )
            shades = colours(kind[rows] % colours.N)
            x, y = points[rows].T
            if on_grid and size < 9 and len(set(y)) == 1:  # Squares would be too small to see.
                ax.scatter(x, y, s=900, c=shades, marker="|", linewidths=size**0.5, zorder=2)
            else:
                ax.scatter(x, y, s=size, c=shades, marker="s", linewidths=0, zorder=2)
            if main_plot is not None:
                _outline(ax, points[rows], main_plot[rows])
            ax.margins(*(max(0.05, 0.5 / len(set(axis))) for axis in (x, y)))
            ax.set(title=wrapped(name, 40, 1), xlabel=trial.options.col, ylabel=trial.options.row)
            if not _is_northing(trial):
                ax.invert_yaxis()
                ax.locator_params(integer=True, min_n_ticks=1)
        shown = kinds[:20]
        keys = [Line2D([], [], ls="", marker="s", color=colours(c)) for c in range(len(shown))]
        if 1 < len(kinds) <= 20:
            figure.legend(
                keys, [wrapped(n, 24, 1) for n in shown], loc="outside lower center", ncols=5
            )
        with replacing(path, overwrite) as partial:
            figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
