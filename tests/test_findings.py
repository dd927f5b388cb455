"""Findings on trials that grow by other rules than the model's. Each kind of trap has a test."""

import shlex

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.api.preparation import only_study, request
from sagm.cli import main
from sagm.graph.engine.search.orders import _OrderFit
from sagm.wording.phrases import to_fit
from tests import dense
from tests.helpers import COLUMNS, NO_SOIL, QUICK, field
from validation import mechanisms
from validation.misleading import Said
from validation.misleading import fitted as by_name
from validation.trials import grid

SHORT = NO_SOIL | {"seed": 1, "chains": 2}


def grown(mechanism, seed=1):
    return mechanism(np.random.default_rng(seed), False)


def said(fit):
    assert fit.diagnostics.ok
    return Said(fit)


def text_of(fit, code):
    return " ".join(fit.findings(full=True).query("code == @code")["text"])


@pytest.fixture(scope="module")
def gain():
    return sagm.fit(grown(mechanisms.border_gain), **SHORT)


def test_a_border_gain_leads_the_report(gain, tmp_path):
    findings = said(gain).findings
    assert findings["kind"][:4].tolist() == ["mixture"] * 2 + ["presence"] * 2
    assert findings["firm"].tolist().count(True) == 1 and findings["firm"][2]
    assert "effect of bean on maize" not in " ".join(findings["text"])
    assert "could have missed" in text_of(gain, "no_effect")
    (row,) = gain.presence().query("firm").itertuples()
    assert (row.from_category, row.to_category, row.trait) == ("bean", "maize", "yield")
    assert row.lower < 16 < row.upper and abs(row.percent - 20) < 4
    assert not gain.effects()["firm"].any()
    sagm.write_report(gain, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    places = [
        page.index(words)
        for words in ("land equiv", "Beside bean", "Plots by their distance", "no trait")
    ]
    assert places == sorted(places)


@pytest.mark.parametrize("options", [{}, {"same": True, "diagonal": "shared"}])
def test_presence_is_the_total_that_dense_algebra_gives(options):
    """Border maize is taller, and so costs the bean beside it yield."""
    field = mechanisms.Field(np.random.default_rng(2), False, width=4)
    field.height += 3 * (field.maize & field.other.any(axis=1))
    plots = field.recorded(field.potential - field.beside(field.height) * ~field.maize)
    fit = sagm.fit(plots, **NO_SOIL, **QUICK, **options)
    record, border = fit.record, field.other.any(axis=1)
    model, means = record.model, []
    for draw in record.some(60):
        R = dense.filter_matrix(model.W, draw["Psi"])
        X = np.linalg.solve(R, (model.Z @ draw["Gamma"]).T.ravel()).reshape(2, -1).T
        X = record.unscaled(X)
        means.append(
            [X[c & border].mean(0) - X[c & ~border].mean(0) for c in (~field.maize, field.maize)]
        )
    table = fit.presence().sort_values("to_category", kind="stable")
    assert (np.abs(table["mean"] - np.mean(means, axis=0).ravel()) < 0.5 * table["sd"]).all()
    bean = table.query("to_category == 'bean' and trait == 'yield'").iloc[0]
    assert abs(bean["mean"] + 3 * 4) < 3 * bean["sd"] < 4


@pytest.mark.parametrize("options", [{"traits": "yield"}, {"same": True}, {"log": "yield"}])
def test_presence_under_other_options(options):
    fit = sagm.fit(grown(mechanisms.border_gain), **SHORT | options)
    (row,) = fit.presence().query("firm").itertuples()
    assert fit.diagnostics.ok and row.to_category == "maize" and row.lower < 16 < row.upper


@pytest.mark.parametrize("joint", [False, True])
def test_presence_names_the_one_pair_among_many_crops(joint):
    rng, (places, near) = np.random.default_rng(3), grid(10, 36)
    crop = np.array(["bean", "maize", "oat"])[(places["col"].to_numpy() - 1) // 4 % 3]
    gains = (crop == "maize") & (near @ (crop == "bean"))
    height, harvest = rng.normal(20, 1, (2, len(crop)))
    plots = places.assign(crop=crop, height=height, **{"yield": harvest + 3 * gains})
    fit = sagm.fit(plots, **SHORT, joint=joint)
    (row,) = fit.presence().query("firm").itertuples()
    assert fit.diagnostics.ok and len(fit.presence()) == 12
    assert (row.from_category, row.to_category) == ("bean", "maize") and row.lower < 3 < row.upper


def test_alternating_columns_cannot_show_presence(fitted):
    assert fitted.presence().empty and "firm" in fitted.presence()
    assert "Strips at least three plots wide" in text_of(fitted, "presence_unseen")


def test_a_sole_crop_on_other_land_is_no_firm_presence():
    rng = np.random.default_rng(4)
    mixed, alone = (grown(mechanisms.shading, seed).query("row <= 6") for seed in (1, 2))
    alone = alone.query("crop == 'bean'").assign(col=lambda plots: plots["col"] // 2)
    alone["yield"] += 15 + rng.normal(size=len(alone))
    plots = pd.concat([mixed.assign(site="mixed"), alone.assign(site="sole")])
    fit = sagm.fit(plots, **SHORT, group="site")
    assert fit.diagnostics.ok and fit.presence()["clear"].any() and not fit.presence()["firm"].any()
    assert "With one sole plot" in text_of(fit, "presence")


def test_every_fit_carries_the_gain_to_other_widths_alike(gain):
    same = sagm.fit(grown(mechanisms.border_gain), **SHORT, same=True)
    table = gain.strips([1, 4]).query("trait == 'yield' and category == 'both'")
    assert (np.abs(table["mean"] - [1.2, 1.05]) < 3 * table["sd"]).all()
    assert "adds" in table["assumes"].iloc[0] and not table["assumes"].iloc[1]
    assert same.strips([1, 4]).equals(gain.strips([1, 4]))


def test_the_right_order_is_firm_and_says_what_it_rests_on():
    fit = by_name("shading, in the right order", 0, False, chains=2)
    assert said(fit).effects == {("maize", "height", "yield")}
    assert "because height was listed before yield" in text_of(fit, "effect")


@pytest.mark.parametrize("options", [{}, {"diagonal": "shared"}, {"soil": "field"}])
def test_the_wrong_order_names_the_right_one(options):
    plots = grown(mechanisms.shading, 4)
    fit = sagm.fit(plots, **SHORT | options | {"traits": ["yield", "height"]})
    assert said(fit).firm.empty and "--traits height,yield" in text_of(fit, "effect")
    assert "better_order" in fit.diagnostics.codes and fit.diagnostics.model_ok is False
    assert "diagonal" not in " ".join(fit.diagnostics.messages)
    assert "no clear effect of maize" not in " ".join(fit.findings()["text"])


def test_yield_competition_is_mutual_and_is_not_blamed_on_height():
    field = mechanisms.Field(np.random.default_rng(2), False, r=0.6)
    plots = field.recorded(field.potential - 0.5 * field.beside(field.potential))
    fit, zero = (sagm.fit(plots, **SHORT, diagonal=diagonal) for diagonal in (None, "zero"))
    assert said(fit).firm["kind"].tolist() == ["mutual"] and not said(fit).effects
    assert fit.settings["diagonal"] == "shared" and "no_effect" not in set(
        fit.findings(full=True)["code"]
    )
    assert said(zero).firm.empty and "--diagonal shared" in text_of(zero, "effect")


@pytest.mark.parametrize(
    ("size", "soil", "diagonal"),
    [(-0.6, "auto", "shared"), (0.6, "auto", "zero"), (0.6, "none", "shared")],
)
def test_with_soil_only_a_fall_frees_the_self_effects(size, soil, diagonal):
    """A rise is what the soil looks like wherever its term falls short."""
    plots = field([[[0, 0], [0, size]]] * 2, rows=20, cols=20, rule="row")
    asked = request(plots, COLUMNS | {"soil": soil, "neighbours": "row"})
    study = only_study(asked.trial, asked.options)
    assert study.orders.competing == [1] and study.labels.choices.diagonal == diagonal


def test_a_shared_self_effect_has_no_direction():
    fit = by_name("yield acts one way", 0, False, chains=2)
    assert said(fit).firm["kind"].tolist() == ["mutual"] and not said(fit).effects


def test_correlated_causes_are_firm_only_together():
    fit = by_name("height has measuring error", 1, False, chains=2)
    assert said(fit).has("together") and not said(fit).effects
    assert "measuring error" in text_of(fit, "together")


def test_dead_plots_are_named_beside_the_estimate_without_them(tmp_path):
    plots = grown(mechanisms.dead_plots)
    plots.to_csv(tmp_path / "plots.csv", index=False)
    fit = sagm.fit(tmp_path / "plots.csv", **SHORT)
    a, b, c, d = 2 + np.flatnonzero(plots["yield"] == 0)
    assert f"line {a}, {b}, {c} and {d}" in text_of(fit, "effect") and not said(fit).effects
    effect = fit.graph_judge.effects[0]
    assert abs(effect.without.mean + 0.3) < 3 * effect.without.sd < 0.12
    fit.save(tmp_path / "fit.nc")
    assert sagm.load(tmp_path / "fit.nc").findings().equals(fit.findings())


def test_a_few_slips_make_no_firm_presence():
    plots = grown(mechanisms.noise)
    plots.loc[(plots["col"] == 5) & (plots["row"] < 7), "yield"] *= 3
    fit = sagm.fit(plots, **SHORT)
    assert fit.presence()["clear"].any() and said(fit).firm.empty
    assert "Without them" in text_of(fit, "presence")


def test_backward_elimination_finds_the_best_subset_of_a_regression():
    rng = np.random.default_rng(5)
    X = rng.normal(size=(200, 4)) + rng.normal(size=(200, 1))
    y = X @ [0.5, 0, 0, -0.4] + rng.normal(size=200)

    def log_likelihood(columns):
        return -0.5 * np.linalg.lstsq(X[:, columns], y)[1][0]

    effects, covariance = np.linalg.lstsq(X, y)[0], np.linalg.inv(X.T @ X)
    fit = _OrderFit(log_likelihood([0, 1, 2, 3]), np.arange(4), effects, covariance)
    assert fit.best == (pytest.approx(log_likelihood([0, 3]) - 8), {0, 3})
    assert fit.selected(1) == (pytest.approx(log_likelihood([0, 1, 3]) - 12), {0, 1, 3})


def test_names_stay_text_in_the_command_that_is_advised():
    from sagm.options.parser import parse

    names = ["-$(rm x)", 'dry, "net" mass', "it's"]
    flags = shlex.split(to_fit({"": names}).partition(" with ")[2].removesuffix(" (traits=)."))
    assert parse(["check", "plots.csv", *flags])["traits"] == names


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "traits", "firm", "words"),
    [
        ("border-gain", "height,yield", ["presence"], "maize yield is 16."),
        ("wrong-order", "yield,height", [], "--traits height,yield"),
        ("yield-competition", "height,yield", ["mutual"], "is one unit higher, bean yield is 0.1"),
        ("one-way-yield", "yield", ["mutual"], "no direction"),
        ("noisy-height", "diameter,height,yield", ["affects", "together"], "measuring error"),
        ("dead-plots", "height,yield", ["affects"], "Without them it is 0.3"),
    ],
)
def test_the_reference_traps(shared, tmp_path, monkeypatch, name, traits, firm, words):
    monkeypatch.setattr("sagm.report.folder.page_of", lambda *_: "")
    line = (
        f"fit {shared(f'traps/{name}.csv')} --traits {traits} --category crop --row row --col col"
    )
    assert main(shlex.split(f"{line} --seed 1 --out {tmp_path}")) == 0
    findings = pd.read_csv(tmp_path / "findings.csv")
    assert findings.query("firm")["code"].tolist() == firm and words in " ".join(findings["text"])
    assert (tmp_path / "presence.csv").exists() == (name == "border-gain")
