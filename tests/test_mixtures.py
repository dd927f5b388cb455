"""What a mixture gives, on trials that grow by other rules than the model's."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.api.preparation import only_study, request
from sagm.cli import main
from sagm.design.design import design_of
from sagm.harvest.responses import outcomes
from validation import mechanisms
from validation.grower import Switches, covering, grow, without_effects
from validation.mixtures import RATIO, TRAPS, contradictions

SHORT = {"seed": 1, "chains": 2, "soil": "none"}
HALVES = {"bean": 0.5, "maize": 0.5}
TINY = {"seed": 1, "chains": 1, "warmup": 60, "draws": 200, "retries": 0, "soil": "none"}


def fitted(trial, sampler=SHORT, **options):
    return sagm.fit(trial.plots, **trial.options | sampler | options)


def ratio(fit):
    (row,) = fit.mixture().query(RATIO).itertuples()
    return row


def text_of(fit, code):
    return " ".join(fit.findings(full=True).query("code == @code")["text"])


def study_of(plots, **options):
    asked = request(plots, options | {"soil": "none", "diagonal": "zero"})
    return only_study(asked.trial, asked.options)


def assert_near(row, truth):
    assert abs(row.mean - truth) < 3.5 * row.sd < 0.2 * abs(truth)


@pytest.fixture(scope="module")
def strips():
    trial = grow(Switches(width=4, main_plot_cv=0.03), 1)
    return trial, fitted(trial, share=HALVES)


def test_sole_plots_are_the_reference_and_each_row_has_its_own_effect(strips):
    trial, fit = strips
    table = fit.mixture()
    assert list(table) == [
        "measure",
        "category",
        "reference",
        "mean",
        "sd",
        "lower",
        "upper",
        "firm",
    ]
    assert fit.diagnostics.ok and set(table["reference"]) == {"sole plots"} and ratio(fit).firm
    assert_near(ratio(fit), trial.ratio)
    gains = fit.presence(by="depth").set_index(["to_category", "depth"])
    assert gains.index.get_level_values("depth").tolist() == [1, 2, 3, 4] * 2
    expected = np.array([-10, -5, -5, -5, 35, 10, 10, 10])
    assert (
        np.abs(gains["percent"] - expected) < 3.5 * gains["sd"] * gains["percent"] / gains["mean"]
    ).all()
    assert fit.presence()["mean"].tolist() == gains.xs(1, level="depth")["mean"].tolist()
    assert not contradictions(fit)


def test_strips_predictions_and_the_mixture_come_from_one_predictor(strips):
    trial, fit = strips
    rows = fit.mixture().set_index(["measure", "category"])["mean"]
    mixed = trial.plots[trial.plots["mixed"]].drop(columns="block")
    assert fit.predict(mixed)["mean"].to_numpy() == pytest.approx(rows["mixed"], rel=2e-3)
    sole = trial.plots[~trial.plots["mixed"]].drop(columns="block")
    assert fit.predict(sole)["mean"].to_numpy() == pytest.approx(rows["alone"], rel=1e-3)
    widths = fit.strips([4]).set_index("measure")["mean"]
    assert widths["mean"].to_numpy() == pytest.approx(fit.predict(4)["mean"])
    by_hand = np.mean(widths["mean"].to_numpy() / rows["alone"].to_numpy())
    assert widths["land equivalent ratio"] == pytest.approx(by_hand, abs=0.002)


def test_strips_of_the_grown_width_have_the_trials_own_gain_though_most_plots_lie_at_an_edge():
    fit = fitted(grow(Switches(rows=2, gains=((0.2, 0.2),) * 2), 1))
    border = fit.strips([1, 2]).query("measure == 'border effect'").set_index("width")
    grown = fit.presence().set_index("to_category")["mean"][border["category"][2]].to_numpy()
    assert border["mean"][2].to_numpy() == pytest.approx(grown, rel=0.01)
    assert set(border["assumes"][2]) == {""} and "second side" in border["assumes"][1].iloc[0]


def test_the_report_of_pots_has_no_strips_and_calls_no_thinning_harm(tmp_path):
    fit = fitted(grow(Switches("pots"), 1))
    sagm.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "a loss here need not be harm" in page and "strips of" not in page
    assert not re.search(r"\de-1[4-9]<", page)


def test_the_report_opens_with_the_answer_and_the_fit_is_saved_whole(strips, tmp_path):
    strips[1].save(tmp_path / "fit.nc")
    again = sagm.load(tmp_path / "fit.nc")
    assert again.mixture().equals(strips[1].mixture()) and again.draws.identical(strips[1].draws)
    assert main(["report", str(tmp_path / "fit.nc"), "--out", str(tmp_path / "out")]) == 0
    body = (tmp_path / "out/report.html").read_text(encoding="utf-8").partition("</h1>")[2]
    opening = body.partition("</section>")[0]
    assert "more than the two grown apart" in opening and opening.count(".</li>") <= 5
    assert all(f">{name}</th>" in opening for name in ("sown", "bean yield", "maize yield"))
    written = pd.read_csv(tmp_path / "out/mixture.csv")
    assert written["mean"].to_numpy() == pytest.approx(again.mixture()["mean"], rel=1e-5)


def test_main_plots_have_the_error_of_their_analysis_of_variance():
    trial = grow(Switches(blocks=10, rows=1, main_plot_cv=0.08, gains=((0.1, 0.1),) * 2), 2)
    fit, plots = fitted(trial, TINY), trial.plots.assign(log=np.log(trial.plots["yield"]))
    plots["log"] -= plots.groupby("crop")["log"].transform("mean")
    plots["sown"] = plots["crop"].where(~plots["mixed"], "strips")
    table = plots.pivot_table("log", "block", "sown").to_numpy()
    left = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
    error = np.sqrt(np.square(left).sum() / 18 * 1.5 / 10)
    assert ratio(fit).sd / ratio(fit).mean == pytest.approx(error, rel=0.25)


def test_forecasts_stop_at_the_deepest_row_and_use_the_shares():
    trial = grow(Switches(traits=("height", "yield"), main_plot_cv=0.02), 1)
    even, uneven = (fitted(trial, TINY, share={"bean": s, "maize": 1 - s}) for s in (0.5, 0.25))
    for fit, share in ((even, 0.5), (uneven, 0.25)):
        table = fit.strips([2, 4, 12])
        ratios = table.query(RATIO).set_index("width")
        assert set(ratios["trait"]) == {"yield"}
        assert ratios["mean"][2] == pytest.approx(share * 0.9 + (1 - share) * 1.35, abs=0.07)
        assert ratios["mean"][4] < ratios["mean"][2] and np.isnan(ratios["mean"][12])
    assert even.predict(12)["mean"].isna().all() and "no forecast" in ratios["assumes"][12]


def test_a_forecast_of_a_count_is_never_negative():
    trial, rng = grow(Switches(width=4), 1), np.random.default_rng(1)
    aphids = rng.poisson(np.where(trial.plots["mixed"], 0.05, 3))
    fit = fitted(trial._replace(plots=trial.plots.assign(aphids=aphids)), TINY, traits="aphids")
    table = fit.strips([1, 2, 4])
    assert set(table["measure"]) == {"mean", "border effect"}
    assert (table.query("measure == 'mean'")["lower"] >= 0).all() and (
        fit.predict(1)["lower"] >= 0
    ).all()


@pytest.mark.parametrize("bean", [-0.5, 0.3])
def test_with_unknown_shares_a_verdict_must_hold_for_any(bean):
    fit = fitted(grow(Switches(gains=((bean, bean), (0.3, 0.3)), main_plot_cv=0.02), 1))
    assert fit.diagnostics.ok and ratio(fit).firm == (bean > 0)
    assert ratio(fit).lower > 1 if bean > 0 else ratio(fit).upper < 1
    breaks_even = re.findall(r"break even where maize has (\d+)%", text_of(fit, "land_equivalent"))
    assert list(map(int, breaks_even)) == ([] if bean > 0 else [pytest.approx(62.5, abs=6)])


@pytest.mark.parametrize("layout", ["shared", "pots"])
def test_a_plot_or_a_pot_is_one_unit_and_half_the_seed_is_compared_with_half(layout):
    trial = grow(Switches(layout, main_plot_cv=0.0, gains=((0.2, 0), (0.2, 0))), 3)
    fit = fitted(trial, share={"Bean": 0.5, "maize": 0.5})
    assert fit.diagnostics.ok and ratio(fit).firm and trial.ratio == pytest.approx(1.2)
    assert_near(ratio(fit), 1.2)
    assert fit.presence()["percent"].to_numpy() == pytest.approx([20, 20], abs=8)
    assert "higher than 50% of that in sole plots" in text_of(fit, "presence")
    unsaid = fitted(trial, TINY)
    assert "lower" not in text_of(unsaid, "presence") and "--share" in text_of(
        unsaid, "sowing_rates"
    )


def test_pots_with_several_plants_are_compared_pot_by_pot():
    rng, pot = np.random.default_rng(4), np.arange(120) // 4
    crop = np.where(pot % 3 == 2, np.arange(120) % 2, pot % 3)
    harvest = (10 + 5 * crop) * (1 + 0.2 * (pot % 3 == 2)) * rng.normal(1, 0.05, 30)[pot]
    plots = pd.DataFrame({"pot": pot, "crop": crop, "yield": harvest * rng.normal(1, 0.05, 120)})
    fit = sagm.fit(plots, traits="yield", category="crop", group="pot", **TINY)
    assert_near(ratio(fit), 1.2)
    (total,) = fit.mixture().query("measure == 'total'").itertuples()
    assert_near(total, 1.2 * (2 * 10 + 2 * 15))
    assert "pot" in set(fit.terms()["term"])


def test_the_outcome_is_the_yield_wherever_it_is_listed():
    trial = grow(without_effects(Switches("pots", traits=("yield", "protein"))), 5)
    fit = fitted(trial)
    assert fit.diagnostics.ok and not ratio(fit).firm and abs(ratio(fit).mean - 1) < 0.06
    renamed = trial._replace(plots=trial.plots.rename(columns={"yield": "grain"}))
    unknown = fitted(renamed, traits=["grain", "protein"])
    assert (
        unknown.diagnostics.ok and ratio(unknown).mean > 1.9 and not unknown.mixture()["firm"].any()
    )
    assert "--outcome" in text_of(unknown, "outcome_unknown")
    named = fitted(renamed, traits=["grain", "protein"], outcome="Grain")
    assert ratio(named).mean == pytest.approx(ratio(fit).mean)


@pytest.mark.parametrize(("alone", "mixed"), [(40, 30), (60, 20)])
def test_on_noisy_land_a_ratios_skew_neither_hides_a_gain_nor_flatters_a_loss(alone, mixed):
    first, second = np.random.default_rng(1).normal([[alone], [mixed]], 7, (2, 2, 10))
    blank = np.full(10, np.nan)
    plots = pd.DataFrame(
        {
            "wheat_yield": np.r_[first[0], blank, first[1]],
            "bean_yield": np.r_[blank, second[0], second[1]],
        }
    )
    fit = sagm.fit(plots, traits={"wheat": "wheat_yield", "bean": "bean_yield"}, **SHORT)
    plain = sum(crop[1].mean() / crop[0].mean() for crop in (first, second))
    assert fit.diagnostics.ok and ratio(fit).firm and (plain > 1) == (2 * mixed > alone)
    assert ratio(fit).mean == pytest.approx(plain, rel=0.015)


def test_inner_rows_give_a_ratio_and_no_verdict():
    fit = fitted(grow(Switches(sole_plots=False, width=4), 6))
    assert fit.diagnostics.ok and ratio(fit).lower > 1 and not fit.mixture()["firm"].any()
    assert "cannot say whether mixing pays" in text_of(fit, "land_equivalent")
    assert "inner rows" in text_of(fit, "presence") and "sole" not in text_of(fit, "presence")


def test_one_sole_plot_gives_a_ratio_and_says_what_its_interval_lacks():
    fit = fitted(grow(Switches(blocks=1, rows=8, main_plot_cv=0.0), 7))
    assert fit.diagnostics.ok and ratio(fit).lower > 1 and not fit.findings()["firm"].any()
    assert "With one sole plot of bean and maize" in text_of(fit, "land_equivalent")


def test_shares_of_the_land_come_from_the_user_or_from_metres():
    trial = grow(Switches(gains=((-0.3, -0.3), (0.3, 0.3)), main_plot_cv=0.0), 8)
    plots = trial.plots.sort_values(["block", "col"])
    lines = plots.drop_duplicates(["block", "col"]).set_index(["block", "col"])
    width = lines["crop"].map({"bean": 0.3, "maize": 0.75})
    paths = 2.0 * (lines["main_plot"] != lines["main_plot"].shift())
    metres = (width + paths).groupby("block").cumsum() - width / 2
    placed = plots.assign(col=metres[pd.MultiIndex.from_frame(plots[["block", "col"]])].to_numpy())
    counted, given, measured = (
        fitted(trial, TINY),
        fitted(trial, TINY, share={"bean": 2 / 7, "maize": 5 / 7}),
        fitted(trial._replace(plots=placed), TINY),
    )
    assert_near(ratio(counted), 1)
    for fit in (given, measured):
        assert_near(ratio(fit), 0.7 * 2 / 7 + 1.3 * 5 / 7)
    assert "equal areas" in text_of(counted, "land_shares")
    assert "spacing of the rows" in text_of(measured, "land_shares")


def test_a_covariate_that_mixing_sets_is_not_held_equal():
    trial, rng = grow(Switches("shared", main_plot_cv=0.0), 9), np.random.default_rng(9)
    rate = np.where(trial.plots["mixed"], 50, 100) + rng.normal(0, 4, len(trial.plots))
    plots = trial.plots.assign(rate=rate, water=rng.normal(size=len(rate)))
    plots["yield"] *= rate / np.where(plots["mixed"], 50, 100)
    fit = fitted(trial._replace(plots=plots), TINY, covariates=["rate", "water"])
    assert_near(ratio(fit), trial.ratio)
    assert "at the same water." in text_of(fit, "held_equal")
    assert "rate differs" in text_of(fit, "not_held_equal")


def test_a_claim_is_not_firm_if_the_main_plots_were_left_out(strips):
    fit = fitted(strips[0], random="none")
    assert fit.diagnostics.ok and ratio(fit).lower > 1 and not ratio(fit).firm
    assert "no random effect" in text_of(fit, "land_equivalent")


def test_each_pair_of_several_crops_has_its_own_ratio():
    first, second = (
        grow(Switches(gains=((0, 0), (g, g)), main_plot_cv=0.02), 11).plots for g in (0.4, 0)
    )
    second = second.assign(col=second["col"] + 30, crop=second["crop"].replace("bean", "pea"))
    options = grow(Switches(), 1).options
    for joint in (False, True):
        fits = sagm.fit(
            pd.concat([first, second], ignore_index=True), **options, **TINY, joint=joint
        )
        table = fits.mixture().query(RATIO).set_index("pair")
        assert table.index.tolist() == ["bean and maize", "maize and pea"]
        assert (np.abs(table["mean"] - [1.2, 1]) < 3.5 * table["sd"]).all() and table[
            "sd"
        ].max() < 0.05


def test_only_the_aggressor_stands_out():
    fit = fitted(TRAPS["one of five crops is an aggressor"][0](1))
    (said,) = fit.findings().query("firm and kind == 'ranking'")["text"]
    assert fit.diagnostics.ok and said.startswith("maize stands out")
    assert sagm.plot(fit, "mixing").axes[0].get_yticklabels()[0].get_text() == "maize"


def test_the_order_is_checked_where_varieties_have_three_plots():
    trial = TRAPS["the wrong order, with three plots a variety"][0](0)
    orders = only_study(*request(trial.plots, trial.options | {"soil": "none"})[:2]).orders
    rival = orders.other_order(1, 0, 1)
    assert rival.order == (1, 0) and rival.lead > 2


def test_the_order_is_checked_where_most_varieties_have_one_plot():
    plots = mechanisms.shading(np.random.default_rng(4), False)
    plots["variety"] = np.arange(len(plots)) % 200
    options = {"traits": ["yield", "height"], "category": "crop", "row": "row", "col": "col"}
    asked = request(plots, options | {"variety": "variety", "soil": "none"})
    assert only_study(asked.trial, asked.options).orders.other_order(1, 0, 1).lead > 1


def test_noisy_borders_have_the_error_of_welchs_test():
    trial = TRAPS["border rows vary 2.5 times as much"][0](1)
    fit, plots = fitted(trial, TINY), trial.plots.query("crop == 'bean'")
    is_border = plots.index.isin(trial.truth.query("border").index)
    border, inner = plots["yield"][is_border], plots["yield"][~is_border]
    welch = np.hypot(border.sem(), inner.sem())
    assert fit.presence()["sd"][0] == pytest.approx(welch, rel=0.3)


def test_noisy_borders_make_no_firm_competition():
    fit = fitted(TRAPS["border rows vary 2.5 times as much"][0](13))
    assert fit.diagnostics.ok and not fit.findings(full=True)["firm"].any()
    assert "vary more than the rest" in text_of(fit, "mutual")


def test_shade_is_still_found_at_noisy_borders():
    strips = Switches(sole_plots=False, main_plot_cv=0.0, blocks=1, width=8, rows=12)
    fit = fitted(grow(replace(strips, border_cv=0.2, traits=("height", "yield")), 2))
    (firm,) = fit.effects().query("firm and kind == 'between'").itertuples()
    assert fit.diagnostics.ok and firm.mean < 0
    assert (firm.from_category, firm.from_trait, firm.to_trait) == ("maize", "height", "yield")


def in_one_row(trial):
    """Shared plots, with each crop's columns side by side."""
    keys = ["site", "block", "year", "row", "col"]
    wide = trial.plots.pivot(
        index=keys, columns="crop", values=[*trial.options["traits"], "variety"]
    )
    wide.columns = [f"{crop} {name}" for name, crop in wide]
    own = {
        crop: [f"{crop} {name}" for name in trial.options["traits"]] for crop in ("bean", "maize")
    }
    options = trial.options | {"traits": own, "category": None}
    if "variety" in options:
        options["variety"] = {crop: f"{crop} variety" for crop in own}
    return trial._replace(plots=wide.reset_index(), options=options)


