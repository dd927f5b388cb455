"""Rows that mislead: lost harvests, two sites at one position, fillers and marks."""

import numpy as np
import pandas as pd
import pytest

import sagm
from tests.reading.files import OPTIONS, field, read, said

GRID = {"traits": "mass", "row": "row", "col": "col", "variety": "variety"}
SHARED = GRID | {
    "traits": {"oat": "oat_yield", "pea": "pea_yield"},
    "variety": {"oat": "oat_cv", "pea": "pea_cv"},
}


def mixtures():
    """Of each six plots, the last two have oat alone and pea alone."""
    plots = field(6, 6).rename(columns={"height": "oat_yield", "mass": "pea_yield"})
    plots["oat_cv"], plots["pea_cv"] = "O" + (plots["row"] % 3).astype(str), ["Pax", "Pura"] * 18
    plots.loc[plots["col"] == 5, ["pea_yield", "pea_cv"]] = None
    plots.loc[plots["col"] == 6, ["oat_yield", "oat_cv"]] = None
    return plots.drop(columns="crop")


def test_a_lost_harvest_is_a_missing_value_and_no_sole_crop():
    plots = mixtures()
    plots.loc[[0, 7], "pea_yield"] = np.nan
    trial = sagm.read_trial(plots, **SHARED)
    assert "share 24 plots" in said(trial) and np.isnan(trial.X).sum() == 2
    with pytest.raises(sagm.InputError, match='2 missing values: index 0 "pea_yield"'):
        sagm.fit(trial, missing="error")


def test_a_variety_that_is_filled_in_everywhere_does_not_undo_the_sole_plots():
    plots = mixtures().fillna({"pea_cv": "Pax"})
    trial = sagm.read_trial(plots, **SHARED)
    assert "6 plots that have no values for pea" in said(trial) and not np.isnan(trial.X).any()
    with pytest.raises(sagm.InputError, match="6 missing values"):
        sagm.fit(plots.query("col != 6"), **SHARED, missing="error")


def test_a_sole_crops_variety_may_be_in_the_first_crops_column():
    plots = mixtures()
    moved = plots.assign(oat_cv=plots["oat_cv"].fillna(plots["pea_cv"]))
    moved["pea_cv"] = moved["pea_cv"].mask(plots["col"] == 6)
    first, second = (sagm.read_trial(one, **SHARED) for one in (plots, moved))
    assert first.variety.tolist() == second.variety.tolist()
    assert 'In 6 plots of pea alone, its variety was read from "oat_cv"' in said(second)


@pytest.mark.parametrize("name", ["loc", "yr", "farm", "x7"])
def test_two_sites_are_not_shared_plots_whatever_their_column_is_called(tmp_path, name):
    first = field()
    second = field(seed=1).assign(crop=first["crop"].map({"oat": "pea", "pea": "oat"}))
    both = pd.concat([first.assign(**{name: "A"}), second.assign(**{name: "B"})])
    with pytest.raises(sagm.InputError, match=f'"{name}" tells them apart'):
        read(tmp_path, both)
    assert read(tmp_path, both.assign(**{name: both["crop"] + " 1"})).options.shared


def test_a_mark_names_no_variety_and_a_filler_can_be_dropped(tmp_path):
    plots = field().assign(variety=list("ABC") * 8).astype(object)
    plots.loc[4, "variety"] = "*"
    with pytest.raises(sagm.InputError, match='line 6, column "variety" names no variety'):
        read(tmp_path, plots, GRID)
    plots.loc[4, "mass"] = None
    assert len(read(tmp_path, plots, GRID, missing="drop").X) == 23


def test_none_means_absent_for_every_role():
    roles = ["group", "id", "neighbours", "covariates", "factors", "merge", "na", "long", "season"]
    roles += ["variety", "random", "outcome", "share", "treatment"]
    trial = sagm.read_trial(field(), **OPTIONS, **dict.fromkeys(roles))
    assert trial.options == sagm.read_trial(field(), **OPTIONS).options


@pytest.mark.parametrize(
    ("start", "kind"),
    [(b"%PDF-1.4\n", "a PDF"), (b"\x89PNG\r\n", "a picture"), (b"\x1f\x8b\x08", "R's data files")],
)
def test_a_file_of_another_kind_is_named(tmp_path, start, kind):
    (tmp_path / "plots.csv").write_bytes(start + b"1 0 obj\nendobj\n")
    with pytest.raises(sagm.InputError, match=f"{kind}.* no table of plots"):
        sagm.guess(tmp_path / "plots.csv")


@pytest.mark.parametrize(
    ("name", "options", "plots"),
    [
        ("check-as-mean", {"average": True}, 42),
        ("filler-no-variety", {"missing": "drop"}, 33),
        ("season-two-spellings", {"season": "year"}, 72),
    ],
)
def test_the_reference_faults_are_read_as_their_clean_twins(shared, name, options, plots):
    paths = (shared(f"faults/{name}{end}.csv") for end in ("", "-clean"))
    trial, clean = (
        sagm.read_trial(path, **GRID | {"traits": "yield"}, **options) for path in paths
    )
    assert len(trial.X) == plots and (trial.X == clean.X).all()
    assert (trial.links != clean.links).nnz == 0


def test_a_shared_plot_with_no_position_is_quoted():
    plots = mixtures().astype({"row": float})
    plots.loc[3, "row"] = np.nan
    with pytest.raises(sagm.InputError, match=r'index 3, column "row" is empty.*holds "O1", "Pura'):
        sagm.read_trial(plots, **SHARED)
