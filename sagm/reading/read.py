"""`read_trial`: its arguments, checked."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from sagm.options.declared import DATA, ReadArguments
from sagm.reading.assembly import assembled, laid_out
from sagm.reading.guess import further_roles
from sagm.reading.layout.neighbours import STEPS, is_rule
from sagm.reading.options import MISSING, ReadOptions
from sagm.reading.outcome import checked_share
from sagm.reading.roles import check_experiment
from sagm.reading.text import clean, key
from sagm.reading.trial import Trial
from sagm.reading.unmeasured import without_unmeasured
from sagm.runtime.errors import InputError, check_choice, check_positive, listing
from sagm.runtime.option import check_names, takes

Names = str | Sequence[str]
# `fit` takes these with a trial that is already read, too.
EXPERIMENT = ("random", "outcome", "share", "treatment")
_SINGLE = ("category", "row", "col", "id", "season", "system", "cuts")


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
    trial = _read(source, {name: one.default for name, one in DATA.items()} | roles)
    if guessed := [f"{name}={value!r}" for name, value in roles.items() if name not in given]:
        note = f"These roles were taken from the columns: {', '.join(guessed)}."
        trial = replace(trial, notes=(note, *trial.notes))
    return trial


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, list | tuple) and not value and default == ())


def _read(source: Any, given: dict[str, Any]) -> Trial:
    traits, category, neighbours, na = map(given.get, ("traits", "category", "neighbours", "na"))
    own = _own_traits(traits) if isinstance(traits, Mapping) else None
    columns = _names("traits", traits) if own is None else list(dict.fromkeys(chain(*own.values())))
    if not columns:
        raise InputError(
            'Name at least one trait, as in traits=["height", "yield"] (--traits height,yield).',
            option="traits",
        )
    of_plots = _plot_traits(own) if own and category is None else []
    own = own and {crop: [n for n in names if n not in of_plots] for crop, names in own.items()}
    check_choice("missing", missing := given["missing"] or "drop", MISSING)
    if given["decimal"] is not None:
        check_choice("decimal mark", given["decimal"], (".", ","))
    single: dict[str, Any] = {role: _name(role, given[role]) for role in _SINGLE}
    single |= {name: bool(given[name]) for name in ("match_case", "average", "link_weights")}
    factors = None if given["factors"] is None else _names("factors", given["factors"])
    season = [*filter(None, [single["season"]])]
    options = ReadOptions(
        **single,
        **{name: given[name] for name in ("decimal", "neighbours_by")},
        **_experiment(given),
        traits=columns,
        group=[name for name in _names("group", given["group"]) if name not in season] + season,
        covariates=[
            *dict.fromkeys(_names("covariates", given["covariates"]) + (factors or []) + season)
        ],
        factors=factors,
        merge=_renaming({} if given["merge"] is None else given["merge"]),
        missing=missing,
        na=[key(text) for text in np.atleast_1d(np.array(() if na is None else na, dtype=object))],
        decay=None if given["decay"] is None else check_positive("decay", given["decay"], below=20),
        long=_names("long", given["long"]),
        step=None if given["step"] is None else _steps(given["step"]),
        degrees=None if given["degrees"] is None else bool(given["degrees"]),
        variety=_variety(given["variety"]),
        own_traits=own,
        plot_traits=of_plots or None,
    )
    _check_together(options, neighbours)
    _check_roles(options)
    if options.merge and category is None:
        raise InputError(
            "merge renames categories, so it needs the category column too.", option="category"
        )
    file = {name: given[name] for name in ("sheet", "encoding", "header")}
    trial = assembled(source, options, neighbours, drop_unplaced=given["missing"] == "drop", **file)
    trial = trial if trial.options.shared else without_unmeasured(trial)
    _check_contact(trial, category or (own and "traits") or None)
    check_experiment(trial)
    return replace(trial, notes=(*trial.notes, *trial.losses))


def with_experiment(trial: Trial, given: Mapping[str, Any]) -> Trial:
    """A trial that is already read, with other values of the arguments in `EXPERIMENT`."""
    trial = replace(trial, options=replace(trial.options, **_experiment(given)))
    _check_roles(trial.options)
    check_experiment(trial)
    return trial


def _experiment(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments in `EXPERIMENT` that are not None, as `ReadOptions` holds them."""
    found: dict[str, Any] = {}
    if (random := given.get("random")) is not None:
        names = _names("random", random)
        found["random"] = [] if names == ["none"] else names or None
    if isinstance(outcome := given.get("outcome"), Mapping):
        found["outcome"] = {clean(crop): _name("outcome", name) for crop, name in outcome.items()}
    elif outcome is not None:
        found["outcome"] = _names("outcome", outcome)
    if given.get("share") is not None:
        found["share"] = checked_share(given["share"])
    if given.get("treatment") is not None:
        found["treatment"] = _names("treatment", given["treatment"]) or None
    return found


