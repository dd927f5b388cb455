"""Impacts and leave-one-out densities against dense formulas, and predictions against sums."""

import numpy as np
import pytest
from scipy import stats

import sagm
from sagm.graph.checks.plot_densities import plot_log_densities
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
    model, category = fit.record.model, fit.record.labels.category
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
    record = fit.record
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


def test_a_prediction_for_the_trials_own_layout_is_its_fitted_mean(rich):
    layout = rich_plots()[["row", "col", "crop"]].replace("wheat", "Wheat")
    predicted, means = (
        table.set_index(["category", "trait"]).sort_index()
        for table in (rich.predict(layout), rich.means())
    )
    assert predicted["mean"].to_numpy() == pytest.approx(means["mean"].to_numpy(), rel=1e-3)
    with pytest.raises(sagm.InputError, match='no category "rye"'):
        rich.predict(layout.replace("bean", "rye"))


def test_the_border_rows_let_the_data_compare_strip_widths():
    from tests.helpers import field, one_way

    plots = field(one_way(0), rows=12, cols=24, width=4)
    border = plots["col"].mod(4).isin([0, 1]) & plots["col"].between(2, 23)
    plots["yield"] += 2 * (border & (plots["crop"] == "bean"))
    fit = sagm.fit(plots, **NO_SOIL, seed=1)
    # In strips one plot wide, a second side may add nothing, or as much again.
    single = fit.predict(1, level=0.99).query("category == 'bean' and trait == 'yield'").iloc[0]
    assert 1.5 < single["lower"] < 2.2 and 3.6 < single["upper"] < 5
    for width, share, gain in ((2, 1, 2), (4, 0.5, 2)):
        row = fit.predict(width).query("category == 'bean' and trait == 'yield'").iloc[0]
        assert abs(row["mean"] - gain * share) < 3 * row["sd"] < 0.5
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
