"""From the arguments of `read_trial` to `ReadOptions`, with the checks that need no file."""

import numbers
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import chain, combinations
from typing import Any

import numpy as np

from sagm.options.declared import DATA
from sagm.reading.layout.neighbours import STEPS, is_rule
from sagm.reading.options import ReadOptions
from sagm.reading.text import clean, key
from sagm.runtime.errors import InputError, check_positive, listing

_MOST_SOWN = 2.0  # times the sole crop's rate
_EFFECTS = ("system", "treatment", "random", "category", "covariates")
# For a column in each of these roles, the others that it may have too.
_MAY_ALSO_BE = {
    "covariates": ("category",),
    "group": _EFFECTS,
    "place": (*_EFFECTS, "variety", "group"),
}


def read_options(arguments: Mapping[str, Any]) -> ReadOptions:
    given = {
        name: one.checked(name, arguments.get(name, one.default)) for name, one in DATA.items()
    }
    single: dict[str, Any] = {n: _name(n, given[n]) for n in DATA if DATA[n].kind == "column"}
    as_given = ("decimal", "neighbours_by", "match_case", "average", "link_weights", "degrees")
    factors = None if given["factors"] is None else _names("factors", given["factors"])
    season = _names("season", single["season"])
    covariates = _names("covariates", given["covariates"]) + (factors or []) + season
    options = ReadOptions(
        **single,
        **{name: given[name] for name in as_given},
        **_traits(given["traits"], share_a_row=not single["category"]),
        **experiment(given),
        group=[name for name in _names("group", given["group"]) if name not in season] + season,
        covariates=list(dict.fromkeys(covariates)),
        factors=factors,
        merge=_renaming(arguments.get("merge", {})),
        missing=given["missing"] or "drop",
        na=[key(text) for text in np.atleast_1d(np.array(given["na"], dtype=object))],
        decay=None if given["decay"] is None else check_positive("decay", given["decay"], below=20),
        long=_names("long", given["long"]),
        step=None if given["step"] is None else _steps(given["step"]),
        variety=_by_crop("variety", given["variety"], _name) or None,
    )
    _check_needs(options, given["neighbours"])
    check_one_role(options)
    return options


