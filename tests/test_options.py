"""Each option's declaration gives its argument, its flag, its control and its saved setting."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sagm
from sagm.app.controls import CONTROLS
from sagm.cli import main
from sagm.graph.model.restrictions import CONSTRAINTS, SPATIAL
from sagm.graph.model.spec import SUPPORTS
from sagm.options.declared import BATCH, DATA, OPTIONS
from sagm.options.flags import flag_of
from sagm.options.planned import PLAN
from tests import surface
from tests.helpers import COLUMNS


@pytest.mark.parametrize(
    ("function", "command", "declared"),
    [("fit", "fit", OPTIONS), ("read_trial", "check", DATA), ("plan", "plan", PLAN)],
)
def test_an_option_is_a_described_argument_and_a_flag(function, command, declared):
    function, flags = getattr(sagm, function), surface.flags()[command]
    first, *arguments = inspect.signature(function).parameters.values()
    assert {one.name for one in arguments} - {"on_harvest"} == set(declared)
    assert all(f"\n    {one.name}: " in function.__doc__ for one in (first, *arguments))
    for one in (one for one in arguments if one.name in declared):
        option = declared[one.name]
        assert one.default == option.default
        assert flags.get(flag_of(one.name)) == (option.valid if option.kind else None)


def test_a_control_has_its_options_choices():
    for name, option in OPTIONS.items():
        control = CONTROLS.get("long_traits" if name == "long" else name)
        assert bool(control) == bool(option.control)
        if control and option.choices:
            offered = {value or option.default for value in control.options}
            assert offered == set(option.choices) - {"informative"}


def test_the_plans_form_has_a_box_for_each_option():
    page = (Path(sagm.__file__).parent / "app/static/index.html").read_text(encoding="utf-8")
    form = re.search(r'<form id="plan-form".*?</form>', page, re.DOTALL)[0]
    assert set(re.findall(r' name="(\w+)"', form)) == {"kind", *PLAN}


def test_a_fit_records_each_option_that_bears_on_its_numbers(fitted):
    saved = {*fitted.settings, *fitted.settings["data"]}
    of_the_file, of_the_run = {"sheet", "encoding", "header", "known"}, {"cancel", *BATCH}
    assert set(OPTIONS) - saved == {"prior", *of_the_file, *of_the_run}
    assert fitted.settings["kind"] == OPTIONS["prior"].default


def test_the_model_has_every_choice_that_is_declared():
    for name, valid in (("constraint", CONSTRAINTS), ("spatial", SPATIAL), ("support", SUPPORTS)):
        assert set(OPTIONS[name].valid) == set(valid)


@pytest.mark.parametrize("function", ["fit", "read_trial", "plan", "check"])
def test_a_misspelt_argument_gets_a_hint(function):
    with pytest.raises(sagm.InputError, match='Did you mean "treatment"'):
        getattr(sagm, function)("strips", treatmnt="n")


def test_a_check_says_what_was_understood_without_sampling(plots, monkeypatch):
    monkeypatch.setattr("sagm.api.fitting.run", None)
    checked = sagm.check(plots, **COLUMNS, soil="none")
    assert len(checked.trial.X) == len(plots) and checked.understood in repr(checked)
    with pytest.raises(sagm.InputError, match="has no logarithm"):
        sagm.check(checked.trial, log="height")


def test_the_common_flags_fit_one_screen_and_all_can_be_listed(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def said(*words):
        with pytest.raises(SystemExit, match="0"):
            main(words)
        return capsys.readouterr().out

    short, full = said("fit", "--help"), said("fit", "--help-all")
    assert len(short.splitlines()) <= 40 and "--help-all" in short and "--traits" in short
    assert all(flag in full for flag in surface.flags()["fit"])
    assert all(said(command, "--help") for command in surface.flags())


def test_the_help_imports_no_numpy():
    code = "import sys, sagm.cli; sagm.cli.parse(['fit', 'f', '--out=o'])"
    code += "; sagm.options.parser.parser().format_help(); sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
