import numpy as np
import pandas as pd
import pytest

import sagm

ROW, COL = np.indices((3, 4)).reshape(2, -1)
GRID = pd.DataFrame(
    {
        "id": list("abcdefghijkl"),
        "row": ROW,
        "col": COL,
        "y": np.arange(12.0),
        "crop": np.where(COL < 2, "pea", "oat"),
        "half": ROW > 0,
    }
)


def near(trial, plot):
    row = trial.links[[trial.ids.tolist().index(plot)]]
    return "".join(sorted(trial.ids[row.nonzero()[1]]))


def read(frame=GRID, **options):
    shuffled = frame.sample(frac=1, random_state=1)
    return sagm.read_trial(shuffled, "y", **{"row": "row", "col": "col", "id": "id"} | options)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("rook", "begj"),
        ("queen", "abcegijk"),
        ("row", "eg"),
        ("col", "bj"),
        ("diagonal", "acik"),
        ("knn:4", "begj"),
        ("knn:2", "begj"),
        ("knn:5", "abcegijk"),
    ],
)
def test_rules(rule, expected):
    assert near(read(neighbours=rule), "f") == expected


def test_neighbours_never_cross_a_group():
    assert near(read(group="half"), "f") == "egj"
    assert near(read(group="half", neighbours="knn:1"), "b") == "ac"
    assert near(read(group="half", neighbours="group"), "b") == "acd"
    listed = read(group="half", neighbours=[("b", "f"), ("b", "a")])
    assert near(listed, "b") == "a" and "2 listed links cross" in listed.notes[0]


def test_plots_with_no_neighbour_of_the_other_category_are_counted():
    trial = read(category="crop")
    assert sorted(trial.ids[trial.isolated]) == list("adehil")
    assert "oat: 6 plots, 3 with no neighbour of another category" in repr(trial)


def test_listed_neighbours_match_by_id(tmp_path):
    libpysal = pytest.importorskip("libpysal")
    rook = read()
    lists = {plot: list(near(rook, plot)) for plot in reversed(GRID["id"])}
    weights = libpysal.weights.W(lists)
    weights.to_file(str(tmp_path / "field.gal"))
    pairs = [(a, b) for a, others in lists.items() for b in others if a < b]
    (tmp_path / "edges.csv").write_text(
        "from;to\n" + "".join(f"{a.upper()};{b}\n" for a, b in pairs)
    )
    (tmp_path / "edges.txt").write_text("".join(f"{a} {b} 1\n" for a, b in pairs))
    graph = libpysal.graph.Graph.from_W(weights)
    for source in (weights, graph, pairs, pd.DataFrame(pairs), *tmp_path.iterdir()):
        assert (read(neighbours=source).links != rook.links).nnz == 0
    assert near(read(GRID.set_index("id"), id=None, neighbours=graph), "f") == "begj"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"frame": GRID.assign(row=ROW // 2, crop="oat")},
            r"same position \(0, \d\) as index.*--group",
        ),
        ({"frame": GRID.assign(col=COL + (ROW + COL == 5) / 2)}, "index 11.*off the grid.*knn"),
        (
            {"frame": GRID.assign(col=np.where(ROW + COL, COL, np.nan))},
            'index 0, column "col" is empty',
        ),
        ({"frame": GRID.assign(id="a")}, 'the id "a" is also on'),
        ({"frame": GRID.assign(row=2 * ROW, col=2 * COL), "step": 1}, "No plot has a neighbour"),
        ({"category": "crop", "neighbours": "col"}, "oat and pea never touch"),
        ({"category": "crop", "merge": {"*": "mix"}}, "single-Psi"),
        ({"category": "crop", "merge": {"pee": "x"}}, 'Did you mean "pea"'),
        ({"neighbours": [("a", "z")]}, 'line 1: no plot has the id "z"'),
        ({"neighbours": [("a", "a")]}, "its own neighbour"),
        ({"neighbours": [("a", "b", -1)]}, "0 or more"),
        ({"neighbours": np.eye(12)}, "two ids on each line"),
        ({"neighbours": "rooks"}, 'Did you mean "rook"'),
        ({"neighbours": "knn:0"}, "knn:4"),
        ({"neighbours": "knn:12"}, "more neighbours than"),
        ({"row": None, "col": None}, "Say where the plots are"),
        ({"covariates": "y"}, "one role"),
    ],
)
def test_bad_layouts(options, message):
    with pytest.raises(sagm.InputError, match=message):
        read(**options)


def test_a_gal_file_must_be_whole_and_needs_ids(tmp_path):
    (tmp_path / "a.gal").write_text("2\na 1\nb\nb 1\na\n")
    with pytest.raises(sagm.InputError, match="does not list plot"):
        read(neighbours=tmp_path / "a.gal")
    GRID.to_csv(tmp_path / "plots.csv")
    with pytest.raises(sagm.InputError, match="never by position"):
        sagm.read_trial(tmp_path / "plots.csv", "y", neighbours=tmp_path / "a.gal")


def test_covariates_are_numbers_or_factors():
    frame = GRID.assign(block=ROW, depth=COL)
    said = repr(read(frame, covariates=["block", "depth", "crop"]))
    assert (
        "block: a factor with 3" in said
        and "depth: a number" in said
        and "crop: a factor with 2" in said
    )
    assert "depth: a factor with 4" in repr(read(frame, factors="depth"))
    assert "block: a number" in repr(read(frame, covariates="block", factors=[]))


@pytest.mark.parametrize(
    ("options", "option"),
    [
        ({"merge": {"pea": "legume"}}, "merge"),
        ({"degrees": True, "col": None}, "degrees"),
        ({"step": 2, "neighbours": "knn:2"}, "step"),
        ({"decay": 1}, "decay"),
        ({"decay": 1, "link_weights": True, "neighbours": [("a", "b")]}, "decay"),
        ({"neighbours_by": "row"}, "neighbours_by"),
        ({"link_weights": True}, "link_weights"),
        ({"season": "row"}, "season"),
        ({"variety": "crop", "group": "crop"}, "variety"),
    ],
)
def test_an_option_that_would_do_nothing_or_take_anothers_column_is_refused(options, option):
    with pytest.raises(sagm.InputError) as error:
        read(**options)
    assert error.value.option == option
