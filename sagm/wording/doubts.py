"""What follows a finding's first sentence: what it rests on, or why it is not firm."""

import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from sagm.wording.headings import unit_of

DOUBTS = {
    "chance": "Among so many estimates, chance alone could make this one stand out.",
    "sampler": "The sampler failed its checks, so do not rely on it.",
    "structure": "The pattern left in the field could be its cause.",
    "prior": "The data cannot tell this from other effects.",
    "direction": "The layout cannot tell the kind of neighbour from its direction.",
    "blocks": "The small blocks bias it.",
    "soil": "This fit has no term for the soil, which would look the same.",
    "shared": "Anything that the crops share in their plot would look the same.",
    "repeats": "It would not stand out if the groups are the same plots again.",
    "values": "Check those values, and fit again.",
    "effects": "The effects behind it are themselves in doubt.",
    "apart": "The two kinds of plot are in different groups, which may differ in other ways too.",
    "one_sole_plot": "With one sole plot, the interval cannot include how much such plots differ.",
    "one_mixed_plot": "With one mixed plot, the interval cannot include how such plots differ.",
    "main_plots": "The main plots have no random effect, so the interval is too narrow.",
    "misfit": "Too many values lie far from what the model expects.",
    "shares": "That depends on each crop's share of the land, which the file does not give.",
    "inner_rows": "Inner rows stand for the crop alone, and they may gain or lose too.",
    "outcome": "No trait is known to be the harvest.",
    "levels": "This is an average over levels that firmly differ, so go by each level's figure.",
    "one_main_plot": "Each level has one main plot, so the interval cannot include how such plots "
    "differ.",
    "level_without_controls": "Some levels of the treatment have no such plots to compare with.",
    "outer_rows": "Those rows all lie at an open edge, where plants often grow differently.",
    "blanks": "Blank values gather beside the other crop. If those plants failed there, the harm "
    "is larger than this, so its size is not firm.",
    "relatives": "Related varieties side by side would look the same.",
}
_RESTRICTIONS = {
    "symmetric": "the restriction ties it to the effect with the two traits exchanged",
    "informative": "of the other effects that were fitted or given as known",
}
_VERDICTS = {
    None: "",
    "worse": " The other order fits the data worse.",
    "alike": " The other order fits about as well, so the data do not confirm it.",
}


def number(value: float, digits: int = 3) -> str:
    """To a few digits, and with no exponent at the sizes that growers meet."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 10**digits <= abs(rounded) < 1e9 else f"{value:.{digits}g}"


def higher_or_lower(
    estimate: Sequence[float], unit: str = "", than: str = "", beside: str = "", digits: int = 3
) -> str:
    """A difference in words. Its interval has the sign of its figure: "3 lower (2 to 4 lower)"."""
    sign, way, other = (1, "higher", "lower") if estimate[0] > 0 else (-1, "lower", "higher")
    least, most = sorted(sign * value for value in estimate[1:])
    mean, start, end = (f"{number(abs(v), digits)}{unit}" for v in (estimate[0], least, most))
    start += f" {other}" * (least < 0)
    return f"{mean}{beside} {way}{than} (95% interval {start} to {end} {way})"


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


def comma_list(names: Sequence[str]) -> str:
    """Names as a flag takes them."""
    quoted = ('"{}"'.format(n.replace('"', '""')) if "," in n or '"' in n else n for n in names)
    return ",".join(quoted)


def flag(name: str, value: str) -> str:
    """For a shell, in which the value stays text."""
    return f"--{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def traits_flags(traits: Mapping[str, Sequence[str]]) -> str:
    """The traits are listed by crop, or under ""."""
    return " ".join(
        flag("traits", f"{crop}=" * bool(crop) + comma_list(names))
        for crop, names in traits.items()
    )


def to_fit(order: Mapping[str, Sequence[str]]) -> str:
    return f"To fit it, run the same command with {traits_flags(order)} (traits=)."


def better_order(basis: dict[str, Any], reading: str) -> str:
    better = "clearly better" if basis["verdict"] == "clearly better" else "a little better"
    return f"Another order of the traits{reading}, fits {better}. {to_fit(basis['order'])}"


def basis_of(who: str, cause: str, trait: str, basis: dict[str, Any]) -> str:
    """What the direction of a firm effect rests on."""
    if "before" in basis and cause != trait:
        reason = f"{cause} was listed {'before' if basis['before'] else 'after'} {trait}"
    else:
        reason = _RESTRICTIONS.get(basis["restriction"], _RESTRICTIONS["informative"])
    return f"This is read as an effect of {who}, because {reason}.{_VERDICTS[basis['verdict']]}"


def without_them(without: dict[str, Any], estimate: str) -> str:
    return f"A few doubtful values move this ({without['places']}). Without them it is {estimate}."
