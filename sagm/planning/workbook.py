"""A plan's field book as a workbook."""

import io

import pandas as pd


def as_workbook(table: pd.DataFrame) -> bytes:
    from openpyxl import Workbook

    workbook = Workbook()
    sheet = workbook.worksheets[0]
    sheet.title, sheet.freeze_panes, sheet.print_title_rows = "field book", "B2", "1:1"
    for row, values in enumerate([table.columns, *table.astype(object).to_numpy()], start=1):
        for column, value in enumerate(values, start=1):
            if not pd.isna(value) and value != "":  # A name that starts with = is no formula.
                sheet.cell(row, column, value).data_type = "s" if isinstance(value, str) else "n"
    workbook.save(file := io.BytesIO())
    return file.getvalue()
