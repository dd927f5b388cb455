"""The roles that describe the experiment, checked against the trial that was read."""

import numpy as np

from sagm.errors import InputError
from sagm.field.limits import MAX_LEVELS
from sagm.field.outcome import crop_shares, outcome_traits
from sagm.field.trial import Trial


def check_experiment(trial: Trial) -> None:
    outcomes(trial, trial.categories)
    shares(trial, trial.categories)
    for name in trial._options.random or ():
        _check_random(trial, name)


def outcomes(trial: Trial, categories: tuple[str, ...]) -> list[int] | None:
    """The place of each of these categories' harvested trait, if the user named it."""
    names = trial._own_traits or {crop: list(trial.traits) for crop in trial.categories}
    found = outcome_traits(names, trial._options.outcome) if trial._options.outcome else None
    return None if found is None else [found[name] for name in categories]


def shares(trial: Trial, categories: tuple[str, ...]) -> list[float] | None:
    if not (share := trial._options.share):
        return None
    found = crop_shares(share, trial.categories, trial._options.in_strips)
    return [found[name] for name in categories]


def _check_random(trial: Trial, name: str) -> None:
    where = f'{trial._table.name}, column "{name}"'
    if name not in trial._labels:
        raise InputError(
            f'The trial was read without the column "{name}". Pass random to read_trial.'
        )
    count = len(np.unique(trial._labels[name]))
    if count == len(trial.X):
        raise InputError(
            f"{where}: every plot has a level of its own, so a random effect cannot be told from "
            "the plots' errors. Leave it out of --random (random=)."
        )
    if not 1 < count <= MAX_LEVELS:
        raise InputError(
            f"{where}: a random effect takes 2 to {MAX_LEVELS:,} levels, and there "
            f"{'is 1' if count == 1 else f'are {count:,}'}. Leave it out of --random (random=)."
        )
