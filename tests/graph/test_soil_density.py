"""The soil in the Stan program, against a dense multivariate normal."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, linalg, sparse, stats

from sagm.api import preparation
from sagm.graph.model.soil.covariance import SlopeFrame, constrained, free_values
from sagm.graph.model.soil.layout import soil_of
from tests import dense
from tests.graph.test_density import check, reference, transform
from tests.helpers import COLUMNS, field


def soil_parameters(at, point):
    """The shape, the Sigmas, and their log prior + log Jacobian, as the docs define them."""
    data, p = at.target.data, at.target.data["p"]
    first = data["n_shape"]
    effects, _, _, thetas, _, _ = transform(at, point)
    root = np.linalg.cholesky(thetas).mean(axis=0)
    errors = np.linalg.inv(root @ root.T)
    given = np.r_[at.target.unpacked(point)["z_part"], errors[np.tril_indices(p)], effects]
    free = data["part_intercept"] + data["part_whitening"] @ given

    rank = at.peak.search.profile.model.trait_rank
    shape, sigmas = 1 / (1 + np.exp(-free[:first])), []
    log_prior = np.log(shape * (1 - shape)).sum()
    for part in free[first:].reshape(-1, p * (p + 1) // 2):
        sd, B = np.log(1 + np.exp(part[:p])), np.eye(p)
        slopes = zip(part[p:], data["slope_centre"], data["slope_knee"], strict=True)
        for *pair, (value, centre, knee) in zip(*np.tril_indices(p, -1), slopes, strict=True):
            earlier, later = sorted(pair, key=rank.__getitem__)
            unit = np.sqrt(sd[earlier] ** 2 + knee**2)
            B[later, earlier] = slope = centre + value / unit
            log_prior += stats.norm.logpdf(slope, scale=2 / (1 + rank[earlier])) - np.log(unit)
        sigmas.append(B @ np.diag(sd**2) @ B.T)
        log_prior += stats.expon.logpdf(sd, scale=0.25).sum() + np.log(1 - np.exp(-sd)).sum()
    return shape, sigmas, log_prior


@pytest.mark.parametrize(
    ("options", "twist"),
    [
        ({}, None),
        ({}, "collinear"),
        ({"triangular": ("lower", "lower")}, None),
        ({"diagonal": "shared"}, None),
        ({"diagonal": "shared", "prior": "ng", "theta": "separate", "missing": "model"}, None),
        ({"constraint": "symmetric", "support": "invertible", "missing": "model"}, "holes"),
    ],
)
def test_the_density(options, twist):
    plots = field(np.zeros((2, 3, 3)), rows=25 if twist == "collinear" else 5, cols=8)
    plots["height"] += 5 * plots["row"] / plots["row"].max()
    plots = plots.drop(index=[3, 17, 18]) if twist == "holes" else plots
    if twist == "collinear":
        plots["leaves"] = plots["height"] + 0.05 * plots["leaves"]
    if "missing" in options:
        plots.loc[[2, 12], "height"] = plots.loc[[12, 21], "yield"] = np.nan
    asked = preparation.request(
        plots, COLUMNS | {"traits": ["height", "yield", "leaves"]} | options
    )
    model = preparation.only_study(asked.trial, asked.options).model
    # With no design to take out, the likelihood is exactly a multivariate normal.
    model = replace(model, Z=np.empty((0, 0)), means=())
    assert model.outside  # The categories' response to the soil.
    assert list(model.trait_rank) == ([2, 1, 0] if "triangular" in options else [0, 1, 2])
    check(model, exact=with_soil, jitter=1)


@pytest.mark.parametrize("missing", ["error", "model"])
def test_the_density_with_blocks_a_covariate_and_contact(missing):
    plots = field(np.zeros((2, 2, 2)), rows=9, cols=8, width=4).drop(index=[3, 50])
    plots = plots.assign(block=(plots["row"] - 1) // 3, water=np.sin(plots.index))
    plots["height"] += plots["col"] / 3
    plots.loc[[2, 12][: 2 * (missing == "model")], "height"] = np.nan
    options = {"group": "block", "covariates": "water", "missing": missing, "diagonal": "zero"}
    asked = preparation.request(plots, COLUMNS | options)
    model = preparation.only_study(asked.trial, asked.options).model
    assert {"group", "numeric", "contact"} <= {term.kind for term in model.means}
    check(replace(model, net_determinant=False), exact=with_soil, jitter=1)


def normal(at, covariance_of, offset=0):
    """The likelihood of errors that have this covariance, with any Z taken out."""

    def likelihood(X, W, psi, thetas, Z, group, given):
        errors = dense.residuals(X, W, psi) - given - offset
        covariance, strata = covariance_of(thetas, group), at.peak.mode.soil.strata
        log_det = np.linalg.slogdet(dense.filter_matrix(W, psi))[1]
        if not Z.size:
            return stats.multivariate_normal.logpdf(errors.T.ravel(), cov=covariance) + log_det
        basis = strata.basis
        precision = np.bincount(basis.strata, strata.weight[:, 0] ** 2) / np.bincount(basis.strata)
        waves = basis.to_plots(np.eye(len(X)))
        return dense.net_of_means(errors, covariance, Z, waves, basis.strata, precision) + log_det

    return likelihood


def with_soil(model, at, point):
    shape, sigmas, log_prior = soil_parameters(at, point)
    likelihood = normal(at, lambda *rest: dense.soil_covariance(model.soil, shape, sigmas, *rest))
    return reference(model, at, point, likelihood) + log_prior


def test_the_prior_barely_tells_a_neighbour_effect_from_shared_soil():
    """On smooth waves, an effect psi of trait 2 on trait 0 takes psi from that slope."""
    rank, loading = np.array([1, 2, 0]), np.array([0.9, 0.8, 1.0])
    sigma, shift = np.outer(loading, loading) + 0.02 * np.eye(3), np.eye(3)
    shift[0, 2] = -0.3
    log_priors, frame = [], SlopeFrame.of(np.eye(3), rank)
    for one in (sigma, shift @ sigma @ shift.T):
        free = np.r_[np.zeros(5), free_values(one, rank, frame)]
        _, (again,), log_prior = constrained(free, rank, frame)
        assert again == pytest.approx(one)
        log_priors.append(log_prior)
    assert np.ptp(log_priors) < 0.1


def test_a_frame_for_collinear_traits_leaves_the_prior_as_it_is():
    rank, rng = np.array([1, 2, 0]), np.random.default_rng(0)
    errors = np.array([[1, 0.3, 0.98], [0.3, 1, 0.3], [0.98, 0.3, 1]])
    plain, tied = SlopeFrame.of(np.eye(3), rank), SlopeFrame.of(errors, rank)
    assert tied.centre == pytest.approx([0, 0.98, 0])

    def log_density(sigma, frame):
        """Of Sigma's lower triangle, by a numerical Jacobian."""
        free = np.r_[np.zeros(5), free_values(sigma, rank, frame)]
        _, moved, log_prior = constrained(free + 1e-7 * np.eye(12, 11, -1), rank, frame)
        assert moved[0, 0] == pytest.approx(sigma)
        slopes = (moved[6:, 0] - moved[0, 0])[:, *np.tril_indices(3)] / 1e-7
        return log_prior[0] - np.linalg.slogdet(slopes)[1]

    for root in rng.normal(0, 0.2, (3, 3, 6)):
        sigma = root @ root.T
        assert log_density(sigma, tied) == pytest.approx(log_density(sigma, plain), abs=1e-4)


