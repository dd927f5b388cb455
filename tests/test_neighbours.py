"""Same-crop neighbours, sides, joint fits, distance and strip width."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.report.folder import write_results
from tests import dense
from validation import neighbour_trials
from validation.neighbour_trials import COLUMNS, grown, truth
from validation.trials import grid

SHORT = COLUMNS | {"seed": 1, "chains": 2, "warmup": 300, "draws": 600, "soil": "none"}
TINY = SHORT | {"chains": 1, "warmup": 100, "draws": 100, "retries": 0}


def scores(table, values):
    return ((table["mean"] - values) / table["sd"]).abs()


PSI = np.zeros((2, 2, 4, 2, 2))
PSI[..., 0, 1] = np.array([[-0.8, 0.8], [-0.8, -0.8]])[..., None]  # Crop 0 is kind to 1.


def in_strips(width, rows, cols, rng, noise=1.0):
    """Border plots gain from the other crop, in proportion to its share of their neighbours."""
    places, near = grid(rows, cols)
    crop = (places["col"].to_numpy() - 1) // width % 2
    share = (near & (crop[:, None] != crop)).sum(axis=1) / near.sum(axis=1)
    shocks = (
        noise * rng.normal(size=(len(crop), 2)) + share[:, None] * np.array([[2, 8], [0, -2]])[crop]
    )
    X = grown(places, near, crop, PSI, shocks) + 20
    return places.assign(crop=crop, height=X[:, 0], mass=X[:, 1])


@pytest.fixture(scope="module")
def same():
    return sagm.fit(
        in_strips(3, 30, 24, np.random.default_rng(1)), **SHORT, same=True, outcome="mass"
    )


def test_contrasts_are_other_less_same_and_lead_the_findings(same, tmp_path):
    effects, table = same.effects().query("kind == 'between' and role == 'free'"), same.contrasts()
    assert len(effects) == 4 and scores(effects, truth(PSI, effects)).max() < 3.5
    assert [*table, "firm", "lower_95", "upper_95"] == list(effects)
    assert scores(table, [0, 1.6]).max() < 3.5
    said = same.findings().query("kind not in ('presence', 'mixture')").reset_index()
    assert said["kind"][0] == "contrast" and said["firm"][:2].all()
    assert "if they are 0 than if they are 1" in said["text"][1]
    assert "kind_partly_confounded" in same.diagnostics.codes
    write_results(same, tmp_path, 0.5)
    assert len(pd.read_csv(tmp_path / "contrasts.csv")) == 2 and (tmp_path / "strips.csv").exists()


@pytest.mark.parametrize("width", [1, 2, 4])
def test_strips_agree_with_a_simulated_field(same, width):
    field = in_strips(width, 21, 6 * width, np.random.default_rng(0), noise=0).query("row == 11")
    middle = field[field["col"].between(2 * width + 1, 4 * width)]
    means = middle.groupby("crop")["mass"].mean()
    table = same.strips([width]).query("trait == 'mass'").set_index("measure")
    assert scores(table.loc["mean"], means.to_numpy()).max() < 3.5
    ratio = table.loc["land equivalent ratio"]
    assert abs(ratio["mean"] - means.mean() / 20) < 3.5 * ratio["sd"] < 0.1
    assert ratio["reference"] == "interior plots" and table["extrapolated"].all()
    assert scores(table.loc["border effect"], [0, 0]).min() > 2
    predicted = same.predict(width).query("trait == 'mass'")
    assert predicted["mean"].to_numpy() == pytest.approx(
        table.loc["mean", "mean"].to_numpy(), abs=0.05
    )


def test_strips_with_rows_deeper_than_any_that_was_grown_have_no_forecast(same):
    table = same.strips([8]).query("measure != 'border effect'")
    assert len(table) == 5 and table["mean"].isna().all()


def test_sole_crops_are_the_reference_where_there_are_any():
    rng = np.random.default_rng(2)
    mixed, alone = in_strips(3, 12, 12, rng).assign(site="mixed"), grid(6, 6)[0]
    sole = [
        alone.assign(
            site=f"sole {c}", crop=c, height=rng.normal(20, 1, 36), mass=rng.normal(10, 1, 36)
        )
        for c in (0, 1)
    ]
    table = sagm.fit(pd.concat([mixed, *sole]), **TINY, group="site", outcome="mass").strips([3])
    ratio = table.query("trait == 'mass' and category == 'both'").iloc[0]
    assert ratio["reference"] == "sole crop" and not ratio["extrapolated"]
    assert ratio["mean"] == pytest.approx(mixed["mass"].mean() / 10, abs=0.1)


def test_unused_links_and_a_confounded_layout_are_named():
    rng = np.random.default_rng(3)
    with pytest.warns(sagm.SagmWarning, match="links are between plots of one category.*--same"):
        sagm.fit(in_strips(3, 6, 12, rng), **TINY)
    fit = sagm.fit(in_strips(1, 16, 16, rng), **SHORT, same=True)
    assert "kind_confounded" in fit.diagnostics.codes
    assert not fit.findings().query("kind == 'contrast'")["firm"].any()


def test_shade_from_one_side():
    rng, (places, near) = np.random.default_rng(4), grid(20, 20)
    crop, psi = (places["row"] + places["col"]).to_numpy() % 2, np.zeros((2, 2, 4, 2, 2))
    psi[0, 1, 1, 0, 1] = -2.5  # From the row after.
    X = grown(places, near, crop, psi, rng.normal(size=(400, 2)))
    fit = sagm.fit(places.assign(crop=crop, height=X[:, 0], mass=X[:, 1]), **SHORT, sides=True)
    effects = fit.effects().query("kind == 'between' and role == 'free'")
    assert len(effects) == 8 and effects.loc[effects["mean"].idxmin(), "side"] == "row+"
    assert scores(effects, truth(psi, effects)).max() < 3.5
    (said,) = fit.findings().query("kind == 'sides' and firm")["text"]
    assert said.endswith("than from one in the row after.")
    assert {side for *_, side in fit.graph("between", 0.999).edges(data="side")} == {"row+"}


def test_a_joint_fit_ranks_the_aggressor(tmp_path):
    rng, (places, near) = np.random.default_rng(5), grid(20, 20)
    crop, psi = rng.permutation(400) % 5, np.zeros((5, 5, 4, 2, 2))
    psi[2, [0, 1, 3, 4], :, 0, 1] = -2
    X = grown(places, near, crop, psi, rng.normal(size=(400, 2)))
    fit = sagm.fit(
        places.assign(crop=crop, height=X[:, 0], mass=X[:, 1]),
        **SHORT | {"draws": 1000},
        joint=True,
    )
    assert isinstance(fit, sagm.Fit) and fit.diagnostics.ok and fit.draws["Psi"].shape[2] == 20
    assert (
        fit.findings()
        .query("kind == 'ranking' and firm")["text"]
        .iloc[0]
        .startswith("2 stands out")
    )
    write_results(fit, tmp_path, 0.5)
    ranks = pd.read_csv(tmp_path / "rankings.csv")
    assert ranks[ranks["as"] == "aggressor"]["category"].iloc[0] == 2


@pytest.fixture(scope="module")
def everything():
    plots = neighbour_trials.trial("joint", np.random.default_rng(6))[0].query(
        "row <= 6 and col <= 7"
    )
    plots = plots.assign(
        crop=plots["crop"] % 3, water=np.sin(plots.index), mass=plots["mass"].mask(plots.index == 3)
    )
    options = {"same": True, "sides": True, "joint": True, "diagonal": "shared", "prior": "ng"}
    return sagm.fit(
        plots,
        **TINY | {"soil": "field", "draws": 40},
        **options,
        covariates="water",
        missing="model",
    )


def test_the_options_combine_and_are_saved(everything, tmp_path):
    everything.save(tmp_path / "fit.nc")
    write_results(everything, tmp_path, 0.5)
    again = sagm.load(tmp_path / "fit.nc")
    assert again.draws.identical(everything.draws) and again.findings().equals(
        everything.findings()
    )
    assert np.isfinite(again.to_arviz(log_likelihood=True)["log_likelihood"]["X"]).all()


@pytest.mark.parametrize("orders", [None, 3])
def test_impacts_of_any_terms(everything, orders):
    model, category = everything.record.model, everything.record.labels.category
    n = model.n
    R = np.array([dense.filter_matrix(model.W, psi) for psi in everything.draws["Psi"].values[0]])
    table = everything.impacts(orders=orders).query("cause == 'height' and to_trait == 'mass'")
    for row in table.to_dict("records"):
        whole = (
            np.linalg.inv(R)
            if orders is None
            else np.linalg.matrix_power(np.eye(2 * n) - R, row["order"])
        )
        slopes = whole[:, n:, :n].mean(axis=0) * (category == int(row["from_category"]))
        target = category == int(row["to_category"])
        direct, total = np.diag(slopes)[target].mean(), slopes[target].sum(axis=1).mean()
        expected = {"direct": direct, "indirect": total - direct, "total": total}[row["impact"]]
        assert row["mean"] == pytest.approx(expected, abs=1e-9)


def test_a_radius_a_decay_and_their_comparison():
    rng = np.random.default_rng(7)
    points, crop = rng.random((300, 2)) * 20, np.arange(300) % 2
    distance = np.linalg.norm(points[:, None] - points, axis=2) + 99 * np.eye(300)
    near = (distance <= 2) * (crop[:, None] != crop)
    height = rng.normal(size=300)
    mass = rng.normal(size=300) - 2 * near @ height / np.maximum(near.sum(axis=1), 1)
    plots = pd.DataFrame(
        {"row": points[:, 0], "col": points[:, 1], "crop": crop, "height": height, "mass": mass}
    )
    links = sagm.read_trial(plots, **COLUMNS, neighbours="radius:2", decay=2).links.toarray()
    weights = (distance <= 2) / distance**2
    assert links / links.max() == pytest.approx(weights / weights.max())
    table = sagm.compare(plots, radii=[1, 2, 4], **TINY | {"draws": 300}, neighbours="knn:3")
    assert table.index[0] == "radius:2" and table["preferred"].iloc[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"same": True, "constraint": "symmetric"}, "only traits in one order"),
        ({"sides": True, "triangular": ("upper", "lower")}, "only traits in one order"),
        ({"same": True, "neighbours": "row"}, "has a neighbour of its own kind"),
        ({"same": True, "category": None}, "need --category"),
        ({"sides": True, "traits": "mass"}, "With one trait"),
        ({"sides": True, "row": None, "col": None, "group": "row"}, "needs a position"),
        ({"decay": 1}, "needs neighbours by knn:K or radius:R"),
        ({"neighbours": "radius:far"}, "needs a distance above 0"),
        ({"same": "yes"}, "True or False"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_sampling(options, message, monkeypatch):
    monkeypatch.setattr("sagm.api.fitting.run", None)
    with pytest.raises(sagm.InputError, match=message):
        sagm.fit(in_strips(1, 6, 6, np.random.default_rng(0)), **COLUMNS | options)
