import argparse
import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import sagm.api.fitting
from sagm import InputError
from sagm.cli import main
from sagm.options.parser import parse, parser

DATA = "--traits height,yield --category crop --row row --col col --soil none"
SHORT = "--seed 1 --chains 2 --warmup 200 --draws 50 --retries 0"


@pytest.fixture
def run(plots, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plots.to_csv("plots.csv", index=False)

    def command(line):
        return main(shlex.split(line)), "".join(capsys.readouterr())

    return command


def test_check_describes_without_sampling(run, monkeypatch):
    monkeypatch.setattr("sagm.api.fitting.run", None)
    status, said = run(f"check plots.csv {DATA}")
    assert (
        status == 0 and "196 plots" in said and "wheat: 98 plots" in said and "Ready to fit" in said
    )


def test_fit_names_the_plots_that_it_leaves_out(run, plots, monkeypatch):
    monkeypatch.setattr("sagm.cli.commands.write_results", lambda *given, **more: None)
    plots.assign(height=plots["height"].mask(plots.index < 3)).to_csv("gaps.csv", index=False)
    said = run(f"fit gaps.csv {DATA} {SHORT} --missing drop --out out")[1]
    assert "Note: 3 plots were left out of the graph for their missing values: line 2" in said


def test_an_untrustworthy_fit_is_written_with_status_3(run, tmp_path):
    status, said = run(
        f"fit plots.csv {DATA} {SHORT} --compare --predict 3 --predict plots.csv --out out"
    )
    out = tmp_path / "out"
    assert (
        status == 3
        and "NOT TRUSTWORTHY" in said
        and "cannot be trusted" in (out / "report.html").read_text()
    )
    assert json.loads((out / "diagnostics.json").read_text())["ok"] is False
    assert set(pd.read_csv(out / "predictions.csv")["layout"]) == {"strips of 3", "plots.csv"}
    assert set(pd.read_csv(out / "comparison.csv")["model"]) == {"none", "one", "two"}
    before = (out / "effects.csv").read_text()
    status, said = run(f"fit plots.csv {DATA} --out out")
    assert status == 2 and "--overwrite" in said and (out / "effects.csv").read_text() == before
    assert run("report out/fit.nc --level 0.9 --out out --overwrite")[0] == 3
    assert (out / "effects.csv").read_text() != before
    assert set(pd.read_csv(out / "predictions.csv")["layout"]) == {"strips of 3", "plots.csv"}
    assert set(pd.read_csv(out / "comparison.csv")["model"]) == {"none", "one", "two"}
    assert "Which model predicts best?" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit absent.csv {DATA} --out out", "Cannot read absent.csv"),
        (
            f"fit plots.csv {DATA} --traits mass --out out",
            "Choose from: row, col, crop, height, yield",
        ),
        (f"fit plots.csv {DATA} --out plots.csv", "Cannot write to plots.csv"),
        (f"fit plots.csv {DATA} --known absent.csv --out out", "Cannot read absent.csv"),
        (f"fit plots.csv {DATA} --predict absent.csv --out out", "Cannot read absent.csv"),
        (f"fit plots.csv {DATA} --chains 0 --out out", "chains must be"),
        (f"check plots.csv {DATA} --merge a=bean --merge b=bean", "in both a and b"),
        (f"check plots.csv {DATA} --share bean=0.4 --share bean=0.5", '"bean" is given twice'),
        (f"check plots.csv {DATA} --variety bean=a --variety bean=b", '"bean" is given twice'),
        (f"check plots.csv {DATA} --outcome bean=a --outcome bean=b", '"bean" is given twice'),
        (f"check plots.csv {DATA} --traits 'a\nb'", "line break"),
        ("plan strips --crops 'mai\nze,bean' --out out", "line break"),
        ("plan strips --field 1e23,1e23 --out out", "at most 100,000"),
        ("plan strips --field '20x50 m' --out out", "needs the spacing"),
        ("plan strips --treatment n=a,b --treatment w=c,d --out out", "n and w were given"),
        ("report plots.csv --out out", "not a saved fit"),
    ],
)
def test_a_users_mistake_is_status_2_and_writes_nothing(run, tmp_path, monkeypatch, line, message):
    monkeypatch.setattr("sagm.api.fitting.run", None)
    status, said = run(line)
    assert status == 2 and message in said and not (tmp_path / "out").exists()


