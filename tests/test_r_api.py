import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sagm
from sagm import SAGM, make_weights
from sagm.graph.model.building.checks import improper_traits
from sagm.graph.model.restrictions import effect_table
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import lag_terms
from tests.helpers import layout
from validation.examples import HELP_IDX_MAT

X, W = sagm.simulate(20, 3, seed=1).X, make_weights(20)
SHORT = {"nBurnin": 200, "nIter": 40, "seed": 1, "chains": 2, "retries": 0, "verbose": False}


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_the_help_example_matches_the_reference_posterior(shared, seed):
    data = sagm.load_intercrop(shared("r-sagm/intercrop.csv"))
    fit = SAGM(
        data,
        make_weights(40),
        "normal",
        "informative",
        idx_mat=HELP_IDX_MAT,
        seed=seed,
        verbose=False,
    ).fit
    assert fit.diagnostics.max_rhat <= 1.01 and fit.diagnostics.divergences == 0
    assert not fit.diagnostics.messages and fit.diagnostics.prob_stable < 0.01
    for row in pd.read_csv(shared("r-sagm/help-example.csv")).itertuples():
        draws = fit.draws[row.parameter].values[..., row.i - 1, row.j - 1]
        draws = draws[..., int(row.k) - 1] if row.parameter == "Psi" else draws
        assert abs(draws.mean() - row.posterior_mean) < 0.15 * row.posterior_sd
        assert draws.std() == pytest.approx(row.posterior_sd, rel=0.15)


def test_the_help_example_converges_with_the_normal_gamma_prior(shared):
    data = sagm.load_intercrop(shared("r-sagm/intercrop.csv"))
    assert SAGM(
        data, make_weights(40), "ng", "informative", idx_mat=HELP_IDX_MAT, seed=1, verbose=False
    ).fit.diagnostics.ok


def test_the_bean_trial(shared):
    beans = pd.read_csv(shared("data/besag.beans.txt"), sep="\t")
    a = beans["gen"].isin(["Dwarf", "Topless"]).to_numpy()
    row, col = beans["row"].to_numpy(), beans["col"].to_numpy()
    near = (row[:, None] == row) & (np.abs(col[:, None] - col) == 1)
    weights = [
        m / np.maximum(m.sum(axis=1, keepdims=True), 1)
        for m in (near & np.outer(a, ~a), near & np.outer(~a, a))
    ]
    data = beans[["height", "yield"]] - beans[["height", "yield"]].groupby(a).transform("mean")
    fit = SAGM(
        data / data.std(), weights, "normal", triangular=("upper", "upper"), seed=1, verbose=False
    ).fit
    rows = fit.summary().loc[["Psi[B height -> A yield]", "Psi[A height -> B yield]"]]
    slack = 0.005 + 4 * (rows["sd"] / np.sqrt(rows["ess_bulk"]))  # Rounding, and Monte Carlo error.
    assert fit.diagnostics.ok
    assert ((rows["mean"] - [-0.25, -0.27]).abs() < slack).all() and (
        (rows["sd"] - [0.18, 0.13]).abs() < slack
    ).all()


def test_make_weights():
    found = make_weights(4)
    assert found.W_BA.tolist() == [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 0]]
    assert found["W_AB"].tolist() == [[0, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0, 0, 0], [0, 0, 1, 0]]
    assert sparse.issparse(make_weights(100_000).W_BA)


def test_every_form_of_w_gives_the_same_draws():
    pair = list(W.values())
    forms = [
        W,
        pair,
        np.dstack(pair),
        np.dstack(pair).tolist(),
        tuple(map(sparse.csr_matrix, pair)),
    ]
    first, *others = (SAGM(X, form, **SHORT).Psi for form in forms)
    assert all(np.array_equal(first, other) for other in others)


def test_the_arrays_take_draws_evenly_from_all_chains():
    est = SAGM(X, W, **SHORT)
    assert est["Psi"] is est.Psi and "V1" in repr(est.fit.summary())
    expected = est.fit.draws.Psi.values[:, ::2].reshape(40, 2, 3, 3).transpose(2, 3, 1, 0)
    assert np.array_equal(est.Psi, expected)
    assert (est.lambda_sq[[0, 1, 2], [0, 1, 2]] == 1).all() and (est.alpha[0, 1, 0] > 0).all()


def test_idx_mat_counts_from_one():
    with pytest.warns(
        sagm.SagmWarning, match=r"Only 0 effects are known in Psi1 and 1 in Psi2.*here 5"
    ):
        est = SAGM(X, W, "normal", "informative", idx_mat=[[3, 1, 2, 0.7, 0.001]], **SHORT)
    assert est.Psi[2, 0, 1].mean() == pytest.approx(0.7, abs=0.002)


def test_the_single_psi_model_and_the_dense_determinant_run():
    data = np.random.default_rng(0).normal(size=(30, 2))
    assert SAGM(data, layout("single")[0][0], "normal", **SHORT).Psi.std(axis=-1).min() > 0.02
    fit = SAGM(data, layout("dense")[0], "normal", **SHORT).fit
    assert fit.diagnostics.determinant == "dense"
    with pytest.raises(sagm.InputError, match="do not split the plots"):
        fit.impacts()


