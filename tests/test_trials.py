"""Trials as they are run: several seasons, many varieties, and each crop's own traits."""

import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import optimize

import sagm
from sagm.cli import main
from sagm.graph.estimates.soil import lasting_shares
from sagm.report.catalogue import picture_kinds
from sagm.report.folder import write_results
from sagm.report.tables import by_level
from validation import real_trials
from validation.trials import grid

SHORT = {"seed": 1, "chains": 2, "soil": "none"}
TINY = {"seed": 1, "chains": 1, "warmup": 60, "draws": 40, "retries": 0}


def rng(seed=1):
    return np.random.default_rng(seed)


def firm(fit):
    assert fit.diagnostics.ok
    return fit.findings().query("firm")


def scores(trial, fit):
    table = fit.effects().query("kind == 'between' and role == 'free'")
    return ((table["mean"] - table["from_category"].map(trial.effects)) / table["sd"]).abs()


@pytest.mark.slow
@pytest.mark.parametrize("rotate", [False, True])
def test_seasons_find_the_effects_and_what_lasts(rotate):
    trial = real_trials.seasons(rng(), False, rotate=rotate)
    fit = sagm.fit(trial.plots, **trial.options, **SHORT)
    assert fit.diagnostics.ok and fit.diagnostics.model_ok and scores(trial, fit).max() < 3.5
    shares = lasting_shares(fit.record)
    assert (np.abs(shares.mean(axis=0) - 0.7) < 3.5 * shares.std(axis=0)).all()
    assert "lasting" in set(fit.findings(full=True)["code"]) and "cell_leak" not in fit.stan_code()


@pytest.mark.slow
def test_a_seasons_mean_and_scale_change_nothing():
    trial = real_trials.seasons(rng(2), False, shape=(8, 10))
    traits, other = ["height", "yield"], trial.plots.copy()
    other[traits] = other[traits] * 30 ** (other[["year"]].to_numpy() - 2021) + 500
    first, second = (sagm.fit(plots, **trial.options, **TINY) for plots in (trial.plots, other))
    assert np.corrcoef(first.record.model.X.ravel(), second.record.model.X.ravel())[0, 1] > 0.99
    assert second.record.observed == pytest.approx(other[traits].to_numpy())


@pytest.mark.slow
def test_each_seasons_estimate_stands_beside_the_pooled_one():
    trial = real_trials.seasons(rng(3), False, null=True, rotate=True)
    plots, near = trial.plots, grid(10, 12)[1]
    last = plots[plots["year"] == 2023]
    maize = (last["crop"] == "maize").to_numpy()
    other = near * maize / np.maximum(near @ (1.0 * maize), 1)[:, None]
    tall = last["height"] - last["height"][maize].mean()
    plots.loc[last.index, "yield"] -= 0.3 * ~maize * (other @ tall.to_numpy())
    table = by_level(sagm.fit(plots, **trial.options, **SHORT), of_seasons=True)
    own = table.query("estimate == 'maize height -> bean yield'").set_index("level")
    assert own.index.tolist() == ["all", "2021", "2022", "2023"]
    assert (np.abs(own["mean"][1:4] - [0, 0, -0.3]) < 3.5 * own["sd"][1:4]).all()


def test_years_given_as_groups_are_no_replicates():
    trial = real_trials.seasons(rng(4), False, null=True, years=6)
    options = {name: value for name, value in trial.options.items() if name != "season"}
    with pytest.raises(sagm.InputError, match='Add --season "year"'):
        sagm.fit(trial.plots, **options)
    fit = sagm.fit(trial.plots, **options, group="year", **SHORT)
    assert "repeated_places" in fit.diagnostics.codes and firm(fit).empty
    apart = trial.plots.assign(
        **{"height": rng().normal(size=720), "yield": rng(2).normal(size=720)}
    )
    assert (
        "repeated_places" not in sagm.fit(apart, **options, group="year", **SHORT).diagnostics.codes
    )


