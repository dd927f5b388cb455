"""Categories that have no traits, such as a row of trees, a hedge or a path."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sagm.numerics.arrays import Array
from sagm.reading.files.table import take
from sagm.reading.trial import Trial
from sagm.runtime.errors import listing

FURTHEST = 5  # steps


def without_unmeasured(trial: Trial, names: Collection[str] | None = None) -> Trial:
    """The trial's other plots, with their steps from each such category.

    By default those are the categories in which every trait is blank.
    """
    if names is None:
        measured = np.unique(trial.category[~np.isnan(trial.X).all(axis=1)])
        names = np.delete(trial.categories, measured).tolist() if len(measured) else []
    crop = np.array(trial.categories)[trial.category]
    kept = ~np.isin(crop, list(names))
    if kept.all():
        return trial
    names = [name for name in trial.categories if name in names]
    categories = tuple(name for name in trial.categories if name not in names)
    note = (
        f"No trait was measured in {listing(names)} ({(~kept).sum()} plots). Those count only as "
        "neighbours of the rest."
    )
    return replace(
        take(trial, kept),
        categories=categories,
        category=np.unique(trial.category[kept], return_inverse=True)[1],
        links=trial.links[kept][:, kept],
        notes=(*trial.notes, note),
        unmeasured={name: _steps(trial, crop == name)[kept] for name in names},
    )


def _steps(trial: Trial, reached: Array) -> Array:
    """From neighbour to neighbour. It is 0 for a plot that is further than `FURTHEST`."""
    steps = np.zeros(len(reached), dtype=int)
    for step in range(1, FURTHEST + 1):
        beside = (trial.links @ (1.0 * reached) > 0) & ~reached
        steps[beside], reached = step, reached | beside
    return steps
