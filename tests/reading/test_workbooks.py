"""Workbooks of each kind, written by other libraries than those that read them."""

import datetime
import re
import zipfile

import numpy as np
import pytest

import sagm
from tests.reading.files import OPTIONS, assert_same, field, said

HEADER, ROWS = list(field().columns), field().to_numpy().tolist()
ERROR, FORMULA, DATE = object(), object(), datetime.datetime(2024, 1, 2)


class Percent(float):
    pass


def xlsx(path, rows, merged=(), hidden=(), draft=()):
    import xlsxwriter

    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        sheet, percent = book.add_worksheet("plots"), book.add_format({"num_format": "0.0%"})
        if draft:
            (old := book.add_worksheet("draft")).hide()
            for r, row in enumerate(draft):
                old.write_row(r, 0, row)
        for top, left, bottom, right in merged:
            sheet.merge_range(top, left, bottom, right, None)
        for r, row in enumerate(rows):
            sheet.set_row(r, options={"hidden": r in hidden})
            for c, cell in enumerate(row):
                if cell is ERROR or cell is FORMULA:
                    sheet.write_formula(r, c, "=1/A99", value="#DIV/0!" if cell is ERROR else 0)
                elif isinstance(cell, Percent):
                    sheet.write_number(r, c, cell, percent)
                else:
                    sheet.write(r, c, cell)


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, change(content))


