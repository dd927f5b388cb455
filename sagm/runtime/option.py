"""One declaration of an option gives its argument, its check, its flag and its control on the page.

Options are the fields of dataclasses: see `sagm.options.declared`. Nothing here imports NumPy.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ParamSpec, TypeVar

from sagm.runtime.errors import InputError, check_choice, check_count, unknown_name

_P = ParamSpec("_P")
_R = TypeVar("_R")
# The sections of the page's form.
MEASURED, PLACES, FITTING = "What was measured", "Where the plots are", "How to fit"
FILE, MODEL, TABLE = "More about the file", "More about the model", "Which table"


@dataclass(frozen=True)
class Option:
    """An option of the library, the commands and the page.

    Attributes:
        kind: How its value is typed: a key of `sagm.options.flags.KINDS`. None is for Python alone.
        text: What it is. The page shows all of this, and the short help its first sentence.
        details: What the docstring and the full help add.
        choices: The words for each valid value. The key None describes a default of None.
        bounds: The least and the most of a whole number.
        control: Its section and label, if the page offers it.
        common: Whether the short help lists it.
    """

    kind: str | None
    text: str
    details: str = ""
    default: Any = None
    choices: Mapping[str | None, str] = field(default_factory=dict)
    bounds: tuple[int, int] | None = None
    control: tuple[str, str] | None = None
    common: bool = False

    @property
    def valid(self) -> list[str]:
        return [value for value in self.choices if value]

    @property
    def help(self) -> str:
        parts = [self.text, self.details]
        for value, words in self.choices.items():
            parts.append(f'"{value}": {words}.' if value else f"Default: {words}.")
        if self.default:
            parts.append(f"Default: {self.default}.")
        return " ".join(filter(None, parts))

    def checked(self, name: str, value: Any) -> Any:
        """A choice, a whole number or a switch is checked here, and any other where it is used."""
        if value is None and self.default is None:
            return None
        if self.choices:
            check_choice(name, value, self.valid)
        if self.kind in ("switch", "either"):
            if value not in (True, False):
                raise InputError(f"{name} must be True or False, not {value!r}.", option=name)
            return bool(value)
        return check_count(name, value, *self.bounds) if self.bounds else value


def option(kind: str | None, text: str, details: str = "", **more: Any) -> Any:
    """A dataclass's field that is an `Option`."""
    about = Option(kind, text, details, **more)
    return field(default=about.default, metadata={"option": about})


def options_of(owner: Any) -> dict[str, Option]:
    return {one.name: one.metadata["option"] for one in fields(owner) if one.metadata}


def check_names(given: Iterable[str], valid: Mapping[str, Option]) -> None:
    for name in given:
        if name not in valid:
            raise unknown_name("Unknown argument", name, list(valid))


def takes(arguments: Callable[_P, Any]) -> Callable[[Callable[..., _R]], Callable[_P, _R]]:
    """Show a function's `**options` as this dataclass's fields, to `help` and to editors."""

    def described(function: Any) -> Any:
        signature, doc = inspect.signature(function), inspect.getdoc(function) or ""
        parameters = [
            one if name in signature.parameters else one.replace(kind=one.KEYWORD_ONLY)
            for name, one in inspect.signature(arguments).parameters.items()
        ]
        function.__signature__ = signature.replace(parameters=parameters)
        wrapper = textwrap.TextWrapper(92, initial_indent=" " * 4, subsequent_indent=" " * 8)
        lines = [wrapper.fill(f"{name}: {one.help}") for name, one in options_of(arguments).items()]
        function.__doc__ = doc.replace("\nReturns:", "\n".join([*lines, "", "Returns:"]))
        return function

    return described
