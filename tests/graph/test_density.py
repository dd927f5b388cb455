"""The Stan program against the dense NumPy posterior, priors and Jacobians included."""

import os
from contextlib import closing
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from sagm.graph.engine.choice import open_engine
from sagm.graph.engine.cmdstan.engine import CmdStanEngine
from sagm.graph.engine.interface import Kernel, Leg
from sagm.graph.engine.search import modes
from sagm.graph.engine.search.modes import Mode
from sagm.graph.engine.search.searching import search
from sagm.graph.engine.terms import determinant, kinds_of, program_of
from sagm.graph.engine.terms import effects as effect_terms
from sagm.graph.engine.tuning import tune
from sagm.graph.model.restrictions import Known, effect_table
from sagm.graph.model.spec import Model, Prior
from sagm.graph.model.terms import OutsideTerm, lag_terms
from sagm.numerics.weights import strip_weights
from sagm.runtime.settings import checked_settings
from tests import dense
from tests.helpers import layout

STEP = 1e-30
RESTRICTIONS = {
    "upper-lower": ("triangular", ("upper", "lower")),
    "upper-upper": ("triangular", ("upper", "upper")),
    "symmetric": ("symmetric",),
    "informative": ("informative", ("upper", "upper"), [Known(0, 0, 0, 0.3, 0.1)]),
}


def engines(model):
    """stanli, and CmdStan if it has this program ready, as it has the common ones."""
    code = program_of(kinds_of(model))
    with closing(open_engine("stanli", code)) as engine:
        yield engine
    if os.environ["SAGM_TEST_CMDSTAN"] != "no" and (engine := CmdStanEngine.ready(code)):
        yield engine


def with_data(at, **changes):
    return replace(at.target, data=at.target.data | changes)


def cholesky(A):
    """With no complex conjugate, which would spoil a complex step."""
    L = np.zeros_like(A)
    for j in range(len(A)):
        column = A[j:, j] - L[j:, :j] @ L[j, :j]
        L[j:, j] = column / np.sqrt(column[0])
    return L


def rough_root(data):
    """For each group, the rough Cholesky factor of Theta in a program's data, and its errors."""
    j, i = np.triu_indices(data["p"], 1)
    guess, error = (
        diagonal[:, None] * np.eye(data["p"])
        for diagonal in (np.exp(data["log_pivot_guess"]), data["log_pivot_error"])
    )
    guess[:, i, j], error[:, i, j] = data["edge_guess"] * guess[:, j, j], data["edge_error"]
    return guess, error


def transform(at, point):
    """The documented coordinates, written for complex numbers so that a complex step gives
    their Jacobian to machine precision. Returns the parameters on which the priors stand."""
    z, data = at.target.unpacked(point), at.target.data
    s, p, variance = data.get("n_shrunk", 0), data["p"], np.zeros(0)
    effects, tied = data["centre"] + data["spread"] * z["z_effect"], slice(s, s + data["n_joint"])
    effects[tied] = data["centre"][tied] + data["whitening"] @ z["z_effect"][tied]
    if s:
        stretch, free = max(1 / data["kappa"] - 1, 0), z["z_variance"]
        variance = np.exp(data["knee"] + free - stretch * np.log(1 + np.exp(-free)))
        # The normal posterior under the prior variances: of all at once, or of each in turn.
        if data["n_at_once"]:
            L = cholesky(data["information"] + np.diag(1 / variance))
            score = linalg.solve_triangular(L, data["information"] @ data["centre"][:s], lower=True)
            effects[:s] = linalg.solve_triangular(L.T, score + z["z_effect"][:s])
        for e in () if data["n_at_once"] else range(s):
            expected = data["centre"][e] + data["regression"][e] @ (effects - data["centre"])[:s]
            information = data["spread"][e] ** -2
            total = information + 1 / variance[e]
            effects[e] = information * expected / total + z["z_effect"][e] / np.sqrt(total)
        effects[tied] += data["regression"][s:] @ (effects - data["centre"])[:s]
    thetas = []
    for g, (guess, errors) in enumerate(zip(*rough_root(data), strict=True)):
        L = np.diag(np.diag(guess) * np.exp(z["z_pivot"][g] * np.diag(errors)))
        prior = np.exp(2 * (z["log_lambda"][g] + z["log_tau"][g]))
        edges = iter(range(len(prior)))
        for j in range(p - 1):
            these = [next(edges) for _ in range(j + 1, p)]
            earlier, error = L[j + 1 :, :j] @ L[j, :j], L[j, j] * errors[j + 1 :, j]
            share = prior[these] / (prior[these] + error**2)
            centre = L[j, j] ** 2 * guess[j + 1 :, j] / guess[j, j] + earlier
            L[j + 1 :, j] = (
                share * centre + np.sqrt(share) * error * z["z_edge"][g][these] - earlier
            ) / L[j, j]
        thetas.append(L @ L.T)
    for e in data.get("bounded", np.zeros(0, dtype=int)) - 1:
        sign, bound = np.sign(effects[e].real), data["bound"]
        if (beyond := (sign * effects[e] / bound - 0.8) / 0.2).real > 0:
            effects[e] = sign * bound * (0.8 + 0.2 * np.tanh(beyond))
    missing = np.zeros(0)
    if "z_missing" in z:
        missing = data["missing_centre"] + data["missing_spread"] * z["z_missing"]
    return (
        effects,
        variance,
        missing,
        np.array(thetas),
        np.exp(z["log_lambda"]),
        np.exp(z["log_tau"]),
    )


