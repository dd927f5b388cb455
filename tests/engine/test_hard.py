"""Walls, hidden modes and rival modes."""

import json

import numpy as np
import pytest

import sagm
from sagm.engine import rivals
from sagm.engine.chains import resample
from sagm.results import diagnostics
from tests.helpers import mean_and_error


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", ["hidden-mode", "two-walls"])
def test_the_hard_files_match_their_references(shared, name, seed):
    case = json.loads(shared(f"hard/{name}.json").read_text())
    fit = sagm.SAGM(
        case["X"], sagm.make_weights(100), "normal", "symmetric", seed=seed, verbose=False
    ).fit
    assert fit.diagnostics.ok
    for key, draws in (
        ("Psi", fit.draws.Psi.transpose(..., "direction")),
        ("Theta", fit.draws.Theta),
    ):
        mean, sd = (getattr(draws, f)(("chain", "draw")).values for f in ("mean", "std"))
        assert np.abs((mean - case[f"{key}_mean"]) / case[f"{key}_sd"]).max() < 0.3
        assert np.abs(sd / case[f"{key}_sd"] - 1).max() < 0.25


def on_a_grid(x, W, support):
    """The exact posterior of one effect, with the flat prior on its precision integrated out."""
    rho = np.linspace(-5, 5, 200_001)
    factors = 1 - rho[:, None] * np.linalg.eigvals(W).real
    squares = np.square(x - rho[:, None] * (W @ x)).sum(axis=1)
    with np.errstate(divide="ignore"):
        log = np.log(np.abs(factors)).sum(axis=1) - (len(x) / 2 + 1) * np.log(squares) - rho**2 / 2
    weights = np.exp(log - log.max()) * ((factors.prod(axis=1) > 0) | (support == "invertible"))
    return rho, weights / weights.sum()


def assert_matches_grid(fit, rho, weights, cuts, slack=0.0):
    draws = fit.draws.Psi.values[:, :, 0, 0, 0]
    shares, errors = mean_and_error(1.0 * (draws[..., None] < cuts))
    exact = np.array([weights[rho < cut].sum() for cut in cuts])
    assert np.all(np.abs(shares - exact) < 4 * errors + slack)


@pytest.mark.parametrize("support", ["positive", "invertible"])
def test_corrected_draws_behind_walls_match_a_grid(support):
    W = sum(sagm.make_weights(40).values())
    x = np.linalg.solve(np.eye(40) - 1.15 * W, np.random.default_rng(3).normal(size=40))
    rho, weights = on_a_grid(x, W, support)
    walls = 1 / np.linalg.eigvals(W).real
    cells = np.bincount(np.searchsorted(np.sort(walls), rho), weights)
    assert (cells > 0.02).sum() >= 2  # The posterior does span several cells.
    fit = sagm.SAGM(x[:, None], W, "normal", nIter=4000, support=support, seed=1, verbose=False).fit
    assert fit.diagnostics.ok and fit.diagnostics.smoothed
    cuts = rho[np.searchsorted(np.cumsum(weights), [0.05, 0.25, 0.5, 0.75, 0.95])]
    assert_matches_grid(fit, rho, weights, cuts)


def pairs():
    """In pairs, an effect and its reciprocal fit equally well, with a thick wall between."""
    W = np.kron(np.eye(20), [[0, 1], [1, 0]])
    return np.linalg.solve(np.eye(40) - 0.6 * W, np.random.default_rng(1).normal(size=40)), W


def test_rival_modes_are_combined_by_their_mass():
    x, W = pairs()
    rho, weights = on_a_grid(x, W, "positive")
    assert 0.1 < weights[rho < 1].sum() < 0.9
    with pytest.warns(sagm.SagmWarning, match="2 separate answers"):
        fit = sagm.SAGM(x[:, None], W, "normal", seed=1, verbose=False).fit
    assert fit.diagnostics.ok and len(fit.diagnostics.mode_shares) == 2
    assert (fit.draws.Psi < 1).mean() == pytest.approx(weights[rho < 1].sum(), abs=0.02)


def test_rivals_that_cannot_be_weighed_are_described(monkeypatch):
    monkeypatch.setattr(diagnostics, "MAX_SHARE_ERROR", rivals.MAX_SHARE_ERROR / 1000)
    x, W = pairs()
    with pytest.warns(sagm.SagmWarning, match=r"cannot be trusted.*V1 -> V1 is .* and not"):
        assert not sagm.SAGM(x[:, None], W, "normal", seed=1, verbose=False).fit.diagnostics.ok


def test_a_peak_outside_the_support_is_not_sampled():
    x, W = pairs()
    fit = sagm.SAGM(x[:38, None], W[:38, :38], "normal", seed=1, verbose=False).fit  # 19 pairs
    assert fit.diagnostics.ok and np.abs(fit.draws.Psi).max() < 1


def test_resampling_keeps_the_order_and_the_shares():
    weights = np.random.default_rng(0).random(50) * (np.arange(50) % 3 > 0)
    picks = resample(weights, 1000, np.random.default_rng(1))
    assert (np.diff(picks) >= 0).all() and (weights[picks] > 0).all()
    assert np.abs(np.bincount(picks, minlength=50) - 1000 * weights / weights.sum()).max() < 1
