"""GAL and GWT files as libpysal and GeoDa write them. validation/ has those of R's spdep."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import sagm
from tests.reading.files import field, read, said

PLOTS = field(3, 4).assign(plot=[1, 2, 3, 4, 8, 7, 6, 5, 9, 10, 11, 12])
LISTED = {"traits": ["height", "mass"], "category": "crop", "id": "plot"}
POINTS = np.random.default_rng(0).uniform(0, 9, (12, 2))
DISTANCE = cdist(POINTS, POINTS)
NEAREST = (np.sort(DISTANCE)[:, [3]] >= DISTANCE) & (DISTANCE > 0)  # Three each, and not mutual.


def graph(ids, values=1.0):
    libpysal = pytest.importorskip("libpysal")
    lists = {ids[i]: [ids[j] for j in np.flatnonzero(row)] for i, row in enumerate(NEAREST)}
    weights = {ids[i]: (NEAREST * values)[i, row].tolist() for i, row in enumerate(NEAREST)}
    return libpysal.weights.W(lists, weights, id_order=list(ids), silence_warnings=True)


def links(tmp_path, name, plots=PLOTS, **options):
    return read(tmp_path, plots, LISTED, neighbours=tmp_path / name, **options).links.toarray()


@pytest.mark.parametrize("name", ["field.gal", "field.gwt"])
@pytest.mark.parametrize("ids", [PLOTS["plot"], PLOTS["plot"] + 100, [f"p{n}" for n in range(12)]])
def test_libpysals_files(tmp_path, name, ids):
    graph(list(ids)).to_file(str(tmp_path / name))
    np.testing.assert_array_equal(links(tmp_path, name, PLOTS.assign(plot=ids)), NEAREST)


@pytest.mark.parametrize("name", ["field.gal", "field.gwt"])
def test_numbers_that_could_be_ids_or_rows(tmp_path, name):
    graph(range(1, 13)).to_file(str(tmp_path / name))
    at = PLOTS["plot"] - 1
    for options in ({}, {"neighbours_by": "id"}):
        trial = read(tmp_path, PLOTS, LISTED, neighbours=tmp_path / name, **options)
        np.testing.assert_array_equal(trial.links.toarray(), NEAREST[np.ix_(at, at)])
        assert any("--neighbours-by row" in doubt for doubt in trial.doubts) != bool(options)
    np.testing.assert_array_equal(links(tmp_path, name, neighbours_by="row"), NEAREST)
    trial = read(tmp_path, PLOTS, LISTED, id=None, neighbours=tmp_path / name)
    assert (trial.links.toarray() == NEAREST).all() and "in the order of their rows" in said(trial)


@pytest.mark.parametrize("name", ["field.gal", "field.gwt"])
def test_ids_never_fall_back_to_the_order_of_the_rows(tmp_path, name):
    graph(range(1, 13)).to_file(str(tmp_path / name))
    at = PLOTS["plot"] - 1
    padded = PLOTS.assign(plot=PLOTS["plot"].map("{:03}".format))
    np.testing.assert_array_equal(links(tmp_path, name, padded), NEAREST[np.ix_(at, at)])
    mistyped = PLOTS.replace({"plot": {7: 77}})
    with pytest.raises(sagm.InputError, match=r'no plot has the id "7".*--neighbours-by row'):
        links(tmp_path, name, mistyped)
    with pytest.raises(sagm.InputError, match='no plot has the id "7"'):
        sagm.read_trial(mistyped.set_index("plot"), "mass", neighbours=tmp_path / name)
    counted = sagm.read_trial(PLOTS, "mass", neighbours=tmp_path / name)
    assert (counted.links.toarray() == NEAREST).all()


def test_the_header_names_the_id_column(tmp_path):
    path = tmp_path / "field.gal"
    graph(range(1, 13)).to_file(str(path))
    path.write_text("0 12 field PLOT\n" + path.read_text().partition("\n")[2])
    trial, at = read(tmp_path, PLOTS, LISTED, id=None, neighbours=path), PLOTS["plot"] - 1
    np.testing.assert_array_equal(trial.links.toarray(), NEAREST[np.ix_(at, at)])
    assert 'The ids are in column "PLOT"' in said(trial) and not trial.doubts


def test_geodas_distances(tmp_path):
    ids = np.arange(1, 13)[::-1]
    lines = [f"{ids[i]} {ids[j]}      {DISTANCE[i, j]:.9f}" for i, j in np.argwhere(NEAREST)[::-1]]
    (tmp_path / "field.gwt").write_text("\n".join(['0 12 "my field" plot', *lines]), newline="\r\n")
    plots = PLOTS.assign(plot=ids)
    trial = read(tmp_path, plots, LISTED, neighbours=tmp_path / "field.gwt")
    assert (trial.links.toarray() == NEAREST).all() and "taken for distances" in said(trial)
    decayed = links(tmp_path, "field.gwt", plots, decay=2)[NEAREST] * DISTANCE[NEAREST] ** 2
    np.testing.assert_allclose(decayed, decayed[0], rtol=1e-7)
    as_weights = links(tmp_path, "field.gwt", plots, link_weights=True)
    np.testing.assert_allclose(as_weights, NEAREST * DISTANCE, rtol=1e-7)


def test_standardised_weights_are_used(tmp_path):
    shares = NEAREST / (DISTANCE + np.eye(12))
    shares /= shares.sum(axis=1, keepdims=True)
    graph(PLOTS["plot"].tolist(), shares).to_file(str(tmp_path / "field.gwt"))
    np.testing.assert_allclose(links(tmp_path, "field.gwt"), shares, atol=1e-5)
    with pytest.raises(sagm.InputError, match=r"holds weights.*Leave out --decay"):
        links(tmp_path, "field.gwt", decay=1)


def test_an_edge_list_of_distances_and_a_dropped_plot(tmp_path):
    (tmp_path / "edges.csv").write_text("from,to,distance\n1,2,1\n1,4,3\n1,12,2\n")
    plots = PLOTS.copy()
    plots.loc[11, ["crop", "height", "mass"]] = None
    assert links(tmp_path, "edges.csv", plots, missing="drop")[0].tolist() == [0, 1, 0, 1, *[0] * 7]