def within_radius(trial: Trial, radius: float) -> Trial:
    """The same plots, with all those within `radius` as neighbours."""
    if trial.options.shared:
        raise InputError(
            "Crops that share a plot are each other's neighbours. Leave out the radii."
        )
    rule, options = f"radius:{check_positive('Each of radii', radius):g}", trial.options
    position, links = laid_out(
        replace(trial.table, notes=[]),
        trial.recorded,
        trial.group,
        trial.category,
        rule,
        options,
    )
    result = replace(
        trial, links=links, position=position, options=replace(options, neighbours=rule)
    )
    _check_contact(result, options.category)
    return result


def _own_traits(traits: Mapping[str, Names]) -> dict[str, list[str]]:
    own = {clean(crop): _names(f"The traits of {crop}", names) for crop, names in traits.items()}
    if len(own) < 2:
        raise InputError(
            "Traits by crop need two crops or more. For one, give a list of traits.",
            option="traits",
        )
    return own


def _plot_traits(own: dict[str, list[str]]) -> list[str]:
    """Where the crops share each row: the columns that they all list, beside their own."""
    uses = Counter(chain(*own.values()))
    common = [name for name, count in uses.items() if count > 1]
    for name in common:
        if uses[name] < len(own) or len(common) == min(map(len, own.values())):
            raise InputError(
                f'With no category, the crops share each row, so the column "{name}" cannot serve '
                "two of them. Name each crop's own columns, or the column of crops with "
                "--category. A trait of the whole plot is listed for every crop, beside its own.",
                option="category",
            )
    return common


def _variety(given: Any) -> str | dict[str, str] | None:
    if isinstance(given, Mapping):
        columns = {clean(crop): _name("variety", name) for crop, name in given.items()}
        return {crop: name for crop, name in columns.items() if name} or None
    return _name("variety", given)


def _check_roles(options: ReadOptions) -> None:
    for name in options.variety_columns:
        if name in (options.category, *options.covariates, *options.group):
            role = "category" if name == options.category else "covariates and groups"
            raise InputError(
                f'"{name}" is the column of varieties. Leave it out of the {role}.',
                option="variety",
            )
    for name in options.random or ():
        if name in (options.category, *options.covariates, *options.variety_columns):
            raise InputError(
                f'"{name}" already has effects in the model, as the crop, a variety, a season or a '
                "covariate. Give it that role, or a random effect (--random), but not both.",
                option="random",
            )
    roles: dict[str, Sequence[str | None]] = {
        "the crop": [options.category],
        "the season": [options.season],
        "a covariate": options.covariates,
        "a variety": options.variety_columns,
        "a random effect": options.random or [],
    }
    if options.system in (options.treatment or ()):
        roles["a treatment"] = [options.system]
    for name in options.sown_columns:
        own, option = (
            ("the system", "system") if name == options.system else ("a treatment", "treatment")
        )
        for role in (role for role, columns in roles.items() if name in columns):
            raise InputError(f'"{name}" is both {own} and {role}. Give it one role.', option=option)
    if options.season and options.season in (options.category, options.id, *options.axes):
        raise InputError(
            f'"{options.season}" is the column of seasons. Give it that role alone.',
            option="season",
        )
    if isinstance(options.variety, str) and options.own_traits and not options.category:
        first, second = list(options.own_traits)[:2]
        raise InputError(
            "The crops share each row, so say whose varieties a column holds: --variety "
            f'{first}={options.variety}, or variety={{"{first}": "{options.variety}"}}. Add '
            f"{second}'s in the same way.",
            option="variety",
        )


