"""The harvest in a saved fit: the trial as it was read, and each response's draws."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sagm.design.design import design_of
from sagm.harvest.fitted import Fitted, Harvest
from sagm.harvest.posterior import Posterior
from sagm.harvest.responses import responses
from sagm.numerics.arrays import Array, entries_of, matrix_of
from sagm.reading.files.table import Table
from sagm.reading.options import ReadOptions
from sagm.reading.trial import Trial
from sagm.runtime.settings import Settings

_TEXT = ("traits", "categories", "notes", "doubts")
_ARRAYS = ("X", "ids", "category", "position", "recorded", "group", "variety", "place")
_COLUMNS = ("covariates", "labels", "plot_traits", "unmeasured")
_OF_DRAWS = ("long_tail", "max_rhat", "min_ess")


def saved(harvest: Harvest) -> tuple[dict[str, Any], dict[str, Array]]:
    """JSON values, and arrays of numbers. Text becomes its labels, and a code for each row."""
    trial, labels = harvest.design.trial, {}
    arrays = entries_of("links", trial.links)
    columns = {name: getattr(trial, name) for name in _ARRAYS}
    for name in _COLUMNS:
        columns |= {f"{name}{at}": one for at, one in enumerate(getattr(trial, name).values())}
    for name, column in columns.items():
        if column is not None and column.dtype.kind in "UO":
            distinct, column = np.unique(column.astype(str), return_inverse=True)
            labels[name] = distinct.tolist()
        arrays |= {} if column is None else {name: column}
    for at, fitted in enumerate(harvest.fitted):
        own = fitted.posterior.draws | {
            name: getattr(fitted.posterior, name) for name in ("residuals", "doubtful")
        }
        arrays |= {f"response{at}_{name}": value for name, value in own.items()}
    about = {name: list(getattr(trial, name)) for name in (*_TEXT, *_COLUMNS)} | {
        "text": labels,
        "own_traits": trial.own_traits,
        "rows": trial.rows,
        "table": {
            "name": trial.table.name,
            "unit": trial.table.unit,
            "lines": list(map(str, trial.table.lines)),
        },
        "options": asdict(trial.options),
        "settings": harvest.settings.to_dict(),
        "with_soil": harvest.with_soil,
        "responses": [
            {name: getattr(one.posterior, name) for name in _OF_DRAWS} | _outline(one)
            for one in harvest.fitted
        ],
    }
    return about, arrays


def _outline(fitted: Fitted) -> dict[str, Any]:
    """What must be the same in a model for these draws to be draws of it."""
    return {
        "formula": fitted.model.formula,
        "widths": [term.width for term in fitted.model.terms],
        "points": len(fitted.size),
    }


def loaded(about: dict[str, Any], arrays: dict[str, Array]) -> tuple[Harvest, bool]:
    """With whether it has the saved draws. If today's models are others, it is sampled again."""
    arrays = arrays | {
        name: np.array(labels)[arrays[name]] for name, labels in about["text"].items()
    }
    parts: dict[str, Any] = {name: tuple(about[name]) for name in _TEXT}
    parts |= {name: arrays.get(name) for name in _ARRAYS}
    for name in _COLUMNS:
        parts[name] = {one: arrays[f"{name}{at}"] for at, one in enumerate(about[name])}
    trial = Trial(
        **parts,
        links=matrix_of("links", arrays, len(arrays["X"])),
        table=Table(columns={}, **about["table"]),
        options=ReadOptions(**about["options"]),
        rows=about["rows"],
        own_traits=about["own_traits"],
    )
    posteriors = []
    for at, figures in enumerate(about["responses"]):
        start = f"response{at}_"
        own = {
            name.removeprefix(start): one for name, one in arrays.items() if name.startswith(start)
        }
        rest = own.pop("residuals"), own.pop("doubtful")
        posteriors.append(Posterior(own, *rest, *(figures[name] for name in _OF_DRAWS)))
    given = design_of(trial), Settings(**about["settings"]), about["with_soil"]
    harvest = Harvest(*given, posteriors)
    if len(list(responses(harvest.design))) == len(posteriors) and all(
        _outline(one).items() <= figures.items()
        for one, figures in zip(harvest.fitted, about["responses"], strict=True)
    ):
        return harvest, True
    return Harvest(*given), False
