"""The findings on whether mixing gives more than growing apart."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sagm.design.factors import count_of
from sagm.design.ground import is_grid
from sagm.design.shares import COUNTS
from sagm.harvest.estimates.comparisons import SOLE_PLOTS, reference_of, replicates, rows_of
from sagm.harvest.estimates.mixture import (
    ALONE,
    BEST,
    MIXED,
    MOST_LAND,
    NET,
    RATIO,
    RELATIVE,
    Mixture,
)
from sagm.harvest.estimates.quantities import Quantity, Split
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.values import MOST, hanging, listed
from sagm.messages import Finding, Message

# The codes with which a report opens.
ANSWER = (
    "ratio_differs",
    "land_equivalent",
    "ratio_by_system",
    "no_ratio",
    "no_harvest",
    "lacks_sole_plots",
    "over_the_best",
    "crop_yields",
    "variety_mixture",
)


def mixture(judge: Judge) -> list[Finding]:
    """For each mixture: its ratio and each crop's yield. Then what those rest on, said once."""
    mixtures = judge.mixtures()
    if len(judge.design.crops) == 1:
        return [said for one in mixtures for said in _of_varieties(judge, one)]
    answers = sorted(
        (list(_answer(judge, one)) for one in mixtures),
        key=lambda said: not any(one.firm for one in said),
    )
    found = [one for said in answers[:MOST] for one in said]
    basis = [message for one in mixtures if one.row(RATIO) for message in _basis(judge, one)]
    once = {message.code: message for message in basis[::-1]}
    return found + [Finding("mixture", False, one) for one in basis if once[one.code] is one]


def _estimates(mixture: Mixture, measure: str) -> list[float]:
    return [one.estimate for one in mixture.rows if one.keys["measure"] == measure]


def _names(judge: Judge, mixture: Mixture) -> dict[str, Any]:
    design, names = judge.design, mixture.rows[0].fitted.response.names
    return {
        "crops": [design.crops[one.crop] for one in mixture.parts],
        "outcomes": [names[one.crop] for one in mixture.parts],
        "in_strips": design.in_strips and is_grid(design.trial._position),
    }


def _answer(judge: Judge, mixture: Mixture) -> Iterator[Finding]:
    design, names, response = judge.design, _names(judge, mixture), mixture.rows[0].fitted.response
    lacking = [design.crops[one.crop] for one in mixture.parts if not one.reference]
    if ratio := mixture.row(RATIO):
        yield _ratio(judge, mixture, ratio)
        for split in (one for one in judge.ratio_splits if one.pooled is ratio):
            if split.factor is design.system and judge.of_split(split):
                yield from ratios(judge, split, "ratio_by_system")
    elif len(lacking) == len(mixture.parts) and design.in_strips:
        return
    elif lacking:
        is_elsewhere = all(
            (~design.mixed & (design.crop == one.crop)).any() for one in mixture.parts
        )
        values = {"crops": names["crops"], "lacking": lacking, "elsewhere": bool(is_elsewhere)}
        yield Finding("mixture", False, Message("lacks_sole_plots", values))
        if best := mixture.row(BEST):
            sole = [design.crops[one.crop] for one in mixture.parts if one.reference == SOLE_PLOTS]
            values = hanging(judge, best) | {"sole": sole}
            yield Finding("mixture", judge.of(best).firm, Message("over_the_best", values))
    else:
        yield Finding(
            "mixture", False, Message("no_ratio" if response.is_harvest else "no_harvest")
        )
    if not lacking:
        values = {measure: _estimates(mixture, measure) for measure in (MIXED, ALONE)}
        references = {"references": [one.reference for one in mixture.parts]}
        yield Finding("mixture", False, Message("crop_yields", names | values | references))


