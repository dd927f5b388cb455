import numpy as np
import pytest

import sagm
from sagm.graph.model.feedback import spectrum as module
from sagm.graph.model.feedback.determinant import (
    DenseDeterminant,
    SpectralDeterminant,
    determinant_of,
)
from sagm.graph.model.feedback.spectrum import spectrum_of
from sagm.graph.model.likelihood import Profile
from sagm.graph.model.restrictions import effect_table
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import lag_terms
from sagm.numerics.weights import row_normalised
from sagm.reading.layout.neighbours import by_rule
from tests import dense
from tests.helpers import layout


@pytest.mark.parametrize("name", ["strip", "paired", "grid", "knn", "isolated", "single"])
def test_determinant_sign_and_radius_match_dense_algebra(name):
    W, rng = layout(name)[0], np.random.default_rng(0)
    found = SpectralDeterminant(spectrum_of(W, 4), len(W))
    for psi in rng.uniform(-1, 1, (10, len(W), 4, 4)):
        R = dense.filter_matrix(W, psi)
        sign, value = np.linalg.slogdet(R)
        assert found.log_abs(psi) == pytest.approx(value, abs=1e-8)
        assert found.positive(psi) == (sign > 0)
        radius = np.abs(np.linalg.eigvals(np.eye(len(R)) - R)).max()
        assert found.radius(psi) == pytest.approx(radius, rel=1e-6)
        assert DenseDeterminant(W).radius(psi) == pytest.approx(radius, rel=0.03)


@pytest.mark.parametrize("rule", ["queen", "knn:5"])
def test_the_quadrature_rule_is_close_to_the_spectrum(rule, monkeypatch):
    rng = np.random.default_rng(0)
    position = rng.random((900, 2)) if "knn" in rule else np.indices((30, 30)).reshape(2, -1).T
    W = (row_normalised(by_rule(rule, position, np.zeros(900, dtype=int))),)
    exact = SpectralDeterminant(spectrum_of(W, 3), 1)
    monkeypatch.setattr(module, "QUICK_COMPONENT", 10)
    approximate = SpectralDeterminant(spectrum_of(W, 3), 1)
    psi = rng.uniform(-0.35, 0.35, (20, 1, 3, 3))
    assert (exact.name, approximate.name) == ("spectrum", "quadrature")
    assert approximate.spectrum.rule_error(np.linalg.eigvals(psi[:, 0])).max() < 1e-6
    assert approximate.log_abs(psi) == pytest.approx(exact.log_abs(psi), abs=1e-3)
    assert approximate.spectrum.rule_error(np.full(3, 1.2)) > 0.5


def test_large_weights_with_no_spectral_form_are_refused():
    with pytest.raises(sagm.InputError, match=r"dense determinant.*200.*240"):
        spectrum_of(layout("dense")[0], 8)


@pytest.mark.parametrize("name", ["knn", "single", "dense"])
def test_the_profiles_gradient_matches_differences(name):
    W, rng = layout(name)[0], np.random.default_rng(0)
    model = Model(
        rng.normal(size=(30, 3)),
        lag_terms(W),
        effect_table(3, "symmetric", n_psi=len(W), diagonal="shared"),
    )
    profile = Profile(model, determinant_of(model), model.X)
    at = rng.uniform(-0.8, 0.8, len(model.table))
    slopes = [
        (profile(at + h, 0.1)[0] - profile(at - h, 0.1)[0]) / 2e-6 for h in 1e-6 * np.eye(len(at))
    ]
    assert profile(at, 0.1)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-5)
