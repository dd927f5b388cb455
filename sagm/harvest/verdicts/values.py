"""The values that the harvest's sentences have in common."""

from typing import Any

from sagm.design.design import Design
from sagm.harvest.estimates.quantities import Quantity, interval
from sagm.harvest.verdicts.judge import Judge
from sagm.numerics.arrays import Array
from sagm.runtime.errors import listing

MOST = 8  # sentences of one kind, or levels in one sentence


def places(design: Design, rows: Array) -> str:
    """Where to find these rows in the file, as in "line 12 and 40"."""
    table = design.trial.table
    return f"{table.unit} {listing(dict.fromkeys(table.lines[row] for row in rows))}"


def hanging(judge: Judge, quantity: Quantity) -> dict[str, Any]:
    """A claim's estimate, its doubt, and any doubtful values that move it."""
    claim, doubtful = judge.of(quantity), quantity.fitted.posterior.doubtful
    without = claim.without and {
        "estimate": claim.without,
        "places": places(judge.design, doubtful),
    }
    return {"estimate": claim.estimate, "doubt": claim.doubt, "without": without}


def listed(column: str, levels: dict[str, Quantity]) -> dict[str, Any]:
    """Of many levels, those with the highest and the lowest estimates."""
    ranked = sorted(levels, key=lambda name: levels[name].estimate)
    names = [name for name in levels if name not in ranked[MOST // 2 : -MOST // 2]]
    return {
        "column": column,
        "levels": {name: interval(levels[name].draws[0]) for name in names},
        "more": len(levels) - len(names),
    }
