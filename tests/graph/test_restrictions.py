import numpy as np
import pytest

import sagm
from sagm.graph.model.restrictions import FREE, KNOWN, Known, effect_table
from tests import dense


def free(table):
    return table.role[table.index] == FREE


def test_triangles():
    table = effect_table(3, "triangular", ("upper", "lower"))
    upper = np.triu(np.ones((3, 3), dtype=bool), 1)
    assert (free(table) == [upper, upper.T]).all() and len(table) == 18
    assert set(table.sd[table.index][~free(table)]) == {0.001}


def test_symmetry_ties_within_each_matrix():
    psi = effect_table(3, "symmetric").expand(np.arange(12.0))
    assert (psi == psi.transpose(0, 2, 1)).all() and not set(psi[0].ravel()) & set(psi[1].ravel())


def test_a_shared_diagonal_is_free_and_equal():
    table = effect_table(3, "triangular", diagonal="shared")
    assert (np.diag(table.index[0]) == np.diag(table.index[1])).all() and np.diag(
        free(table)[1]
    ).all()


def test_one_psi_and_none():
    tied = effect_table(3, "triangular", spatial="one")
    assert (tied.index[0] == tied.index[1]).all() and free(tied).sum() == 6
    assert not free(effect_table(3, "triangular", diagonal="shared", spatial="none")).any()


def test_known_effects_that_a_tie_contradicts_are_refused():
    known = [Known(0, 0, 1, 0.5, 0.1), Known(0, 1, 0, -0.5, 0.1)]
    assert (effect_table(2, "informative", known=known).role == KNOWN).sum() == 2
    with pytest.raises(sagm.InputError, match="ties them together"):
        effect_table(2, "symmetric", known=known)


@pytest.mark.parametrize("network", ["random", "scale-free", "star"])
def test_the_simulator_leaves_residuals_with_the_stated_precision(network):
    truth = sagm.simulate(3000, 4, network=network, prior="ng", constraint="symmetric", seed=1)
    E = dense.residuals(truth.X, truth.W, truth.Psi.transpose(2, 0, 1))
    assert np.linalg.inv(np.cov(E.T)) == pytest.approx(truth.Theta, abs=4.5 * np.sqrt(2 / 3000))
    assert np.count_nonzero(truth.Psi[np.triu_indices(4, 1)]) == 2 * (3 * 4 * 3 // 8)
