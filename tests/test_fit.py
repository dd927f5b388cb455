"""sagm.fit, from a spreadsheet to results in the user's units."""

import inspect
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.graph.checks import model_checks
from sagm.graph.estimates import impacts
from sagm.graph.model.options import ModelOptions
from sagm.graph.verdicts.judge import Judge
from sagm.report.folder import write_results
from sagm.runtime.messages import Message
from tests import dense
from tests.helpers import (
    COLUMNS,
    NO_SOIL,
    QUICK,
    assert_same_means,
    field,
    graphs_findings,
    mean_and_error,
    one_way,
)


def test_a_one_way_effect_is_found_in_its_direction(fitted):
    effects = fitted.effects(0.95)
    assert list(effects.columns[:10]) == [
        "kind",
        "from_category",
        "from_trait",
        "to_category",
        "to_trait",
        "mean",
        "sd",
        "lower",
        "upper",
        "selected",
    ]
    (found,) = effects.query("kind == 'between' and selected").itertuples()
    assert found[2:6] == ("bean", "height", "wheat", "yield") and found.lower < 0.8 < found.upper
    within = effects.query("kind == 'within'").iloc[0]
    assert within["lower"] < 0.8 / 1.5 < within["upper"]
    assert (
        fitted.diagnostics.ok
        and not fitted.graph_judge.diagnostics.messages
        and "bean height -> wheat yield" in repr(fitted)
    )


def test_row_order_offsets_and_units_change_only_the_units():
    plots = field(one_way(), width=3, cols=18)  # Wide strips: some plots have no neighbour.
    other = plots.sample(frac=1, random_state=0).assign(**{"yield": lambda d: d["yield"] * 1e4})
    other["height"] += 500 * (other["crop"] == "bean")
    first, second = (
        sagm.fit(data, **NO_SOIL, seed=seed).draws for seed, data in enumerate((plots, other))
    )
    unit = np.array([1, 1e4])
    assert_same_means(first.Psi.values, second.Psi.values * unit[:, None] / unit)
    assert_same_means(first.Theta.values, second.Theta.values * np.outer(unit, unit))


def test_covariates_are_drawn_from_their_conditional(rich):
    """Standardised by that conditional, each draw of Gamma is standard normal."""
    record, scores = rich.record, []
    model, Z = record.model, record.model.Z.toarray()
    for draw in record.some(200):
        E = dense.residuals(record.completed(draw), model.W, draw["Psi"])
        off = draw["Gamma"] - np.linalg.lstsq(Z, E)[0]
        for g, theta in enumerate(draw["Theta"]):
            own = Z[model.group == g].any(axis=0)
            root = np.linalg.cholesky(Z[:, own].T @ Z[:, own])
            scores.append((root.T @ off[own] @ np.linalg.cholesky(theta)).ravel())
    scores = np.array(scores)
    assert np.abs(scores.T @ scores / len(scores) - np.eye(scores.shape[1])).max() < 4.5 * np.sqrt(
        2 / len(scores)
    )


def test_a_covariates_effect_is_in_its_own_units():
    water = np.random.default_rng(5).normal(300, 50, 120)
    plots = field(one_way(), shift=np.outer(water, [0.02, 0])).assign(water=water, again=2 * water)
    fit = sagm.fit(plots, **NO_SOIL, covariates=["water", "again"], seed=1)
    for crop in fit.categories:
        row = fit.summary().loc[f"Gamma[{crop}: water -> height]"]
        assert abs(row["mean"] - 0.02) < 3 * row["sd"] < 0.01
    assert any("left out: bean: again and wheat: again" in n for n in fit.record.labels.notes)


def test_known_effects_are_by_name_and_in_the_users_units(plots, tmp_path):
    (tmp_path / "known.csv").write_text(
        "from_category;from_trait;to_trait;mean;sd\nWheat;yield;height;0,05;0,0001\n"
    )
    scaled = plots.assign(height=plots["height"] / 10)
    with pytest.warns(sagm.SagmWarning, match="Only 1 effects are known in Psi1"):
        fit = sagm.fit(scaled, **NO_SOIL, known=tmp_path / "known.csv", **QUICK)
    (row,) = fit.effects().query("role == 'known'").itertuples()
    assert row[2:6] == ("wheat", "yield", "bean", "height")
    assert (row.mean, row.sd) == pytest.approx((0.05, 0.0001), abs=3e-5)