def test_the_default_restriction_warns_and_upper_upper_does_not():
    data = np.random.default_rng(0).normal(size=(60, 3))
    with pytest.warns(
        sagm.SagmWarning, match=r'largely to the prior.*B V1 -> A V2.*"upper", "upper"'
    ):
        weak = SAGM(data, make_weights(60), "normal", seed=1, verbose=False).fit
    strong = SAGM(
        data, make_weights(60), "normal", triangular=("upper", "upper"), seed=1, verbose=False
    ).fit
    assert weak.diagnostics.ok and not strong.diagnostics.messages
    weak_free, strong_free = (
        f.effects().query("kind == 'between' and role == 'free'") for f in (weak, strong)
    )
    assert not weak_free["identified"].any() and strong_free["identified"].all()
    assert strong_free["narrowing"].to_numpy() == pytest.approx(1 - strong_free["sd"])
    assert weak_free["narrowing"].mean() < strong_free["narrowing"].min()


def test_the_flat_prior_warns_where_it_is_improper():
    data = np.random.default_rng(0).normal(size=(6, 4))
    options = SHORT | {"triangular": ("upper", "upper"), "max_treedepth": 5}
    with pytest.warns(sagm.SagmWarning, match="explain V4 all but exactly.*theta_rate"):
        assert not SAGM(data, make_weights(6), "normal", **options).fit.diagnostics.ok
    proper = SAGM(data, make_weights(6), "normal", **options, theta_rate=0.5).fit
    assert not any("proper" in message for message in proper.diagnostics.messages)


def test_the_flat_prior_is_improper_at_25_plots_and_20_traits():
    truth = sagm.simulate(25, 20, seed=1)
    table = effect_table(20, "triangular")
    assert improper_traits(Model(truth.X, lag_terms(truth.W), table)) == list(range(12, 20))
    assert not improper_traits(
        Model(truth.X[:, :8], lag_terms(truth.W), effect_table(8, "symmetric"))
    )


def changed(array, at, value):
    array = np.array(array, dtype=float)
    array[at] = value
    return array


def known(*rows):
    return {"constraint": "informative", "idx_mat": list(rows)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X[:, 0]}, r"must be \(plots, traits\)"),
        ({"X": X[:10]}, r"W_BA has shape \(20, 20\), but X has 10 plots"),
        ({"X": changed(X, (4, 1), np.nan)}, "row 5 .* trait V2 is nan"),
        ({"X": changed(X, (0, 2), np.inf)}, "row 1 .* trait V3 is inf"),
        ({"X": np.ma.masked_greater(X, 1)}, "is nan"),
        ({"X": X + 1j}, "finite real numbers"),
        ({"X": pd.DataFrame(X).assign(crop="rye")}, "table of numbers"),
        ({"X": changed(X, np.s_[:, 1], 7)}, "V2 is constant"),
        (
            {"X": changed(X, np.s_[:, 2], X[:, 0] - 2 * X[:, 1])},
            r"V1, V2 and V3 are collinear \(V3 = V1 - 2 \* V2\)",
        ),
        ({"X": np.zeros((20, 31))}, "limit is 30"),
        ({"X": np.zeros((1_000_001, 1))}, "limit is 1,000,000"),
        ({"W": np.zeros((2, 20, 20))}, r"shape \(20, 20, 2\)"),
        ({"W": None}, r"shape \(20, 20, 2\)"),
        ({"W": [W.W_BA] * 3}, "a list of 3"),
        (
            {"W": [W.W_BA, changed(W.W_AB, (1, 0), -1)]},
            "Matrix 2 of W, row 2, column 1 .* negative",
        ),
        ({"W": [changed(W.W_BA, (2, 2), 1), W.W_AB]}, "row 3, column 3 .* own neighbour"),
        ({"W": [changed(W.W_BA, (0, 1), np.nan), W.W_AB]}, "must be finite"),
        ({"prior": "Normal"}, 'Did you mean "normal"'),
        ({"constraint": "diagonal"}, "Unknown constraint"),
        ({"triangular": "upper"}, "two triangles"),
        ({"constraint": "informative"}, "needs idx_mat"),
        (known([0, 1, 1, 0, 1]), "row 1: i must be a whole number from 1 to 3"),
        (known([1, 1, 1, 0, 1], [1, 1, 3, 0, 1]), "row 2: k must be a whole number from 1 to 2"),
        (known([1, 1.5, 1, 0, 1]), "row 1: j must be a whole number"),
        (known([1, 1, 1, 0, 0]), "row 1: sd must be"),
        (known([1, 1, 1, np.nan, 1]), "mean must be a finite"),
        (known([1, 2, 1, 0, 1], [1, 2, 1, 1, 1]), "row 2 repeats the effect of row 1"),
        ({"nIter": 0}, "nIter must be"),
        ({"nBurnin": -1}, "nBurnin must be"),
        ({"kappa": 0}, "kappa must be"),
        ({"adapt_delta": 1}, "adapt_delta must be between 0 and 1"),
        ({"seed": -1}, "seed must be"),
        ({"chain": 2}, 'Did you mean "chains"'),
        ({"iter_sampling": 5}, 'Unknown argument "iter_sampling"'),
        ({"engine": "jags"}, "cmdstan, stanli"),
    ],
)
def test_bad_input_is_refused_before_sampling(arguments, message, monkeypatch):
    monkeypatch.setattr("sagm.api.r.run", None)
    with pytest.raises(sagm.InputError, match=message):
        SAGM(**{"X": X, "W": W} | arguments)


def test_the_intercrop_loader_says_where_to_get_the_data(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(sagm.InputError, match=r"install\.packages"):
        sagm.load_intercrop()
    pd.DataFrame(np.ones((3, 4))).to_csv(tmp_path / "x.csv")
    with pytest.raises(sagm.InputError, match=r"\(3, 4\)"):
        sagm.load_intercrop(tmp_path / "x.csv")
