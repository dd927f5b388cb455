"""Plans: their layouts and books, their powers beside a plain calculation, and their files."""

import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from scipy import stats

import sagm
from sagm.api.preparation import read_for_fit
from sagm.cli import main
from sagm.design.design import design_of
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.verdicts.judge import FIRST
from sagm.planning import sowing
from sagm.planning.expected import Expected
from sagm.planning.questions import asked, quantities
from sagm.planning.truth import harvested
from sagm.results.harvest import HarvestResult
from sagm.runtime.settings import Settings

DATA = Path(__file__).parents[1] / "data"
NITROGEN = {"nitrogen": ["-N", "+N"]}
WIDER_MAIZE = {"maize": 0.6, "bean": 0.4}
CROSSED = [
    ("strips", {"widths": [1, 3], "treatment": NITROGEN, "traits": ["height", "yield"]}),
    ("strips", {"crops": ["oat", "pois chiche é"], "seasons": 2, "sites": 2, "field": (9, 60)}),
    ("mixture", {"blocks": 6, "treatment": NITROGEN, "sites": 2}),
    ("mixture", {"varieties": {"maize": ["A", "B"], "bean": ["C", "D", "E"]}, "seasons": 2}),
    ("varieties", {"varieties": 23, "treatment": NITROGEN, "traits": ["height", "grain yield"]}),
    ("varieties", {"seasons": 2, "sites": 2}),
]


def filled(plan):
    """The guards stay blank."""
    book, traits = plan.field_book, list(plan._truth.design.traits)
    grown = plan._truth.grown(harvested(plan._sown), np.random.default_rng(1))
    book.loc[book["guard"] == "", traits] = grown[traits].round(2).to_numpy()
    return book


@pytest.mark.parametrize(("kind", "options"), CROSSED)
def test_a_filled_book_is_read_as_it_was_planned(kind, options, tmp_path):
    plan = sagm.plan(kind, **options)
    book, power = filled(plan), plan.power()
    assert power["question"].tolist() == asked(plan._truth.design)
    assert power["power"].between(0, 1).all() and power["width"].isna().sum() <= 1
    assert not book.duplicated(
        [c for c in ("site", "season", "row", "col", "crop") if c in book]
    ).any()
    book.assign(remarks=["wet", *[""] * (len(book) - 1)]).to_excel(tmp_path / "b.xlsx", index=False)
    assert sagm.guess(tmp_path / "b.xlsx") == plan.options == sagm.guess(book)
    trial = read_for_fit(tmp_path / "b.xlsx", None)
    assert len(trial.X) == (book["guard"] == "").sum() and not np.isnan(trial.X).any()
    assert trial.options.shared == (kind == "mixture")


def test_a_book_outlives_capitals_and_a_blank_level_is_asked_for():
    plan = sagm.plan("strips", blocks=2, treatment=NITROGEN)
    book = filled(plan).rename(columns=str.upper)
    book = book[["YIELD", *book.columns[:-1]]]
    trial = read_for_fit(book, None)
    assert trial.X.shape == (192, 1) and trial.options.treatment == ["NITROGEN"]
    book.loc[1, "NITROGEN"] = None
    with pytest.raises(sagm.InputError, match='index 1, column "NITROGEN"'):
        sagm.fit(book)


def test_the_seed_gives_the_plan_and_the_numbers_walk_to_and_fro():
    book = sagm.plan("strips", seed=3).field_book
    assert book.equals(sagm.plan("strips", seed=3).field_book)
    assert not book["crop"].equals(sagm.plan("strips", seed=4).field_book["crop"])
    assert book["plot"].tolist() == list(range(1, len(book) + 1))
    for _, block in book.groupby("block"):
        assert (block[["row", "col"]].diff().abs().sum(axis=1)[1:] == 1).all()


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_harvested_rows_have_the_borders_of_endless_strips(width):
    sown = sagm.plan("strips", widths=width, blocks=2)._sown
    line = sown[sown[sowing.IS_MIXED] & (sown["row"] == 1)].sort_values("col")["crop"].to_numpy()
    inner = line[1:-1]
    on_border = (inner != line[:-2]) | (inner != line[2:])
    assert sorted(Counter(inner).values()) == [2 * width] * 2
    assert on_border.mean() == pytest.approx(min(2 / width, 1))
    assert width == 1 or (line[0], line[-1]) == (inner[0], inner[-1])


