import numpy as np
import pytest

import sagm
from sagm.graph.engine.program import assembled
from sagm.graph.engine.sampling.chains import divergences_matter
from sagm.graph.engine.sampling.warmup import Walker, inverse_metric
from sagm.graph.labelled import arviz_module
from sagm.graph.model.feedback import spectrum
from sagm.numerics.convergence import convergence
from tests import programs
from tests.helpers import COLUMNS, NO_SOIL, QUICK, assert_same_means
from validation.examples import checkerboard


def test_the_two_engines_agree(cmdstan, plots):
    plots = plots.assign(height=plots["height"].mask(plots.index == 5))
    options = NO_SOIL | {"missing": "model", "diagonal": "shared", "prior": "ng", "seed": 1}
    first, second = (sagm.fit(plots, **options, engine=engine) for engine in ("cmdstan", "stanli"))
    assert first.diagnostics.engine.startswith("CmdStan") and second.diagnostics.engine.startswith(
        "stanli"
    )
    assert first.diagnostics.ok and second.diagnostics.ok
    assert first.stan_code() == second.stan_code() == assembled(programs.RICH)
    for name in ("Psi", "Theta", "Gamma", "X_missing"):
        assert_same_means(first.draws[name].values, second.draws[name].values)


def test_the_two_engines_agree_on_the_default_fit(cmdstan, plots):
    first, second = (sagm.fit(plots, **COLUMNS, seed=1, engine=e) for e in ("cmdstan", "stanli"))
    assert first.diagnostics.ok and second.diagnostics.ok
    for name in ("Psi", "Theta", "Gamma"):
        assert_same_means(first.draws[name].values, second.draws[name].values)
    assert_same_means(*(fit.draws["Sigma"].values.sum(axis=2) for fit in (first, second)))


def test_sampling_stops_once_it_has_converged_and_explicit_lengths_are_kept(plots, monkeypatch):
    legs, real = [], Walker.moved

    def counted(walker, adapting, fixed, *rest):
        legs.append(adapting + fixed)
        return real(walker, adapting, fixed, *rest)

    monkeypatch.setattr(Walker, "moved", counted)
    fit = sagm.fit(plots, **NO_SOIL, seed=1)
    assert fit.diagnostics.ok and not fit.diagnostics.retries and fit.draws.sizes["draw"] < 1000
    assert sum(legs) == fit.settings["warmup"] + fit.settings["draws"]
    legs.clear()
    fit = sagm.fit(plots, **NO_SOIL, seed=1, warmup=777, draws=1234)
    assert fit.draws.sizes["draw"] == legs[-1] == 1234 and sum(legs[:-1]) == 777


def test_the_metric_of_a_normal_posterior_is_its_covariance():
    rng = np.random.default_rng(0)
    root = (0.2 * rng.normal(size=(5, 5)) + np.eye(5)) * [1, 1.5, 1, 2, 1]
    points = rng.normal(size=(5000, 5))  # Not even draws of it: the gradients make up for that.
    found = inverse_metric(points, -points @ np.linalg.inv(root @ root.T))
    assert found == pytest.approx(root @ root.T, abs=0.01 * (root @ root.T).max())


def test_a_divergence_matters_if_it_is_common_or_stands_apart():
    draws = np.random.default_rng(0).normal(size=(4, 500, 3))
    scattered = np.arange(2000).reshape(4, 500)
    assert not divergences_matter(draws, scattered % 500 == 0)
    assert divergences_matter(draws, scattered % 50 == 0)
    assert divergences_matter(draws, draws[..., 1] >= np.sort(draws[..., 1], None)[-10])


def test_the_seed_fixes_the_draws_however_many_chains_run_at_once(plots):
    first, again, other = (
        sagm.fit(plots, **NO_SOIL, **QUICK | changes).draws
        for changes in ({"parallel_chains": 1}, {"parallel_chains": 2}, {"seed": 2})
    )
    assert first.equals(again) and not first.Psi.equals(other.Psi)