def restricted_likelihood_fit(y, means, V, AV):
    """The mixed model by REML, with dense algebra: the sds, and each variety's two effects."""
    design = np.hstack([V, AV])

    def solved(free):
        root = np.array([[free[0], 0], [free[1], free[2]]])
        G = np.kron(root @ root.T, np.eye(V.shape[1]))
        inverse = np.linalg.inv(design @ G @ design.T + free[3] ** 2 * np.eye(len(y)))
        known = means.T @ inverse @ means
        pulled = (inverse - inverse @ means @ np.linalg.solve(known, means.T @ inverse)) @ y
        value = np.linalg.slogdet(known)[1] - np.linalg.slogdet(inverse)[1] + y @ pulled
        return value, np.linalg.norm(root, axis=1), (G @ design.T @ pulled).reshape(2, -1)

    return solved(optimize.minimize(lambda free: solved(free)[0], [3, 0, 1, 3]).x)[1:]


def test_variety_effects_agree_with_a_mixed_model(tmp_path):
    trial = real_trials.varieties(rng(5), False, count=30, shape=(12, 15))
    plots = trial.plots.assign(col=trial.plots["col"] + 15 * trial.plots["row"], row=1)
    near = np.abs(plots["col"].to_numpy()[:, None] - plots["col"].to_numpy()) == 1
    V = 1.0 * (plots["gen"].to_numpy()[:, None] == trial.varieties.index.to_numpy())
    plots["yield"] = V @ trial.varieties["own"] + 2 * near @ V @ trial.varieties["on neighbours"]
    # So far from zero, effects that multiply and effects that add are the same.
    plots["yield"] += rng().normal(600, 3, len(plots))
    sds, effects = restricted_likelihood_fit(plots["yield"], np.ones((180, 1)), V, near @ V)
    fit = sagm.fit(plots, **trial.options, **SHORT, diagonal="zero")
    table = fit.varieties().set_index(["measure", "variety"])
    for measure, theirs in zip(
        ("own", "on neighbours", "pure stand"), (*effects, [1, 2] @ effects), strict=True
    ):
        assert (np.abs(table.loc[measure, "mean"] - theirs) < 0.3 * table.loc[measure, "sd"]).all()
    ours = fit.terms().set_index("term").loc[["gen", "gen on its own crop"]]
    assert (np.abs(ours["sd"] - sds) < (ours["upper"] - ours["lower"]) / 4).all()
    assert set(firm(fit)["code"]) == {"varieties_differ", "varieties_stand_out"}


def test_varieties_that_act_alike_in_both_directions_get_honest_errors():
    """Over 12 trials, the rms of error / sd has a standard error of about 0.06."""
    errors = []
    for seed in range(12):
        trial = real_trials.varieties(rng(seed), False)
        fit = sagm.fit(trial.plots, **trial.options, **SHORT)
        table = fit.varieties().query("measure == 'on neighbours'").set_index("variety")
        truth = trial.varieties["on neighbours"]
        errors += list((table["mean"] - truth + truth.mean()) / table["sd"])
        assert fit.diagnostics.ok
    assert 0.8 < np.sqrt(np.mean(np.square(errors))) < 1.25


def test_many_plots_of_each_variety_converge():
    trial = real_trials.varieties(rng(), False, count=20, shape=(40, 60))
    assert "varieties_differ" in set(firm(sagm.fit(trial.plots, **trial.options, **SHORT))["code"])


@pytest.mark.parametrize(("axis", "way"), [("row", "along the row"), ("col", "across the rows")])
def test_varieties_that_act_in_one_direction_are_said_to(axis, way):
    trial, (places, near) = real_trials.varieties(rng(3), False), grid(10, 16)
    own, beside = (trial.plots["gen"].map(trial.varieties[k]) for k in ("own", "on neighbours"))
    near = near & np.equal.outer(*[places[axis].to_numpy()] * 2)
    harvest = own + 3 * near @ beside.to_numpy() + rng().normal(60, 3, 160)
    fit = sagm.fit(trial.plots.assign(**{"yield": harvest}), **trial.options, **SHORT)
    assert way in firm(fit).query("code == 'varieties_differ'")["text"].item()


