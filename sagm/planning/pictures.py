"""A plan's map of the field, and its curve of power."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch, Rectangle
from matplotlib.textpath import text_to_path

from sagm.planning.design import Design
from sagm.reading import book
from sagm.report.parts import wrapped
from sagm.report.style import as_plain_text, drawing, for_a_page, svg

_A4, _ROOM, _LINE = (11.69, 8.27), np.array([10.5, 6.0]), 0.125  # inches: page, plots, line of type
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
_FILLS = np.array(["#f9e6ae", "#bfe3ba", "#ddd0ef"])  # Of each crop, and of both.


def _paged(place: pd.Series, group: pd.Series, room: float) -> Any:
    """The first row or column of each plot's page. Only a group larger than a page is cut."""
    starts = [place.min()]
    for first, last in sorted({(one.min(), one.max()) for _, one in place.groupby(group)}):
        for piece in np.array_split(range(first, last + 1), (last - first) // room + 1):
            starts += [piece[0]] * int(piece[-1] - starts[-1] >= room)
    return np.array(starts)[np.searchsorted(starts, place, "right") - 1]


def field_map(design: Design, rows: pd.DataFrame, site: str) -> Iterator[Figure]:
    """The pages of one site. A plot is as large as its names need, and so is not to scale."""
    named = book.VARIETY if design.varieties else "crop"
    names, plots = rows[named].map(lambda name: wrapped(name, 14, 9)), rows.groupby("plot").first()
    group = "Block " + plots["block"].astype(str)
    group += f", {design.treatment}: " + plots[design.treatment] if design.treatment else ""
    sown, is_shared = names.groupby(rows["plot"]).agg("\n+ ".join), rows["plot"].value_counts() > 1
    fill = _FILLS[plots["crop"].map(design.crops.index).mask(is_shared, 2)]
    label = "#" + plots.index.astype(str) + "\n" + sown
    plots = plots[["row", "col", book.GUARD]].assign(label=label, fill=fill)
    apart = [f", rows {metres:g} m apart" for metres in design.spacing or ()] or ["", ""]
    crops = [*map(str.__add__, design.crops, apart), " + ".join(design.crops)][: len(set(fill))]
    key = [Patch(fc=_FILLS[at], label=wrapped(one, 30, 2)) for at, one in enumerate(crops)]
    key += [Patch(fill=False, hatch="///", label="guard: not harvested")] * any(plots[book.GUARD])
    key += [Patch(visible=False, label=f"#: plot number, above its {named}. Not to scale.")]
    title = f"Sowing map: {wrapped(' and '.join(design.crops), 60, 1)}, {design.kind}{site}."
    lines = {f"#{plots.index.max()}", *"\n".join(set(sown)).split("\n")}
    with drawing(texts := [title, *lines, *set(group)]):
        measure, font = text_to_path.get_text_width_height_descent, FontProperties(size=7)
        width = max(0.4, *(measure(line, font, False)[0] / 72 + 0.07 for line in lines))
    cell = np.array([width, _LINE * (label.str.count("\n").max() + 2)])
    cell *= np.clip(min(_ROOM / cell / (plots[["col", "row"]].max() + 1)), 1, 1.7)
    across, down = (_ROOM / cell + 1e-6).astype(int) - [0, 1]  # A heading takes the first row.
    starts = [_paged(plots["row"], group, down), _paged(plots["col"], group, across)]
    is_cut = plots.groupby(starts).ngroup().groupby(group).transform("nunique") > 1
    pages = plots.assign(group=group.mask(is_cut, group + " (part)")).groupby(starts)
    for at, (_, part) in enumerate(pages, start=1):
        with drawing(texts):
            _draw(page := Figure(_A4), part, cell)
            page.text(0.06, 0.92, f"{title} Page {at} of {len(pages)}.", size=12)
            page.legend(handles=key, loc=(0.05, 0.03), ncols=3, fontsize=8, frameon=False)
        yield as_plain_text(page)


def _draw(page: Figure, plots: pd.DataFrame, cell: Any) -> None:
    places = plots[["col", "row"]].to_numpy()
    low, high, squares = places.min(axis=0), places.max(axis=0), places[:, None] + _SQUARE
    width, height = (high - low + [1, 2]) * cell / _A4
    ax = page.add_axes((0.06, 0.9 - height, width, height), xlabel="col", ylabel="row")
    ax.set(xticks=np.unique(places[:, 0]), yticks=np.unique(places[:, 1]), frame_on=False)
    ax.set(xlim=(low[0] - 0.5, high[0] + 0.5), ylim=(high[1] + 0.5, low[1] - 1.5))
    ax.tick_params(labelsize=8, length=0)
    ax.add_collection(PolyCollection(list(squares), fc=plots["fill"].tolist(), ec="#555", lw=0.4))
    guards = list(squares[plots[book.GUARD] != ""])
    ax.add_collection(PolyCollection(guards, fc="none", ec="#aaa", lw=0, hatch="//"))
    for (col, row), label in zip(places, plots["label"], strict=True):
        ax.text(col, row, label, size=7, ha="center", va="center")
    for name, part in plots.groupby("group")[["col", "row"]]:
        (left, top), (cols, rows) = part.min() - 0.5, part.max() - part.min() + 1
        ax.add_patch(Rectangle((left, top), cols, rows, fill=False, lw=2, clip_on=False))
        heading = wrapped(str(name), int(cols * cell[0] / 0.075), int(cell[1] / _LINE))
        ax.text(left + 0.05, top - 0.08, heading, size=8, weight="bold", va="bottom")


def as_pdf(pages: Iterator[Figure]) -> bytes:
    with for_a_page(), PdfPages(file := io.BytesIO(), metadata={"CreationDate": None}) as pdf:
        for page in pages:
            pdf.savefig(page)
    return file.getvalue()


def power_curve(curve: pd.DataFrame, blocks: int) -> bytes:
    """As SVG."""
    with for_a_page(), drawing(curve["question"]):
        figure = Figure((6.5, 4.2), layout="constrained")
        ax = figure.add_subplot(xlabel="blocks", ylabel="chance of a firm answer")
        for at, (question, part) in enumerate(curve.groupby("question", sort=False)):
            label, marker = wrapped(question, 40, 1), "osD^v<>"[at]
            ax.plot(part["blocks"], part["power"], f"C{at}{marker}-", markersize=4, label=label)
        ax.axvline(blocks, color="#777777", linestyle=":")
        ax.set(xticks=curve["blocks"].unique(), ylim=(-0.02, 1.02))
        ax.yaxis.set_major_formatter("{x:.0%}")
        ax.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
        return svg(figure)