def test_without_a_category_there_is_one_psi(plots):
    fit = sagm.fit(plots, **NO_SOIL | {"category": None}, **QUICK)
    assert fit.draws.Psi.shape == (2, 200, 1, 2, 2) and set(fit.effects()["role"]) == {"free"}


def test_many_categories_are_fitted_in_pairs(plots, tmp_path):
    three = plots.assign(
        crop=plots["crop"].mask((plots["col"] > 8) & (plots["crop"] == "wheat"), "oat")
    )
    fits = sagm.fit(three, **NO_SOIL, **QUICK)
    assert list(fits) == [("bean", "oat"), ("bean", "wheat")]
    record = fits["wheat", "bean"].record
    assert record.observed == pytest.approx(three.query("crop != 'oat'")[COLUMNS["traits"]].values)
    assert [term.sources for term in record.model.outside] == [("oat",)]
    assert sagm.fit(three, **NO_SOIL, **QUICK, workers=2).effects().equals(fits.effects())
    fits.save(tmp_path / "pairs.nc")
    assert sagm.load(tmp_path / "pairs.nc").summary().equals(fits.summary())
    assert sagm.read_trial(
        three, **COLUMNS, merge={"oat": "cereal", "Wheat": "cereal"}
    ).categories == ("bean", "cereal")


def test_a_misspelt_category_is_reported_and_the_rest_is_fitted(plots):
    typo = plots.assign(crop=plots["crop"].mask(plots.index == 1, "weat"))
    with pytest.warns(sagm.SagmWarning, match='index 1: the category "weat".*misspelt'):
        assert list(sagm.fit(typo, **NO_SOIL, **QUICK)) == [("bean", "wheat")]


def test_a_lost_value_is_left_out_unless_the_fit_is_to_stop(plots):
    gappy = plots.assign(height=plots["height"].mask(plots.index == 7))
    with pytest.raises(sagm.InputError, match=r'1 missing value: index 7 "height".*--missing drop'):
        sagm.fit(gappy, **NO_SOIL, missing="error")
    dropped = sagm.fit(gappy, **NO_SOIL, **QUICK)
    assert "1 value was lost, on index 7." in dropped.design.trial.notes
    assert dropped.draws.equals(sagm.fit(plots.drop(index=7), **NO_SOIL, **QUICK).draws)


def test_intervals_cover_removed_values():
    psi = [[[0.4, 0.5], [0, 0.3]], [[0.4, -0.5], [0, 0.3]]]
    plots = field(psi, [[[1.5, -1], [-1, 1.5]]] * 2, rows=30, cols=40)
    truth = plots[["height", "yield"]] * [10, 1] + 100
    removed = np.random.default_rng(0).random(truth.shape) < 0.1
    plots[["height", "yield"]] = truth.mask(removed)
    fit = sagm.fit(
        plots,
        **NO_SOIL,
        diagonal="shared",
        missing="model",
        seed=1,
        chains=2,
        warmup=300,
        draws=500,
        retries=0,
    )
    table, values = fit.missing_values(0.9), truth.to_numpy()[removed]
    covered = ((table["lower"] < values) & (values < table["upper"])).mean()
    assert abs(covered - 0.9) < 3 * np.sqrt(0.09 / len(values))
    assert table.query("trait == 'height'")["sd"].mean() < 0.8 * truth["height"].std()


