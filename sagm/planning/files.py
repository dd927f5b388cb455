"""A plan's files: the field book, the map, the powers with their curve, and the advice."""

import io
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import pandas as pd

from sagm.reading import book
from sagm.report.folder import csv_text, with_mark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sagm.planning.plan import Plan


def _workbook(plan: "Plan") -> bytes:
    from openpyxl import Workbook

    table, workbook = plan.field_book, Workbook()
    sheet = workbook.worksheets[0]
    sheet.title, sheet.freeze_panes, sheet.print_title_rows = "field book", "B2", "1:1"
    for row, values in enumerate([table.columns, *table.astype(object).to_numpy()], start=1):
        for column, value in enumerate(values, start=1):
            if not pd.isna(value) and value != "":  # A name that starts with = is no formula.
                sheet.cell(row, column, value).data_type = "s" if isinstance(value, str) else "n"
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def maps(plan: "Plan") -> list[Iterator["Figure"]]:
    """The pages of each site. Every season has the same."""
    from sagm.planning.pictures import field_map

    rows, design = plan.field_book, plan._truth.design
    rows = rows[rows[book.SEASON] == 1] if book.SEASON in rows else rows
    sites = [part for _, part in rows.groupby(book.SITE)] if book.SITE in rows else [rows]
    names = (f", site {at + 1}" * (design.sites > 1) for at in range(design.sites))
    return [field_map(design, part, name) for part, name in zip(sites, names, strict=True)]


def _map(plan: "Plan") -> bytes:
    from matplotlib.backends.backend_pdf import PdfPages

    from sagm.report.style import for_a_page

    with for_a_page(), PdfPages(file := io.BytesIO(), metadata={"CreationDate": None}) as pages:
        for figure in (page for site in maps(plan) for page in site):
            pages.savefig(figure)
    return file.getvalue()


def _curve(plan: "Plan") -> bytes:
    from sagm.planning.pictures import power_curve
    from sagm.report.style import for_a_page, svg

    with for_a_page():
        return svg(power_curve(plan.curve(), plan.blocks))


FILES: dict[str, Callable[["Plan"], bytes]] = {
    "field-book.csv": lambda plan: with_mark(csv_text(plan.field_book)).encode(),
    "field-book.xlsx": _workbook,
    "map.pdf": _map,
    "power.csv": lambda plan: with_mark(csv_text(plan.curve())).encode(),
    "power.svg": _curve,
    "plan.txt": lambda plan: with_mark(f"{plan}\n").encode(),
}
