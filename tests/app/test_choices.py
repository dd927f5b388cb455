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
from sagm.options.flags import to_keywords
from sagm.options.parser import parser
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
    read = to_keywords(vars(parser().parse_args(words[1:])))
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
        (field().assign(crop="oat"), {}, "category"),
        (field().assign(year=range(24)), {"season": "year"}, "group"),
        (field(), {"variety": ["crop"]}, "variety"),
        (changed("col", 1), {}, "file"),
        (field(), {"col": ""}, "col"),
        (field().assign(n=1), {"treatment": ["n"]}, "treatment"),
        (field().assign(mass=None), {"missing": "drop"}, "traits"),
    ],
)
def test_an_error_is_beside_its_control(tmp_path, plots, choices, control):
    with Uploads(tmp_path).new("plots.csv") as upload:
        upload.path.write_text(csv(plots))
    error = views.field(upload, OPTIONS | choices)["error"]
    assert error["control"] == control, error
    hints = " ".join(one.hint for one in CONTROLS.values())
    assert all(f"({flag})" in hints for flag in re.findall("--[a-z-]+", error["text"])), error


def test_a_users_text_is_not_taken_for_a_flag():
    said = advice(
        'the file, line 2: "use --group" is not a number. Or add --average (average=True).'
    )
    assert said["control"] == "average"
    assert said["text"].startswith('The file, line 2: "use --group" is not a number.')


def test_an_error_carries_its_place_cause_and_option():
    with pytest.raises(sagm.InputError) as raised:
        sagm.read_trial(changed("mass", -999), **OPTIONS)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.place, error.option) == ('The DataFrame, index 3, column "mass"', "na")
    assert error.cause == "-999 looks like a code for a missing value"
    assert str(error).startswith(f"{error.place}: {error.cause}.")


@pytest.mark.parametrize(
    ("note", "control"),
    [
        ("Add --na=-9, or --missing drop (missing=).", "na"),
        ('Use --known, or soil="field".', "soil"),
        ("If they are not, add --no-degrees.", "degrees"),
        ("--match-case keeps them apart.", "match_case"),
        ("Add --long trait,value.", "long_traits"),
        ("Use --known.", None),
    ],
)
def test_a_note_leads_to_the_first_control_that_it_names(note, control):
    assert advice(note) == {"text": note, "control": control}
