"""The trials that most people run: whole plots in a few blocks, beside a plain analysis."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sagm
from validation.mixtures import RATIO
from validation.small_trials import KINDS, Kind, options_of, plain_width, sown

TWELVE = Kind(4, (1.35,), 0.07)


def grown(kind=TWELVE, seed=1):
    return sown(kind, np.random.default_rng(seed))


def fitted(plots, kind=TWELVE, **options):
    fit = sagm.fit(plots, **options_of(kind) | {"seed": 1} | options)
    assert fit.diagnostics.ok
    return fit


def ratios(fit, **by):
    return fit.mixture(**by).query(RATIO)


def said(fit, code):
    return " ".join(fit.findings(full=True).query("code == @code")["text"])


def plain_ratio(plots, system="wheat+bean"):
    means = plots.groupby("system").mean(numeric_only=True)
    return sum(means[f"{c}_yield"][system] / means[f"{c}_yield"][c] for c in system.split("+"))


@pytest.mark.parametrize("blocks", [3, 4])
@pytest.mark.parametrize("truth", [1.0, 1.35])
def test_a_few_blocks_give_the_plain_ratio_and_stan_never_starts(blocks, truth, monkeypatch):
    monkeypatch.setattr("sagm.graph.running.open_engine", None)
    plots = grown(Kind(blocks, (truth,), 0.07))
    fit = fitted(plots)
    (row,) = ratios(fit).itertuples()
    assert (
        row.mean == pytest.approx(plain_ratio(plots), abs=0.015) and row.lower < truth < row.upper
    )
    assert row.firm == (truth > 1) == fit.findings()["firm"].any() and fit.effects().empty
    assert "was not estimated" in said(fit, "no_graph")


def test_the_interval_is_no_wider_than_the_plain_one_on_average():
    trials = [grown(seed=seed) for seed in range(12)]
    rows = pd.concat(ratios(fitted(plots)) for plots in trials)
    assert (rows["upper"] - rows["lower"]).mean() < np.mean(list(map(plain_width, trials)))
    assert rows["firm"].tolist() == (rows["lower"] > 1).tolist()


def test_the_means_are_the_observed_ones_and_the_ratio_agrees_with_them():
    plots = grown()
    fit = fitted(plots)
    table = fit.means()
    assert list(table) == [
        "trait",
        "category",
        "system",
        "n",
        "observed",
        "mean",
        "sd",
        "lower",
        "upper",
    ]
    plain = plots.groupby("system").mean(numeric_only=True)
    assert table["observed"].tolist() == pytest.approx(
        [plain[r.trait][r.system] for r in table.itertuples()]
    )
    assert table["mean"].to_numpy() == pytest.approx(table["observed"], rel=0.015) and set(
        table["n"]
    ) == {4}
    means, rows = (
        table.set_index(["category", "system"])["mean"],
        fit.mixture().set_index("measure")["mean"],
    )
    by_hand = sum(means[crop, "wheat+bean"] / means[crop, crop] for crop in ("wheat", "bean"))
    assert rows["land equivalent ratio"] == pytest.approx(by_hand, abs=0.005)
    assert rows["over the best sole crop"] == pytest.approx(
        rows["total"] / means["wheat", "wheat"], abs=0.005
    )


@pytest.mark.parametrize("truth", [1.0, 1.3])
def test_each_mixture_of_three_crops_has_its_own_ratio(truth):
    kind = Kind(4, (truth,), 0.06, crops=3)
    fits = fitted(plots := grown(kind), kind)
    table = ratios(fits).set_index("pair")
    mixtures = ["bean+flax", "wheat+bean", "wheat+flax", "wheat+bean+flax"]
    assert table.index.tolist() == [
        "bean and flax",
        "bean and wheat",
        "flax and wheat",
        "bean, flax and wheat",
    ]
    assert table["mean"].tolist() == pytest.approx(
        [plain_ratio(plots, one) for one in mixtures], abs=0.015
    )
    assert table["firm"].tolist() == [truth > 1] * 4
    assert ratios(fits["wheat", "bean"])["mean"].item() == table["mean"]["bean and wheat"]


def test_a_row_for_each_crop_gives_what_a_column_for_each_does():
    plots = grown().rename_axis("plot").reset_index()
    long = plots.melt(
        ["plot", "block", "system"], ["wheat_yield", "bean_yield"], "crop", "yield"
    ).dropna()
    long["crop"] = long["crop"].str.removesuffix("_yield")
    wide = ratios(fitted(plots)).iloc[0]
    for plot in ({"id": "plot"}, {"system": "system"}):
        fit = sagm.fit(long, traits="yield", category="crop", group="block", seed=1, **plot)
        assert abs(ratios(fit)["mean"].item() - wide["mean"]) < 0.15 * wide["sd"]


def test_the_ratio_is_given_for_each_rate_and_a_treatments_mean_for_each_system():
    kind = KINDS["a nitrogen split plot"]._replace(cv=0.06)
    fit = fitted(plots := grown(kind), kind)
    table = ratios(fit, by="nitrogen")
    plain = [plain_ratio(plots.query("nitrogen == @level")) for level in table["nitrogen"]]
    assert (
        table["mean"].tolist() == pytest.approx(plain, abs=0.02) and not ratios(fit)["firm"].item()
    )
    assert "firmly pays where nitrogen is N0" in fit.findings()["text"][0]
    means = fit.treatments().query("measure == 'mean' and category == 'wheat'")
    observed = plots.groupby(["system", "nitrogen"])["wheat_yield"].mean()
    assert set(means["system"]) == {"wheat", "wheat+bean"}
    assert means["mean"].tolist() == pytest.approx(
        [observed[r.system, r.level] for r in means.itertuples()], rel=0.02
    )
    assert "wheat_yield. In sole wheat it is" in said(fit, "treatment")
    alike = fitted(grown(kind._replace(ratios=(1.2,) * 3)), kind)
    assert not said(alike, "ratio_differs") and ratios(alike)["firm"].item()


def test_the_name_of_a_column_of_main_plots_changes_nothing():
    kind = KINDS["a nitrogen split plot"]
    plots = grown(kind)
    first, second = (
        fitted(plots.assign(**{name: np.arange(len(plots)) // 3}), kind, random=name)
        for name in ("main plot", "main_plot")
    )
    assert first.treatments().equals(second.treatments()) and first.mixture().equals(
        second.mixture()
    )
    assert "main_plot" in set(second.terms()["term"])


def test_a_crop_with_no_sole_plots_has_its_own_means_and_the_rest_is_answered():
    rng, truth = np.random.default_rng(2), {"vetch": 100, "pea": 500, "lupin": 1200}
    rows = [
        {
            "block": block,
            "sown": name,
            "wheat_yield": 4000 - 0.5 * truth.get(name, 0),
            "legume_yield": truth.get(name),
        }
        for block, name in itertools.product(range(4), ["none", *truth])
    ]
    plots = pd.DataFrame(rows)
    plots[["wheat_yield", "legume_yield"]] *= rng.normal(1, 0.05, (16, 2))
    traits = {"wheat": "wheat_yield", "legume": "legume_yield"}
    fit = sagm.fit(plots, traits=traits, treatment="sown", group="block", seed=1)
    means = (
        fit.treatments()
        .query("measure == 'mean' and category == 'legume'")
        .set_index("level")["mean"]
    )
    assert fit.diagnostics.ok and means.to_dict() == pytest.approx(truth, rel=0.1)
    assert "needs sole plots of legume" in said(fit, "lacks_sole_plots") and ratios(fit).empty
    assert "over sole wheat" in said(fit, "over_the_best")
    assert "lower at lupin than at none" in said(fit, "treatment")


@pytest.mark.parametrize("effects", [(0.8, 1.12), (1.0, 1.0)])
def test_levels_are_compared_with_the_control(effects):
    rng = np.random.default_rng(3)
    plots = pd.DataFrame(
        {"block": np.arange(12) // 3, "companion": ["lucerne", "clover", "none"] * 4}
    )
    plots["yield"] = (
        5
        * np.tile([*effects, 1], 4)
        * rng.normal(1, 0.025, 12)
        * rng.normal(1, 0.1, 4)[plots["block"]]
    )
    fit = sagm.fit(plots, traits="yield", treatment="companion", group="block", seed=1)
    table = fit.treatments().query("measure == 'ratio'").set_index("level")
    assert fit.diagnostics.ok and set(table["versus"]) == {"none"}
    assert table["mean"][["lucerne", "clover"]].tolist() == pytest.approx(effects, abs=0.06)
    assert table["firm"].tolist() == [effects[0] < 1] * 2
    assert said(fit, "treatment").count("than at none") == 2 * (effects[0] < 1)


def test_the_tests_of_the_terms_are_those_of_the_analysis_of_variance():
    """Values below zero have the identity link, so the two models are the same."""
    rng = np.random.default_rng(4)
    plots = pd.DataFrame(itertools.product(range(6), "abc", "xy"), columns=["copy", "rate", "kind"])
    plots["change"] = (
        rng.normal(size=36) + 1.0 * (plots["rate"] == "a") + 0.5 * (plots["kind"] == "x")
    )
    fit = sagm.fit(plots, traits="change", treatment=["rate", "kind"], seed=1)
    table, y = fit.terms().set_index("term"), plots["change"]
    cells, rate, kind = (
        plots.groupby(by)["change"].transform("mean") for by in (["rate", "kind"], "rate", "kind")
    )
    error = np.square(y - cells).sum() / 30
    parts = [(rate - y.mean(), 2), (kind - y.mean(), 1), (cells - rate - kind + y.mean(), 2)]
    exact = [stats.f.sf(part @ part / dof / error, dof, 30) for part, dof in parts]
    assert table.index.tolist() == ["rate", "kind", "rate \N{MULTIPLICATION SIGN} kind", "residual"]
    assert stats.norm.isf(table["p"][:3] / 2) == pytest.approx(
        stats.norm.isf(np.divide(exact, 2)), abs=0.3
    )
    assert table["sd"]["residual"] == pytest.approx(np.sqrt(error), rel=0.1)


@pytest.mark.parametrize("column", ["site", "year"])
@pytest.mark.parametrize("gains", [(1.5, 1.5, 0.7), (1.3, 1.3, 1.3)])
def test_a_treatment_that_reverses_is_not_pooled_in_silence(column, gains):
    rng = np.random.default_rng(5)
    plots = pd.DataFrame(
        itertools.product(range(3), range(4), ["N0", "N120"]), columns=[column, "block", "nitrogen"]
    )
    fed = np.where(plots["nitrogen"] == "N0", 1, np.array(gains)[plots[column]])
    plots["yield"] = (3 + plots[column]) * fed * rng.normal(1, 0.05, 24)
    where = (
        {"group": ["site", "block"]} if column == "site" else {"group": "block", "season": "year"}
    )
    fit = sagm.fit(plots, traits="yield", treatment="nitrogen", seed=1, **where)
    table, reverses = fit.treatments(by=column).query("measure == 'ratio'"), gains[2] < 1
    assert fit.diagnostics.ok and table["mean"].tolist() == pytest.approx(gains, rel=0.08)
    assert (f"The effect of nitrogen depends on {column}" in said(fit, "interaction")) == reverses
    assert fit.treatments().query("measure == 'difference'")["firm"].item() != reverses


def test_a_site_with_no_sole_plots_stays_out_of_the_ratio():
    kind = Kind(4, (1.2,), 0.05, sites=3)
    plots = grown(kind).query("site < 3 or system == 'wheat+bean'").copy()
    plots.loc[plots["site"] == 3, ["wheat_yield", "bean_yield"]] *= 3
    fit = fitted(plots, kind)
    assert ratios(fit)["mean"].item() == pytest.approx(
        plain_ratio(plots.query("site < 3")), abs=0.015
    )
    assert ratios(fit, by="site")["site"].tolist() == ["1", "2"]
    assert "leaves out the mixtures where site is 3" in said(fit, "without_controls")


def test_many_sites_that_differ_widen_the_ratios_interval():
    kind = KINDS["six environments"]._replace(cv=0.03, site_cv=0.15)
    fit = fitted(plots := grown(kind), kind)
    each = pd.Series([plain_ratio(part) for _, part in plots.groupby("site")])
    assert ratios(fit)["sd"].item() == pytest.approx(each.sem(), rel=0.4)
    assert ratios(fit, by="site")["mean"].tolist() == pytest.approx(each.tolist(), abs=0.04)
    assert "each site like these" in said(fit, "land_equivalent")


def test_a_typo_is_named_and_the_ratio_is_given_without_it(tmp_path):
    plots = grown()
    clean, row = plain_ratio(plots), plots.index[plots["system"] == "wheat+bean"][1]
    assert not fitted(plots).diagnostics.cautions
    plots.loc[row, "bean_yield"] *= 10
    plots.to_csv(tmp_path / "plots.csv", index=False)
    fit = fitted(tmp_path / "plots.csv")
    assert (
        f"line {row + 2} has" in fit.diagnostics.messages[fit.diagnostics.codes.index("far_values")]
    )
    without = float(said(fit, "land_equivalent").partition("Without them it is ")[2][:4])
    assert not ratios(fit)["firm"].item() and without == pytest.approx(clean, abs=0.05)


def test_a_failed_crop_counts_as_zero_and_a_lost_one_is_left_out():
    plots = grown(Kind(6, (1.2,), 0.05))
    mixed = plots.index[plots["system"] == "wheat+bean"]
    for value, count in ((0.0, 6), (np.nan, 5)):
        plots.loc[mixed[0], "bean_yield"] = value
        table = fitted(plots, missing="drop").means().query("system == 'wheat+bean'")
        assert table["n"].tolist() == [count, 6]
        assert table["mean"].to_numpy() == pytest.approx(table["observed"], rel=0.05)
    plots.loc[mixed, "bean_yield"] = 0.0
    rows = fitted(plots).mixture().set_index(["measure", "category"])["mean"]
    assert rows["mixed", "bean"] == 0 and rows["land equivalent ratio", "both"] == pytest.approx(
        0.6, abs=0.05
    )


def test_no_figure_depends_on_another_trait_or_on_its_gaps():
    plots, rng = grown(), np.random.default_rng(6)
    plots["height"] = (plots["wheat_yield"] * 0 + rng.normal(90, 5, 12)).mask(plots.index < 3)
    alone = fitted(plots).mixture()
    for wheat in (["height", "wheat_yield"], ["wheat_yield", "height"]):
        fit = fitted(plots, traits={"wheat": wheat, "bean": "bean_yield"}, missing="drop")
        assert fit.mixture().equals(alone) and set(fit.means()["trait"]) == {*wheat, "bean_yield"}


@pytest.mark.parametrize("under_bean", [150, 60])
def test_weeds_are_a_trait_of_the_whole_plot(under_bean):
    plots = grown()
    plots["weeds"] = np.where(plots["system"] == "bean", under_bean, 60) * np.random.default_rng(
        7
    ).normal(1, 0.15, 12)
    fit = fitted(plots, traits={crop: [f"{crop}_yield", "weeds"] for crop in ("wheat", "bean")})
    table = fit.means().query("trait == 'weeds'").set_index("system")
    assert set(table["n"]) == {4} and set(table["category"]) == {"whole plot"}
    assert table["mean"].to_dict() == pytest.approx(
        plots.groupby("system")["weeds"].mean().to_dict(), rel=0.04
    )
    assert ("What was sown changes weeds" in said(fit, "treatment")) == (under_bean > 60)


def test_sowing_rates_that_were_varied_each_get_their_own_ratio():
    thin, thick = (grown(Kind(4, (ratio,), 0.05)) for ratio in (0.8, 1.4))
    mixed = thick["system"] == "wheat+bean"
    plots = pd.concat(
        [
            thin.assign(rate=np.where(thin["system"] == "wheat+bean", 25, 100)),
            thick[mixed].assign(rate=75),
        ],
        ignore_index=True,
    )
    fit = fitted(plots.assign(block=plots.index), covariates="rate", group=())
    assert ratios(fit, by="rate")["mean"].tolist() == pytest.approx([0.8, 1.4], abs=0.15)
    assert not ratios(fit)["firm"].item() and "does not depend" not in " ".join(
        fit.findings()["text"]
    )


def test_a_term_is_named_by_whole_columns():
    kind = KINDS["six environments"]
    plots = sown(kind, np.random.default_rng(1)).rename(columns={"site": "farm / field"})
    fit = sagm.fit(plots, **options_of(kind) | {"group": ["farm / field", "block"]}, seed=1)
    assert "farm / field \N{MULTIPLICATION SIGN} system" in set(fit.terms()["term"])
