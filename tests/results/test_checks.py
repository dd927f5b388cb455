"""Asymmetry, model checks, comparison and graphs."""

import networkx as nx
import numpy as np
import pytest

import sagm
from sagm.graph.record import Record
from tests import dense
from tests.helpers import NO_SOIL, QUICK, field, one_way


def test_asymmetry_is_found_and_what_the_restriction_decides_is_marked(fitted):
    table = fitted.asymmetry().set_index(["from_trait", "to_trait"])
    assert table["decided_by"].tolist() == ["restriction", "data", "restriction", "restriction"]
    assert table["asymmetric"].tolist() == [False, True, False, False]
    psi = fitted.draws.Psi.sel(from_trait="height", to_trait="yield")
    gap = psi.sel(direction="wheat -> bean") - psi.sel(direction="bean -> wheat")
    assert table.loc[("height", "yield"), ["mean", "sd"]].tolist() == pytest.approx(
        [gap.values.mean(), gap.values.std()]
    )


def test_under_symmetry_the_prior_decides_the_asymmetry():
    fit = sagm.fit(field(one_way(0)), **NO_SOIL, constraint="symmetric", seed=1)
    assert fit.asymmetry()["decided_by"].tolist() == [
        "restriction",
        "prior",
        "prior",
        "restriction",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("made", "psi"),
    [
        ("none", one_way(0)),
        ("one", [[[0, 0.7], [0, 0]]] * 2),
        ("two", [[[0, -0.7], [0, 0]], [[0, 0.7], [0, 0]]]),
    ],
)
def test_cross_validation_prefers_the_model_that_made_the_data(made, psi):
    table = sagm.compare(field(psi, rows=14, cols=16), **NO_SOIL, seed=1, chains=2)
    assert table.index[table["preferred"]].tolist() == [made] and table["ok"].all()
    simpler = table.loc[["none", "one", "two"][: ["none", "one", "two"].index(made)]]
    assert (simpler["behind"] > 2 * simpler["behind_se"]).all()


def test_only_fits_of_the_same_data_are_compared(fitted, rich):
    with pytest.raises(sagm.InputError, match="different data"):
        sagm.compare({"a": fitted, "b": rich})


@pytest.mark.parametrize("diagonal", ["zero", "shared"])
def test_moran_warns_of_an_omitted_trend_only(plots, diagonal):
    options = NO_SOIL | QUICK | {"diagonal": diagonal}
    trending = plots.assign(**{"yield": plots["yield"] + 0.25 * plots["row"]})
    with pytest.warns(
        sagm.SagmWarning, match="Spatial structure is left in the residuals of yield"
    ):
        sagm.fit(trending, **options)
    for quiet in (sagm.fit(plots, **options), sagm.fit(trending, **options, covariates="row")):
        assert (
            not quiet.moran()["structure_left"].any() and not quiet.graph_judge.diagnostics.cautions
        )


def test_morans_i_matches_its_definition(fitted, plots):
    near = (
        np.abs(plots["row"].values[:, None] - plots["row"].values)
        + np.abs(plots["col"].values[:, None] - plots["col"].values)
        == 1
    )
    w, record, values = near / near.sum(axis=1, keepdims=True), fitted.record, []
    for draw in record.some(200):
        e = (
            dense.residuals(record.model.X, record.model.W, draw["Psi"])
            - record.model.Z @ draw["Gamma"]
        )
        values.append(np.diag(e.T @ w @ e) / np.diag(e.T @ e))
    assert fitted.moran()["moran_i"][:2].to_numpy() == pytest.approx(np.mean(values, axis=0))


def test_predictive_checks_notice_a_skewed_trait(fitted, plots, monkeypatch):
    # Enough fields for the Monte Carlo error to be well under the threshold.
    monkeypatch.setattr(Record, "draw_count", lambda *_: 2000)
    assert fitted.predictive_checks()["p_value"].min() > 0.005
    skewed = sagm.fit(
        plots.assign(height=np.exp(plots["height"])), **NO_SOIL, seed=1, draws=1000
    ).predictive_checks()
    p_values = skewed.query("trait == 'height' and statistic == 'skewness'")["p_value"]
    assert p_values.tolist() == pytest.approx([2 / 2001] * 2)


def test_the_three_graphs(fitted, tmp_path):
    arrow = (("bean", "height"), ("wheat", "yield"))
    assert list(fitted.graph("between", 0.95).edges) == [arrow]
    assert len(fitted.graph("within", 0.95).edges) == 2 and not fitted.graph("within").is_directed()
    assert len(fitted.graph("chain", 0.95).edges) == 5 < len(fitted.graph("chain", 0.001).edges)
    fitted.write_graphml(tmp_path / "g.graphml", level=0.95)
    again = nx.read_graphml(tmp_path / "g.graphml")
    between = [
        (again.nodes[a]["label"], again.nodes[b]["label"])
        for a, b, kind in again.edges(data="kind")
        if kind == "between"
    ]
    assert between == [("bean height", "wheat yield")] and len(again.edges) == 5


def test_separation():
    chain = [[1.5, -0.7, 0], [-0.7, 2, -0.7], [0, -0.7, 1.5]]
    plots = field(np.zeros((2, 3, 3)), [chain] * 2, rows=16, cols=16)
    fit = sagm.fit(plots, **NO_SOIL | {"traits": ["height", "yield", "leaves"]}, **QUICK)
    assert fit.separated("height", ["leaves"], given="yield", level=0.95)
    assert not fit.separated("height", "leaves", level=0.95)
    with pytest.raises(sagm.InputError, match='Did you mean "leaves"'):
        fit.separated("height", "leaf")
    with pytest.raises(sagm.InputError, match="between 0 and 1"):
        fit.graph(level=95)


def test_arviz_gets_labelled_draws(fitted):
    data = fitted.to_arviz(log_likelihood=True)
    assert (
        data["posterior"]["Psi"]
        .sel(direction="bean -> wheat", from_trait="height", to_trait="yield")
        .mean()
        > 0.5
    )
    assert (
        data["log_likelihood"]["X"].shape == (4, 1000, 196)
        and not data["sample_stats"]["diverging"].any()
    )


def test_arvizs_scale_cannot_turn_a_comparison_round(plots, fitted, monkeypatch):
    import arviz

    if "stats.ic_scale" not in arviz.rcParams:
        pytest.skip("this ArviZ has no such setting")
    fits = {"true": fitted, "none": sagm.fit(plots, **NO_SOIL, spatial="none", seed=1)}
    usual = sagm.compare(fits)
    monkeypatch.setitem(arviz.rcParams, "stats.ic_scale", "deviance")
    assert sagm.compare(fits).equals(usual) and usual.index[0] == "true"
