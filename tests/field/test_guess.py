"""The guess at the columns' roles, and the sentence that says what trial was understood."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.cli import main
from sagm.field.guess import guess_with_questions
from sagm.preparation import request, studies
from sagm.results.methods import understood
from sagm.wording.headings import short_names
from tests.field.files import OPTIONS, POTS, csv, field, pots
from tests.field.test_mixed_rows import mixtures
from validation.grower import Switches, grow

VARIETIES = OPTIONS | {"category": None, "variety": "gen"}


def sown(**names):
    return field(6, 6).drop(columns="crop").assign(gen=list("ABCDEF") * 6).rename(columns=names)


def in_blocks(restart):
    plots = pots().assign(pot=np.arange(16) // 2)
    plots = pd.concat(
        [plots.assign(block=at, pot=plots["pot"] + 8 * at * (not restart)) for at in (1, 2)]
    )
    return plots[["block", "pot", "crop", "height", "mass"]]


def with_a_dose():
    return field().assign(block=field()["row"] // 3, nitrogen=[0, 60, 120] * 8)


@pytest.mark.parametrize(
    ("plots", "roles"),
    [
        (pots(), POTS),
        (in_blocks(restart=False), POTS),
        (in_blocks(restart=True), POTS | {"group": ["block", "pot"]}),
        (field().assign(block=field()["row"] // 3), OPTIONS),
        (pd.concat([field().assign(Site=name) for name in "AB"]), OPTIONS | {"group": "Site"}),
        (pd.concat([field().assign(year=y) for y in (2023, 2024)]), OPTIONS | {"season": "year"}),
        (field().assign(**{"Plot no": np.arange(101, 125)}), OPTIONS | {"id": "Plot no"}),
        (field().assign(X=np.arange(1, 25))[["X", *field()]], OPTIONS),
        (with_a_dose(), OPTIONS | {"treatment": "nitrogen", "group": "block"}),
        (sown().assign(ENTRY_TYPE=list("CTTTTT") * 6, GID=np.arange(36) % 6 + 900), VARIETIES),
        (sown(height="Crop height"), VARIETIES | {"traits": ["Crop height", "mass"]}),
        (
            sown(row="Range", col="Pass", gen="Hybrid"),
            VARIETIES | {"row": "Range", "col": "Pass", "variety": "Hybrid"},
        ),
        (
            sown()
            .assign(row=lambda p: 1.5 * p["row"])
            .rename(columns={"row": "Y (m)", "col": "X (m)"}),
            VARIETIES | {"row": "Y (m)", "col": "X (m)"},
        ),
        (
            mixtures(),
            {"traits": {"oat": ["oat_yield"], "pea": ["pea_yield"]}, "row": "row", "col": "col"}
            | {"variety": {"oat": "oat_cv", "pea": "pea_cv"}},
        ),
    ],
)
def test_roles_are_known_by_their_values_and_no_question_is_left(plots, roles):
    found, questions = guess_with_questions(plots, None, None)
    listed = {
        k: [v] for k, v in roles.items() if k in ("group", "treatment") and isinstance(v, str)
    }
    assert not questions and found == {k: v for k, v in (roles | listed).items() if v}


@pytest.mark.parametrize(
    ("plots", "option", "role"),
    [
        (field().rename(columns={"row": "a", "col": "b"}), "row", "a"),
        (field().rename(columns={"crop": "kind"}), "category", "kind"),
        (pd.concat([field().assign(x7=name) for name in "AB"]), "group", ["x7"]),
        (pots().rename(columns={"pot": "unit_id"}), "group", ["unit_id"]),
        (field().drop(columns=["row", "col"]), "row", None),
    ],
)
def test_an_unsure_guess_asks(plots, option, role):
    with pytest.warns(sagm.SagmWarning, match=r"\?"):
        assert sagm.guess(plots).get(option) == role
    assert [one.option for one in guess_with_questions(plots, None, None).questions] == [option]


def test_the_header_is_the_line_above_the_numbers(tmp_path):
    (tmp_path / "plots.csv").write_text(
        "Trial:,Strips,Site:,North,Sown in April\n,,,,\n" + csv(field())
    )
    assert sagm.guess(tmp_path / "plots.csv") == OPTIONS


def test_a_map_of_the_field_or_one_column_is_named():
    cells = (
        field().pivot(index="row", columns="col", values="mass").add_prefix("Col ").reset_index()
    )
    with pytest.raises(sagm.InputError, match="is a map of the field"):
        sagm.guess(cells)
    with pytest.raises(sagm.InputError, match="only one column"):
        sagm.guess(field()[["mass"]])


def test_check_guesses_the_roles_that_are_not_given(tmp_path, capsys):
    field().rename(columns={"crop": "kind"}).to_csv(path := tmp_path / "plots.csv", index=False)
    assert main(["check", str(path)]) == 0
    said = capsys.readouterr().out
    assert '--traits "height,mass"' in said and 'Question: Does "kind"' in said
    assert "Ready" not in said
    assert main(["check", str(path), "--category", "kind"]) == 0
    assert "Ready to fit." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("switches", "sentence"),
    [
        (Switches(), "Four blocks of sole bean, sole maize and 2:2 strips; yield is the outcome."),
        (
            Switches("shared", blocks=2, treatments=2, seasons=3, varieties=3),
            "Two blocks of sole bean, sole maize and their mixture, with six varieties, under two "
            "levels of nitrogen, in three seasons; yield is the outcome.",
        ),
        (
            Switches("pots", sole_plots=False),
            "72 pots of bean and maize mixed; yield is the outcome.",
        ),
    ],
)
def test_the_trial_is_told_in_one_sentence(switches, sentence):
    asked = request((trial := grow(switches, 1)).plots, trial.options | {"soil": "none"})
    assert understood(studies(asked.trial, asked.options).design) == sentence


def test_a_heading_gives_a_short_name_and_a_unit():
    headings = ["Grain yield - t/ha|CO_321:0001218", "LAI (m²/m²)", "Mass [g]", "Ears (count)"]
    found = short_names([*headings, "N (kg)", "N (%)"]).values()
    assert [(name, name.unit) for name in found] == [
        ("Grain yield", "t/ha"),
        ("LAI", "m²/m²"),
        ("Mass", "g"),
        ("Ears (count)", ""),
        ("N (kg)", ""),
        ("N (%)", ""),
    ]


def test_every_reference_file_is_read_as_guessed_or_gets_an_error_with_its_cure(shared):
    refused = {}
    for path in sorted([*shared("faults").glob("guess-*"), *shared("data").iterdir()]):
        if path.suffix != ".md":
            try:
                sagm.read_trial(path, **guess_with_questions(path, None, None).roles)
            except sagm.InputError as error:
                refused[path.name.partition(".")[0]] = error.option
    assert refused == {
        "breedr_douglas": "missing",
        "pheno_branchNum": "neighbours",
        "wef_forest": "missing",
    }
