"""An unsown crop, a lost harvest and a failed crop are three things, in every shape of file."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.design.design import design_of
from tests.reading.files import said

SYSTEMS = {"oat": ["oat"], "pea": ["pea"], "oat+pea": ["oat", "pea"]}
THREE = SYSTEMS | {"rye": ["rye"], "oat+pea+rye": ["oat", "pea", "rye"]}
ALONE = {"oat": 5.0, "pea": 3.0, "rye": 4.0}
WIDE = {"traits": {"oat": "oat yield", "pea": "pea yield"}, "group": "block"}


def sown(rng=None, systems=SYSTEMS, blocks=5):
    """A row for each crop of each plot. Every mixture has a ratio of 1.3."""
    rng, rows = rng or np.random.default_rng(1), []
    for block in range(1, blocks + 1):
        for at, label in enumerate(rng.permutation(list(systems)), start=1):
            share = 1.3 / len(systems[label]) if len(systems[label]) > 1 else 1
            for crop in systems[label]:
                harvest = round(ALONE[crop] * share * rng.normal(1, 0.05), 2)
                rows.append((100 * block + at, block, label, crop, harvest))
    return pd.DataFrame(rows, columns=["plot", "block", "system", "crop", "yield"])


def wide(rows, unsown=np.nan, keys=("plot", "block", "system")):
    plots = rows.set_index([*keys, "crop"])["yield"].unstack(fill_value=unsown)
    return plots.add_suffix(" yield").reset_index().rename_axis(columns=None)


def spoilt(rows, value, at=0):
    """With the pea of one mixed plot lost, or failed."""
    rows = rows.copy()
    rows.loc[rows.query("system == 'oat+pea' and crop == 'pea'").index[at], "yield"] = value
    return rows


def with_extras(rng, plots):
    return plots.assign(
        total=plots.filter(like="yield").sum(axis=1).round(2),
        weeds=rng.gamma(20, 2, len(plots)).round(1),
        date=rng.choice(["2025-08-01", "2025-08-02"], len(plots)),
        remarks=np.where(rng.random(len(plots)) < 0.2, "2 plants lodged", ""),
        lodged=rng.permutation(["yes", "no", "no"] * (len(plots) // 3 + 1))[: len(plots)],
    )


def repeated(rows, name, factors):
    parts = enumerate(factors, start=1)
    return pd.concat(rows.assign(**{name: at, "yield": rows["yield"] * by}) for at, by in parts)


def in_columns(rows):
    quadrats = {f"yield q{at}": rows["yield"] * by for at, by in enumerate((0.9, 1, 1.1), start=1)}
    return rows.drop(columns="yield").assign(**quadrats)


def as_breedbase(rng, rows, unsown):
    names = {"oat yield": "Grain yield - t/ha|CO_350:0000260", "block": "blockNumber"}
    names |= {
        f"{c} yield": f"{c.title()} grain yield - t/ha|CO_xxx:0003008" for c in ("pea", "rye")
    }
    plots = wide(rows, unsown).rename(columns=names | {"plot": "plotNumber"})
    return plots.assign(studyYear=2025, observationUnitDbId=5100 + np.arange(len(plots)))


def with_weeds(rng, rows, unsown):
    weeds = rows.drop_duplicates("plot").assign(crop="weeds")
    return pd.concat([rows, weeds.assign(**{"yield": rng.gamma(20, 0.1, len(weeds)).round(2)})])


CUTS, KEYS = (0.5, 0.3, 0.2), ("plot", "block", "system", "cut")
SHAPES = {
    "a column for each crop": lambda rng, rows, unsown: wide(rows, unsown),
    "with no id": lambda rng, rows, unsown: wide(rows, unsown).drop(columns="plot"),
    "a row for each crop": lambda rng, rows, unsown: rows,
    "no row for a lost crop": lambda rng, rows, unsown: rows.dropna(),
    "a row for unsown crops too": lambda rng, rows, unsown: (
        wide(rows, unsown)
        .rename(columns=lambda name: name.removesuffix(" yield"))
        .melt(["plot", "block", "system"], var_name="crop", value_name="yield")
    ),
    "quadrats as rows": lambda rng, rows, unsown: repeated(rows, "quadrat", (0.9, 1, 1.1)),
    "quadrats as columns": lambda rng, rows, unsown: in_columns(rows),
    "cuts": lambda rng, rows, unsown: wide(repeated(rows, "cut", CUTS), unsown, KEYS),
    "cuts by crop": lambda rng, rows, unsown: repeated(rows, "cut", CUTS),
    "extra columns": lambda rng, rows, unsown: with_extras(rng, wide(rows, unsown)),
    "weeds as rows": with_weeds,
    "Breedbase": as_breedbase,
    "a repeated heading": lambda rng, rows, unsown: pd.concat(
        [wide(rows, unsown), pd.DataFrame([["wet", "late"]], columns=["note"] * 2)], axis=1
    ),
}


def ratios(fit):
    return fit.mixture().query("measure == 'land equivalent ratio'")


def strata(fit):
    return [(one.role, len(set(one.of_plot))) for one in fit.design.strata]


def harvests(fit):
    means = fit.means().query("category in ['oat', 'pea', 'rye']")
    return means.set_index(["category", "system"]).sort_index()[["n", "observed"]]


def saved(rng, plots, path):
    plots = plots.iloc[rng.permutation(len(plots)), rng.permutation(plots.shape[1])]
    plots.to_csv(path, index=False, float_format="%.6g")
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow), 3]
)
def test_one_trial_in_every_shape_gives_one_design_and_one_ratio(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rows = spoilt(spoilt(sown(rng, THREE if seed > 1 else SYSTEMS), np.nan), 0.0, 1)
    plain = rows.groupby(["crop", "system"])["yield"].agg(["count", "mean"])
    first = None
    for name, shape in SHAPES.items():
        path = saved(rng, shape(rng, rows, [np.nan, 0.0][seed % 2]), tmp_path / "plots.csv")
        with warnings.catch_warnings(action="ignore", category=sagm.SagmWarning):
            fit = sagm.fit(path, seed=1)
        first = first or fit
        assert fit.design.systems == first.design.systems, name
        assert strata(fit) == strata(first) and "1 value was lost" in repr(fit.design.trial)
        np.testing.assert_allclose(harvests(fit), plain, rtol=1e-5, err_msg=name)
        gap = ratios(fit)["mean"].to_numpy() - ratios(first)["mean"].to_numpy()
        assert fit.diagnostics.ok and (np.abs(gap) < 0.2 * ratios(fit)["sd"]).all(), name


def mixed_plots(trial):
    design = design_of(trial)
    return len(set(design.stands.plot[design.mixed]))


@pytest.mark.parametrize("label", ["oat+pea", "mix", "T3"])
@pytest.mark.parametrize("role", ["system", "treatment"])
@pytest.mark.parametrize("unsown", [np.nan, 0.0])
def test_a_label_in_any_role_keeps_a_spoilt_plot_mixed(label, role, unsown):
    plots = wide(spoilt(spoilt(sown(), np.nan), 0.0, 1), unsown).replace("oat+pea", label)
    trial = sagm.read_trial(plots, **WIDE, **{role: "system"})
    assert mixed_plots(trial) == 5 and np.isnan(trial.X).sum() == (trial.X == 0).sum() == 1


def test_a_crop_that_the_label_names_failed_even_if_it_did_so_in_every_plot():
    rows = sown()
    rows.loc[rows.eval("system == 'oat+pea' and crop == 'pea'"), "yield"] = 0.0
    assert mixed_plots(sagm.read_trial(wide(rows, 0.0), **WIDE, system="system")) == 5


@pytest.mark.parametrize("unsown", [np.nan, 0.0])
def test_with_no_label_the_blocks_must_hold_the_same_systems(unsown):
    assert mixed_plots(sagm.read_trial(wide(sown(), unsown), **WIDE)) == 5
    plots = wide(spoilt(sown(), unsown, 1), unsown)
    with pytest.raises(sagm.InputError, match=r"same crops: see index [3-5] and [3-5].*--system"):
        sagm.read_trial(plots, **WIDE)


def test_blocks_that_lack_different_plots_are_read_but_a_lost_crop_still_stops():
    gone = "(block == 3 and system == 'oat') or (block == 4 and system == 'pea')"
    assert mixed_plots(sagm.read_trial(wide(sown().query(f"not ({gone})")), **WIDE)) == 5
    with pytest.raises(sagm.InputError, match="same crops"):
        sagm.read_trial(wide(spoilt(sown(), np.nan).query(f"not ({gone})")), **WIDE)


def test_a_value_under_the_wrong_label_stops_the_read():
    plots = wide(sown())
    plots.loc[(at := plots.query("system == 'oat'").index[0]), "pea yield"] = 2.0
    with pytest.raises(sagm.InputError, match=rf'"oat" has one crop on.*several on index {at}\.'):
        sagm.read_trial(plots, **WIDE, system="system")


def test_a_block_that_was_not_harvested_is_counted_as_lost():
    rows = sown()
    rows.loc[rows["block"] == 2, "yield"] = np.nan
    trial = sagm.read_trial(wide(rows), **WIDE, system="system")
    assert mixed_plots(trial) == 5 and "4 values were lost, on index 3 to 5" in said(trial)


def test_a_code_for_missing_values_is_no_level_of_a_treatment():
    plots = pd.concat(wide(sown(), 0.0).assign(rate=rate) for rate in (0, 60))
    trial = sagm.read_trial(plots, **WIDE, system="system", treatment="rate", na="0")
    assert design_of(trial).treatments[0].levels == ("0", "60")


def test_a_total_that_lacks_a_cut_is_lost():
    rows = repeated(sown(), "cut", CUTS).reset_index(drop=True)
    trial = sagm.read_trial(rows.drop(index=0), "yield", "crop", id="plot", cuts="cut")
    assert np.isnan(trial.X).sum() == 1 and np.nansum(trial.X) == pytest.approx(
        sown()["yield"][1:].sum()
    )


def test_a_slip_of_a_dash_is_the_same_level_but_a_sign_is_not():
    plots = wide(sown()).replace("oat+pea", "oat+pea 1:1")
    plots.loc[plots.query("system == 'oat+pea 1:1'").index[0], "system"] = "oat+pea-1:1"
    assert len(design_of(sagm.read_trial(plots, **WIDE, system="system")).systems) == 3
    both = pd.concat(wide(sown()).assign(heat=name) for name in ("T5", "T-5"))
    assert design_of(sagm.read_trial(both, **WIDE, treatment="heat")).treatments


@pytest.mark.parametrize("shape", [wide, lambda rows: rows])
def test_sole_plots_may_lie_outside_the_blocks(shape):
    plots = shape(sown())
    plots["block"] = plots["block"].where(plots["system"] == "oat+pea")
    ratio = ratios(sagm.fit(plots, seed=1)).iloc[0]
    assert ratio["lower"] < 1.3 < ratio["upper"] < 1.5


def test_a_label_with_one_crops_yield_needs_no_flags():
    plots = sown().query("crop == 'oat'").drop(columns="crop")
    means = sagm.fit(plots, seed=1).means().set_index("system")["observed"]
    assert means.to_dict() == pytest.approx(plots.groupby("system")["yield"].mean().to_dict())


def test_a_mixture_is_not_fitted_as_a_third_crop():
    with pytest.raises(sagm.InputError, match=r'"oat\+pea" is a mixture.*--system'):
        sagm.read_trial(wide(sown()), ["oat yield", "pea yield"], "system", group="block")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lost-harvest", [1.0]),
        ("block-not-harvested", [1.13]),
        ("failed-crop-zero", [1.2]),
        ("zeros-long", [1.23]),
        ("long-blocks-only", [1.37, 1.06]),
        ("label-two-spellings", [1.37, 1.06]),
        ("quadrats-by-crop", [1.3]),
        ("quadrats-as-columns", [1.3]),
        ("weeds-as-species", [1.3]),
        ("three-cuts", [1.38]),
    ],
)
@pytest.mark.filterwarnings("ignore::sagm.SagmWarning")
def test_the_reference_files_give_the_ratio_of_their_plain_means(shared, name, expected):
    fit = sagm.fit(shared(f"faults/{name}.csv"), seed=1)
    table = fit.mixture(by=fit.design.system.name if len(expected) > 1 else None)
    found = table.query("measure == 'land equivalent ratio'")["mean"].to_numpy()
    assert fit.diagnostics.ok and found == pytest.approx(expected, abs=0.02)


def test_grain_is_the_harvest_beside_straw_and_height():
    plots = wide(sown())
    more = np.random.default_rng(1).normal(1, 0.1, (2, len(plots)))
    plots["oat straw yield"], plots["oat height"] = plots["oat yield"].notna().to_numpy() * more
    ratio = ratios(sagm.fit(plots, seed=1)).iloc[0]
    assert ratio["firm"] and ratio["lower"] < 1.3 < ratio["upper"]


def test_an_entry_labels_the_plot_and_one_variety_a_crop_is_no_role():
    plots = wide(spoilt(sown(), np.nan)).rename(columns={"system": "entry"})
    assert mixed_plots(sagm.read_trial(plots.replace({"oat+pea": "E3"}))) == 5
    assert "variety" not in sagm.guess(sown().assign(variety=lambda rows: rows["crop"] + " 1"))