def _steps(step: Any) -> list[float]:
    steps = [check_positive("step", size) for size in np.ravel(np.array(step, dtype=object))]
    if len(steps) not in (1, 2):
        raise InputError(
            f"step is one distance, or one for rows and one for columns, not {step!r}.",
            option="step",
        )
    return [steps[0], steps[-1]]


def _check_together(options: ReadOptions, neighbours: Any) -> None:
    """An option that would do nothing is a mistake."""
    listed = neighbours is not None and not is_rule(neighbours)
    rule = "" if listed else (neighbours or ("rook" if options.axes else "group")).lower()
    if len(options.long) not in (0, 2):
        raise InputError(
            "long names two columns, of traits and of values, as in --long trait,value.",
            option="long",
        )
    if options.decay and not listed and not rule.startswith(("knn:", "radius:")):
        raise InputError(
            "decay weights neighbours by distance, so it needs neighbours by knn:K or radius:R.",
            option="decay",
        )
    if options.step and rule not in STEPS:
        raise InputError(
            f"step is for neighbours on a grid: {listing(STEPS)}. Leave it out.", option="step"
        )
    if options.neighbours_by is not None:
        check_choice("neighbours_by", options.neighbours_by, ("id", "row"))
    if (options.neighbours_by or options.link_weights) and not listed:
        raise InputError(
            "neighbours_by and link_weights are for a file of neighbours. Name one.",
            option="neighbours_by",
        )
    if options.link_weights and options.decay:
        raise InputError(
            "The third column holds weights (link_weights) or distances (decay). Choose one.",
            option="decay",
        )


def _renaming(merge: Any) -> dict[str, str]:
    if not isinstance(merge, Mapping) or not all(np.ndim(new) == 0 for new in merge.values()):
        raise InputError(
            'merge must give each old category its new name, as in {"Dwarf": "short", "*": '
            f'"tall"}}, not {merge!r}.',
            option="merge",
        )
    return {clean(old): clean(new) for old, new in merge.items()}


def _name(role: str, given: Any) -> str | None:
    return None if given is None else _names(role, [given])[0]


def _names(role: str, given: Any) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str | int) else given
    if (
        isinstance(names, set | frozenset)
        or not np.iterable(names)
        or not all(isinstance(name, str | int) and clean(name) for name in names)
    ):
        raise InputError(
            f"{role} must be given by column name, in order, not as {given!r}.", option=role
        )
    cleaned = [clean(name) for name in names]
    if twice := sorted(name for name, count in Counter(cleaned).items() if count > 1):
        raise InputError(
            f"{role} names {listing(twice)} twice. Name each column once.", option=role
        )
    return cleaned


def _check_contact(trial: Trial, column: str | None) -> None:
    rule, options = trial.options.neighbours, trial.options
    for name in trial.categories if options.category else ():
        if len(parts := re.split(" ?[+&] ?", name)) > 1 and set(parts) <= set(trial.categories):
            raise InputError(
                f'"{name}" is a mixture, so "{options.category}" says what was sown. Name it with '
                "--system, and not --category. Give each crop's columns as in --traits "
                f"{parts[0]}=COLUMN.",
                option="system",
            )
    if rule == "none":
        if options.sown_columns or options.variety:
            return
        raise InputError(
            "Say where the plots are: with --row and --col (row=, col=), with --group for pots or "
            "pairs, or with --neighbours and a file. Or say what they are to compare, with "
            "--system, --treatment or --variety.",
            option="row",
        )
    if not trial.links.nnz:
        raise InputError(
            f'No plot has a neighbour under "{rule}". Check the positions and groups, or choose '
            "other neighbours, such as diagonal or knn:4.",
            option="neighbours",
        )
    if trial.unmeasured and len(trial.categories) == 1:
        return
    if column and len(trial.categories) == 1:
        raise InputError(
            f'Every plot is in the category "{trial.categories[0]}". Leave out the category to '
            "fit the single-Psi model.",
            option="category",
        )
    if column and not trial.pairs:
        raise InputError(
            f'The categories {listing(trial.categories)} never touch under "{rule}", so they '
            "cannot affect each other. Choose other neighbours, or check the group.",
            option="neighbours",
        )