def log_jacobian(at, point):
    def flat(point):
        effects, variance, missing, thetas, lambdas, tau = transform(at, point)
        i, j = np.tril_indices(thetas.shape[1])
        return np.r_[effects, variance, missing, thetas[:, i, j].ravel(), lambdas.ravel(), tau]

    places = at.target.unpacked(np.arange(len(point)))
    own = np.concatenate(
        [v.ravel() for k, v in places.items() if k not in ("z_part", "z_pool", "z_root", "z_level")]
    )
    columns = [flat(point + 1j * STEP * unit).imag / STEP for unit in np.eye(len(point))[own]]
    return np.linalg.slogdet(np.array(columns))[1]


def normal_gamma(variance, prior):
    """The density of the variances under the paper's hierarchy, by quadrature over log omega^2."""
    grid = np.linspace(-400, 30, 8601)
    omega_sq = np.exp(grid)[:, None]
    alphas = stats.gamma.logpdf(
        variance * omega_sq / 2, prior.kappa, scale=1 / prior.kappa
    ) + np.log(omega_sq / 2)
    logs = (
        alphas.sum(axis=1) + stats.gamma.logpdf(omega_sq[:, 0], prior.b0, scale=1 / prior.b1) + grid
    )
    return logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), grid))


def reference(model, at, point, likelihood=dense.log_likelihood, entries=None):
    ordered, variance, missing, thetas, lambdas, taus = transform(at, point)
    effects, sd = np.zeros(len(model.table)), model.table.sd.copy()
    effects[at.peak.effects.order] = ordered
    sd[at.peak.effects.order[: len(variance)]] = np.sqrt(variance)
    psi, X = entries(effects) if entries else effects[model.table.index], model.X.copy()
    X[np.isnan(X)] = missing
    psi, outside = psi[: len(model.W)], psi[len(model.W) :]
    given = sum(term.average @ block for term, block in zip(model.outside, outside, strict=True))
    total = likelihood(X, model.W, psi, thetas, model.Z.toarray(), model.group, given)
    if model.net_determinant:
        total -= dense.log_det_along(model.W, psi, model.Z.toarray())
    total += stats.norm.logpdf(effects, model.table.mean, sd).sum() + log_jacobian(at, point)
    total += normal_gamma(variance, model.prior) if len(variance) else 0
    rate = model.prior.theta_rate or 0
    return total + sum(
        dense.horseshoe(*part, rate) for part in zip(thetas, lambdas, taus, strict=True)
    )


def build(weights, p, restriction, prior, missing=False, **table):
    rng = np.random.default_rng(p)
    W, category = layout(weights)
    X = rng.normal(size=(len(category), p)) * rng.uniform(0.5, 2, p)
    extra = {}
    if missing:
        X[rng.random(X.shape) < 0.1] = np.nan
        members = np.eye(2)[category]
        Z = np.hstack([members, members * rng.normal(size=(len(X), 1))])
        extra = {"Z": Z, "group": category * (missing == "separate")}
    return Model(
        X,
        lag_terms(W),
        effect_table(p, *RESTRICTIONS[restriction], n_psi=len(W), **table),
        prior,
        **extra,
    )


