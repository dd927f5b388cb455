"""The sentences on varieties, and on which of them to sow."""

from sagm.reading.text import of_crop
from sagm.runtime.errors import listing
from sagm.wording.doubts import why
from sagm.wording.headings import unit_of
from sagm.wording.phrases import Sentence, as_ratio, number, with_interval

Named = list[tuple[str, float]]


def _varieties(crop: str | None) -> str:
    return f"The varieties of {crop}" if crop else "The varieties"


def _measured(neighbour: str | None, trait: str) -> str:
    return f"{of_crop(neighbour, trait)} next to them"


def _differ(
    crop: str | None,
    neighbour: str | None,
    trait: str,
    spread: list[float],
    doubt: str | None,
    with_own: float,
    way: str | None,
) -> str:
    text = (
        f"{_varieties(crop)} {'may ' * bool(doubt)}differ as neighbours: their effects on "
        f"{_measured(neighbour, trait)} have an sd of {with_interval(spread, unit_of(trait))}."
    )
    if way:
        text += f" That is an average over all neighbours: they act mostly {way}."
    if with_own:
        text += f" Those that are high themselves {'raise' if with_own > 0 else 'lower'} it."
    return text + why(doubt)


def _stand_out(
    crop: str | None, neighbour: str | None, trait: str, lower: Named, higher: Named, more: int
) -> str:
    sides = [
        f"{way} beside {listing(f'{name} (by {number(abs(size))})' for name, size in named)}"
        for way, named in (("lower", lower), ("higher", higher))
        if named
    ]
    return (
        f"Against the average variety{f' of {crop}' if crop else ''}, {of_crop(neighbour, trait)} "
        f"is {', and '.join(sides)}." + " The table has more that stand out." * bool(more)
    )


def _leaders(best: Named, what: str, figure: str, doubt: str | None) -> str:
    """`best` has each leader's chance of being the highest."""
    chances = [f"{chance:.0%}" if chance < 0.99 else "over 99%" for _, chance in best]
    if not best:
        return f"the trial cannot single out any that has the highest {what}."
    if len(best) > 1:
        group = listing(f"{name} ({odds})" for (name, _), odds in zip(best, chances, strict=True))
        return f"none is likely to have the highest {what}. The best chances are those of {group}."
    return (
        f"{best[0][0]} has the highest {'expected ' * bool(doubt)}{what}: {figure}. The chance "
        f"that it truly is the highest is {chances[0]}.{why(doubt) * (doubt != 'chance')}"
    )


def _best(
    crop: str | None,
    trait: str,
    alone: bool,
    best: Named,
    doubt: str | None,
    estimate: list[float],
    as_grown: str,
    lowest: str | None,
) -> str:
    where = f"In a pure stand{f' of {crop}' if crop else ''}"
    if not alone:
        where = f"The trial cannot show pure stands{f' of {crop}' if crop else ''}. As mixed here"
    text = f"{where}, {_leaders(best, trait, with_interval(estimate, unit_of(trait)), doubt)}"
    if lowest:
        return f"{text} {lowest} has the lowest."
    return text + f" As grown here, among others, {as_grown} leads." * (
        alone and as_grown not in dict(best)
    )


def _best_pair(
    measure: str,
    best: Named,
    doubt: str | None,
    estimate: list[float],
    highest: float,
    worst: tuple[str, float],
    losers: list[str],
) -> str:
    what, is_ratio = {"mixed": "mean"}.get(measure, measure), measure.endswith("ratio")
    figure = as_ratio(estimate) if is_ratio else with_interval(estimate)
    return (
        f"Of the pairs, {_leaders(best, what, figure, doubt)} The pairs range from "
        f"{number(worst[1])} ({worst[0]}) to {number(highest)}."
        + f" These give firmly less than the two grown apart: {listing(losers, 6)}."
        * bool(losers)
    )


SENTENCES: dict[str, Sentence] = {
    "varieties_alike": lambda crop, neighbour, trait, spread: (
        f"{_varieties(crop)} do not firmly differ as neighbours. The trial could have missed an sd "
        f"of up to {number(spread[2], 2)} in their effects on {_measured(neighbour, trait)}."
    ),
    "varieties_differ": _differ,
    "varieties_stand_out": _stand_out,
    "best_variety": _best,
    "best_pair": _best_pair,
}
