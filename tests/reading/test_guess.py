"""The guess at the columns' roles, and the sentence that says what trial was understood."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.api.preparation import request, studies
from sagm.cli import main
from sagm.reading.guess import guess_with_questions
from sagm.results.methods import understood
from sagm.wording.headings import short_names
from tests.reading.files import OPTIONS, POTS, csv, field, pots
from tests.reading.test_mixed_rows import mixtures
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
    found, questions, _ = guess_with_questions(plots, {})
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
    assert [one.option for one in guess_with_questions(plots, {}).questions] == [option]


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
                sagm.read_trial(path, **guess_with_questions(path, {}).roles)
            except sagm.InputError as error:
                refused[path.name.partition(".")[0]] = error.option
    assert refused == {
        "breedr_douglas": "missing",
        "pheno_branchNum": "neighbours",
        "wef_forest": "missing",
    }


def asked(plots):
    return guess_with_questions(plots, {}).questions


def test_a_column_that_nothing_explains_is_asked_about_and_stops_a_fit():
    plots = field().assign(
        mulch=np.random.default_rng(1).permutation(["straw", "bare", "foil"] * 8)
    )
    assert ['"mulch"' in one.text for one in asked(plots)] == [True]
    with pytest.raises(sagm.InputError, match='What is "mulch"'):
        sagm.fit(plots)
    assert sagm.read_trial(plots, treatment="mulch").options.treatment == ["mulch"]


def test_sites_are_groups_though_positions_run_on_and_their_latitude_is_no_position():
    sites = [("A", 0, 52.1, 5.3), ("B", 4, 51.4, 5.9)]
    plots = pd.concat(
        field(seed=by).assign(site=name, row=lambda p, by=by: p["row"] + by, lat=lat, lon=lon)
        for name, by, lat, lon in sites
    )
    assert sagm.guess(plots) == OPTIONS | {"group": ["site"]}
    assert "row" not in guess_with_questions(plots.drop(columns=["row", "col"]), {}).roles


def test_a_box_number_is_no_trait_and_every_measurement_is():
    rng = np.random.default_rng(1)
    more = {
        name: rng.normal(40, 5, 24).round(1) for name in ("protein", "tkw", "spad", "lai", "n2")
    }
    roles = sagm.guess(field().assign(box=rng.permutation(90)[:24], **more))
    assert roles["traits"] == ["height", *more, "mass"]


def test_a_measurement_that_is_left_out_is_named():
    plots = field().assign(total=lambda p: p["height"] + p["mass"])
    with pytest.warns(sagm.SagmWarning, match="not taken as traits"):
        roles = sagm.guess(plots)
    assert len(roles["traits"]) == 2 and "not used: " in repr(sagm.read_trial(plots, **roles))


def test_a_column_of_main_plots_gets_random_effects():
    plots = field().assign(main_plot=lambda p: "m" + (p["col"] // 2).astype(str))
    assert sagm.guess(plots) == OPTIONS | {"random": ["main_plot"]}


def test_blends_with_one_total_are_not_fitted_as_pure_stands():
    plots = sown(gen="variety_1").assign(variety_2=list("BACDEFAB") * 4 + list("CDEF"))
    with pytest.raises(sagm.InputError, match=r"blend.*each variety's own yield"):
        sagm.fit(plots)


def test_two_crops_may_use_the_same_codes_for_their_varieties():
    trial = sagm.read_trial(field().assign(variety="V" + (field()["row"] % 2).astype(str)))
    assert "4 varieties" in repr(trial)


def test_the_column_that_tells_rows_apart_is_named_and_a_far_year_is_queried():
    years = pd.concat([field(seed=y).assign(harvested=y) for y in (2023, 2024)], ignore_index=True)
    with pytest.raises(sagm.InputError, match=r'"harvested" tells them apart. Add --season'):
        sagm.read_trial(years, **OPTIONS)
    years.loc[30, "harvested"] = 2042
    with pytest.raises(sagm.InputError, match='index 30, column "harvested": only this row has'):
        sagm.read_trial(years, **OPTIONS, season="harvested")
