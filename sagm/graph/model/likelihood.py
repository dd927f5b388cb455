"""The likelihood in NumPy: its sufficient statistics, and the profile that the search climbs."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sagm.graph.model.feedback.determinant import Determinant, UnitDeterminant
from sagm.graph.model.restrictions import EffectTable
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array
from sagm.numerics.span import Span

_ROWS_AT_ONCE = 4000


def gram_root(columns: Array) -> Array:
    """The square, upper triangular matrix that has the same Gram matrix as these columns."""
    width = columns.shape[1]
    if len(columns) > 2 * _ROWS_AT_ONCE:  # Parts that fit in the processor's cache are quicker.
        parts = np.array_split(columns, len(columns) // _ROWS_AT_ONCE)
        columns = np.vstack([np.linalg.qr(part, mode="r") for part in parts])
    return np.asarray(np.linalg.qr(np.vstack([columns, np.zeros((width, width))]), mode="r"))


@dataclass(frozen=True)
class Scatter:
    """One group's E'E, as rest + D'D with D = own - lag Psi and Psi stacked.

    These are the blocks of a triangular root of the Gram matrix of [W1 X, W2 X, X]. The
    root keeps twice the digits that the Gram matrix would when X is near resonance.
    """

    lag: Array
    own: Array
    rest: Array
    dof: float

    @classmethod
    def of(cls, columns: Array, p: int, dof: float) -> "Scatter":
        root = gram_root(columns)
        return cls(root[:-p, :-p], root[:-p, -p:], root[-p:, -p:].T @ root[-p:, -p:], dof)

    @property
    def damping(self) -> float:
        """How much the profile inflates diag(E'E), standing in for the horseshoe.

        Without it, small trials have false modes where E'E is nearly singular.
        """
        return 0.5 * min(len(self.rest) / self.dof, 1.0) ** 2


def projected(
    model: Model, X: Array, offset: Array | float = 0.0
) -> Iterator[tuple[Array, Span, Array]]:
    """For each group: its plots, the span of its design, and [W1 X, W2 X, X] net of that design."""
    columns = np.hstack([model.regressors(X), X - offset])
    for g in range(model.n_theta):
        rows = np.flatnonzero(model.group == g)
        span = model.span if model.n_theta == 1 else Span(model.Z[rows])
        yield rows, span, span.net(columns[rows])


class Profile:
    """The log posterior of the effects with Theta profiled out, for complete data X.

    It is a guide for the search and the tuning, never the target: a normal prior stands
    in for the normal-gamma, and the walls of det R are blurred.
    """

    def __init__(
        self, model: Model, determinant: Determinant, X: Array, offset: Array | float = 0.0
    ) -> None:
        """`offset` is a part of the mean that is taken as known."""
        self.model, self.determinant, self.table = model, determinant, model.table
        self.offset = offset
        self.scatters = [
            Scatter.of(columns, model.p, len(rows) - span.rank)
            for rows, span, columns in projected(model, X, offset)
        ]
        size = np.sqrt(np.mean(X**2, axis=0))
        ratio = self.table.collapse(np.broadcast_to(size / size[:, None], self.table.index.shape))
        self.prior_sd = np.where(model.shrunk, np.maximum(ratio, 1.0), self.table.sd)
        self.confined = model.prior.support == "stable"
        self._floor = np.diag(2 * (model.prior.theta_rate or 0.0) + 1e-12 * size**2)

    @property
    def is_regression(self) -> bool:
        """Whether nothing feeds back, so that the effects have one mode."""
        return isinstance(self.determinant, UnitDeterminant) and self.model.ordered

    def log_det(self, psi: Array, blur: float) -> tuple[float, Array]:
        """The blurred log det R, with any barrier, and its gradient in Psi."""
        value, slope = self.determinant.blurred(psi, blur)
        if not self.confined:
            return value, slope
        penalty, push = self.determinant.barrier(psi)
        return value + penalty, slope + push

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

    def inflated(self, scatter: Scatter, psi: Array) -> tuple[Array, Array]:
        """D, and E'E with the prior's share added."""
        misfit = scatter.own - scatter.lag @ psi.reshape(-1, self.model.p)
        S = scatter.rest + misfit.T @ misfit
        return misfit, S + scatter.damping * np.diag(np.diag(S)) + self._floor

    def precisions(self, effects: Array) -> Array:
        """The best Theta of each group for these effects."""
        psi = self.table.expand(effects)
        return np.array([s.dof * np.linalg.inv(self.inflated(s, psi)[1]) for s in self.scatters])

    def __call__(self, effects: Array, blur: float) -> tuple[float, Array]:
        """The value and its gradient, with each real node moved by `blur` off the real line."""
        psi = self.table.expand(effects)
        value, slope = self.log_det(psi, blur)
        for scatter in self.scatters:
            misfit, S = self.inflated(scatter, psi)
            theta = np.linalg.inv(S)
            theta += scatter.damping * np.diag(np.diag(theta))
            value -= 0.5 * scatter.dof * np.linalg.slogdet(S)[1]
            slope = slope + scatter.dof * (scatter.lag.T @ misfit @ theta).reshape(psi.shape)
        z = (effects - self.table.mean) / self.prior_sd
        return value - 0.5 * z @ z, self.table.gather(slope) - z / self.prior_sd

    def supported(self, effects: Array) -> bool:
        """Whether the prior allows these effects."""
        psi = self.table.expand(effects)
        if self.confined:
            return bool(self.determinant.radius(psi) < 1)
        return self.model.prior.support == "invertible" or bool(self.determinant.positive(psi))

    def regression_information(self, thetas: Array) -> Array:
        """The precision of the effects given Theta, if the lags were ordinary regressors."""
        full = sum(np.kron(s.lag.T @ s.lag, t) for s, t in zip(self.scatters, thetas, strict=True))
        return self.table.gather_matrix(np.asarray(full)) + np.diag(self.prior_sd**-2.0)

    def least_squares(self) -> Array:
        """The effects by penalised least squares, which ignores the feedback."""
        effects = self.table.mean
        for _ in range(3):
            thetas = np.array(
                [np.diag(1 / np.diag(np.linalg.inv(t))) for t in self.precisions(effects)]
            )
            pull = sum(s.lag.T @ s.own @ t for s, t in zip(self.scatters, thetas, strict=True))
            effects = np.linalg.solve(
                self.regression_information(thetas),
                self.table.gather(np.asarray(pull)) + self.table.mean / self.prior_sd**2,
            )
        return effects
