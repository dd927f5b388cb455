"""Walls, hidden modes and competing modes."""

import json

import numpy as np
import pytest

import sagm
from sagm.graph.engine.sampling import competing
from sagm.graph.engine.sampling.chains import resample
from sagm.graph.engine.search import modes
from sagm.graph.model.feedback import spectrum
from sagm.graph.model.feedback.determinant import determinant_of
from sagm.graph.model.likelihood import Profile
from sagm.graph.verdicts import diagnose
from tests.helpers import assert_same_means, mean_and_error


@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3))])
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
    monkeypatch.setattr(diagnose, "MAX_SHARE_ERROR", competing.MAX_SHARE_ERROR / 1000)
    x, W = pairs()
    with pytest.warns(sagm.SagmWarning, match=r"cannot be trusted.*V1 -> V1 is .* and not"):
        assert not sagm.SAGM(x[:, None], W, "normal", seed=1, verbose=False).fit.diagnostics.ok


def test_a_peak_outside_the_support_is_not_sampled():
    x, W = pairs()
    fit = sagm.SAGM(x[:38, None], W[:38, :38], "normal", seed=1, verbose=False).fit  # 19 pairs
    assert fit.diagnostics.ok and np.abs(fit.draws.Psi).max() < 1


def test_one_peak_does_not_end_the_search_where_spillovers_grow():
    """Three quarters of the starts here lead to a peak that is 29 log units too low."""
    truth = sagm.simulate(100, 8, prior="ng", constraint="symmetric", seed=3)
    short = {"nBurnin": 0, "nIter": 2, "chains": 1, "retries": 0, "verbose": False}
    model = sagm.SAGM(truth.X, truth.W, "ng", "symmetric", **short).fit.record.model
    profile = Profile(model, determinant_of(model), model.X)
    true_effects = model.table.collapse(truth.Psi.transpose(2, 0, 1))
    highest = modes.Climber(profile).from_start(true_effects)[0]
    for seed in range(1, 5):
        found = modes.find_modes(profile, np.random.default_rng(seed))
        assert found.modes[0].value == pytest.approx(highest, abs=0.1)


def test_resampling_keeps_the_order_and_the_shares():
    weights = np.random.default_rng(0).random(50) * (np.arange(50) % 3 > 0)
    picks = resample(weights, 1000, np.random.default_rng(1))
    assert (np.diff(picks) >= 0).all() and (weights[picks] > 0).all()
    assert np.abs(np.bincount(picks, minlength=50) - 1000 * weights / weights.sum()).max() < 1


def eight_modes(**options):
    """Three unrelated traits in 40 pots, each with a self-effect and its reciprocal twin."""
    W, rng = np.kron(np.eye(40), [[0, 1], [1, 0]]), np.random.default_rng(4)
    X = np.column_stack(
        [np.linalg.solve(np.eye(80) - 0.75 * W, rng.normal(size=80)) for _ in range(3)]
    )
    known = [[i + 1, j + 1, 1, 0, 1e-4] for i in range(3) for j in range(3) if i != j]
    settings = {"seed": 1, "chains": 2, "verbose": False, "theta_rate": 0.5} | options
    return X, W, sagm.SAGM(X, W, "normal", "informative", idx_mat=known, **settings).fit


def test_the_shares_of_eight_known_modes():
    X, W, fit = eight_modes()
    assert fit.diagnostics.ok and len(fit.diagnostics.mode_shares) == 8
    # An independent route, by importance sampling: each self-effect from around its two peaks,
    # Theta's diagonal from its conditional with no edges, and the edges from their prior.
    rng, count = np.random.default_rng(0), 400_000
    side = rng.random((count, 3)) < 0.5
    centres = np.array([[2 * x @ W @ x / (2 * x @ x) for x in X.T]])
    near = (1 - np.sqrt(1 - centres**2)) / centres
    size = near * np.exp(0.1 * rng.normal(size=(count, 3)))
    rho = np.where(side, 1 / size, size)
    log = (0.5 * (np.log(size / near) / 0.1) ** 2 + np.log(rho)).sum(axis=1)
    a, b = rho[:, :, None], rho[:, None]
    S = X.T @ X * (1 + a * b) - X.T @ W @ X * (a + b) + np.eye(3)
    squares = np.diagonal(S, axis1=1, axis2=2)
    log += (40 * np.log(np.abs(1 - rho**2)) - rho**2 / 2 - 41 * np.log(squares)).sum(axis=1)
    pivots = rng.gamma(41, 2 / squares)
    edges = rng.normal(size=(count, 3, 3)) * rng.standard_cauchy((count, 3, 3))
    edges = np.triu(edges * rng.standard_cauchy((count, 1, 1)), 1)
    theta = edges + edges.transpose(0, 2, 1) + pivots[..., None] * np.eye(3)
    log += 40 * (np.linalg.slogdet(theta)[1] - np.log(pivots).sum(axis=1)) - (S * edges).sum(
        axis=(1, 2)
    )
    log[np.linalg.eigvalsh(theta)[:, 0] <= 0] = -np.inf
    weights = np.exp(log - log.max())
    exact = np.bincount(side @ [1, 2, 4], weights) / weights.sum()
    draws = np.diagonal(fit.draws.Psi.values[:, :, 0], axis1=2, axis2=3) > 1
    found = np.bincount((draws @ [1, 2, 4]).ravel(), minlength=8) / draws[..., 0].size
    assert exact.min() > 0.02 and found == pytest.approx(exact, abs=0.03)


