"""From a mode to the Stan data and starting values that make NUTS quick there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from sagm.arrays import Array
from sagm.engine.interface import StanData, parameter_shapes
from sagm.engine.search.modes import Mode, Modes, find_modes
from sagm.engine.search.soil import with_soil
from sagm.engine.soil_data import no_soil, soil_data
from sagm.engine.stan_data import (
    POLYNOMIAL,
    RECURRENCE,
    bounded_effects,
    determinant_data,
    likelihood_data,
    prior_data,
    readable,
)
from sagm.model.feedback.determinant import Determinant, SpectralDeterminant, determinant_of
from sagm.model.likelihood import Profile
from sagm.model.missing import imputed, mean_filled
from sagm.model.restrictions import PINNED
from sagm.model.soil.covariance import common_scale
from sagm.model.spec import Model

_POLYNOMIAL_TOLERANCE = 1e-6  # in log det R


@dataclass(frozen=True)
class Search:
    """What the search found. X has a guess in each unknown cell, good to about `spread`."""

    profile: Profile
    X: Array
    spread: Array
    found: Modes

    @property
    def modes(self) -> list[Mode]:
        return self.found.modes


@dataclass(frozen=True)
class Tuning:
    """One mode, ready to sample. Stan holds the parameters of Psi in `order`."""

    search: Search
    mode: Mode
    order: Array
    data: StanData
    smoothed: bool

    @property
    def log_volume(self) -> float:
        """The constant part of the log Jacobian, which the Stan program leaves out."""
        data = self.data
        volume = np.log(data["spread"][data["n_shrunk"] :]).sum()
        volume -= 0.5 * data["p"] * np.log(data["dof"]).sum()
        if self.mode.soil:
            volume += np.linalg.slogdet(self.mode.soil.root)[1]
        return float(volume)

    def starts(self, chains: int, rng: np.random.Generator, jitter: float = 1.0) -> Array:
        """Flat starting points, dispersed around the mode."""
        data = self.data
        shrunk = slice(data["n_shrunk"])
        variance = 3 * (data["centre"][shrunk] ** 2 + data["spread"][shrunk] ** 2)
        roots = data["theta_guess"]
        j, i = np.triu_indices(data["p"], 1)
        edges = (roots @ roots.transpose(0, 2, 1))[:, i, j]
        sizes = np.log(np.hypot(edges, roots[:, j, j] * data["edge_error"]))
        log_tau = np.median(sizes, axis=1) - 0.5 if len(i) else np.zeros(len(roots))
        centre = {name: np.zeros(shape) for name, shape in parameter_shapes(data).items()} | {
            "z_variance": np.log(variance) - data["knee"],
            "log_lambda": sizes - log_tau[:, None],
            "log_tau": log_tau,
        }
        flat = np.concatenate([part.ravel() for part in centre.values()])
        return flat + jitter * rng.uniform(-1, 1, (chains, len(flat)))


def search(model: Model, rng: np.random.Generator) -> Search:
    determinant = determinant_of(model)
    found = _searched(model, determinant, rng)
    if determinant.name == "quadrature":
        psi = model.table.expand(found.modes[0].draw(100, rng))
        if determinant.inaccurate(psi).any():
            better = determinant_of(model, exact=True)
            if better.name != "quadrature":
                return _searched(model, better, rng)
    return found


def _searched(model: Model, determinant: Determinant, rng: np.random.Generator) -> Search:
    X, spread = mean_filled(model), np.zeros(0)
    for _ in range(3 if len(model.missing[0]) else 0):
        profile = Profile(model, determinant, X)
        effects = find_modes(profile, rng, confirm=False).modes[0].effects
        X, spread = imputed(model, X, model.table.expand(effects), profile.precisions(effects))
    profile = Profile(model, determinant, X)
    found = find_modes(profile, rng)
    return Search(profile, X, spread, with_soil(profile, X, found) if model.soil else found)


def tune(found: Search, mode: Mode, smoothing: bool | None, rng: np.random.Generator) -> Tuning:
    profile = found.profile
    model, determinant = profile.model, profile.determinant
    route, smoothed = POLYNOMIAL, False
    if isinstance(determinant, SpectralDeterminant):
        psi = model.table.expand(replace(mode, precision=mode.precision / 1.5).draw(200, rng))
        wanted = (determinant.walls(psi) > 0).mean() > 0.01 if smoothing is None else smoothing
        smoothed = bool(wanted and not profile.confined and determinant.spectrum.widths().any())
        if np.quantile(_polynomial_error(determinant, psi[:40]), 0.9) > _POLYNOMIAL_TOLERANCE:
            route = RECURRENCE
    order, coordinates = _effect_coordinates(model, _unbounded(model, determinant, mode))
    if mode.soil:
        likelihood = soil_data(model, found.X, found.spread, mode.soil, order)
    else:
        likelihood = likelihood_data(model, found.X, found.spread) | no_soil()
    data = (
        likelihood
        | determinant_data(model, determinant, route, smoothed)
        | prior_data(model, determinant, order)
        | coordinates
        | _precision_coordinates(profile, mode)
    )
    return Tuning(found, mode, order, readable(data), smoothed)


def _unbounded(model: Model, determinant: Determinant, mode: Mode) -> Mode:
    """The mode in the coordinates that bounded_effect maps into the support."""
    bounded, bound = bounded_effects(model, determinant)
    effects, slope = mode.effects.copy(), np.ones(len(mode.effects))
    sd = np.sqrt(np.diag(np.linalg.inv(mode.precision)))
    for at in bounded[np.abs(effects[bounded]) > 0.8 * bound]:
        # A mode on the bound has its mass about half an sd inside.
        size = min(abs(effects[at]), bound - min(0.5 * sd[at], 0.1 * bound))
        tanh = (size / bound - 0.8) / 0.2
        effects[at] = np.sign(effects[at]) * bound * (0.8 + 0.2 * np.arctanh(tanh))
        slope[at] = 1 - tanh**2
    return replace(mode, effects=effects, precision=mode.precision * np.outer(slope, slope))


def _polynomial_error(determinant: SpectralDeterminant, psi: Array) -> Array:
    """How far Newton's identities, as Stan runs them, are from log |det R| at each Psi."""
    A = determinant.trip(psi)
    power, traces, coefficients = A, [], [np.ones(len(A))]
    for k in range(1, A.shape[-1] + 1):
        traces.append(np.trace(power, axis1=1, axis2=2))
        coefficients.append(-np.sum(np.array(coefficients) * traces[::-1], axis=0) / k)
        power = power @ A
    values = np.polynomial.polynomial.polyval(determinant.spectrum.nodes, np.array(coefficients))
    log_abs = np.log(np.abs(values)) @ determinant.counts
    return np.asarray(np.abs(log_abs - determinant.log_abs(psi)))


