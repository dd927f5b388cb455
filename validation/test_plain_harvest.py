"""The harvest's Gibbs sampler agrees with a plain Stan program of the same model."""

import copy
import functools

import numpy as np
import pytest
from scipy import stats

import sagm
from sagm.design.design import design_of
from sagm.harvest import equations
from sagm.harvest.model import mixed_model
from sagm.harvest.responses import responses
from sagm.harvest.sampler import Chains
from sagm.harvest.scales import COUNT
from validation import real_trials, small_trials
from validation.plain_harvest import BATCHES, by_gibbs, by_stan, gaps
from validation.trials import grid

STAN_DRAWS, GIBBS_LENGTH = 8000, 500
FALSE_ALARM = 0.001  # for one test, over all its comparisons
# The limits that choose a solver. The last leaves only the cells to the joint preconditioner.
SOLVERS = {
    "direct": {"_MOST_DIRECT": np.inf},
    "conjugate gradients": {"_MOST_DIRECT": 0},
    "sparse conjugate gradients": {"_MOST_DIRECT": 0, "_MOST_DENSE": 0, "_MOST_COUPLED": 0},
}


def in_blocks(kind, rng):
    return small_trials.sown(kind, rng), small_trials.options_of(kind)


def split_plot(rng):
    plots, options = in_blocks(small_trials.Kind(3, (1.3, 1.0)), rng)
    plots["main plot"] = plots.groupby(["block", "nitrogen"]).ngroup()
    return plots, options | {"random": "main plot"}


def varieties(rng):
    return real_trials.varieties(rng, False, count=10, shape=(5, 8))[:2]


def counts(rng):
    """Their rows have unequal weights, and the field is large enough for the soil's terms."""
    plots = grid(6, 7)[0].assign(spray=rng.permutation(42) % 3)
    plots["larvae"] = rng.poisson(np.exp(0.5 + 0.7 * plots["spray"] + 0.1 * plots["row"]))
    return plots, {"traits": "larvae", "row": "row", "col": "col", "treatment": "spray"}


TRIALS = {
    "twelve plots": functools.partial(in_blocks, small_trials.Kind(4, (1.2,))),
    "split plot": split_plot,
    "varieties": varieties,
    "counts": counts,
}


@functools.cache
def started(name):
    """Chains after their warm-up. Two rows of the counts are left out, as doubtful ones are."""
    rng = np.random.default_rng(1)
    plots, options = TRIALS[name](rng)
    design = design_of(sagm.read_trial(plots, **options))
    model = mixed_model(design, responses(design)[0], with_soil=name == "counts")
    kept = np.ones(len(model.rows))
    kept[[3, 11]] = name != "counts"
    return Chains(model, kept, BATCHES, rng)


@functools.cache
def reference(name):
    draws, divergent = by_stan(started(name), STAN_DRAWS, seed=1)
    # So few cannot move a share by its Monte Carlo error, which is at least 0.0017.
    assert divergent < 0.0015
    return draws


def solved_by(name, solver, monkeypatch):
    """The same chains and working response, with new equations."""
    chains = copy.deepcopy(started(name), {id(started(name).model): started(name).model})
    for constant, value in SOLVERS[solver].items():
        monkeypatch.setattr(equations, constant, value)
    weights, chains.equations = chains.equations.weights, equations.Equations(chains.model)
    chains.equations.prepare(weights, chains.sizes)
    assert chains.equations.is_direct == (solver == "direct")
    return chains


def largest_gaps(chains, theirs):
    """That of each kind of parameter, and the limit for them all by Bonferroni's bound."""
    ours = by_gibbs(chains, GIBBS_LENGTH)
    assert set(ours) == set(theirs)
    found = {part: np.abs(gaps(ours[part], theirs[part])) for part in ours}
    limit = stats.t.isf(FALSE_ALARM / 2 / sum(one.size for one in found.values()), BATCHES - 1)
    return {part: one.max() for part, one in found.items()}, limit


def test_the_trials_reach_every_part_of_the_sampler():
    assert "main plot" in started("split plot").model.formula
    assert len(set(started("twelve plots").model.group)) == 4
    assert len(started("varieties").model.correlated) == 2
    assert started("counts").model.response.scale.kind == COUNT
    assert "soil" in started("counts").model.formula


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "twelve plots")) for name in TRIALS],
)
def test_gibbs_agrees_with_stan(name, solver, monkeypatch):
    found, limit = largest_gaps(solved_by(name, solver, monkeypatch), reference(name))
    assert all(gap < limit for gap in found.values()), found


def test_priors_that_are_a_quarter_too_wide_are_noticed(monkeypatch):
    chains = solved_by("twelve plots", "direct", monkeypatch)
    chains.scales = 1.25 * chains.scales
    found, limit = largest_gaps(chains, reference("twelve plots"))
    assert found["sds"] > limit