def test_the_collinear_traits_of_a_real_file_are_named(run, shared):
    traits = "Leaf_nb_main_stem,Tiller_nb,Shoot_DW,Root_DW,Total_DW,Root_Shoot_Ratio"
    status, said = run(
        f"fit {shared('data/harvest_data.csv')} --traits {traits} --group RT_ID --out out"
    )
    assert (
        status == 2
        and "Shoot_DW, Root_DW and Total_DW are collinear (Total_DW = Shoot_DW + Root_DW)" in said
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "plots_read"),
    [
        (
            "besag.beans.txt",
            "--traits height,yield --category gen --row row --col col --neighbours row",
            152,
        ),
        (
            "christidis.competition.xlsx",
            "--traits height,yield --category gen --row row --col col --neighbours row",
            270,
        ),
        ("ryder.groundnut.txt", "--traits wet,dry --row row --col col", 24),
        ("mercer.wheat.uniformity.txt", "--traits grain,straw --row row --col col", 500),
        (
            "day.wheat.uniformity.txt",
            "--traits grain,straw --row row --col col --missing drop",
            3100,
        ),
        ("harvest_data.csv", "--traits Shoot_DW,Root_DW --group RT_ID --missing model", 3240),
        (
            "pheno_branchNum.csv",
            "--traits InitLeafLen,BranchNo --row position_Y --col position_X --group Block "
            "--neighbours diagonal --missing model",
            600,
        ),
    ],
)
def test_real_files_are_read_as_they_are(run, shared, name, options, plots_read):
    status, said = run(f"check {shared(f'data/{name}')} {options}")
    assert status == 0 and said.startswith(f"{plots_read} plots")


def test_the_real_command_writes_the_same_report(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    sagm.write_report(sagm.load(tmp_path / "fit.nc"), tmp_path / "here.html")
    command = [sys.executable, "-m", "sagm", "report", "fit.nc", "--out", "out"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "out" / "report.html").read_bytes() == (tmp_path / "here.html").read_bytes()


def every_flag():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            if action.option_strings and action.nargs != 0:
                yield name, action.option_strings[0]


@pytest.mark.parametrize(("name", "flag"), list(every_flag()))
def test_a_flag_given_twice_adds_up_or_is_refused(name, flag):
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    command = commands.choices[name]
    action = command._option_string_actions[flag]
    needed = [next(iter(a.choices or "f")) for a in command._actions if not a.option_strings]
    needed += ["--out=out"] * any(
        a.required and a.dest == "out" != flag[2:] for a in command._actions
    )
    special = {"--merge": ("a=b", "c=d"), "--level": ("0.5", "0.9")}
    special |= dict.fromkeys(("--share", "--varieties", "--spacing"), ("a=4", "b=5"))
    special |= dict.fromkeys(("--power", "--gain", "--cv", "--main-plot-cv"), ("0.1", "0.2"))
    special |= {"--field": ("1x2", "3x4")}
    first, second, *_ = action.choices or special.get(flag, ("1", "2"))
    if (name, flag) == ("plan", "--treatment"):
        first, second = "n=a", "n=b"

    def read(*values):
        return parse([name, *needed, *(f"{flag}={one}" for one in values)])[action.dest]

    def parts(value):
        if isinstance(value, dict):
            return [(key, one) for key, own in value.items() for one in parts(own)]
        return value if isinstance(value, list) else [value]

    apart = read(first), read(second)
    try:
        assert parts(read(first, second)) == [*parts(apart[0]), *parts(apart[1])]
    except InputError as error:
        assert "is given twice" in str(error)
        is_pair = flag in ("--long", "--step", "--triangular", "--field")
        assert not isinstance(apart[0], list) or is_pair


def test_a_flag_does_not_undo_its_opposite_and_a_line_break_is_named(capsys):
    assert parse(["check", "f", "--degrees"])["degrees"] is True
    assert parse(["check", "f", "--no-degrees"])["degrees"] is False
    for more, said in ((["--degrees", "--no-degrees"], "twice"), (["--group=a\nb"], "line break")):
        assert main(["check", "f", *more]) == 2 and said in capsys.readouterr().err


def test_a_plan_takes_sizes_as_people_write_them(run, tmp_path):
    status, said = run(
        "plan strips --crops 'oat and pea' --widths 3x3 --widths 2:2 --field '20 x 50 m' "
        "--spacing oat=0.25 --spacing pea=0.3 --plot-length 1,5 --cv 8 --gain 15% --out p"
    )
    assert status == 0 and "oat and pea alone and in 2:2 and 3:3 strips" in said
    assert set(pd.read_csv(tmp_path / "p/field-book.csv")["spacing_m"]) == {0.25, 0.3}