def experiment(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of random, outcome, share and treatment that are given, as `ReadOptions` holds them."""
    found: dict[str, Any] = {}
    if (random := given.get("random")) is not None:
        names = _names("random", random)
        found["random"] = [] if names == ["none"] else names or None
    if given.get("outcome") is not None:
        found["outcome"] = _by_crop("outcome", given["outcome"], _names)
    if given.get("share") is not None:
        found["share"] = _share(given["share"])
    if given.get("treatment") is not None:
        found["treatment"] = _names("treatment", given["treatment"]) or None
    return found


def _names(role: str, given: Any) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str | int) else given
    in_order = np.iterable(names) and not isinstance(names, set | frozenset)
    if not in_order or not all(isinstance(name, str | int) and clean(name) for name in names):
        text = f"{role} must be given by column name, in order, not as {given!r}."
        raise InputError(text, option=role)
    cleaned = [clean(name) for name in names]
    if twice := sorted(name for name, count in Counter(cleaned).items() if count > 1):
        raise InputError(f"{role} names {listing(twice)} twice. Name it once.", option=role)
    return cleaned


def _name(role: str, given: Any) -> str | None:
    return None if given is None else _names(role, [given])[0]


def _by_crop(role: str, given: Any, otherwise: Callable[[str, Any], Any]) -> Any:
    """Each crop's column, if a dict was given."""
    if not isinstance(given, Mapping):
        return otherwise(role, given)
    return {clean(crop): name for crop, one in given.items() if (name := _name(role, one))}


def _traits(given: Any, share_a_row: bool) -> dict[str, Any]:
    """Every trait, each crop's own, and those of the whole plot, which all the crops list."""
    if not isinstance(given, Mapping):
        return {"traits": _names("traits", given)}
    own = {clean(crop): _names(f"The traits of {crop}", names) for crop, names in given.items()}
    if len(own) < 2:
        text = "Traits by crop need two crops or more. For one, give a list of traits."
        raise InputError(text, option="traits")
    uses = Counter(chain(*own.values()))
    common = [name for name, count in uses.items() if count > 1 and share_a_row]
    own = {crop: [name for name in names if name not in common] for crop, names in own.items()}
    for name in (name for name in common if uses[name] < len(own) or not all(own.values())):
        raise InputError(
            f'With no category, the crops share each row, so the column "{name}" cannot serve two '
            "of them. Name each crop's own columns, or the column of crops with --category. A "
            "trait of the whole plot is listed for every crop, beside its own.",
            option="category",
        )
    return {"traits": list(uses), "own_traits": own, "plot_traits": common or None}


def _steps(step: Any) -> list[float]:
    steps = [check_positive("step", size) for size in np.ravel(np.array(step, dtype=object))]
    if len(steps) not in (1, 2):
        text = f"step is one distance, or one for rows and one for columns, not {step!r}."
        raise InputError(text, option="step")
    return [steps[0], steps[-1]]


def _renaming(merge: Any) -> dict[str, str]:
    if not isinstance(merge, Mapping) or not all(np.ndim(new) == 0 for new in merge.values()):
        example = '{"Dwarf": "short", "*": "tall"}'
        text = f"merge must give each old category its new name, as in {example}, not {merge!r}."
        raise InputError(text, option="merge")
    return {clean(old): clean(new) for old, new in merge.items()}


def _share(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping) or not given:
        text = f'share gives each crop a fraction, as in {{"oat": 0.6, "pea": 0.4}}, not {given!r}.'
        raise InputError(text, option="share")
    for crop, value in given.items():
        number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not number or not 0 < float(value) <= _MOST_SOWN:
            cure = "Give a fraction above 0, such as 0.6 for 60%."
            raise InputError(f"The share of {crop} is {value!r}. {cure}", option="share")
    return {clean(crop): float(value) for crop, value in given.items()}


def _check_needs(options: ReadOptions, neighbours: Any) -> None:
    """An option that would do nothing is a mistake."""
    listed = neighbours is not None and not is_rule(neighbours)
    rule = "" if listed else (neighbours or ("rook" if options.axes else "group")).lower()
    has_distances = listed or rule.startswith(("knn:", "radius:"))
    share_a_row = options.own_traits and not options.category
    if not options.traits:
        text = 'Name at least one trait, as in traits=["height", "yield"] (--traits height,yield).'
        raise InputError(text, option="traits")
    if options.link_weights and options.decay:
        text = "The third column holds weights (link_weights) or distances (decay). Choose one."
        raise InputError(text, option="decay")
    for name, is_met, need in (
        (
            "long",
            len(options.long) == 2,
            "two columns, of traits and of values: --long trait,value",
        ),
        ("merge", options.category, "the column of categories, which it renames"),
        ("degrees", len(options.axes) == 2, "the latitude as the row and the longitude as the col"),
        ("step", rule in STEPS, f"neighbours on a grid: {listing(STEPS)}"),
        ("decay", has_distances, "neighbours by knn:K or radius:R, or a file of distances"),
        ("neighbours_by", listed, "a file of neighbours"),
        ("link_weights", listed, "a file of neighbours"),
        (
            "variety",
            isinstance(options.variety, dict) or not share_a_row,
            f"each crop's column, as the crops share each row: --variety CROP={options.variety}",
        ),
    ):
        if getattr(options, name) and not is_met:
            raise InputError(f"{name} needs {need}. Give that, or leave it out.", option=name)


def check_one_role(options: ReadOptions) -> None:
    """No column may have two roles whose effects the model could not tell apart."""
    of_a_place = [options.id, options.cuts, *options.axes]
    roles: list[tuple[str, str, list[Any]]] = [
        ("traits", "a trait", options.traits + options.long),
        ("system", "the system", [options.system]),
        ("treatment", "a treatment", options.treatment or []),
        ("random", "a random effect", options.random or []),
        ("variety", "a variety", options.variety_columns),
        ("season", "the season", [options.season]),
        ("category", "the crop", [options.category]),
        ("covariates", "a covariate", [n for n in options.covariates if n != options.season]),
        ("group", "a group", options.site_columns),
        ("place", "a plot's id, cut or position", of_a_place),
    ]
    for (option, first, columns), (other, second, others) in combinations(roles, 2):
        if option not in _MAY_ALSO_BE.get(other, ()):
            for name in (name for name in columns if name and name in others):
                text = f'"{name}" is both {first} and {second}. Give it one role.'
                raise InputError(text, option=option)
