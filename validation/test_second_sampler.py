import pytest

from validation import calibration, compare_r


@pytest.mark.slow
@pytest.mark.parametrize("name", ["normal symmetric", "normal informative", "ng triangular"])
def test_gibbs_agrees_with_nuts(name):
    case = compare_r.inputs(name)
    ours, theirs = compare_r.run_ours(case), compare_r.run_gibbs(case, draws=6000)
    for part in ("Psi", "Theta"):
        found = compare_r.gaps(theirs, ours, part)
        assert found.in_errors.abs().max() < 4.5
        assert found.sd_ratio.median() == pytest.approx(1, abs=0.1)


def test_the_planted_error_changes_the_calibration_fit():
    right, wrong = (
        calibration.replicate(program, "normal", 0) for program in ("sagm", "no determinant")
    )
    assert max(abs(right[name] - wrong[name]) for name in calibration.PSI) > 20
