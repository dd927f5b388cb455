"""Neighbour files that R's spdep writes give the links that it holds."""

import numpy as np
import pytest

import sagm
from tests.reading.files import field
from validation import r_bridge

WRITE = """
suppressMessages(library(spdep))
at <- function(name) file.path(folder, name)
nb <- suppressWarnings(knn2nb(knearneigh(points, 3), row.names = ids))
weights <- nb2listw(nb, lapply(nbdists(nb, points), function(d) 1 / d))
distances <- nb2listw(nb, nbdists(nb, points), style = "B")
islands <- suppressWarnings(dnearneigh(points, 0, 1.5, row.names = ids))
write.nb.gal(nb, at("rows.gal"))
write.nb.gal(nb, at("ids.gal"), oldstyle = FALSE, shpfile = "field", ind = "plot")
write.nb.gal(islands, at("islands.gal"))
write.sn2gwt(listw2sn(weights), at("weights.gwt"))
write.sn2gwt(listw2sn(distances), at("distances.gwt"))
write.sn2gwt(listw2sn(distances), at("ids.gwt"), "field", "plot", useInd = TRUE)
plain <- nb2mat(nb, style = "B")
list(rows.gal = plain, ids.gal = plain, distances.gwt = plain, ids.gwt = plain,
     islands.gal = nb2mat(islands, style = "B", zero.policy = TRUE),
     weights.gwt = listw2mat(weights))
"""


@pytest.mark.parametrize("offset", [0, 100], ids=["ids that look like rows", "other ids"])
def test_each_way_of_writing(tmp_path, offset):
    if reason := r_bridge.unavailable("spdep"):
        pytest.skip(f"no live R: {reason}")
    rng = np.random.default_rng(2)
    plots = field(3, 4).assign(plot=rng.permutation(12) + 1 + offset)
    ids, points = plots["plot"].to_numpy().astype(str), rng.uniform(0, 9, (12, 2))
    expected = r_bridge.evaluate(WRITE, folder=str(tmp_path), ids=ids, points=points)
    assert len(expected) == 6 and not expected["islands.gal"].any(axis=1).all()
    for name, links in expected.items():
        options = {"id": "plot", "neighbours": tmp_path / name}
        if not name.startswith("ids"):
            try:
                said = " ".join(sagm.read_trial(plots, "mass", **options).notes)
            except sagm.InputError as error:
                said = str(error)
            assert "--neighbours-by row" in said, name
            options["neighbours_by"] = "row"
        trial = sagm.read_trial(plots, "mass", **options)
        np.testing.assert_allclose(trial.links.toarray(), links, atol=1e-6, err_msg=name)
