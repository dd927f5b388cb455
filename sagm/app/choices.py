"""What was chosen on the page, as arguments of `sagm.fit`."""

from typing import Any

from sagm.app.controls import CONTROLS, Control
from sagm.options.flags import listed
from sagm.options.typed import value_of
from sagm.runtime.errors import InputError

_TYPES = {"columns": list, "check": bool, "names": dict}


def keywords(choices: dict[str, Any]) -> dict[str, Any]:
    """Defaults are left out. `choices` also has `crops`, and the `owners` of their own columns."""
    given = {
        name: _value(one, choices[name]) for name, one in CONTROLS.items() if choices.get(name)
    }
    if "traits" not in given:
        raise InputError("Add at least one trait.", option="traits")
    reach = given.pop("reach", None)
    if given.get("neighbours") in ("knn", "radius"):
        if reach is None:
            raise InputError("Say how many neighbours, or how far they reach.", option="reach")
        given["neighbours"] += f":{reach}"
    if long := [given.pop(name) for name in ("long_traits", "long_values") if name in given]:
        if len(long) == 1:
            raise InputError(
                "Choose both columns: of trait names, and of values.", option="long_values"
            )
        given["long"] = long
    if "na" in given:
        given["na"] = given["na"].split()
    if "step" in given:
        parts = given["step"].replace(", ", " ").split()
        given["step"] = [value_of("step", "number", part) for part in parts]
    for name, kind in (("share", "share"), ("degrees", "either")):
        if name in given:
            given[name] = value_of(name, kind, given[name])
    owners = choices.get("owners", {}) if given.pop("own_traits", False) else None
    if owners is not None:
        given["traits"] = _by_crop(given["traits"], owners, choices.get("crops", []))
    if "variety" in given:
        given["variety"] = _variety(given["variety"], None if "category" in given else owners)
    return given | {"seed": given.get("seed", 1)}


def as_choices(roles: dict[str, Any]) -> dict[str, Any]:
    """A guess, as the controls hold it."""
    choices, traits, variety = dict(roles), roles.get("traits", []), roles.get("variety", {})
    choices["variety"] = [variety] if isinstance(variety, str) else list(variety.values())
    if isinstance(traits, dict):
        owners: dict[str, str] = {}
        for crop, names in traits.items():  # A trait of the whole plot has no owner.
            owners |= {name: "" if name in owners else crop for name in names}
        choices |= {"traits": list(owners), "own_traits": True}
        choices["owners"] = owners | {name: crop for crop, name in variety.items()}
    if isinstance(outcome := roles.get("outcome"), str | dict):
        choices["outcome"] = [outcome] if isinstance(outcome, str) else list(outcome.values())
    if "neighbours" in roles:
        choices["neighbours"], _, choices["reach"] = roles["neighbours"].partition(":")
    if "long" in roles:
        choices["long_traits"], choices["long_values"] = choices.pop("long")
    if "share" in roles:
        choices["share"] = listed(f"{crop}={share}" for crop, share in roles["share"].items())
    return choices | {"na": " ".join(roles.get("na", ()))}


def differences(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """Each control whose setting changed, with its new one."""

    def shown(control: Control, value: Any) -> str:
        if control.options:
            return control.options.get(value or "", str(value))
        if isinstance(value, dict):
            value = [f"{old} as {new}" for old, new in value.items()]
        if control.kind == "check":
            return "yes" if value else "no"
        return (", ".join(value) if isinstance(value, list) else value) or "none"

    owners = [one.get("owners") if one.get("own_traits") else None for one in (before, after)]
    return [
        f"{control.label}: {shown(control, after.get(name))}"
        for name, control in CONTROLS.items()
        if (before.get(name) or None) != (after.get(name) or None)
    ] + ["The crops' own columns"] * (all(owners) and owners[0] != owners[1])


def _value(control: Control, value: Any) -> Any:
    known = not control.options or (isinstance(value, str) and value in control.options)
    if not isinstance(value, _TYPES.get(control.kind, str)) or not known:
        raise InputError(f"{control.label} has a value that it cannot take.", option=control.name)
    return value_of(control.name, "number", str(value)) if control.kind == "number" else value


def _by_crop(traits: list[str], owners: dict[str, str], crops: list[str]) -> dict[str, list[str]]:
    """A trait with no owner is every crop's."""
    named = [owners[trait] for trait in traits if owners.get(trait)]
    if not named:
        raise InputError("Type a crop's name beside each trait that only it has.", option="traits")
    return {
        crop: [trait for trait in traits if (owners.get(trait) or crop) == crop]
        for crop in dict.fromkeys([*crops, *named])
    }


def _variety(columns: list[str], owners: dict[str, str] | None) -> str | dict[str, str]:
    if owners is None:
        if len(columns) > 1:
            raise InputError("Keep one column, unless two crops share each row.", option="variety")
        return columns[0]
    if len({owners.get(name) for name in columns} - {None, ""}) < len(columns):
        raise InputError(
            "Type a different crop's name beside each of these columns.", option="variety"
        )
    return {owners[name]: name for name in columns}
