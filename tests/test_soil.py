"""Fits with soil, and every result that must account for it."""

import numpy as np
import pandas as pd
import pytest
from scipy import fft, stats

import sagm
from sagm.graph.checks.plot_densities import plot_log_densities
from sagm.graph.model.building import soil_choice as choice
from sagm.graph.model.soil.layout import soil_of
from sagm.report.folder import write_results
from tests import dense
from tests.conftest import RICH, rich_plots
from tests.helpers import COLUMNS, field, one_way

SHORT = {"seed": 1, "chains": 2, "warmup": 300, "draws": 700}
TINY = {"seed": 1, "chains": 1, "warmup": 100, "draws": 200, "retries": 0}


@pytest.fixture(scope="module")
def patchy():
    """No effects, and a fertile patch that raises height by up to 5 and yield by up to 50."""
    plots = field(one_way(0), rows=14, cols=16, seed=2)
    patch = 5 * np.exp(-((plots["row"] - 5) ** 2 + (plots["col"] - 10) ** 2) / 30)
    return plots.assign(
        height=plots["height"] + patch, patch=patch, **{"yield": 10 * (plots["yield"] + patch)}
    )


@pytest.fixture(scope="module")
def soiled(patchy):
    return sagm.fit(patchy, **COLUMNS, **SHORT)


def scores(fit):
    effects = fit.effects().query("kind == 'between' and role == 'free'")
    return effects["mean"] / effects["sd"]


def test_a_fertile_patch_is_no_neighbour_effect(patchy, soiled):
    plain = sagm.fit(patchy, **COLUMNS, **SHORT, soil="none")
    assert scores(plain).min() > 3 and 'soil="field"' in " ".join(plain.diagnostics.cautions)
    assert scores(soiled).abs().max() < 2.5 and soiled.settings["soil"] == "field"
    assert soiled.diagnostics.ok and soiled.diagnostics.model_ok
    within = soiled.effects().query("kind == 'within'").iloc[0]
    assert abs(within["mean"]) < 3 * within["sd"]
    table = sagm.compare({"soil": soiled, "none": plain})
    assert table.loc["none", "behind"] > 2 * table.loc["none", "behind_se"] > 0


def test_collinear_traits_on_two_soils_are_sampled_at_the_peak_that_made_them():
    """A short trend and long patches. From middling shapes, the search swaps the two."""
    rng, size = np.random.default_rng(7), (60, 30)
    row, col = np.indices(size)
    r, c = 2 - 2 * np.cos(np.pi * row / size[0]), 2 - 2 * np.cos(np.pi * col / size[1])
    trend, patches = (
        fft.idctn(np.sqrt(s / s.mean()) * rng.normal(size=size), norm="ortho")
        for s in ((0.6 + 0.02 * r + c) ** -1.5, 1 / ((0.03 + 0.84 * r) * (0.002 + 0.96 * c)))
    )
    height = 0.8 * trend + patches + rng.normal(size=size)
    columns = {"row": row, "col": col, "crop": np.where(col % 2, "a", "b"), "height": height}
    columns["yield"] = height + 0.3 * rng.normal(size=size)
    plots = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    fit = sagm.fit(plots, **COLUMNS, diagonal="zero", seed=1, retries=0)
    assert fit.diagnostics.ok
    shape = fit.draws["soil_shape"].mean(["chain", "draw"])
    assert shape.sel(shape="anisotropy") < 0.2 and shape.sel(shape="column_correlation") > 0.9


def test_the_soil_is_mapped_in_the_users_units(patchy, soiled, tmp_path):
    table = soiled.soil().query("trait == 'yield'")
    truth = 10 * (patchy["patch"] - patchy["patch"].mean()).to_numpy()
    assert np.corrcoef(table["mean"], truth)[0, 1] > 0.9
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() > 0.8
    assert table["share"].iloc[0] == pytest.approx(truth.var() / patchy["yield"].var(), abs=0.12)
    write_results(soiled, tmp_path, 0.5)
    assert len(pd.read_csv(tmp_path / "soil.csv")) == 2 * len(patchy)
    assert "net of the soil" in (tmp_path / "report.html").read_text()


def test_the_order_of_the_rows_does_not_matter(patchy):
    from sagm.api import preparation

    models = []
    for plots in (
        patchy.drop(index=[4, 50]),
        patchy.drop(index=[4, 50]).sample(frac=1, random_state=0),
    ):
        asked = preparation.request(plots, COLUMNS)
        model = preparation.only_study(asked.trial, asked.options).model
        models.append(model.regressors(model.X)[np.argsort(plots.index)])
    assert models[0] == pytest.approx(models[1], abs=1e-8)


