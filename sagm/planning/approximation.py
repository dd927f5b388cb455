"""The fit that a plan expects, without sampling: its own model, with a normal posterior.

With the variances known, the coefficients of the mean are normal about their true values. Their
draws make a Record, from which the usual code works out every figure.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from sagm import preparation
from sagm.arrays import Array, Sparse
from sagm.engine.settings import Settings
from sagm.model.components import MAIN_PLOT, OWN, RandomEffect
from sagm.model.options import ModelOptions
from sagm.model.span import in_rows, side_by_side
from sagm.model.terms import NEAR
from sagm.planning.design import STRIPS, VARIETIES
from sagm.planning.harvest import Truth, harvested
from sagm.planning.sowing import roles
from sagm.results.analysis import Analysis
from sagm.results.record import Record, Sampling

_DRAWS, _HARVESTS = 500, 4
_NEARLY_NONE = 1e-3  # The sd of an effect that the plan takes to be absent.


class Expected(NamedTuple):
    """All of the harvest, in the model's units.

    Attributes:
        errors: Each plot's sd, which follows its yield. It is larger for what lasts over seasons.
        pooled: The same as the model has it: one for each crop.
        sds: The true sds of each random effect, by kind.
        unit: What a fraction of the mean yield is.
        columns, root: The mean's columns over `pooled`, and the Cholesky factor of the precision of
            their coefficients.
    """

    analysis: Analysis
    errors: Array
    pooled: Array
    sds: list[Array]
    unit: float
    columns: Sparse
    root: Array

    def information(self, regressors: Array) -> float:
        """What the plots say of the coefficient of such a column, on average."""
        weighted = regressors / self.pooled[:, None]
        taken = linalg.solve_triangular(self.root, self.columns.T @ weighted, lower=True)
        return float(np.square(weighted).sum() - np.square(taken).sum()) / regressors.shape[1]


def expected_fit(truth: Truth, sown: pd.DataFrame) -> Expected:
    design, noise, plots = truth.design, truth.noise, harvested(sown)
    rng = np.random.default_rng(0)
    options = roles(design, sown)
    for _ in range(_HARVESTS):  # Now and then a harvest calls for an edge's term by chance.
        trial = preparation.read_for_fit(truth.grown(plots, rng), **options)
        model, labels = preparation.unweighed(trial, ModelOptions())[:2]
        if not any(term.kind == NEAR for term in model.means):
            break

    means, scale = truth.expected(plots), labels.plot_scale[:, -1]
    lasting = np.sqrt(1 + (design.seasons - 1) * noise.lasting)
    # A guard's variety acts on the plot beside it. The fit does not see guards, so that is error.
    guards = (len(sown) / len(plots) - 1) * design.seasons * (design.kind == VARIETIES)
    errors = np.hypot(noise.cv * lasting, np.sqrt(guards) * truth.neighbour_sd) * means / scale
    pooled = np.sqrt(np.bincount(labels.category, errors**2) / np.bincount(labels.category))
    pooled, unit = pooled[labels.category], float(np.mean(means / scale))
    sds = [np.maximum(unit * _true_sds(truth, one), _NEARLY_NONE) for one in model.random]

    # The fixed terms go last. They then depend only on the last normal numbers of each draw.
    columns = in_rows(1 / pooled, side_by_side(model.random_design, model.Z))
    prior = [np.repeat(sd**-2, len(one.levels)) for sd, one in zip(sds, model.random, strict=True)]
    precision = (columns.T @ columns).toarray()
    precision += np.diag(np.concatenate([*prior, np.zeros(model.Z.shape[1])]))
    root = linalg.cholesky(precision, lower=True)
    values = (means - model.Z @ labels.units.baseline[:, -1]) / scale / pooled
    centre = linalg.solve_triangular(root, columns.T @ values, lower=True)
    coefficients = linalg.solve_triangular(root.T, centre[:, None] + _normals(len(root), rng))

    draws = np.repeat(coefficients.T[None, :, :, None], model.p, axis=-1)
    random, fixed = np.split(draws, [model.random_design.shape[1]], axis=2)
    standard = {
        "Psi": np.zeros((1, _DRAWS, *model.table.index.shape)),
        "Theta": np.tile(np.eye(model.p), (1, _DRAWS, model.n_theta, 1, 1)),
        "Gamma": fixed,
        "spectral_radius": np.zeros((1, _DRAWS)),
    } | ({"random": random} if model.random else {})
    sampling = Sampling(Settings(0, "auto"), "none", None)
    record = Record.of(model, labels, standard, {"lp": np.zeros((1, _DRAWS))}, sampling)
    return Expected(WithoutChecks(record), errors, pooled, sds, unit, columns, root)


class WithoutChecks(Analysis):
    """The plan's harvest has no doubtful plots and no soil, so neither is looked for."""

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.levels.without = None
        self.correlations = np.tile(np.eye(record.model.p), (len(record.labels.categories), 1, 1))


def _true_sds(truth: Truth, effect: RandomEffect) -> Array:
    """As fractions of the mean yield. In strips, a treatment's main plots are made of smaller."""
    if effect.is_variety:
        return np.array([truth.noise.cv if k == OWN else truth.neighbour_sd for k in effect.kinds])
    is_smallest = effect.name == MAIN_PLOT or (
        truth.design.kind != STRIPS and effect.name.startswith(MAIN_PLOT)
    )
    return np.full(len(effect.kinds), truth.main_plot_cv * is_smallest)


def _normals(count: int, rng: np.random.Generator) -> Array:
    """(count, draw). The last have exactly the right means and covariance, so curves are smooth."""
    z, exact = rng.normal(size=(count, _DRAWS)), min(count, _DRAWS // 2)
    last = z[-exact:] - z[-exact:].mean(axis=1, keepdims=True)
    z[-exact:] = np.linalg.qr(last.T)[0].T * np.sqrt(_DRAWS)
    return z
