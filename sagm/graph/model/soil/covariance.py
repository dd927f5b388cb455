"""The covariance of each stratum, as the Stan program computes it. All of it takes batches."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sagm.graph.model.soil.layout import Soil
from sagm.numerics.arrays import Array

SHAPES = ("anisotropy", "row_correlation", "column_correlation", "smoothness", "shortness")
SD_RATE = 4.0  # Of each sd's exponential prior.
_SLOPE_SD = 2.0  # Of the normal prior of a slope on the first trait.
# Below this sd, the prior bounds the slopes on it. Above it, the data bound slope times sd.
KNEE = 0.15
_COLLINEAR = 0.4  # The share of a trait's error sd that the earlier traits leave unexplained.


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


def _soil_loadings(soil: Soil, shape: Array) -> Array:
    """The trend has a Matern spectrum, and the patches that of AR1 by AR1: see sagm_soil.stan.

    Each is lowered to zero at the roughest wave, so that Theta keeps all that plots do not share.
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


def slope_places(rank: Array) -> tuple[Array, Array]:
    """The later and the earlier trait of each pair, by their `rank`."""
    i, j = np.tril_indices(len(rank), -1)
    return np.where(rank[i] > rank[j], i, j), np.where(rank[i] > rank[j], j, i)


def slope_sds(rank: Array) -> Array:
    """The slopes' prior sds. They fall with the rank, so that many traits imply no more soil."""
    return np.asarray(_SLOPE_SD / (1 + rank[slope_places(rank)[1]]))


class SlopeFrame(NamedTuple):
    """A slope is centre + its free value / hypot(sd, knee). This never changes the prior."""

    centre: Array
    knee: Array

    @classmethod
    def of(cls, errors: Array, rank: Array) -> "SlopeFrame":
        """A nearly collinear trait's soil has about the errors' slopes, and even a small sd fixes
        them. Other traits' soil need not resemble their errors, and mixes better around zero.
        """
        root, (later, earlier) = _ordered_root(errors, rank), slope_places(rank)
        own = np.diag(root)
        share = (own / np.sqrt(np.diag(errors)))[later]
        tied = share < _COLLINEAR
        return cls(tied * root[later, earlier] / own[earlier], KNEE * np.where(tied, share, 1))


def _ordered_root(sigma: Array, rank: Array) -> Array:
    """B D: the Cholesky factor of one covariance, with the traits in the order of their rank."""
    order = np.argsort(rank)
    return np.linalg.cholesky(sigma[np.ix_(order, order)])[np.ix_(rank, rank)]


def constrained(free: Array, rank: Array, frame: SlopeFrame) -> tuple[Array, Array, Array]:
    """The shape, each part's Sigma, and log prior + log Jacobian, from the free values.

    Each shape is uniform. Each Sigma is B D^2 B'. D holds the sds of what each trait's soil adds to
    the earlier traits'. B has a unit diagonal, and the later traits' slopes on those additions.
    A slope's free value is set by `frame`, which removes its funnel.

    On smooth soil, a neighbour effect only shifts a slope, so the slopes' prior must be nearly
    flat. A prior on sds and correlations pulls them to zero, and Psi takes up the difference.
    """
    p, shape = len(rank), expit(free[..., : len(SHAPES)])
    parts = free[..., len(SHAPES) :].reshape(*free.shape[:-1], -1, p * (p + 1) // 2)
    sd, (later, earlier) = np.logaddexp(0, parts[..., :p]), slope_places(rank)
    unit = np.hypot(sd[..., earlier], frame.knee)
    slopes, B = frame.centre + parts[..., p:] / unit, np.zeros((*sd.shape, p)) + np.eye(p)
    B[..., later, earlier] = slopes
    log_prior = (
        np.log(shape * (1 - shape)).sum(axis=-1)
        - (SD_RATE * sd + np.logaddexp(0, -parts[..., :p])).sum(axis=(-1, -2))
        - (0.5 * np.square(slopes / slope_sds(rank)) + np.log(unit)).sum(axis=(-1, -2))
    )
    return shape, (B * sd[..., None, :] ** 2) @ B.mT, log_prior


def free_values(sigma: Array, rank: Array, frame: SlopeFrame) -> Array:
    """The free values from which `constrained` builds this one Sigma."""
    root, (later, earlier) = _ordered_root(sigma, rank), slope_places(rank)
    sd = np.diag(root)
    slopes = (root[later, earlier] / sd[earlier] - frame.centre) * np.hypot(sd[earlier], frame.knee)
    return np.concatenate([np.log(np.expm1(sd)), slopes])


def prior_curvature(soil: Soil, rank: Array, frame: SlopeFrame) -> Array:
    """About 1 / the prior variance of each free value."""
    slopes = slope_sds(rank) * np.hypot(1 / SD_RATE, frame.knee)
    part = np.r_[np.full(len(rank), 0.5), slopes**-2.0]
    return np.r_[np.full(len(SHAPES), 0.3), np.tile(part, len(soil.parts))]


def common_scale(thetas: Array) -> tuple[Array, Array]:
    """The one error covariance (..., p, p), and the maps (..., group, p, p) of residuals to it.

    With a Theta for each category, a category's residuals times its map have that covariance,
    and the soil is added there.
    """
    roots = np.linalg.cholesky(thetas)
    inverse = np.linalg.inv(roots.mean(axis=-3))
    return np.swapaxes(inverse, -1, -2) @ inverse, roots @ inverse[..., None, :, :]
