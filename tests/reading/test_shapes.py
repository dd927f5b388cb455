"""Several rows for a plot: long format, and plants."""

import numpy as np
import pandas as pd
import pytest

import sagm
from tests.reading.files import OPTIONS, POTS, assert_same, field, pots, read, said

LONG = ("trait", "value")


def melted(plots):
    """As Field Book exports it: with a trait that is text, and a time for each reading."""
    plots = plots.assign(remark="fine, so far")
    long = plots.melt(
        plots.columns.difference(["height", "mass", "remark"]), var_name="trait", ignore_index=False
    )
    return (
        long.sort_index(kind="stable").assign(timestamp=np.arange(len(long))).reset_index(drop=True)
    )


def plants(plots):
    return pd.concat(
        plots.assign(height=plots["height"] + step, mass=plots["mass"] - step / 10)
        for step in (-2, 0, 2)
    ).sort_index(kind="stable")


@pytest.mark.parametrize(("plots", "options"), [(field(), OPTIONS), (pots(), POTS)])
def test_long_format_and_plants(tmp_path, plots, options):
    trial = read(tmp_path, melted(plots), options, long=LONG)
    assert_same(trial, plots, options)
    assert f"{3 * len(plots)} for the {len(plots)} plots" in repr(trial) and "remark" in said(trial)
    assert_same(trial := read(tmp_path, plants(plots), options, average=True), plots, options)
    assert "means of 3 values" in said(trial)
    both = melted(plants(plots).reset_index(drop=True))
    assert_same(sagm.read_trial(both, **options, long=LONG, average=True), plots, options)


def test_a_reading_that_was_not_taken_is_missing(tmp_path):
    trial = read(tmp_path, melted(field()).drop(index=[1, 3, 4]), long=LONG)
    assert np.argwhere(np.isnan(trial.X)).tolist() == [[0, 1], [1, 0], [1, 1]]


def test_a_code_is_named_before_it_is_averaged(tmp_path):
    rows = plants(field()).reset_index(drop=True)
    rows.loc[4, "mass"] = 99
    assert "line 6 has 99" in said(read(tmp_path, rows, average=True))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (melted(field()), {}, "long format.*--long trait,value"),
        (melted(field()), {"traits": "value"}, "long format.*--long trait,value"),
        (plants(field()), {}, "3 rows. If there are several plants per plot.*--average"),
        (
            melted(plants(field()).reset_index(drop=True)),
            {"long": LONG},
            "line 5 gives.*line 2.*--average",
        ),
        (melted(field()), {"long": LONG, "traits": "hieght"}, 'Did you mean "height"'),
        (
            pd.concat([field(), field()[:2].assign(crop="rye")]),
            {"average": True},
            '"rye" differs from "oat" on line 2',
        ),
        (field(), {"long": "trait"}, "two columns"),
    ],
)
def test_the_shape_is_named(tmp_path, rows, options, message):
    with pytest.raises(sagm.InputError, match=message):
        read(tmp_path, rows, **options)