def test_varieties_that_are_alike_as_neighbours_are_not_said_to_differ():
    trial = real_trials.varieties(rng(6), False, count=20)
    own = trial.plots["gen"].map(trial.varieties["own"])
    fit = sagm.fit(
        trial.plots.assign(**{"yield": own + rng().normal(60, 3, 160)}), **trial.options, **SHORT
    )
    assert firm(fit).empty and "varieties_alike" in set(fit.findings(full=True)["code"])


def test_roots_are_not_taken_for_height():
    trial = real_trials.roots(rng(2), False)
    fit = sagm.fit(trial.plots, **trial.options, **SHORT)
    assert set(firm(fit)["kind"]) == {"variety"} and scores(trial, fit).max() < 3
    assert "no clear effect of maize" not in " ".join(fit.findings()["text"])


def test_a_tall_variety_acts_through_its_height():
    trial = real_trials.roots(rng(8), False)
    plots, near = trial.plots, grid(12, 24)[1]
    maize = (plots["crop"] == "maize").to_numpy()
    other = near * maize / np.maximum(near @ (1.0 * maize), 1)[:, None]
    tall = (plots["height"] - 180) * maize
    plots["yield"] = rng().normal(50, 2, 288) - 0.3 * ~maize * (other @ tall)
    table = sagm.fit(plots, **trial.options, **SHORT).varieties().query("category == 'maize'")
    own = table.query("measure == 'own' and trait == 'height'")["mean"]
    beside = table.query("measure == 'on neighbours' and trait == 'yield'")["mean"]
    assert np.polyfit(own, beside, 1)[0] == pytest.approx(-0.3 / 2, abs=0.03)


def test_varieties_in_pots():
    variety, pot = rng().integers(8, size=160), np.arange(160) // 2
    mass = rng(2).normal(size=160) + np.linspace(-2, 2, 8)[variety[np.arange(160) ^ 1]]
    plots = pd.DataFrame({"pot": pot, "gen": variety, "mass": mass})
    fit = sagm.fit(plots, traits="mass", variety="gen", group="pot", **SHORT)
    beside = fit.varieties().query("measure == 'on neighbours'")["mean"]
    assert len(firm(fit)) and np.corrcoef(beside, np.arange(8))[0, 1] > 0.95


def test_a_joint_fit_of_one_trait_ranks_categories_by_their_presence():
    places, near = grid(16, 16)
    variety = rng().permutation(256) % 10
    plots = places.assign(gen=variety, mass=rng(2).normal(size=256) - 1.5 * near @ (variety == 3))
    fit = sagm.fit(plots, traits="mass", category="gen", row="row", col="col", joint=True, **SHORT)
    (said,) = firm(fit)["text"]
    assert (
        said.startswith("3 stands out by being there") and "like_varieties" in fit.diagnostics.codes
    )
    assert picture_kinds(fit)[0] == "mixing" and sagm.plot(fit, "mixing").axes


@pytest.fixture(scope="module")
def mixtures():
    trial = real_trials.shared_plots(rng(9), False)
    return trial, sagm.fit(trial.plots, **trial.options, **SHORT)


def test_shared_plots_show_presence_and_hold_no_trait_firm(mixtures):
    trial, fit = mixtures
    assert scores(trial, fit).max() < 3.5 and set(firm(fit)["kind"]) == {"presence"}
    table = fit.presence().query("firm").set_index("trait")
    assert (np.abs(table["mean"] + pd.Series({"pods": 20, "cobs": 40})) < 3.5 * table["sd"]).all()
    ratio, codes = fit.mixture().iloc[-1], set(fit.findings(full=True)["code"])
    assert abs(ratio["mean"] - 40 / 60 - 80 / 120) < 3.5 * ratio["sd"] < 0.1
    assert {"shared_plots", "outcome_unknown"} <= codes
    with pytest.raises(sagm.InputError, match="share their plots"):
        fit.strips()