def test_two_precision_matrices_are_recovered():
    thetas = np.array(
        [[[1.5, -0.9, 0], [-0.9, 1.5, 0], [0, 0, 1]], [[1, 0, 0], [0, 2, 1.2], [0, 1.2, 2]]]
    )
    plots = field(np.triu(np.full((2, 3, 3), 0.3), 1), thetas, rows=20, cols=24)
    fit = sagm.fit(
        plots, **NO_SOIL | {"traits": ["height", "yield", "leaves"]}, theta="separate", seed=1
    )
    draws = fit.draws.Theta.sel(category=["bean", "wheat"]).values
    assert (
        np.abs((mean_and_error(draws)[0] - thetas.ravel()) / draws.std(axis=(0, 1)).ravel()).max()
        < 3
    )
    edges = {(a[0], a[1], b[1]) for a, b in fit.graph("within", 0.95).edges}
    assert edges == {("bean", "height", "yield"), ("wheat", "yield", "leaves")}
    assert fit.separated("height", "yield", category="wheat", level=0.95)
    assert not fit.separated("height", "yield", category="bean", level=0.95)


KNOWN = {
    "from_category": ["bean"],
    "from_trait": ["height"],
    "to_trait": ["yield"],
    "mean": [1],
    "sd": [1],
}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"total": lambda d: d["height"] + d["yield"]},
            {"traits": ["height", "yield", "total"]},
            r"height, yield and total are collinear \(total = height \+ yield\)",
        ),
        ({"height": lambda d: 1.0 * (d["crop"] == "bean")}, {}, "constant within each category"),
        (
            {"copy": lambda d: d["height"]},
            {"covariates": ["copy"]},
            "fixed by the categories and covariates",
        ),
        (
            {"height": lambda d: d["height"].mask(d["crop"] == "bean")},
            {"missing": "model"},
            "whole category",
        ),
        (
            {"water": lambda d: d["row"].mask(d.index == 0)},
            {"missing": "model", "covariates": "water"},
            "cannot be estimated",
        ),
        ({"crop": ["rye"] + ["oat"] * 195}, {}, 'index 0: the category "rye" has 1 usable'),
        ({}, {"merge": {"all": ["bean", "wheat"]}}, "each old category its new name"),
        ({}, {"constraint": "informative"}, "needs known effects"),
        ({}, {"known": KNOWN | {"to_trait": ["yeld"]}}, 'column "to_trait".*Did you mean "yield"'),
        ({}, {"known": KNOWN | {"sd": [0]}}, "sd above 0"),
        ({}, {"known": KNOWN | {"to_category": ["bean"]}}, "not two neighbouring categories"),
        ({}, {"known": pd.concat([pd.DataFrame(KNOWN)] * 2)}, "repeats the effect"),
        ({}, {"category": None, "theta": "separate"}, "needs a category"),
        ({}, {"priors": "ng"}, 'Did you mean "prior"'),
        ({}, {"log": "height"}, r'index \d+, column "height": -[\d.]+ has no logarithm'),
        ({}, {"log": ["yeld"]}, 'Did you mean "yield"'),
        ({}, {"contact": False}, 'Unknown argument "contact"'),
        ({}, {"means": "pooled"}, 'Unknown argument "means"'),
        ({}, {"traits": []}, "at least one trait"),
    ],
)
def test_bad_input_is_refused_before_sampling(plots, change, options, message, monkeypatch):
    monkeypatch.setattr("sagm.api.fitting.run", None)
    with pytest.raises(sagm.InputError, match=message):
        sagm.fit(plots.assign(**change), **NO_SOIL | options)


def test_a_caution_that_many_pairs_share_is_said_once(fitted):
    def pair(name, *cautions):
        labels = replace(fitted.record.labels, categories=("bean", name))
        diagnostics = replace(fitted.graph_judge.diagnostics, caution_messages=cautions)
        return Judge(replace(fitted.record, labels=labels), diagnostics)

    harvest = replace(fitted.harvest_part, diagnostics=None)
    fits = [
        pair(name, Message("structure_left", text=f"Structure is left in {name}."))
        for name in "abcd"
    ]
    assert len(sagm.PairFits(fits[:3], harvest).diagnostics.cautions) == 3
    shared, rare = sagm.PairFits(
        [*fits, pair("e", Message("other", text="Something else."))], harvest
    ).diagnostics.cautions
    assert shared.startswith("4 of the 5 pairs") and "left in a." in shared
    assert rare == "bean and e: Something else."


