"""Sparse least squares and sparse waves, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from sagm.graph.model.soil.layers import layered_soil
from sagm.numerics.span import Span, independent, marks


@pytest.fixture
def columns():
    """Blocks, a covariate far from zero, and two columns that add nothing."""
    rng, blocks = np.random.default_rng(1), marks(np.arange(60) // 10, 6).toarray()
    far = 5_400_000 + 30 * rng.normal(size=60)
    return np.column_stack([np.ones(60), blocks, far, np.zeros(60), rng.normal(size=60)])


def test_residuals_rank_and_leverage(columns):
    span, values = Span(columns), np.random.default_rng(2).normal(size=(60, 2))
    kept = independent(sparse.csr_array(columns))
    basis = np.linalg.qr(columns[:, kept])[0]
    assert np.flatnonzero(~kept).tolist() == [6, 8] and span.rank == 8
    assert span.net(values) == pytest.approx(values - basis @ (basis.T @ values), abs=1e-7)
    assert span.trace(span.columns[:7]) == pytest.approx(np.square(basis[:7]).sum(), abs=1e-3)


@pytest.mark.parametrize("inverse", [False, True])
def test_the_waves_of_sparse_columns(columns, inverse):
    place = np.arange(60) // 2
    position = 1.0 * np.column_stack([place % 5, place // 5 % 2])
    basis = layered_soil(position, place // 10, place, np.arange(60) % 2, True).basis
    columns = columns[:, [0, 1, 2, 3, 4, 8, 9]]
    expected = (basis.to_plots if inverse else basis.to_waves)(columns)
    found = basis.sparse_waves(sparse.csr_array(columns), inverse)
    assert found.toarray() == pytest.approx(expected, abs=1e-12)
