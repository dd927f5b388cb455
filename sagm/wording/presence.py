"""The sentences on what another category does by being there."""

from typing import Any

from sagm.reading.text import of_crop
from sagm.wording.doubts import why, without_them
from sagm.wording.headings import unit_of
from sagm.wording.phrases import Sentence, could_have_missed, higher_or_lower, is_clear


def _where(source: str, in_strips: bool, depth: int, and_further: bool, **_: Any) -> str:
    if not in_strips:
        return f"Mixed with {source}"
    if depth == 1:
        return f"Beside {source}"
    return f"{depth}{' or more' * and_further} rows from {source}"


def _presence(
    source: str,
    target: str | None,
    trait: str,
    in_strips: bool,
    reference: str,
    due: float,
    rows: list[dict[str, Any]],
) -> str:
    """`rows` are the distances from the source. They have one verdict."""
    first, unit = rows[0], unit_of(trait)
    subject = f"{_where(source, in_strips, **first)}, {of_crop(target, trait)}"
    base = f"{f'{due:.0%} of that ' * (due != 1)}in {reference}"
    if not any(is_clear(one["estimate"]) for one in (first, first["without"] or first)):
        missed = could_have_missed(max(map(abs, first["estimate"])), unit)
        return f"{subject} does not clearly differ from {'that ' * (due == 1)}{base}. {missed}"
    gains = [
        higher_or_lower(one["estimate"], unit, f" than {base}" * (one is first), one["percent"])
        for one in rows
    ]
    behind = (
        f" In row {one['depth']}{' and beyond' * one['and_further']} it is {gain}."
        for one, gain in zip(rows[1:], gains[1:], strict=True)
    )
    again = without_them(first["without"], lambda estimate: higher_or_lower(estimate, unit))
    return f"{subject} is {gains[0]}.{again}{''.join(behind)}{why(first['doubt'])}"


SENTENCES: dict[str, Sentence] = {
    **dict.fromkeys(("presence", "no_presence", "nearness"), _presence),
    "presence_unseen": "This layout cannot show the gain or loss of {categories} beside another "
    "crop, since too few plots stand among their own kind. Strips at least three plots wide would. "
    "Only sole plots show whether mixing pays.",
}
