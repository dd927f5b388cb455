"""The one table of a report's first screen: the systems, the varieties or the treatments."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sagm.design.factors import Factor, combined, count_of
from sagm.harvest.estimates.comparisons import INNER_ROWS, replicates
from sagm.harvest.estimates.mixture import ALONE, MIXED, RATIO, Mixture
from sagm.harvest.estimates.quantities import CLEAR, interval
from sagm.harvest.fitted import Fitted
from sagm.harvest.verdicts.judge import Judge
from sagm.numerics.arrays import Array
from sagm.reading.text import of_crop
from sagm.runtime.errors import listing
from sagm.wording.headings import short_names
from sagm.wording.phrases import as_ratio, number

_MOST_LEVELS, _MOST_VARIETIES = 8, 8


def differing(judge: Judge) -> list[Factor]:
    """Those between whose levels the harvest of a mixture firmly differs, as many as fit a table.

    The systems are among them wherever several mix the same crops.
    """
    splits = [one for one in judge.gain_splits if one.first.fitted.response.is_outcome]
    splits = judge.ratio_splits + splits * judge.design.in_strips
    firm = {one.factor for one in splits if not judge.of_split(one)}
    if sum(one.mixed for one in judge.design.systems) > len(judge.design.mixtures):
        firm.add(judge.design.system)
    found = [one for one in judge.factors[::-1] if one in firm]
    while found[1:] and len(combined(found).levels) > 2 * _MOST_LEVELS:
        found.pop()
    return found


def answering(judge: Judge) -> list[tuple[dict[str, str], Mixture]]:
    """Each mixture that has something to be compared with, at each of those levels."""
    factors, fitted = differing(judge), judge.harvest.outcome
    mixtures = judge.mixtures(combined(factors) if factors else None)
    if not fitted or not (factors or any(one.row(ALONE) for one in mixtures)):
        return []
    shown = [one for one in factors if one is not judge.design.system]
    return [
        ({f.name: f.levels[fitted.at(f)[np.argmax(one.parts[0].points)]] for f in shown}, one)
        for one in mixtures
    ]


def label_of(judge: Judge, points: Array) -> str:
    """What was sown at these points of the outcome's grid."""
    sown = np.unique(judge.harvest.fitted[0].sown[points > 0])
    return listing(judge.design.systems[at].label for at in sown)


def answer_table(judge: Judge) -> pd.DataFrame:
    """Its cells are text. The other tables have the same figures as numbers."""
    if mixtures := answering(judge):
        by_level: dict[str, list[dict[str, object]]] = {}
        for levels, one in mixtures:
            by_level.setdefault(str(levels), []).extend(
                levels | row for row in _systems(judge, one)
            )
        rows = [row for own in by_level.values() for row in sorted(own, key=len)]
        table = pd.DataFrame(rows).drop_duplicates()
    else:
        table = pd.DataFrame([*_varieties(judge)] or [*_treatments(judge)])
    return table.fillna("")


def _heading(fitted: Fitted, crop: int) -> str:
    """The trait's short name and unit, with its crop if there are several."""
    crops, (name,) = fitted.design.crops, short_names([fitted.response.names[crop]]).values()
    return of_crop(crops[crop] * (len(crops) > 1), name) + f" ({name.unit})" * bool(name.unit)


def _systems(judge: Judge, mixture: Mixture) -> Iterator[dict[str, object]]:
    """A row for each crop alone, and then one for the mixture."""
    design, fitted = judge.design, mixture.rows[0].fitted
    unit = "main plots" if design.in_strips else "plots"
    names = {design.crops[c]: _heading(fitted, c) for c in fitted.response.names}

    def row(label: str, points: Array, means: dict[str, float]) -> dict[str, object]:
        count = {unit: count_of(replicates(fitted)[fitted.rows(points)])} if has_sole else {}
        return {"sown": label} | count | {names[c]: number(mean) for c, mean in means.items()}

    alone, has_sole = (
        mixture.estimates(ALONE),
        all(p.reference != INNER_ROWS for p in mixture.parts),
    )
    inner = {}
    for crop, one in ((design.crops[one.crop], one) for one in mixture.parts):
        if one.reference == INNER_ROWS:
            inner[crop] = alone[crop]
        elif one.controls is not None:
            yield row(label_of(judge, one.controls), one.controls, {crop: alone[crop]})
    points = mixture.parts[0].points
    yield from [row(INNER_ROWS, points, inner)] * bool(inner)
    mixed = row(label_of(judge, points), points, mixture.estimates(MIXED))
    if ratio := mixture.row(RATIO):
        if design.in_strips and len(mixture.parts) > 1:
            mixed["% of land"] = ":".join(f"{100 * share:.0f}" for share in mixture.shares.land)
        figure = as_ratio(interval(ratio.draws[0]), named=False)
        mixed[RATIO if has_sole else f"ratio to {INNER_ROWS}"] = figure
    if has_sole and (even := mixture.break_even):
        mixed["breaks even"] = f"{even[1]:.0%} {even[0]}"
    yield mixed


def _varieties(judge: Judge) -> Iterator[dict[str, object]]:
    """Those of each crop that are expected to be highest."""
    crops = [one for one in judge.varieties if one.fitted.response.is_outcome]
    for one in crops:
        tables = [part.set_index("variety") for part in one.table(CLEAR)]
        tables = [part for part in tables if part["expected"].notna().any()]
        own = [part for part in tables if part["measure"].iloc[0] != "on neighbours"] or tables
        best = own[-1]["expected"].nlargest(max(_MOST_VARIETIES // len(crops), 2)) if own else {}
        for name in best.keys():  # noqa: SIM118
            row: dict[str, object] = {"crop": one.fitted.category(one.crop)} if crops[1:] else {}
            row["highest varieties"] = name
            for figures in (part.loc[name] for part in tables):
                is_own = figures["measure"] != "on neighbours"
                keys = ("expected", "expected_lower", "expected_upper")
                values = figures[list(keys if is_own else ("mean", "lower", "upper"))]
                heading = {"own": "as grown"}.get(figures["measure"], figures["measure"])
                row[heading] = _with_range(values.tolist())
            yield row


def _treatments(judge: Judge) -> Iterator[dict[str, object]]:
    """The outcome at each level, with a column for each crop and system."""
    rows: dict[tuple[str, str], dict[str, object]] = {}
    for one in judge.treatments:
        if one.fitted.response.is_outcome and one.factor in judge.factors:
            name = _heading(one.fitted, one.crop)
            for level, mean in one.means.items():
                key = one.factor.name, level
                row = rows.setdefault(key, {"treatment": key[0], "level": level})
                row[name + f" in {one.system}" * bool(one.system)] = _with_range(
                    interval(mean.draws[0])
                )
    return iter(rows.values())


def _with_range(figures: list[float]) -> str:
    return "{} ({} to {})".format(*map(number, figures))