def _ratio(judge: Judge, mixture: Mixture, ratio: Quantity) -> Finding:
    design, claim, fitted = judge.design, judge.of(ratio), ratio.fitted
    values = _names(judge, mixture) | hanging(judge, ratio)
    mixed = rows_of(fitted, mixture.parts)
    values |= {
        "replicates": count_of(replicates(fitted)[mixed]),
        "samples": [
            [one.name, count_of(one.of_plot[mixed])] for one in design.conditions if one.is_sample
        ],
        "changed_by": judge.changed_by(ratio),
        "at_fault": [
            design.crops[one.crop]
            for one in mixture.parts
            if one.limit == claim.doubt
            or (claim.doubt == "inner_rows" and one.reference != SOLE_PLOTS)
        ],
        "break_even": None,
    }
    kept = np.array(_estimates(mixture, RELATIVE)) / mixture.shares.plots
    if ratio.extremes and len(kept) == 2 and kept.min() < 1 < kept.max():
        gainer = design.crops[mixture.parts[int(kept.argmax())].crop]
        values["break_even"] = [gainer, float((1 - kept.min()) / np.ptp(kept))]
    return Finding("mixture", claim.firm, Message("land_equivalent", values))


def ratios(judge: Judge, split: Split, code: str) -> Iterator[Finding]:
    """The ratio at each level, if each has sole plots."""
    if all(one.keys["reference"] == SOLE_PLOTS for one in split.levels.values()):
        firm = {name: one.estimate for name, one in split.levels.items() if judge.of(one).firm}
        values = listed(split.factor.name, split.levels) | {
            "name": split.name,
            "differs": (differs := not judge.of_split(split)),
            "pays": [name for name, ratio in firm.items() if ratio > 1],
            "loses": [name for name, ratio in firm.items() if ratio < 1],
        }
        yield Finding("mixture", differs, Message(code, values))


def _of_varieties(judge: Judge, mixture: Mixture) -> Iterator[Finding]:
    if claimed := mixture.row(RATIO) or mixture.row(NET):
        values = hanging(judge, claimed) | {
            "trait": claimed.fitted.response.name,
            "is_ratio": claimed.keys["measure"] == RATIO,
            **{measure: _estimates(mixture, measure)[0] for measure in (MIXED, ALONE)},
        }
        yield Finding("mixture", judge.of(claimed).firm, Message("variety_mixture", values))


def _basis(judge: Judge, mixture: Mixture) -> Iterator[Message]:
    """What the ratio takes for granted, and the user can correct."""
    design, names, shares = judge.design, _names(judge, mixture), mixture.shares
    fitted = mixture.rows[0].fitted
    if not judge.harvest.knows_outcome:
        yield Message("outcome_unknown", {"outcomes": names["outcomes"]})
    used = rows_of(fitted, mixture.parts)
    sown = design.mixture_of(tuple(one.crop for one in mixture.parts))
    left_out = {
        one.name: [one.levels[at] for at in np.setdiff1d(one.of_plot[sown], one.of_plot[used])]
        for one in (*design.conditions, *design.treatments)
    }
    if left_out := {name: levels for name, levels in left_out.items() if levels}:
        yield Message("without_controls", {"left_out": left_out})
    for one in (one for one in mixture.parts if one.reference == SOLE_PLOTS):
        if count_of(design.sown[~design.mixed & (design.crop == one.crop)]) > 1:
            label = design.systems[fitted.sown[np.argmax(reference_of(fitted, one.crop)[1])]].label
            yield Message("best_sole_system", {"crop": design.crops[one.crop], "label": label})
    if design.in_strips:
        values = {"crops": names["crops"], "land": shares.land.tolist(), "basis": shares.source}
        yield Message("land_shares", values | {"most": MOST_LAND})
    elif shares.source == COUNTS and (shares.plots == 1).all():
        yield Message("sowing_rates", {"crops": names["crops"]})
    options = design.trial._options
    equal = [
        n
        for n in options.covariates
        if n not in (*design.unequal, *design.system_columns, *options.group)
    ]
    if (
        unequal := [n for n in options.covariates if n in (*design.unequal, *design.system_columns)]
        or equal
    ):
        yield Message(
            "held_equal", {"equal": equal, "unequal": [n for n in unequal if n not in equal]}
        )
