"""From a file to a guess, from choices to arguments, and from messages to the page's words."""

import inspect
import pickle
import re
import shlex

import pandas as pd
import pytest

import sagm
from sagm.app import repeat, views
from sagm.app.advice import advice
from sagm.app.choices import as_choices, keywords
from sagm.app.controls import CONTROLS
from sagm.app.uploads import Uploads
from sagm.options.declared import OPTIONS as DECLARED
from sagm.options.parser import parse
from sagm.reading.files.preview import preview
from tests.reading.files import OPTIONS, csv, field


@pytest.mark.parametrize(
    "content",
    [
        csv(field()),
        "Trial 2024\n# by hand\n\n" + field().to_csv(index=False, sep=";", decimal=","),
        field().to_string(index=False),
        field().to_csv(sep="\t", index_label=False),
    ],
    ids=["plain", "with a title", "aligned", "with R's row names"],
)
def test_the_first_rows_and_the_guess(tmp_path, content):
    (tmp_path / "plots").write_text(content)
    columns = preview(tmp_path / "plots").columns
    assert list(columns) == list(field()) and columns["crop"] == field()["crop"].tolist()
    assert keywords(as_choices(sagm.guess(tmp_path / "plots"))) == OPTIONS | {"seed": 1}


def test_every_control_reaches_the_fit_and_the_command():
    typed = {"column": "a b", "columns": ["-c, d"], "check": True, "text": "2", "number": "3"}
    choices = {
        name: list(one.options)[-1] if one.options else typed.get(one.kind, {"x": "y", "z": "y"})
        for name, one in CONTROLS.items()
    }
    given = keywords(
        choices
        | {"crops": ["oat", "pea"], "owners": {"e": "oat"}, "traits": ["e", "f"]}
        | {"share": "oat=60%, pea=0.4"}
    )
    assert (
        given["traits"] == {"oat": ["e", "f"], "pea": ["f"]} and given["neighbours"] == "radius:3"
    )
    assert set(given) == {name for name, one in DECLARED.items() if one.control}
    assert set(given) <= set(inspect.signature(sagm.fit).parameters)
    words = shlex.split(repeat.commands("~plots.csv", given, "again")["command"])
    read = parse(words[1:])
    assert read["file"] == "./~plots.csv" and given.items() <= read.items()


def test_the_table_that_is_shown_is_the_one_that_is_read(tmp_path):
    first, second = field(), field(3, 4, seed=1)
    with Uploads(tmp_path).new("plots.csv") as upload:
        upload.path.write_text(f"Trial 2023\n{csv(first)}\nTrial 2024\n{csv(second)}")
    for line, plots in ((2, first), (29, second)):
        seen = views.first_look(upload, None, None, line)
        assert seen["columns"][3]["first"] == list(map(str, plots["height"][:5]))
        choices = seen["guess"] | {"header": str(line)}
        assert views.field(upload, choices)["summary"][0].startswith(f"{len(plots)} plots")
        shown = repeat.of_fit(1, {"file": "plots.csv", "choices": choices})
        assert f"--header {line}" in shown["command"]
    assert views.field(upload, OPTIONS | {"header": "27"})["error"]["control"] == "header"


def test_no_command_is_shown_that_would_mean_something_else():
    for odd in ({"variety": "a=b"}, {"merge": {"oat": "=x"}}):
        assert repeat.commands("plots.csv", {"traits": ["y"]} | odd, "again")["command"] is None


def changed(column, value):
    plots = field().astype(object)
    plots.loc[3, column] = value
    return plots


@pytest.mark.parametrize(
    ("plots", "choices", "control"),
    [
        (changed("mass", None), {"missing": "error"}, "missing"),
        (changed("mass", -999), {}, "na"),
        (changed("mass", "wet"), {}, "file"),
        (changed("mass", 0), {"log": ["mass"]}, "log"),
        (field().assign(mass="1,250", height=range(24)), {}, "decimal"),
        (field().assign(mass=1), {}, "traits"),
        (pd.concat([field(), field(seed=1)]), {}, "group"),
        (pd.concat([field(), field(seed=1)]).sort_index(), {}, "average"),
        (field(), {"row": "", "col": ""}, "row"),
        (field(), {"neighbours": "diagonal"}, "neighbours"),
        (field(), {"neighbours": "knn"}, "reach"),
        (field(), {"traits": []}, "traits"),
        (field(), {"seed": "one"}, "seed"),
        (field(), {"draws": "-3"}, "draws"),
        (field(), {"draws": "1,000"}, "draws"),
        (field(), {"share": "oat"}, "share"),
        (field().assign(crop="oat"), {}, "category"),
        (field().assign(year=range(24)), {"season": "year"}, "group"),
        (field(), {"variety": ["crop"]}, "variety"),
        (changed("col", 1), {}, "file"),
        (field(), {"col": ""}, "col"),
        (field().assign(n=1), {"treatment": ["n"]}, "treatment"),
        (field().assign(mass=None), {"missing": "drop"}, "traits"),
    ],
)
def test_an_error_is_beside_its_control_and_names_no_flag(tmp_path, plots, choices, control):
    with Uploads(tmp_path).new("plots.csv") as upload:
        upload.path.write_text(csv(plots))
    error = views.field(upload, OPTIONS | choices)["error"]
    assert error["control"] == control, error
    assert not re.search(r"--|\w=(?!0\.)", error["text"]), error
    rules = " ".join(CONTROLS["neighbours"].options.values())
    assert all(f"({rule})" in rules for rule in re.findall("rook|knn", error["text"])), error


def test_a_users_text_is_not_taken_for_a_flag():
    said = advice(
        'the file, line 2: "use --group" is not a number. Or add --average (average=True).'
    )
    assert said["control"] == "average"
    assert said["text"].startswith('The file, line 2: "use --group" is not a number.')
    assert said["text"].endswith("Or add \u201cAverage the rows of a plot\u201d.")


def test_an_error_carries_its_place_cause_and_option():
    with pytest.raises(sagm.InputError) as raised:
        sagm.read_trial(changed("mass", -999), **OPTIONS)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.place, error.option) == ('The DataFrame, index 3, column "mass"', "na")
    assert error.cause == "-999 looks like a code for a missing value"
    assert str(error).startswith(f"{error.place}: {error.cause}.")


def test_a_notes_flags_become_controls():
    said = advice('Add --na=-9, or --missing drop (missing=). Or soil="field", or --known.')
    assert said["control"] == "na" and said["text"] == (
        "Add \u201cCode for a missing value: -9\u201d, or \u201cMissing values: Leave out plots "
        "with no position too\u201d. Or \u201cSoil: Always allow for it\u201d, or the command "
        "line's --known."
    )


@pytest.mark.parametrize(
    ("note", "control", "text"),
    [
        ("Add --no-degrees (degrees=False).", "degrees", "Add <Units of the positions: Plain"),
        ("--match-case, or match_case=True, keeps them.", "match_case", "alike> keeps them."),
        ("Add --long a,b (long= in Python).", "long_traits", "Add <Column of trait names> a,b."),
        ("Use same=True alone.", "same", "of the same crop> alone."),
        ('Use triangular=("upper", "upper").', None, "command line's --triangular upper,upper."),
        ("Use --neighbours-by row (neighbours_by=).", None, "line's --neighbours-by row."),
    ],
)
def test_a_note_leads_to_the_first_control_that_it_names(note, control, text):
    said = advice(note)
    assert said["control"] == control and text in said["text"].translate({8220: "<", 8221: ">"})
