"""What is inferred of a trial's layout. None of these tests fits anything."""

import itertools

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.design.design import design_of
from sagm.design.factors import count_of
from validation.grower import Switches, grow
from validation.small_trials import KINDS, options_of, sown
from validation.trials import grid

GRID = {"traits": "yield", "row": "row", "col": "col"}


def design(plots, **options):
    return design_of(sagm.read_trial(plots, **options))


def strata(found):
    return [(one.role, count_of(one.of_plot)) for one in found.strata if one.role != "plot"]


def small(name, seed=1):
    return sown(KINDS[name], np.random.default_rng(seed)), options_of(KINDS[name])


def test_twelve_plots_print_as_three_systems_in_four_blocks():
    plots, options = small("twelve plots")
    lines = [line.split() for line in repr(design(plots, **options)).splitlines()]
    assert lines[0] == ["Design", "of", "12", "plots"] and lines[-1] == ["block", "block", "4"]
    assert sorted(line[0] for line in lines if line[1] == "system") == [
        "bean",
        "wheat",
        "wheat+bean",
    ]


def test_a_trial_needs_no_label_and_no_group():
    plots, options = small("three crops")
    labelled, bare = design(plots, **options), design(plots, traits=options["traits"])
    assert [one[1:] for one in labelled.systems] == [one[1:] for one in bare.systems]
    assert (labelled.sown == bare.sown).all() and len(bare.mixtures) == 4 and not strata(bare)


@pytest.mark.parametrize("names", [("site", "block"), ("block", "site"), ("a", "b")])
def test_a_site_is_a_group_that_repeats_the_comparisons_whatever_its_name(names):
    plots, options = small("six environments")
    plots = plots.rename(columns=dict(zip(("site", "block"), names, strict=True)))
    found = design(plots, **options | {"group": list(names)})
    assert strata(found) == [("site", 6), ("block", 18)]
    assert [one.name for one in found.conditions] == [names[0]]


def test_a_treatment_that_separates_sole_plots_from_mixed_ones_is_the_system():
    plots, options = small("a nitrogen split plot")
    found = design(plots, **options | {"system": None, "treatment": ["system", "nitrogen"]})
    assert found.system_columns == ("system",)
    assert [one.name for one in found.treatments] == ["nitrogen"]


def test_main_plots_are_found_however_they_are_marked():
    trial = grow(Switches(), 10)
    closed = trial.plots.assign(col=trial.plots.groupby("block")["col"].rank("dense"))
    closed["sown"] = closed["crop"].where(~closed["mixed"], "strips")
    for plots, options in (
        (trial.plots, {}),
        (trial.plots, {"group": ()}),
        (trial.plots, {"neighbours": "row"}),
        (closed, {"group": ["block", "main_plot"]}),
        (closed, {"group": "main_plot"}),
        (closed, {"random": "main_plot"}),
        (closed, {"id": "main_plot"}),
        (closed, {"system": "sown"}),
        (closed, {"treatment": "sown"}),
    ):
        found = design(plots, **trial.options | options)
        assert strata(found)[-1] == ("main plot", 12) and (found.mixed == plots["mixed"]).all()
    off = design(trial.plots, **trial.options, random="none")
    assert strata(off) == [("block", 4)] and len(off.left_out) == 1


def split_plot(seed=6, blocks=8):
    """Three tillages on main plots of two by two, and four rates within them."""
    rng, plots = np.random.default_rng(seed), grid(2 * blocks, 6)[0]
    block, part = (plots["row"] - 1) // 2, (plots["col"] - 1) // 2
    main_plot, place = 3 * block + part, plots["row"] % 2 * 2 + plots["col"] % 2
    tillage = np.array([rng.permutation(3) for _ in range(blocks)])[block, part]
    rate = np.array([rng.permutation(4) for _ in range(3 * blocks)])[main_plot, place]
    harvest = 50 + 2 * tillage + 3 * rate + rng.normal(0, 2, 3 * blocks)[main_plot]
    harvest += rng.normal(0, 2.5, len(plots))
    labels = {"block": block, "main_plot": main_plot, "tillage": tillage, "rate": rate}
    return plots.assign(**labels, part=part, **{"yield": harvest})


