"""The likelihood in NumPy, for the search and the tuning. The Stan program samples the same one.

    log p(X) = log |det R| - 1/2 sum over strata of (dof log det C + tr(inverse(C) E'E))

E is X - W1 X Psi1 - W2 X Psi2, net of Z, and C is a stratum's covariance. The paper's model has one
stratum, with C = inverse(Theta). log det R is in `feedback`, and C at a draw in `errors`.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from sagm.graph.model.feedback.determinant import Determinant
from sagm.graph.model.restrictions import EffectTable
from sagm.graph.model.soil.strata import Strata, gram_root
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array


@dataclass(frozen=True)
class Likelihood:
    """The normal part of the likelihood, from its sufficient statistics.

    `roots` has a triangular root of the Gram matrix of [W1 X, W2 X, X] for each stratum. A root
    keeps twice the digits that the Gram matrix would when R is nearly singular.
    """

    strata: Strata
    roots: Array
    p: int

    @classmethod
    def of(
        cls, model: Model, X: Array, offset: Array | float = 0.0, strata: Strata | None = None
    ) -> "Likelihood":
        """For complete data X, less a known part of their mean. By default, with no soil."""
        strata = strata or model.strata
        waves = strata.net(np.hstack([model.regressors(X), X - offset]))
        roots = np.array([gram_root(waves[rows]) for rows in strata.members])
        return cls(strata, roots * (strata.dof > 0)[:, None, None], model.p)

    @property
    def dof(self) -> Array:
        return self.strata.dof

    def cross_products(self, psi: Array) -> tuple[Array, Array]:
        """[W1 X, W2 X]'E and E'E, for each stratum."""
        lags = self.roots[..., : -self.p]
        E = self.roots[..., -self.p :] - lags @ psi.reshape(-1, self.p)
        return lags.mT @ E, E.mT @ E

    def log_density(self, psi: Array, covariances: Array) -> float:
        """Up to a constant, and without log det R."""
        misfit = np.vdot(np.linalg.inv(covariances), self.cross_products(psi)[1])
        return float(-0.5 * (self.dof @ np.linalg.slogdet(covariances)[1] + misfit))

    def gradient(self, psi: Array, precisions: Array) -> Array:
        """That of `log_density` in Psi. `precisions` are the inverse covariances."""
        return np.asarray((self.cross_products(psi)[0] @ precisions).sum(axis=0).reshape(psi.shape))

    def information(self, precisions: Array) -> Array:
        """Minus the Hessian of `log_density` in the flattened Psi."""
        lags = self.roots[..., : -self.p]
        blocks = np.tensordot(lags.mT @ lags, precisions, (0, 0)).transpose(0, 2, 1, 3)
        return blocks.reshape(len(blocks) * self.p, -1)


class Profile:
    """The log posterior of the effects with Theta profiled out, for complete data X.

    It is a guide for the search and the tuning, never the target: a normal prior stands
    in for the normal-gamma, and the zeros of det R are blurred.
    """

    def __init__(
        self, model: Model, determinant: Determinant, X: Array, offset: Array | float = 0.0
    ) -> None:
        """`offset` is a part of the mean that is taken as known."""
        self.model, self.determinant, self.table = model, determinant, model.table
        self.offset, self.likelihood = offset, Likelihood.of(model, X, offset)
        size = np.sqrt(np.mean(X**2, axis=0))
        ratio = self.table.collapse(np.broadcast_to(size / size[:, None], self.table.index.shape))
        self.prior_sd = np.where(model.shrunk, np.maximum(ratio, 1.0), self.table.sd)
        self.confined = model.prior.support == "stable"
        self._floor = np.diag(2 * (model.prior.theta_rate or 0.0) + 1e-12 * size**2)
        # Inflating diag(E'E) stands in for the horseshoe. Without it, small trials have false
        # modes where E'E is nearly singular.
        self._dof = self.likelihood.dof[:, None, None]
        self._inflation = 1 + 0.5 * np.minimum(model.p / self._dof, 1.0) ** 2 * np.eye(model.p)

    @property
    def is_regression(self) -> bool:
        """Whether nothing feeds back, so that the effects have one mode."""
        return self.determinant.is_one and self.model.ordered

    def log_prior_and_det(self, effects: Array, blur: float) -> tuple[float, Array]:
        """The effects' log prior plus the blurred log det R, and the gradient of that sum."""
        psi, z = self.table.expand(effects), (effects - self.table.mean) / self.prior_sd
        value, slope = self.determinant.blurred(psi, blur)
        if self.confined:
            penalty, push = self.determinant.barrier(psi)
            value, slope = value + penalty, slope + push
        return value - 0.5 * z @ z, self.table.gather(slope) - z / self.prior_sd

    def unconfined(self) -> "Profile":
        """The same surface, without the barrier of the stable support."""
        free = copy.copy(self)
        free.confined = False
        return free

    def under(self, table: EffectTable) -> "Profile":
        """The same data and determinant, with other entries free under the normal prior."""
        other = copy.copy(self)
        other.model, other.table, other.prior_sd = replace(self.model, table=table), table, table.sd
        return other

    def precisions(self, effects: Array) -> Array:
        """The best Theta of each group for these effects."""
        squares = self.likelihood.cross_products(self.table.expand(effects))[1]
        return np.asarray(self._dof * np.linalg.inv(squares * self._inflation + self._floor))

    def __call__(self, effects: Array, blur: float) -> tuple[float, Array]:
        """The value and its gradient, with each real node moved by `blur` off the real line."""
        value, slope = self.log_prior_and_det(effects, blur)
        crossed, squares = self.likelihood.cross_products(self.table.expand(effects))
        squares = squares * self._inflation + self._floor
        value -= 0.5 * self.likelihood.dof @ np.linalg.slogdet(squares)[1]
        pull = crossed @ (self._dof * self._inflation * np.linalg.inv(squares))
        return value, slope + self.table.gather(pull.sum(axis=0))

    def supported(self, effects: Array) -> bool:
        """Whether the prior allows these effects."""
        psi = self.table.expand(effects)
        if self.confined:
            return bool(self.determinant.radius(psi) < 1)
        return self.model.prior.support == "invertible" or bool(self.determinant.positive(psi))

    def regression_information(self, thetas: Array) -> Array:
        """The precision of the effects given Theta, if the lags were ordinary regressors."""
        information = self.table.gather_matrix(self.likelihood.information(thetas))
        return information + np.diag(self.prior_sd**-2.0)

    def least_squares(self) -> Array:
        """The effects by penalised least squares, which ignores the feedback."""
        effects, zero = self.table.mean, np.zeros(self.table.index.shape)
        for _ in range(3):
            thetas = np.linalg.inv(np.linalg.inv(self.precisions(effects)) * np.eye(self.model.p))
            pull = self.table.gather(self.likelihood.gradient(zero, thetas))
            effects = np.linalg.solve(
                self.regression_information(thetas), pull + self.table.mean / self.prior_sd**2
            )
        return effects
