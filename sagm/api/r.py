"""The mirror of the CRAN package SAGM. R's spellings and indices from 1 stay in this file."""

import io
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.graph.model.building.checks import check_size, check_traits, improper_traits
from sagm.graph.model.building.from_trial import Study
from sagm.graph.model.choices import Choices
from sagm.graph.model.labels import Labels, bare_labels
from sagm.graph.model.restrictions import Known, effect_table, too_few_known
from sagm.graph.model.spec import Model, Prior
from sagm.graph.model.terms import lag_terms
from sagm.graph.record import pooled
from sagm.graph.running import run, warn
from sagm.numerics.arrays import Array, Sparse
from sagm.numerics.weights import checked_weights, strip_weights
from sagm.reading.limits import MAX_PLOTS
from sagm.results.fit import Fit
from sagm.runtime import warning
from sagm.runtime.errors import InputError, check_count, check_positive
from sagm.runtime.files import PathLike
from sagm.runtime.messages import Message
from sagm.runtime.settings import checked_settings
from sagm.wording.messages import worded

_LARGEST_DENSE = 5000


class NamedList(dict[str, Any]):
    """R's named list: `x.name` and `x["name"]` are the same. `fit` is not one of R's names."""

    def __init__(self, items: dict[str, Any], fit: Fit | None = None) -> None:
        super().__init__(items)
        self.__dict__.update(items, **({"fit": fit} if fit else {}))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f'No "{name}" here. There are: {", ".join(self)}.')

    def __repr__(self) -> str:
        shapes = ", ".join(
            f"{name} {np.shape(value) or round(value, 3)}" for name, value in self.items()
        )
        return f"{shapes}\n{self.fit!r}" if "fit" in self.__dict__ else shapes


def make_weights(n: int) -> NamedList:
    """`W_BA` and `W_AB` for one strip of n plots: A, B, A, B, ...

    Args:
        n: The number of plots.

    Returns:
        NumPy arrays, as in R, up to 5,000 plots, and SciPy sparse arrays beyond.

    Example:
        >>> sagm.make_weights(40).W_BA.shape
        (40, 40)
    """
    n = check_count("n", n, 2, MAX_PLOTS)
    first, second = (w.toarray() if n <= _LARGEST_DENSE else w for w in strip_weights(n))
    return NamedList({"W_BA": first, "W_AB": second})


def SAGM(
    X: Any,
    W: Any,
    prior: str = "ng",
    constraint: str = "triangular",
    triangular: Sequence[str] = ("upper", "lower"),
    idx_mat: Any = None,
    zeta: float = 0.1,
    kappa: float = 0.1,
    b0: float = 0.01,
    b1: float = 0.01,
    nBurnin: int = 1000,
    nIter: int = 1000,
    verbose: bool = True,
    *,
    seed: int | None = None,
    diagonal: str = "zero",
    support: str = "positive",
    psi_sd: float = 1.0,
    theta_rate: float | None = None,
    **sampler: Any,
) -> NamedList:
    """Fit the model with the arguments and results of R's `SAGM`.

    Args:
        X: n plots by p traits, used as given: no centring, scaling or intercept.
        W: n x n x 2, a pair of dense or sparse matrices, or what `make_weights` returns.
            One matrix fits the single-Psi model, to which no restriction is applied.
        prior: "ng" (normal-gamma) or "normal", for the free entries of Psi.
        constraint: "triangular", "symmetric" or "informative".
        triangular: The free triangle of each Psi.
        idx_mat: For "informative", a row per known effect: i, j, k (all from 1), mean, sd.
        zeta: Unused. It is the step size of R's sampler; NUTS finds its own.
        kappa, b0, b1: The normal-gamma prior's settings.
        nBurnin, nIter: Each chain's warm-up and draws.
        verbose: Show the stage and the time left.
        seed: The same seed gives the same draws.
        diagonal: "shared" frees the diagonal, equal in both Psi.
        support: "invertible" also allows det R < 0, and "stable" only spillovers that fade.
        psi_sd: The sd of the normal prior.
        theta_rate: An exponential prior on Theta's diagonal, in place of the flat one.
        sampler: chains, adapt_delta, max_treedepth, parallel_chains, retries, smoothing, engine.

    Returns:
        `Theta`, `Psi`, `lambda_sq`, `tau_sq`, `accpt_rate`, and under "ng" `alpha` and
        `omega`, each with `nIter` draws taken evenly from all chains. `fit` is the whole Fit.

    Example:
        >>> est = sagm.SAGM(X, sagm.make_weights(len(X)), prior="normal", seed=1)
        >>> est.Psi.mean(axis=-1)
    """
    check_positive("zeta", zeta)
    nBurnin, nIter = check_count("nBurnin", nBurnin, 0), check_count("nIter", nIter, 1)
    if twice := {"warmup", "draws", "progress"} & set(sampler):
        raise InputError(f"SAGM has no {twice.pop()}. Use nBurnin, nIter and verbose.")
    settings = checked_settings(
        seed=seed, warmup=nBurnin, draws=nIter, progress=bool(verbose), **sampler
    )
    priors = Prior(prior, kappa, b0, b1, theta_rate, support)
    model, labels = matrix_model(X, W, priors, constraint, triangular, idx_mat, diagonal, psi_sd)
    cautions = []
    if constraint != "informative" and idx_mat is not None:
        cautions.append(Message("idx_mat_ignored"))
    if constraint == "informative":
        cautions += too_few_known(model.table, len(model.lags))
    early = list(cautions)
    if traits := improper_traits(model):
        early.append(Message("improper", {"traits": [labels.traits[j] for j in traits]}))
    for message in early:
        warning.warn(worded(message), stacklevel=2)
    fit = Fit(run(Study(model, labels, cautions), settings, check_model=False, set_up=True))
    warn(fit.diagnostics, said=[message.code for message in early])
    return NamedList(_r_arrays(fit, nIter), fit)


