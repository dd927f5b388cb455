"""Impacts, leave-one-out densities and predictions against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sagm
from sagm.results.checks.plot_densities import plot_log_densities
from tests import dense
from tests.conftest import RICH, rich_plots
from tests.helpers import NO_SOIL

TINY = {"seed": 1, "chains": 1, "warmup": 200, "draws": 30, "retries": 0}


@pytest.fixture(scope="module", params=["rich", "knn", "single"])
def fit(request, rich):
    if request.param == "rich":
        return rich
    rng = np.random.default_rng(2)
    plots = rich_plots().assign(row=rng.random(36), col=rng.random(36))
    changes = {"neighbours": "knn:3", "theta": "shared", "prior": "normal"}
    return sagm.fit(
        plots, **RICH | changes | ({"category": None} if request.param == "single" else {}), **TINY
    )


def all_draws(fit, name):
    return np.concatenate(fit.draws[name].values)


@pytest.mark.parametrize("orders", [None, 3])
def test_impacts(fit, orders):
    model, category = fit._record.model, fit._record.labels.category
    n, p = model.X.shape
    R = np.array([dense.filter_matrix(model.W, psi) for psi in all_draws(fit, "Psi")])
    table = fit.impacts(0.8, orders=orders)
    assert set(table["kind"]) == {"trait", "covariate"}
    for row in table.to_dict("records"):
        if row["from_category"] != fit.categories[-1] and row["to_trait"] != "yield":
            continue  # Three quarters of the rows are enough, and quicker.
        multiplier = (
            np.linalg.inv(R)
            if orders is None
            else np.linalg.matrix_power(np.eye(n * p) - R, row["order"])
        )
        shock = (
            np.eye(p)[[fit.traits.index(row["cause"])]]
            if row["kind"] == "trait"
            else np.concatenate(fit.draws.Gamma.sel(term=row["cause"]).values)
        )
        slopes = (
            multiplier.reshape(-1, p, n, p, n)[:, fit.traits.index(row["to_trait"])]
            * shock[:, None, :, None]
        ).sum(axis=2)
        source, target = (
            category == fit.categories.index(row[f"{end}_category"]) for end in ("from", "to")
        )
        total = slopes[:, target][:, :, source].sum(axis=2).mean(axis=1)
        direct = (np.diagonal(slopes, axis1=1, axis2=2) * source)[:, target].mean(axis=1)
        values = {"direct": direct, "indirect": total - direct, "total": total}[row["impact"]]
        assert [row["mean"], row["upper"]] == pytest.approx(
            [values.mean(), np.quantile(values, 0.9)], rel=1e-6, abs=1e-9
        )


def test_each_plots_density_given_the_others(fit):
    record = fit._record
    model, draw, scale = record.model, record.some(1)[0], record.labels.units.scale
    mean, covariance = dense.joint(
        model.W, draw["Psi"], draw["Theta"], model.group, model.Z @ draw["Gamma"]
    )
    x = record.completed(draw).T.ravel()

    def density(cells):
        return stats.multivariate_normal.logpdf(
            x[cells], mean[cells], covariance[np.ix_(cells, cells)]
        )

    plot_of, seen = np.tile(np.arange(model.n), model.p), ~np.isnan(model.X)
    expected = [
        density((plot_of != i) | seen.T.ravel())
        - density(plot_of != i)
        - np.log(scale[record.labels.category[i], seen[i]]).sum()
        for i in range(model.n)
    ]
    assert plot_log_densities(record)[0, 0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("interior", ["average", "absent"])
def test_prediction(rich, interior):
    row, col = np.indices((3, 8)).reshape(2, -1)
    crop, water = 1 * (col % 5 > 2), np.linspace(-1, 2, 24)
    new = pd.DataFrame(
        {
            "row": row,
            "col": col,
            "crop": np.where(crop, "Wheat", "bean"),
            "water": water,
            "block": "south",
        }
    )
    near = np.maximum(np.abs(row[:, None] - row), np.abs(col[:, None] - col)) == 1
    W = [
        m / np.maximum(m.sum(axis=1, keepdims=True), 1)
        for m in (near * np.outer(crop == c, crop != c) for c in (0, 1))
    ]
    centre = rich_plots().groupby("crop")[["height", "yield"]].mean().to_numpy()
    owner = np.eye(2)[crop]
    Z = np.hstack([owner, owner, owner * water[:, None]])
    assert rich.draws.term.values.tolist()[1::2] == [
        "wheat: intercept",
        "wheat: block = south",
        "wheat: water",
    ]
    means = []
    for psi, gamma in zip(all_draws(rich, "Psi"), all_draws(rich, "Gamma"), strict=True):
        # In the user's units, the neighbours act through their distance from their category's mean.
        offset = np.array([centre[1] @ psi[0], centre[0] @ psi[1]])[crop]
        shocks = Z @ gamma - offset * (sum(W).any(axis=1) | (interior == "absent"))[:, None]
        X = np.linalg.solve(dense.filter_matrix(W, psi), shocks.T.ravel()).reshape(2, -1).T
        means.append([X[crop == c].mean(axis=0) for c in (0, 1)])
    table = rich.predict(new, interior=interior)
    assert table["mean"].to_numpy() == pytest.approx(np.mean(means, axis=0).ravel())
    assert table["lower"].to_numpy() == pytest.approx(np.quantile(means, 0.05, axis=0).ravel())
    with pytest.raises(sagm.InputError, match='no block "east"'):
        rich.predict(new.assign(block="east"))


def test_a_contact_term_lets_the_data_compare_strip_widths():
    from tests.helpers import field, one_way

    plots = field(one_way(0), rows=12, cols=24, width=4)
    border = plots["col"].mod(4).isin([0, 1]) & plots["col"].between(2, 23)
    plots["yield"] += 2 * (border & (plots["crop"] == "bean"))
    fit = sagm.fit(plots, **NO_SOIL, contact=True, seed=1)
    for width, share in ((1, 1), (4, 0.5), (10, 0.2)):
        row = (
            fit.predict(width, gain="saturates")
            .query("category == 'bean' and trait == 'yield'")
            .iloc[0]
        )
        assert abs(row["mean"] - 2 * share) < 3 * row["sd"] < 0.5
        assert row["interior_share"] == pytest.approx(1 - share)


def test_impacts_warn_where_spillovers_do_not_fade():
    truth = sagm.simulate(60, 8, constraint="symmetric", seed=1)
    fit = sagm.SAGM(
        truth.X,
        truth.W,
        "normal",
        "symmetric",
        nBurnin=200,
        nIter=50,
        seed=1,
        retries=0,
        chains=1,
        verbose=False,
    ).fit
    R = dense.filter_matrix(truth.W, truth.Psi.transpose(2, 0, 1))
    assert np.abs(np.linalg.eigvals(np.eye(len(R)) - R)).max() > 1.2
    with pytest.warns(sagm.SagmWarning, match="fade with distance with probability 0.0"):
        fit.impacts()
