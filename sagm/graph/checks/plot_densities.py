"""Each plot's density given all the others, since the likelihood does not factorise over plots.

With Q the precision of X and g = Q (X - mean), plot i is off its conditional mean by
inverse(Q_ii) g_i, and has covariance inverse(Q_ii).

The residuals are a sum of terms A X B: the plots' own traits, then each lag. With P the projection
on a stratum and C its covariance, Q_ii is the sum of (A1' P A2)_ii B1 inverse(C) B2' over the
strata and the pairs of terms. The first factor is the same at every draw.
"""

import numpy as np
from scipy import sparse

from sagm.graph.model.errors import ErrorLaw
from sagm.graph.model.spec import Model
from sagm.graph.record import Record
from sagm.numerics.arrays import Array
from sagm.numerics.span import in_rows


def plot_log_densities(record: Record, step: int = 1) -> Array:
    """log p(plot's observed traits | the rest), as (chain, every `step`th draw, plot)."""
    model, units, p = record.model, record.labels.units, record.model.p
    seen = ~np.isnan(model.X)
    complete = seen.all()
    (first, second, strata), diagonals = _diagonals(model)
    # Plots with the same weights and gaps share one covariance.
    kinds, kind = np.unique(np.column_stack([diagonals, seen]), axis=0, return_inverse=True)
    kind, diagonals, seen_of = kind.ravel(), kinds[:, :-p], kinds[:, -p:]
    # The density is of the traits as measured, so that fits on different scales can be compared.
    stretch = np.log(record.labels.plot_scale) + units.logged * record.unscaled(model.X)
    constant = np.where(seen, stretch + 0.5 * np.log(2 * np.pi), 0.0).sum(axis=1)
    draws = {name: value[:, ::step] for name, value in record.standard.items()}
    backward = [w.T for w in model.W]
    result = np.empty((*draws["Psi"].shape[:2], model.n))
    for at in np.ndindex(result.shape[:2]):
        draw = {name: value[at] for name, value in draws.items()}
        law, psi = ErrorLaw.of(model, draw), draw["Psi"]
        pulled = law.pulled(record.residuals(draw))
        slope = pulled - sum(w @ pulled @ b.T for w, b in zip(backward, psi, strict=True))
        B = np.concatenate([law.maps, *(-psi[:, None] @ law.maps)])
        blocks = B[first] @ np.linalg.inv(law.total)[strata] @ B[second].mT
        covariance = np.linalg.inv(np.tensordot(diagonals, blocks, 1))
        off = np.einsum("ni,nij->nj", slope, covariance[kind])
        if not complete:  # Only the observed traits count.
            off *= seen
            covariance = covariance * seen_of[:, None] * seen_of[..., None]
            covariance += np.eye(p) * (1 - seen_of[:, None])
            slope = np.einsum("ni,nij->nj", off, np.linalg.inv(covariance)[kind])
        distance = np.einsum("ni,ni->n", off, slope)
        result[at] = -0.5 * (distance + np.linalg.slogdet(covariance)[1][kind]) - constant
    return result


def _diagonals(model: Model) -> tuple[Array, Array]:
    """The two terms and the stratum of each diag(A1' P A2) that is not zero, and those as columns.

    Each term is split by the group of plots whose residuals it enters.
    """
    basis, whole = (model.soil or model.strata).basis, (sparse.eye_array(model.n), *model.W)
    terms = [in_rows(model.group == g, A).tocsc() for A in whole for g in range(model.n_theta)]
    reads = sparse.csr_array([np.diff(A.indptr) > 0 for A in terms], dtype=float)
    places, columns = [], []
    for a, b in zip(*(reads @ reads.T).nonzero(), strict=True):  # Those that read the same plot
        diagonal = basis.diagonals(terms[a], terms[b])
        strata = np.flatnonzero(diagonal.any(axis=0))
        places += [(a, b, stratum) for stratum in strata]
        columns.append(diagonal[:, strata])
    return np.array(places).T, np.hstack(columns)