@pytest.mark.parametrize(("count", "blocks"), [(12, 4), (45, 4)])
def test_no_variety_has_the_same_neighbour_twice(count, blocks):
    book = sagm.plan("varieties", varieties=count, blocks=blocks).field_book.query("guard == ''")
    assert (book.groupby("block")["variety"].nunique() == count).all()
    at = book.set_index(["row", "col"])["variety"].to_dict()
    pairs = Counter(
        frozenset((name, at[row + down, col + across]))
        for ((row, col), name), (down, across) in itertools.product(at.items(), [(0, 1), (1, 0)])
        if (row + down, col + across) in at
    )
    assert max(pairs.values()) == 1


def test_the_error_of_a_gain_is_that_of_a_difference_of_two_means():
    """Each block has a sole main plot of 12 plots, and a mixed one with 12 of that crop."""
    plan = sagm.plan("strips", blocks=6, gain=0.01, cv=0.1, main_plot_cv=0.04)
    fit = Expected(plan._truth, plan._sown)
    found = quantities(plan._truth.design, fit.judge)
    gain, ratio = (found[name].gap[0] for name in ("gain of bean at the border", RATIO))
    assert (gain[0], ratio[0]) == pytest.approx((1, 0.01))
    sole, mixed = 0.04**2 + 0.1**2 / 12, 0.04**2 + 0.1**2 / 24
    assert fit.variances(fit.weights(gain)) == pytest.approx((100**2 + 101**2) * sole / 6, 1e-3)
    assert fit.variances(fit.weights(ratio)) == pytest.approx(
        1.01**2 * (mixed + sole / 2) / 6, 1e-3
    )


def test_strips_give_their_shares_of_the_land_so_that_the_ratio_can_be_firm():
    plan = sagm.plan("strips", widths=[1, 3], blocks=2)
    assert plan.options["share"] == {"maize": 0.5, "bean": 0.5}
    judge = Expected(plan._truth, plan._sown).judge
    ratio = quantities(plan._truth.design, judge)[RATIO]
    assert not ratio.extremes and judge.chance_for(ratio) == FIRST
    book = filled(plan)
    book["spacing_m"] = book["crop"].map({"maize": 0.75, "bean": 0.5})
    assert sagm.guess(book)["share"] == WIDER_MAIZE
    assert set(book["system"]) == {"sole maize", "sole bean", "maize+bean 1:1", "maize+bean 3:3"}
    assert sagm.plan("strips", spacing=[0.75, 0.5]).options["share"] == WIDER_MAIZE


def test_a_book_with_widths_and_shares_and_no_systems_is_read():
    book = filled(sagm.plan("strips", widths=[1, 3], blocks=2)).drop(columns="spacing_m")
    width = pd.to_numeric(book.pop("system").str[-1], errors="coerce")
    book.insert(5, "width", width)
    book.insert(6, "share", book["crop"].map(WIDER_MAIZE).where(width.notna(), 1))
    trial = read_for_fit(book, None)
    assert trial.options.share == WIDER_MAIZE and len(design_of(trial).systems) == 4


def test_a_mixture_in_many_blocks_has_the_power_of_a_t_test():
    """In one block, the log of the ratio is half of a sum of four errors."""
    blocks, dof = 30, 3 * 29
    power = sagm.plan("mixture", blocks=blocks, gain=0.04, cv=0.1).power()["power"][0]
    shift = np.log(1.04) / (0.1 / np.sqrt(blocks))
    assert power == pytest.approx(stats.nct.sf(stats.t.isf(0.025, dof), dof, shift), abs=0.03)