def _effect_coordinates(model: Model, mode: Mode) -> tuple[Array, StanData]:
    """The order and whitening of effects_from_scores."""
    table, own = model.table, np.diag(mode.precision)
    alone = (table.role == PINNED) & (own * table.sd**2 < 1.5) & ~model.held
    shrunk = np.flatnonzero(model.shrunk)
    # Effects near zero go first: the others can then follow them as they shrink.
    score = np.abs(mode.effects) / np.sqrt(np.diag(np.linalg.inv(mode.precision)))
    tied = np.r_[
        shrunk[np.argsort(score[shrunk])], np.flatnonzero(~model.shrunk & ~alone & ~model.held)
    ]
    order, s = np.r_[tied, np.flatnonzero(alone)], len(shrunk)
    # inverse_root is lower triangular, and its inverse is the Cholesky factor of the covariance.
    inverse_root = np.linalg.cholesky(mode.precision[np.ix_(tied[::-1], tied[::-1])]).T[::-1, ::-1]
    root = (
        solve_triangular(inverse_root, np.eye(len(tied)), lower=True) if len(tied) else inverse_root
    )
    spread = np.r_[np.diag(root), own[alone] ** -0.5]
    return order, {
        "n_joint": len(tied) - s,
        "centre": mode.effects[order],
        "spread": spread,
        "regression": np.tril(-spread[:s, None] * inverse_root[:s, :s], -1),
        "whitening": np.hstack([root[s:, :s] @ inverse_root[:s, :s], root[s:, s:]]),
        "knee": np.minimum(2 * np.log(spread[:s]), -3.0),
    }


def _precision_coordinates(profile: Profile, mode: Mode) -> StanData:
    """The guess and standard errors of precision_from_scores."""
    thetas = profile.precisions(mode.effects)
    roots = np.linalg.cholesky(thetas)
    dof = np.array([scatter.dof for scatter in profile.scatters])
    if mode.soil:
        roots = common_scale(thetas)[1] @ np.linalg.cholesky(mode.soil.theta)
        dof = np.full(len(dof), mode.soil.theta_dof / len(dof))
    j, i = np.triu_indices(profile.model.p, 1)
    to_the_right = np.cumsum(roots[..., ::-1] ** 2, axis=2)[..., ::-1]
    return {"theta_guess": roots, "edge_error": np.sqrt(to_the_right[:, i, j + 1] / dof[:, None])}
