"""The sentences on varieties and on seasons."""

from collections.abc import Callable

from sagm.errors import listing
from sagm.wording.doubts import DOUBTS, number
from sagm.wording.headings import unit_of

_EVEN_ODDS = 0.5


def _varieties(crop: str | None) -> str:
    return f"The varieties of {crop}" if crop else "The varieties"


def _measured(neighbour: str | None, trait: str) -> str:
    return f"{trait} in each neighbouring {neighbour or 'plot'}"


def _interval(estimate: list[float], unit: str = "") -> str:
    mean, lower, upper = map(number, estimate)
    return f"{mean}{unit} (95% interval {lower} to {upper})"


def _alike(crop: str | None, neighbour: str | None, trait: str, spread: list[float]) -> str:
    return (
        f"{_varieties(crop)} do not firmly differ as neighbours. The trial could have missed an sd "
        f"of up to {number(spread[2], 2)} in their effects on "
        f"{_measured(neighbour, trait)}."
    )


def _differ(
    crop: str | None,
    neighbour: str | None,
    trait: str,
    spread: list[float],
    doubt: str | None,
    with_own: float,
    way: str | None,
) -> str:
    sentences = [
        f"{_varieties(crop)} {'may ' * bool(doubt)}differ as neighbours: their effects on "
        f"{_measured(neighbour, trait)} have an sd of {_interval(spread)}."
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
    named: list[tuple[str, list[float]]],
    more: int,
) -> str:
    change = "higher" if named[0][1][0] > 0 else "lower"
    each = "; ".join(f"{name}, {_interval(estimate)}" for name, estimate in named)
    return (
        f"Beside these, {_measured(neighbour, trait)} is {change} than beside the average "
        f"variety{f' of {crop}' if crop else ''}: {each}{f'; and {more} more' * bool(more)}."
    )


def _leaders(best: list[str], chance: float, what: str, figure: str, kind: str) -> str:
    if chance < _EVEN_ODDS:
        return f"the trial cannot single out any that has the highest {what}."
    if len(best) == 1:
        return (
            f"{best[0]} has the highest expected {what}: {figure}. The chance that it truly is the "
            f"highest is {chance:.0%}."
        )
    return (
        f"no {kind} is likely to have the highest {what}. The leading group is "
        f"{listing(best)}: the chance that the highest is among them is {chance:.0%}."
    )


def _best(
    crop: str | None,
    trait: str,
    alone: bool,
    best: list[str],
    chance: float,
    estimate: list[float],
    as_grown: str,
    lowest: str | None,
) -> str:
    where = f"In a pure stand{f' of {crop}' if crop else ''}"
    if not alone:
        where = f"The trial cannot show pure stands{f' of {crop}' if crop else ''}. As mixed here"
    figure = _interval(estimate, unit_of(trait))
    sentences = [f"{where}, {_leaders(best, chance, trait, figure, 'one variety')}"]
    if lowest:
        sentences.append(f"{lowest} has the lowest.")
    elif alone and as_grown not in best:
        sentences.append(f"As grown here, among others, {as_grown} leads.")
    return " ".join(sentences)


def _best_pair(
    measure: str, count: int, best: list[str], chance: float, estimate: list[float]
) -> str:
    what = {"mixed": "mean"}.get(measure, measure)
    return f"Of the {count} pairs, {_leaders(best, chance, what, _interval(estimate), 'one pair')}"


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
    "best_pair": _best_pair,
    "lasting": _lasting,
}