def test_the_ratio_of_strips_has_the_degrees_of_freedom_of_the_main_plots():
    """Each block has three main plots, and 48 plots that are harvested."""
    plan = sagm.plan("strips", blocks=20, cv=0.1, main_plot_cv=0.1)
    fit = Expected(plan._truth, plan._sown)
    weights = fit.weights(quantities(plan._truth.design, fit.judge)[RATIO].gap[0])
    variance, dof = fit.reported(weights)
    assert variance == pytest.approx(fit.variances(weights)[0], rel=0.1)
    assert 19 < dof < 3 * 20


@pytest.mark.parametrize("name", ["format-1", "format-3", "format-4"])
def test_a_fit_of_an_earlier_format_gives_its_noise(name):
    """The plain CV also holds the blocks and whatever else the cells do not."""
    fitted = sagm.load(DATA / f"{name}.nc").harvest_judge.harvest.outcome
    y = pd.Series(fitted.model.y)
    plain = (y / y.groupby(fitted.model.cell[fitted.model.rows]).transform("mean")).std()
    assert 0.3 * plain < sagm.plan("strips", like=DATA / f"{name}.nc")._truth.noise.cv < 1.2 * plain


@pytest.mark.parametrize(
    ("name", "said"), [("format-2", "negative values"), ("format-1-matrices", "not of a trial")]
)
def test_a_fit_that_has_no_cv_says_so(name, said):
    with pytest.raises(sagm.InputError, match=said):
        sagm.plan("strips", like=DATA / f"{name}.nc")


def test_a_small_earlier_trial_leaves_the_noise_uncertain_and_promises_less():
    fit = sagm.fit(filled(sagm.plan("mixture", cv=0.1)), seed=1)
    assert fit.graph_part is None
    like = sagm.plan("mixture", like=fit, blocks=6, gain=0.1)
    noise = like._truth.noise
    low, high = noise.cv * np.sqrt(np.quantile(noise.factors[:, 0], [0.025, 0.975]))
    assert low < 0.1 < high and high > 1.5 * low
    known = sagm.plan("mixture", cv=noise.cv, blocks=6, gain=0.1).power()["power"][0]
    assert known - 0.15 < like.power()["power"][0] < known - 0.01


def test_the_variances_of_plots_and_main_plots_are_recovered():
    """Twenty blocks give the first about 900 degrees of freedom, and the second 38."""
    plots = filled(sagm.plan("strips", blocks=20, cv=0.1, main_plot_cv=0.08))
    harvest = HarvestResult.of(
        design_of(read_for_fit(plots, None)), Settings(1, "auto"), True, None
    )
    noise = sagm.plan("strips", like=sagm.Fit(None, harvest))._truth.noise
    assert noise.cv == pytest.approx(0.1, rel=3 * np.sqrt(0.5 / 900))
    assert noise.main_plot_cv == pytest.approx(0.08, rel=3 * np.sqrt(0.5 / 38))


def test_varieties_that_leave_nothing_for_the_errors_promise_nothing():
    """Eight plots have a mean, two blocks, and two effects of each of four varieties."""
    assert sagm.plan("varieties", varieties=4, blocks=2).power()["power"][0] < 0.05


def test_a_field_that_is_too_small_for_the_power_wanted_is_named():
    advice = sagm.plan("strips", gain=0.1, field=(20, 30)).advice
    assert "holds 5 blocks" in advice and "on a larger field" in advice


@pytest.mark.parametrize("size", [{"blocks": 9}, {"power": 0.99, "gain": 0.02}])
def test_a_field_takes_as_many_blocks_as_it_holds_either_way_round(size):
    """A block is 3 by 22 plots. The field holds none as it is given, and six the other way."""
    plan = sagm.plan("strips", field=(45, 11), **size)
    assert plan.blocks == 6 and plan.advice.startswith("Turned round, the field of 45 by 11 plots")
    assert plan.field_book[["row", "col"]].max().tolist() == [11, 45]