def test_a_treatments_main_plots_are_found_however_they_are_marked():
    plots, options = split_plot(), GRID | {"treatment": ["tillage", "rate"], "group": "block"}
    for more in (
        {},
        {"group": ["block", "tillage"]},
        {"group": ["block", "main_plot"]},
        {"random": "main_plot"},
        {"random": "part"},
        {"neighbours": "row"},
        {"row": None, "col": None, "random": "part"},
        {"row": None, "col": None, "group": ["block", "tillage"]},
    ):
        found = design(plots, **options | more)
        assert strata(found) == [("block", 8), ("main plot", 24)]
        assert count_of(found.strata[1].of_plot, plots["main_plot"].to_numpy()) == 24
        assert [one.limit for one in found.treatments] == [None, None]
    assert "main plot" not in dict(strata(design(plots, **options | {"treatment": "rate"})))
    left_out = design(plots, **options, random="none")
    assert [one.limit for one in left_out.treatments] == ["main_plots", None]


def test_a_split_split_plot_has_two_sizes_of_main_plot():
    rng, rows = np.random.default_rng(2), []
    for block in range(3):
        for at, rate in enumerate(rng.permutation(5)):
            for line, care in enumerate(rng.permutation(3)):
                for step, kind in enumerate(rng.permutation(3)):
                    rows.append((block, 3 * block + line, 3 * at + step, rate, care, kind))
    names = ["block", "row", "col", "rate", "care", "kind"]
    plots = pd.DataFrame(rows, columns=names).assign(**{"yield": rng.normal(9, 1, 135)})
    for order in itertools.permutations(names[3:]):
        found = design(plots, **GRID, group="block", treatment=list(order))
        assert strata(found) == [("block", 3), ("main plot", 15), ("main plot", 45)]


def test_no_main_plots_are_invented_for_a_treatment_that_was_allotted_plot_by_plot():
    """The same places in four seasons are no more evidence of patches than in one."""
    invented = 0
    for seed in range(100):
        rng, places = np.random.default_rng(seed), grid(6, 8)[0]
        places["spray"] = rng.permutation(48) % 3
        plots = pd.concat([places.assign(year=year) for year in range(4)], ignore_index=True)
        plots["yield"] = rng.normal(9, 1, len(plots))
        invented += bool(strata(design(plots, **GRID, season="year", treatment="spray")))
    assert invented <= 1


def test_shares_of_the_land_come_from_each_crops_own_row_spacing():
    """Each drill row has one record, so a line is a single plot."""
    across = np.cumsum([0.15] * 4 + [0.375, 0.6, 0.375] + [0.15] * 3 + [0.375, 0.6])
    crop = ["wheat"] * 4 + ["maize"] * 2 + ["wheat"] * 4 + ["maize"] * 2
    plots = pd.DataFrame({"x": across.round(3), "crop": crop, "yield": np.arange(12.5, 24)})
    found = design(plots, traits="yield", category="crop", col="x")
    shares = found.shares((0, 1), found.mixed)
    assert shares.source == "positions" and shares.land == pytest.approx([2 / 3, 1 / 3])
    counted = design(plots.assign(x=range(12)), traits="yield", category="crop", col="x")
    assert counted.shares((0, 1), counted.mixed).source == "counts"


@pytest.mark.parametrize(
    ("levels", "control"),
    [(["clover", "None"], "None"), ([0, 60], "0"), (["N0", "N60"], "N0"), (["a", "b"], None)],
)
def test_the_control_is_the_level_that_is_named_as_such(levels, control):
    plots = pd.DataFrame({"sown": levels * 4, "yield": np.arange(8.5, 16)})
    (factor,) = design(plots, traits="yield", treatment="sown").treatments
    assert (None if factor.control is None else factor.levels[factor.control]) == control


def test_a_plot_whose_neighbours_were_lost_is_no_inner_row():
    row, col = np.indices((20, 12)).reshape(2, -1)
    plots = pd.DataFrame({"row": row, "col": col, "crop": np.where(col % 2, "oat", "pea")})
    plots["yield"] = np.random.default_rng(1).normal(50, 5, len(plots))
    kept = plots[~((row == 5) & np.isin(col, (3, 5)))]
    design = design_of(sagm.read_trial(kept, "yield", "crop", "row", "col"))
    assert design.steps.max() == 2 and design.depth.max() == 1