def test_every_table_and_picture_has_each_crops_own_names(mixtures, tmp_path):
    fit, own = mixtures[1], mixtures[0].options["traits"]
    write_results(fit, tmp_path, 0.5)
    for name in ("effects", "presence", "impacts", "predictive-checks"):
        table = pd.read_csv(tmp_path / f"{name}.csv")
        crop, trait = (
            next(c for c in pair if c in table)
            for pair in (("to_category", "category"), ("to_trait", "trait"))
        )
        assert all(t in own[c] for c, t in zip(table[crop], table[trait], strict=True))
    assert set(fit.graph()) == {(crop, trait) for crop in own for trait in own[crop]}
    assert fit.separated("bean height", "pods", category="bean") is False
    assert "Theta[maize: maize height, cobs]" in fit.summary().index
    for kind in ("chain", "border", "intervals", "psi", "partial"):
        texts = [text.get_text() for text in sagm.plot(fit, kind).findobj(Text)]
        assert "cobs" in " ".join(texts) and not any(" / " in text for text in texts)
    assert not fit.findings().query("firm or kind == 'within'")["text"].str.contains(" / ").any()


def in_long_form(plots):
    halves = [
        plots.assign(crop=crop, height=plots[f"{crop} height"], harvest=plots[harvest])
        for crop, harvest in (("bean", "pods"), ("maize", "cobs"))
    ]
    return pd.concat(halves).dropna(subset="height").sort_index(kind="stable").reset_index()


def test_two_rows_at_one_position_are_a_shared_plot(mixtures):
    trial = mixtures[0]
    wide, plots = sagm.read_trial(trial.plots, **trial.options), in_long_form(trial.plots)
    long = sagm.read_trial(plots, ["height", "harvest"], "crop", "row", "col")
    assert (long.X == wide.X).all() and (long.links != wide.links).nnz == 0
    assert "each other's neighbours" in " ".join(long.notes)
    rotation = plots.assign(year=2021 + (plots["crop"] == "maize"))
    with pytest.raises(sagm.InputError, match="--season"):
        sagm.read_trial(rotation, ["height", "harvest"], "crop", "row", "col")


def test_crops_in_their_own_plots_may_have_their_own_traits():
    plots = real_trials.roots(rng(), False).plots
    bean = plots["crop"] == "bean"
    plots = plots.assign(pods=plots["yield"].where(bean), cobs=plots["yield"].where(~bean))
    own = {"Maize": ["height", "cobs"], "bean": ["height", "pods"]}
    trial = sagm.read_trial(plots, own, "crop", "row", "col")
    assert trial.traits == ("height", "pods / cobs") and (trial.X[:, 1] == plots["yield"]).all()
    with pytest.raises(sagm.InputError, match="Add cobs to --log"):
        sagm.fit(trial, log="pods")


@pytest.mark.slow
def test_all_of_them_combine_save_load_and_export(tmp_path):
    years = [real_trials.shared_plots(rng(year), True) for year in (1, 2)]
    plots = pd.concat(
        [t.plots.query("row <= 6").assign(year=y) for y, t in enumerate(years)], ignore_index=True
    )
    plots = plots.assign(
        site=plots["col"] > 6, water=rng().normal(size=144), line=rng().integers(4, size=144)
    )
    plots["sown"] = plots["cobs"].notna() + 2 * plots["pods"].notna()
    plots.loc[plots["cobs"].first_valid_index(), "cobs"] = np.nan
    options = years[0].options | {"season": "year", "group": "site", "covariates": "water"}
    options |= {"variety": {"maize": "line"}, "missing": "model", "system": "sown"}
    fit = sagm.fit(plots, **options, **TINY)
    fit.save(tmp_path / "fit.nc")
    write_results(fit, tmp_path, 0.5)
    again = sagm.load(tmp_path / "fit.nc")
    assert again.draws.identical(fit.draws) and again.settings == fit.settings
    for table in ("findings", "varieties", "presence", "soil", "moran", "missing_values"):
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(fit, table)())
    assert set(again.varieties().query("measure == 'on neighbours'")["trait"]) == {
        "bean height",
        "pods",
    }
    assert np.isfinite(again.to_arviz(log_likelihood=True)["log_likelihood"]["X"]).all()
    assert {"varieties.csv", "seasons.csv"} <= {path.name for path in tmp_path.iterdir()}
    sagm.export(plots, tmp_path / "exported", **options, seed=1)
    assert (tmp_path / "exported" / "sagm.stan").read_text() == fit.stan_code()