def test_a_fit_without_a_seed_records_the_one_it_used(plots):
    first = sagm.fit(plots, **NO_SOIL, **QUICK | {"seed": None})
    assert first.draws.equals(
        sagm.fit(plots, **NO_SOIL, **QUICK | {"seed": first.settings["seed"]}).draws
    )


def test_a_short_run_tries_again_and_says_so():
    truth = sagm.simulate(30, 3, seed=1)
    options = {
        "triangular": ("upper", "upper"),
        "nBurnin": 20,
        "nIter": 30,
        "seed": 1,
        "verbose": False,
    }
    est = sagm.SAGM(truth.X, truth.W, "normal", **options)
    assert est.fit.diagnostics.ok and "warm-up" in est.fit.diagnostics.retries[0]
    assert est.Psi.shape == (3, 3, 2, 30)
    with pytest.warns(sagm.SagmWarning, match="cannot be trusted.*effective draws.*Run more draws"):
        short = sagm.SAGM(truth.X, truth.W, "normal", **options, retries=0).fit
    assert not short.diagnostics.ok and not short.diagnostics.retries


def test_divergences_are_cured_by_a_smaller_step(plots):
    assert sagm.fit(plots, **NO_SOIL, seed=1, adapt_delta=0.1, retries=0).diagnostics.divergences
    cured = sagm.fit(plots, **NO_SOIL, seed=1, adapt_delta=0.1).diagnostics
    assert cured.ok and any("half the step" in step for step in cured.retries)


@pytest.mark.parametrize(("warmup", "draws"), [(0, 1), (1, 3)])
def test_the_shortest_runs_end_untrustworthy_and_do_not_crash(plots, warmup, draws):
    fit = sagm.fit(plots, **NO_SOIL, **QUICK | {"warmup": warmup, "draws": draws, "chains": 1})
    assert not fit.diagnostics.ok and fit.diagnostics.to_dict()["max_rhat"] is None


@pytest.mark.slow
def test_the_approximate_spectrum_gives_the_exact_posterior(monkeypatch):
    X, W = checkerboard(48, 50)
    rule = sagm.SAGM(X, W, "normal", "symmetric", nIter=3000, seed=1, verbose=False).fit
    monkeypatch.setattr(spectrum, "QUICK_COMPONENT", 4000)
    monkeypatch.setattr(spectrum, "QUICK_NODES", 4000)
    exact = sagm.SAGM(X, W, "normal", "symmetric", nIter=1500, seed=2, verbose=False).fit
    assert (rule.diagnostics.determinant, exact.diagnostics.determinant) == (
        "quadrature",
        "spectrum",
    )
    a, b = rule.summary(), exact.summary()
    assert rule.diagnostics.ok and ((a["mean"] - b["mean"]).abs() / b["sd"]).max() < 0.1


def test_convergence_figures_match_arviz():
    rng = np.random.default_rng(0)
    draws = rng.standard_t(3, size=(4, 600, 3))
    for at in range(1, 600):
        draws[:, at] += np.array([0.0, 0.8, -0.3]) * draws[:, at - 1]
    draws[0, :, 1] += 1
    draws[..., 2] = draws[..., 2].round()  # Ties, as resampling makes.
    arviz = arviz_module()
    import xarray as xr

    data = xr.Dataset({"x": (("chain", "draw", "column"), draws)})
    rhat, bulk, tail = convergence(draws)
    in_parts = convergence(np.tile(draws, 41))
    assert np.array(in_parts) == pytest.approx(np.tile([rhat, bulk, tail], 41))
    assert rhat == pytest.approx(arviz.rhat(data)["x"].values, abs=1e-6)
    assert bulk == pytest.approx(arviz.ess(data, method="bulk")["x"].values, rel=0.02)
    assert tail == pytest.approx(
        arviz.ess(data, method="tail", prob=(0.05, 0.95))["x"].values, rel=0.02
    )
