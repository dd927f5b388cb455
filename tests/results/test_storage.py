import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sagm
from sagm.graph.checks.plot_densities import plot_log_densities
from sagm.harvest.model import mixed_model
from sagm.results.storage import format_4
from tests.helpers import NO_SOIL, blocks_of, field, one_way

DATA = Path(__file__).parents[1] / "data"
TABLES = (
    "effects",
    "summary",
    "asymmetry",
    "impacts",
    "moran",
    "predictive_checks",
    "missing_values",
)
# An earlier format did not hold the harvest's model. That is fitted when its figures are needed.
OF_THE_HARVEST = ("mixture", "presence", "varieties")


@pytest.fixture
def saved(rich, tmp_path):
    rich.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_does_all_that_a_fresh_one_does_with_no_stan(
    rich, saved, monkeypatch, tmp_path
):
    monkeypatch.setattr("sagm.graph.running.open_engine", None)
    again = sagm.load(saved)
    assert again.draws.identical(rich.draws) and again.diagnostics == rich.diagnostics
    assert again.settings == rich.settings and repr(again) == repr(rich)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(again, name)(), getattr(rich, name)())
    pd.testing.assert_frame_equal(again.predict(2), rich.predict(2))
    assert sagm.compare({"a": rich, "b": again})["behind"].max() < 1e-9


@pytest.mark.parametrize("name", ["format-1", "format-1-pairs", "format-1-matrices"])
def test_format_1_still_opens(name, tmp_path):
    """These files and their tables are fixed for good. Never write them again."""
    old = sagm.load(DATA / f"{name}.nc")
    expected = pd.read_csv(DATA / f"{name}.csv")
    pd.testing.assert_frame_equal(old.effects()[expected.columns], expected, check_dtype=False)
    sagm.write_report(old, tmp_path / "report.html")
    old.save(tmp_path / "again.nc")
    assert sagm.load(tmp_path / "again.nc").summary().equals(old.summary())


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", ["format-1", "format-1-pairs", "format-1-matrices"])
def test_format_1_gives_the_numbers_that_it_gave(name, saved_again, tmp_path):
    """Version 0.1 wrote these results."""
    then = json.loads((DATA / "format-1-results.json").read_text())[name]
    old = sagm.load(DATA / f"{name}.nc")
    if saved_again:
        old.save(tmp_path / "again.nc")
        old = sagm.load(tmp_path / "again.nc")
    fit = old if isinstance(old, sagm.Fit) else next(iter(old.values()))
    assert old.diagnostics.messages == then["messages"]
    assert {key: fit.settings[key] for key in then["settings"]} == then["settings"]
    assert plot_log_densities(fit.record).sum() == pytest.approx(then["log densities"])
    for method, table in then["tables"].items():
        if method == "predict":  # It is a figure of the harvest, which gets today's analysis.
            continue
        now = getattr(fit, method)()
        expected = pd.DataFrame(**table)
        if method == "effects":  # These two get today's analysis as well.
            expected = expected.drop(columns=["narrowing", "identified"])
        if method == "predictive_checks":  # The fields are simulated anew, one for each draw.
            error = expected["sd"] * np.sqrt(2 / fit.record.stats["lp"].size)
            # A 5% quantile of normal values has 2.1 times the error of their mean.
            for name, times in {"mean": 1, "sd": 1, "lower": 2.1, "upper": 2.1}.items():
                assert ((now[name] - expected[name]).abs() < 4 * times * error).all()
            of_p = np.sqrt(2 / fit.record.stats["lp"].size)  # Twice a share has an sd below this.
            assert ((now["p_value"] - expected["p_value"]).abs() < 4 * of_p).all()
            expected = expected[["observed"]]
        assert now[expected.columns].to_numpy(dtype=float) == pytest.approx(
            expected.to_numpy(dtype=float), abs=1e-8, nan_ok=True
        )


def test_an_earlier_result_is_kept_unless_asked(fitted, saved, monkeypatch):
    before = saved.read_bytes()
    with pytest.raises(sagm.InputError, match="already exists"):
        fitted.save(saved)

    def full_disk(path, _):
        path.touch()
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full_disk)
        with pytest.raises(sagm.InputError, match="No space left"):
            fitted.save(saved, overwrite=True)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
    fitted.save(saved, overwrite=True)
    assert sagm.load(saved).draws.identical(fitted.draws)


