"""The model by dense NumPy algebra, sharing no code with the package."""

import numpy as np
from scipy import linalg, stats


def dense(W):
    return [w.toarray() if hasattr(w, "toarray") else np.asarray(w) for w in W]


def filter_matrix(W, psi):
    """R, acting on X stacked column by column."""
    terms = [np.kron(block.T, w) for w, block in zip(dense(W), psi, strict=True)]
    return np.eye(len(terms[0])) - sum(terms)


def residuals(X, W, psi):
    return X - sum(w @ X @ block for w, block in zip(dense(W), psi, strict=True))


def log_likelihood(X, W, psi, thetas, Z=None, group=None, given=0):
    """With |det R|, and with a flat prior on Gamma integrated out."""
    E = residuals(X, W, psi) - given
    total = np.linalg.slogdet(filter_matrix(W, psi))[1]
    group = np.zeros(len(X), dtype=int) if group is None else group
    for g, theta in enumerate(thetas):
        rows, dof = E[group == g], (group == g).sum()
        if Z is not None and Z.size:
            rows = rows - Z[group == g] @ np.linalg.pinv(Z[group == g]) @ rows
            dof -= np.linalg.matrix_rank(Z[group == g])
        total += 0.5 * dof * np.linalg.slogdet(theta)[1] - 0.5 * np.trace(rows.T @ rows @ theta)
    return total


def log_det_along(W, psi, Z):
    """The part of log det R that lies in the span of Z: tr(P log R)."""
    projection = np.kron(np.eye(psi.shape[-1]), Z @ np.linalg.pinv(Z))
    return np.trace(projection @ linalg.logm(filter_matrix(W, psi))).real


def horseshoe(theta, lambdas, tau, rate):
    """Edges are in column order below the diagonal."""
    j, i = np.triu_indices(len(theta), 1)
    return (
        stats.norm.logpdf(theta[i, j], scale=lambdas * tau).sum()
        + stats.halfcauchy.logpdf(np.r_[lambdas, tau]).sum()
        - rate * np.trace(theta)
    )


def joint(W, psi, thetas, group, mean):
    """The mean and covariance of X, stacked column by column, given Z Gamma = `mean`."""
    inverse = np.linalg.inv(filter_matrix(W, psi))
    errors = sum(
        np.kron(np.linalg.inv(t), np.diag(1.0 * (group == g))) for g, t in enumerate(thetas)
    )
    return inverse @ mean.T.ravel(), inverse @ errors @ inverse.T


def soil_covariance(soil, shape, sigmas, thetas, group):
    """Of soil plus error, stacked column by column. Only the basis and cells come from `soil`."""
    (a, rho, phi, smoothness, shortness), (r, c), n = shape, soil.roughness.T, len(group)

    def trend(r, c):
        return 1 / (shortness**4 + a * r + (1 - a) * c) ** (1 + 2 * smoothness)

    def patches(r, c):
        return (
            (1 - rho**2) * (1 - phi**2) / (((1 - rho) ** 2 + rho * r) * ((1 - phi) ** 2 + phi * c))
        )

    spectra = [spectrum(r, c) - spectrum(4, 4) for spectrum in (trend, patches)]
    sizes = [soil.leak @ values / (soil.weight @ values) for values in spectra] + list(soil.lines.T)
    waves, roots = soil.basis.to_plots(np.eye(n)), np.linalg.cholesky(thetas)
    middle = roots.mean(axis=0)
    total = np.kron(np.linalg.inv(middle @ middle.T), np.eye(n))
    for size, sigma in zip(sizes, sigmas, strict=True):
        total += np.kron(sigma, (waves * size[soil.basis.strata]) @ waves.T)
    back = sum(
        np.kron((middle @ np.linalg.inv(root)).T, np.diag(1.0 * (group == g)))
        for g, root in enumerate(roots)
    )
    return back @ total @ back.T


def net_of_means(errors, covariance, Z, waves, strata, precision):
    """The log likelihood of errors (plot, trait) that Z is taken out of, as the manual defines it.

    Z goes by least squares, with each stratum of the orthonormal `waves` weighted by `precision`.
    Each wave then counts for 1 less its leverage. `covariance` is stacked column by column.
    """
    (n, p), weight = errors.shape, (waves * precision[strata]) @ waves.T
    hat = Z @ np.linalg.solve(Z.T @ weight @ Z, Z.T @ weight)
    net, left = waves.T @ (errors - hat @ errors), 1 - np.diag(waves.T @ hat @ waves)
    turned = np.kron(np.eye(p), waves.T) @ covariance @ np.kron(np.eye(p), waves)
    blocks = turned.reshape(p, n, p, n)[:, range(n), :, range(n)]
    whole = np.einsum("ab,aij->iajb", np.eye(n), blocks).reshape(n * p, n * p)
    assert np.allclose(turned, whole, atol=1e-9), "the waves must be independent"
    counted = np.bincount(strata, left)[strata] > 0.01
    misfit = np.einsum("ni,nij,nj->n", net, np.linalg.inv(blocks), net)
    return -0.5 * (left * np.linalg.slogdet(blocks)[1] + misfit) @ counted
