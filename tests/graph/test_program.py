"""The program that is assembled for each model."""

import itertools
import json
import re
import subprocess

import numpy as np
import pytest

import sagm
from sagm.api.examples import EXAMPLES
from sagm.graph.engine.program import assembled
from sagm.graph.engine.terms import COMMON, KINDS, program_of
from tests.helpers import COLUMNS, NO_SOIL


def every_program(*errors):
    determinants = ([], ["self_effects"], ["feedback"], ["dense_feedback"])
    optional = (([], [name]) for name in ("missing", "pooling", "shrinkage"))
    for parts in itertools.product(determinants, *optional):
        names = {"lags", *errors, "precision", "effects"}.union(*parts)
        yield assembled(tuple(kind for kind in KINDS if kind in names))


def test_each_kind_of_term_is_one_function_and_one_stan_file():
    files = {path.stem for path in (sagm.stan_include_path() / "terms").iterdir()}
    assert files == set(KINDS)


def test_a_program_without_soil_is_short():
    for code in every_program("errors"):
        assert len(code[code.index("\ndata {") + 1 :].splitlines()) <= 120


def test_a_program_holds_its_own_terms_alone(fitted):
    code = fitted.stan_code()
    assert not re.search("soil|missing|pool|kappa|_det|#include", code)
    model = code[code.index("\nmodel {") :]
    steps = ("X = W1 X Psi1 + W2 X Psi2 + E", "The rows of E", "horseshoe", "prior on Psi")
    assert sorted(steps, key=model.index) == list(steps)


def test_the_fit_its_file_and_the_export_give_one_program(fitted, plots, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    sagm.export(plots, tmp_path / "exported", **NO_SOIL)
    exported = (tmp_path / "exported" / "sagm.stan").read_text()
    assert fitted.stan_code() == sagm.load(tmp_path / "fit.nc").stan_code() == exported


def test_an_export_gives_shared_self_effects_the_error_of_the_scales(plots, tmp_path):
    options = NO_SOIL | {"diagonal": "shared"}
    sagm.export(plots, tmp_path, **options)
    errors = np.array(json.loads((tmp_path / "data.json").read_text())["psi_unit_error"])
    psi = sagm.fit(plots, **options, seed=1).draws.Psi.values.reshape(-1, 2, 2, 2)
    for j, error in enumerate(errors.reshape(2, 2, 2, 2)):
        # The two directions' self-effects differ by the error alone.
        spread = np.log(psi[:, 0, j, j] / psi[:, 1, j, j]).std()
        assert abs(error[0, j, j] - error[1, j, j]) == pytest.approx(spread, rel=0.05)
        assert np.count_nonzero(error) == 2 and error.sum() == pytest.approx(0)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("the default fit", {}),
        ("the fit with self-effects", {"diagonal": "shared"}),
        ("the fit without soil", {"soil": "none"}),
    ],
)
def test_the_common_programs_are_those_of_common_fits(plots, tmp_path, name, options):
    sagm.export(plots, tmp_path, **COLUMNS, **options)
    assert (tmp_path / "sagm.stan").read_text() == program_of(COMMON[name])


def test_and_that_of_the_demo(tmp_path):
    demo = EXAMPLES["strips"]
    sagm.export(demo.spreadsheet(), tmp_path, **demo.columns)
    assert (tmp_path / "sagm.stan").read_text() == program_of(COMMON["the default fit"])


@pytest.mark.parametrize(("prior", "name"), [("normal", "normal"), ("ng", "normal-gamma")])
def test_and_those_of_the_r_mirror(prior, name):
    truth, short = sagm.simulate(40, 2, seed=1), {"nBurnin": 20, "nIter": 10, "retries": 0}
    for triangular in (("upper", "lower"), ("upper", "upper")):
        est = sagm.SAGM(truth.X, truth.W, prior, "triangular", triangular, **short, verbose=False)
        assert est.fit.stan_code() == program_of(COMMON[f"SAGM with the {name} prior"])


def test_cmdstan_finds_nothing_wrong_or_deprecated_in_any_program(cmdstan, tmp_path):
    richest = next(every_program("random_effects", "random_design", "seasons", "soil", "strata"))
    for code in (*every_program("errors"), *every_program("soil", "strata"), richest):
        (tmp_path / "sagm.stan").write_text(code)
        command = [cmdstan.path / "bin" / "stanc", "--info", tmp_path / "sagm.stan"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
