"""A rough guess at the random effects, from which their coordinates are set."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, lsqr

from sagm.graph.model.components import RandomEffect
from sagm.graph.model.missing import mean_filled
from sagm.graph.model.restrictions import PINNED
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.span import in_rows, independent, side_by_side
from sagm.runtime import progress

_SWEEPS, _KEPT = 30, 15
_MOST_FIXED = 400  # columns
_MOST_DENSE = 200_000  # entries of a matrix that each gradient multiplies by
_NO_INFORMATION = 1e-4


@dataclass(frozen=True)
class Guess:
    """Of one random effect, as (coordinate, trait by kind).

    The plots alone would put the effects near `values`, with an sd of `error`. `sds` is their
    spread. The coordinates are the levels times I - 2 V V', where V is `reflection`.

    Where effects overlap, as varieties and their families do, the plots show only their sum.
    `values` is then that sum, of which the earlier rows of U make up `on_before` times their own.
    """

    values: Array
    error: Array
    sds: Array
    reflection: Array
    on_before: Array


def guessed(model: Model, X: Array, rng: np.random.Generator) -> tuple[list[Guess], Array]:
    """A guess for each effect, and what one draw of them all adds to the plots.

    A draw leaves errors of the right size. A mean would leave too little. Each effect is guessed
    given the earlier ones, with the later ones as further error, so that no two trade off.
    """
    causes = (model.table.role[model.table.index] != PINNED) & ~np.eye(model.p, dtype=bool)
    causes, lagged = (causes & model.ordered).reshape(-1, model.p), model.regressors(X)
    chains = [_Gibbs(model, X[:, j], lagged[:, causes[:, j]], rng) for j in range(model.p)]
    draws, guesses = np.stack([chain.draws for chain in chains], axis=-1), []
    waves, first = model.basis.to_waves(model.random_design.toarray()), draws.shape[1]
    for effect, own in zip(model.random[::-1], model.by_effect(draws)[::-1], strict=True):
        V, count, first = _reflection(model, effect), len(effect.levels), first - effect.width
        design = waves[:, first : first + effect.width].reshape(model.n, -1, count)
        design = (design - 2 * design @ V @ V.T).reshape(model.n, -1)
        information = np.array([(design * one.pulled(design)).sum(axis=0) for one in chains])
        error = (information.reshape(-1, count).T + _NO_INFORMATION) ** -0.5
        sds = np.sqrt(np.mean(own**2, axis=(0, 2)) + 1e-3).T.ravel()
        mean = own.mean(axis=0).transpose(1, 2, 0).reshape(count, -1)
        # The draws are already shrunk, and Stan will shrink the guess, so this undoes the first.
        values = (mean - 2 * V @ (V.T @ mean)) * np.minimum(1 + (error / sds) ** 2, 4)
        on_before = np.zeros((count, 0))
        if len(effect.kinds) == 1 and 0 < first * count <= _MOST_DENSE:
            # The last trait's regression serves for all.
            on_before = chains[-1].pulled(design).T @ waves[:, :first] * error[:, -1:] ** 2
            values += on_before @ draws[:, :first].mean(axis=0)
            for chain, sd in zip(chains, sds, strict=True):
                chain.add_to_errors(sd * design)
        guesses.append(Guess(values, error, sds, V, on_before))
    return guesses[::-1], model.random_design @ draws[-1]


class _Gibbs:
    """A short Gibbs sampler of one trait's random effects, with an error variance for each stratum.

    The means and the `lagged` columns are fixed effects. `draws` is (draw, column of D).
    """

    def __init__(self, model: Model, y: Array, lagged: Array, rng: np.random.Generator) -> None:
        D, basis, strata = model.random_design, model.basis, model.basis.strata
        fixed = basis.to_waves(np.hstack([model.Z.toarray(), lagged]))
        # The columns of one kind of one effect share an sd.
        counts = np.array([len(one.levels) for one in model.random for _ in one.kinds])
        sd, variance, draws = np.full(D.shape[1], 0.5), np.full(model.n, 0.5), []
        waves, transposed = basis.to_waves(y[:, None]), D.T.tocsr()

        def forward(scores: Array) -> Array:
            return self.whitened(basis.to_waves((D @ (sd * scores))[:, None]))

        def back(values: Array) -> Array:
            return sd * (transposed @ basis.to_plots(self._net(values[:, None]) / self._sd))[:, 0]

        design = LinearOperator(D.shape, forward, back, dtype=float)
        for _ in progress.over("searching with random effects", range(_SWEEPS)):
            self._sd = np.sqrt(variance)[:, None]
            self._span = linalg.orth(fixed / self._sd)
            # Ridge regression, with fresh noise in the data and in the prior mean, gives a draw
            # from the posterior (Papandreou and Yuille 2010).
            data = self.whitened(waves)[:, 0]
            noisy, centre = data + rng.normal(size=model.n), rng.normal(size=len(sd))
            scores = lsqr(design, noisy, damp=1, x0=centre, atol=1e-3, btol=1e-3, iter_lim=50)[0]
            draws.append(sd * scores)
            squares = np.square(data - design @ scores) * variance
            # Each stratum's variance is shrunk towards that of all, by four waves' worth.
            totals = np.bincount(strata, squares) + 4 * squares.mean()
            variance = (totals / (np.bincount(strata) + 4))[strata]
            spread = np.add.reduceat(draws[-1] ** 2, np.cumsum(counts) - counts) / counts
            sd = np.repeat(np.sqrt(spread + 1e-3), counts)
        self.draws = np.array(draws[-_KEPT:])

    def whitened(self, waves: Array) -> Array:
        """Each wave over its sd, net of the fixed effects."""
        return self._net(waves / self._sd)

    def pulled(self, waves: Array) -> Array:
        """The errors' precision matrix, net of the fixed effects, times these waves."""
        return self.whitened(waves) / self._sd

    def add_to_errors(self, design: Array) -> None:
        """From now on, the errors include standard normal effects of these columns (Woodbury)."""
        root = np.linalg.cholesky(design.T @ self.pulled(design) + np.eye(design.shape[1]))
        self._span = np.hstack([self._span, np.linalg.solve(root, self.whitened(design).T).T])

    def _net(self, values: Array) -> Array:
        return np.asarray(values - self._span @ (self._span.T @ values))


