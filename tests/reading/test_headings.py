"""Subsamples as columns, repeated headings, yes and no, and one table of several."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.reading.files.columns import Cells
from sagm.reading.files.header import stem
from sagm.reading.files.preview import preview
from sagm.reading.files.sources import decoded
from sagm.reading.files.table import read_table
from tests.reading.files import csv, field

ROWS = [["oat", 1.0, 2.0, 6.0], ["pea", 4.0, None, 5.0], ["rye", None, None, None]]


@pytest.fixture(params=["file", "DataFrame"])
def source(request, tmp_path):
    def source(names, rows=ROWS):
        frame = pd.DataFrame(rows, columns=names)
        (tmp_path / "plots.csv").write_text(csv(frame))
        return tmp_path / "plots.csv" if request.param == "file" else frame

    return source


@pytest.mark.parametrize(
    "names",
    [
        ["yield"] * 3,
        ["yield", "yield.1", "yield.2"],
        *(
            [form.format(n) for n in (1, 2, 3)]
            for form in ("yield {}", "Yield_{}", "yield{}", "yield q{}", "yield (quadrat {})")
        ),
        ["yield rep 1", "yield_sample_2", "yield plant3"],
    ],
    ids=lambda names: names[1],
)
def test_subsamples_in_columns_are_averaged(source, names):
    table = read_table(source(["crop", *names]), ["yield", "crop"], averaged=["yield"])
    np.testing.assert_array_equal(Cells(table).numbers(["yield"])["yield"], [3, 4.5, np.nan])
    assert "is the mean of the columns" in table.notes[-1] and not table.others
    second = table.only(np.array([False, True, False]))
    assert Cells(second).numbers(["yield"])["yield"].tolist() == [4.5]


@pytest.mark.parametrize(
    "names", [["yield 1", "yield 2", "yield"], ["yield", "yield 1", "yield 2"]]
)
def test_a_plain_heading_beside_numbered_ones_is_no_subsample(source, names):
    table = read_table(source(["crop", *names]), ["yield", "crop"], averaged=["yield"])
    assert Cells(table).numbers(["yield"])["yield"][0] == ROWS[0][1 + names.index("yield")]


def test_other_numbers_in_a_heading_are_kept():
    for heading in ("CO2", "yield 2024", "yield g m-2", "yield t ha-1", "yield (g/m2)", "12"):
        assert stem(heading) == heading
    assert stem("yield q2 (g)") == "yield (g)" and stem("yield (g/m2).1") == "yield (g/m2)"


def test_a_repeated_heading_is_a_fault_only_if_it_is_used(source):
    plots = source(["crop", "mass", "date", "date"])
    assert list(read_table(plots, ["mass", "crop"]).others) == ["date", "date.1"]
    assert Cells(read_table(plots, ["date.1"])).numbers(["date.1"])["date.1"][0] == 6
    with pytest.raises(sagm.InputError, match=r"columns 3 and 4 are all named.*--average"):
        read_table(plots, ["date", "crop"])


@pytest.mark.parametrize("words", [("Yes", "no"), ("Y", "n"), ("TRUE", "false"), (True, False)])
def test_yes_and_no_are_one_and_zero(source, words):
    rows = [["oat", cell] for cell in (*words, None)]
    table = read_table(source(["crop", "lodged"], rows), ["lodged", "crop"])
    np.testing.assert_array_equal(Cells(table).numbers(["lodged"])["lodged"], [1, 0, np.nan])
    assert "yes is read as 1" in table.notes[-1]
    mixed = read_table(source(["crop", "lodged"], [*rows, ["pea", 3]]), ["lodged", "crop"])
    with pytest.raises(sagm.InputError, match='"3" is a plain number, but'):
        Cells(mixed).numbers(["lodged"])


def test_a_code_for_missing_values_can_be_a_level():
    cells = Cells(read_table(pd.DataFrame({"rate": [0, 60]}), ["rate"]), na=frozenset("0"))
    assert cells.labels("rate", required=False).tolist() == ["", "60"]
    assert cells.labels("rate", coded=False).tolist() == ["0", "60"]


@pytest.mark.parametrize(("line", "count"), [(None, 36), (2, 24), (29, 12)])
def test_the_preview_has_the_rows_that_are_read(tmp_path, line, count):
    path = tmp_path / "plots.csv"
    path.write_text(f"Trial 2023\n{csv(field())}\nTrial 2024\n{csv(field(3, 4, 1).iloc[:, ::-1])}")
    table = read_table(path, ["height", "crop"], header=line)
    assert table.columns["height"] == preview(path, line=line).columns["height"]
    assert len(table.lines) == count and count + table.headers + table.left_out == 40


def test_the_preview_numbers_repeated_headings(tmp_path):
    (tmp_path / "plots.csv").write_text("crop,yield,yield,yield\noat,1,2,3\npea,4,5,6\n")
    assert list(preview(tmp_path / "plots.csv").columns) == ["crop", "yield", "yield.1", "yield.2"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize(
    "name", ["oat", "A\xd7B", "Maïs", "Rübe", "blé (g/m²)", "µg ± 5 °C", "ÉTÉ ½ ¿?"]
)
@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize("sep", [",", "\t"])
def test_text_is_decoded_as_it_was_written(encoding, name, rows, sep):
    text = field(rows, 3).replace("oat", name).assign(a=None, b="-").to_csv(index=False, sep=sep)
    assert decoded("plots.csv", text.encode(encoding), None, []) == text