def places(name):
    rng, grid = np.random.default_rng(0), np.indices((9, 12)).reshape(2, -1).T
    return {
        "grid": (grid, 0),
        "holes": (grid[rng.random(108) < 0.85], 0),
        "ragged": (grid[grid[:, 1] <= 4 + grid[:, 0]], 0),
        "one row": (grid[:12], 0),
        "tray": (grid[grid.sum(axis=1) % 2 == 0], 0),
        "groups": (np.vstack([grid, grid, grid[5:60]]), np.repeat([0, 1, 2], [108, 108, 55])),
        "points": (rng.random((150, 2)) * [30, 50], 0),
    }[name]


@pytest.mark.parametrize("name", ["grid", "holes", "ragged", "one row", "tray", "groups", "points"])
def test_each_layout_has_an_orthonormal_basis_that_keeps_a_trend_smooth(name):
    position, group = places(name)
    n = len(position)
    soil = soil_of(1.0 * position, group + np.zeros(n, dtype=int))
    waves, strata = soil.basis.to_plots(np.eye(n)), soil.basis.strata
    assert waves.T @ waves == pytest.approx(np.eye(n), abs=1e-8)
    assert soil.basis.to_waves(waves) == pytest.approx(np.eye(n), abs=1e-8)
    i, j = np.random.default_rng(1).integers(n, size=(2, 300))
    eye = sparse.eye_array(n, format="csc")
    expected = (waves[i] * waves[j]) @ np.eye(len(soil.leak))[strata]
    assert soil.basis.diagonals(eye[:, i], eye[:, j]) == pytest.approx(expected, abs=1e-10)
    trend = np.sin(position @ (3 / np.ptp(position, axis=0).clip(1)))
    energy, roughness = (
        (waves.T @ trend) ** 2,
        (soil.leak @ (1 / soil.roughness.sum(axis=1)))[strata],
    )
    assert energy[roughness < np.median(roughness)].sum() < 0.01 * energy.sum()


def test_on_a_full_grid_the_waves_are_cosines_and_line_effects_are_exact():
    soil = soil_of(1.0 * places("grid")[0], np.zeros(108, dtype=int))
    waves = soil.basis.to_plots(np.eye(108))
    assert (
        pytest.approx(np.kron(*(fft.dct(np.eye(k), norm="ortho", axis=0) for k in (9, 12))))
        == waves.T
    )
    same_row = linalg.block_diag(*[np.ones((12, 12))] * 9)
    assert (waves * soil.lines[soil.basis.strata, 0]) @ waves.T == pytest.approx(same_row / 4)
