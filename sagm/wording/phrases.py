"""The parts that sentences are made of: figures, differences in words, flags, and templates."""

import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sagm.runtime.errors import listing
from sagm.wording.headings import unit_of

Sentence = str | Callable[..., str]  # A template for `str.format`, or a function of the values.


def filled(sentence: Sentence, values: Mapping[str, Any]) -> str:
    """In a template, a list reads as "a, b and c"."""
    if callable(sentence):
        return sentence(**values)
    return sentence.format_map(
        {name: listing(v) if isinstance(v, list) else v for name, v in values.items()}
    )


def number(value: float, digits: int = 3) -> str:
    """To a few digits, and with no exponent at the sizes that growers meet."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e9 else f"{value:.{digits}g}"


def with_interval(estimate: Sequence[float], unit: str = "") -> str:
    mean, lower, upper = map(number, estimate)
    return f"{mean}{unit} (95% interval {lower} to {upper})"


def as_ratio(estimate: Sequence[float], named: bool = True) -> str:
    mean, lower, upper = estimate
    return f"{mean:.2f} ({'95% interval ' * named}{lower:.2f} to {upper:.2f})"


def is_clear(estimate: Sequence[float]) -> bool:
    return estimate[1] * estimate[2] > 0


def higher_or_lower(
    estimate: Sequence[float], unit: str = "", than: str = "", percent: float | None = None
) -> str:
    """A difference in words. Its interval has the sign of its figure: "3 lower (2 to 4 lower)"."""
    sign, way, other = (1, "higher", "lower") if estimate[0] > 0 else (-1, "lower", "higher")
    least, most = sorted(sign * value for value in estimate[1:])
    mean, start, end = (f"{number(abs(v))}{unit}" for v in (estimate[0], least, most))
    start += f" {other}" * (least < 0)
    share = "" if percent is None or math.isnan(percent) else f" ({number(abs(percent), 2)}%)"
    return f"{mean}{share} {way}{than} (95% interval {start} to {end} {way})"


def change_per_step(
    estimate: list[float], logged: list[bool], cause: str = "", trait: str = ""
) -> tuple[str, str]:
    """The step in the cause, and what follows, in percent for a logged trait."""
    step, size = f"1{unit_of(cause)}" if unit_of(cause) else "one unit", 1.0
    if logged[0]:
        step, size = "10%", math.log(1.1)
    changes, unit = [size * value for value in estimate], unit_of(trait)
    if logged[1]:
        changes, unit = [100 * math.expm1(min(change, 700)) for change in changes], "%"
    return step, higher_or_lower(changes, unit)


def could_have_missed(size: float, unit: str = "") -> str:
    return f"The trial could have missed a difference of up to {number(size, 2)}{unit}."


def comma_list(names: Sequence[str]) -> str:
    """Names as a flag takes them."""
    quoted = ('"{}"'.format(n.replace('"', '""')) if "," in n or '"' in n else n for n in names)
    return ",".join(quoted)


def flag(name: str, value: str) -> str:
    """For a shell, in which the value stays text."""
    return f"--{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def to_fit(order: Mapping[str, Sequence[str]]) -> str:
    """The traits are listed by crop, or under ""."""
    flags = (flag("traits", f"{c}=" * bool(c) + comma_list(own)) for c, own in order.items())
    return f"To fit it, run the same command with {' '.join(flags)} (traits=)."
