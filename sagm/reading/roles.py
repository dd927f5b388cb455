"""The columns' roles, checked against the trial that was read."""

import re

from sagm.reading.limits import MAX_LEVELS, MAX_TREATMENTS
from sagm.reading.outcome import crop_shares, outcome_traits
from sagm.reading.placing import UNPLACED
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError, listing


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


def _levels(trial: Trial, name: str, role: str) -> list[str]:
    if name not in trial.labels:
        text = f'The trial was read without the column "{name}". Pass {role} to read_trial.'
        raise InputError(text, option=role)
    return sorted(set(trial.labels[name].tolist()) - {""})


def _check_treatment(trial: Trial, name: str) -> None:
    if 1 < len(levels := _levels(trial, name, "treatment")) <= MAX_TREATMENTS:
        return
    has = f'only the level "{levels[0]}"' if levels else "no levels"
    text = (
        f"this treatment has {has}, so there is nothing to compare. Write a name in the untreated "
        "plots' cells too, or leave it out of --treatment (treatment=)."
        if len(levels) < 2
        else f"a treatment takes at most {MAX_TREATMENTS} levels, and there are {len(levels):,}. "
        "Name a measured amount with --covariates, and varieties with --variety."
    )
    raise trial.table.error(None, name, text, "treatment")


def _check_random(trial: Trial, name: str) -> None:
    count, cure = len(_levels(trial, name, "random")), "Leave it out of --random (random=)."
    if count == len(trial.X):
        text = "every plot has a level of its own, so a random effect cannot be told from the error"
        raise trial.table.error(None, name, f"{text}. {cure}", "random")
    if not 1 < count <= MAX_LEVELS:
        text = f"a random effect takes 2 to {MAX_LEVELS:,} levels, and this has {count:,}. {cure}"
        raise trial.table.error(None, name, text, "random")


def check_contact(trial: Trial) -> None:
    """Refuse a trial in which nothing could be compared."""
    rule, options, crops = trial.options.neighbours, trial.options, trial.categories
    for name in crops if options.category else ():
        if len(parts := re.split(" ?[+&] ?", name)) > 1 and set(parts) <= set(crops):
            raise InputError(
                f'"{name}" is a mixture, so "{options.category}" says what was sown. Name it with '
                "--system, and not --category. Give each crop's columns as in --traits "
                f"{parts[0]}=COLUMN.",
                option="system",
            )
    if rule == "none":
        if options.sown_columns or options.variety:
            return
        cure = "Or say what they are to compare, with --system, --treatment or --variety."
        raise InputError(f"{UNPLACED} {cure}", option="row")
    cure = "Check the positions and groups, or choose other neighbours, such as diagonal or knn:4."
    if not trial.links.nnz:
        raise InputError(f'No plot has a neighbour under "{rule}". {cure}', option="neighbours")
    if options.category and len(crops) == 1 and not trial.unmeasured:
        cure = "Leave out the category to fit the single-Psi model."
        raise InputError(f'Every plot is in the category "{crops[0]}". {cure}', option="category")
    if len(crops) > 1 and not trial.pairs:
        text = f'The categories {listing(crops)} never touch under "{rule}". {cure}'
        raise InputError(text, option="neighbours")
