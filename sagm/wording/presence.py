"""The sentences on what another category does by being there."""

from collections.abc import Callable
from typing import Any

from sagm.errors import listing
from sagm.wording.doubts import DOUBTS, higher_or_lower, number, without_them
from sagm.wording.headings import unit_of


def _gain(trait: str, estimate: list[float], percent: float | None = None, than: str = "") -> str:
    share = "" if percent is None else f" ({number(abs(percent), 2)}%)"
    return higher_or_lower(estimate, unit_of(trait), than=than, beside=share)


def _where(source: str, depth: int, and_further: bool, in_strips: bool) -> str:
    if not in_strips:
        return f"Mixed with {source}"
    if depth == 1:
        return f"Beside {source}"
    return f"{depth}{' or more' * and_further} rows from {source}"


def _reference(reference: str, due: float) -> str:
    return f"{f'{due:.0%} of that ' * (due != 1)}in its {reference}"


def _presence(
    source: str,
    target: str,
    trait: str,
    estimate: list[float],
    percent: float | None,
    doubt: str | None,
    without: dict[str, Any] | None,
    reference: str,
    due: float,
    keeps: list[float] | None,
    **place: Any,
) -> str:
    gain = _gain(trait, estimate, percent, f" than {_reference(reference, due)}")
    sentences = [f"{_where(source, **place)}, {trait} in {target} is {gain}."]
    if keeps and estimate[0] < 0:  # Less than alone is no harm, if less was sown.
        kept, least, most = (f"{value:.0%}" for value in keeps)
        sentences = [
            f"Mixed with {source}, {target} keeps {kept} of the {trait} that it has alone (95% "
            f"interval {least} to {most}). That is a gain if it was sown at less than {least} of "
            "its rate."
        ]
    if without:
        sentences.append(without_them(without, _gain(trait, without["estimate"])))
    if doubt in DOUBTS and not (keeps and estimate[0] < 0 and doubt == "chance"):
        sentences.append(DOUBTS[doubt])
    return " ".join(sentences)


def _no_presence(
    source: str,
    target: str,
    trait: str,
    estimate: list[float],
    percent: float | None,
    reference: str,
    due: float,
    keeps: list[float] | None,
    **place: Any,
) -> str:
    missed = max(-estimate[1], estimate[2])
    share = (
        "" if percent is None else f" ({number(abs(missed * percent / (estimate[0] or 1)), 2)}%)"
    )
    against = f"{due:.0%} of its yield in its" if due != 1 else "its"
    return (
        f"{_where(source, **place)}, {target} does not clearly differ from {against} {reference}. "
        f"The trial could have missed a difference of up to {number(missed, 2)}{unit_of(trait)}"
        f"{share} in {trait}."
    )


def _nearness(
    source: str,
    target: str,
    single: bool,
    trait: str,
    depth: int,
    percent: float | None,
    estimate: list[float],
    doubt: str | None,
    without: dict[str, Any] | None,
) -> str:
    subject = f"{_where(source, depth, False, True)}, {trait}{f' in {target}' * (not single)}"
    if estimate[1] * estimate[2] <= 0 and not without:
        return (
            f"{subject} does not clearly differ from that further away. The trial could have "
            f"missed a difference of up to {number(max(-estimate[1], estimate[2]), 2)}."
        )
    sentences = [f"{subject} is {_gain(trait, estimate, percent, ' than further away')}."]
    if without:
        sentences.append(without_them(without, _gain(trait, without["estimate"])))
    return " ".join([*sentences, DOUBTS[doubt]] if doubt else sentences)


def _unseen(categories: list[str]) -> str:
    ending = "s" * (len(categories) == 1)
    return (
        f"This layout cannot show what {listing(categories, 6)} gain{ending} or lose{ending} "
        "beside another crop, since too few plots stand among their own kind. Strips at least "
        "three plots wide would. Only sole plots show whether mixing pays."
    )


SENTENCES: dict[str, Callable[..., str]] = {
    "presence": _presence,
    "no_presence": _no_presence,
    "nearness": _nearness,
    "presence_unseen": _unseen,
}