def test_fit_has_the_defaults_of_its_options():
    parameters = inspect.signature(sagm.fit).parameters
    assert {name: parameters[name].default for name in vars(ModelOptions())} == vars(ModelOptions())


def test_a_skewed_trait_is_a_caution_that_the_log_scale_cures(plots, tmp_path):
    skewed = plots.assign(**{"yield": np.exp(plots["yield"])})
    with pytest.warns(
        sagm.SagmWarning, match="predictive checks fail.*[Ff]it yield on the log scale"
    ):
        raw = sagm.fit(skewed, **NO_SOIL, seed=1, chains=2)
    assert raw.diagnostics.ok and raw.diagnostics.model_ok is False
    assert raw.graph_judge.diagnostics.codes == ["predictive_misfit"] and "DOES NOT FIT" in repr(
        raw.diagnostics
    )
    assert graphs_findings(raw)["kind"][0] == "qualification"
    sagm.write_report(raw, tmp_path / "raw.html")
    assert "can be trusted" not in (tmp_path / "raw.html").read_text()

    skewed.loc[5, "yield"] = np.nan
    logged = sagm.fit(skewed, **NO_SOIL, log="Yield", missing="model", seed=1, chains=2)
    (row,) = logged.effects(0.95).query("kind == 'between' and clear").itertuples()
    assert logged.diagnostics.model_ok and row.lower < 0.8 < row.upper
    assert f"is {100 * np.expm1(row.mean):.3g}% higher" in " ".join(logged.findings()["text"])
    (cell,) = logged.missing_values(0.99).itertuples()
    assert 0 < cell.lower < np.exp(plots["yield"][5]) < cell.upper
    # The logarithm is the graph's alone. The harvest's means are arithmetic.
    assert logged.predict(1).query("trait == 'yield'")["mean"].to_numpy() == pytest.approx(
        skewed.groupby("crop")["yield"].mean().to_numpy(), rel=0.05
    )
    whole = sagm.fit(skewed.fillna(np.exp(plots["yield"][5])), **NO_SOIL, log="yield", **QUICK)
    assert sagm.compare({"raw": raw, "logged": whole}).loc["raw", "behind"] > 50


def test_no_advice_names_a_setting_in_use(plots):
    trending = plots.assign(**{"yield": plots["yield"] + 2 * np.sin(plots["row"] / 2)})
    options = {"diagonal": "shared", "covariates": ["row", "col"], "adapt_delta": 0.99}
    fit = sagm.fit(trending, **NO_SOIL | {"neighbours": "rook"}, **options, **QUICK)
    said = " ".join(fit.diagnostics.messages)
    assert "structure_left" in fit.diagnostics.codes and not graphs_findings(fit)["firm"].any()
    assert not any(words in said for words in ("diagonal", "covariates", "adapt_delta"))


def test_no_forecast_is_given_for_rows_deeper_than_any_that_was_grown(fitted):
    grown, wider = fitted.predict(1), fitted.predict(4)
    assert grown["mean"].notna().all() and set(grown["assumes"]) == {""}
    assert wider["mean"].isna().all() and wider["assumes"].str.startswith("no forecast").all()


def test_checks_and_impacts_are_computed_once(plots, tmp_path, monkeypatch):
    fit, calls = sagm.fit(plots, **NO_SOIL, **QUICK), []
    monkeypatch.setattr(model_checks, "ErrorLaw", None)
    whole = impacts._by_spectrum
    monkeypatch.setattr(
        impacts, "_by_spectrum", lambda *given: calls.append(given[2]) or whole(*given)
    )
    copy = fit.moran()
    copy["moran_i"] = 9
    write_results(fit, tmp_path, 0.5)
    assert calls == [None, 6] and fit.moran()["moran_i"].max() < 1


def test_a_trait_already_logged_is_not_sent_to_be_transformed(plots):
    skewed = plots.assign(height=np.exp(np.exp(plots["height"]) / 10))
    said = repr(sagm.fit(skewed, **NO_SOIL, **QUICK, log="height").diagnostics)
    assert "another transformation than the logarithm" in said and "--log" not in said