def test_more_modes_than_can_be_weighed_are_a_problem(monkeypatch):
    monkeypatch.setattr(competing, "MOST_PILOTS", 1)
    diagnostics = eight_modes(nBurnin=300, nIter=300, retries=0)[2].diagnostics
    assert "too_many_modes" in diagnostics.codes and not diagnostics.ok
    assert 'support="stable"' in " ".join(diagnostics.problems)


def test_searches_that_disagree_are_a_problem(monkeypatch):
    """Each search is made to find one more of the eight modes than the last."""
    whole, calls = modes._search, []

    def partial_search(climber, rng):
        calls.append(None)
        return whole(climber, rng)[: 1 + len(calls)]

    monkeypatch.setattr(modes, "_search", partial_search)
    monkeypatch.setattr(competing, "MOST_PILOTS", 0)
    assert (
        "searches_disagree" in eight_modes(nBurnin=200, nIter=100, retries=0)[2].diagnostics.codes
    )


def test_modes_whose_chains_give_no_mass_are_a_problem(monkeypatch):
    monkeypatch.setattr(competing, "_relative_variance", lambda series: np.nan)
    x, W = pairs()
    diagnostics = sagm.SAGM(x[:, None], W, "normal", seed=1, verbose=False).fit.diagnostics
    assert "modes_not_weighed" in diagnostics.codes and not diagnostics.ok


def test_a_quadrature_that_does_not_hold_is_a_problem(monkeypatch):
    monkeypatch.setattr(spectrum, "QUICK_COMPONENT", 10)
    monkeypatch.setattr(spectrum, "MAX_COMPONENT", 10)
    W = sum(sagm.make_weights(60).values())
    x = np.linalg.solve(np.eye(60) - 1.15 * W, np.random.default_rng(3).normal(size=60))
    fit = sagm.SAGM(
        x[:, None], W, "normal", nBurnin=200, nIter=100, retries=0, seed=1, verbose=False
    ).fit
    assert "quadrature" in fit.diagnostics.codes and not fit.diagnostics.ok


@pytest.mark.parametrize("strength", [0.9, 1.15])
def test_the_stable_support_matches_a_grid_and_warns_when_pressed(strength):
    W = sum(sagm.make_weights(40).values())
    x = np.linalg.solve(np.eye(40) - strength * W, np.random.default_rng(3).normal(size=40))
    rho, weights = on_a_grid(x, W, "positive")
    weights = weights * (np.abs(rho) < 1) / weights[np.abs(rho) < 1].sum()
    fit = sagm.SAGM(
        x[:, None], W, "normal", nIter=3000, support="stable", seed=1, verbose=False
    ).fit
    assert_matches_grid(
        fit, rho, weights, rho[np.searchsorted(np.cumsum(weights), [0.1, 0.5, 0.9])]
    )
    assert ("at_stability_bound" in fit.diagnostics.codes) == (strength > 1)


def test_the_stable_support_of_a_full_psi_is_the_stable_part_of_the_posterior():
    W, rng = sum(sagm.make_weights(24).values()), np.random.default_rng(5)
    psi = np.array([[0.3, 0.8], [-0.8, 0.3]])  # Complex eigenvalues, which no wall keeps in.
    X = np.linalg.solve(np.eye(48) - np.kron(W, psi.T), rng.normal(size=48)).reshape(24, 2)
    known = [[2, 1, 1, -0.8, 0.1]]
    wide, stable = (
        sagm.SAGM(
            X,
            W,
            "normal",
            "informative",
            idx_mat=known,
            nIter=2000,
            support=support,
            seed=1,
            verbose=False,
        ).fit
        for support in ("positive", "stable")
    )
    inside = wide.draws["spectral_radius"].values < 1
    assert 0.2 < inside.mean() < 0.9 and stable.diagnostics.prob_stable == 1
    kept = wide.draws["Psi"].values[inside]
    assert_same_means(kept[: len(kept) // 4 * 4].reshape(4, -1, 4), stable.draws["Psi"].values)