def matrix_model(
    X: Any,
    W: Any,
    prior: Prior,
    constraint: str,
    triangular: Sequence[str],
    idx_mat: Any,
    diagonal: str = "zero",
    psi_sd: float = 1.0,
) -> tuple[Model, Labels]:
    """The model that `SAGM`'s arguments describe, checked."""
    values, traits = _checked_data(X)
    n, p = values.shape
    weights = _checked_pair(W, n)
    known = _known(idx_mat, p, len(weights)) if constraint == "informative" else []
    if len(weights) == 1 and constraint in ("triangular", "symmetric"):
        constraint = "informative"
    table = effect_table(
        p,
        constraint,
        triangular,
        known,
        n_psi=len(weights),
        diagonal=diagonal,
        sd=check_positive("psi_sd", psi_sd),
    )
    choices = Choices(
        constraint=constraint,
        triangular=list(triangular),
        psi_sd=float(psi_sd),
        diagonal="free" if constraint == "informative" and diagonal == "zero" else diagonal,
    )
    return Model(values, lag_terms(weights), table, prior), bare_labels(traits, weights, choices)


def _r_arrays(fit: Fit, count: int) -> dict[str, Any]:
    record = fit.record
    picks = np.linspace(0, record.stats["lp"].size, count, endpoint=False).astype(int)
    draws = {name: pooled(value)[picks] for name, value in record.draws.items()}
    arrays = {
        "Theta": draws["Theta"][:, 0].transpose(1, 2, 0),
        "Psi": draws["Psi"].transpose(2, 3, 1, 0),
        "lambda_sq": draws["lambda_sq"][:, 0].transpose(1, 2, 0),
        "tau_sq": draws["tau_sq"][:, 0],
    }
    if "alpha" in draws:
        arrays |= {"alpha": draws["alpha"].transpose(2, 3, 1, 0), "omega": draws["omega_sq"]}
    return arrays | {"accpt_rate": float(record.stats["acceptance_rate"].mean())}


def _checked_data(X: Any) -> tuple[Array, tuple[str, ...]]:
    try:
        given = np.ma.filled(np.ma.asarray(X).astype(complex), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"X must be a table of numbers, a row per plot and a column per trait: {error}. "
            "Leave out label columns, or use sagm.fit."
        ) from None
    if given.ndim != 2:
        raise InputError(
            f"X has shape {given.shape}, but must be (plots, traits). For one trait use X[:, None]."
        )
    check_size(*given.shape)
    traits = tuple(map(str, getattr(X, "columns", [f"V{j + 1}" for j in range(given.shape[1])])))
    if len(set(traits)) < len(traits):
        raise InputError(f"X repeats a column name ({', '.join(traits)}). Give each trait its own.")
    for plot, trait in np.argwhere(~np.isfinite(given) | (given.imag != 0))[:1]:
        value = given[plot, trait]
        raise InputError(
            f"X, row {plot + 1} (counting from 1), trait {traits[trait]} is "
            f"{value if value.imag else value.real}. SAGM needs finite real numbers. For missing "
            'values use sagm.fit with missing="model".'
        )
    check_traits(given.real, traits)
    return given.real.copy(), traits


