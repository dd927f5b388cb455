"""The covariance of each stratum, as sagm_soil.stan computes it. All of it takes batches."""

import numpy as np
from scipy.special import expit

from sagm.arrays import Array, Draws
from sagm.model.soil.layout import Soil

SHAPES = ("anisotropy", "row_correlation", "column_correlation", "smoothness", "shortness")
_COLLINEAR = 0.03  # An eigenvalue. Above it, a frame slowed the parts' trading of places.


def parameter_count(soil: Soil, p: int) -> int:
    return len(SHAPES) + len(soil.parts) * p * (p + 1) // 2


def loadings(soil: Soil, shape: Array) -> Array:
    """What a unit of each part's covariance gives to each stratum, as (..., stratum, part)."""
    size = (*shape.shape[:-1], len(soil.leak))
    own = _soil_loadings(soil, shape) if len(soil.weight) else np.zeros((*size, 0))
    if soil.in_mean is None:
        return own
    shared = np.concatenate([own, np.ones((*size, int(soil.seasons)))], axis=-1)
    return np.concatenate([own, soil.in_mean[:, None] * shared], axis=-1)


def shape_of(draws: Draws) -> Array:
    """The soil's shapes, or stand-ins where there are only seasons."""
    return draws.get("soil_shape", np.zeros((*draws["Sigma"].shape[:-3], len(SHAPES))))


def _soil_loadings(soil: Soil, shape: Array) -> Array:
    """Each field is lowered to zero at the roughest wave. What plots do not share is then all in
    Theta, and not split with the soil along a ridge.
    """
    a, rho, phi, smoothness, shortness = np.moveaxis(shape[..., None], -2, 0)
    r, c = soil.roughness.T
    power, damping = -1 - 2 * smoothness, shortness**4
    trend = (damping + a * r + (1 - a) * c) ** power - (damping + 4) ** power
    patches = 1 / (((1 - rho) ** 2 + rho * r) * ((1 - phi) ** 2 + phi * c))
    patches = patches - 1 / ((1 + rho) * (1 + phi)) ** 2
    fields = np.stack([trend, patches], axis=-1)
    fields = soil.leak @ (fields / (soil.weight @ fields)[..., None, :])
    lines = np.broadcast_to(soil.lines, (*fields.shape[:-1], soil.lines.shape[1]))
    return np.concatenate([fields, lines], axis=-1)


def soil_covariances(soil: Soil, shape: Array, sigma: Array) -> Array:
    """The soil's covariance in each stratum, from Sigma (..., part, p, p)."""
    return np.asarray(np.einsum("...sk,...kij->...sij", loadings(soil, shape), sigma))


def cholesky_root(free: Array, p: int) -> tuple[Array, Array]:
    """A covariance's factor, from p softplus sds and then the tanh of its partial correlations.

    The second result is log sqrt(1 - r^2) of each partial correlation r, for the Jacobian.
    """
    sd, (i, j) = np.logaddexp(0, free[..., :p]), np.tril_indices(p, -1)
    partial, log_rest = np.zeros((2, *sd.shape, p))
    partial[..., i, j] = np.tanh(free[..., p:])
    log_rest[..., i, j] = np.log(2) - np.logaddexp(free[..., p:], -free[..., p:])
    left = np.exp(np.cumsum(log_rest, axis=-1) - log_rest)
    return sd[..., None] * (partial + np.eye(p)) * left, log_rest


def constrained(free: Array, p: int, frame: Array | None = None) -> tuple[Array, Array, Array]:
    """The shape, each part's Sigma, and log prior + log Jacobian, from the free values.

    Each shape is uniform. Each Sigma has half-normal sds, and a uniform correlation matrix that
    is built from its partial correlations (Lewandowski, Kurowicka and Joe 2009). With a `frame` A,
    the free values give S in that way, and Sigma is A S A'. The prior stays on Sigma.
    """
    shape = expit(free[..., : len(SHAPES)])
    parts = free[..., len(SHAPES) :].reshape(*free.shape[:-1], -1, p * (p + 1) // 2)
    sd, (root, log_rest) = np.logaddexp(0, parts[..., :p]), cholesky_root(parts, p)
    log_prior = (
        np.log(shape * (1 - shape)).sum(axis=-1)
        - (0.5 * sd**2 + np.logaddexp(0, -parts[..., :p])).sum(axis=(-1, -2))
        + (log_rest * (p - np.arange(p))).sum(axis=(-1, -2, -3))
    )
    if frame is not None:
        root = frame @ root
        ratio = sd / np.linalg.norm(root, axis=-1)
        log_prior += (p * np.log(ratio) + 0.5 * sd**2 * (1 - ratio**-2)).sum(axis=(-1, -2))
    return shape, root @ np.swapaxes(root, -1, -2), log_prior


def frame_of(errors: Array) -> Array | None:
    """The root of the errors' correlations, if the traits are nearly collinear.

    The soil's are then too, and its own sds would lie along a ridge too thin to sample.
    """
    sd = np.sqrt(np.diag(errors))
    correlation = errors / np.outer(sd, sd)
    collinear = np.linalg.eigvalsh(correlation)[0] < _COLLINEAR
    return np.linalg.cholesky(correlation) if collinear else None


def prior_curvature(soil: Soil, p: int) -> Array:
    """About 1 / the prior variance of each free value."""
    part = np.r_[np.full(p, 0.5), 0.7 * (p - np.tril_indices(p, -1)[1])]
    return np.r_[np.full(len(SHAPES), 0.3), np.tile(part, len(soil.parts))]


def common_scale(thetas: Array) -> tuple[Array, Array]:
    """The one error covariance (..., p, p), and the maps (..., group, p, p) of residuals to it.

    With a Theta for each category, a category's residuals times its map have that covariance,
    and the soil is added there.
    """
    roots = np.linalg.cholesky(thetas)
    inverse = np.linalg.inv(roots.mean(axis=-3))
    return np.swapaxes(inverse, -1, -2) @ inverse, roots @ inverse[..., None, :, :]
