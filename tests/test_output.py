"""The folder of results: no file of the user's is lost, and results appear whole or not at all."""

import errno
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sagm
from sagm.cli import main
from sagm.runtime import output
from tests.helpers import NO_SOIL

DATA = ["--traits=height,yield", "--category=crop", "--row=row", "--col=col", "--soil=none"]


@pytest.fixture
def here(plots, fitted, tmp_path, monkeypatch):
    """A folder with the plots in it. Commands get a ready fit, and pictures are left blank."""
    folder = tmp_path / "mes données"
    folder.mkdir()
    (tmp_path / "temporary").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr("sagm.api.fitting.run", lambda *_: fitted.graph_judge)
    monkeypatch.setattr("sagm.report.pictures.as_svg", lambda *_: b"")
    plots.to_csv("plots.csv", index=False)
    return folder


@pytest.fixture
def run(capsys):
    def command(*words):
        return main(words), "".join(capsys.readouterr())

    return command


def fit(out, *more, file="plots.csv"):
    return ["fit", file, *DATA, "--out", out, *more]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def rescued(said):
    return sagm.load(re.search(r"safe in (.*?fit\.nc)", said)[1])


def test_an_input_and_a_users_table_outlive_an_overwrite(here, run):
    Path("plots.csv").rename("varieties.csv")
    Path("soil.csv").write_text("plot,pH\n1,6.5\n")
    mine = contents(here)
    for more in ([], ["--overwrite"]):
        assert run(*fit(".", *more, file="varieties.csv"))[0] == 0
        assert mine.items() <= contents(here).items()


@pytest.mark.parametrize("name", ["effects.csv", "report.html", "fit.nc"])
def test_a_result_steps_aside_for_a_users_file_of_its_name(here, run, name):
    Path(name).write_text("mine")
    ours = name.replace(".", "-sagm.")
    for more in ([], ["--overwrite"]):
        status, said = run(*fit(".", *more))
        assert status == 0 and f"its own is {ours}" in said and Path(name).read_text() == "mine"
    assert [path.name for path in here.glob("*-sagm*")] == [ours]


def test_a_result_that_is_read_as_an_input_is_kept(here, run):
    run(*fit("out"))
    saved = Path("out/fit.nc").stat().st_mtime_ns
    assert run("report", "out/fit.nc", "--out", "out", "--overwrite")[0] == 0
    assert Path("out/fit.nc").stat().st_mtime_ns == saved
    assert run(*fit("out", "--overwrite"))[0] == 0 and not list(here.glob("out/*-sagm*"))


def test_a_table_that_the_user_changed_is_not_replaced(here, run, monkeypatch):
    run(*fit("out"))
    with Path("out/effects.csv").open("a") as table:
        table.write("my remark\n")
    before = contents("out")
    monkeypatch.setattr("sagm.api.fitting.run", None)
    status, said = run(*fit("out", "--overwrite"))
    assert status == 2 and "effects.csv has been changed" in said and contents("out") == before


def test_no_stale_table_stays_and_files_with_no_checksum_are_the_users(here, run):
    run(*fit("out", "--predict=3"))
    Path("out/soil.csv").write_text("plot,pH\n")
    assert run(*fit("out"))[0] == 2
    assert run(*fit("out", "--overwrite"))[0] == 0
    assert not list(here.glob("out/*-sagm*")) and not Path("out/predictions.csv").exists()
    assert Path("out/soil.csv").read_text() == "plot,pH\n"
    Path("out/.sagm-checksums.json").unlink()
    before = contents("out")
    assert run(*fit("out", "--overwrite", "--level=0.9"))[0] == 0
    assert before.items() <= contents("out").items() and Path("out/report-sagm.html").exists()


def test_the_demo_and_the_export_keep_a_users_files(here, run, plots):
    Path("README.txt").write_text("mine")
    mine = contents(here)
    assert run("demo", "seasons", "--out", ".", "--overwrite")[0] == 0
    with pytest.raises(sagm.InputError, match=r"README\.txt is not a file that sagm may replace"):
        sagm.export(plots, ".", overwrite=True, **NO_SOIL)
    assert mine.items() <= contents(here).items() and not Path("data.json").exists()
    sagm.export(plots, "stan", **NO_SOIL)
    sagm.export(plots, "stan", overwrite=True, chains=2, **NO_SOIL)
    assert len(list(here.glob("stan/init*"))) == 2


def during_sampling(monkeypatch, event):
    sample = sagm.api.fitting.run

    def once(*arguments):
        monkeypatch.setattr("sagm.api.fitting.run", sample)
        event()
        return sample(*arguments)

    monkeypatch.setattr("sagm.api.fitting.run", once)


