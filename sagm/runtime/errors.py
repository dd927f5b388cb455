"""The errors and the warning that users meet, and the shared checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """The data or settings cannot be used. The message names the place, cause and cure.

    Attributes:
        place: The file, and its line and column if the fault is in one. None for a setting.
        cause: What is wrong: the message's first sentence, without the place.
        option: The argument that cures it. None if the file itself must be mended.
    """

    def __init__(self, text: str = "", *, place: str | None = None, option: str | None = None):
        """The `place` is put before the text, unless the text starts with it."""
        super().__init__(text if not place or text.startswith(place) else f"{place}: {text}")
        self.place, self.option = place, option
        self.cause = text.removeprefix(place or "").strip().partition(". ")[0].removesuffix(".")


class SetupError(RuntimeError):
    """Stan could not be installed, compiled or run on this machine."""


class Cancelled(Exception):
    """The `cancel` event was set. Nothing of the fit is still running."""


class SagmWarning(UserWarning):
    """A fit that cannot be trusted, or an assumption that the user should know about."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items as prose: 'a, b and c', cut short after `most`."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def unknown_name(what: str, name: object, valid: Sequence[str], **about: str | None) -> InputError:
    """The error for a name that is not one of `valid`, with the nearest as a hint."""
    close = difflib.get_close_matches(str(name), valid, n=1)
    hint = f' Did you mean "{close[0]}"?' if close else ""
    return InputError(f'{what} "{name}".{hint} Choose from: {", ".join(valid)}.', **about)


def _argument(name: str) -> str | None:
    return name if name.isidentifier() else None


def check_choice(name: str, value: object, valid: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in valid:
        raise unknown_name(f"Unknown {name}", value, valid, option=_argument(name))


def check_count(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return a whole number within bounds. 1000.0 passes, since R users write 1e3."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and least <= number <= most:
            return int(number)
    bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise InputError(
        f"{name} must be a whole number {bounds}, not {value!r}.", option=_argument(name)
    )


def check_positive(name: str, value: object, below: float = math.inf) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < below:
        return float(value)
    bounds = "a finite number above 0" if below == math.inf else f"between 0 and {below:g}"
    raise InputError(f"{name} must be {bounds}, not {value!r}.", option=_argument(name))