def strict(path, *content, **layout):
    xlsx(path, *content, **layout)
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    rewritten(path, lambda xml: re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", xml))


def xls(path, rows, merged=(), hidden=(), draft=()):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("plots", cell_overwrite_ok=True)
    if draft:
        (old := book.add_sheet("draft")).visibility = 1
        for r, c in np.ndindex(len(draft), len(draft[0])):
            old.write(r, c, draft[r][c])
    for top, left, bottom, right in merged:
        sheet.merge(top, bottom, left, right)
    for r, row in enumerate(rows):
        sheet.row(r).hidden = r in hidden
        for c, cell in enumerate(row):
            if cell is ERROR:
                sheet.row(r).set_cell_error(c, "#DIV/0!")
            elif cell is FORMULA:
                sheet.write(r, c, xlwt.Formula("1/A99"))
            elif cell is not None:
                shown = "d-m-yy" if cell is DATE else "0%" if isinstance(cell, Percent) else "0"
                sheet.write(r, c, cell, xlwt.easyxf(num_format_str=shown))
    book.save(path)


def ods(path, rows, merged=(), hidden=(), draft=()):
    from odf import opendocument, style

    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(ods_sheet(rows, merged, hidden, name="plots"))
    if draft:
        unseen = style.Style(name="unseen", family="table")
        unseen.addElement(style.TableProperties(display="false"))
        book.automaticstyles.addElement(unseen)
        book.spreadsheet.addElement(ods_sheet(draft, (), (), name="draft", stylename=unseen))
    book.save(str(path))


def ods_sheet(rows, merged, hidden, **attributes):
    from odf import table, text

    sheet = table.Table(**attributes)
    spans = {
        (top, left): {
            "numberrowsspanned": bottom - top + 1,
            "numbercolumnsspanned": right - left + 1,
        }
        for top, left, bottom, right in merged
    }
    for r, row in enumerate(rows):
        line = table.TableRow(visibility="collapse" if r in hidden else "visible")
        for c, cell in enumerate(row):
            about, shown = spans.get((r, c), {}), cell
            if cell is ERROR or cell is FORMULA:
                about, shown = {"formula": "of:=1/[.A99]"}, "#DIV/0!" if cell is ERROR else None
            elif cell is DATE:
                about = {"valuetype": "date", "datevalue": "2024-01-02"}
            elif isinstance(cell, bool):
                about = {"valuetype": "boolean", "booleanvalue": str(cell).lower()}
            elif isinstance(cell, int | float):
                kind = "percentage" if isinstance(cell, Percent) else "float"
                about, shown = about | {"valuetype": kind, "value": cell}, round(cell)
            line.addElement(made := table.TableCell(**about))
            if shown is not None:
                made.addElement(text.P(text=shown))
        line.addElement(table.TableCell(numbercolumnsrepeated=16_000))
        sheet.addElement(line)
    sheet.addElement(rest := table.TableRow(numberrowsrepeated=1_000_000))
    rest.addElement(table.TableCell(numbercolumnsrepeated=16_384))
    return sheet


@pytest.fixture(params=[xlsx, strict, xls, ods])
def read(request, tmp_path):
    def read(rows, **layout):
        request.param(tmp_path / "plots.book", rows, **layout)
        return sagm.read_trial(tmp_path / "plots.book", **OPTIONS)

    read.kind = request.param
    return read


def changed(column, cell):
    rows = [HEADER, *map(list, ROWS)]
    rows[4][HEADER.index(column)] = cell
    return rows


def test_each_kind_is_read_and_hidden_rows_are_noted(read):
    trial = read([["Trial 2024"], HEADER, *ROWS], hidden=(4, 5))
    assert_same(trial, field())
    assert "Row 5 and 6: hidden" in said(trial)


@pytest.mark.parametrize("column", ["row", "crop", "mass"])
def test_errors_formulas_and_dates_stop_the_read(read, column):
    with pytest.raises(sagm.InputError, match=f'row 5, column "{column}": "#DIV/0!" is a spread'):
        read(changed(column, ERROR))
    if read.kind is not xls:  # That format stores a result for every formula.
        with pytest.raises(sagm.InputError, match=f'row 5, column "{column}".*never calculated'):
            read(changed(column, FORMULA))
    if column != "crop":
        with pytest.raises(sagm.InputError, match=r'"2024-01-02.*" is not a number'):
            read(changed(column, DATE))


def test_an_unused_column_may_hold_anything(read):
    assert_same(read([[*HEADER, "sum"], *([*row, ERROR, FORMULA] for row in ROWS)]), field())


def test_units_under_merged_headings(read):
    trial = read(
        [HEADER, [None, None, None, "cm", "g"], *ROWS], merged=[(0, c, 1, c) for c in range(3)]
    )
    assert_same(trial, field())
    assert "units: row 2" in said(trial)


@pytest.mark.parametrize("at", [3, 4])
def test_one_heading_over_several_plants(read, at):
    rows = [
        [*row[: at + 1], None if row is HEADER else 7.5, *row[at + 1 :]] for row in (HEADER, *ROWS)
    ]
    with pytest.raises(sagm.InputError, match=f'"{HEADER[at]}" is merged over 2 columns'):
        read(rows, merged=[(0, at, 0, at + 1)])
    assert f'after "{HEADER[at]}" has numbers but no name' in said(read(rows))


def test_whole_merged_columns_and_a_far_cell_cost_nothing(tmp_path):
    """Made cell by cell, this sheet would not fit in memory."""
    xlsx(path := tmp_path / "plots.xlsx", [HEADER, *ROWS])
    end = b'<row r="1048576"><c r="XFD1048576" t="str"><v>the end</v></c></row></sheetData>'
    end += b'<mergeCells><mergeCell ref="G1:ZZZ1048575"/></mergeCells>'
    rewritten(path, lambda xml: xml.replace(b"</sheetData>", end))
    assert_same(sagm.read_trial(path, **OPTIONS), field())


@pytest.mark.parametrize(
    ("cell", "kind"), [(Percent(0.47), "a percentage"), (True, "true or false")]
)
def test_a_column_holds_one_kind_of_number(read, cell, kind):
    with pytest.raises(sagm.InputError, match=f'row 5, column "mass": ".*" is {kind}, but'):
        read(changed("mass", cell))


def test_a_column_all_in_percent_is_read_as_shares(read):
    trial = read([HEADER, *([*row[:4], Percent(row[4] / 100)] for row in ROWS)])
    assert_same(trial, field().assign(mass=field()["mass"] / 100))
    assert "47% is read as 0.47" in said(trial)


def test_only_labels_fill_down_a_merged_range(read):
    rows = [HEADER, *map(list, ROWS)]
    rows[2][0] = rows[2][4] = None
    trial = read(rows, merged=[(1, 0, 2, 0), (1, 4, 2, 4)])
    assert_same(trial, field().assign(mass=field()["mass"].mask(field().index == 1)))
    assert '"mass", row 3 is merged with the cell above' in said(trial)


def test_a_hidden_sheet_never_stands_in_for_one_that_is_shown(read):
    draft = [HEADER, *field(seed=1).to_numpy().tolist()]
    trial = read([HEADER, *ROWS], draft=draft)
    assert_same(trial, field())
    assert 'The sheet "plots" was read' in said(trial)
    with pytest.raises(
        sagm.InputError, match=r'sheet "draft" has all these columns, and it is hid'
    ):
        read([[*HEADER[:4], "mass (g)"], *ROWS], draft=draft)
    trial = read([["Notes"], ["Sown in May"]], draft=draft)
    assert_same(trial, field(seed=1))
    assert '"draft", which is hidden, was read' in said(trial)


def test_cells_and_rows_need_no_reference(tmp_path):
    path = tmp_path / "plots.xlsx"
    xlsx(
        path,
        [
            ["remark", *HEADER],
            *(["BLANK" if at % 2 else "wet", *row] for at, row in enumerate(ROWS)),
        ],
    )

    def stripped(xml):
        xml = re.sub(rb'<c r="(A\d*[13579])" t="s"><v>\d+</v></c>', rb'<c r="\1"/>', xml)
        return re.sub(rb'(<c|<row) r="[B-Z]?\d+"', rb"\1", xml)

    rewritten(path, stripped)
    assert_same(sagm.read_trial(path, **OPTIONS), field())


def test_escapes_are_decoded(tmp_path):
    names = {"oat": "oat\r\n", "pea": "pea_x0041_"}  # The writer escapes both.
    rows = field().replace({"crop": names}).to_numpy().tolist()
    xlsx(tmp_path / "plots.xlsx", [[*HEADER[:4], "dry\r\nmass"], *rows])
    trial = sagm.read_trial(tmp_path / "plots.xlsx", **OPTIONS | {"traits": "dry mass"})
    assert trial.categories == ("oat", "pea_x0041_")


def test_a_sheet_that_understates_its_size_is_read_whole(tmp_path):
    xlsx(path := tmp_path / "plots.xlsx", [HEADER, *ROWS])
    rewritten(path, lambda xml: re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1:E9"', xml))
    assert_same(sagm.read_trial(path, **OPTIONS), field())