@pytest.fixture(scope="module", params=["rich", "points"])
def varied(request):
    plots, options = rich_plots(), RICH | {"soil": "field"}
    if request.param == "points":
        rng = np.random.default_rng(2)
        plots = plots.assign(row=rng.random(36), col=rng.random(36))
        options |= {"neighbours": "knn:3", "theta": "shared", "category": None, "prior": "normal"}
    return sagm.fit(plots, **options, **TINY)


def joint_covariance(record, draw):
    model = record.model
    return dense.soil_covariance(
        model.soil, draw["soil_shape"], draw["Sigma"], draw["Theta"], model.group
    )


def test_each_plots_density_given_the_others(varied):
    record = varied.record
    model, draw = record.model, record.some(1)[0]
    inverse = np.linalg.inv(dense.filter_matrix(model.W, draw["Psi"]))
    off = record.completed(draw).T.ravel() - inverse @ record.design_mean(draw).T.ravel()
    covariance = inverse @ joint_covariance(record, draw) @ inverse.T

    def density(cells):
        return stats.multivariate_normal.logpdf(off[cells], cov=covariance[np.ix_(cells, cells)])

    plot_of, seen = np.tile(np.arange(model.n), model.p), ~np.isnan(model.X)
    scale = record.labels.units.scale[record.labels.category]
    expected = [
        density((plot_of != i) | seen.T.ravel())
        - density(plot_of != i)
        - np.log(scale[i, seen[i]]).sum()
        for i in range(model.n)
    ]
    assert plot_log_densities(record)[0, 0] == pytest.approx(expected, abs=1e-8)


def test_gamma_is_near_its_exact_conditional(varied):
    """Its draws come from a weighted fit, which generalised least squares can only improve on."""
    record, standardised = varied.record, []
    design = np.kron(np.eye(record.model.p), record.model.Z.toarray())
    for draw in record.some(200):
        weighted = np.linalg.solve(joint_covariance(record, draw), design)
        root = np.linalg.cholesky(design.T @ weighted)
        standardised.append(np.linalg.solve(root, weighted.T @ record.residuals(draw).T.ravel()))
    assert 0.85 < np.mean(np.square(standardised)) < 1.35


def test_a_saved_fit_keeps_its_soil(varied, tmp_path):
    varied.save(tmp_path / "fit.nc")
    again = sagm.load(tmp_path / "fit.nc")
    assert again.draws.identical(varied.draws)
    for name in ("soil", "moran", "predictive_checks", "findings", "impacts"):
        pd.testing.assert_frame_equal(getattr(again, name)(), getattr(varied, name)())


def test_past_a_limit_auto_goes_without_and_field_is_refused(patchy, monkeypatch):
    monkeypatch.setattr(choice, "MAX_GAP_WORK", 300)
    gappy = patchy.assign(height=patchy["height"].mask(patchy.index == 40))
    with pytest.warns(sagm.SagmWarning, match='no term for the soil.*missing="drop"'):
        fit = sagm.fit(gappy, **COLUMNS, missing="model", **TINY)
    assert fit.settings["soil"] == "none" and 'soil="field"' not in " ".join(
        fit.diagnostics.messages
    )
    with pytest.raises(sagm.InputError, match="has no soil"):
        fit.soil()
    with pytest.raises(sagm.InputError, match="Missing cells touch 3 plots"):
        sagm.fit(gappy, **COLUMNS, missing="model", soil="field")


def test_pots_are_told_that_a_shared_environment_looks_the_same(patchy):
    options = {"traits": ["height", "yield"], "category": "crop", "group": "pot"}
    pots = patchy.assign(pot=patchy.index // 2)
    assert "shared environment" in " ".join(sagm.fit(pots, **options, **TINY).findings()["text"])
    with pytest.raises(sagm.InputError, match="needs a position for every plot"):
        sagm.fit(pots, **options, soil="field")


def test_a_checkerboard_has_the_soil_of_its_rows_closed_up():
    row, col = np.indices((6, 8)).reshape(2, -1)
    tray = soil_of(np.column_stack([row, 2 * col + row % 2]), 0 * row)
    grid = soil_of(np.column_stack([row, col]), 0 * row)
    np.testing.assert_array_equal(tray.leak, grid.leak)
    np.testing.assert_array_equal(tray.roughness, grid.roughness)
