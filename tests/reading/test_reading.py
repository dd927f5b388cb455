"""A file as people save it gives the same trial as the clean one, or a clear error."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sagm
from sagm.reading import limits
from tests.helpers import COLUMNS

HEADER = ["crop", "row", "col", "height", "yield"]
ROWS = [
    ["Rübe", 1, 1, 38.5, 1310.25],
    ["endive", 1, 2, -24.1, 380.5],
    ["Rübe", 1, 3, 41.125, 295],
    ["endive", 2, 1, None, 1402.75],
    ["Rübe", 2, 2, 36, 371.1],
    ["endive", 2, 3, 25.5, 360.4],
]


def text(delimiter=",", header=HEADER, rows=ROWS, cell=str, gap=""):
    lines = [header, *([gap if c is None else cell(c) for c in row] for row in rows)]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def read(tmp_path, content, **options):
    path = tmp_path / "plots.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return sagm.read_trial(path, **COLUMNS | options)


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "plots.xlsx")
    return tmp_path / "plots.xlsx"


def assert_clean(trial):
    assert trial.categories == ("endive", "Rübe") and trial.traits == ("height", "yield")
    assert trial.category.tolist() == [1, 0, 1, 0, 1, 0]
    np.testing.assert_array_equal(trial.X, np.array([row[3:] for row in ROWS], dtype=float))
    assert trial.links.sum(axis=1).tolist() == [2, 3, 2, 2, 3, 2]


def comma(cell):
    return str(cell).replace(".", ",")


def grouped(cell):
    return f"{cell:,}" if isinstance(cell, float) else str(cell)


SAVED = {
    "clean": text(),
    "tabs": text("\t"),
    "semicolons and decimal commas": text(";", cell=comma),
    "quoted decimal commas": text(cell=lambda c: f'"{comma(c)}"'),
    "thousands": text("\t", cell=grouped),
    "German thousands": text(";", cell=lambda c: grouped(c).translate(str.maketrans(",.", ".,"))),
    "aligned with spaces": text("   ", gap="NA"),
    "Excel's sep line": "sep=;\n" + text(";"),
    "BOM": text().encode("utf-8-sig"),
    "Windows": text().encode("cp1252"),
    "UTF-16": text("\t").encode("utf-16"),
    "UTF-16 without a BOM": text("\t").encode("utf-16-be"),
    "CRLF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "titles": 'Trial 2024, north\n# crop row col height yield are "measured\n,,,,\n' + text(),
    "a commented header": "#" + text(),
    "comments inside": text().replace("endive,2,1", "# second row, replanted\nendive,2,1"),
    "a footnote": text() + "\nMeasured in June\n",
    "units": text().replace("yield\n", "yield\n,,,cm,g/m2\n"),
    "units as dashes": text().replace("yield\n", "yield\n,-,-,-,-\n"),
    "a repeated header": text(rows=ROWS[:3]) + text(rows=ROWS[3:]),
    "empty rows and columns": "".join(f",{line},,\n,,,\n\n" for line in text().splitlines()),
    "stray spaces": text(" ,\u00a0"),
    "header case": text(header=["Crop", "ROW", "Col", "Height", "YIELD"]),
    "label case": text().replace("endive,2,3", "Endive,2,3"),
    "decomposed accents": text().replace("Rübe,1,3", "Ru\u0308be,1,3"),
    "minus sign": text().replace("-", "\N{MINUS SIGN}"),
    "lettered rows": text().replace("e,1,", "e,A,").replace("e,2,", "e,B,"),
    "R's row names": text("\t", rows=[[f"p{at}", *row] for at, row in enumerate(ROWS)]),
    **{
        f"missing as {gap}": text(gap=gap)
        for gap in ("NA", "n/a", "NaN", ".", "-", "#N/A", "null", "?", "*")
    },
}


@pytest.mark.parametrize("way", SAVED)
def test_text_files(tmp_path, way):
    assert_clean(read(tmp_path, SAVED[way]))


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, *ROWS],
        [
            ["Trial 2024"],
            [],
            [None, *(f" {name.upper()} " for name in HEADER)],
            [],
            *([None, *row] for row in ROWS),
        ],
        [HEADER, *(["NA" if cell is None else comma(cell) for cell in row] for row in ROWS)],
    ],
    ids=["clean", "titles, gaps and case", "numbers as text"],
)
def test_workbooks(tmp_path, rows):
    assert_clean(sagm.read_trial(workbook(tmp_path, notes=[["read me"]], data=rows), **COLUMNS))


def test_a_merged_label_applies_to_each_of_its_rows(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path, data=[HEADER, *ROWS]))
    book.active.merge_cells("B2:B4")
    book.save(path)
    assert_clean(sagm.read_trial(path, **COLUMNS))


def test_a_dataframe_is_read_and_left_alone():
    frame = pd.DataFrame(ROWS, columns=HEADER).convert_dtypes().set_index(["row", "col"])
    before = frame.copy()
    assert_clean(sagm.read_trial(frame, **COLUMNS))
    pd.testing.assert_frame_equal(frame, before)


def test_what_the_reader_chose_is_noted(tmp_path):
    assert "letter case" in read(tmp_path, SAVED["label case"]).notes[0]
    assert "line 5" in read(tmp_path, SAVED["comments inside"]).notes[0]
    assert len(read(tmp_path, SAVED["label case"], match_case=True).categories) == 3


def test_an_id_that_starts_with_a_hash_is_no_comment(tmp_path):
    content = text(header=["id", *HEADER], rows=[[f"#{at}", *row] for at, row in enumerate(ROWS)])
    assert read(tmp_path, content, id="id").ids.tolist() == [f"#{at}" for at in range(6)]


AMBIGUOUS = "crop;row;col;height;yield\nrye;1;1;1,250;3\npea;1;2;980;4\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            text().replace("380.5", "n/a*"),
            r'plots.csv, line 3, column "yield": "n/a\*" is not a number',
        ),
        (AMBIGUOUS, r'line 2, column "height": "1,250" could be 1250 or 1.25.*--decimal'),
        (AMBIGUOUS.replace(",", "."), r'"1.250" could be 1.25 or 1250'),
        (
            text().replace("380.5", "380,5"),
            "line 3 has 6 cells, but the header has 5.*decimal comma",
        ),
        (
            text(header=[*HEADER, "note"], rows=[[*r, None] for r in ROWS]).replace(
                "380.5", "380,5"
            ),
            "line 3 has 7 cells",
        ),
        (
            text(header=[*HEADER, "note"], rows=[[*r, None] for r in ROWS]).replace(
                "-24.1,380.5,", "380.5"
            ),
            "line 3 has 4 cells",
        ),
        (text().replace("380.5", "-999"), "line 3.*code for a missing value"),
        (text().replace("380.5", "1e999"), "line 3.*infinite"),
        (text().replace("380.5", '"380.5'), "line 3: a quote mark is not closed"),
        (
            text().replace("yield", "yeild"),
            'no column "yield". Did you mean "yeild"\\? Choose from: crop, row, col, height, yeild',
        ),
        (
            text(header=[*HEADER, "yield"], rows=[[*r, 1] for r in ROWS]),
            "columns 5 and 6 are all named",
        ),
        (text() + ",,,30.1,500\n", 'line 8, column "crop".*remove the row'),
        (text(rows=[]), "no rows below it"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0rest", "not a readable xlsx, xls or ods.*no password"),
        (b"PK\x03\x04rest", "not a readable xlsx"),
        ("<html><table></table></html>", "a web page"),
        (bytes(range(128)), "not a text file"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, message):
    with pytest.raises(sagm.InputError, match=message):
        read(tmp_path, content)


def test_options_settle_what_is_unclear(tmp_path):
    assert read(tmp_path, AMBIGUOUS, decimal=",").X[0, 0] == 1.25
    assert read(tmp_path, AMBIGUOUS, decimal=".").X[0, 0] == 1250
    assert_clean(read(tmp_path, text(gap="-999.0"), na=-999))
    assert_clean(read(tmp_path, text().encode("mac_roman"), encoding="mac_roman"))


def test_workbook_errors(tmp_path):
    path = workbook(tmp_path, a=[HEADER, *ROWS], b=[HEADER, *ROWS[:2], ["Rübe", 1, 3, "=D2*2", 1]])
    with pytest.raises(sagm.InputError, match=r'sheet "a" and .* sheet "b".*--sheet'):
        sagm.read_trial(path, **COLUMNS)
    assert_clean(sagm.read_trial(path, **COLUMNS, sheet="A"))
    with pytest.raises(sagm.InputError, match=r'row 4, column "height".*calculated'):
        sagm.read_trial(path, **COLUMNS, sheet="b")


def test_the_size_limit_and_a_wrong_path(tmp_path, monkeypatch):
    with pytest.raises(sagm.InputError, match="Cannot read"):
        sagm.read_trial(tmp_path / "none.csv", **COLUMNS)
    monkeypatch.setattr(limits, "MAX_BYTES", 50)
    with pytest.raises(sagm.InputError, match="the limit"):
        read(tmp_path, text())


@pytest.mark.parametrize("seed", range(20))
def test_numbers_survive_any_locale(tmp_path, seed):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=(6, 2)) * 10.0 ** rng.integers(-3, 7, (6, 2))).round(4)
    delimiter, point, thousands = [
        (";", ",", "."),
        ("\t", ".", ","),
        (";", ",", " "),
        ("|", ".", "'"),
    ][seed % 4]
    marks = str.maketrans(".,", point + thousands)
    rows = [
        [*row[:3], *(f"{v:,.4f}".translate(marks) for v in pair)]
        for row, pair in zip(ROWS, values, strict=True)
    ]
    np.testing.assert_allclose(read(tmp_path, text(delimiter, rows=rows)).X, values, rtol=1e-12)