def test_one_neighbour_file_serves_every_season():
    plots = real_trials.seasons(rng(), False, null=True, shape=(1, 8)).plots
    pairs = [(col, col + 1) for col in range(1, 8)]
    listed = sagm.read_trial(plots, "yield", "crop", id="col", neighbours=pairs, season="year")
    placed = sagm.read_trial(plots, "yield", "crop", "row", "col", season="year")
    assert (listed.links != placed.links).nnz == 0 and (listed.place == placed.place).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"year": 2021}, {}, "index 120 has the same position.*each season only once"),
        ({"year": lambda p: p.index // 12}, {"row": "year2"}, "no plot is in more than one season"),
        (
            {
                "gen": lambda p: (p["crop"] + (p["row"] % 2).astype(str)).mask(
                    p.index == 1, "maize1"
                )
            },
            {"variety": "gen"},
            'index 1, column "gen": "maize1" is a variety of bean only here',
        ),
        ({"gen": lambda p: p["crop"]}, {"variety": "gen"}, "2 to 1,000 varieties"),
        ({}, {"variety": "crop"}, "both a variety and the crop"),
        (
            {},
            {"traits": {"bean": ["height"], "mais": ["yield"]}},
            'crop "mais". Did you mean "maize"',
        ),
        ({}, {"traits": {"a": ["yield"], "b": ["yield"]}, "category": None}, "cannot serve two"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cure(change, options, message):
    trial = real_trials.seasons(rng(), False, null=True)
    plots = trial.plots.assign(**change).assign(year2=lambda plots: plots["year"])
    with pytest.raises(sagm.InputError, match=message):
        sagm.read_trial(plots, **trial.options | options)


def test_the_flags(mixtures, tmp_path, capsys):
    mixtures[0].plots.assign(line=np.arange(120) % 5).to_csv(tmp_path / "plots.csv", index=False)
    flags = (
        "--traits 'bean=bean height,pods' --traits 'maize=maize height,cobs' --variety bean=line"
    )
    assert main(["check", str(tmp_path / "plots.csv"), *shlex.split(flags)]) == 0
    assert "5 varieties" in capsys.readouterr().out


@pytest.mark.slow
def test_the_reference_trials(shared):
    place = {"row": "row", "col": "col", "seed": 1}
    two = place | {"traits": ["height", "yield"], "category": "crop"}
    assert firm(sagm.fit(shared("traps/three-years.csv"), **two, season="year")).empty
    roots = sagm.fit(shared("traps/variety-roots.csv"), **two, variety="variety")
    assert set(firm(roots)["kind"]) == {"variety"}
    one = place | {"traits": "yield", "neighbours": "row"}
    twenty = sagm.fit(shared("traps/twenty-varieties.csv"), **one, variety="variety")
    beside = twenty.varieties().query("measure == 'on neighbours'")["mean"]
    assert len(firm(twenty)) and np.corrcoef(beside, -np.arange(20))[0, 1] > 0.9
    beet = sagm.fit(
        shared("data/kempton.competition.txt"),
        **one,
        variety="gen",
        factors="row",
        soil="none",
        diagonal="zero",
    )
    sds = beet.terms().set_index("term").loc[["gen", "gen on its own crop", "residual"]]
    assert (sds["lower"] < [4.32, 1.11, 3.09]).all() and (sds["upper"] > [4.32, 1.11, 3.09]).all()
