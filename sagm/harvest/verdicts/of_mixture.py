"""The findings on whether mixing gives more than growing apart."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sagm.design.factors import count_of
from sagm.design.ground import is_grid
from sagm.design.shares import COUNTS, GIVEN
from sagm.harvest.estimates.comparisons import SOLE_PLOTS, reference_of, replicates, rows_of
from sagm.harvest.estimates.mixture import ALONE, BEST, MIXED, NET, RATIO, RELATIVE, Mixture
from sagm.harvest.estimates.quantities import Quantity, Split
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.values import MOST, hanging, listed
from sagm.runtime.errors import listing
from sagm.runtime.messages import Finding, Message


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


def _names(judge: Judge, mixture: Mixture) -> dict[str, Any]:
    design, names = judge.design, mixture.rows[0].fitted.response.names
    return {
        "crops": [design.crops[one.crop] for one in mixture.parts],
        "outcomes": list(dict.fromkeys(names[one.crop] for one in mixture.parts)),
        "in_strips": design.in_strips and is_grid(design.trial.position),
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
    # Of several mixtures, or of levels that differ, each one's yields are for the table.
    has_one = len(judge.mixtures()) == 1 and not (ratio and judge.changed_by(ratio))
    if has_one and len(lacking) < len(mixture.parts):
        yield Finding("mixture", False, Message("crop_yields", _yields(judge, mixture)))


def _yields(judge: Judge, mixture: Mixture) -> dict[str, Any]:
    names = _names(judge, mixture)
    mixed, alone, relative = map(mixture.estimates, (MIXED, ALONE, RELATIVE))
    where = "a plot of the strips" if names["in_strips"] else "the mixture"
    parts = [
        {
            "crop": crop,
            "trait": mixture.rows[0].fitted.response.names[one.crop],
            "mixed": mixed[crop],
            "alone": alone.get(crop),
            "reference": one.reference,
            "kept": relative.get(crop) if plots == 1 else None,
        }
        for crop, one, plots in zip(
            names["crops"], mixture.parts, mixture.shares.plots, strict=True
        )
    ]
    return {"where": where, "parts": parts}


def _ratio(judge: Judge, mixture: Mixture, ratio: Quantity) -> Finding:
    design, claim, fitted = judge.design, judge.of(ratio), ratio.fitted
    values = _names(judge, mixture) | hanging(judge, ratio)
    mixed = rows_of(fitted, mixture.parts)
    values |= {
        "replicates": count_of(replicates(fitted)[mixed]),
        "samples": [one.name for one in design.conditions if one.is_sample],
        "changed_by": judge.changed_by(ratio),
        "at_fault": [
            design.crops[one.crop]
            for one in mixture.parts
            if one.limit == claim.doubt
            or (claim.doubt == "inner_rows" and one.reference != SOLE_PLOTS)
        ],
        "break_even": mixture.break_even,
    }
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
            **{measure: mixture.estimates(measure).popitem()[1] for measure in (MIXED, ALONE)},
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
    if named := [f"{name} is {listing(levels, 6)}" for name, levels in left_out.items() if levels]:
        yield Message("without_controls", {"left_out": named})
    for one in (one for one in mixture.parts if one.reference == SOLE_PLOTS):
        if count_of(design.sown[~design.mixed & (design.crop == one.crop)]) > 1:
            label = design.systems[fitted.sown[np.argmax(reference_of(fitted, one.crop)[1])]].label
            yield Message("best_sole_system", {"crop": design.crops[one.crop], "label": label})
    if design.in_strips and shares.source != GIVEN:
        values = {"crops": names["crops"], "land": shares.land.tolist(), "basis": shares.source}
        yield Message("land_shares", values)
    elif shares.source == COUNTS and (shares.plots == 1).all():
        yield Message("sowing_rates", {"crops": names["crops"]})
    options, by_design = design.trial.options, (*design.unequal, *design.system_columns)
    if equal := [name for name in options.covariates if name not in (*by_design, *options.group)]:
        yield Message("held_equal", {"covariates": equal})
    if unequal := [name for name in options.covariates if name in by_design]:
        yield Message("not_held_equal", {"covariates": unequal})
