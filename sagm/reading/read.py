"""`read_trial`, and the changes that can be made to a trial that is already read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sagm.options.declared import DATA, ReadArguments
from sagm.reading.arguments import check_one_role, experiment, read_options
from sagm.reading.assembly import assembled
from sagm.reading.guess import further_roles
from sagm.reading.placing import laid_out
from sagm.reading.roles import check_contact, check_experiment
from sagm.reading.trial import Trial
from sagm.reading.unmeasured import without_unmeasured
from sagm.runtime.errors import InputError, check_positive
from sagm.runtime.option import check_names, takes

# `fit` takes these with a trial that is already read, too.
EXPERIMENT = ("random", "outcome", "share", "treatment")


@takes(ReadArguments)
def read_trial(
    source: Any,
    traits: Any = None,
    category: Any = None,
    row: Any = None,
    col: Any = None,
    **options: Any,
) -> Trial:
    """Read a field trial from CSV, TSV, a workbook (xlsx, xls or ods) or a DataFrame.

    Args:
        source: A path or a DataFrame.

    Returns:
        The `Trial`. Printing it says what was read.

    Example:
        >>> trial = sagm.read_trial("plots.csv", ["height", "yield"], "crop", "row", "col")
    """
    check_names(options, DATA)
    options |= {"traits": traits, "category": category, "row": row, "col": col}
    given = {
        name: value
        for name, value in options.items()
        if value is not None and not _is_default(value, DATA[name].default)
    }
    roles = further_roles(source, given)
    checked, drop = read_options(roles), roles.get("missing") == "drop"
    file: dict[str, Any] = {name: roles.get(name) for name in ("sheet", "encoding", "header")}
    trial = assembled(source, checked, roles.get("neighbours"), drop_unplaced=drop, **file)
    trial = trial if trial.options.shared else without_unmeasured(trial)
    check_contact(trial)
    check_experiment(trial)
    guessed = ", ".join(f"{name}={value!r}" for name, value in roles.items() if name not in given)
    note = [f"These roles were taken from the columns: {guessed}."] * bool(guessed)
    return replace(trial, notes=(*note, *trial.notes, *trial.losses))


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, list | tuple) and not value and default == ())


def with_experiment(trial: Trial, given: Mapping[str, Any]) -> Trial:
    """The same trial, with other values of the arguments in `EXPERIMENT`."""
    trial = replace(trial, options=replace(trial.options, **experiment(given)))
    check_one_role(trial.options)
    check_experiment(trial)
    return trial


def within_radius(trial: Trial, radius: float) -> Trial:
    """The same plots, with all those within `radius` as neighbours."""
    if trial.options.shared:
        raise InputError("Crops that share a plot are each other's neighbours. Leave out radii.")
    rule = f"radius:{check_positive('Each of radii', radius):g}"
    table, options = replace(trial.table, notes=[]), replace(trial.options, neighbours=rule)
    position, links = laid_out(table, trial.recorded, trial.group, trial.category, options)
    check_contact(result := replace(trial, links=links, position=position, options=options))
    return result
