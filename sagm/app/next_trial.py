"""The boxes of the plan's form that repeat a fitted trial, and what they cannot keep of it."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from sagm.design.design import Design
from sagm.design.ground import across_strips
from sagm.reading.outcome import YIELD_NAME, outcome_traits, stand_in
from sagm.results.pairs import load
from sagm.runtime.errors import listing


def next_trial(saved: Path) -> dict[str, Any]:
    """`boxes` has the text of each box, and `lost` a sentence for each thing that differs."""
    if not (result := load(saved)).harvest_part:
        return {"boxes": {}, "lost": ["That fit has no crops, strips or treatments to keep."]}
    return like(result.design)


def like(design: Design) -> dict[str, Any]:
    boxes = dict.fromkeys(("kind", "crops", "widths", "varieties", "treatment", "traits"), "")
    crops = next((one[:2] for one in design.mixtures if len(one) > 1), (0, 1)[: len(design.crops)])
    lost = [
        *_crops(design, crops, boxes),
        *_widths(design, crops, boxes),
        *_varieties(design, crops, boxes),
        *_treatment(design, boxes),
        *_traits(design, crops, boxes),
    ]
    return {"boxes": boxes, "lost": lost}


def _typed(names: Iterable[str]) -> str:
    """As the boxes read them: in quotes, if they would otherwise be taken apart."""
    return ", ".join(
        '"' + name.replace('"', '""') + '"' if re.search(r'[,;"]|\s(and|&|\+)\s', name) else name
        for name in names
    )


def _crops(design: Design, crops: tuple[int, ...], boxes: dict[str, str]) -> Iterator[str]:
    boxes["kind"] = "varieties" if len(crops) == 1 else "strips" if design.in_strips else "mixture"
    if design.crops == ("all",):
        yield "The fit does not name its crop. Name it here, or the plan will call it wheat."
    else:
        boxes["crops"] = _typed(design.crops[crop] for crop in crops)
    if others := [name for crop, name in enumerate(design.crops) if crop not in crops]:
        yield f"A plan takes two crops, so it leaves out {listing(others)}."


def _widths(design: Design, crops: tuple[int, ...], boxes: dict[str, str]) -> Iterator[str]:
    """Of each crop's widest strip in a stand, since the outer ones may have lost rows to guards."""
    if boxes["kind"] != "strips":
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
    boxes["widths"] = ", ".join(f"{a}:{b}" for a, b in sorted(found) if a == b)
    if unequal := [f"{a}:{b}" for a, b in sorted(found) if a != b]:
        yield f"A plan gives both crops as many rows, so it leaves out {listing(unequal)} strips."
    if not found:
        yield "The fit's plots do not lie in strips of whole rows. Choose the rows in a strip."


def _varieties(design: Design, crops: tuple[int, ...], boxes: dict[str, str]) -> Iterator[str]:
    labels = design.trial.variety
    own = [[] if labels is None else sorted(set(labels[design.crop == c]) - {""}) for c in crops]
    if boxes["kind"] == "varieties":
        boxes["varieties"] = _typed(own[0])
        if not own[0]:
            yield "A plan of one crop compares varieties, and the fit has none. Name those to sow."
    elif boxes["kind"] == "mixture" and min(map(len, own)) > 1:
        parts = (f"{design.crops[c]}={_typed(names)}" for c, names in zip(crops, own, strict=True))
        boxes["varieties"] = "; ".join(parts)
    elif max(map(len, own)) > 1:
        yield "The varieties are left out. A plan compares those of both crops, in shared plots."


def _treatment(design: Design, boxes: dict[str, str]) -> Iterator[str]:
    for one in design.treatments[:1]:
        boxes["treatment"] = f"{one.name}={_typed(one.levels)}"
    if others := [one.name for one in design.treatments[1:]]:
        yield f"A plan takes one treatment, so it leaves out {listing(others)}."


def _traits(design: Design, crops: tuple[int, ...], boxes: dict[str, str]) -> Iterator[str]:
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
    boxes["traits"] = _typed([*first, harvest])


def _bare(trait: str, crop: str) -> str:
    """As from "maize_yield" to "yield"."""
    name = re.escape(crop)
    return re.sub(rf"^{name}([\W_]+|$)|[\s_.-]+{name}$", "", trait, flags=re.IGNORECASE) or "yield"