def check(model, tolerance=1e-8, exact=reference, jitter=1.5, **changes):
    """Against `exact`, which is dense NumPy. Shrunk effects are taken at once, and in turn."""
    rng = np.random.default_rng(1)
    found = search(model, rng)
    tunings = [tune(found, found.modes[0], False, rng)]
    points = tunings[0].starts(3, rng, jitter)
    if tunings[0].target.data.get("n_at_once"):
        with mock.patch.multiple(effect_terms, _MOST_AT_ONCE=0):
            tunings.append(tune(found, found.modes[0], False, rng))
    for at in tunings:
        theirs = np.array([exact(model, at, point) for point in points])
        assert np.ptp(theirs) > 0.01
        for engine in engines(model):
            ours = engine.log_density(with_data(at, **changes), points)[0]
            assert np.ptp(ours - theirs) < tolerance * np.ptp(theirs)
    return tunings[0]


@pytest.mark.parametrize("restriction", RESTRICTIONS)
@pytest.mark.parametrize("prior", ["normal", "ng"])
@pytest.mark.parametrize(("weights", "p"), [("strip", 1), ("grid", 2), ("knn", 8)])
def test_every_prior_and_restriction(weights, p, restriction, prior):
    check(build(weights, p, restriction, Prior(prior, support="invertible")))


@pytest.mark.parametrize("route", [{}, {"by_recurrence": 1}], ids=["polynomial", "recurrence"])
@pytest.mark.parametrize("weights", ["strip", "paired", "grid", "knn", "isolated", "single"])
def test_every_layout(weights, route):
    check(build(weights, 3, "informative", Prior(support="invertible")), **route)


@pytest.mark.slow
@pytest.mark.parametrize(("restriction", "prior"), [("symmetric", "ng"), ("upper-lower", "normal")])
def test_twenty_traits(restriction, prior, monkeypatch):
    monkeypatch.setattr(modes, "_MAX_STARTS", 1)  # Any peak serves to set the coordinates.
    monkeypatch.setattr(determinant, "_POLYNOMIAL_TOLERANCE", 1e-6)  # That of this test.
    check(build("strip", 20, restriction, Prior(prior, theta_rate=0.5, support="invertible")))


def test_dense_determinant():
    check(build("dense", 2, "symmetric", Prior(support="invertible")))


@pytest.mark.parametrize("missing", ["shared", "separate"])
def test_missing_cells_covariates_and_two_precisions(missing):
    prior = Prior("ng", 0.4, 2, 3, theta_rate=0.5, support="invertible")
    check(build("grid", 3, "upper-upper", prior, missing, diagonal="shared"))


@pytest.mark.parametrize("prior", ["normal", "ng"])
@pytest.mark.parametrize(
    ("weights", "diagonal"), [("grid", "zero"), ("knn", "shared"), ("single", "shared")]
)
def test_an_ordered_model_with_outside_terms(weights, diagonal, prior):
    model = build(
        weights,
        3,
        "upper-upper",
        Prior(prior, support="stable"),
        weights != "single",
        diagonal=diagonal,
    )
    outside = OutsideTerm(("maize",), 0, np.random.default_rng(0).normal(size=model.X.shape))
    table = model.table.extended(np.triu(np.ones((1, 3, 3), dtype=bool), 1), 1.0)
    check(replace(model, table=table, outside=(outside,)))


@pytest.mark.parametrize("prior", ["normal", "ng"])
def test_self_effects_near_their_bound(prior):
    model = build("strip", 2, "upper-upper", Prior(prior, support="stable"), diagonal="shared")
    X = np.linalg.solve(np.eye(model.n) - 0.98 * sum(dense.dense(model.W)), model.X)
    rng = np.random.default_rng(1)
    assert search(replace(model, X=X), rng).modes[0].effects.max() > 0.9
    check(replace(model, X=X))