def test_a_field_in_metres_holds_the_rows_at_their_spacing():
    spacing = {"maize": 0.75, "bean": 0.3}
    plan = sagm.plan("strips", field=(31, 25), spacing=spacing, plot_length=2, blocks=40)
    book = plan.field_book
    across = book.groupby("row")["spacing_m"].sum().max() + max(spacing.values())
    assert plan.blocks == 8 and 2 * book["row"].max() <= 31 and 22 < across <= 25


@pytest.mark.parametrize("seed", range(40))
def test_any_sizes_and_fields_give_a_plan_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    kind = one_of("strips", "mixture", "varieties")
    options = {
        "field": one_of(None, *rng.integers(1, 60, (4, 2)).tolist(), (1e23, 5), (0.5, 40), (9,)),
        "spacing": one_of(None, None, None, 0.15, 0.5, [0.75, 0.3], {"oat": 1}),
        "treatment": one_of(None, None, NITROGEN, {"rate": list("abc")}, {"a\nb": [1, 2]}),
        "varieties": one_of(None, None, None, 2, 4, 300) if kind != "strips" else None,
        "widths": one_of(None, 1, [2, 5], 13) if kind == "strips" else None,
        "sites": one_of(1, 1, 1, 2),
        "seasons": one_of(1, 1, 1, 3),
        "traits": one_of("yield", ["height", "yield"]),
    } | one_of({}, {"blocks": 2}, {"blocks": 5}, {"power": 0.6, "gain": 0.5}, {"blocks": 0})
    try:
        plan = sagm.plan(kind, **options | {"gain": 0.5})
    except sagm.InputError as error:
        assert error.option and not re.search(r"[\[{]|=\(", str(error))
        return
    assert plan.power()["power"].between(0, 1).all() and f"{plan.blocks} blocks" in repr(plan)
    design, taken = plan._truth.design, plan.field_book[["row", "col"]].max().to_numpy()
    unit = (design.plot_length, sowing.plot_width(design)) if design.spacing else 1
    assert not design.field or (taken * unit <= np.add(design.field, 1e-6)).all()


def test_a_plan_that_is_too_large_is_refused_before_it_is_laid_out(monkeypatch):
    monkeypatch.setattr(sowing, "_block", None)
    for kind in ("mixture", "varieties"):
        with pytest.raises(sagm.InputError, match="Plan fewer varieties"):
            sagm.plan(kind, varieties=300, treatment={"rate": range(100)})


def test_a_book_that_takes_another_name_is_named_and_its_levels_come_back(tmp_path):
    (tmp_path / "field-book.csv").write_text("mine")
    plan = sagm.plan("mixture", treatment={"-rate": ["-N", "+N"]})
    with pytest.warns(sagm.SagmWarning, match="its own is field-book-sagm.csv"):
        plan.write(tmp_path)
    book = pd.read_csv(tmp_path / "field-book-sagm.csv")
    assert set(book["'-rate"]) == {"'-N", "'+N"}
    book.assign(**{"yield": filled(plan)["yield"]}).to_csv(tmp_path / "b.csv", index=False)
    (rate,) = design_of(read_for_fit(tmp_path / "b.csv", None)).treatments
    assert (rate.name, set(rate.levels)) == ("-rate", {"-N", "+N"})


@pytest.mark.parametrize(
    ("kind", "options", "sizes"),
    [
        ("mixture", {}, (27, 28, 29)),
        ("mixture", {"seasons": 3, "gain": 0.5}, (3, 4, 6)),
        ("varieties", {"varieties": 12}, (2, 3, 4)),  # Two blocks leave nothing for the errors.
    ],
)
def test_more_blocks_promise_no_less(kind, options, sizes):
    powers = [sagm.plan(kind, blocks=n, **options).power()["power"] for n in sizes]
    assert np.diff(powers, axis=0).min() > -0.02


