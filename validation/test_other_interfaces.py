"""The Stan files, run from CmdStan's command line and from R, match the Python fit."""

import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.graph.engine.cmdstan.build import compiled
from sagm.graph.engine.program import with_includes
from tests.helpers import NO_SOIL, assert_same_means, field
from validation import r_bridge
from validation.examples import entry_priors

# Unstable, so that the exported program smooths and its draws need their weights.
PLOTS = field([[[1.3, 0.5], [0, 0.2]], [[1.3, -0.4], [0, 0.2]]], rows=1, cols=60, seed=2)
OPTIONS = NO_SOIL | {"diagonal": "shared", "support": "positive", "seed": 1}
PSI = [f"Psi.{row}.{j}" for row in range(1, 5) for j in (1, 2)]
THETA = ["Theta.1.1.1", "Theta.1.1.2", "Theta.1.2.1", "Theta.1.2.2"]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    sagm.export(PLOTS, folder, **OPTIONS)
    assert "NEED WEIGHTS" in (folder / "README.txt").read_text()
    return folder


@pytest.fixture(scope="module")
def python_fit():
    return sagm.fit(PLOTS, **OPTIONS)


def built(cmdstan, folder):
    return compiled(cmdstan, (folder / "sagm.stan").read_text())[0]


def assert_matches(draws, folder, fit):
    """draws is (chain, draw, PSI + THETA + log_weight). It is handled as the guide says."""
    rng, scale = (
        np.random.default_rng(0),
        np.array(json.loads((folder / "labels.json").read_text())["scale"]),
    )
    weights = np.exp(draws[..., -1])
    kept = np.array(
        [
            chain[np.sort(rng.choice(len(w), len(w), p=w / w.sum()))]
            for chain, w in zip(draws, weights, strict=True)
        ]
    )
    psi, ours = kept[..., :8].reshape(4, -1, 2, 2, 2) * scale / scale[:, None], fit.draws.Psi.values
    assert_same_means(psi, ours)
    # Most of a shared self-effect's spread is the error of the crops' scale ratio.
    centre = ours.mean(axis=(0, 1))
    assert_same_means(np.abs(psi - centre), np.abs(ours - centre))
    assert_same_means(
        kept[..., 8:12].reshape(4, -1, 2, 2) / np.outer(scale, scale), fit.draws.Theta.values
    )


def command_line(executable, folder, names, *arguments):
    subprocess.run(
        [
            executable,
            "sample",
            "num_chains=4",
            "adapt",
            "delta=0.9",
            "data",
            "file=data.json",
            "random",
            "seed=1",
            *arguments,
        ],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    return np.array(
        [pd.read_csv(folder / f"output_{c}.csv", comment="#")[names] for c in range(1, 5)]
    )


def in_r(cmdstan, executable, folder, names, init):
    """`init` is R code. R gets a session of its own, and is told where CmdStan is.

    Otherwise cmdstanr looks for `wsl`, and processx, tidying up after that failed start,
    kills the whole process group.
    """
    if reason := r_bridge.unavailable("cmdstanr"):
        pytest.skip(f"no live R: {reason}")
    (folder / "run.R").write_text(f"""
    fit <- cmdstanr::cmdstan_model(exe_file = commandArgs(TRUE))$sample(
      "data.json", init = {init}, chains = 4, seed = 1, adapt_delta = 0.9, refresh = 0)
    write.csv(fit$draws(format = "df"), "from-r.csv")
    """)
    done = subprocess.run(
        ["Rscript", "run.R", executable],
        cwd=folder,
        env=os.environ | {"CMDSTAN": str(cmdstan.path)},
        start_new_session=True,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    names = [name.replace(".", "[", 1).replace(".", ",") + "]" * ("." in name) for name in names]
    draws = pd.read_csv(folder / "from-r.csv")
    return np.array([chain[names] for _, chain in draws.groupby(".chain")])


@pytest.mark.parametrize("interface", ["command line", "cmdstanr"])
def test_the_exported_program(cmdstan, exported, python_fit, interface):
    executable, names = built(cmdstan, exported), [*PSI, *THETA, "log_weight"]
    for name in ("sagm_functions.stan", "sagm_soil.stan"):
        assert (exported / name).read_text() == (sagm.stan_include_path() / name).read_text()
    if interface == "cmdstanr":
        draws = in_r(cmdstan, executable, exported, names, 'sprintf("init_%d.json", 1:4)')
    else:
        draws = command_line(executable, exported, names, "init=init.json")
    assert_matches(draws, exported, python_fit)


@pytest.mark.parametrize("interface", ["command line", "cmdstanr"])
def test_the_plain_program(cmdstan, tmp_path, interface):
    X, W = sagm.simulate(40, 3, network="star", seed=1).X, sagm.make_weights(40)
    idx_mat = np.array([[i + 1, j + 1, k + 1, 0, 0.1] for i, j, k in np.ndindex(3, 3, 2) if i >= j])
    data = {
        "n": 40,
        "p": 3,
        "X": X,
        "W": np.array(list(W.values())),
        "theta_rate": 0,
    } | entry_priors(3, idx_mat)
    (tmp_path / "data.json").write_text(json.dumps(data, default=np.ndarray.tolist))
    (executable,) = compiled(cmdstan, with_includes("sagm_plain.stan"))
    names = [f"Psi.{k + 1}.{i + 1}.{j + 1}" for k, i, j in np.ndindex(2, 3, 3)]
    names += [f"Theta.{i + 1}.{j + 1}" for i, j in np.ndindex(3, 3)]
    if interface == "cmdstanr":
        draws = in_r(cmdstan, executable, tmp_path, names, "0.1")
    else:
        draws = command_line(executable, tmp_path, names, "init=0.1")
    fit = sagm.SAGM(X, W, "normal", "informative", idx_mat=idx_mat, seed=1, verbose=False).fit
    assert_same_means(draws[..., :18], fit.draws.Psi.values)
    assert_same_means(draws[..., 18:], fit.draws.Theta.values)


@pytest.mark.parametrize("chains", [1, 2])
def test_the_guides_own_command_runs(cmdstan, tmp_path, chains):
    sagm.export(PLOTS, tmp_path, **OPTIONS, chains=chains)
    (tmp_path / "sagm").symlink_to(built(cmdstan, tmp_path))
    guide = (tmp_path / "README.txt").read_text().replace("DIR", str(tmp_path))
    (command,) = (line.split() for line in guide.splitlines() if "sagm sample" in line)
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert len(list(tmp_path.glob("output*.csv"))) == chains
