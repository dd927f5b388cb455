"""The roles that describe the experiment, checked against the trial that was read."""

import numpy as np

from sagm.numerics.arrays import Array
from sagm.reading.limits import MAX_LEVELS, MAX_TREATMENTS
from sagm.reading.outcome import crop_shares, outcome_traits
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError


def check_experiment(trial: Trial) -> None:
    outcomes(trial, trial.categories)
    if share := trial.options.share:
        crop_shares(share, trial.categories, trial.options.in_strips)
    for name in trial.options.random or ():
        _check_random(trial, name)
    for name in trial.options.treatment or ():
        _check_treatment(trial, name)


def outcomes(trial: Trial, categories: tuple[str, ...]) -> list[int] | None:
    """The place of each of these categories' harvested trait, if the user named it."""
    names = trial.own_traits or {crop: list(trial.traits) for crop in trial.categories}
    found = outcome_traits(names, trial.options.outcome) if trial.options.outcome else None
    return None if found is None else [found[name] for name in categories]


def _labels(trial: Trial, name: str, role: str) -> Array:
    if name not in trial.labels:
        raise InputError(
            f'The trial was read without the column "{name}". Pass {role} to read_trial.',
            option=role,
        )
    return trial.labels[name]


def _check_treatment(trial: Trial, name: str) -> None:
    levels = sorted(set(_labels(trial, name, "treatment").tolist()) - {""})
    where = f'{trial.table.name}, column "{name}"'
    if len(levels) < 2:
        has = f'only the level "{levels[0]}"' if levels else "no levels"
        raise InputError(
            f"this treatment has {has}, so there is nothing to compare. Write a name in "
            "the untreated plots' cells too, or leave it out of --treatment (treatment=).",
            place=where,
            option="treatment",
        )
    if len(levels) > MAX_TREATMENTS:
        raise InputError(
            f"a treatment takes at most {MAX_TREATMENTS} levels, and there are "
            f"{len(levels):,}. Name a measured amount with --covariates, and varieties with "
            "--variety.",
            place=where,
            option="treatment",
        )


def _check_random(trial: Trial, name: str) -> None:
    where = f'{trial.table.name}, column "{name}"'
    count = len(np.unique(_labels(trial, name, "random")))
    if count == len(trial.X):
        raise InputError(
            "every plot has a level of its own, so a random effect cannot be told from "
            "the plots' errors. Leave it out of --random (random=).",
            place=where,
            option="random",
        )
    if not 1 < count <= MAX_LEVELS:
        raise InputError(
            f"a random effect takes 2 to {MAX_LEVELS:,} levels, and there "
            f"{'is 1' if count == 1 else f'are {count:,}'}. Leave it out of --random (random=).",
            place=where,
            option="random",
        )
