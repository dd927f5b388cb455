"""The arguments of `plan` that repeat a fitted trial, and what they cannot keep of it."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from sagm.design.design import Design
from sagm.design.ground import across_strips
from sagm.reading.outcome import YIELD_NAME, outcome_traits, stand_in
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits
from sagm.runtime.errors import listing


class NextTrial(NamedTuple):
    """`options` are arguments of `plan`, and `lost` has a sentence for each thing that differs."""

    options: dict[str, Any]
    lost: list[str]


def next_trial(fit: Fit | PairFits) -> NextTrial:
    """How to plan a trial with this one's crops, strips, varieties, treatment and traits.

    Args:
        fit: A `Fit` or `PairFits`.

    Example:
        >>> sagm.plan(**sagm.next_trial(fit).options, like=fit, power=0.8)
    """
    if not fit.harvest_part:
        return NextTrial({}, ["That fit has no crops, strips or treatments to keep."])
    return like(fit.design)


def like(design: Design) -> NextTrial:
    options: dict[str, Any] = {}
    crops = next((one[:2] for one in design.mixtures if len(one) > 1), (0, 1)[: len(design.crops)])
    lost = [
        *_crops(design, crops, options),
        *_widths(design, crops, options),
        *_varieties(design, crops, options),
        *_treatment(design, options),
        *_traits(design, crops, options),
    ]
    return NextTrial({name: value for name, value in options.items() if value}, lost)


def _crops(design: Design, crops: tuple[int, ...], options: dict[str, Any]) -> Iterator[str]:
    mixed = "strips" if design.in_strips else "mixture"
    options["kind"] = mixed if len(crops) > 1 else "varieties"
    if design.crops == ("all",):
        yield "The fit does not name its crop. Name it, or the plan will call it wheat."
    else:
        options["crops"] = [design.crops[crop] for crop in crops]
    if others := [name for crop, name in enumerate(design.crops) if crop not in crops]:
        yield f"A plan takes two crops, so it leaves out {listing(others)}."


def _widths(design: Design, crops: tuple[int, ...], options: dict[str, Any]) -> Iterator[str]:
    """Of each crop's widest strip in a stand, since the outer ones may have lost rows to guards."""
    if options["kind"] != "strips":
        if len(mixtures := [one.label for one in design.systems if one.mixed]) > 1:
            yield f"A plan has one mixture, at half rates, in place of {listing(mixtures)}."
        return
    trial, found = design.trial, set[tuple[int, ...]]()
    if design.drill_row is not None:
        line = trial.position[:, across_strips(trial.links, trial.position, design.crop)]
        rows = pd.DataFrame({"stand": design.stands.stand, "line": line, "crop": design.crop})
        for _, stand in rows[design.mixed].drop_duplicates().sort_values("line").groupby("stand"):
            if stand["line"].is_unique and set(crops) <= set(sown := stand["crop"]):
                strips = [(crop, len(list(lines))) for crop, lines in itertools.groupby(sown)]
                found.add(tuple(max(n for crop, n in strips if crop == c) for c in crops))
    options["widths"] = [a for a, b in sorted(found) if a == b]
    if unequal := [f"{a}:{b}" for a, b in sorted(found) if a != b]:
        yield f"A plan gives both crops as many rows, so it leaves out {listing(unequal)} strips."
    if not found:
        yield "The fit's plots do not lie in strips of whole rows. Choose the rows in a strip."


def _varieties(design: Design, crops: tuple[int, ...], options: dict[str, Any]) -> Iterator[str]:
    labels = design.trial.variety
    own = [[] if labels is None else sorted(set(labels[design.crop == c]) - {""}) for c in crops]
    if options["kind"] == "varieties":
        options["varieties"] = [*map(str, own[0])]
        if not own[0]:
            yield "A plan of one crop compares varieties, and the fit has none. Name those to sow."
    elif options["kind"] == "mixture" and min(map(len, own)) > 1:
        options["varieties"] = {design.crops[c]: [*map(str, own[at])] for at, c in enumerate(crops)}
    elif max(map(len, own)) > 1:
        yield "The varieties are left out. A plan compares those of both crops, in shared plots."


def _treatment(design: Design, options: dict[str, Any]) -> Iterator[str]:
    for one in design.treatments[:1]:
        options["treatment"] = {one.name: list(one.levels)}
    if others := [one.name for one in design.treatments[1:]]:
        yield f"A plan takes one treatment, so it leaves out {listing(others)}."


def _traits(design: Design, crops: tuple[int, ...], options: dict[str, Any]) -> Iterator[str]:
    """Both crops get the first one's, without its name. The harvest goes last, as a yield."""
    trial = design.trial
    given = {crop: trial.trait_names(at) for at, crop in enumerate(design.crops)}
    first, *others = ([_bare(t, design.crops[c]) for t in trial.trait_names(c)] for c in crops)
    if lacking := [name for own in others for name in own if name not in first]:
        yield f"A plan has the same traits for both crops, so it leaves out {listing(lacking)}."
    places = outcome_traits(given, trial.options.outcome)
    harvest = first.pop(places[design.crops[crops[0]]] if places else stand_in(first))
    if outcome_traits({"": [*first, harvest]}, None) is None and not YIELD_NAME.search(harvest):
        yield f'A plan calls its harvest a yield, so "{harvest}" is now "{harvest} yield".'
        harvest += " yield"
    options["traits"] = [*first, harvest]


def _bare(trait: str, crop: str) -> str:
    """As from "maize_yield" to "yield"."""
    name = re.escape(crop)
    return re.sub(rf"^{name}([\W_]+|$)|[\s_.-]+{name}$", "", trait, flags=re.IGNORECASE) or "yield"
