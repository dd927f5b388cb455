"""The next plan's boxes come from the trial's design, and what they leave out is said."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.app.planning import as_typed
from sagm.design.design import design_of
from sagm.options.planned import PLAN
from sagm.options.typed import keywords
from sagm.planning.next_trial import like


def next_after(plots, **roles):
    found = like(design_of(sagm.read_trial(plots, **roles)))
    return {name: as_typed(one) for name, one in found.options.items()}, " ".join(found.lost)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("strips", {"crops": ["oat", "pea"], "widths": [1, 3], "traits": ["height", "yield"]}),
        ("strips", {"crops": ["oat and rye", "pea, white"], "treatment": {"n": ["a;b", "c"]}}),
        ("mixture", {"crops": ["oat", "pea"], "varieties": 2}),
        ("varieties", {"varieties": ["A", "B", "C", "D, late"]}),
    ],
)
def test_a_planned_trial_is_planned_again_as_it_was(kind, options):
    plan = sagm.plan(kind, **options)
    book, design = plan.field_book, plan._truth.design
    values = np.random.default_rng(0).uniform(5, 6, (len(design.traits), len(book)))
    boxes, lost = next_after(
        book.assign(**dict(zip(design.traits, values, strict=True))), **plan.options
    )
    again = sagm.plan(**keywords(boxes, PLAN))._truth.design
    assert again == design and "leaves out" not in lost
    assert ("does not name its crop" in lost) == (kind == "varieties")


def test_what_a_plan_cannot_keep_is_named():
    lines = ["oat"] * 4 + ["pea"] * 2
    plots = pd.DataFrame(
        (block, f"n{block % 2}", f"w{block // 2 % 2}", 5 * block + row, col, crop)
        for block in range(8)
        for row in range(3)
        for col, crop in [*enumerate(lines * 2), (14, "rye"), (15, "rye")]
    ).set_axis(["block", "nitrogen", "water", "row", "col", "crop"], axis=1)
    plots[["grain", "height"]] = np.random.default_rng(0).uniform(5, 6, (len(plots), 2))
    boxes, lost = next_after(
        plots,
        traits=["grain", "height"],
        outcome="grain",
        category="crop",
        row="row",
        col="col",
        treatment=["nitrogen", "water"],
    )
    assert (boxes["crops"], boxes["treatment"]) == ("oat, pea", "nitrogen=n0, n1")
    assert "widths" not in boxes and boxes["traits"] == "height, grain yield"
    assert all(f"leaves out {one}" in lost for one in ("rye", "water", "4:2"))
    assert '"grain yield"' in lost