def _reflection(model: Model, effect: RandomEffect) -> Array:
    """V, such that the first columns of I - 2 V V' span the contrasts that the means take up.

    The data say nothing of those, such as the levels' own mean, and much of the others. So they
    need coordinates of their own. This is a block Householder reflection.
    """
    net = model.span.net(effect.design[:, : len(effect.levels)].toarray())
    sizes, eigenvectors = np.linalg.eigh(net.T @ net)
    absorbed = eigenvectors[:, sizes < 1e-8]
    left, _, right = np.linalg.svd(absorbed[: absorbed.shape[1]])
    return np.asarray(np.linalg.qr(absorbed @ (left @ right).T + np.eye(*absorbed.shape))[0])


def fits_as_fixed(model: Model, columns: Sparse) -> bool:
    return bool(columns.shape[1] <= min(model.n / 2, _MOST_FIXED))


def without_random(model: Model) -> Model:
    """The model of what varies within the levels, for the checks that climb to a peak.

    A few levels become fixed terms. Of more, only the effects on their own plots do: an estimate of
    those on neighbours would take up part of any effect of a trait. Where even those are too many,
    the effects are taken off the traits. They are guessed with no effects of traits, so that no
    order of the traits is favoured.
    """
    if not model.random:
        return model
    for fixed in (model.random_design, model.own_levels):
        if fits_as_fixed(model, fixed):
            by_group = (in_rows(model.group == g, fixed) for g in range(model.n_theta))
            Z = side_by_side(model.Z, *by_group)
            Z = Z[:, np.flatnonzero(independent(Z))]
            return replace(model, Z=Z, random=(), net_determinant=True)
    X, rng = mean_filled(model), np.random.default_rng(0)
    effects = np.array([_Gibbs(model, y, X[:, :0], rng).draws.mean(axis=0) for y in X.T])
    return replace(model, X=model.X - model.random_design @ effects.T, random=())