def assert_alike(first, second, unit=1.0):
    """No figure moves by more than its error."""
    a, b = first.mixture(), second.mixture()
    assert a["measure"].tolist() == b["measure"].tolist()
    unit = np.where(a["measure"].str.contains("relative|ratio|best"), 1, unit)
    assert (np.abs(a["mean"] - b["mean"] / unit) < np.maximum(a["sd"], b["sd"] / unit)).all()


@pytest.mark.slow
@pytest.mark.parametrize("number", range(9))
def test_crossings_give_one_answer_in_any_form_and_never_disagree(number):
    switches = replace(covering(1)[number], rows=2, blocks=3)
    trial = grow(switches, number)
    fit = fitted(trial, TINY)
    assert not contradictions(fit)
    other = trial._replace(plots=trial.plots.sample(frac=1, random_state=1))
    other.plots["yield"] *= 1000
    if switches.layout == "shared" and switches.gaps != "blanks":
        other = in_one_row(other)
    assert_alike(fit, fitted(other, TINY), 1000)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["strips", "shared", "pots"])
def test_another_trait_or_more_sole_plots_move_no_figure_beyond_its_error(layout):
    trial = grow(Switches(layout, rows=4, varieties=3 * (layout == "pots")), 12)
    fit = fitted(trial, TINY)
    assert_alike(fit, fitted(trial, TINY, traits=["yield", "protein"]))
    fewer = trial.plots[trial.plots["mixed"] | (trial.plots["row"] % 5 != 1)]
    assert_alike(fit, fitted(trial._replace(plots=fewer), TINY))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "yeild"}, 'one of the traits, and not "yeild". Did you mean "yield"'),
        ({"outcome": {"oat": "yield"}}, 'unknown crop "oat"'),
        ({"share": {"maize": 60, "bean": 40}}, "such as 0.6 for 60%"),
        ({"share": {"maize": 0.6}}, "none for bean"),
        ({"share": {"maize": 0.6, "bean": 0.6}}, "add up to 1.2"),
        ({"share": 0.5}, "each crop a fraction"),
        ({"random": "crop"}, "both a random effect and the crop"),
        ({"random": "site"}, 'column "site": a random effect takes 2'),
        ({"random": "height"}, "every plot has a level of its own"),
    ],
)
def test_bad_input_is_refused_before_sampling(options, message):
    trial = grow(Switches(), 1)
    with pytest.raises(sagm.InputError, match=message):
        sagm.read_trial(trial.plots, **trial.options | options)


