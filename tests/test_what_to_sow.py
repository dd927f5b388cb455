"""Varieties that do better alone, mixed, with one partner or in one year; and the best pair."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.design.design import design_of
from sagm.harvest.model import mixed_model
from sagm.harvest.responses import responses
from tests.test_mixtures import RATIO, SHORT, TINY, assert_near, fitted, text_of
from validation import conditions
from validation.trials import grid

GRID = {"traits": "yield", "row": "row", "col": "col", "variety": "variety"}


@pytest.fixture(scope="module")
def winner():
    """W0 is best alone, and W4 mixed. W2 with B1 was not grown."""
    wheat = np.linspace(28, 44, 5)[:, None] + np.zeros(2)
    wheat[2, 1] = np.nan
    alone = np.linspace(72, 52, 5), np.full(2, 40.0)
    rng = np.random.default_rng(1)
    trial = conditions.pairs_in_plots(rng, wheat, 0 * wheat + [20, 26], alone, copies=5)
    return fitted(trial)


def test_the_best_alone_need_not_be_the_best_mixed(winner):
    said = text_of(winner, "best_variety")
    assert winner.diagnostics.ok and "pure stand of wheat, W0 has" in said and "W4 leads" in said
    table = winner.varieties().query("category == 'wheat'").set_index(["measure", "variety"])
    assert table["expected"]["pure stand"].to_numpy() == pytest.approx([72, 67, 62, 57, 52], abs=5)
    assert table["expected"]["own"].to_numpy() == pytest.approx([28, 32, 36, 40, 44], abs=3)


def test_pairs_are_ranked_and_one_that_was_not_grown_is_marked(winner, tmp_path):
    table = winner.mixture(by="variety")
    totals, ratios = table.query("measure == 'total'"), table.query(RATIO)
    for rows in (totals, ratios):
        assert len(rows) == 10 and rows["mean"].is_monotonic_decreasing
        assert rows["chance"].sum() == pytest.approx(1)
        assert rows.iloc[0][["wheat", "bean"]].tolist() == ["W4", "B1"]
    assert_near(next(totals.itertuples()), 44 + 26)
    assert_near(next(ratios.itertuples()), 44 / 52 + 26 / 40)
    (new,) = totals.query("not grown").itertuples()
    assert (new.wheat, new.bean) == ("W2", "B1") and new.sd == totals["sd"].max()
    assert_near(new, 36 + 26)
    assert "B1 with W4 has the highest total" in text_of(winner, "best_pair")
    winner.save(tmp_path / "fit.nc")
    assert sagm.load(tmp_path / "fit.nc").mixture(by="variety").equals(table)


def test_effects_of_pairs_are_not_those_of_varieties_and_no_pure_stand_is_named():
    fit, outcome = conditions.specific_mixing(np.random.default_rng(2), 1)
    assert fit.diagnostics.ok and not outcome["said"] and outcome["covered"] > 26
    said = text_of(fit, "best_variety")
    assert "cannot show pure stands" in said and "In a pure stand" not in said
    assert fit.varieties().query("measure == 'pure stand'")["expected"].isna().all()


def test_varieties_of_one_crop_in_pots_are_compared_with_their_pure_stands():
    rng, pot = np.random.default_rng(3), np.arange(4 * 48) // 4
    pairs = np.array([(a, b) for a in range(4) for b in range(a, 4)] * 5)[:48]
    variety, mixed = pairs[pot, np.arange(len(pot)) % 2], (pairs[:, 0] != pairs[:, 1])[pot]
    mass = (10 + 2 * variety) * (1 + 0.2 * mixed) * rng.normal(1, 0.03, 48)[pot]
    plots = pd.DataFrame({"pot": pot, "variety": variety, "mass": mass * rng.normal(1, 0.06, 192)})
    fit = sagm.fit(plots, traits="mass", variety="variety", group="pot", **SHORT)
    (ratio,) = fit.mixture().query(RATIO).itertuples()
    assert fit.diagnostics.ok and ratio.firm and "is higher than" in text_of(fit, "variety_mixture")
    assert_near(ratio, 1.2)
    best = next(fit.mixture(by="variety").itertuples())
    assert (best.variety, best.partner, best.measure) == ("2", "3", "mixed")
    assert_near(best, 1.2 * 15)


def test_a_variety_trial_has_each_years_figures():
    rng, years = np.random.default_rng(4), []
    for year, best in ((2021, 0), (2022, 5)):
        variety = rng.permutation(48) % 6
        harvest = 50 + year % 2 * 10 + 12 * (variety == best) + rng.normal(0, 2, 48)
        years.append(grid(6, 8)[0].assign(year=year, variety=variety, **{"yield": harvest}))
    fit = sagm.fit(pd.concat(years, ignore_index=True), **GRID, season="year", **SHORT)
    table = fit.varieties(by="year").query("measure == 'own'")
    leaders = table.loc[table.groupby("year")["mean"].idxmax()]
    assert fit.diagnostics.ok and leaders["variety"].tolist() == ["0", "5"]
    assert leaders["expected"].tolist() == pytest.approx([72, 62], abs=2.5)
    assert "compare depends on year" in text_of(fit, "varieties_by_level")
    means = fit.means(by="year")["mean"]
    assert means.tolist() == pytest.approx([one["yield"].mean() for one in years], abs=0.3)


def test_an_interaction_needs_replicates():
    rng = np.random.default_rng(5)
    years = [grid(6, 8)[0].assign(year=year, variety=rng.permutation(48)) for year in (1, 2)]
    plots = pd.concat(years, ignore_index=True).assign(**{"yield": rng.normal(size=96)})
    twice = plots.assign(variety=plots["variety"] // 2)
    for table, has_it in ((plots, False), (twice, True)):
        design = design_of(sagm.read_trial(table, **GRID, season="year"))
        formula = mixed_model(design, responses(design)[0], with_soil=False).formula
        assert ("(1 | variety:year)" in formula) == has_it


def test_relatives_side_by_side_are_a_doubt_and_the_leading_group_is_named():
    plots = conditions.sister_lines(np.random.default_rng(6))
    fit = sagm.fit(plots, **GRID, **SHORT)
    assert fit.diagnostics.ok and not fit.findings()["firm"].any()
    assert "--random" in fit.diagnostics.messages[fit.diagnostics.codes.index("relatives")]
    assert "The best chances are" in text_of(fit, "best_variety")
    assert "relatives" not in sagm.fit(plots, **GRID, **TINY, random="family").diagnostics.codes


def test_meads_cowpea_and_maize(shared):
    crops = {"cowpea": "cowpea", "maize": "maize"}
    options = {"traits": {"cowpea": "cyield", "maize": "myield"}, "variety": crops}
    path = shared("data/mead.cowpea.maize.txt")
    fit = sagm.fit(path, **options, group="block", treatment="nitro", **SHORT)
    means = fit.treatments().query("measure == 'mean' and category == 'maize'")["mean"]
    assert fit.diagnostics.ok and means.tolist() == pytest.approx([3141, 3909, 4469, 4802], abs=30)
    beside = fit.varieties().query("measure == 'on neighbours' and category == 'maize'")
    assert (beside["expected_lower"] < [582, 430, 415]).all()
    assert (beside["expected_upper"] > [582, 430, 415]).all()
    assert "M1" in text_of(fit, "varieties_stand_out")
