"""Leave-one-plot-out cross-validation (Buerkner, Gabry and Vehtari 2021)."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sagm.graph.checks.plot_densities import plot_log_densities
from sagm.graph.labelled import arviz_container, arviz_module, datasets
from sagm.graph.model.restrictions import FREE
from sagm.graph.model.soil.covariance import parameter_count
from sagm.graph.model.spec import Model
from sagm.graph.record import Record
from sagm.runtime.errors import InputError
from sagm.runtime.warning import ignoring

_MOST_VALUES = 10_000_000
MAX_PARETO_K = 0.7


def with_log_likelihood(record: Record) -> Any:
    """ArviZ's container with those densities. The draws of a large field are thinned."""
    total = record.stats["lp"].size
    step = max(1, min(total * record.model.n // _MOST_VALUES, total // 400))
    groups = datasets(record)
    for name in ("posterior", "sample_stats"):
        groups[name] = groups[name].isel(draw=slice(None, None, step))
    measured = ~np.isnan(record.model.X).all(axis=1)
    groups["log_likelihood"] = xr.Dataset(
        {"X": (("chain", "draw", "plot"), plot_log_densities(record, step)[..., measured])},
        {
            "chain": groups["posterior"].chain,
            "draw": groups["posterior"].draw,
            "plot": record.labels.plots[measured],
        },
    )
    return arviz_container(groups)


def loo(record: Record) -> Any:
    data = with_log_likelihood(record)
    # ArviZ would take the efficiency from every variable, and some are constants.
    ess = np.ravel(arviz_module().ess(data, var_names=["Theta"], method="mean")["Theta"]).mean()
    arviz = arviz_module()
    # ArviZ 0.x would follow the user's setting, under which a higher score can be the worse.
    scale = {"scale": "log"} if "scale" in inspect.signature(arviz.loo).parameters else {}
    return arviz.loo(data, pointwise=True, reff=ess / data["sample_stats"]["lp"].size, **scale)


def comparison(records: dict[str, Record]) -> pd.DataFrame:
    """The models, best first, with each one's gap to the best and that gap's standard error."""
    first, *others = (r.observed for r in records.values())
    if any(x.shape != first.shape or not np.allclose(x, first, equal_nan=True) for x in others):
        raise InputError(
            "These fits are of different data, so they cannot be compared. Fit the same plots "
            "and traits, in the same order and units."
        )
    with ignoring(module="arviz"):  # The table counts the unreliable plots.
        results = {name: loo(record) for name, record in records.items()}
    # ArviZ 1.0 renamed loo_i.
    scores = {
        k: np.ravel(r.elpd_i if hasattr(r, "elpd_i") else r.loo_i) for k, r in results.items()
    }
    best = max(scores.values(), key=np.sum)
    rows = {
        name: {
            "elpd": score.sum(),
            "se": np.sqrt(len(score) * score.var()),
            "behind": (best - score).sum(),
            "behind_se": np.sqrt(len(score) * (best - score).var()),
            "unreliable_plots": int((np.ravel(results[name].pareto_k) > MAX_PARETO_K).sum()),
        }
        for name, score in scores.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("behind")
    # A larger model often leads by chance, so take the smallest that is not clearly behind.
    close = table.index[table["behind"] <= 2 * table["behind_se"]]
    return table.assign(
        preferred=table.index == min(close, key=lambda name: _size(records[name].model))
    )


def _size(model: Model) -> int:
    free = int((model.table.role == FREE).sum())
    free += parameter_count(model.soil, model.p) if model.soil else 0
    free += model.Z.shape[1] * model.p + sum(one.parameters(model.p) for one in model.random)
    return free + model.n_theta * model.p * (model.p + 1) // 2