def test_a_trial_that_is_read_takes_the_roles_that_need_no_new_column():
    trial = grow(Switches(traits=("height", "yield")), 1)
    read = sagm.read_trial(trial.plots, **trial.options)
    assert outcomes(design_of(request(read, {"outcome": "height"}).trial)) == [0, 0]
    assert request(read, {"random": "none"}).trial.options.random == []
    with pytest.raises(sagm.InputError, match="Pass random to read_trial"):
        sagm.fit(read, random="main_plot")


F = "--traits yield --category crop --row row --col col"
S = "--traits wheat=wheat_yield --traits bean=bean_yield --row row --col col"
PROTEIN = "--traits wheat=wheat_protein --traits bean=bean_protein"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "truth", "firm"),
    [
        ("sole-plots-dilute", f"{F} --group block", 1.2, True),
        ("deep-shade", f"{F} --group block --share maize=0.5,bean=0.5", 0.89, True),
        ("row-spacing", f"{F} --share maize=62.5%,bean=37.5%", 1.07, False),
        ("pot-totals", "--traits yield --category crop --group pot", 1.2, True),
        ("protein-last", f"{S} {PROTEIN}", 1, False),
        ("nothing-lost", S, 1.9, True),
        ("replacement", f"{S} --share wheat=0.5 --share bean=0.5", 1.2, True),
        ("noisy-border", F, 1, False),
    ],
)
def test_the_reference_traps(shared, tmp_path, monkeypatch, name, flags, truth, firm):
    monkeypatch.setattr("sagm.report.folder.page_of", lambda *_: "")
    line = f"fit {shared(f'traps/{name}.csv')} {flags} --seed 1 --out {tmp_path}"
    assert main(shlex.split(line)) == 0
    (row,) = pd.read_csv(tmp_path / "mixture.csv").query(RATIO).itertuples()
    assert abs(row.mean - truth) < 3 * row.sd and row.firm == firm
    if name == "noisy-border":
        assert not pd.read_csv(tmp_path / "findings.csv")["firm"].any()


@pytest.mark.slow
def test_samples_within_main_plots_are_not_replicates(shared):
    """The true ratio is 1, but by chance this file's own lies 3.1 standard errors above it."""
    plots = pd.read_csv(shared("traps/main-plots.csv"))
    mixed = plots.groupby(["block", "plot"])["crop"].transform("nunique") > 1
    means = plots.groupby([mixed, "block", "crop"])["yield"].mean()
    by_block = (means[True] / means[False]).groupby("block").mean()
    roles = {"traits": "yield", "category": "crop", "row": "row", "col": "col", "group": "block"}
    fit = sagm.fit(plots, **roles, seed=1)
    row = ratio(fit)
    assert fit.diagnostics.ok and not fit.findings()["firm"].any()
    assert row.mean == pytest.approx(by_block.mean(), abs=by_block.sem() / 4)
    assert row.sd == pytest.approx(by_block.sem(), rel=0.15)
