"""What was sown in each stand, and the treatments that were applied across those systems."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sagm.design.factors import (
    SYSTEM,
    TREATMENT,
    Factor,
    combined,
    count_of,
    firsts,
    group_name,
    is_constant,
    numbered,
)
from sagm.design.stands import Stands
from sagm.numerics.arrays import Array
from sagm.numerics.span import marks
from sagm.reading.limits import MAX_TREATMENTS
from sagm.reading.text import clean
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError

_MOST_RATES = 6  # A number with more values is a measurement, and no set of levels.


class System(NamedTuple):
    """`crops` index the trial's categories. One crop is `mixed` if its varieties are."""

    label: str
    crops: tuple[int, ...]
    mixed: bool


@dataclass(frozen=True, eq=False, repr=False)
class Sowing:
    """The part of a design that says what each plot was given.

    Attributes:
        systems, sown: What was sown, and each row's index into those.
        system: The systems' labels, as a factor. `system_columns` gave them, if any did.
        treatments: The factors that were applied across the systems.
    """

    systems: tuple[System, ...]
    sown: Array
    system: Factor
    system_columns: tuple[str, ...]
    treatments: tuple[Factor, ...]


def sowing_of(trial: Trial, stands: Stands) -> Sowing:
    options, count = trial.options, len(trial.categories)
    grown = marks(stands.stand, stands.stand.max() + 1).T @ marks(trial.category, count)
    sets, kind = np.unique(grown.toarray() > 0, axis=0, return_inverse=True)
    crop_set = kind.ravel()[stands.stand]
    kind = numbered(crop_set, stands.mixed)
    columns = {name: trial.labels[name] for name in options.sown_columns} | rates_of(trial)
    labels = {
        name: column
        for name, column in columns.items()
        if (name == options.system and count_of(kind) > 1) or _is_system(column, kind, stands.mixed)
    }
    of_plot, systems = numbered(kind, *labels.values()), []
    for row in firsts(of_plot):
        crops, mixed = np.flatnonzero(sets[crop_set[row]]).tolist(), bool(stands.mixed[row])
        label = group_name([column[row] for column in labels.values() if column[row]])
        systems.append(System(label or _label(trial, crops, mixed), tuple(crops), mixed))
    each = np.array([one.label for one in systems])[of_plot]
    factor = Factor.of(group_name(list(labels)) or SYSTEM, SYSTEM, each)
    applied = [_treatment(trial, name) for name in options.sown_columns if name not in labels]
    for one in [*applied, combined(applied)] if applied else ():
        _check_levels(trial, one)
    return Sowing(tuple(systems), of_plot, factor, tuple(labels), tuple(applied))


def rates_of(trial: Trial) -> dict[str, Array]:
    """The covariates that have few values, as labels. One may be the sowing rate."""
    found = {}
    for name, values in trial.covariates.items():
        distinct, level = np.unique(values, return_inverse=True)
        if len(distinct) <= _MOST_RATES and name != trial.options.season:
            found[name] = np.array([clean(value) for value in distinct.tolist()])[level]
    return found


def _is_system(labels: Array, kind: Array, mixed: Array) -> bool:
    """Whether its levels separate sole plots from mixed ones, or else one mixture from another."""
    if not mixed.any() or count_of(kind) == 1:
        return False
    return is_constant(kind if mixed.all() else mixed, labels)


def _label(trial: Trial, crops: list[int], mixed: bool) -> str:
    if len(trial.categories) == 1:
        return "mixed varieties" if mixed else "pure stand"
    return "sole " * (not mixed) + " + ".join(trial.categories[c] for c in crops)


def _treatment(trial: Trial, name: str) -> Factor:
    for row in np.flatnonzero(trial.labels[name] == "")[:1].tolist():
        raise InputError(
            f"{trial.table.place(row, name)} names no level of this treatment. "
            "Fill it in, with a word such as none if the plot was not treated.",
            place=trial.table.place(row, name),
        )
    return Factor.of(name, TREATMENT, trial.labels[name])


def _check_levels(trial: Trial, factor: Factor) -> None:
    where = f'{trial.table.name}, column "{factor.name}"'
    if len(factor.levels) > MAX_TREATMENTS:
        raise InputError(
            f"there are {len(factor.levels)} combinations of these levels, and a fit takes "
            f"{MAX_TREATMENTS}. Leave a column out of --treatment (treatment=).",
            place=where,
            option="treatment",
        )
    if len(trial.categories) > 1 and is_constant(factor.of_plot, trial.category):
        raise InputError(
            "each crop has only one level, so this treatment cannot be told from the "
            "crop. Leave it out of --treatment (treatment=): its effect is part of the crop's.",
            place=where,
            option="treatment",
        )
