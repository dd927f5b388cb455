"""Treatments, and effects that differ by treatment, season or site."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.cli import main
from tests.design.test_design import split_plot
from tests.test_mixtures import HALVES, SHORT, TINY, assert_near, fitted, study_of, text_of
from validation.conditions import REVERSALS, says_levels_differ
from validation.grower import Switches, grow, true_figures
from validation.mixtures import RATIO, contradictions
from validation.trials import grid

GRID = {"traits": "yield", "row": "row", "col": "col"}
PAYS_WITHOUT = Switches(treatments=2, by_level=(1.0, -0.5), gains=((0, 0), (0.5, 0.5)), rows=2)


@pytest.fixture(scope="module")
def nitrogen():
    trial = grow(replace(PAYS_WITHOUT, main_plot_cv=0.02), 1)
    return trial, fitted(trial, share=HALVES)


def test_the_levels_lead_and_no_pooled_figure_is_firm(nitrogen):
    trial, fit = nitrogen
    said, table = fit.findings(), fit.mixture(by="nitrogen").query(RATIO)
    assert fit.diagnostics.ok and table["nitrogen"].tolist() == ["0", "1"] and table["firm"].all()
    for row, (_, part) in zip(table.itertuples(), trial.truth.groupby("nitrogen"), strict=True):
        assert_near(row, true_figures(part, PAYS_WITHOUT)[1])
    assert said["firm"][0] and said["text"][0].startswith("What mixing gives depends on nitrogen")
    assert "firmly pays where nitrogen is 0. Mixing firmly gives less where" in said["text"][0]
    assert not fit.mixture().query("category != 'bean'")["firm"].any()
    assert not fit.presence().query("to_category == 'maize'")["firm"].any()
    assert not contradictions(fit)


def test_a_fit_with_a_treatment_is_saved_reported_and_exported(nitrogen, tmp_path):
    trial, fit = nitrogen
    fit.save(tmp_path / "fit.nc")
    again = sagm.load(tmp_path / "fit.nc")
    assert again.treatments().equals(fit.treatments()) and again.settings == fit.settings
    assert again.presence(by="nitrogen").equals(fit.presence(by="nitrogen"))
    assert main(["report", str(tmp_path / "fit.nc"), "--out", str(tmp_path / "out")]) == 0
    body = (tmp_path / "out/report.html").read_text(encoding="utf-8").partition("</h1>")[2]
    opening = body.partition("</section>")[0]
    assert "depends on nitrogen" in opening and opening.count("<tr>") == 1 + 2 * 3
    assert len(pd.read_csv(tmp_path / "out/treatments.csv")) == len(fit.treatments())
    assert "land equivalent ratio" in set(pd.read_csv(tmp_path / "out/by-level.csv")["estimate"])
    sagm.export(trial.plots, tmp_path / "stan", **trial.options, soil="none")
    assert (tmp_path / "stan/data.json").exists()


def test_a_layout_with_the_treatments_column_is_predicted_at_its_levels(nitrogen):
    trial, fit = nitrogen
    layout = trial.plots.query("mixed and nitrogen == 1").drop(columns="block")
    mixed = fit.mixture(by="nitrogen").query("measure == 'mixed' and nitrogen == '1'")["mean"]
    assert fit.predict(layout)["mean"].to_numpy() == pytest.approx(mixed, rel=1e-3)
    with pytest.raises(sagm.InputError, match='no nitrogen "7"'):
        fit.predict(layout.assign(nitrogen=7))


@pytest.mark.parametrize("column", REVERSALS)
def test_a_reversal_is_firm_by_treatment_season_or_site(column):
    fit = fitted(trial := grow(REVERSALS[column], 2))
    assert fit.diagnostics.ok and f"depends on {column}" in fit.findings()["text"][0]
    assert says_levels_differ(fit) and not fit.presence()["firm"].any()
    gains = fit.presence(by=column).query("to_category == 'maize'")
    truth = [true_figures(part, REVERSALS[column])[0] for _, part in trial.truth.groupby(column)]
    assert (np.abs(gains["mean"] - [one["maize"] for one in truth]) < 3.5 * gains["sd"]).all()
    assert ("For a new year" in text_of(fit, "new_level")) == (column == "year")


@pytest.mark.slow
def test_the_same_percentage_at_a_rich_site_and_a_poor_one_is_no_difference():
    trial = grow(replace(REVERSALS["site"], by_site=(1.0,), rows=8), 3)
    trial.plots["yield"] *= 1 + 2 * trial.plots["site"]
    fit = fitted(trial)
    gains = fit.presence(by="site").query("to_category == 'maize'")
    assert fit.diagnostics.ok and gains["lower"].max() > gains["upper"].min()
    assert not says_levels_differ(fit) and fit.presence()["firm"].any()
    assert "could have missed a difference of up to" in text_of(fit, "levels_alike")


@pytest.mark.parametrize("as_number", [False, True])
def test_a_covariate_that_changes_the_gain_gets_a_caution(as_number):
    trial = grow(REVERSALS["nitrogen"], 4)
    rates = trial.plots["nitrogen"] + np.random.default_rng(4).normal(0, 0.05, len(trial.plots))
    trial.plots["nitrogen"] = rates if as_number else "N" + trial.plots["nitrogen"].astype(str)
    fit = fitted(trial, treatment=None, covariates="nitrogen")
    assert fit.diagnostics.ok and not fit.presence()["firm"].any()
    assert "--treatment" in fit.diagnostics.messages[fit.diagnostics.codes.index("like_treatment")]


def test_a_traits_effect_by_level_agrees_with_least_squares_on_each_levels_own_lag():
    rng, (plots, near) = np.random.default_rng(5), grid(16, 20)
    bean, wet = (plots["col"] % 2 == 0).to_numpy(), rng.random(320) < 0.5
    other = near & (bean[:, None] != bean)
    height = rng.normal(size=320)
    lag = other @ height / other.sum(axis=1)
    harvest = 10 + rng.normal(size=320) + bean * np.where(wet, 0.9, -0.6) * lag
    plots = plots.assign(crop=np.where(bean, "bean", "maize"), water=np.where(wet, "wet", "dry"))
    plots = plots.assign(height=height, **{"yield": harvest})
    options = GRID | {"traits": ["height", "yield"], "category": "crop", "treatment": "water"}
    fit = sagm.fit(plots, **options, **SHORT, theta="separate")
    table = fit.effects(by="water").query("to_category == 'bean'")
    design = np.column_stack([~wet * lag, wet * lag, ~wet, wet, height])[bean]
    slopes, squares = np.linalg.lstsq(design, harvest[bean])[:2]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (160 - 5))[:2]
    assert fit.diagnostics.ok and table["water"].tolist() == ["dry", "wet"]
    assert table["firm"].iloc[1] and "no firm sign that a trait" not in " ".join(
        fit.findings()["text"]
    )
    assert (np.abs(table["mean"] - slopes[:2]) < 0.5 * errors).all()
    assert table["sd"].to_numpy() == pytest.approx(errors, rel=0.2)
    assert "depends on water" in text_of(fit, "effect_differs") and not fit.effects()["firm"].any()


def test_a_split_plot_has_the_errors_of_its_analysis_of_variance():
    plots = split_plot()
    options = GRID | {"group": "block", "treatment": ["tillage", "rate"], "spatial": "none"}
    fit = sagm.fit(plots, **options, **SHORT)

    def mean(*columns):
        return plots.groupby(list(columns))["yield"].transform("mean")

    between = mean("main_plot") - mean("block") - mean("tillage") + plots["yield"].mean()
    within = plots["yield"] - mean("main_plot") - mean("tillage", "rate") + mean("tillage")
    errors = {"tillage": between @ between / 14 * 2 / 32, "rate": within @ within / 63 * 2 / 24}
    table = fit.treatments().query("measure == 'difference'")
    for column, variance in errors.items():
        rows, raw = table[table["treatment"] == column], plots.groupby(column)["yield"].mean()
        gaps = (
            raw[rows["level"].astype(int)].to_numpy() - raw[rows["versus"].astype(int)].to_numpy()
        )
        assert fit.diagnostics.ok and (np.abs(rows["mean"] - gaps) < 0.25 * rows["sd"]).all()
        assert rows["sd"].to_numpy() == pytest.approx(np.sqrt(variance), rel=0.2)
    assert "rate changes yield" in text_of(fit, "treatment") and not text_of(fit, "interaction")


def test_an_interaction_of_two_treatments_leads():
    plots = split_plot(7)
    plots["yield"] -= 8 * plots["rate"] * (plots["tillage"] == 2)
    fit = sagm.fit(plots, **GRID, group="block", treatment=["tillage", "rate"], **SHORT)
    assert fit.diagnostics.ok and fit.findings().query("firm")["code"].iloc[0] == "interaction"


def test_two_halves_of_a_field_are_no_replicates():
    plots = split_plot().assign(half=lambda plots: plots["row"] > 8)
    plots["yield"] += 15 * plots["half"]
    fit = sagm.fit(plots.sample(frac=1, random_state=1), **GRID, treatment="half", **SHORT)
    (gap,) = fit.treatments().query("measure == 'difference'").itertuples()
    assert fit.diagnostics.ok and gap.lower > 0 and not gap.firm
    assert "Each level has one main plot" in text_of(fit, "treatment")


def test_a_treatment_that_only_mixtures_have_shares_the_sole_plots():
    trial = grow(Switches("shared", treatments=2, by_level=(1.0, 0.0), main_plot_cv=0.0), 8)
    plots = trial.plots.assign(rows=trial.plots["nitrogen"].where(trial.plots["mixed"]))
    plots["yield"] /= 1 + 0.2 * plots["nitrogen"] * (plots["crop"] == "maize")
    table = fitted(trial._replace(plots=plots), TINY, treatment="rows").mixture(by="rows")
    for row, truth in zip(table.query(RATIO).itertuples(), (1.125, 1), strict=True):
        assert_near(row, truth)
    alone = table.query("measure == 'alone' and category == 'maize'")["mean"].to_numpy()
    assert alone[0] == pytest.approx(alone[1])


def test_a_level_without_sole_plots_has_no_verdict():
    trial = grow(replace(PAYS_WITHOUT, by_level=(1.0,), main_plot_cv=0.0), 9)
    fit = fitted(trial._replace(plots=trial.plots.query("mixed or nitrogen == 0")), share=HALVES)
    table = fit.mixture(by="nitrogen").query(RATIO + " and firm")
    assert fit.diagnostics.ok and table["nitrogen"].tolist() == ["0"]
    assert fit.mixture().query(RATIO)["mean"].item() == pytest.approx(table["mean"].item())
    assert "leaves out the mixtures where nitrogen is 1" in text_of(fit, "without_controls")


def test_a_treatment_that_cannot_be_told_from_the_site_has_no_verdict():
    trial = grow(Switches(sites=2, blocks=2), 1)
    plots = trial.plots.assign(water=trial.plots["site"])
    plots["yield"] *= 1 + plots["water"]
    fit = fitted(trial._replace(plots=plots), treatment="water", share=HALVES)
    assert fit.diagnostics.ok and not fit.treatments()["firm"].any()
    assert "Each level has one main plot" in text_of(fit, "treatment")
    assert fit.presence()["firm"].any()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"nitrogen": 3}, {}, 'column "nitrogen": this treatment has only the level "3"'),
        ({"nitrogen": "crop"}, {}, "cannot be told from the crop"),
        ({}, {"covariates": "nitrogen"}, "both a treatment and a covariate"),
        ({}, {"treatment": "yield"}, "both a trait and a treatment"),
        ({}, {"treatment": "nitrogne"}, "nitrogen"),
    ],
)
def test_a_treatment_that_cannot_be_compared_is_refused(change, options, message):
    trial = grow(Switches(treatments=2, sites=2, blocks=1), 1)
    plots = trial.plots.assign(**{k: trial.plots.get(v, v) for k, v in change.items()})
    with pytest.raises(sagm.InputError, match=message):
        study_of(plots, **trial.options | {"group": "site"} | options)


def test_a_blank_level_is_refused():
    trial = grow(Switches(treatments=2), 1)
    trial.plots["nitrogen"] = trial.plots["nitrogen"].mask(trial.plots.index == 5)
    with pytest.raises(sagm.InputError, match='5, column "nitrogen" names no level'):
        study_of(trial.plots, **trial.options)


def test_by_names_what_the_fit_has(nitrogen):
    with pytest.raises(sagm.InputError, match="Choose from: system, nitrogen"):
        nitrogen[1].mixture(by="year")
    with pytest.raises(sagm.InputError, match="no block repeats the comparison"):
        nitrogen[1].mixture(by="block")
    with pytest.raises(sagm.InputError, match="no varieties"):
        nitrogen[1].varieties(by="nitrogen")


F = "--traits yield --category crop --row row --col col"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("nitrogen-flips", f"{F} --treatment nitrogen", "depends on nitrogen"),
        ("year-flips", f"{F} --season year", "depends on year"),
        ("sites-cancel", f"{F} --group site", "depends on site"),
    ],
)
def test_the_reference_reversals(shared, tmp_path, monkeypatch, name, flags, said):
    monkeypatch.setattr("sagm.report.folder.page_of", lambda *_: "")
    line = f"fit {shared(f'traps/{name}.csv')} {flags} --seed 1 --out {tmp_path}"
    assert main(shlex.split(line)) == 0
    (firm,) = pd.read_csv(tmp_path / "findings.csv").query("firm")["text"]
    assert said in firm


def test_yates_oats_have_the_errors_of_reml(shared):
    options = GRID | {"group": "block", "treatment": ["gen", "nitro"]}
    fit = sagm.fit(shared("data/yates.oats.txt"), **options, **SHORT)
    errors = fit.treatments().query("measure == 'difference'").groupby("treatment")["sd"].mean()
    assert fit.diagnostics.ok
    assert errors[["gen", "nitro"]].tolist() == pytest.approx([7.08, 4.25], rel=0.25)
