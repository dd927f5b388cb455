import json
import subprocess
import sys
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray as xr

import sagm
from sagm.results.checks.plot_densities import plot_log_densities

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


@pytest.fixture
def saved(rich, tmp_path):
    rich.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_does_all_that_a_fresh_one_does_with_no_stan(
    rich, saved, monkeypatch, tmp_path
):
    monkeypatch.setattr("sagm.results.running.open_engine", None)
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
    assert plot_log_densities(fit._record).sum() == pytest.approx(then["log densities"])
    for method, table in then["tables"].items():
        now = fit.predict(3, interior="absent") if method == "predict" else getattr(fit, method)()
        expected = pd.DataFrame(**table).to_numpy(dtype=float)
        assert now[table["columns"]].to_numpy(dtype=float) == pytest.approx(
            expected, abs=1e-8, nan_ok=True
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
def test_later_formats_give_the_numbers_that_they_gave(name):
    """Never write these again. All have soil.

    Format 2 has same-crop neighbours and positions in metres. Format 3 has seasons, varieties and
    each crop's own traits. Format 4 has main plots, varieties and shares.
    """
    old = sagm.load(DATA / f"{name}.nc")
    assert "strata_log_density(" in old.stan_code() and "#include" not in old.stan_code()
    for method, means in json.loads((DATA / f"{name}-results.json").read_text()).items():
        assert getattr(old, method)()["mean"].tolist() == pytest.approx(means, abs=1e-8)


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
def test_an_earlier_format_has_a_mixture_and_is_saved_again_whole(name, tmp_path):
    old = sagm.load(DATA / f"{name}.nc")
    old.save(tmp_path / "again.nc")
    again = sagm.load(tmp_path / "again.nc")
    assert again.draws.identical(old.draws) and again.settings == old.settings
    assert again.findings().equals(old.findings()) and again.mixture().equals(old.mixture())
    assert {"mixed", "total"} <= set(old.mixture()["measure"])