def _checked_pair(W: Any, n: int) -> tuple[Sparse, ...]:
    if isinstance(W, Mapping):
        if set(W) != {"W_BA", "W_AB"}:
            raise InputError(f"W has the keys {list(W)}, but needs W_BA and W_AB.")
        return tuple(checked_weights(W[name], n, name) for name in ("W_BA", "W_AB"))
    listed = isinstance(W, list | tuple)
    if listed and len(W) in (1, 2):
        parts = list(W)
    elif sparse.issparse(W) or (np.ndim(W[0]) == 1 if listed and W else np.ndim(W) == 2):
        parts = [W]
    elif np.shape(W[0] if listed and W else W)[-2:] in ((n, 1), (n, 2)) and np.ndim(W) == 3:
        parts = list(np.moveaxis(np.asarray(W), 2, 0))
    else:
        came = f"a list of {len(W)}" if listed else f"shape {np.shape(W)}"
        raise InputError(
            f"X has {n} plots, so W must be an array of shape ({n}, {n}, 2), a pair of "
            f"({n}, {n}) matrices, or make_weights({n}). It has {came}."
        )
    return tuple(checked_weights(w, n, f"Matrix {k + 1} of W") for k, w in enumerate(parts))


def _known(idx_mat: Any, p: int, n_psi: int) -> list[Known]:
    layout = "a row per known effect, with the five numbers i, j, k, mean, sd"
    try:
        rows = np.atleast_2d(np.asarray(idx_mat, dtype=float))
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 5:
        raise InputError(f'constraint="informative" needs idx_mat: {layout}.')
    known: dict[tuple[int, ...], tuple[int, Known]] = {}
    for number, (i, j, k, mean, sd) in enumerate(rows.tolist(), start=1):
        place = f"idx_mat, row {number}"
        at = tuple(
            check_count(f"{place}: {name}", int(value) if value.is_integer() else value, 1, most)
            - 1
            for name, value, most in (("k", k, n_psi), ("i", i, p), ("j", j, p))
        )
        if not np.isfinite(mean):
            raise InputError(f"{place}: the mean must be a finite number, not {mean}.")
        if at in known:
            raise InputError(f"{place} repeats the effect of row {known[at][0]}. Remove one.")
        known[at] = number, Known(at[0], at[1], at[2], mean, check_positive(f"{place}: sd", sd))
    return [entry for _, entry in known.values()]


def load_intercrop(path: PathLike | None = None) -> Array:
    """R's `intercrop` data, 40 by 4: from a .csv or .rda file, or else from an installed SAGM.

    The data belong to the R package, so they do not ship with this one.

    Args:
        path: The file, if R has no SAGM installed.

    Returns:
        The plots by traits, as an array.

    Example:
        >>> X = sagm.load_intercrop("intercrop.csv")
    """
    cure = (
        'In R, run install.packages("SAGM"); or save the data with '
        'write.csv(intercrop, "intercrop.csv", row.names = FALSE) and pass that path.'
    )
    file = None if path is None else Path(path).expanduser()
    if file and not file.is_file():
        raise InputError(f"There is no file {file}. {cure}")
    source: Path | io.StringIO | None = file
    if file is None or file.suffix.lower() in (".rda", ".rdata"):
        if not (rscript := shutil.which("Rscript")):
            raise InputError(f"Reading intercrop from R needs Rscript on PATH. {cure}")
        read = "load(commandArgs(TRUE))" if file else "data(intercrop, package = 'SAGM')"
        show = "write.csv(format(as.matrix(intercrop), digits = 17), row.names = FALSE)"
        done = subprocess.run(
            [rscript, "-e", read, "-e", show, *([str(file.absolute())] if file else [])],
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        if done.returncode:
            raise InputError(f"R could not read intercrop. {cure}\n{done.stderr.strip()}")
        source = io.StringIO(done.stdout)
    try:
        frame = pd.read_csv(source, dtype=str)
        values = frame.drop(columns="Unnamed: 0", errors="ignore").map(float).to_numpy()
    except ValueError as error:
        raise InputError(f"{file} is not the intercrop data: {error}. {cure}") from None
    if values.shape != (40, 4):
        raise InputError(f"{file} has shape {values.shape}, but intercrop is (40, 4). {cure}")
    return np.asarray(values)
