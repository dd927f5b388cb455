"""What was sown, and which rows are one plot, in trials that have no positions."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.design.design import design_of
from tests.helpers import IN_BLOCKS, blocks_of

BY_CROP = {"traits": "yield", "category": "crop", "group": "block"}


def row_per_crop():
    plots = blocks_of().assign(plot=np.arange(101, 113))
    rows = plots.melt(["plot", "block", "sown"], var_name="crop", value_name="yield").dropna()
    return rows.sort_values(["plot", "crop"], ignore_index=True)


def systems(trial):
    design = design_of(trial)
    return {one.label: [design.crops[c] for c in one.crops] for one in design.systems}


def values(trial, crop):
    return trial.X[trial.category == trial.categories.index(crop), 0]


SYSTEMS = {"bean": ["bean"], "maize": ["maize"], "bean+maize": ["bean", "maize"]}


def test_the_system_names_what_was_sown():
    trial = sagm.read_trial(blocks_of(), **IN_BLOCKS)
    assert systems(trial) == SYSTEMS and len(trial.X) == 16 and trial.links.nnz == 8
    assert 'system "sown": bean, bean+maize and maize' in repr(trial)


def test_a_blank_in_a_mixture_is_a_lost_harvest_and_a_zero_is_a_failed_crop():
    plots = blocks_of()
    plots.loc[2, "bean"], plots.loc[5, "bean"] = np.nan, 0
    trial = sagm.read_trial(plots, **IN_BLOCKS)
    assert systems(trial) == SYSTEMS and design_of(trial).mixed.sum() == 8
    assert np.isnan(values(trial, "bean")).sum() == (values(trial, "bean") == 0).sum() == 1


def test_zeros_for_unsown_crops_are_read_as_blanks():
    blanks, zeros = (
        sagm.read_trial(plots, **IN_BLOCKS) for plots in (blocks_of(), blocks_of().fillna(0))
    )
    np.testing.assert_array_equal(zeros.X, blanks.X)
    assert systems(zeros) == SYSTEMS
    assert sum("A 0 was read as not sown" in note for note in zeros.notes) == 1


def test_a_crop_that_failed_in_one_mixed_plot_counts_among_zeros_for_unsown_ones():
    plots = blocks_of().fillna(0)
    plots.loc[5, "bean"] = 0
    trial = sagm.read_trial(plots, **IN_BLOCKS)
    assert len(values(trial, "bean")) == 8 and (values(trial, "bean") == 0).sum() == 1


@pytest.mark.parametrize("keys", [{"id": "plot"}, {"system": "sown"}])
def test_rows_with_one_id_or_one_label_are_the_crops_of_a_plot(keys):
    trial = sagm.read_trial(row_per_crop(), **BY_CROP, **keys)
    wide = sagm.read_trial(blocks_of(), **IN_BLOCKS)
    np.testing.assert_array_equal(trial.X, wide.X)
    assert (trial.links != wide.links).nnz == 0
    assert sorted(systems(trial).values()) == sorted(SYSTEMS.values())


def test_rows_that_regularly_repeat_an_id_are_subsamples():
    rows = row_per_crop()
    twice = pd.concat([rows.assign(**{"yield": rows["yield"] * by}) for by in (0.9, 1.1)])
    trial = sagm.read_trial(twice.sort_values("plot"), **BY_CROP, id="plot", system="sown")
    assert len(trial.X) == 16 and systems(trial) == SYSTEMS
    assert np.sort(trial.X[:, 0]) == pytest.approx(np.sort(rows["yield"]))


def test_a_lone_repeat_is_an_error_that_names_both_lines(tmp_path):
    rows = row_per_crop()
    pd.concat([rows, rows.iloc[[2]].assign(**{"yield": 2.5})]).to_csv(
        tmp_path / "plots.csv", index=False
    )
    with pytest.raises(sagm.InputError, match=r"line 18.*same plot and crop as line 4.*--average"):
        sagm.read_trial(tmp_path / "plots.csv", **BY_CROP, id="plot")


def test_labels_that_repeat_in_a_group_ask_for_the_plots_ids():
    with pytest.raises(sagm.InputError, match=r"not plain which rows are one plot.*--id"):
        sagm.read_trial(row_per_crop(), "yield", "crop", system="sown")


@pytest.mark.parametrize(
    ("plots", "keys"),
    [
        (blocks_of(), {"traits": IN_BLOCKS["traits"], "system": "sown"}),
        (row_per_crop(), {"traits": "yield", "category": "crop", "id": "plot"}),
    ],
    ids=["a row a plot", "a row a crop"],
)
def test_a_trial_needs_no_positions_and_no_groups(plots, keys):
    fit = sagm.fit(plots, **keys, seed=1)
    ratio = fit.mixture().query("measure == 'land equivalent ratio'").iloc[0]
    assert fit.diagnostics.ok and 1 < ratio["lower"] < 1.4 < ratio["upper"]


def test_plots_with_no_place_and_nothing_to_compare_are_refused():
    with pytest.raises(sagm.InputError, match=r"Say where the plots are.*--system"):
        sagm.read_trial(blocks_of().dropna(subset="maize"), "maize")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"treatment": "sown"}, "both the system and a treatment"),
        ({"covariates": "sown"}, "both the system and a covariate"),
        ({"system": "sowm"}, 'Did you mean "sown"'),
    ],
)
def test_the_systems_column_has_one_role(keys, message):
    with pytest.raises(sagm.InputError, match=message):
        sagm.read_trial(blocks_of(), **IN_BLOCKS | keys)


def test_crops_may_have_unequally_many_traits():
    plots = blocks_of()
    plots["height"] = plots["maize"] * 0 + np.random.default_rng(1).normal(200, 9, 12).round()
    traits = {"bean": ["bean"], "maize": ["height", "maize"]}
    fit = sagm.fit(plots, **IN_BLOCKS | {"traits": traits}, outcome=["bean", "maize"], seed=1)
    assert not fit.design.trial.gaps.any() and fit.effects().empty
    means = fit.means().set_index(["trait", "sown"])["observed"]
    expected = plots.groupby("sown")[["bean", "height", "maize"]].mean().unstack().dropna()
    assert means.to_dict() == pytest.approx(expected.to_dict())


def test_a_column_that_every_crop_lists_is_a_trait_of_the_whole_plot():
    plots = blocks_of().assign(weeds=np.random.default_rng(1).gamma(30, 2, 12).round(1))
    traits = {"bean": ["bean", "weeds"], "maize": ["maize", "weeds"]}
    fit = sagm.fit(plots, **IN_BLOCKS | {"traits": traits}, seed=1)
    assert "trait weeds: of the whole plot" in repr(fit.design.trial)
    assert systems(fit.design.trial) == SYSTEMS
    weeds = fit.means().query("trait == 'weeds'").set_index("sown")
    assert set(weeds["category"]) == {"whole plot"} and set(weeds["n"]) == {4}
    assert weeds["observed"].to_dict() == pytest.approx(
        plots.groupby("sown")["weeds"].mean().to_dict()
    )


def test_a_column_that_only_some_crops_list_is_refused():
    plots = blocks_of({"bean": 3.0, "maize": 8.0, "oat": 5.0}).assign(weeds=1.0)
    traits = {"bean": ["bean", "weeds"], "maize": ["maize", "weeds"], "oat": ["oat"]}
    with pytest.raises(sagm.InputError, match='"weeds" cannot serve two'):
        sagm.read_trial(plots, **IN_BLOCKS | {"traits": traits})


def test_sole_plots_may_lie_outside_the_blocks():
    plots = blocks_of()
    plots["block"] = plots["block"].where(plots["sown"] == "bean+maize")
    fit = sagm.fit(plots, **IN_BLOCKS, seed=1)
    assert systems(fit.design.trial) == SYSTEMS and set(fit.means()["n"]) == {4}
    ratio = fit.mixture().query("measure == 'land equivalent ratio'").iloc[0]
    assert ratio["lower"] < 1.4 < ratio["upper"]


@pytest.mark.parametrize("row_a_crop", [False, True])
def test_the_systems_column_is_guessed(row_a_crop):
    wide = blocks_of().rename(columns={crop: f"{crop} yield" for crop in ("bean", "maize")})
    plots = row_per_crop().drop(columns="plot") if row_a_crop else wide
    roles = sagm.guess(plots)
    assert (roles["system"], roles["group"]) == ("sown", ["block"])
    assert systems(sagm.read_trial(plots, **roles)) == SYSTEMS


def test_of_two_columns_of_crops_the_one_that_joins_names_is_the_system():
    plots = row_per_crop().rename(columns={"sown": "crop mix", "crop": "crop name"})
    roles = sagm.guess(plots)
    assert (roles["category"], roles["system"]) == ("crop name", "crop mix")