def test_the_power_wanted_gives_the_fewest_blocks():
    plan = sagm.plan("strips", power=0.9)
    curve = plan.curve().query("question == 'land equivalent ratio'").set_index("blocks")["power"]
    fewer = sagm.plan("strips", blocks=plan.blocks - 1, power=None)
    assert curve.is_monotonic_increasing and curve[plan.blocks] >= 0.9 > fewer.power()["power"][0]
    assert (
        f"With {plan.blocks} blocks" in plan.advice and "three of either" in plan.unanswerable[-1]
    )


@pytest.mark.parametrize(
    ("kind", "options", "said"),
    [
        ("strips", {"field": (5, 30)}, "room for one block.*7 rows and 22 columns"),
        ("strips", {"field": (9, 9), "spacing": 0.5}, "room for no block.*14 by 11 m"),
        ("strips", {"plot_length": 3}, "needs the spacing"),
        ("mixture", {"power": 0.9, "gain": 0.05}, "With 40 blocks.*enough for a gain of"),
        ("strips", {"gain": 20}, "0.2 for 20%"),
        ("strips", {"blocks": 4, "power": 0.8}, "not both"),
        ("strips", {"crops": ["Oat", "oat"]}, "twice"),
        ("strips", {"crops": "oat"}, "two crops"),
        ("strips", {"traits": ["yield", "height"]}, "the last is the harvest"),
        ("strips", {"treatment": {"Block": ["a", "b"]}}, "already has a column"),
        ("strips", {"varieties": 3}, "plan a mixture"),
        ("mixture", {"varieties": {"maize": ["A", "B"], "bean": ["a", "C"]}}, "twice"),
        ("mixture", {"varieties": 60}, "Plan fewer varieties"),
        ("varieties", {"widths": 2}, "Only strips"),
        ("varieties", {"varieties": ["A", "B", "C", "NA"]}, "read back"),
    ],
)
def test_what_cannot_be_planned_says_what_could(kind, options, said):
    with pytest.raises(sagm.InputError, match=said):
        sagm.plan(kind, **options)


def test_from_a_plan_to_a_fit_and_to_the_next_plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["plan", "strips", "--crops", "=1+1,bean", "--cv=0.06", "--blocks=6", "--out=plan"]
    assert main(command) == 0 and "With 6 blocks" in capsys.readouterr().out
    sheet = load_workbook("plan/field-book.xlsx").active
    assert {(cell.value, cell.data_type) for cell in sheet["E"][1:]} == {
        ("=1+1", "s"),
        ("bean", "s"),
    }
    assert main(["fit", "plan/field-book.csv", "--out=out"]) == 2
    assert "Fill them in" in capsys.readouterr().err

    book = pd.read_csv("plan/field-book.csv")
    assert set(book["crop"]) == {"'=1+1", "bean"}
    book["yield"] = filled(sagm.plan("strips", crops=["=1+1", "bean"], cv=0.06, blocks=6))["yield"]
    book.to_csv("plan/field-book.csv", index=False)
    assert main([*command, "--overwrite"]) == 2
    assert pd.read_csv("plan/field-book.csv").equals(book)

    fit = sagm.fit("plan/field-book.csv", seed=1)
    ratio = fit.mixture().iloc[-1]
    assert fit.diagnostics.ok and ratio["firm"] and abs(ratio["mean"] - 1.2) < 3 * ratio["sd"]
    noise = sagm.plan("strips", like=fit)._truth.noise
    assert noise.cv == pytest.approx(0.06, rel=3 * np.sqrt(0.5 / 264)) and noise.main_plot_cv < 0.06


def test_a_check_finds_a_large_effect_in_every_trial():
    table = sagm.plan("mixture", blocks=16, gain=0.5, cv=0.05).check(2, workers=1)
    assert (
        (table["power"] > 0.95).all() and (table["found"] == 1).all() and (table["ok"] == 2).all()
    )


def test_a_mixture_may_have_only_two_blocks():
    assert len(sagm.plan("mixture", blocks=2).field_book) == 8
