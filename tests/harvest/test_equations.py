"""The mixed-model equations and the tail probabilities, against dense NumPy and exact laws."""

import numpy as np
import pytest
from scipy import sparse, stats

import sagm
from sagm.design.design import design_of
from sagm.harvest.equations import Equations, Sizes
from sagm.harvest.estimates.quantities import p_value
from sagm.harvest.model import mixed_model
from sagm.harvest.responses import responses
from sagm.harvest.verdicts.judge import sign_of
from validation.grower import Switches, grow


@pytest.mark.parametrize("is_direct", [True, False])
def test_a_draw_has_the_mean_and_the_covariance_of_dense_algebra(is_direct):
    trial, rng = grow(Switches(varieties=3, blocks=2, rows=2), 1), np.random.default_rng(1)
    design = design_of(sagm.read_trial(trial.plots, **trial.options))
    model = mixed_model(design, responses(design)[0], with_soil=True)
    equations, count = Equations(model), 600
    equations.is_direct = is_direct
    sds, slopes = (
        rng.uniform(0.02, 0.3, len(model.terms)),
        rng.normal(0, 0.3, len(model.correlated)),
    )
    errors, weights = (
        rng.uniform(0.05, 0.2, model.group.max() + 1),
        rng.uniform(0.5, 2, len(model.y)),
    )
    z = np.log(model.y) - model.offset

    A = np.hstack([sparse.csr_array(term.design).toarray() for term in model.terms])
    root = np.diag(np.repeat(sds, equations.widths))
    for slope, (beside, own) in zip(slopes, model.correlated, strict=True):
        root[model.columns[beside]] += slope * root[model.columns[own]]
    prior, W = root @ root.T, weights / errors[model.group] ** 2
    covariance = np.linalg.inv(np.linalg.inv(prior) + A.T @ (W[:, None] * A))
    mean, sd = covariance @ A.T @ (W * z), np.sqrt(np.diag(covariance))

    one, many = (
        Sizes(*(np.tile(part, (n, 1)) for part in (sds, slopes, errors))) for n in (1, count)
    )
    equations.prepare(weights, one)
    assert model.correlated
    assert np.abs((equations.effects(equations.solve(z, one), one)[0] - mean) / sd).max() < 0.03
    draws = equations.effects(equations.draw(z, many, rng), many)
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 4.5 / np.sqrt(count)
    assert np.abs(draws.std(axis=0) / sd - 1).max() < 4.5 / np.sqrt(2 * count)


@pytest.mark.parametrize(("count", "dof", "p"), [(1, 6, 0.03), (3, 12, 0.01), (8, 60, 0.002)])
def test_a_p_value_is_that_of_the_f_test_for_a_multivariate_t(count, dof, p):
    rng = np.random.default_rng(2)
    shift = np.sqrt(count * stats.f.isf(p, count, dof)) * np.eye(count)[0]
    draws = stats.multivariate_t(shift, df=dof, seed=rng).rvs(20_000).reshape(20_000, count)
    assert np.log(p_value(draws @ rng.normal(size=(count, count))) / p) == pytest.approx(0, abs=0.4)


def test_a_verdict_at_five_percent_is_that_of_the_95_percent_interval():
    draws = np.random.default_rng(3).standard_t(4, 4000)
    lower, upper = np.quantile(draws, [0.025, 0.975])
    shifts = (-lower + 1e-6, -lower - 1e-6, -upper + 1e-6, -upper - 1e-6)
    assert [sign_of(draws + shift, 0.05) for shift in shifts] == [1, 0, 0, -1]
    normal = np.random.default_rng(3).normal(size=4000)
    assert [sign_of(normal + score, 1e-5) for score in (3.9, 4.9)] == [0, 1]
