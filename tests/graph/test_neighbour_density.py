"""same, sides and joint in the Stan program, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sagm.api import preparation
from sagm.graph.model.feedback.determinant import determinant_of
from tests import dense
from tests.graph.test_density import check, reference
from validation.neighbour_trials import COLUMNS
from validation.trials import grid


def model_of(count, size=(6, 7), **options):
    rng, places = np.random.default_rng(0), grid(*size)[0]
    n = len(places)
    plots = places.assign(
        crop=rng.permutation(n) % count, height=rng.normal(size=n), mass=rng.normal(size=n)
    )
    if "missing" in options:
        plots.loc[[3, 20], "height"] = np.nan
    asked = preparation.request(plots, COLUMNS | {"soil": "none"} | options)
    # The tolerances are for det R itself. Netting the design's cells out of it is approximate.
    return replace(preparation.only_study(asked.trial, asked.options).model, net_determinant=False)


@pytest.mark.parametrize(
    ("count", "options", "tolerance"),
    [
        (2, {"same": True, "missing": "model", "theta": "separate"}, 1e-8),
        (2, {"sides": True, "diagonal": "shared", "prior": "ng", "neighbours": "queen"}, 1e-8),
        (2, {"same": True, "sides": True, "diagonal": "shared"}, 1e-4),
        (4, {"joint": True, "diagonal": "shared", "missing": "model"}, 1e-8),
        (3, {"joint": True, "same": True, "sides": True, "prior": "ng"}, 1e-8),
    ],
)
def test_the_density(count, options, tolerance):
    check(model_of(count, **options), tolerance, with_pools, jitter=1)


def with_pools(model, at, point):
    free, table = at.target.unpacked(point).get("z_pool", np.zeros(0)), model.table
    scales = 0.3 * np.logaddexp(0, free)

    def entries(effects):
        effects = effects * np.where(table.pool >= 0, np.r_[scales, 1][table.pool] / table.sd, 1)
        psi = effects[table.index].ravel()
        np.add.at(psi, table.added[:, 0], effects[table.added[:, 1]])
        return psi.reshape(table.index.shape)

    log_prior = (stats.halfnorm.logpdf(scales, scale=0.3) - np.logaddexp(0, -free)).sum()
    return reference(model, at, point, entries=entries) + log_prior


def test_the_table_is_within_its_stated_bound():
    model = model_of(2, (20, 24), same=True, diagonal="shared")
    determinant, same = determinant_of(model), np.array([term.same for term in model.lags])
    for a, b in np.random.default_rng(0).uniform(-0.95, 0.95, (12, 2)):
        psi = np.where(same, a, b).reshape(-1, 1, 1)
        exact = np.linalg.slogdet(dense.filter_matrix(model.W, psi))[1]
        assert determinant.blurred(psi, 0)[0] == pytest.approx(exact, abs=1e-3)


def test_the_terms_add_up_to_the_usual_average():
    model = model_of(3, joint=True, same=True, sides=True, neighbours="queen")
    assert sum(model.W).sum(axis=1) == pytest.approx(1)
