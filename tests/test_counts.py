"""Counts, scores and 0/1 traits."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.harvest.scales import AMOUNT, BINARY, COUNT, SCORE, SIGNED, scale_of
from tests.test_mixtures import SHORT, text_of
from validation.grower import Switches, grow
from validation.trials import grid


def test_a_scale_is_known_by_its_values():
    rng = np.random.default_rng(1)
    assert scale_of(1.0 * rng.poisson(1, 500)).kind == COUNT
    assert scale_of(1.0 * rng.negative_binomial(2, 0.1, 500)).kind == COUNT
    assert scale_of(1.0 * rng.integers(1, 10, 500)) == (SCORE, 1, 9)
    assert scale_of(np.array([0, 1, np.nan, 1])).kind == BINARY
    assert scale_of(rng.normal(5, 1, 500)).kind == AMOUNT
    assert scale_of(rng.normal(0, 1, 500)).kind == SIGNED
    assert scale_of(np.r_[rng.normal(100, 20, 500).round(), 0, 0]).kind == AMOUNT


def test_the_error_of_a_mean_count_follows_that_mean():
    rng, plots = np.random.default_rng(2), grid(20, 20)[0]
    sprayed = rng.permutation(400) % 2
    plots = plots.assign(spray=sprayed, larvae=rng.poisson(np.where(sprayed, 0.4, 4)))
    options = {"traits": "larvae", "row": "row", "col": "col", "treatment": "spray"}
    fit = sagm.fit(plots, **options, **SHORT, spatial="none")
    table, raw = fit.treatments().set_index("measure"), plots.groupby("spray")["larvae"].mean()
    assert fit.diagnostics.ok and fit.diagnostics.model_ok and not fit.diagnostics.cautions
    assert table["sd"]["mean"].to_numpy() == pytest.approx(np.sqrt(raw / 200), rel=0.2)
    ratio = table.loc["ratio"]
    assert ratio["firm"] and ratio["mean"] == pytest.approx(raw[1] / raw[0], rel=0.05)
    assert ratio["sd"] / ratio["mean"] == pytest.approx(np.sqrt((1 / (200 * raw)).sum()), rel=0.25)


def test_disease_is_compared_but_never_said_to_pay():
    trial, rng = grow(Switches("pots", rows=10), 3), np.random.default_rng(3)
    sick = 1 * (rng.random(len(trial.plots)) < np.where(trial.plots["mixed"], 0.05, 0.4))
    fit = sagm.fit(trial.plots.assign(sick=sick), **trial.options | {"traits": "sick"}, **SHORT)
    assert fit.diagnostics.ok and not fit.diagnostics.cautions and fit.presence()["firm"].all()
    assert "lower than in sole plots" in text_of(fit, "presence")
    assert "no verdict on mixing" in text_of(fit, "no_harvest")
    assert set(fit.mixture()["measure"]) == {"alone", "mixed", "total", "net effect"}
    assert fit.mixture().query("measure == 'mixed'")["lower"].min() >= 0


@pytest.mark.parametrize("outcome", [None, "vigour"])
def test_a_score_is_said_to_be_read_as_it_was(outcome):
    rng = np.random.default_rng(1)
    plots = pd.DataFrame({"block": np.arange(24) // 2, "spray": ["no", "yes"] * 12})
    plots["vigour"] = rng.integers(1, 10, 24)
    roles = {"traits": "vigour", "group": "block", "treatment": "spray", "outcome": outcome}
    said = text_of(sagm.fit(plots, **roles, seed=1), "discrete")
    assert said == "vigour is read as a score." + " Higher is not taken to be better." * (
        not outcome
    )


def test_bealls_webworms(shared):
    options = {"traits": "y", "row": "row", "col": "col", "group": "block"}
    path = shared("data/beall.webworms.txt")
    fit = sagm.fit(path, **options, treatment=["spray", "lead"], **SHORT)
    means = fit.treatments().query("measure == 'mean' and treatment == 'spray / lead'")
    assert fit.diagnostics.ok and "spray changes y" in text_of(fit, "treatment")
    assert means["mean"].tolist() == pytest.approx([1.4, 0.852, 0.505, 0.412], abs=0.03)
