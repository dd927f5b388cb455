"""Every used cell is what it seems, or is named."""

import numpy as np
import pytest

import sagm
from sagm.reading.doubts import far_values
from tests.reading.files import OPTIONS, assert_same, field, read, said


def with_cell(plots, column, value, row=3):
    plots = plots.astype({column: object})
    plots.loc[row, column] = value
    return plots


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?", "#BEZUG!", "Err:502", "#####"])
@pytest.mark.parametrize("column", ["plot", "row", "crop", "mass", "site", "sown"])
def test_a_spreadsheets_error_stops_the_read(tmp_path, error, column):
    plots = field().assign(site="north", sown=["early", "late"] * 12)
    plots.insert(0, "plot", range(24))
    options = {"id": "plot", "group": "site", "covariates": "sown"}
    with pytest.raises(sagm.InputError, match=f'line 5, column "{column}".*spreadsheet.s error'):
        read(tmp_path, with_cell(plots, column, error), **options)


@pytest.mark.parametrize("value", [999, 9999, -9, "98 102", 896, 0])
@pytest.mark.parametrize("size", [(3, 4), (20, 20)])
def test_a_far_value_is_named(tmp_path, value, size):
    trial = read(tmp_path, with_cell(field(*size), "height", value))
    assert f'"height", line 5 has {str(value).replace(" ", "")}, far outside' in said(trial)


def test_far_values_of_other_kinds(tmp_path):
    plots = field(10, 10).assign(depth=np.linspace(20, 30, 100))
    coded = plots.assign(mass=np.where(plots["row"] < 5, 99, plots["mass"]))
    assert "line 2 has 99" in said(read(tmp_path, coded))
    assert '"depth", line 5' in said(
        read(tmp_path, with_cell(plots, "depth", 999), covariates="depth")
    )
    assert '"col", line 5' in said(read(tmp_path, with_cell(plots, "col", 44)))
    unequal = plots.assign(mass=plots["mass"] * np.where(plots["crop"] == "oat", 10, 1))
    assert not read(tmp_path, unequal).notes
    assert '"mass", line 5 has 50' in said(read(tmp_path, with_cell(unequal, "mass", 50)))
    sites = plots.assign(site=plots["row"] == 1, mass=plots["mass"] + 60 * (plots["row"] == 1))
    assert not read(tmp_path, sites, group="site").notes


def test_one_crop_may_stand_apart_at_one_site(tmp_path):
    plots = field(12, 10)
    plots["site"] = (plots["row"] - 1) // 4
    apart = (plots["site"] == 0) & (plots["crop"] == "oat")
    thriving = plots.assign(mass=plots["mass"] + 60 * apart)
    assert "far outside" not in said(read(tmp_path, thriving, group="site"))
    lost = plots.assign(mass=plots["mass"].mask(apart, -9))
    assert "has -9" in said(read(tmp_path, lost, group="site"))


@pytest.mark.parametrize("n", [8, 20, 50, 1000])
def test_ordinary_columns_are_seldom_doubted(n):
    rng = np.random.default_rng(n)
    kinds = [rng.normal(50, 9, (200, n)), rng.lognormal(2, 1, (200, n)), rng.poisson(2, (200, n))]
    for columns in kinds:
        assert np.mean([far_values(1.0 * column).any() for column in columns]) <= 0.03


def test_doubts_reach_the_top_of_the_report(tmp_path):
    plots = field(6, 8)
    plots["mass"] = (plots["height"] / 2.54).round(1)
    trial = read(tmp_path, with_cell(plots, "height", 999))
    fit = sagm.fit(trial, soil="none", seed=1, chains=1, warmup=100, draws=100, retries=0)
    assert fit.diagnostics.codes.count("doubtful_values") == 2
    sagm.write_report(fit, tmp_path / "report.html")
    top = (tmp_path / "report.html").read_text(encoding="utf-8").partition("</section>")[0]
    for text in (repr(trial), repr(fit.diagnostics), top):
        assert "line 5 has 999" in text and "height and mass are nearly collinear" in text


def test_crops_of_unequal_size_do_not_make_traits_collinear(tmp_path):
    plots = field()
    plots.loc[plots["crop"] == "oat", ["height", "mass"]] += [900, 80]
    assert not read(tmp_path, plots).notes


def test_percentages(tmp_path):
    plots = field().assign(mass=lambda d: [f"{value} %" for value in d["mass"]])
    assert_same(trial := read(tmp_path, plots), field())
    assert "in percent" in said(trial)
    with pytest.raises(sagm.InputError, match="whole column with % or without"):
        read(tmp_path, with_cell(plots, "mass", 0.4))


def test_messages_name_the_cure(tmp_path):
    plots = field().assign(entry=[1, 2, "Check"] * 8)
    with pytest.raises(sagm.InputError, match="--factors entry"):
        read(tmp_path, plots, covariates="entry")
    with pytest.raises(sagm.InputError, match=r'but there is "Yield, t/ha".*quotes'):
        read(
            tmp_path,
            plots.rename(columns={"mass": "Yield, t/ha"}),
            OPTIONS,
            traits=["Yield", "t/ha"],
        )


@pytest.mark.parametrize("sep", [",", ";", "\t", "|"])
def test_dots_that_could_mark_thousands_are_refused(tmp_path, sep):
    grams = 900 + 7 * np.arange(24)
    plots = field().assign(mass=[f"{g:,}".replace(",", ".") for g in grams])
    content = plots.assign(height=plots["height"].round().astype(int)).to_csv(index=False, sep=sep)
    with pytest.raises(
        sagm.InputError, match=r'line 17, column "mass": "1.005" could be.*--decimal'
    ):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=",").X[:, 1].tolist() == grams.tolist()


@pytest.mark.parametrize("spellings", [("1", "01"), ("Rep 1", "Rep1"), ("B 01", "b1")])
def test_labels_that_differ_by_spaces_or_zeros_are_one(tmp_path, spellings):
    plots = field().assign(block=[*spellings * 6, *["2"] * 12])
    trial = read(tmp_path, plots, group="block")
    assert_same(trial, field().assign(block=np.arange(24) // 12), group="block")
    assert "were read as one" in said(trial)
    assert read(tmp_path, plots, group="block", match_case=True).links.nnz < trial.links.nnz


def test_labels_that_are_other_numbers_stay_apart(tmp_path):
    crops = ["1.1", "1.01", "11", "1 1", "10", "100"]
    trial = read(tmp_path, field().assign(crop=crops * 4, plot=["01", *range(1, 24)]), id="plot")
    assert sorted(trial.categories) == sorted(crops) and len(set(trial.ids)) == 24


def test_too_many_traits_are_refused_before_the_file_is_opened(tmp_path):
    with pytest.raises(sagm.InputError, match="There are 2000 traits, and the limit is 30"):
        sagm.fit(tmp_path / "absent.csv", traits=[f"t{at}" for at in range(2000)], group="pot")
