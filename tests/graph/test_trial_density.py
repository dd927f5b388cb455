"""Seasons, shared plots and varieties in the Stan program, against dense multivariate normals."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sagm
from sagm.api import preparation
from sagm.graph.engine.choice import open_engine
from sagm.graph.engine.search.random_effects import guessed
from sagm.graph.engine.search.searching import search
from sagm.graph.engine.terms import kinds_of, program_of
from sagm.graph.engine.tuning import tune
from sagm.graph.model.soil.layers import layered_soil
from sagm.graph.model.soil.layout import soil_of
from tests import dense
from tests.graph.test_density import check, reference, with_data
from tests.graph.test_soil_density import normal, soil_parameters
from tests.helpers import COLUMNS, field, one_way
from validation import real_trials
from validation.grower import Switches, grow


def study_of(trial, **options):
    asked = preparation.request(trial.plots, trial.options | {"diagonal": "zero"} | options)
    model, labels = preparation.only_study(asked.trial, asked.options)[:2]
    return model, labels


def without_design(model, labels, place):
    """With no design to take out, the likelihood is exactly a multivariate normal."""
    position, seasons = labels.position if model.has_soil else None, bool(labels.seasons)
    within = labels.season if seasons else labels.category
    soil = layered_soil(position, np.zeros(model.n), place.ravel(), within, seasons)
    return replace(model, Z=np.empty((0, 0)), means=(), net_determinant=False, soil=soil)


@pytest.mark.parametrize("options", [{}, {"soil": "none", "diagonal": "shared"}])
@pytest.mark.parametrize("with_means", [False, True])
def test_seasons_of_rotating_crops(options, with_means):
    rng = np.random.default_rng(0)
    trial = real_trials.seasons(rng, True, rotate=True, null=True, shape=(4, 6))
    trial.plots.loc[[2, 40], "height"] = np.nan
    trial = trial._replace(plots=trial.plots.sample(frac=1, random_state=1))
    model, labels = study_of(trial, missing="model", **options)
    places, place = np.unique(labels.position, axis=0, return_inverse=True)
    land, of_place = soil_of(places, np.zeros(24)), np.kron(np.eye(2), np.eye(24)[place.ravel()])
    same_season = np.tile(labels.season[:, None] == labels.season, (2, 2))

    def exact(model, at, point):
        shape, sigmas, log_prior = soil_parameters(at, point)

        def on_the_land(errors, soil):
            soil = soil or [np.zeros((2, 2))] * 4
            shapes, theta = shape if len(shape) else [0.5] * 5, np.linalg.inv(errors)[None]
            whole = dense.soil_covariance(land, shapes, soil, theta, np.zeros(24))
            return of_place @ whole @ of_place.T

        def covariance(thetas, _):
            passing = on_the_land(np.linalg.inv(thetas[0]), sigmas[:-1][:4])
            return same_season * passing + on_the_land(sigmas[-1], sigmas[:-1][4:])

        return reference(model, at, point, normal(at, covariance)) + log_prior

    bare = without_design(model, labels, place)
    check(replace(bare, Z=model.Z) if with_means else bare, exact=exact, jitter=1)


def test_layers_are_orthonormal_where_plots_lack_a_season():
    model = study_of(real_trials.seasons(np.random.default_rng(1), True, shape=(6, 8), years=4))[0]
    basis, n, count = model.soil.basis, model.n, len(model.soil.leak)
    waves = basis.to_plots(np.eye(n))
    assert n < 192 and waves.T @ waves == pytest.approx(np.eye(n), abs=1e-8)
    i, j = np.random.default_rng(1).integers(n, size=(2, 500))
    eye = sparse.eye_array(n, format="csc")
    expected = (waves[i] * waves[j]) @ np.eye(count)[basis.strata]
    assert basis.diagonals(eye[:, i], eye[:, j]) == pytest.approx(expected, abs=1e-10)


def random_parameters(at, point):
    """Each effect as (level, trait by kind), and their log prior + log Jacobian."""
    data, z, effects, total = at.target.data, at.target.unpacked(point), [], 0.0
    for k, size in enumerate(data["n_each"]):
        rows = slice(data["first_level"][k] - 1, data["first_level"][k] - 1 + data["n_level"][k])
        free = z["z_root"][data["first_root"][k] - 1 :][: data["n_root"][k]]
        guess, error = (data[f"level_{name}"][rows, :size] for name in ("guess", "error"))
        if data["n_before"][k]:  # The Jacobian stays triangular, so its blocks are enough.
            parts = (one.reshape(len(one), data["p"], -1).transpose(2, 0, 1) for one in effects)
            before = np.vstack([part.reshape(-1, data["p"]) for part in parts])
            guess = guess - data["on_before"][rows, : len(before)] @ before
        scores = z["z_level"][data["first_score"][k] - 1 :][: guess.size].reshape(size, -1).T
        V, prior = data["level_reflection"][rows], data["level_prior_sd"][k, :size]
        reflection = np.eye(len(V)) - 2 * V @ V.T
        assert reflection.T @ reflection == pytest.approx(np.eye(len(V)), abs=1e-10)

        def root(free, size=size):
            L, partials = np.eye(size, dtype=free.dtype), iter(np.tanh(free[size:]))
            for i in range(1, size):
                for j in range(i):
                    L[i, j] = next(partials) * np.sqrt(1 - L[i, :j] @ L[i, :j])
                L[i, i] = np.sqrt(1 - L[i, :i] @ L[i, :i])
            return np.log(1 + np.exp(free[:size])), L

        def natural(values, guess=guess, error=error, prior=prior):
            sds, L = root(values[: -guess.size])
            correlations = (L @ L.T)[np.tril_indices(len(L), -1)]
            L, given = (sds * prior)[:, None] * L, values[-guess.size :].reshape(guess.shape)
            eta = np.zeros(guess.shape, dtype=values.dtype)
            for j in range(len(L)):
                variance = error[:, j] ** 2 + L[j, j] ** 2
                mean = L[j, j] * (guess[:, j] - eta @ L[j]) / variance
                eta[:, j] = mean + error[:, j] / np.sqrt(variance) * given[:, j]
            return np.r_[sds, correlations, (eta @ L.T).ravel()]

        values = np.r_[free, scores.ravel()]
        jacobian = [natural(values + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(values))]
        sds, L = root(free)
        L, rotated = (sds * prior)[:, None] * L, natural(values)[len(free) :].reshape(guess.shape)
        effects.append(reflection @ rotated)
        total += stats.multivariate_normal.logpdf(effects[-1], cov=L @ L.T).sum()
        total += stats.halfnorm.logpdf(sds).sum() + np.linalg.slogdet(jacobian)[1]
    return effects, total


def with_random(offset_of):
    def exact(model, at, point):
        effects, log_prior = random_parameters(at, point)
        offset = offset_of(effects)
        if not model.soil:

            def likelihood(X, W, psi, thetas, Z, group, given):
                return dense.log_likelihood(X, W, psi, thetas, Z, group, given + offset)

            return reference(model, at, point, likelihood) + log_prior
        shape, sigmas, of_soil = soil_parameters(at, point)
        soil = normal(at, partial(dense.soil_covariance, model.soil, shape, sigmas), offset)
        return reference(model, at, point, soil) + log_prior + of_soil

    return exact


@pytest.mark.parametrize("options", [{"theta": "separate", "missing": "model"}, {"soil": "field"}])
def test_varieties_of_two_crops(options):
    trial = real_trials.roots(np.random.default_rng(2), True)
    plots = trial.plots.query("row <= 7 and col <= 8").copy()
    plots.loc[plots.index[: 2 * ("missing" in options)], "yield"] = np.nan
    model, labels = study_of(trial._replace(plots=plots), **{"soil": "none"} | options)
    near = np.abs(labels.position[:, None] - labels.position).sum(axis=2) == 1
    alike = labels.category[:, None] == labels.category
    names = np.concatenate([one.levels for one in model.random])
    V = plots["gen"].to_numpy()[:, None] == names
    reaches = np.array([np.eye(len(V)), near & ~alike, near & alike]) @ V

    def offset(effects):
        return np.einsum("knv,vjk->nj", reaches, np.vstack(effects).reshape(-1, 2, 3))

    check(model, exact=with_random(offset), jitter=1)


@pytest.mark.parametrize("soil", ["field", "none"])
def test_small_main_plots_beside_a_named_random_effect(soil):
    """Main plots of two plots each cannot bear a mean for each crop, so they are random."""
    plots = field(one_way(), rows=6, cols=10)
    main_plot = (plots["row"] - 1) * 5 + (plots["col"] - 1) // 2
    plots = plots.assign(main=main_plot, dose=main_plot % 2, bag=np.arange(60) % 7)
    trial = real_trials.Grown(plots, COLUMNS | {"treatment": "dose"}, {})
    model = study_of(trial, soil=soil, random=["main", "bag"], theta="separate")[0]
    model = replace(model, group=0 * model.group)  # The dense reference of the soil has one Theta.
    for effect, label in zip(model.random, (plots["bag"], plots["main"]), strict=True):
        assert len(set(zip(effect.of_plot, label, strict=True))) == len(set(label))
        assert len(effect.levels) == len(set(label))

    def offset(effects):
        return sum(own[one.of_plot] for own, one in zip(effects, model.random, strict=True))

    at = check(replace(model, net_determinant=False), exact=with_random(offset), jitter=1)
    assert at.target.data["n_before"].tolist() == [0, 7]
    # The means take up the first coordinates, so the plots give those no information.
    assert np.flatnonzero(at.target.data["level_error"][:, 0] > 99).tolist() == [0, 7, 8]


def test_the_guess_of_random_effects_is_near_the_mixed_models_solution():
    rng, plots = np.random.default_rng(0), field(np.zeros((2, 2, 2)), rows=12, cols=20)
    bag = rng.permutation(240) % 30
    plots[["height", "yield"]] = rng.normal(size=(240, 2)) + 2 * rng.normal(size=(30, 2))[bag]
    trial = real_trials.Grown(plots.assign(bag=bag), COLUMNS, {})
    model = study_of(trial, soil="none", random="bag")[0]
    (guess,), offset = guessed(model, model.X, rng)
    D = model.span.net(model.random_design.toarray())
    fixed = np.linalg.lstsq(D, model.X)[0]
    sd = model.span.net(model.X - D @ fixed).std(axis=0) * np.sqrt(240 / 208)
    values = guess.values - 2 * guess.reflection @ guess.reflection.T @ guess.values
    assert (np.abs(values - values.mean(axis=0) - fixed) < 1.5 * sd / np.sqrt(8)).all()
    assert np.median(guess.error, axis=0) == pytest.approx(sd / np.sqrt(8), rel=0.15)
    assert model.span.net(model.X - offset).std(axis=0) == pytest.approx(sd, rel=0.1)


def test_large_main_plots_have_fixed_means():
    grown = grow(Switches(blocks=2, rows=2, traits=("height", "yield")), 1)
    model = study_of(real_trials.Grown(grown.plots, grown.options, {}))[0]
    cells = pd.get_dummies(grown.plots["main_plot"].astype(str) + grown.plots["crop"]).to_numpy(
        float
    )
    assert not model.random and model.span.net(cells) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("soil", ["field", "none"])
def test_the_varieties_leave_the_right_errors_on_an_untidy_trial(soil):
    """Two alike sites and one with holes, in seasons, with missing cells and two Thetas."""
    rng = np.random.default_rng(4)
    sites = [
        real_trials.seasons(rng, True, null=site != "C", shape=(5, 6)).plots.assign(site=site)
        for site in "ABC"
    ]
    plots = pd.concat(sites, ignore_index=True)
    plots["gen"] = plots["crop"] + rng.integers(9, size=len(plots)).astype(str)
    plots.loc[[3, 100], "height"] = np.nan
    trial = real_trials.seasons(rng, True)._replace(plots=plots)
    options = {"group": "site", "variety": "gen", "theta": "separate", "missing": "model"}
    model = study_of(trial, soil=soil, **options)[0]
    found = search(model, rng)
    at = tune(found, found.modes[0], False, rng)
    code = program_of(kinds_of(model))
    # In this program, D U is dense, and NumPy has taken it to the rows of E.
    term = (sagm.stan_include_path() / "terms" / "random_design.stan").read_text()
    sparse_product = term[term.index("  // The mean gains D U.") : term.rindex("}")]
    dense_code = code.replace(sparse_product, "  for (g in 1 : n_theta) E[g] -= D[g] * U;\n")
    dense_code = dense_code.replace(
        "}\ntransformed data {",
        "  array[n_theta] matrix[n_row, n_all_column] D;\n}\ntransformed data {",
    )
    net = at.peak.mode.soil.strata.net
    D = [net(model.random_design.toarray() * (model.group == g)[:, None]) for g in range(2)]
    D = np.array(D)[:, at.peak.rows.wave[0]]
    points, results = at.starts(3, rng), []
    for program, target in ((code, at.target), (dense_code, with_data(at, D=D))):
        with closing(open_engine("stanli", program)) as engine:
            results.append(engine.log_density(target, points))
    (ours, our_slopes), (theirs, their_slopes) = results
    assert sparse_product in code and np.ptp(ours) > 1 and ours == pytest.approx(theirs, abs=1e-7)
    assert our_slopes == pytest.approx(their_slopes, abs=1e-7)


def test_shared_plots_have_a_common_soil_and_one_each():
    trial = real_trials.shared_plots(np.random.default_rng(3), True)
    plots = trial.plots.query("row <= 4 and col <= 6").interpolate(limit_direction="both")
    model, labels = study_of(trial._replace(plots=plots))
    places, place = np.unique(labels.position, axis=0, return_inverse=True)
    land, of_place = soil_of(places, np.zeros(24)), np.kron(np.eye(2), np.eye(24)[place.ravel()])
    same_crop = np.tile(labels.category[:, None] == labels.category, (2, 2))

    def exact(model, at, point):
        shape, sigmas, log_prior = soil_parameters(at, point)

        def covariance(thetas, group):
            roots, one = np.linalg.cholesky(thetas), np.eye(2)[None]
            own, common = (
                of_place
                @ (dense.soil_covariance(land, shape, part, one, np.zeros(24)) - np.eye(48))
                for part in (sigmas[:4], sigmas[4:])
            )
            middle = roots.mean(axis=0)
            total = same_crop * (own @ of_place.T) + common @ of_place.T
            total += np.kron(np.linalg.inv(middle @ middle.T), np.eye(48))
            back = sum(
                np.kron((middle @ np.linalg.inv(root)).T, np.diag(1.0 * (group == g)))
                for g, root in enumerate(roots)
            )
            return back @ total @ back.T

        return reference(model, at, point, normal(at, covariance)) + log_prior

    assert model.n_theta == 2
    check(without_design(model, labels, place), exact=exact, jitter=1)
