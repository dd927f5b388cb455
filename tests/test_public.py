"""Python can do what the page does: open an example, draw it, write a fit, and plan the next."""

import pytest

import sagm


@pytest.fixture(scope="module")
def twelve():
    trial = sagm.example("twelve-plots")
    return sagm.fit(trial.spreadsheet(), **trial.columns, seed=1)


def test_an_example_is_read_and_drawn_if_it_has_positions(tmp_path):
    def read(name):
        return sagm.read_trial(sagm.example(name).spreadsheet(), **sagm.example(name).columns)

    sagm.write_map(read("varieties"), str(tmp_path / "field.png"))
    assert (tmp_path / "field.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(sagm.InputError, match="needs positions"):
        sagm.write_map(read("twelve-plots"), tmp_path / "none.png")
    with pytest.raises(sagm.InputError, match='Did you mean "strips"'):
        sagm.example("strip")


def test_results_are_written_and_replaced_only_when_asked(twelve, tmp_path):
    sagm.write_results(twelve, out := tmp_path / "results")
    assert all((out / name).exists() for name in ("report.html", "means.csv", "methods.txt"))
    assert sagm.load(out / "fit.nc").means().equals(twelve.means())
    with pytest.raises(sagm.InputError, match="overwrite"):
        sagm.write_results(twelve, out)


def test_a_fit_lists_its_pictures(twelve):
    first, *_ = sagm.pictures(twelve)
    assert (first.kind, first.crops) == ("ratio", "")
    assert b"<svg" in first.image() and first.image("pdf").startswith(b"%PDF")


def test_the_next_trial_can_be_planned(twelve):
    options, lost = sagm.next_trial(twelve)
    assert (options["kind"], sorted(options["crops"]), lost) == ("mixture", ["bean", "maize"], [])
    assert sagm.plan(**options, like=twelve).blocks == 4
