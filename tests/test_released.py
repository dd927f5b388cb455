"""What version 0.1 offered is still there, but for what the changelog removes.

Its record is fixed: never write it again.
"""

import json
from pathlib import Path

import pytest

from tests import surface

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "released-0.1.json").read_text())
# Corrections. The upgrade notes say how to get each old default.
CHANGED_DEFAULTS = {("fit", "support"), ("read_trial", "traits"), ("read_trial", "missing")}
# Removed on purpose, with the column and flag of the same name. A fit still records its scale.
REMOVED = {"fit": {"contact", "scale"}, "Fit.predict": {"interior"}}
# An export carries its own program, so the names of its data and parameters are that program's.
PRIVATE = ("data.json", "init_1.json")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return surface.results(tmp_path_factory.mktemp("export"))


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_call_still_binds_as_it_did(name):
    old, new = RELEASED["signatures"][name], surface.signatures()[name]
    removed = REMOVED.get(name, set())
    assert not removed & set(new)
    old = {argument: about for argument, about in old.items() if argument not in removed}
    positional = [a for a, about in old.items() if about["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert list(new)[: len(positional)] == positional
    for argument, about in old.items():
        assert new[argument]["kind"] == about["kind"]
        assert new[argument]["default"] == about["default"] or (name, argument) in CHANGED_DEFAULTS
    assert all(about["default"] is not None for a, about in new.items() if a not in old)


def test_every_flag_and_choice():
    now = surface.flags()
    for command, flags in RELEASED["flags"].items():
        for flag, choices in flags.items():
            if flag in ("--contact", "--scale"):
                assert flag not in now[command]
            else:
                assert set(choices) <= set(now[command][flag])


def test_columns_keep_their_places(results):
    for table, columns in RELEASED["columns"].items():
        kept = [name for name in columns if (table, name) != ("predict", "interior")]
        assert results["columns"][table][: len(kept)] == kept


def test_draws_keep_their_dimensions(results):
    for theta, variables in RELEASED["dimensions"].items():
        assert variables.items() <= results["dimensions"][theta].items()


def test_members_keys_and_files_keep_their_names(results):
    for place, names in RELEASED["names"].items():
        if place not in PRIVATE:
            gone = {"contact"} if place == "settings" else set()
            gone |= {"sagm_coordinates.stan"} if place == "exported files" else set()
            assert set(names) - set(results["names"][place]) == gone


def test_stan_signatures_and_data_names():
    assert set(RELEASED["stan signatures"]) <= set(surface.stan_signatures())
    names = surface.stan_data_names("sagm_plain.stan")
    assert set(RELEASED["stan data"]["sagm_plain.stan"]) <= set(names)
