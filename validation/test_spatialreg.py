"""The single-Psi model with one trait is the spatial lag model of spatialreg."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.graph.model.feedback.determinant import determinant_of
from sagm.graph.model.feedback.multipliers import mean_response, own_response
from sagm.graph.model.feedback.spectrum import spectrum_of
from validation import r_bridge

COLUMBUS = """
suppressMessages({library(spdep); library(spatialreg)})
data(oldcol, package = "spdep")
weights <- nb2listw(COL.nb)
model <- lagsarlm(CRIME ~ INC + HOVAL, COL.OLD, weights)
set.seed(seed)
bayes <- spBreg_lag(CRIME ~ INC + HOVAL, COL.OLD, weights,
                    control = list(ndraw = 5500L, nomit = 500L))
flat <- function(found) unlist(found[c("direct", "indirect", "total")])
list(data = as.matrix(COL.OLD[c("CRIME", "INC", "HOVAL")]), W = listw2mat(weights),
     estimate = coef(model)[c("rho", "INC", "HOVAL")], se = c(model$rho.se, model$rest.se[2:3]),
     log_likelihood = as.numeric(logLik(model)), all = coef(model), variance = model$s2,
     impacts = flat(impacts(model, listw = weights)),
     bayes = colMeans(bayes)[c("rho", "INC", "HOVAL")])
"""


@pytest.fixture(scope="module")
def r():
    if reason := r_bridge.unavailable("spatialreg", "spdep"):
        pytest.skip(f"no live R: {reason}")
    return r_bridge.evaluate(COLUMBUS, seed=1)


@pytest.fixture(scope="module")
def fit(r):
    data = pd.DataFrame(r["data"], columns=["crime", "income", "value"])
    return sagm.fit(
        data, traits="crime", covariates=["income", "value"], neighbours=np.argwhere(r["W"]), seed=1
    )


def test_the_likelihood_at_lagsarlms_estimate(r, fit):
    rho, *beta = r["all"]
    model, y = fit.record.model, r["data"][:, 0]
    errors = y - rho * (model.W[0] @ y) - model.Z @ beta
    value = determinant_of(model).log_abs(np.full((1, 1, 1), rho))
    value -= 0.5 * (
        len(y) * np.log(2 * np.pi * r["variance"][0]) + errors @ errors / r["variance"][0]
    )
    assert value == pytest.approx(r["log_likelihood"][0], abs=1e-8)


def test_the_posterior_is_centred_on_lagsarlms_estimate(r, fit):
    rows = fit.summary().loc[
        ["Psi[crime -> crime]", "Gamma[income -> crime]", "Gamma[value -> crime]"]
    ]
    # With 49 plots a posterior mean and a maximum differ a little. R's own sampler is closer.
    assert np.abs((rows["mean"] - r["estimate"]) / r["se"]).max() < 0.3
    assert rows["sd"].to_numpy() == pytest.approx(r["se"], rel=0.2)
    assert np.abs((rows["mean"] - r["bayes"]) / rows["sd"]).max() < 0.15


def test_impacts(r, fit):
    W, psi, ones = fit.record.model.W, np.full((1, 1, 1, 1), r["estimate"][0]), np.ones((49, 1))
    direct = own_response(spectrum_of(W, 1), psi, np.array([49])).item()
    total = mean_response(W, psi, ones, ones / 49).item()
    assert np.outer([direct, total - direct, total], r["estimate"][1:]).ravel() == pytest.approx(
        r["impacts"], rel=1e-8
    )
    table = fit.impacts().query("kind == 'covariate'")
    assert np.abs((table["mean"] - r["impacts"]) / table["sd"]).max() < 0.3
