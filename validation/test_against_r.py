"""What agrees with CRAN SAGM, and what is known not to. R runs live where it has SAGM."""

import functools
import inspect

import numpy as np
import pytest

import sagm
from validation import compare_r, r_bridge
from validation.compare_r import CASES, gaps

FREE_CASES = [case for case in CASES if "pinned" not in case]


@functools.cache
def outputs(source):
    return compare_r.record() if source == "live" else compare_r.recorded()


@pytest.fixture(params=["replayed", "live"])
def r(request):
    if request.param == "live" and (reason := r_bridge.unavailable("SAGM")):
        pytest.skip(f"no live R: {reason}")
    return outputs(request.param)


@functools.cache
def ours(case):
    found = compare_r.run_ours(compare_r.recorded()["cases"][case])
    assert found["ok"]
    return found


def test_make_weights(r):
    for n, theirs in r["weights"].items():
        assert {name: w.tolist() for name, w in sagm.make_weights(int(n)).items()} == theirs


def test_argument_names_order_and_defaults(r):
    def in_r(value):
        spelt = {
            None: "NULL",
            True: "TRUE",
            inspect.Parameter.empty: "",
            ("upper", "lower"): 'c("upper", "lower")',
        }
        return spelt.get(value, f'"{value}"' if isinstance(value, str) else str(value))

    positional = [
        p
        for p in inspect.signature(sagm.SAGM).parameters.values()
        if p.kind == p.POSITIONAL_OR_KEYWORD
    ]
    assert [(p.name, in_r(p.default)) for p in positional] == list(r["formals"].items())


@pytest.mark.parametrize("case", CASES)
def test_result_names_and_shapes(r, case):
    assert ours(case)["shapes"] == r["cases"][case]["shapes"] | {"accpt_rate": []}


def test_theta_agrees_when_psi_is_pinned(r):
    # A shrunk edge has heavy tails, so its sd needs many draws.
    case = r["cases"]["normal pinned"]
    found = gaps(case, compare_r.run_ours(case, nIter=20_000), "Theta")
    assert found.in_errors.abs().max() < 4 and found.sd_ratio.between(0.85, 1.15).all()


@pytest.mark.parametrize("case", FREE_CASES)
def test_rs_means_lie_within_the_posterior_but_its_intervals_are_too_narrow(r, case):
    theirs = r["cases"][case]
    # Here R's widest sd is close to ours, so ours needs a smaller Monte Carlo error.
    run = compare_r.run_ours(theirs, nIter=8000) if case == "ng symmetric" else ours(case)
    found = gaps(theirs, run, "Psi")
    assert found.in_sds.abs().median() < 1 and found.sd_ratio.max() < 1
    assert found.sd_ratio.median() < (0.25 if case.startswith("normal") else 0.75)


@pytest.mark.parametrize("case", [case for case in FREE_CASES if case.startswith("normal")])
def test_rs_theta_is_too_high_and_uphill_steps_explain_it(r, case):
    theirs = r["cases"][case]
    assert gaps(theirs, ours(case), "Theta").mean_ratio[:: compare_r.P + 1].mean() > 1.02
    uphill = compare_r.run_gibbs(theirs, uphill_only=True, step=0.1)
    ratios = [gaps(run, ours(case), "Psi").sd_ratio.median() for run in (uphill, theirs)]
    assert ratios[0] < 0.5 and 0.5 < ratios[0] / ratios[1] < 2


def test_rs_oddities(r):
    # The same 60 iterations give the same count of accepted moves, burn-in or not.
    assert 60 * r["accpt_rate"]["0 + 60"] == pytest.approx(10 * r["accpt_rate"]["50 + 10"])
    assert r["accpt_rate"]["0 + 60"] > 0
    assert 0 < r["largest effect with a misspelt prior"] <= 0.5
    assert "non-conformable" in r["error with two traits"]


def test_intercrop_loads_from_an_installed_sagm():
    if reason := r_bridge.unavailable("SAGM"):
        pytest.skip(f"no live R: {reason}")
    assert np.array_equal(sagm.load_intercrop(), r_bridge.evaluate("SAGM::intercrop"))