def hold_open(path, monkeypatch, request):
    """As Excel does. Only Windows locks an open file, so elsewhere its refusal is imitated."""
    if os.name == "nt":
        return request.addfinalizer(path.open().close)

    def refusing(real):
        def call(*paths, **options):
            if any(Path(one).absolute() == path for one in paths):
                raise PermissionError(errno.EACCES, "The file is in use", str(path))
            return real(*paths, **options)

        return call

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


@pytest.mark.parametrize("opened", ["before", "during"])
def test_a_table_that_is_open_leaves_both_results_whole(here, run, monkeypatch, request, opened):
    run(*fit("out"))
    before = contents("out")
    if opened == "before":
        hold_open(here / "out/moran.csv", monkeypatch, request)
    else:
        during_sampling(
            monkeypatch, lambda: hold_open(here / "out/moran.csv", monkeypatch, request)
        )
    status, said = run(*fit("out", "--overwrite", "--level=0.9"))
    assert status == 2 and "moran.csv" in said and "Excel" in said and contents("out") == before
    if opened == "during":
        assert "new-results" in said and set(contents("out/new-results")) == set(before)
    else:
        assert "Nothing was changed" in said


@pytest.mark.parametrize("more", [[], ["--overwrite"]])
def test_the_slower_of_two_runs_replaces_nothing(here, run, monkeypatch, more):
    first = {}

    def other_run():
        assert main(fit("out", "--level=0.9")) == 0
        first.update(contents("out"))

    during_sampling(monkeypatch, other_run)
    status, said = run(*fit("out", *more))
    assert status == 2 and "Another run" in said and contents("out") == first
    assert contents("out/new-results")["effects.csv"] != first["effects.csv"]


def test_a_fault_in_the_report_loses_neither_fit(here, run, monkeypatch, capsys):
    run(*fit("out"))
    before = contents("out")
    monkeypatch.setattr("sagm.report.folder.page_of", None)
    for out in ("out", "new"):
        with pytest.raises(TypeError):
            main(fit(out, "--overwrite"))
        assert rescued(capsys.readouterr().err).traits == ("height", "yield")
    assert contents("out") == before and len(list(here.glob("out/*"))) == len(before)
    assert not Path("new").exists()


def test_the_fit_outlives_the_loss_of_its_folder(here, run, monkeypatch):
    during_sampling(monkeypatch, Path("out").touch)
    status, said = run(*fit("out"))
    assert status == 2 and rescued(said).traits == ("height", "yield")


@pytest.mark.skipif(os.name == "nt", reason="a limit on the size of files stands for a full disk")
def test_a_full_disk_is_an_error_and_no_crash(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    code = """
import resource, sagm
fit = sagm.load("fit.nc")
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save("fit.nc", overwrite=True)
except sagm.InputError as error:
    print(error)
"""
    before = contents(tmp_path)
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and b"free space" in done.stdout and not done.stderr
    assert contents(tmp_path) == before


def write_both(folder, text):
    with output.Output(folder, "ab", True).writing() as new:
        for name in "ab":
            (new / name).write_text(text)


def before_move(number, event, monkeypatch):
    """Replacing two results and their checksums takes six moves."""
    moves, rename = itertools.count(), Path.rename

    def counted(path, target):
        if Path(target) != path and next(moves) == number:
            event()
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", counted)


@pytest.mark.parametrize("move", range(6))
def test_ctrl_c_while_the_files_are_moved_puts_them_back(tmp_path, monkeypatch, move):
    write_both(tmp_path, "old")
    before = contents(tmp_path)
    before_move(move, lambda: signal.default_int_handler(signal.SIGINT, None), monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        write_both(tmp_path, "new")
    assert contents(tmp_path) == before and len(list(tmp_path.iterdir())) == len(before)


@pytest.mark.parametrize("move", range(6))
def test_a_run_that_is_killed_while_it_moves_its_files_mixes_and_loses_none(
    tmp_path, monkeypatch, move
):
    """A copy of the folder shows what a kill at that moment would leave."""
    out, left = tmp_path / "out", tmp_path / "left"
    write_both(out, "old")
    plainly = {"copy_function": shutil.copyfile}  # The default calls a function that Wine lacks.
    before_move(move, lambda: shutil.copytree(out, left, **plainly), monkeypatch)
    write_both(out, "new")
    assert len({path.read_text() for path in left.glob("[ab]")}) <= 1
    assert sorted(path.read_text() for path in left.rglob("[ab]")) == ["new", "new", "old", "old"]
    monkeypatch.setattr(output, "_LONGEST_MOVE", 0.1)
    write_both(left, "newest")
    assert contents(left).keys() == {"a", "b", output.CHECKSUMS}
    assert json.loads((left / output.CHECKSUMS).read_text()).keys() == {"a", "b"}
    assert (left / "a").read_text() == (left / "b").read_text() == "newest"
