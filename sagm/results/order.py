"""Which findings a reader gets, and in what order: the answer, what to sow, the traits, advice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sagm.runtime.messages import Finding
from sagm.wording.findings import worded

PARTS = "answer", "sow", "harvest", "traits", "more", "notes"
ANSWER, SOW, HARVEST, TRAITS, MORE, NOTES = PARTS
MOST_FIRST, MOST_ROWS = 5, 8

# The ranks. Where there are too many findings, the last ranks are the first to be left out.
_LEADING, _FIRM, _ASKED, _CAVEAT, _RESULT, _ADVICE, _DETAIL, _CONTEXT, _REPLACED = range(9)
_RANKS = {
    _LEADING: "harvest_not_converged not_converged misfit",
    # The trial's own questions, whose answers count even when they are not firm.
    _ASKED: "land_equivalent ratio_by_system no_ratio no_harvest lacks_sole_plots over_the_best "
    "variety_mixture best_pair best_variety treatment",
    # Without these, a figure could mislead.
    _CAVEAT: "without_controls best_sole_system outcome_unknown not_held_equal land_shares "
    "soil_left_out no_positions shared_plots discrete",
    _ADVICE: "sowing_rates presence_unseen no_graph fading",
    _DETAIL: "no_interaction no_firm_asymmetry no_within",
    _CONTEXT: "held_equal outside soil lasting hints",
}
_RANK_OF = {code: rank for rank, codes in _RANKS.items() for code in codes.split()}


@dataclass(eq=False)
class _Row:
    finding: Finding
    text: str
    pair: str
    part: str
    rank: int


def _doubts(values: Any) -> Iterator[str | None]:
    if isinstance(values, dict) and "doubt" in values:
        yield values["doubt"]
    elif isinstance(values, dict | list):
        for inner in values.values() if isinstance(values, dict) else values:
            yield from _doubts(inner)


def _row(finding: Finding, pair: str, part: str) -> _Row:
    rank = _RANK_OF.get(finding.message.code, _RESULT)
    if rank in (_CAVEAT, _ADVICE, _CONTEXT) or finding.kind == "adjustment":
        part, pair = NOTES, pair * bool(finding.message.values)
    if set(_doubts(finding.message.values)) == {"levels"}:  # Each level has its own figure.
        rank = _REPLACED
    return _Row(finding, worded(finding.message), pair, part, _FIRM if finding.firm else rank)


def arranged(
    harvest: Sequence[Finding], graphs: dict[str, list[Finding]], one_trait: bool, full: bool
) -> pd.DataFrame:
    """`graphs` are by the names of their pairs of crops.

    At most `MOST_ROWS` are kept, unless further traits have more that are firm. With `full`, the
    rest are kept too: results in the part "more", and every note.
    """
    rows = [_row(one, "", SOW if one.kind == "variety" else HARVEST) for one in harvest]
    rows += [_row(one, pair, TRAITS) for pair, said in graphs.items() for one in said]
    rows = list({(row.pair, row.text): row for row in rows}.values())
    for row in [row for row in rows if row.part == HARVEST and row.rank <= _ASKED][:1]:
        row.rank = _LEADING
    ranked = sorted((row for row in rows if row.rank != _REPLACED), key=lambda row: row.rank)
    kept = ranked[: max(MOST_ROWS, 0 if one_trait else sum(row.rank <= _FIRM for row in rows))]
    results = [row for row in kept if row.part != NOTES and row.rank <= _RESULT]
    first = [row for row in results if row.part != TRAITS]
    # The traits are the answer where the harvest has none, or where only they have a firm one.
    if not first or {row.part for row in results if row.finding.firm} == {TRAITS}:
        first = results
    for row in rows:
        if row in first[:MOST_FIRST]:
            row.part = ANSWER
        elif row not in kept and row.part != NOTES:
            row.part = MORE
    cells = [
        (row.finding.kind, row.finding.firm, row.text, row.finding.message.code, row.pair, row.part)
        for row in sorted(rows, key=lambda row: PARTS.index(row.part))
        if full or row in kept
    ]
    names = ["kind", "firm", "text", "code", "pair", "part"]
    return pd.DataFrame(cells, columns=names).astype({"firm": bool})