@pytest.mark.parametrize("weights", ["paired", "strip", "single"])
def test_block_effects_leave_the_determinant(weights):
    model = build(weights, 2, "upper-upper", Prior(support="stable"), diagonal="shared")
    Z = np.eye(5)[np.arange(model.n) // 6]
    check(replace(model, Z=Z, net_determinant=True), tolerance=1e-4)


def test_the_knn_layout_has_complex_eigenvalues():
    first, second = dense.dense(layout("knn")[0])
    assert np.abs(np.linalg.eigvals(first @ second).imag).max() > 0.01


def wide_tuning(model, smoothing):
    """A tuning whose starts spread across the walls."""
    rng = np.random.default_rng(2)
    size = len(model.table)
    at = tune(search(model, rng), Mode(np.zeros(size), 0, np.eye(size) / 6), smoothing, rng)
    points = at.starts(20, rng)
    effects = np.array([transform(at, point)[0] for point in points])
    psis = model.table.expand(effects[:, at.peak.effects.place])
    positive = np.array([np.linalg.det(dense.filter_matrix(model.W, psi)) > 0 for psi in psis])
    assert 0 < positive.sum() < len(points)
    return at, points, positive


@pytest.mark.parametrize("weights", ["strip", "knn", "paired", "single"])
def test_the_support_is_a_positive_determinant(weights):
    model = build(weights, 2, "informative", Prior())
    at, points, positive = wide_tuning(model, False)
    for engine in engines(model):
        assert (np.isfinite(engine.log_density(at.target, points)[0]) == positive).all()


@pytest.mark.parametrize(
    ("weights", "route"), [("strip", {}), ("knn", {}), ("knn", {"by_recurrence": 1}), ("dense", {})]
)
def test_the_weights_undo_the_smoothing_exactly(weights, route):
    model = build(weights, 2, "informative", Prior())
    at, points, positive = wide_tuning(model, True)
    still = Leg(points, Kernel(1e-300, np.ones(points.shape[1])), 0, 1, seed=1)
    exact = [reference(model, at, point) for point in points[positive]]
    for engine in engines(model):
        run = engine.sample(with_data(at, **route), still, checked_settings(max_treedepth=1))
        corrected = engine.log_density(at.target, points)[0] + run["log_weight"][:, 0]
        assert (np.isfinite(corrected) == positive).all()
        assert np.ptp(corrected[positive] - exact) < 1e-8 * np.ptp(exact)


def test_the_volumes_make_two_tunings_one_density():
    """Rival modes are weighed by it."""
    model = build("grid", 3, "symmetric", Prior("ng", support="invertible"))
    rng, gaps = np.random.default_rng(1), []
    found = search(model, rng)
    for mode in (found.modes[0], Mode(np.full(12, 0.3), 0, 50 * np.eye(12))):
        at = tune(found, mode, False, rng)
        for engine in engines(model):
            ours = engine.log_density(at.target, at.centre[None])[0][0] + at.log_volume
        gaps.append(ours - reference(model, at, at.centre))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


def test_the_papers_worked_example():
    X = np.array(
        [
            [1.6154947, -1.2923845],
            [-0.6613634, 1.4513324],
            [0.2156944, 0.5118063],
            [-0.5619332, -0.8025372],
            [0.2537716, -2.4355581],
        ]
    )
    psi = np.array(
        [
            [[-0.5552457, -0.02928151], [0.1116245, -0.56307484]],
            [[0.1067707, -0.1474186], [-0.5431019, 0.7314883]],
        ]
    )
    theta, W = np.array([[1, 0.1], [0.1, 1]]), strip_weights(5)
    assert dense.log_likelihood(X, W, psi, [theta]) - 2.5 * np.log(0.99) == pytest.approx(
        -7.165605, abs=1e-6
    )

    # In Stan: the change in log density from Psi = 0, where the value is -tr(X'X Theta) / 2.
    model = Model(X, lag_terms(W), effect_table(2, "informative", sd=1e8))
    rng = np.random.default_rng(0)
    at = tune(search(model, rng), Mode(np.zeros(8), 0, np.eye(8)), False, rng)
    root, (j, i) = np.linalg.cholesky(theta), np.triu_indices(len(theta), 1)
    guess = {"log_pivot_guess": np.log(np.diag(root)), "edge_guess": root[i, j] / root[j, j]}
    target = with_data(at, **{name: value[None] for name, value in guess.items()})
    points = np.array([np.r_[0, 0, 0, 20, 0, effects] for effects in (psi.ravel(), np.zeros(8))])
    for engine in engines(model):
        there, zero = engine.log_density(target, points)[0]
        assert there - zero - 0.5 * np.trace(X.T @ X @ theta) == pytest.approx(-7.165605, abs=1e-6)
