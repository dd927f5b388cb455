"""The Stan program against the dense NumPy posterior, priors and Jacobians included."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from sagm.engine.choice import open_engine
from sagm.engine.interface import Adapted, unpacked
from sagm.engine.search import modes
from sagm.engine.search.modes import Mode
from sagm.engine.search.tuning import search, tune
from sagm.engine.settings import checked_settings
from sagm.engine.stan_data import RECURRENCE
from sagm.model.restrictions import Known, effect_table
from sagm.model.spec import Model, Prior
from sagm.model.terms import OutsideTerm, lag_terms
from sagm.model.weights import strip_weights
from tests import dense
from tests.helpers import layout

STEP = 1e-30
RESTRICTIONS = {
    "upper-lower": ("triangular", ("upper", "lower")),
    "upper-upper": ("triangular", ("upper", "upper")),
    "symmetric": ("symmetric",),
    "informative": ("informative", ("upper", "upper"), [Known(0, 0, 0, 0.3, 0.1)]),
}


@pytest.fixture(scope="module")
def engine():
    return open_engine(checked_settings().engine)


def transform(data, point):
    """The documented coordinates, written for complex numbers so that a complex step gives
    their Jacobian to machine precision. Returns the parameters on which the priors stand."""
    z, s, p = unpacked(data, point), data["n_shrunk"], data["p"]
    stretch = max(1 / data["kappa"] - 1, 0)
    variance = np.exp(
        data["knee"] + z["z_variance"] - stretch * np.log(1 + np.exp(-z["z_variance"]))
    )
    effects = data["centre"] + data["spread"] * z["z_effect"]
    centre, spread = data["centre"][:s], data["spread"][:s]
    share = variance / (variance + spread**2)
    if s:  # Each shrunk effect is centred on its regression on those before it.
        own = (share - 1) * centre + np.sqrt(share) * spread * z["z_effect"][:s]
        effects[:s] = centre + linalg.solve_triangular(
            -share[:, None] * data["regression"], own, lower=True, unit_diagonal=True
        )
    tied = slice(s, s + data["n_joint"])
    given = np.r_[(effects - data["centre"])[:s], z["z_effect"][tied]]
    effects[tied] = data["centre"][tied] + data["whitening"] @ given
    thetas = []
    for g, guess in enumerate(data["theta_guess"]):
        L = np.diag(np.diag(guess) * np.exp(z["z_pivot"][g] / np.sqrt(2 * data["dof"][g])))
        prior = np.exp(2 * (z["log_lambda"][g] + z["log_tau"][g]))
        edges = iter(range(len(prior)))
        for j in range(p - 1):
            at = [next(edges) for _ in range(j + 1, p)]
            earlier, error = L[j + 1 :, :j] @ L[j, :j], L[j, j] * data["edge_error"][g][at]
            share = prior[at] / (prior[at] + error**2)
            centre = L[j, j] ** 2 * guess[j + 1 :, j] / guess[j, j] + earlier
            L[j + 1 :, j] = (
                share * centre + np.sqrt(share) * error * z["z_edge"][g][at] - earlier
            ) / L[j, j]
        thetas.append(L @ L.T)
    for at, bound in zip(data["bounded"] - 1, data["bound"], strict=True):
        sign = np.sign(effects[at].real)
        if (beyond := (sign * effects[at] / bound - 0.8) / 0.2).real > 0:
            effects[at] = sign * bound * (0.8 + 0.2 * np.tanh(beyond))
    missing = data["missing_centre"] + data["missing_spread"] * z["z_missing"]
    return (
        effects,
        variance,
        missing,
        np.array(thetas),
        np.exp(z["log_lambda"]),
        np.exp(z["log_tau"]),
    )


def log_jacobian(data, point):
    def flat(point):
        effects, variance, missing, thetas, lambdas, tau = transform(data, point)
        i, j = np.tril_indices(data["p"])
        return np.r_[effects, variance, missing, thetas[:, i, j].ravel(), lambdas.ravel(), tau]

    columns = [flat(point + 1j * STEP * unit).imag / STEP for unit in np.eye(len(point))]
    return np.linalg.slogdet(np.array(columns[: len(columns[0])]))[1]  # Any soil comes last.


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
    ordered, variance, missing, thetas, lambdas, taus = transform(at.data, point)
    effects, sd = np.zeros(len(model.table)), model.table.sd.copy()
    effects[at.order] = ordered
    sd[at.order[: len(variance)]] = np.sqrt(variance)
    psi, X = entries(effects) if entries else effects[model.table.index], model.X.copy()
    X[np.isnan(X)] = missing
    psi, outside = psi[: len(model.W)], psi[len(model.W) :]
    given = sum(term.average @ block for term, block in zip(model.outside, outside, strict=True))
    total = likelihood(X, model.W, psi, thetas, model.Z, model.group, given)
    if model.net_determinant:
        total -= dense.log_det_along(model.W, psi, model.Z)
    total += stats.norm.logpdf(effects, model.table.mean, sd).sum() + log_jacobian(at.data, point)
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


def check(engine, model, tolerance=1e-8, **changes):
    rng = np.random.default_rng(1)
    found = search(model, rng)
    at = tune(found, found.modes[0], False, rng)
    points = at.starts(3, rng, jitter=1.5)
    ours = engine.log_density(at.data | changes, points)
    theirs = np.array([reference(model, at, point) for point in points])
    assert np.ptp(theirs) > 0.01
    assert np.ptp(ours - theirs) < tolerance * np.ptp(theirs)


@pytest.mark.parametrize("restriction", RESTRICTIONS)
@pytest.mark.parametrize("prior", ["normal", "ng"])
@pytest.mark.parametrize(("weights", "p"), [("strip", 1), ("grid", 2), ("knn", 8)])
def test_every_prior_and_restriction(engine, weights, p, restriction, prior):
    check(engine, build(weights, p, restriction, Prior(prior, support="invertible")))


@pytest.mark.parametrize("route", [{}, {"det_route": RECURRENCE}], ids=["polynomial", "recurrence"])
@pytest.mark.parametrize("weights", ["strip", "paired", "grid", "knn", "isolated", "single"])
def test_every_layout(engine, weights, route):
    check(engine, build(weights, 3, "informative", Prior(support="invertible")), **route)


@pytest.mark.parametrize(("restriction", "prior"), [("symmetric", "ng"), ("upper-lower", "normal")])
def test_twenty_traits(engine, restriction, prior, monkeypatch):
    monkeypatch.setattr(modes, "_MAX_STARTS", 1)  # Any peak serves to set the coordinates.
    check(
        engine, build("strip", 20, restriction, Prior(prior, theta_rate=0.5, support="invertible"))
    )


def test_dense_determinant(engine):
    check(engine, build("dense", 2, "symmetric", Prior(support="invertible")))


@pytest.mark.parametrize("missing", ["shared", "separate"])
def test_missing_cells_covariates_and_two_precisions(engine, missing):
    prior = Prior("ng", 0.4, 2, 3, theta_rate=0.5, support="invertible")
    check(engine, build("grid", 3, "upper-upper", prior, missing, diagonal="shared"))


@pytest.mark.parametrize("prior", ["normal", "ng"])
@pytest.mark.parametrize(
    ("weights", "diagonal"), [("grid", "zero"), ("knn", "shared"), ("single", "shared")]
)
def test_an_ordered_model_with_outside_terms(engine, weights, diagonal, prior):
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
    check(engine, replace(model, table=table, outside=(outside,)))


@pytest.mark.parametrize("prior", ["normal", "ng"])
def test_self_effects_near_their_bound(engine, prior):
    model = build("strip", 2, "upper-upper", Prior(prior, support="stable"), diagonal="shared")
    X = np.linalg.solve(np.eye(model.n) - 0.98 * sum(dense.dense(model.W)), model.X)
    rng = np.random.default_rng(1)
    assert search(replace(model, X=X), rng).modes[0].effects.max() > 0.9
    check(engine, replace(model, X=X))


@pytest.mark.parametrize("weights", ["paired", "strip", "single"])
def test_block_effects_leave_the_determinant(engine, weights):
    model = build(weights, 2, "upper-upper", Prior(support="stable"), diagonal="shared")
    Z = np.eye(5)[np.arange(model.n) // 6]
    check(engine, replace(model, Z=Z, net_determinant=True), tolerance=1e-4)


def test_the_knn_layout_has_complex_eigenvalues():
    first, second = dense.dense(layout("knn")[0])
    assert np.abs(np.linalg.eigvals(first @ second).imag).max() > 0.01


def wide_tuning(model, smoothing):
    """A tuning whose starts spread across the walls."""
    rng = np.random.default_rng(2)
    size = len(model.table)
    at = tune(search(model, rng), Mode(np.zeros(size), 0, np.eye(size) / 6), smoothing, rng)
    points = at.starts(20, rng)
    psis = [
        transform(at.data, point)[0][at.data["effect_index"] - 1].reshape(-1, model.p, model.p)
        for point in points
    ]
    positive = np.array([np.linalg.det(dense.filter_matrix(model.W, psi)) > 0 for psi in psis])
    assert 0 < positive.sum() < len(points)
    return at, points, positive


@pytest.mark.parametrize("weights", ["strip", "knn", "paired", "single"])
def test_the_support_is_a_positive_determinant(engine, weights):
    at, points, positive = wide_tuning(build(weights, 2, "informative", Prior()), False)
    assert (np.isfinite(engine.log_density(at.data, points)) == positive).all()


@pytest.mark.parametrize("weights", ["strip", "knn", "dense"])
def test_the_weights_undo_the_smoothing_exactly(engine, weights):
    model = build(weights, 2, "informative", Prior())
    at, points, positive = wide_tuning(model, True)
    still = Adapted(np.full(len(points), 1e-300), np.ones_like(points))
    run = engine.sample(at.data, points, checked_settings(seed=1, draws=1, max_treedepth=1), still)
    corrected = engine.log_density(at.data, points) + run.values["log_weight"][:, 0]
    assert (np.isfinite(corrected) == positive).all()
    exact = [reference(model, at, point) for point in points[positive]]
    assert np.ptp(corrected[positive] - exact) < 1e-8 * np.ptp(exact)


def test_the_papers_worked_example(engine):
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
    data = at.data | {"theta_guess": np.linalg.cholesky(theta)[None]}
    points = np.array([np.r_[effects, 0, 0, 0, 20, 0] for effects in (psi.ravel(), np.zeros(8))])
    there, zero = engine.log_density(data, points)
    assert there - zero - 0.5 * np.trace(X.T @ X @ theta) == pytest.approx(-7.165605, abs=1e-6)
