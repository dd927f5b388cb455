"""The sentences on what another category does by being there."""

from collections.abc import Callable
from typing import Any

from sagm.errors import listing
from sagm.wording.doubts import DOUBTS, number, without_them


def _gain(estimate: list[float], percent: float | None = None, than: str = "") -> str:
    mean, lower, upper = estimate
    share = "" if percent is None else f" ({number(abs(percent), 2)}%)"
    return (
        f"{number(abs(mean))}{share} {'higher' if mean > 0 else 'lower'}{than} (95% interval "
        f"{number(lower)} to {number(upper)})"
    )


def _presence(
    source: str,
    target: str,
    trait: str,
    estimate: list[float],
    percent: float | None,
    doubt: str | None,
    without: dict[str, Any] | None,
) -> str:
    gain = _gain(estimate, percent, f" than among {target} alone")
    sentences = [f"Beside {source}, {trait} in {target} is {gain}."]
    if without:
        sentences.append(without_them(without, _gain(without["estimate"])))
    if doubt:
        sentences.append(DOUBTS[doubt])
    return " ".join(sentences)


def _no_presence(source: str, target: str, trait: str, missed: float, percent: float | None) -> str:
    share = "" if percent is None else f" ({number(percent, 2)}%)"
    return (
        f"Beside {source}, {target} does not clearly differ from {target} among its own kind. The "
        f"trial could have missed a gain or loss of up to {number(missed, 2)}{share} in {trait}."
    )


def _land_equivalent(trait: str, estimate: list[float], shared: bool) -> str:
    mean, lower, upper = estimate
    reference = "" if shared else ", if interior plots stand for each crop alone"
    verdict = "The trial does not show that mixing the crops gives more or less than growing"
    if lower > 1 or upper < 1:
        amount = f"{abs(mean - 1):.0%} {'more' if mean > 1 else 'less'}"
        verdict = f"Mixing the crops gives about {amount} than growing"
    return (
        f"As grown, the land equivalent ratio for {trait} is {mean:.2f} (95% interval {lower:.2f} "
        f"to {upper:.2f}). {verdict} them apart{reference}."
    )


def _unseen(categories: list[str], left_out: bool, placed: bool) -> str:
    what = f"what {listing(categories, 6)} gain{'s' * (len(categories) == 1)} or lose"
    what += f"{'s' * (len(categories) == 1)} beside another crop"
    if left_out:
        return f"This fit has no contact term, so it cannot show {what}. --contact adds one."
    layout = "Strips at least three plots wide" if placed else "Plots or pots with one crop alone"
    return (
        f"This layout cannot show {what}, since too few plots stand among their own kind. "
        f"{layout} would."
    )


SENTENCES: dict[str, Callable[..., str]] = {
    "presence": _presence,
    "no_presence": _no_presence,
    "land_equivalent": _land_equivalent,
    "presence_unseen": _unseen,
}
