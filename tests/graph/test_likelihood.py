"""The NumPy likelihood, and the Stan functions that no fit calls, against dense algebra."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sagm.graph.engine.choice import open_engine
from sagm.graph.engine.interface import Target
from sagm.graph.engine.program import stan_file
from sagm.graph.model.conditionals import draw_coefficients
from sagm.graph.model.errors import ErrorLaw
from sagm.graph.model.likelihood import Likelihood
from sagm.graph.model.restrictions import effect_table
from sagm.graph.model.soil.layout import soil_of
from sagm.graph.model.soil.strata import Strata
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import lag_terms
from sagm.numerics.weights import strip_weights
from tests import dense

N, P = 30, 3


def covariances(count, rng):
    return stats.wishart.rvs(8, np.eye(P) / 8, count, rng).reshape(count, P, P)


def strip(groups):
    """A model with an intercept and a covariate in each group, and a Psi and Thetas for it."""
    rng, group = np.random.default_rng(1), np.arange(N) % groups
    members = np.eye(groups)[group]
    Z = np.hstack([members, members * rng.normal(size=(N, 1))])
    lags, table = lag_terms(strip_weights(N)), effect_table(P, "informative")
    model = Model(rng.normal(size=(N, P)), lags, table, Z=Z, group=group)
    return model, rng.uniform(-0.4, 0.4, (2, P, P)), covariances(groups, rng)


@pytest.mark.parametrize("groups", [1, 2])
def test_the_density_its_gradient_and_its_information(groups):
    model, psi, thetas = strip(groups)
    likelihood, C = Likelihood.of(model, model.X), np.linalg.inv(thetas)
    whole = dense.log_likelihood(model.X, model.W, psi, thetas, model.Z.toarray(), model.group)
    log_det = np.linalg.slogdet(dense.filter_matrix(model.W, psi))[1]
    assert likelihood.log_density(psi, C) + log_det == pytest.approx(whole, rel=1e-10)

    def differences(f):  # They are exact, since the density is quadratic in Psi.
        steps = np.eye(psi.size).reshape(-1, *psi.shape)
        return np.array([(f(psi + h) - f(psi - h)) / 2 for h in steps])

    slopes = differences(lambda at: likelihood.log_density(at, C))
    assert likelihood.gradient(psi, thetas).ravel() == pytest.approx(slopes, abs=1e-9)
    hessian = differences(lambda at: likelihood.gradient(at, thetas).ravel())
    assert likelihood.information(thetas) == pytest.approx(-hessian, abs=1e-9)


def test_the_density_with_soil():
    (model, psi, thetas), rng = strip(1), np.random.default_rng(2)
    soil = soil_of(1.0 * np.indices((6, 5)).reshape(2, -1).T, np.zeros(N, dtype=int))
    model = replace(model, soil=soil, Z=np.empty((0, 0)))
    shape, sigmas = rng.uniform(0.2, 0.8, 5), covariances(len(soil.parts), rng)
    law = ErrorLaw.of(model, {"Theta": thetas, "Sigma": sigmas, "soil_shape": shape})
    likelihood = Likelihood.of(model, model.X, strata=Strata.of(soil.basis, model.Z))
    expected = stats.multivariate_normal.logpdf(
        dense.residuals(model.X, model.W, psi).ravel("F"),
        cov=dense.soil_covariance(soil, shape, sigmas, thetas, model.group),
    )
    constant = -N * P / 2 * np.log(2 * np.pi)
    assert likelihood.log_density(psi, law.total) + constant == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("groups", [1, 2])
def test_the_means_are_drawn_from_their_matrix_normal_conditional(groups):
    (model, psi, thetas), count = strip(groups), 20_000
    draws = {"Psi": psi, "Theta": thetas}
    draws = {name: np.broadcast_to(at, (1, count, *at.shape)) for name, at in draws.items()}
    gamma = draw_coefficients(model, draws, np.random.default_rng(3))["Gamma"][0]
    Z = model.Z.toarray()
    mean = np.linalg.lstsq(Z, dense.residuals(model.X, model.W, psi))[0]
    for g, theta in enumerate(thetas):
        own = Z[model.group == g].any(axis=0)
        root = np.linalg.cholesky(np.kron(Z[:, own].T @ Z[:, own], theta))
        scores = (gamma - mean)[:, own].reshape(count, -1) @ root
        assert scores.T @ scores / count == pytest.approx(np.eye(2 * P), abs=6 / np.sqrt(count))


def test_errors_are_simulated_for_traits_of_very_different_sizes():
    model, _, thetas = strip(1)
    size = np.array([1.0, 1e-7, 1e7])
    draws = {"Theta": np.broadcast_to(thetas / np.outer(size, size), (500, 1, P, P))}
    errors = ErrorLaw.of(model, draws).simulated(np.random.default_rng(4)).reshape(-1, P)
    scores = errors / size @ np.linalg.cholesky(thetas[0])
    assert np.cov(scores.T) == pytest.approx(np.eye(P), abs=6 / np.sqrt(len(scores)))


SOIL_PROGRAM = """
data { matrix[5, 3] E; vector[1] dof; array[5] int stratum; }
parameters { vector[6] free; }
model {
  vector[7] part = sagm_soil_covariance(free, 3);
  matrix[1, 6] C = to_matrix(part[1 : 6], 1, 6);
  target += part[7] + sagm_strata_log_density(E, stratum, C, dof);
}
"""


def test_the_soil_functions_for_users_own_programs():
    rng, below = np.random.default_rng(5), np.tril_indices(P, -1)
    E, points = rng.normal(size=(5, P)), rng.normal(0, 0.7, (4, 6))

    def sds_and_correlations(free):
        r21, r31, partial = np.tanh(free[P:])
        r32 = r21 * r31 + partial * np.sqrt((1 - r21**2) * (1 - r31**2))
        return np.r_[np.log1p(np.exp(free[:P])), r21, r31, r32]

    def expected(free):
        values, correlation = sds_and_correlations(free), np.eye(P)
        correlation[below] = correlation.T[below] = values[P:]
        jacobian = [sds_and_correlations(free + 1e-20j * h).imag / 1e-20 for h in np.eye(6)]
        covariance = correlation * np.outer(values[:P], values[:P])
        log_prior = np.linalg.slogdet(jacobian)[1] - 0.5 * values[:P] @ values[:P]
        return log_prior + stats.multivariate_normal.logpdf(E, cov=covariance).sum()

    code = f"functions {{\n{stan_file('sagm_soil.stan')}}}{SOIL_PROGRAM}"
    data = {"E": E, "dof": np.array([5.0]), "stratum": np.ones(5, dtype=int)}
    with closing(open_engine("stanli", code)) as engine:
        found = engine.log_density(Target(data, {"free": (6,)}, ()), points)[0]
    assert found == pytest.approx([expected(point) for point in points], rel=1e-9)