def test_damaged_newer_and_foreign_files(saved, rich, tmp_path):
    content, other = saved.read_bytes(), tmp_path / "other.nc"
    at = content.index(rich.draws.Psi.values[1, 5, 0, 0, 1].tobytes())
    for damaged in (
        content[: len(content) // 2],
        b"",
        b"a,b\n",
        content[:at] + b"12345678" + content[at + 8 :],
    ):
        other.write_bytes(damaged)
        with pytest.raises(sagm.InputError, match="damaged"):
            sagm.load(other)
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(sagm.InputError, match="not a fit that sagm saved"):
        sagm.load(tmp_path / "foreign.nc")
    with h5py.File(saved, "r+") as file:
        file.attrs["sagm_format"] = 99
    with pytest.raises(sagm.InputError, match=r"format 99.*Upgrade"):
        sagm.load(saved)
    with pytest.raises(sagm.InputError, match="no file"):
        sagm.load(tmp_path / "absent.nc")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_fit_that_another_process_holds_open(rich, saved, mode):
    code = f"import h5py; held = h5py.File({str(saved)!r}, {mode!r}); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as other:
        other.stdout.readline()
        assert sagm.load(saved).draws.identical(rich.draws)
        other.communicate(b"\n")


@pytest.mark.parametrize("name", ["format-2", "format-3", "format-4"])
def test_later_formats_give_the_numbers_that_they_gave(name, tmp_path):
    """Never write these again. All have soil.

    Format 2 has same-crop neighbours and positions in metres. Format 3 has seasons, varieties and
    each crop's own traits. Format 4 has main plots, varieties and shares.
    """
    old = sagm.load(DATA / f"{name}.nc")
    assert "strata_log_density(" in old.stan_code() and "#include" not in old.stan_code()
    for method, means in json.loads((DATA / f"{name}-results.json").read_text()).items():
        now = getattr(old, method)()
        if method in OF_THE_HARVEST:
            assert len(now) and now["mean"].notna().all()
        else:
            assert now["mean"].tolist() == pytest.approx(means, abs=1e-8)
    sagm.write_report(old, tmp_path / "report.html")
    assert "Each observed mean" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3", "format-4"])
def test_an_earlier_format_has_a_mixture_and_is_saved_again_whole(name, tmp_path):
    old = sagm.load(DATA / f"{name}.nc")
    old.save(tmp_path / "again.nc")
    again = sagm.load(tmp_path / "again.nc")
    assert again.draws.identical(old.draws) and again.settings == old.settings
    assert again.findings().equals(old.findings()) and again.mixture().equals(old.mixture())
    assert {"mixed", "total"} <= set(old.mixture()["measure"])


def assert_same_harvest(again, fit):
    assert type(again) is type(fit) and repr(again) == repr(fit)
    assert again.diagnostics == fit.diagnostics and again.methods() == fit.methods()
    assert repr(again.design) == repr(fit.design)
    for name in ("means", "terms", "mixture", "presence", "findings", "effects"):
        pd.testing.assert_frame_equal(getattr(again, name)(), getattr(fit, name)())


@pytest.fixture
def reopened(tmp_path, monkeypatch):
    """Save a fit and load it, with neither sampler to hand."""

    def again(fit):
        monkeypatch.setattr("sagm.harvest.fitted.sample", None)
        monkeypatch.setattr("sagm.graph.running.open_engine", None)
        fit.save(tmp_path / "again.nc", overwrite=True)
        return sagm.load(tmp_path / "again.nc")

    return again


@pytest.fixture(scope="module")
def three_in_strips():
    plots = field(one_way(), rows=6, cols=18, width=3)
    plots["crop"] = np.array(["bean", "oat", "wheat"])[(plots["col"] - 1) // 3 % 3]
    plots[["height", "yield"]] += 20
    return sagm.fit(plots, **NO_SOIL, seed=1, chains=1, warmup=100, draws=50, retries=0)


@pytest.fixture(scope="module")
def three_in_plots():
    plots = blocks_of({"bean": 3.0, "maize": 8.0, "oat": 5.0})
    traits = {crop: crop for crop in ("bean", "maize", "oat")}
    return sagm.fit(plots, traits=traits, system="sown", group="block", seed=1)


def test_a_fit_with_no_graph_is_saved_whole(harvest_only, reopened):
    again = reopened(harvest_only)
    assert_same_harvest(again, harvest_only)
    assert again.settings == harvest_only.settings and again.effects().empty
    with pytest.raises(sagm.InputError, match=r"means\(\) and terms\(\)"):
        again.summary()


def test_the_trial_is_saved_with_all_its_kinds_of_column(reopened):
    plots = pd.concat([blocks_of(seed=year).assign(year=year) for year in (2020, 2021)])
    rng = np.random.default_rng(1)
    plots = plots.assign(weeds=rng.gamma(20, 2, len(plots)), stones=rng.normal(size=len(plots)))
    plots["cobs"] = plots["maize"] * rng.gamma(100, 0.1, len(plots))
    traits = {"bean": ["bean", "weeds"], "maize": ["cobs", "maize", "weeds"]}
    options = {"system": "sown", "group": "block", "season": "year", "covariates": "stones"}
    fit = sagm.fit(plots, traits=traits, **options, outcome=["bean", "maize"], seed=1)
    again = reopened(fit)
    assert_same_harvest(again, fit)
    assert set(again.means()["trait"]) == {"bean", "cobs", "maize", "weeds"}
    pd.testing.assert_frame_equal(again.means(by="year"), fit.means(by="year"))


@pytest.mark.parametrize("name", ["three_in_strips", "three_in_plots"])
def test_pairs_are_saved_together_and_each_alone(name, request, reopened):
    fits = request.getfixturevalue(name)
    again = reopened(fits)
    assert_same_harvest(again, fits)
    assert list(again) == list(fits) and len(again) == 3
    pair = fits["oat", "bean"]
    alone = reopened(pair)
    assert isinstance(alone, sagm.Fit) and alone.categories == ("bean", "oat")
    assert set(alone.means()["category"]) == {"bean", "oat"}
    for table in ("means", "terms", "mixture", "presence"):
        pd.testing.assert_frame_equal(getattr(alone, table)(), getattr(pair, table)())
    assert alone.effects()["mean"].equals(pair.effects()["mean"])
    assert len(alone.effects()) == (10 if name == "three_in_strips" else 0)


@pytest.mark.parametrize("name", ["harvest_only", "rich"])
@pytest.mark.parametrize("damage", ["a draw", "a value", "the text", "an array", "the group"])
def test_damage_to_the_harvest_is_noticed(name, damage, request, tmp_path):
    request.getfixturevalue(name).save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        group = file["harvest"]
        if damage == "a draw":
            group["response0_means"][0, 3, 0] += 1
        elif damage == "a value":
            group["X"][0, 0] += 1
        elif damage == "the text":
            group["description"][()] = group["description"][()].replace(b"bean", b"peas")
        elif damage == "an array":
            del group["response0_sds"]
        else:
            del file["harvest"]
    with pytest.raises(sagm.InputError, match="damaged"):
        sagm.load(path)


def test_saved_draws_are_not_used_for_another_model(harvest_only, tmp_path, monkeypatch):
    """A later release may choose other terms for the same trial."""
    from sagm.harvest import fitted

    def without_blocks(design, *more):
        return mixed_model(replace(design, strata=()), *more)

    harvest_only.save(tmp_path / "fit.nc")
    monkeypatch.setattr(fitted, "mixed_model", without_blocks)
    again = sagm.load(tmp_path / "fit.nc")
    assert "block" in set(harvest_only.terms()["term"]) - set(again.terms()["term"])
    assert again.means()["observed"].equals(harvest_only.means()["observed"])
    assert not again.means()["mean"].equals(harvest_only.means()["mean"])


def test_format_5_gives_the_harvest_that_it_gave():
    """Never write this file again. It has twelve plots, and no graph."""
    old = sagm.load(DATA / "format-5.nc")
    for method, means in json.loads((DATA / "format-5-results.json").read_text()).items():
        assert getattr(old, method)()["mean"].tolist() == pytest.approx(means, abs=1e-6)


@pytest.mark.parametrize(
    ("sites", "columns"),
    [(("North", "South"), ["site", "block"]), (("N / upper", "N / lower"), ["site / block"])],
)
def test_an_earlier_formats_groups_are_split_only_where_that_is_certain(sites, columns):
    """Those formats kept only the labels of all the group columns, joined by " / "."""
    record = sagm.load(DATA / "format-4.nc").record
    labels, choices = record.labels, record.labels.choices
    site = np.array(sites)[pd.factorize(labels.block)[0] % 2]
    joined = np.array([" / ".join(both) for both in zip(site, labels.block, strict=True)])
    choices = replace(choices, data=replace(choices.data, group=["site", "block"]))
    record = replace(record, labels=replace(labels, block=joined, choices=choices))
    trial = format_4.harvest_of([record]).design.trial
    assert trial.options.group == columns and (trial.site == joined).all()
    assert (trial.labels[columns[0]] == (site if columns[1:] else joined)).all()
    assert ("fit the trial again" in " ".join(trial.notes)) == (len(columns) == 1)
