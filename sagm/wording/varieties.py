"""The sentences on varieties and on seasons."""

from collections.abc import Callable

from sagm.errors import listing
from sagm.wording.doubts import DOUBTS, number


def _varieties(crop: str | None) -> str:
    return f"The varieties of {crop}" if crop else "The varieties"


def _measured(neighbour: str | None, trait: str, logged: bool) -> str:
    return f"{'log ' * logged}{trait} in each neighbouring {neighbour or 'plot'}"


def _interval(estimate: list[float]) -> str:
    return f"{number(estimate[0])} (95% interval {number(estimate[1])} to {number(estimate[2])})"


def _alike(
    crop: str | None, neighbour: str | None, trait: str, logged: bool, spread: list[float]
) -> str:
    return (
        f"{_varieties(crop)} do not firmly differ as neighbours. The trial could have missed an sd "
        f"of up to {number(spread[2], 2)} in their effects on "
        f"{_measured(neighbour, trait, logged)}."
    )


def _differ(
    crop: str | None,
    neighbour: str | None,
    trait: str,
    logged: bool,
    spread: list[float],
    doubt: str | None,
    with_own: float,
    way: str | None,
) -> str:
    sentences = [
        f"{_varieties(crop)} {'may ' * bool(doubt)}differ as neighbours: their effects on "
        f"{_measured(neighbour, trait, logged)} have an sd of {_interval(spread)}."
    ]
    if way:
        sentences.append(f"That is an average over all neighbours: they act mostly {way}.")
    if with_own:
        sentences.append(
            f"Those that are high themselves {'raise' if with_own > 0 else 'lower'} it next door."
        )
    return " ".join([*sentences, DOUBTS[doubt]] if doubt else sentences)


def _stand_out(
    crop: str | None,
    neighbour: str | None,
    trait: str,
    logged: bool,
    named: list[tuple[str, list[float]]],
    more: int,
) -> str:
    change = "higher" if named[0][1][0] > 0 else "lower"
    each = "; ".join(f"{name}, {_interval(estimate)}" for name, estimate in named)
    return (
        f"Beside these, {_measured(neighbour, trait, logged)} is {change} than beside the average "
        f"variety{f' of {crop}' if crop else ''}: {each}{f'; and {more} more' * bool(more)}."
    )


def _best(crop: str | None, trait: str, as_grown: str, alone: str, chance: float) -> str:
    mixed = "" if as_grown == alone else f" As grown here, among others, {as_grown} leads."
    return (
        f"In a pure stand{f' of {crop}' if crop else ''}, {alone} has the highest expected "
        f"{trait}. The chance that it truly is the highest is {chance:.0%}.{mixed}"
    )


def _lasting(seasons: int, traits: list[str], shares: list[list[float]]) -> str:
    parts = listing(
        f"{mean:.0%} in {name} (95% interval {lower:.0%} to {upper:.0%})"
        for name, (mean, lower, upper) in zip(traits, shares, strict=True)
    )
    return (
        f"Part of the variation lasts from season to season: {parts}. The estimates allow for "
        f"that, so the {seasons} seasons count for less than as many separate trials."
    )


SENTENCES: dict[str, Callable[..., str]] = {
    "varieties_alike": _alike,
    "varieties_differ": _differ,
    "varieties_stand_out": _stand_out,
    "best_variety": _best,
    "lasting": _lasting,
}
