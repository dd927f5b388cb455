"""Neighbours that were not measured: trees, the open edge of the field, and gaps."""

import numpy as np
import pytest

import sagm
from sagm.harvest.verdicts.tables import surroundings
from tests.test_mixtures import SHORT, text_of
from validation import conditions, misleading
from validation.grower import Switches, grow
from validation.trials import grid

GRID = {"traits": "yield", "category": "crop", "row": "row", "col": "col"}


def alleys(seed=1):
    """Wheat loses 30% beside a line of trees, 10% in the next row, and nothing further in."""
    plots = grid(10, 25)[0]
    steps = np.minimum((plots["col"] - 1) % 8, (1 - plots["col"]) % 8)
    harvest = np.array([np.nan, 70, 90, 100, 100])[steps]
    harvest = harvest * np.random.default_rng(seed).normal(1, 0.06, 250)
    return plots.assign(crop=np.where(steps, "wheat", "poplar"), **{"yield": harvest})


@pytest.mark.parametrize("missing", ["error", "drop"])
def test_a_category_with_no_traits_counts_as_a_neighbour(missing):
    trial = sagm.read_trial(alleys(), **GRID, missing=missing)
    assert trial.categories == ("wheat",) and len(trial.X) == 210
    assert "No trait was measured in poplar (40 plots)" in repr(trial)
    assert "250 for the 210 plots" in repr(trial)


def test_trees_act_by_distance(tmp_path):
    fit = sagm.fit(alleys(), **GRID, **SHORT)
    table = fit.presence(by="depth")
    assert fit.diagnostics.ok and set(table["from_category"]) == {"poplar"}
    assert table["firm"].tolist() == [True, True, False]
    assert (np.abs(table["mean"] - [-30, -10, 0]) < 3.5 * table["sd"]).all()
    assert text_of(fit, "nearness").startswith("Beside poplar, wheat yield is")
    (predicted,) = fit.predict(alleys().drop(columns="yield"))["mean"]
    assert predicted == pytest.approx(alleys()["yield"].mean(), rel=0.003)
    fit.save(tmp_path / "fit.nc")
    assert sagm.load(tmp_path / "fit.nc").presence(by="depth").equals(table)
    sagm.write_report(fit, tmp_path / "report.html")


def test_the_open_edge_is_named_only_where_it_gains():
    fit, outcome = conditions.open_edge(np.random.default_rng(2), 1)
    assert fit.diagnostics.ok and not outcome["said"] and fit.presence()["firm"].all()
    assert "Beside the edge at the first or last column" in text_of(fit, "nearness")
    plain = sagm.fit(conditions.wide_strips(np.random.default_rng(2), 16, 0.08)[0], **GRID, **SHORT)
    assert plain.diagnostics.ok and not text_of(plain, "nearness")


def test_inner_rows_that_all_lie_at_an_edge_carry_no_firm_gain():
    trial = grow(Switches(sole_plots=False, main_plot_cv=0.0, gains=((0, 0), (0.3, 0))), 3)
    fit = sagm.fit(trial.plots, **trial.options, **SHORT)
    assert fit.diagnostics.ok and fit.presence()["clear"].any() and not fit.presence()["firm"].any()
    assert "all lie at an open edge" in text_of(fit, "presence")


@pytest.mark.parametrize("recorded", ["no row", "blank"])
def test_the_gain_beside_gaps_is_estimated(recorded):
    rng, (plots, near) = np.random.default_rng(4), grid(16, 16)
    gap = (plots["row"] % 4 == 2) & (plots["col"] % 4 == 2)
    harvest = (50 + 8 * (near @ gap.to_numpy()) + rng.normal(0, 4, 256)) * np.where(gap, np.nan, 1)
    plots = plots.assign(**{"yield": harvest})
    plots = plots[~gap] if recorded == "no row" else plots
    fit = sagm.fit(plots, **GRID | {"category": None}, missing="drop", **SHORT)
    (gain,) = surroundings(fit.harvest_judge, 0.95).query("from_category == 'a gap'").itertuples()
    assert fit.diagnostics.ok and abs(gain.mean - 8) < 3.5 * gain.sd
    assert fit.findings().query("firm")["text"].str.startswith("Beside a gap").tolist() == [True]


def test_blanks_at_the_border_leave_the_size_in_doubt():
    fit, _ = conditions.failed_by_shade(np.random.default_rng(5), 1)
    assert fit.diagnostics.ok and "blanks_at_border" in fit.diagnostics.codes
    assert fit.presence()["clear"].any() and not fit.presence()["firm"].any()
    assert "the harm is larger than this" in text_of(fit, "presence")


def test_a_size_that_dead_plots_move_is_not_firm():
    fit = misleading.fitted("four dead plots", 1, False, chains=2)
    assert fit.diagnostics.ok and "Without them" in text_of(fit, "effect")
    assert not fit.effects()["firm"].any()
